"""The steered oscillator against its formula."""

from pathlib import Path

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete

from gcmc_opt import load_policy
from gcmc_opt.rl.policies import SteeredOscillatorPolicy

SEEN, ACTIONS = Box(-np.inf, np.inf, (5,), float), Box(-np.inf, np.inf, (2,), float)


def test_it_follows_its_documented_formula():
    rng, policy = np.random.default_rng(0), SteeredOscillatorPolicy(SEEN, ACTIONS, [3, 1])
    policy.params = params = rng.normal(0, 1, policy.params.size)
    W, gait = params[:6].reshape(2, 3) / 10, params[6:].reshape(7, 3) / [2.5, 2.5, 1]
    (B, U, V), f = gait[:6].reshape(3, 2, 3), gait[6] + [0, 0, 1]
    X, phase, state = rng.normal(0, 1, (60, 5)), 0.0, None
    for x in X:
        c = np.array([x[3], x[1], 1])
        expected = W @ x[[0, 2, 4]] + B @ c + U @ c * np.sin(phase) + V @ c * np.cos(phase)
        phase += (1 + np.tanh(f @ c)) * np.pi / 20.5
        action, state = policy.predict(x, state)
        np.testing.assert_allclose([action, policy(x)], [expected] * 2, atol=1e-12)
    policy.reset()
    np.testing.assert_array_equal(policy(X[0]), policy.predict(X[0])[0])
    np.testing.assert_array_equal(policy.params, params)


def test_the_rhythm_is_never_faster_than_its_shortest_period():
    policy = SteeredOscillatorPolicy(SEEN, ACTIONS, [0], shortest_period=8)
    policy.params = np.full(policy.params.size, 1e6)
    policy(np.ones(5))
    assert policy.state == pytest.approx([2 * np.pi / 8])


def test_version_4_sample_with_commands_and_a_mirror():
    policy = load_policy(Path(__file__).parents[1] / "samples" / "policy-steered-mirrored-v4.npz")
    assert (policy.commands, policy.mirror["actions"], policy.params.size) == ([1], [1, 0], 9)
    # The offsets are ±0.1 x + 0.1 c + 0.01, and the amplitudes ±(0.2 c + 0.02) and ±0.03.
    for phase in np.pi / 4 * np.arange(3):
        apart = 0.1 + 0.12 * np.sin(phase) + 0.03 * np.cos(phase)
        np.testing.assert_allclose(policy([1, 0.5]) / 9, [0.06 + apart, 0.06 - apart], rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"commands": [5]}, "commands must be different indices from 0 to 4"),
        ({"commands": [4, -1]}, "commands must be different"),
        ({"commands": "speed"}, "commands must be a list of indices"),
        ({"shortest_period": 1}, "shortest_period must be at least 2"),
        ({"action_space": Discrete(2)}, "needs Box actions"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        SteeredOscillatorPolicy(SEEN, **{"action_space": ACTIONS, "commands": [0]} | change)
