"""Small environments, and mishaps for them. Workers import this module too."""

import ctypes
import os
import signal
import threading
import time
import traceback
from pathlib import Path

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from gcmc_opt import LinearPolicy, PolicyEvaluator


class Drift(gymnasium.Env):
    """A noisy point that should be steered to the origin. Episodes differ in length."""

    observation_space = Box(-np.inf, np.inf, (3,), np.float64)
    action_space = Box(-1, 1, (2,), np.float32)

    def __init__(self, mishap=None, length=None):
        self.mishap, self.length = mishap, length

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time, self.point = 0, self.np_random.normal(3, 1, 2)
        return self._observe(), {}

    def step(self, action):
        self.time += 1
        self.point = self.point + action + self.np_random.normal(0, 0.1, 2)
        done = self.time == self.length if self.length else self.time >= 12 + 6 * action[0]
        outcome = [self._observe(), -float(self.point @ self.point), bool(done), False, {}]
        if self.mishap and self.time == 3:
            self.mishap(action, outcome)
        return tuple(outcome)

    def _observe(self):
        return np.append(self.point, 7.0)


class Reach(gymnasium.Env):
    """Step from 0 to a goal and stay there. The best return is about -1.7."""

    observation_space = Box(-np.inf, np.inf, (2,), np.float64)
    action_space = Box(-1, 1, (1,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time, self.x, self.goal = 0, 0.0, self.np_random.uniform(1.5, 3)
        return np.array([self.x, self.goal]), {}

    def step(self, action):
        self.time, self.x = self.time + 1, self.x + float(action[0])
        return np.array([self.x, self.goal]), -abs(self.x - self.goal), False, self.time == 20, {}


def policy(kind=LinearPolicy, **options):
    return kind(Drift.observation_space, Drift.action_space, **options)


def history(env=Drift, *, generations=3, between=None, subject=None, **options):
    """Everything that some generations give, in a form that compares exactly."""
    subject, rng, returns = subject or policy(), np.random.default_rng(0), []
    with PolicyEvaluator(env, subject, seed=1, episodes=2, **options) as evaluate:
        for _ in range(generations):
            returns += evaluate(rng.normal(0, 0.3, (5, subject.params.size))).tolist()
            if between:
                between()
    moments = subject.statistics
    return [returns, evaluate.steps, moments.count, moments.mean.tolist(), moments.std.tolist()]


def first_time(flag):
    """True for one caller only, of all processes."""
    try:
        Path(flag).touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def once(flag, mishap):
    """An environment factory whose mishap strikes in one episode only."""
    return lambda: Drift(lambda *_: first_time(flag) and mishap())


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def hang():
    """Sleep in C code that holds the interpreter lock, as a stuck simulator does."""
    ctypes.PyDLL(None).sleep(3600)


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def wait_for(condition):
    while not (value := condition()):
        time.sleep(0.02)
    return value


def helper(job):
    """Start a thread in a script of a test. If it fails, so does the script, at once."""

    def guarded():
        try:
            job()
        except BaseException:
            traceback.print_exc()
            os._exit(70)

    threading.Thread(target=guarded, daemon=True).start()
