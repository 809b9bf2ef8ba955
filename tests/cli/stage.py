"""A small environment that misbehaves on cue, and ways to run `gcmc` on it."""

import csv
import itertools
import json
import multiprocessing
import os
import resource
import signal
import sys
import time
import tomllib
from pathlib import Path

import gymnasium
import numpy as np
from typer.testing import CliRunner

from gcmc_opt.cli import app
from gcmc_opt.training.running import run as training

ROOT = Path(__file__).parents[2]
ENV = "tests.cli.stage:Echo-v0"
CUE = "ECHO_CUE"  # names a file that holds "ACTION EPISODE", and "once" to be obeyed once


class Echo(gymnasium.Env):
    """Rewards repeating the first two observations, for 5 to 10 steps."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012
    observation_space = gymnasium.spaces.Box(-1, 1, (3,), np.float64)
    action_space = gymnasium.spaces.Box(-1, 1, (2,), np.float64)

    def __init__(self, bonus=0.0, render_mode=None, note=None):
        self.heard(note)
        self.bonus, self.render_mode, self.episodes = bonus, render_mode, 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.episodes += 1
        self.obey()
        self.left = self.np_random.integers(5, 11)
        self.x = self.np_random.uniform(-1, 1, 3)
        return self.x, {}

    def step(self, action):
        reward = self.bonus - np.sum((action - self.x[:2]) ** 2)
        self.left -= 1
        self.x = self.np_random.uniform(-1, 1, 3)
        return self.x, reward, bool(self.left == 0), False, {}

    def heard(self, note):
        pass

    def render(self):
        return np.full((30, 40, 3), 20 * self.left, np.uint8)

    def obey(self):
        try:
            cue = Path(os.environ[CUE])
            action, episode, *once = cue.read_text().split()
            if self.episodes < int(episode):
                return
            if once:
                cue.unlink()
        except (KeyError, FileNotFoundError):
            return
        if action == "raise":
            raise ValueError("the gearbox broke")
        if action == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        cue.with_name(f"hanging-{os.getpid()}").touch()
        time.sleep(3600)


class Unbuildable(gymnasium.Env):
    def __init__(self):
        raise ValueError("the blueprint is upside down")


class Switchboard(Echo):
    action_space = gymnasium.spaces.Text(3)


class Dials(Echo):
    """Pays 1 for each of two dials that shows the sign of an observation, in an array."""

    action_space = gymnasium.spaces.MultiDiscrete([2, 2], start=[5, -3])

    def step(self, action):
        assert self.action_space.contains(action)
        lit = action - getattr(self.action_space, "start", 0)
        reward = np.array([np.sum(lit == (self.x[:2] > 0))])
        observation, _, *rest = super().step(np.zeros(2))
        return observation, reward, *rest


class Lamps(Dials):
    action_space = gymnasium.spaces.MultiBinary(2)


class Tip(gymnasium.RewardWrapper):
    def __init__(self, env, amount=0, double=False):
        super().__init__(env)
        self.amount, self.double = amount, double

    def reward(self, reward):
        return (reward + self.amount) * (1 + self.double)


gymnasium.register("Dials-v0", Dials)
gymnasium.register("Lamps-v0", Lamps)
gymnasium.register("Echo-v0", Echo, reward_threshold=-1.0)
gymnasium.register("Unbuildable-v0", Unbuildable)
gymnasium.register("Switchboard-v0", Switchboard)


def gcmc(*words):
    """Run a command in this process."""
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def train(out, *words, steps=1000):
    result = gcmc("train", ENV, "--out", out, "--steps", steps, "--workers", 1, *words)
    assert result.exit_code == 0, result.output
    return out


def score(*words):
    return json.loads(gcmc("eval", *words, "--json").stdout)


def settings(run):
    return tomllib.loads((run / "config.toml").read_text())


def refusal(*words):
    """The one line with which a command is refused."""
    result = gcmc(*words)
    assert result.exit_code == 2, result.output
    (line,) = result.output.splitlines()
    assert line.startswith("error: ")
    return line


def outcome(run):
    """All that a run leaves, less the clock."""
    with open(run / "progress.csv") as file:
        rows = [row | {"seconds": None} for row in csv.DictReader(file)]
    return rows, [(run / name).read_bytes() for name in ("policy.npz", "last.npz")]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def forked(*words, **fate):
    """Start a command in a process that has the package imported already."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    process = context.Process(target=_child, args=(list(map(str, words)),), kwargs=fate)
    process.start()
    return process


def _child(words, saving_share=np.inf, kill_at=None, cut_at=None, survive=False, log=os.devnull):
    training.SAVING_SHARE = saving_share
    sys.stdout = sys.stderr = open(log, "w")  # noqa: SIM115
    folder = words[words.index("--resume" if "--resume" in words else "--out") + 1]
    operations = itertools.count()

    def on_file_operation(event, arguments):
        if event in ("open", "os.rename", "os.chmod", "os.remove"):  # noqa: SIM102
            if str(arguments[0]).startswith(folder) and next(operations) == kill_at:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(on_file_operation)
    if cut_at:  # a write that passes this size kills the process, or else fails as on a full disk
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN if survive else signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (cut_at, cut_at))
    app(words)


def hanging(folder):
    """The ids of the processes that have obeyed the cue to hang."""
    return [int(path.name.partition("-")[2]) for path in folder.glob("hanging-*")]
