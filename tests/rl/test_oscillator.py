import math
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from hypothesis import given
from hypothesis import strategies as st

from gcmc_opt import OscillatorPolicy, PolicyEvaluator, load_policy
from gcmc_opt.training.settings import tasks

SAMPLES = Path(__file__).parent.parent / "samples"
FREE = Box(-np.inf, np.inf, (2,), np.float64)


def random_policy(seed=0, observations=FREE, actions=FREE):
    policy = OscillatorPolicy(observations, actions, period=10)
    policy.params = np.random.default_rng(seed).normal(0, 0.2, policy.params.size)
    return policy


@given(st.integers(0, 99))
def test_it_is_the_formula_and_starts_again_at_a_reset(seed):
    policy, x = random_policy(seed), np.array([0.3, -2.0])
    W, (b, u, v) = policy.params[:4].reshape(2, 2) / 10, policy.params[4:10].reshape(3, 2)
    omega = 2 * math.pi / 10 * math.exp(policy.params[10])
    for _ in range(2):
        for t in range(25):
            expected = W @ x + b + 2 * u * math.sin(omega * t) + 2 * v * math.cos(omega * t)
            assert policy(x) == pytest.approx(expected)
        policy.reset()


def test_predict_keeps_a_phase_for_each_environment():
    policy, x = random_policy(), np.ones(2)
    steps = [policy(x) for _ in range(4)]
    phase, state = policy.phase, None
    for starts, times in [([1, 1], [0, 0]), ([0, 0], [1, 1]), ([0, 1], [2, 0]), (None, [3, 1])]:
        actions, state = policy.predict(np.ones((2, 2)), state, starts)
        np.testing.assert_array_equal(actions, [steps[t] for t in times])
    action, state = policy.predict(x)
    np.testing.assert_array_equal([action, policy.predict(x, state)[0]], steps[:2])
    assert policy.phase == phase
    with pytest.raises(ValueError, match="state must hold one finite number for each of the 3"):
        policy.predict(np.ones((3, 2)), state)


@pytest.mark.parametrize("name", ["Pendulum-v1", "gcmc/Minitaur-v0"])
def test_the_evaluator_and_a_loaded_copy_play_the_same_episodes(name, tmp_path):
    env = gymnasium.make(name, max_episode_steps=60)
    policy = random_policy(0, env.observation_space, env.action_space)
    with PolicyEvaluator(name, policy, workers=1, seed=0, max_steps=60) as evaluate:
        evaluate([policy.params])
        returns, _ = evaluate.score(policy.params, range(3))
    policy.save(tmp_path / "policy.npz")
    assert tasks.play(env, load_policy(tmp_path / "policy.npz"), range(3))[0] == returns.tolist()


def test_the_rhythm_never_passes_half_a_cycle_a_step():
    policy = random_policy()
    policy.params = np.full(11, 1e6)
    assert policy.phase_step == pytest.approx(math.pi)


def test_version_2_sample():
    policy = load_policy(SAMPLES / "policy-oscillator-v2.npz")
    # W = 0.1, b = 1, u = 2, v = 4, and a cycle of four steps.
    assert [policy([10])[0] for _ in range(4)] == pytest.approx([6, 4, -2, 0])


@pytest.mark.parametrize(
    ("actions", "period", "cause"),
    [(Discrete(2), 9, "needs Box actions"), (FREE, 1, "at least 2"), (FREE, np.nan, "period")],
)
def test_refusals(actions, period, cause):
    with pytest.raises(ValueError, match=cause):
        OscillatorPolicy(FREE, actions, period=period)
