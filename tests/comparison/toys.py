"""A task and optimizers whose true scores are known."""

import json

import gymnasium
import numpy as np

QUICK = {"steps": 200, "seeds": 2, "tuning_seeds": 0, "episodes": 2, "workers": 1}


class Target(gymnasium.Env):
    """One step, which pays `scale` times minus the squared distance from `best`, plus noise."""

    observation_space = gymnasium.spaces.Box(-1, 1, (1,), np.float64)
    action_space = gymnasium.spaces.Box(-1, 1, (1,), np.float64)

    def __init__(self, best=0.8, scale=1.0, noise=0.0, bonus=0.0):
        self.best, self.scale, self.noise, self.bonus = best, scale, noise, bonus

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(1), {}

    def step(self, action):
        luck = self.noise * self.np_random.standard_normal()
        reward = self.bonus - self.scale * (action[0] - self.best) ** 2 + luck
        return np.zeros(1), reward, True, False, {}


class Fixed:
    """Never moves: its policy always plays `action`."""

    def __init__(self, x0, sigma0, seed, action=0.0, popsize=20):
        self.mean, self.popsize = x0 + action, popsize

    def ask(self):
        return np.tile(self.mean, (self.popsize, 1))

    def tell(self, X, values):
        pass


def text(folder):
    return (folder / "report.md").read_text(encoding="utf-8")


def runs(folder):
    return {path: json.loads(path.read_text()) for path in sorted(folder.rglob("runs/*/*.json"))}


def by_name(rows):
    return {row["optimizer"]: row for row in rows}


def resave(folder, sort_keys=True):
    """Write every JSON file again as JavaScript would, with 1.0 as 1."""
    for path in folder.rglob("*.json"):
        content = json.loads(
            path.read_text(), parse_float=lambda x: int(float(x)) if float(x) % 1 == 0 else float(x)
        )
        path.write_text(json.dumps(content, sort_keys=sort_keys))
