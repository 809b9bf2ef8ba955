"""Policies that treat both sides alike, and the trial of an environment's mirror."""

import copy
import logging
import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st

from gcmc_opt import (
    LinearPolicy,
    MLPPolicy,
    OscillatorPolicy,
    PolicyEvaluator,
    RecurrentPolicy,
    load_policy,
)
from gcmc_opt.rl.mirror_trial import check_mirror
from gcmc_opt.rl.policies import SteeredOscillatorPolicy
from gcmc_opt.rl.policies.statistics import Statistics
from gcmc_opt.training.settings import mirrors

SEEN, ACTIONS = spaces.Box(-np.inf, np.inf, (6,), float), spaces.Box(-50, 50, (4,), float)
MIRROR = {
    "observations": [1, 0, 3, 2, 4, 5],
    "negated_observations": [2, 3, -1],
    "actions": [2, 1, 0, 3],
    "negated_actions": [3],
}
KINDS = {
    "linear": LinearPolicy,
    "mlp": partial(MLPPolicy, hidden=(5, 4)),
    "recurrent": partial(RecurrentPolicy, hidden=3),
    "oscillator": OscillatorPolicy,
    "steered": partial(SteeredOscillatorPolicy, commands=[4, 5]),
}
every_kind = pytest.mark.parametrize("kind", KINDS)
WALKING, STEERING = "gcmc/Minitaur-v0", "gcmc/MinitaurSteer-v0"


def image(x):
    return x[..., [1, 0, 3, 2, 4, 5]] * [1, 1, -1, -1, 1, -1]


def trained(kind, seed=0):
    rng, policy = np.random.default_rng(seed), KINDS[kind](SEEN, ACTIONS, mirror=MIRROR)
    policy.params = rng.normal(0, 0.1, policy.params.size)
    policy.statistics = Statistics.of(rng.normal(np.arange(6), np.arange(1, 7), (30, 6)))
    return policy


@every_kind
@settings(max_examples=10, derandomize=True)
@given(seed=st.integers(0, 999))
def test_mirrored_observations_get_mirrored_actions(kind, seed):
    policy, X = trained(kind, seed), np.random.default_rng(seed).normal(0, 3, (8, 6))
    actions = np.array([policy(x) for x in X])
    policy.reset()
    if kind in ("oscillator", "steered"):
        policy.state = np.array([np.pi])
    expected = actions[:, [2, 1, 0, 3]] * [1, 1, 1, -1]
    np.testing.assert_allclose([policy(x) for x in image(X)], expected, atol=1e-9)
    assert np.abs(actions - expected).max() > 0.1


def test_the_parameters_span_exactly_the_symmetric_linear_policies():
    policy = LinearPolicy(SEEN, ACTIONS, mirror=MIRROR)
    layers = []
    for unit in np.eye(policy.params.size):
        policy.params = unit
        layers.append(np.column_stack(policy.affine()[:2]).ravel())
    inputs = np.eye(7)
    inputs[:6, :6] = image(np.eye(6))
    both = np.kron(np.eye(4)[[2, 1, 0, 3]] * [1, 1, 1, -1], inputs)
    assert (
        np.linalg.matrix_rank(layers)
        == len(layers)
        == 28 - np.linalg.matrix_rank(both - np.eye(28))
    )


def test_the_statistics_are_those_of_the_observations_and_their_images():
    rows, policy = np.random.default_rng(0).normal(np.arange(6), 2, (40, 6)), trained("linear")
    policy.statistics = Statistics.of(rows[:10])
    policy.statistics = policy.statistics.merged(Statistics.of(rows[10:]))
    both = np.vstack([rows, image(rows)])
    np.testing.assert_allclose(policy.statistics.mean, both.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(policy.statistics.std, both.std(axis=0))


@every_kind
def test_files_and_copies_keep_the_mirror(kind, tmp_path):
    policy, x = trained(kind), np.arange(6.0)
    policy.save(tmp_path / "policy.npz")
    twins = (
        load_policy(tmp_path / "policy.npz"),
        copy.deepcopy(policy),
        pickle.loads(pickle.dumps(policy)),
    )
    for twin in twins:
        np.testing.assert_equal(twin.to_tree(), policy.to_tree())
        np.testing.assert_array_equal(twin.params, policy.params)
        np.testing.assert_array_equal(twin.predict(x)[0], policy.predict(x)[0])
        twin.params[:] = 0
        assert not twin(x).any()


@every_kind
def test_many_candidates_at_once_earn_what_each_does_alone(kind):
    env, results = gymnasium.make(STEERING), []
    commands = {"commands": env.metadata["commands"]} if kind == "steered" else {}
    for source in (STEERING, lambda: gymnasium.make(STEERING)):
        both = env.observation_space, env.action_space
        policy = KINDS[kind](*both, mirror=env.metadata["mirror"], **commands)
        rows = policy.params + np.random.default_rng(0).normal(0, 0.25, (6, policy.params.size))
        with PolicyEvaluator(source, policy, workers=1, seed=0, max_steps=110) as evaluate:
            results.append([evaluate(rows), evaluate(rows), policy.statistics.to_tree()])
    np.testing.assert_equal(*results)


def test_discrete_choices_change_places():
    mirror = {"negated_observations": range(6), "actions": [2, 1, 0]}
    policy, rng = MLPPolicy(SEEN, spaces.Discrete(3), mirror=mirror), np.random.default_rng(0)
    policy.params, X = rng.normal(0, 1, policy.params.size), rng.normal(0, 1, (50, 6))
    assert set(policy.predict(X)[0]) >= {0, 2}
    np.testing.assert_array_equal(policy.predict(-X)[0], 2 - policy.predict(X)[0])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"observations": [1, 2, 0, 3, 4, 5]}, "must swap in pairs"),
        ({"observations": [1, 0]}, "each of the 6 numbers"),
        ({"actions": [0, 0, 1, 2]}, "different indices from 0 to 3"),
        ({"negated_actions": [4]}, "different indices from 0 to 3"),
        ({"negated_actions": [1.0, -1.0]}, "list of indices"),
        ({"negated_actions": 3}, "list of indices"),
        ({"negated_observations": [2]}, "needs its partner 3"),
        ({"observation": []}, "unknown key 'observation'"),
        ({"observations": [4, 1, 3, 2, 0, 5]}, "swaps a command"),
    ],
)
def test_a_malformed_mirror_is_refused(change, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        KINDS["steered"](SEEN, ACTIONS, mirror=MIRROR | change)


@pytest.mark.parametrize("mirror", [{"negated_actions": [0]}, {"actions": [2, 1, 0, 3]}])
def test_choices_cannot_be_negated_or_leave_their_coordinate(mirror):
    with pytest.raises(ValueError, match="whole coordinates"):
        LinearPolicy(SEEN, spaces.MultiDiscrete([2, 2]), mirror=mirror)


LEGS = [0, 1, 5, 6, 7, 2, 3, 4, 8, 9, 10, 14, 15, 16, 11, 12, 13]
RIGHT = {
    "CartPole-v1": {"negated_observations": [0, 1, 2, 3], "actions": [1, 0]},
    "Pendulum-v1": {"negated_observations": [1, 2], "negated_actions": [0]},
    "Walker2d-v5": {"observations": LEGS, "actions": [3, 4, 5, 0, 1, 2]},
    WALKING: gymnasium.make(WALKING).metadata["mirror"],
    STEERING: gymnasium.make(STEERING).metadata["mirror"],
}


@pytest.mark.parametrize("name", RIGHT)
def test_a_right_mirror_passes_the_trial_and_fails_it_with_any_part_left_out(name):
    env, right = gymnasium.make(name), RIGHT[name]
    check_mirror(env, right)
    wrong = [
        {key: right[key] for key in right.keys() - {part}} for part in right.keys() - {"default"}
    ]
    signs = right.get("negated_observations", [])
    # Nothing that the robot does changes a command, so its sign cannot be seen.
    for i in set(signs) - {*env.metadata.get("commands", ())}:
        wrong.append(right | {"negated_observations": sorted({*signs} - {i})})
    for mirror in wrong:
        with pytest.raises(ValueError, match="does not fit this environment"):
            check_mirror(env, mirror)


def test_a_default_mirror_gives_way_where_the_task_is_lopsided(caplog):
    assert mirrors.is_used(gymnasium.make(STEERING), None)
    assert not mirrors.is_used(gymnasium.make(STEERING), False)
    assert not mirrors.is_used(gymnasium.make(WALKING), None)
    left_only = gymnasium.make(STEERING, command=(0.5, 0.3))
    with caplog.at_level(logging.WARNING, "gcmc_opt"):
        assert not mirrors.is_used(left_only, None)
    assert "observation 14" in caplog.text
    with pytest.raises(ValueError, match="observation 14"):
        mirrors.is_used(left_only, True)
    left_only.metadata = {"mirror": RIGHT[STEERING] | {"trial": False}}
    assert mirrors.is_used(left_only, True)
    with pytest.raises(ValueError, match="declares no mirror"):
        mirrors.is_used(gymnasium.make("Acrobot-v1"), True)
