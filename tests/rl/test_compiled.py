import os
import subprocess
import sys

import numpy as np
import pytest
from gymnasium.spaces import Box
from hypothesis import given
from hypothesis import strategies as st

from gcmc_opt import LinearPolicy, OscillatorPolicy
from gcmc_opt.rl.play import compiled
from gcmc_opt.rl.play.episodes import Terms
from gcmc_opt.rl.play.single_loop import SinglePlayer
from gcmc_opt.rl.policies.actions import BoxAction
from gcmc_opt.rl.policies.statistics import Statistics
from tests.rl import toys

ACTIONS = [
    Box(-1, 1, (8,)),
    Box(-np.inf, np.inf, (1,), np.float64),
    Box(np.array([0.1, -np.inf, 2]), np.array([0.7, 0.1, 2]), dtype=np.float64),
]


@pytest.mark.parametrize("kind", [LinearPolicy, OscillatorPolicy])
@pytest.mark.parametrize("actions", ACTIONS, ids=str)
@given(seed=st.integers(0, 99), seen=st.sampled_from([0, 1, 9]), scale=st.sampled_from([0.01, 9]))
def test_it_equals_the_numpy_policy_bit_for_bit(kind, actions, seed, seen, scale):
    rng, block = np.random.default_rng(seed), np.zeros((2, 28))
    policy = kind(Box(-np.inf, np.inf, (28,)), actions)
    policy.params = rng.normal(0, scale, policy.params.size)
    policy.statistics = Statistics.of(rng.normal(1, 1, (seen, 28)))
    decide = compiled.decider(policy.affine(), policy.statistics, BoxAction(actions), block, 1e200)
    for dtype in (np.float32, np.float64) * 3:
        observation = rng.normal(0, 8, 28).astype(dtype)
        assert decide(observation, 1).tobytes() == policy(observation).tobytes()
        assert block.tolist() == [[0] * 28, observation.tolist()]


@pytest.mark.parametrize("value", [0.0, np.nan, -np.inf, 1e300])
def test_episodes_are_the_same_with_and_without_it(value):
    def mishap(_, outcome):
        outcome[0][2] = value

    def make():
        env = toys.Drift(mishap)
        env.metadata = {"numba": True}
        return env

    assert not SinglePlayer(toys.Drift(), toys.policy(), None)._box
    player = SinglePlayer(make(), toys.policy(), None)
    assert player._box
    task = np.random.default_rng(0).normal(0, 0.3, 8), 0
    fast = player(Terms(Statistics.empty(3)), *task)
    player._box = None
    plain = player(Terms(Statistics.empty(3)), *task)
    np.testing.assert_equal(fast[:2], plain[:2])
    assert np.isnan(fast.total) == (value != 0)


def test_it_compiles_again_when_its_cache_has_been_emptied(tmp_path):
    code = (
        "from gcmc_opt.rl.play.compiled import _kernel as k; assert k('float32', False).signatures"
    )
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=variables, check=True)
    cached = list(tmp_path.rglob("*.nb[ic]"))
    assert cached
    for path in cached:
        path.write_bytes(b"")
    subprocess.run([sys.executable, "-c", code], env=variables, check=True)
    assert all(path.stat().st_size for path in tmp_path.rglob("*.nbi"))
