"""pybullet's own Minitaur class as an oracle, and the gaits and physics compared with it."""

import importlib
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace
from unittest import mock

import gymnasium
import numpy as np
import pybullet_data

from gcmc_envs.client import pybullet, silence
from gcmc_envs.reference import BulletSimulator
from gcmc_envs.tuned.simulator import TunedSimulator

# Each leg's phase in turns: front left, back left, front right, back right.
FOOTFALLS = {
    "trot": (0, 0.5, 0.5, 0),
    "walk": (0, 0.75, 0.5, 0.25),
    "bound": (0, 0.5, 0, 0.5),
    "pace": (0, 0, 0.5, 0.5),
    "pronk": (0, 0, 0, 0),
}


def gait(footfall, hertz, swing, extension, lead=0.25, steps=1000):
    """Sine waves of shape (steps, 8), in which the extension leads the swing by `lead` turns."""
    turns = hertz * 0.01 * np.arange(steps)[:, None] + FOOTFALLS[footfall]
    return np.hstack(
        [swing * np.sin(2 * np.pi * turns), extension * np.sin(2 * np.pi * (turns + lead))]
    )


def play(env, actions, seed=0):
    """The return and the length of one open-loop episode."""
    env.reset(seed=seed)
    rewards = []
    for action in actions:
        _, reward, fallen, *_ = env.step(action)
        rewards.append(reward)
        if fallen:
            break
    return float(sum(rewards)), len(rewards)


def on(simulator, *settings):
    """A maker of the Minitaur task on other physics than its own."""

    def make():
        env = gymnasium.make("gcmc/Minitaur-v0", randomize=False)
        env.unwrapped._make_simulator = lambda episodes: simulator(episodes, *settings)
        return env

    return make


class Stock:
    """`MinitaurBulletEnv` behind Gymnasium's `reset`. It is not randomised unless asked."""

    def __init__(self, env_randomizer=None, **options):
        module = stock_module("minitaur_gym_env")
        # Left alone, it would first try to join any physics server on this machine.
        with silence():
            direct = module.bc.BulletClient(pybullet.DIRECT)
        with (
            mock.patch.object(module.bc, "BulletClient", lambda: direct),
            mock.patch("builtins.print"),
        ):
            self.env = module.MinitaurBulletEnv(env_randomizer=env_randomizer, **options)
        self.step = self.env.step

    def reset(self, seed=None):
        return self.env.reset(), {}


def stock_module(name):
    """A module of `pybullet_envs.bullet`, without the imports that no longer work."""
    folder = Path(pybullet_data.getDataPath()).parent / "pybullet_envs" / "bullet"
    package = ModuleType("stock_bullet")
    package.__path__ = [str(folder)]
    seeding = SimpleNamespace(np_random=gymnasium.utils.seeding.np_random)
    spaces = SimpleNamespace(Box=lambda low, high, dtype: (low, high))
    stand_ins = {
        "stock_bullet": package,
        "gym": SimpleNamespace(Env=object, spaces=spaces, __version__="1"),
        "gym.utils": SimpleNamespace(seeding=seeding),
        "pkg_resources": SimpleNamespace(parse_version=str),
    }
    with mock.patch.dict(sys.modules, stand_ins), mock.patch.object(sys, "path", sys.path[:]):
        return importlib.import_module(f"stock_bullet.{name}")


STOCK, REFERENCE, TUNED = "stock class", "`gcmc/MinitaurReference-v0`", "`gcmc/Minitaur-v0`"

# From the stock class to the tuned physics one change at a time, and one step beyond.
PHYSICS = {
    STOCK: Stock,
    REFERENCE: lambda: gymnasium.make("gcmc/MinitaurReference-v0", randomize=False),
    "Bullet, no self-collision": on(BulletSimulator, 60, False),
    "Bullet, no self-collision, 20 iterations": on(BulletSimulator, 20, False),
    "compiled, 200 sweeps to 0.1 mm/s": on(TunedSimulator, 200, 1e-4),
    TUNED: lambda: gymnasium.make("gcmc/Minitaur-v0", randomize=False),
    "compiled, 1 sweep": on(TunedSimulator, 1),
}
