"""With no option, the walking task is that of release 44c59d8, whose episodes are kept here."""

import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import gcmc_envs  # noqa: F401

KEPT = np.load(Path(__file__).with_name("episodes-44c59d8.npz"))
WEIGHTS = {"distance_weight": 2, "energy_weight": 0.1, "drift_weight": 0.5, "shake_weight": 0.25}
BUILD = ["base_mass", "link_mass", "motor_mass", "voltage", "damping", "friction"]


@pytest.mark.parametrize(
    ("key", "name", "options", "steps"),
    [
        ("tuned", "gcmc/Minitaur-v0", {}, 200),
        ("tuned_weights", "gcmc/Minitaur-v0", {"randomize": False, **WEIGHTS}, 200),
        ("reference", "gcmc/MinitaurReference-v0", {}, 40),
    ],
)
def test_the_episodes_are_the_released_ones_bit_for_bit(key, name, options, steps):
    if key == "reference" and (sys.platform, sys.version_info[:2]) != ("linux", (3, 11)):
        pytest.skip("elsewhere pybullet is built by another compiler than its wheel")
    env, rows = gymnasium.make(name, **options), []
    for seed, build in zip((3, None), KEPT[f"{key}_builds"], strict=True):
        observation, info = env.reset(seed=seed)
        assert info == dict(zip(BUILD, build, strict=True))
        rows.append([*observation, 0, 0, 0, 0])
        for t, action in enumerate(KEPT["actions"][:steps]):
            observation, reward, fallen, _, info = env.step(action)
            if t % 10 == 9:
                rows.append([*observation, reward, fallen, *info.values()])
    assert np.array(rows, float).tobytes() == KEPT[key].tobytes()
