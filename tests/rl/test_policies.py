import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector.utils import concatenate, create_empty_array
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gcmc_opt import LinearPolicy, MLPPolicy, load_policy
from gcmc_opt.rl.policies.statistics import Statistics

PLANE = spaces.Box(-np.inf, np.inf, (2,), np.float64)
UNIT = spaces.Box(-1, 1, (2,))

OBSERVATIONS = {
    "vector": spaces.Box(-3, 3, (4,)),
    "scalar": spaces.Box(0, 1, ()),
    "image": spaces.Box(0, 255, (2, 3, 1), np.uint8),
    "discrete": spaces.Discrete(5, start=-2),
    "multi-discrete": spaces.MultiDiscrete([[2, 3], [4, 2]], start=[[1, 0], [0, -1]]),
    "multi-binary": spaces.MultiBinary([2, 2]),
    "text": spaces.Text(4, charset="cab"),
    "unsorted dict": spaces.Dict([("z", UNIT), ("$a", spaces.Discrete(2))]),
    "nested": spaces.Tuple([spaces.Discrete(3), spaces.Dict(x=UNIT)]),
    "one of": spaces.OneOf([spaces.Discrete(2), UNIT]),
}
ACTIONS = [
    spaces.MultiDiscrete([[2, 3], [4, 1]], start=[[1, 0], [-2, 7]]),
    spaces.MultiBinary([2, 3]),
    UNIT,
    spaces.Box(np.float32([0, -np.inf, 2]), np.float32([np.inf, 0.1, 2])),
    spaces.Box(-np.inf, np.inf, (2, 2)),
    spaces.Box(0.1, 0.3, (), np.float16),
    spaces.Box(0, 255, (3,), np.uint8),
    spaces.Box(-np.inf, np.inf, (1,), np.int64),
    spaces.Discrete(3, start=4),
]


def shaken(policy, seed=0):
    rng = np.random.default_rng(seed)
    policy.params = rng.normal(0, 0.3, policy.params.size)
    policy.statistics = Statistics.of(rng.normal(1, 2, (9, policy.statistics.mean.size)))
    return policy


def draws(space, n=6):
    space = copy.deepcopy(space)
    space.seed(0)
    return [space.sample() for _ in range(n)]


def test_linear_policy_is_weights_by_rows_then_biases():
    policy = LinearPolicy(PLANE, PLANE)
    assert not policy.params.any()
    policy.params = [1, 2, 3, 4, 10, 20]
    assert policy([1, -1]).tolist() == [9, 19]


def test_mlp_matches_its_formula():
    policy = shaken(MLPPolicy(PLANE, PLANE, hidden=3))
    w1, b1, w2, b2 = np.split(policy.params, [6, 9, 15])
    x = (np.array([0.5, -2]) - policy.statistics.mean) / policy.statistics.std
    expected = w2.reshape(2, 3) @ np.tanh(w1.reshape(3, 2) @ x + b1) + b2
    np.testing.assert_allclose(policy([0.5, -2]), expected)


def test_a_new_mlp_acts_neutrally_and_follows_its_seed():
    first, again, other = (MLPPolicy(PLANE, UNIT, seed=seed) for seed in (1, 1, 2))
    assert not first([3, 4]).any()
    assert first.params.tolist() == again.params.tolist() != other.params.tolist()


@pytest.mark.parametrize(("output", "action"), [(-5, 10), (-1, 10), (0, 20), (0.5, 25), (9, 30)])
def test_outputs_span_a_bounded_box(output, action):
    policy = LinearPolicy(PLANE, spaces.Box(10, 30, (1,)))
    policy.params = [0, 0, output]
    assert policy([0, 0]).tolist() == [action]


def test_the_largest_output_picks_a_discrete_action():
    policy = LinearPolicy(PLANE, spaces.Discrete(3, start=-1))
    policy.params = [1, 0, 0, 0, 0, 1, 0, 0.5, 0]
    assert [policy(x) for x in ([1, 0], [0, 0], [0, 1])] == [-1, 0, 1]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("space", ACTIONS, ids=str)
@given(observation=arrays(np.float64, 2), scale=st.sampled_from([0, 1, 1e6, 1e300]))
def test_actions_are_always_inside_the_space(space, observation, scale):
    policy = LinearPolicy(PLANE, space)
    policy.params = scale * np.random.default_rng(0).normal(size=policy.params.size)
    assert policy(observation) in space


def test_observations_are_clipped_and_constant_or_missing_ones_ignored():
    policy = LinearPolicy(PLANE, PLANE)
    policy.params = [1, 0, 0, 1, 0, 0]
    policy.statistics = Statistics.of(np.array([[1, 0.1], [5, 0.1]]))
    assert policy([7, 99]).tolist() == [2, 0]
    assert policy([-1e9, 0]).tolist() == [-10, 0]
    assert policy([np.nan, np.inf]).tolist() == [0, 0]


@given(arrays(np.float64, (12, 2), elements=st.floats(-1e3, 1e3)), st.integers(0, 12))
def test_merged_statistics_are_those_of_all_rows(rows, cut):
    rows = rows + np.array([0, 1e9])
    merged = Statistics.of(rows[:cut]).merged(Statistics.of(rows[cut:]))
    assert merged.count == 12
    np.testing.assert_allclose(merged.mean, rows.mean(axis=0), rtol=1e-14, atol=1e-9)
    np.testing.assert_allclose(merged.std, rows.std(axis=0), atol=1e-6)


@pytest.mark.parametrize("name", OBSERVATIONS)
def test_any_flattenable_space_is_read_batched_and_saved(name, tmp_path):
    space = OBSERVATIONS[name]
    policy, flat = (shaken(MLPPolicy(s, PLANE, 3)) for s in (space, spaces.flatten_space(space)))
    policy.save(tmp_path / "policy")
    loaded = load_policy(tmp_path / "policy")
    assert loaded.observation_space == space

    observations = draws(space)
    expected = [flat(spaces.flatten(space, x)) for x in observations]
    np.testing.assert_array_equal([loaded(x) for x in observations], expected)
    np.testing.assert_array_equal(policy.predict(observations[0])[0], expected[0])
    batch = concatenate(space, observations, create_empty_array(space, len(observations)))
    np.testing.assert_array_equal(policy.predict(batch)[0], expected)


@pytest.mark.parametrize("space", ACTIONS, ids=str)
def test_action_spaces_survive_a_file(space, tmp_path):
    policy = shaken(LinearPolicy(PLANE, space, normalize=False))
    policy.save(tmp_path / "policy.npz")
    loaded = load_policy(tmp_path / "policy.npz")
    assert (loaded.action_space, loaded.normalize) == (space, False)
    np.testing.assert_array_equal(loaded([1, 2]), policy([1, 2]))


def test_predict_drives_a_vector_environment():
    envs = gymnasium.make_vec("CartPole-v1", 3)
    policy = LinearPolicy(envs.single_observation_space, envs.single_action_space)
    actions, state = policy.predict(envs.reset(seed=0)[0], "state", None, deterministic=True)
    assert actions in envs.action_space
    assert state == "state"


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_copy_is_whole_and_separate(clone):
    policy = shaken(MLPPolicy(PLANE, PLANE))
    other, before = clone(policy), policy([1, 2]).tolist()
    assert other([1, 2]).tolist() == before
    other.params[:] = 0
    assert other([1, 2]).tolist() == [0, 0]
    assert policy([1, 2]).tolist() == before


def test_params_are_copied_in():
    policy, values = LinearPolicy(PLANE, PLANE), np.ones(6)
    policy.params = values
    values[:] = 5
    assert policy.params.tolist() == [1] * 6


@pytest.mark.parametrize("values", [[1.0] * 5, [np.nan] * 6, ["1"] * 6, np.ones((6, 1))])
def test_bad_params_are_refused_and_change_nothing(values):
    policy = LinearPolicy(PLANE, PLANE)
    with pytest.raises((TypeError, ValueError), match="params"):
        policy.params = values
    assert policy.params.tolist() == [0] * 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LinearPolicy(spaces.Sequence(UNIT), UNIT), "observation space .* not supported"),
        (lambda: LinearPolicy(UNIT, spaces.Text(2)), "action space .* not supported"),
        (lambda: LinearPolicy(4, UNIT), "observation_space must be a Gymnasium space"),
        (lambda: MLPPolicy(UNIT, UNIT, (8, 0)), "hidden"),
        (lambda: MLPPolicy(UNIT, UNIT, (10**5, 10**5)), "GiB"),
        (lambda: LinearPolicy(UNIT, UNIT)([1, 2, 3]), "3 numbers, not 2"),
        (lambda: LinearPolicy(UNIT, UNIT)((np.zeros(2), {})), "does not fit"),
        (lambda: LinearPolicy(spaces.Discrete(3), UNIT)(-1), "does not fit"),
        (lambda: LinearPolicy(spaces.Dict(a=UNIT), UNIT).predict({}), "does not fit"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize(("entries", "obeys"), [(3, True), (4, False)])
def test_a_masked_policy_obeys_a_mask_in_its_observation_that_fits(entries, obeys):
    seen = spaces.Dict({"action_mask": spaces.MultiBinary(entries)})
    policy = LinearPolicy(seen, spaces.Discrete(3))
    observation = {"action_mask": np.eye(entries, dtype=np.int8)[2]}
    assert policy(observation) == 0
    policy.masked = True
    assert policy(observation) == policy.predict(observation)[0] == (2 if obeys else 0)
