import os
import subprocess
import sys

import pytest

from tests.cli import stage


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """A finished run that nothing stopped. Tests must not change it."""
    folder = stage.train(tmp_path_factory.mktemp("runs") / "première étape", steps=2000)
    before = stage.contents(folder)
    yield folder
    assert stage.contents(folder) == before


@pytest.fixture
def counter(monkeypatch):
    """Has an entry for each step that an Echo takes in this process."""
    steps, step = [], stage.Echo.step
    monkeypatch.setattr(stage.Echo, "step", lambda env, a: steps.append(a) or step(env, a))
    return steps


@pytest.fixture
def cue(tmp_path, monkeypatch):
    monkeypatch.setenv(stage.CUE, str(tmp_path / "cue"))
    return tmp_path / "cue"


@pytest.fixture
def launch():
    """Starts a command as a shell would, in a process group of its own."""
    started = []

    def start(*words):
        command = [sys.executable, "-m", "gcmc_opt.cli", *map(str, words)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        environment = os.environ | {"PYTHONPATH": str(stage.ROOT)}
        started.append(subprocess.Popen(command, env=environment, process_group=0, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
