import importlib
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
HEAVY = {"pybullet", "numba", "cma", "matplotlib", "torch", "ray", "optuna"}


@pytest.mark.parametrize("package", ["gcmc_opt", "gcmc_envs"])
def test_importing_is_quiet_and_light_and_registers_the_minitaur(package):
    code = (
        f"import sys, gymnasium, {package}\n"
        f"assert not {HEAVY} & set(sys.modules), {HEAVY} & set(sys.modules)\n"
        "gymnasium.spec('gcmc/Minitaur-v0'), gymnasium.spec('gcmc/MinitaurReference-v0')"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_the_api_page_lists_exactly_the_public_names():
    def resolve(path):
        module, _, name = path.rpartition(".")
        return getattr(importlib.import_module(module), name)

    listed = re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    parts = ["optimizers", "rl", "sampling", "estimators", "experiments"]
    parts += [f"integrations.{path.stem}" for path in ROOT.glob("gcmc_opt/integrations/[a-z]*")]
    modules = ["gcmc_opt", *(f"gcmc_opt.{part}" for part in parts)]
    public = {f"{m}.{name}" for m in modules for name in importlib.import_module(m).__all__}
    assert set(map(resolve, listed)) == set(map(resolve, public - {"gcmc_opt.estimators"}))


def test_the_wheel_holds_the_two_typed_packages(tmp_path):
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    packages = {name.split("/")[0] for name in names if ".dist-info/" not in name}
    assert packages == {"gcmc_opt", "gcmc_envs"}
    assert {f"{package}/py.typed" for package in packages} <= set(names)
