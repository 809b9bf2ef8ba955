import importlib.util
import subprocess
import sys

import pytest

from benchmarks import isolation


@pytest.mark.skipif(importlib.util.find_spec("ray") is None, reason="needs the ray extra")
@pytest.mark.parametrize("scenario", ["one_machine", "two_nodes"])
def test_on_a_real_ray(scenario):
    if isolation.launcher() is None:
        pytest.skip(isolation.NO_NAMESPACE)
    program = ("-m", "tests.workers.ray_scenarios", scenario)
    done = isolation.run(*program, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"{scenario} passed" in done.stdout


def test_a_missing_ray_names_the_extra():
    program = (
        "import sys; sys.modules['ray'] = None\n"
        "import gcmc_opt; gcmc_opt.GCMC([0, 0], 1).optimize(sum, backend='ray')"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "the 'ray' extra" in done.stderr
