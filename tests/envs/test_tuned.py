"""The compiled simulator against the laws of mechanics, and its cache on disk."""

import json
import os
import subprocess
import sys

import gymnasium
import numpy as np
import pytest

from benchmarks.control import minitaur_measures
from gcmc_envs import robot
from gcmc_envs.client import Client
from gcmc_envs.robot import LOWER_LINKS, PINS, Build
from gcmc_envs.tuned.model import MEASURES


def test_the_stored_measures_are_what_bullet_reads():
    stored, links = json.loads(MEASURES.read_text("utf-8")), minitaur_measures.links()
    assert "Copyright (c) 2017, Erwin Coumans" in stored["notice"]
    assert stored["links"].keys() == links.keys()
    for index, link in links.items():
        for name, value in link.items():
            kept = np.array(stored["links"][index][name], float)
            np.testing.assert_allclose(kept, np.array(value, float), rtol=1e-12, atol=1e-15)


def test_the_floor_carries_the_weight_in_the_urdf():
    build, client = Build(base_mass=3.5, link_mass=0.04, motor_mass=0.3), Client()
    body = robot.load(client, client.URDF_IGNORE_VISUAL_SHAPES)
    robot.rebuild(client, body, build)
    mass = sum(client.getDynamicsInfo(body, i)[0] for i in range(-1, client.getNumJoints(body)))
    env = gymnasium.make("gcmc/Minitaur-v0", **build._asdict())
    env.reset()
    for _ in range(300):
        env.step(np.zeros(8))
    state = env.unwrapped._simulator.states[0]
    force = state["impulse"][state["touched"] == state["tick"]].sum(axis=0) / 0.002
    np.testing.assert_allclose(force, [0, 0, 10 * mass], atol=0.3)


def test_the_legs_stay_closed_by_pybullets_kinematics():
    client, env = Client(), gymnasium.make("gcmc/Minitaur-v0", randomize=False)
    body = robot.load(client, client.URDF_IGNORE_VISUAL_SHAPES)
    env.reset()
    for action in np.random.default_rng(0).uniform(-0.6, 0.6, (5, 8)):
        for _ in range(20):
            env.step(action)
        robot.bend(client, body, *env.unwrapped._simulator.pose(0)[2:])
        pins = []
        for chain, link in enumerate(LOWER_LINKS):
            origin, turn = client.getLinkState(body, link, computeForwardKinematics=True)[:2]
            pins.append(client.multiplyTransforms(origin, turn, PINS[chain % 2], (0, 0, 0, 1))[0])
        # The pins lie side by side along y.
        np.testing.assert_allclose(np.array(pins)[::2, ::2], np.array(pins)[1::2, ::2], atol=2e-3)


@pytest.mark.parametrize("hold", [1, 4, 12])
def test_the_wildest_actions_stay_inside_the_observation_space(hold):
    env, rng = gymnasium.make("gcmc/Minitaur-v0"), np.random.default_rng(hold)
    for seed in range(10):
        env.reset(seed=seed)
        # On past any fall, as a careless loop would go.
        steps = [env.step(a) for a in rng.choice([-1.0, 1.0], (300 // hold, 8)).repeat(hold, 0)]
        assert np.all(np.abs([step[0] for step in steps]) <= env.observation_space.high)
        assert np.all(np.abs([step[1] for step in steps]) < 0.1)


def test_a_damaged_cache_is_emptied_and_the_result_is_the_same(tmp_path):
    # The index is damaged just before it is read, which spares compiling twice.
    script = """
import pathlib, numba, gymnasium, gcmc_envs
from gcmc_envs.tuned import simulator
njit, indexes = numba.njit, []

def damage(*signature, **options):
    def decorate(function):
        numba.njit = njit
        njit(function, cache=True).recompile()
        indexes.extend(pathlib.Path(numba.config.CACHE_DIR).rglob("*.nbi"))
        indexes[0].write_bytes(b"")
        return njit(*signature, **options)(function)
    return decorate

numba.njit = damage
print(gymnasium.make("gcmc/Minitaur-v0").reset(seed=0)[0].tobytes().hex())
assert indexes[0].read_bytes()
"""
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=env, text=True)
    assert printed.strip() == gymnasium.make("gcmc/Minitaur-v0").reset(seed=0)[0].tobytes().hex()
