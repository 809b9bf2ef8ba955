"""The examples and the Python blocks of the README and the manual, run as a user runs them."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    # Ray is started only where it cannot reach the network: see tests/workers.
    return [code for code in BLOCK.findall(page.read_text("utf-8")) if '"ray"' not in code]


def run(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(path, tmp_path):
    text = path.read_text("utf-8")
    short = [flag for flag in ("--steps=2000", "--seeds=1") if flag.partition("=")[0] in text]
    assert run(tmp_path, path, *short).strip()


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_page(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page)), "utf-8")
    run(tmp_path, "page.py")
