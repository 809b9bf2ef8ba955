"""Environments as other people write them. The vector path plays the episodes of the single one."""

import copy
import random
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from hypothesis import given, settings
from hypothesis import strategies as st

from gcmc_opt import LinearPolicy, MLPPolicy, PolicyEvaluator, RecurrentPolicy
from tests.rl import toys

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOX = spaces.Box(-1, 1, (2,), np.float64)
OBSERVATIONS = [
    BOX,
    spaces.Box(0, 9, (2, 2), np.uint8),
    spaces.Discrete(3, start=-1),
    spaces.MultiBinary(2),
    spaces.Tuple([spaces.MultiDiscrete([2, 3]), BOX]),
    spaces.Dict([("x", BOX), ("goal", spaces.Discrete(2))]),
]
ACTIONS = [
    (spaces.Box(18, 26, (2,)), 0),
    (spaces.Box(-3, 3, (1,), np.int64), 0),
    (spaces.Discrete(3, start=2), [3]),
    (spaces.MultiDiscrete([2, 3]), [2, 3]),
    (spaces.MultiBinary(2), [2, 2]),
]
FORMS = {"array": lambda mask: mask.astype(np.int8), "list": np.ndarray.tolist, "tuple": tuple}
WRAPPERS = [
    lambda env: env,
    wrappers.RecordEpisodeStatistics,
    lambda env: wrappers.TransformReward(env, lambda reward: 2 * reward),
]
VECTOR_WRAPPERS = [lambda envs: envs, wrappers.vector.DictInfoToList]


class Generated(gymnasium.Env):
    """It raises on a masked action, and if its mask is asked for between episodes."""

    def __init__(self, seen, actions, masks, form, inf_at=None):
        self.action_space, self.sizes = actions
        self.masks, self.form, self.inf_at = self.sizes and masks, FORMS[form], inf_at
        self.seen = self.observation_space = copy.deepcopy(seen)
        if self.masks == "observation":
            mask = spaces.MultiBinary(sum(self.sizes))
            self.observation_space = spaces.Dict(observation=self.seen, action_mask=mask)
        if self.masks == "method":
            self.action_masks = self.mask_now

    def mask_now(self):
        assert not self.over
        return self.form(self.mask)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.seen.seed(int(self.np_random.integers(2**31)))
        self.over, self.time = False, 0
        return self.observe()

    def step(self, action):
        assert self.action_space.contains(action)
        if self.mask is not None:
            picks = np.ravel(action - getattr(self.action_space, "start", 0))
            assert self.mask[picks + np.cumsum([0, *self.sizes[:-1]])].all()
        self.time += 1
        reward = float(np.sin(np.sum(action) + self.np_random.random()))
        self.over = reward > 0.9
        observation, info = self.observe()
        if self.over:
            info = {"success": self.time > 2}
        reward = np.inf if self.time == self.inf_at and reward > 0 else reward
        return observation, reward, self.over, False, info | {"time": self.time}

    def observe(self):
        observation, rng, self.mask = self.seen.sample(), self.np_random, None
        if self.masks and (self.masks != "sometimes" or rng.random() < 0.5):
            self.mask = np.concatenate([rng.permutation(n) <= rng.integers(n) for n in self.sizes])
        if self.masks == "observation":
            return {"observation": observation, "action_mask": self.mask.astype(np.int8)}, {}
        is_told = self.mask is not None and self.masks != "method"
        return observation, {"action_mask": self.form(self.mask)} if is_told else {}


def played(source, policy, **options):
    rng, outcome = np.random.default_rng(0), []
    with PolicyEvaluator(source, policy, seed=1, episodes=2, infos=True, **options) as evaluate:
        for _ in range(2):
            X = rng.normal(size=(3, policy.params.size))
            outcome += [evaluate(X), [[info.get("time") for info in row] for row in evaluate.infos]]
        scored = evaluate.score_episodes(X[0], range(3))
        outcome += [(e.total, e.length, e.success, e.limit, e.fault) for e in scored]
    return outcome, evaluate.steps, policy.statistics.to_tree(), policy.masked


@settings(max_examples=100, phases=["generate"])
@given(
    traits=st.tuples(
        st.sampled_from(OBSERVATIONS),
        st.sampled_from(ACTIONS),
        st.sampled_from([None, "info", "sometimes", "method", "observation"]),
        st.sampled_from(list(FORMS)),
        st.sampled_from([None, None, 3]),
    ),
    wrap=st.sampled_from(WRAPPERS),
    wrap_all=st.sampled_from(VECTOR_WRAPPERS),
    mode=st.sampled_from(AutoresetMode),
    size=st.integers(1, 4),
    kind=st.sampled_from([LinearPolicy, partial(MLPPolicy, hidden=2), RecurrentPolicy]),
)
def test_both_paths_play_the_same_episodes(traits, wrap, wrap_all, mode, size, kind):
    def make():
        return wrap(wrappers.TimeLimit(Generated(*traits), 6))

    def make_all():
        return wrap_all(SyncVectorEnv([make] * size, autoreset_mode=mode))

    both = make().observation_space, make().action_space
    single, vector = (played(source, kind(*both), workers=1) for source in (make, make_all))
    np.testing.assert_equal(vector[:3], single[:3])
    assert single[0][-1][3] == 6


@pytest.mark.parametrize("workers", [1, 2])
def test_an_asynchronous_one_with_a_lambda_and_masks(workers):
    def make():
        env = Generated(BOX, ACTIONS[2], "method", "list")
        env.spec = gymnasium.envs.registration.EnvSpec("Any-v0", lambda: None)
        return WRAPPERS[2](wrappers.TimeLimit(env, 6))

    sources = (make, 1), (lambda: AsyncVectorEnv([make] * 2), workers)
    np.testing.assert_equal(
        *(played(source, LinearPolicy(BOX, ACTIONS[2][0]), workers=n) for source, n in sources)
    )


def test_the_order_of_a_dict_is_the_policys():
    def make(order):
        env = Generated(spaces.Dict(x=BOX, goal=BOX), ACTIONS[0], None, "list")
        env.observation_space = spaces.Dict([(key, BOX) for key in order])
        return wrappers.TimeLimit(env, 6)

    one, other = partial(make, ["x", "goal"]), partial(make, ["goal", "x"])
    np.testing.assert_equal(
        *(
            played(source, LinearPolicy(one().observation_space, one().action_space), workers=1)
            for source in (one, lambda: SyncVectorEnv([other] * 3))
        )
    )


@pytest.mark.parametrize(
    ("mask", "wanted"),
    [
        ([1, 1, 0, 1, 1, 0], [1, 1, 0]),  # sb3-contrib's
        (np.array([2, 1, 0], np.int8), [1, 1, 0]),  # Gymnasium's
        ([True, True, False], [1, 0, 0]),
    ],
)
def test_masks_of_bits(mask, wanted):
    policy = LinearPolicy(BOX, spaces.MultiBinary(3))
    policy.params = [0] * 6 + [1, -1, 1]
    assert policy([0, 0], mask).tolist() == wanted


class Careless(toys.Reach):
    def __init__(self, draw):
        self.draw = draw

    def reset(self, *, seed=None, options=None):
        self.time, self.x, self.goal = 0, 0.0, self.draw()
        return np.array([self.x, self.goal]), {}


def reach(make, **options):
    policy = LinearPolicy(toys.Reach.observation_space, toys.Reach.action_space)
    return PolicyEvaluator(make, policy, **{"workers": 1, "seed": 0} | options)


@pytest.mark.parametrize("draw", [np.random.random, random.random])
def test_global_generators_are_seeded_for_each_episode_and_left_as_they_were(draw, caplog):
    np.random.seed(1), random.seed(1)  # noqa: NPY002
    wanted = draw()
    np.random.seed(1), random.seed(1)  # noqa: NPY002
    with reach(partial(Careless, draw)) as evaluate:
        first, second = (evaluate(np.zeros((3, 3))) for _ in range(2))
        assert len({*first}) == len({*second}) == 1 < len({*first, *second})
        scores, _ = evaluate.score(np.zeros(3), [5, 6, 5])
        assert scores[0] == scores[2] != scores[1]
    assert (draw(), caplog.text) == (wanted, "")


def test_resets_that_ignore_their_seed_are_warned_of(caplog):
    with reach(partial(Careless, np.random.default_rng(0).random)) as evaluate:
        evaluate(np.zeros((3, 3)))
    assert "same seed gave different observations" in caplog.text


@pytest.mark.parametrize(("make", "warnings"), [(toys.Reach, 0), (Careless, 1)])
def test_so_are_those_within_a_vector_environment(make, warnings, caplog):
    each = partial(make, random.random) if make is Careless else make
    with reach(lambda: SyncVectorEnv([each] * 3)) as evaluate:
        for _ in range(2):
            evaluate(np.zeros((3, 3)))
    assert caplog.text.count("same seed gave different observations") == warnings


def test_a_sensor_that_reads_inf_is_named_and_no_loop_goes_on_for_ever(caplog):
    with reach(partial(Careless, lambda: np.inf)) as evaluate:
        for _ in range(4):
            assert np.isnan(evaluate(np.zeros((2, 3)))).all()
        with pytest.raises(RuntimeError, match=r"input 1, observation\[1\], is inf at the reset"):
            evaluate(np.zeros((2, 3)))
    assert caplog.text.count("observation[1]") == 1


def test_equal_returns_are_warned_of_after_five_generations(caplog):
    X = np.random.default_rng(0).normal(size=(4, 3))
    with reach(lambda: wrappers.TransformReward(toys.Reach(), lambda _: 0)) as evaluate:
        for generation in range(1, 8):
            evaluate(X)
            assert caplog.text.count("nothing to learn from") == (generation >= 5)


class Falling(toys.Reach):
    """All instances share one gravity, as those on pybullet's default connection do."""

    def __init__(self, gravity):
        Falling.gravity = gravity

    def step(self, action):
        observation, _, *rest = super().step(action)
        return observation, Falling.gravity, *rest


def test_environments_that_share_a_world_are_kept_apart(caplog):
    with reach(partial(Falling, 1.0), score_env=partial(Falling, 2.0)) as evaluate:
        for _ in range(2):
            assert evaluate(np.zeros((1, 3))) == [20]
            assert evaluate.score(np.zeros(3), [0])[0] == [40]
    assert caplog.text.count("share one world") == 1


def test_a_world_that_is_drawn_when_the_environment_is_made_is_always_the_same():
    def score():
        with reach(lambda: Falling(random.random())) as evaluate:
            return evaluate.score(np.zeros(3), [0])[0]

    assert score() == score()


@pytest.mark.parametrize(
    ("observation", "cause"),
    [({"x": np.ones(3), "goal": np.ones(1)}, "'goal' has 1 numbers"), (np.ones(4), "needs a dict")],
)
def test_a_dict_that_does_not_fit_is_refused_by_its_key(observation, cause):
    with pytest.raises(ValueError, match=cause):
        LinearPolicy(spaces.Dict({"goal": BOX, "x": BOX}), BOX)(observation)
