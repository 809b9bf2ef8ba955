"""The aids follow from the rewards alone. Each task here is a function of time and action."""

import types

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box
from hypothesis import given
from hypothesis import strategies as st

from gcmc_opt import GCMC, LinearPolicy, MLPPolicy, OscillatorPolicy, PolicyEvaluator
from gcmc_opt.rl import aids
from gcmc_opt.rl.aids import rewards as diagnosis
from gcmc_opt.rl.aids.audit import Audit
from gcmc_opt.rl.aids.averaging import Averaging
from gcmc_opt.rl.aids.base import Generation
from gcmc_opt.rl.aids.survival_bonus import SurvivalBonus
from gcmc_opt.rl.aids.weight_penalty import WeightPenalty
from gcmc_opt.rl.play.episodes import Episode
from tests.rl import toys

LIMIT = 600
ACTIONS = np.linspace(-0.3, 0.3, 7)


class Scripted(gymnasium.Env):
    """The observation is 0, so a candidate's bias is its action."""

    observation_space = Box(-1, 1, (1,), np.float64)
    action_space = Box(-1, 1, (1,), np.float64)

    def __init__(self, reward, lasts=lambda action: LIMIT):
        self.reward, self.lasts = reward, lasts

    def reset(self, *, seed=None, options=None):
        self.time = 0
        return np.zeros(1), {}

    def step(self, action):
        self.time += 1
        ended = self.time >= self.lasts(action[0])
        return np.zeros(1), float(self.reward(self.time, action[0])), ended, False, {}


def evaluator(*script, **options):
    policy = LinearPolicy(Scripted.observation_space, Scripted.action_space)
    options = {"workers": 1, "seed": 0, "max_steps": LIMIT, "aids": True} | options
    return PolicyEvaluator(lambda: Scripted(*script), policy, **options)


def rows(actions=ACTIONS):
    return np.column_stack([np.zeros(len(actions)), actions])


def test_a_dense_reward_gets_a_horizon_that_grows_to_the_limit():
    with evaluator(lambda time, action: action) as evaluate:
        horizons = []
        for _ in range(3):
            before, values = evaluate.steps, evaluate(rows())
            horizons.append(evaluate.horizon)
            assert evaluate.steps - before == len(ACTIONS) * evaluate.horizon
            assert evaluate.returns == pytest.approx(ACTIONS * evaluate.horizon)
            assert (np.diff(values) > 0).all()
        for experience in (250_000, 10**6):
            tree = evaluate.to_tree()
            evaluate.restore(tree | {"aids": tree["aids"] | {"experience": experience}})
            evaluate(rows())
            horizons.append(evaluate.horizon)
        assert horizons == [LIMIT, 150, 150, 350, LIMIT]
        assert evaluate.score([0, 0.5], [0])[0] == [0.5 * LIMIT]


def test_a_gait_beats_a_leap_that_earns_as_much_within_the_horizon():
    def reward(time, action):
        return 1.1 if action > 0 and time <= 75 else 0.5 * (action < 0)

    with evaluator(reward) as evaluate:
        evaluate(rows([-0.3, 0.0, 0.3]))
        gait, leap = evaluate(rows([-0.3, 0.3]))
        assert evaluate.horizon == 150
        assert evaluate.returns[0] < evaluate.returns[1]
        assert gait > leap


UNSUITED = {
    "sparse": [lambda time, action: time % 200 == 0 and action > 0],
    "final": [lambda time, action: action * (time == LIMIT)],
    "final, against a dense one": [lambda time, action: action * (1 - 2000 * (time == LIMIT))],
    "late": [lambda time, action: action * (1 if time < 300 else -9)],
    "late, after even pay": [lambda time, action: 1 + action * (time > 300)],
    "a first stroke": [lambda time, action: action * (1 if time <= 50 else -0.2)],
    "costs on the way to a goal": [lambda time, action: -(action**2)],
    "balancing": [lambda time, action: 1, lambda action: 300 + 1000 * action],
    "balancing with noise": [lambda time, action: 1 + np.sin(time**2) / 2, lambda a: 99 + 300 * a],
    "balancing at a cost": [lambda time, action: 1 - action**2, lambda action: 99 + 300 * action],
}


@pytest.mark.parametrize("name", UNSUITED)
def test_tasks_that_they_do_not_suit_keep_their_true_returns(name):
    with evaluator(*UNSUITED[name]) as aided, evaluator(*UNSUITED[name], aids=False) as plain:
        for _ in range(3):
            np.testing.assert_array_equal(aided(rows()), plain(rows()))
        assert aided.steps == plain.steps


def test_a_first_stroke_does_not_win_over_a_slow_gait():
    def reward(time, action):  # within 150 steps the stroke earns more; in all, -0.3 earns 120
        return action * 10 * (time <= 30) if action > -0.3 else 0.2

    with evaluator(reward) as evaluate:
        evaluate(rows())
        values = evaluate(rows())
    assert values.argmax() == 0
    assert values[[0, -1]] == pytest.approx([0.2 * LIMIT, 90])


def test_a_few_that_come_to_rest_leave_the_horizon_on():
    def lasts(action):  # two of the seven go on, and the others fall
        return LIMIT if action > 0.15 else 100

    with evaluator(lambda time, action: action * (time <= 75), lasts) as evaluate:
        evaluate(rows())
        evaluate(rows())
        assert evaluate.horizon == 150


def test_standing_stops_paying_until_the_policy_has_outgrown_it():
    def reward(time, action):
        return 1 + 20 * action * min(1, (time - 1) / 20)

    def lasts(action):
        return LIMIT if action in (0, 1) else 60

    with evaluator(reward, lasts) as evaluate:
        values = evaluate(rows([-0.2, -0.1, 0, 0.1, 0.2]))
        assert evaluate.returns.argmax() == 2
        assert values.argsort().tolist() == [0, 1, 2, 3, 4]
        np.testing.assert_array_equal(evaluate(rows([1, 1, 0])), evaluate.returns)
        assert evaluate.horizon == LIMIT


@given(st.lists(st.floats(0, 3), min_size=2, max_size=30), st.floats(0.1, 2))
def test_falling_never_pays_while_going_on_earns_more_than_standing(rewards, standing):
    rewards = np.array([*rewards[:-1], standing + rewards[-1]])
    episodes = [Episode(part.sum(), len(part), rewards=part) for part in (rewards[:-1], rewards)]
    generation = Generation(rows([0, 0]), None, None, episodes=episodes)
    short, long = SurvivalBonus(standing).episode_values(generation, generation.returns)
    assert 0 <= short < long


def test_more_inputs_get_a_smaller_first_step():
    def step(inputs, kind=LinearPolicy):
        return aids.first_step_size(kind(Box(-1, 1, (inputs,)), Box(-1, 1, (2,))))

    steps = [step(inputs) for inputs in (1, 17, 28, 105, 5000)]
    assert steps == sorted(set(steps), reverse=True)
    assert step(105) < 0.02 < step(105, OscillatorPolicy)


def test_a_restored_evaluator_goes_on_alike_on_other_workers():
    script = lambda time, action: action * time  # noqa: E731
    with evaluator(script) as first, evaluator(script, workers=2, aids=False) as second:
        first(rows())
        second.restore(first.to_tree())
        np.testing.assert_array_equal(first(rows() / 99), second(rows() / 99))
        np.testing.assert_equal(first.to_tree(), second.to_tree())


def test_candidates_are_played_no_closer_than_the_floor():
    with evaluator(lambda time, action: -abs(action)) as evaluate:
        evaluate(rows())
        wide = evaluate.returns
        evaluate(rows(ACTIONS * 1e-6))
        assert evaluate.returns == pytest.approx(wide / 4)
        evaluate(rows([0.1] * 3))  # equal rows, with which an optimizer measures noise
        assert evaluate.returns == pytest.approx([-0.1 * LIMIT] * 3)


@given(st.integers(0, 99), st.sampled_from([1e-9, 1, 1e9]))
def test_the_penalty_breaks_ties_towards_the_start_and_only_far_from_it(seed, unit):
    near = np.random.default_rng(seed).normal(0, 0.1, (6, 4))
    policy = LinearPolicy(Box(-1, 1, (3,)), Box(-1, 1, (1,)))
    penalty, ties, start = WeightPenalty(), np.full(6, unit), near.mean(axis=0)
    penalty.prepare(first := Generation(near, policy, near, start=start, is_first=True))
    assert penalty.candidate_values(first, ties).tolist() == ties.tolist()
    far = near + 50
    values = penalty.candidate_values(Generation(far, policy, far, start=start), ties)
    assert (-values).argsort().tolist() == np.linalg.norm(far - start, axis=1).argsort().tolist()


def test_statistics_are_held_while_the_returns_set_no_record():
    policy, X = toys.policy(normalize=True), np.random.default_rng(0).normal(0, 0.01, (4, 8))
    earned = iter([0, 1, *[0.5] * 22, 2, 2])
    level = [0]

    def make():
        return gymnasium.wrappers.TransformReward(toys.Drift(length=3), lambda _: -2 + level[0])

    counts = []
    with PolicyEvaluator(make, policy, workers=1, seed=0, aids=True) as evaluate:
        for level[0] in earned:
            evaluate(X)
            counts.append(policy.statistics.count)
    assert np.diff(counts).tolist() == [12] * 21 + [0] * 3 + [12]


def test_weights_that_would_diverge_reach_the_goal_and_stay():
    policy = LinearPolicy(toys.Reach.observation_space, toys.Reach.action_space)
    with PolicyEvaluator(toys.Reach, policy, workers=1, seed=0, aids=True) as evaluate:
        opt = GCMC(policy.params, evaluate.sigma0, popsize=16, model=False, maximize=True, seed=0)
        for steps in (40_000, 80_000):
            while evaluate.steps < steps:
                X = opt.ask()
                opt.tell(X, evaluate(X))
            # The best is -1.7, and a policy that only ever steps at full speed earns -11.
            assert evaluate.score(opt.mean, range(50))[0].mean() > -2.5
            assert np.abs(opt.mean).max() < 30


def test_a_lump_that_shows_only_later_ends_the_horizon():
    with evaluator(lambda time, action: action + 500 * (action > 0.5 and time == 9)) as evaluate:
        evaluate(rows())
        evaluate(rows(ACTIONS + 0.25))
        assert evaluate.horizon == 150
        assert "short episodes: single steps" in evaluate.notes[0]
        evaluate(rows())
        assert (evaluate.horizon, evaluate.aids_dropped, evaluate.notes) == (LIMIT, 0, ())


def test_the_outlook_ends_at_the_time_limit():
    with evaluator(lambda time, action: action, max_steps=200) as evaluate:
        evaluate(rows())
        assert evaluate(rows()) == pytest.approx(200 * ACTIONS)
        assert evaluate.horizon == 150


def test_those_that_earn_less_than_standing_are_ranked_by_their_returns():
    episodes = [Episode(0.5 * length, length) for length in (10, 20)]
    generation = Generation(rows([0, 0]), None, None, episodes=episodes)
    early, late = SurvivalBonus(1.0).episode_values(generation, generation.returns)
    assert 0 < early < late


def test_raw_observations_get_no_floor_and_no_penalty():
    with evaluator(lambda time, action: -abs(action)) as evaluate:
        evaluate.policy.normalize = False
        evaluate(rows())
        assert evaluate.aids == ()


def stall(evaluate, X):
    """Play `X` until the next generation is audited."""
    while not evaluate.to_tree()["audit"]["due"]:
        evaluate(X)


@pytest.mark.parametrize("falling", [False, True])
def test_aids_that_agree_with_the_returns_go_only_if_the_scores_fall(falling):
    with evaluator(lambda time, action: action) as evaluate:
        stall(evaluate, rows())
        evaluate(rows(), scores_falling=falling)
        assert ("short episodes" in evaluate.aids, evaluate.aids_dropped) == (not falling, falling)
        assert evaluate.returns == pytest.approx(ACTIONS * (LIMIT if falling else 150))
        assert (evaluate.to_tree()["steadying"]["record"] == -np.inf) == falling


def test_equal_rows_say_nothing_against_the_aids():
    with evaluator(lambda time, action: action) as evaluate:
        stall(evaluate, rows())
        evaluate(rows([0.1] * 3))
        assert evaluate.aids_dropped == 0


def test_a_floor_that_misleads_goes_off():
    def reward(time, action):
        return -1 + (action if abs(action) < 1e-3 else -action)

    with evaluator(reward, max_steps=5) as evaluate:
        evaluate(rows())
        stall(evaluate, rows(1e-3 * ACTIONS))
        assert evaluate(rows(1e-3 * ACTIONS)) == pytest.approx(5 * (1e-3 * ACTIONS - 1))
        assert evaluate.aids == ("a penalty on large weights",)


def test_a_generation_that_raises_leaves_the_aids_as_they_were():
    with evaluator(lambda time, action: 1 / int(action < 0.9)) as evaluate:
        before = evaluate.to_tree()
        with pytest.raises(ZeroDivisionError):
            evaluate(rows([0, 1]))
        np.testing.assert_equal(evaluate.to_tree(), before)


def test_held_statistics_let_in_a_coordinate_that_stirs():
    seen = [0.0]

    def make():
        env = Scripted(lambda time, action: action - 2, lambda action: 2)
        return gymnasium.wrappers.TransformObservation(env, lambda x: x + seen, None)

    policy = LinearPolicy(Scripted.observation_space, Scripted.action_space)
    with PolicyEvaluator(make, policy, workers=1, seed=0, aids=True) as evaluate:
        for shift in [0, *[0.1] * 22]:
            evaluate(rows(ACTIONS + shift))
        held = policy.statistics
        evaluate(rows())
        assert policy.statistics is held
        seen[0] = 1.0
        evaluate(rows())
        assert policy.statistics.std > 0


class Goal(Scripted):
    """Each episode wants another action: `shift` times a standard normal number."""

    def __init__(self, shift):
        super().__init__(lambda time, action: -abs(action - self.goal), lambda action: 1)
        self.shift = shift

    def reset(self, *, seed=None, options=None):
        self.goal = self.shift * np.random.default_rng(seed).normal()
        return super().reset()


@pytest.mark.parametrize(
    ("shift", "given", "wanted"), [(0, None, {1}), (1, None, {5, 6, 7, 8}), (1, 2, {2})]
)
def test_episodes_are_added_only_where_seeds_disagree_and_no_number_is_given(shift, given, wanted):
    policy = LinearPolicy(Scripted.observation_space, Scripted.action_space)
    options = {"workers": 1, "seed": 0, "aids": True, "episodes": given}
    with PolicyEvaluator(lambda: Goal(shift), policy, **options) as evaluate:
        used = []
        for _ in range(60):
            evaluate(rows(ACTIONS + 0.01))
            used.append(evaluate.episodes)
        assert evaluate.episodes_run >= sum(used) * len(ACTIONS)
    assert np.median(used[30:]) in wanted
    assert shift or sum(used) <= 66  # the trials cost a tenth at most


@pytest.mark.parametrize(("width", "first"), [(0.1, 25), (2, None)])
def test_a_small_network_gets_more_episodes_only_late_and_with_small_steps(width, first):
    policy = MLPPolicy(Scripted.observation_space, Scripted.action_space, 8)
    X = policy.params + width * np.random.default_rng(0).normal(size=(8, policy.params.size))
    with PolicyEvaluator(lambda: Goal(1), policy, workers=1, seed=0, aids=True) as evaluate:
        while evaluate.episodes_run == len(X) * evaluate.generation < 500:
            evaluate(X)
        assert (evaluate.generation if evaluate.generation < 60 else None) == first


@pytest.mark.parametrize(("inputs", "is_plain"), [(1, True), (6, True), (7, False)])
@pytest.mark.parametrize("lasts", [LIMIT, 50], ids=["short episodes", "no pay for standing"])
def test_a_network_on_few_inputs_is_ranked_by_its_true_returns(inputs, is_plain, lasts):
    space = Box(-1, 1, (inputs,), np.float64)

    def make():
        env = Scripted(lambda time, action: 1 + action * (time > 1), lambda action: lasts)
        env = gymnasium.wrappers.TransformObservation(env, lambda _: np.zeros(inputs), space)
        return gymnasium.wrappers.TimeLimit(env, LIMIT)

    policy = MLPPolicy(space, Scripted.action_space, 8)
    X = np.zeros((len(ACTIONS), policy.params.size))
    X[:, -1] = ACTIONS
    with PolicyEvaluator(make, policy, workers=1, seed=0, aids=True) as evaluate:
        evaluate(X)
        values = evaluate(X)
    true = lasts + ACTIONS * (lasts - 2)
    assert np.allclose(values, true, atol=0.5) == is_plain


def test_rising_returns_are_told_from_level_ones():
    with evaluator(lambda time, action: action, max_steps=1) as evaluate:
        seen = []
        for shift in [*np.linspace(0, 0.5, 10), *[0.5] * 20]:
            evaluate(rows(ACTIONS + shift))
            seen.append(evaluate.is_improving)
    assert (all(seen[:10]), seen[-1]) == (True, False)


def test_a_second_look_needs_few_whole_episodes():
    actions = np.linspace(0.1, 0.3, 20)
    with evaluator(lambda time, action: action) as evaluate:
        evaluate(rows(-actions))  # nothing earns anything yet
        values = evaluate(rows(actions))
        assert evaluate.steps == (20 + 5) * LIMIT + 15 * 150
    assert values == pytest.approx(300 * actions)


def test_a_new_search_measures_anew_how_many_episodes_it_needs():
    policy = LinearPolicy(Scripted.observation_space, Scripted.action_space)
    for is_first, episodes in (False, 8), (True, 1):
        generation = types.SimpleNamespace(is_first=is_first, is_improving=True, policy=policy)
        Averaging(correlation=0.01, weight=100).prepare(generation)
        assert generation.repeats == episodes


@pytest.mark.parametrize(("last", "due"), [(10.1, True), (11, False)])
def test_a_rise_that_is_tiny_beside_the_whole_one_counts_as_a_stall(last, due):
    audit = Audit()
    for level in np.repeat([0, 10, last], 4):
        audit.observe(level)
    assert audit.due == due


def test_coming_to_rest_speaks_against_the_horizon_only_at_the_first_look():
    strokes = [np.r_[np.zeros(1), np.full(99, pace), np.zeros(300)] for pace in (1, 2, 3)]
    assert not diagnosis.diagnose(strokes, 400, diagnosis.LOOKS).shortens
    assert diagnosis.diagnose(strokes, 400, diagnosis.LOOKS - 1).shortens
