import pytest

from benchmarks import isolation
from tests.cli.stage import ENV, gcmc, outcome

pytest.importorskip("ray")

# SIGTERM arrives once an actor hangs.
SCRIPT = """
import os, pathlib, signal, sys
from tests.cli import stage
from tests.rl import toys

cue = pathlib.Path(os.environ[stage.CUE])

def terminate():
    toys.wait_for(lambda: stage.hanging(cue.parent))
    os.kill(os.getpid(), signal.SIGTERM)

toys.helper(terminate)
stage.app(sys.argv[1:])
"""


@pytest.mark.skipif(isolation.launcher() is None, reason=isolation.NO_NAMESPACE)
def test_a_run_stopped_on_ray_ends_locally_as_a_local_one(run, tmp_path, cue, no_plots):
    out = tmp_path / "run"
    cue.write_text("hang 60")
    words = ["train", ENV, "--steps", "2000", "--out", out, "--backend", "ray", "--workers", "2"]
    result = isolation.run("-c", SCRIPT, *words, capture_output=True, text=True)
    assert result.returncode == 143, result.stderr
    assert "gcmc train --resume" in result.stderr
    assert len(outcome(out)[0]) >= 2
    cue.unlink()
    gcmc("train", "--resume", out, "--backend", "local", "--workers", 1)
    assert outcome(out) == outcome(run)
