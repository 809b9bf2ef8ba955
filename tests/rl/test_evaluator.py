import subprocess
import sys
import textwrap

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box
from gymnasium.wrappers import TimeLimit, TransformObservation, TransformReward

from gcmc_opt import LinearPolicy, MLPPolicy, PolicyEvaluator
from gcmc_opt.rl import WorkerError
from gcmc_opt.rl.play import single_loop as rollouts
from tests.rl import toys
from tests.rl.toys import Drift

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
X = np.random.default_rng(0).normal(0, 0.3, (4, 8))


def by_hand(env, policy, seed):
    observation, _ = env.reset(seed=seed)
    total, seen, done = 0.0, [], False
    while not done:
        seen.append(gymnasium.spaces.flatten(env.observation_space, observation))
        observation, reward, terminated, truncated, _ = env.step(policy(observation))
        total, done = total + float(reward), terminated or truncated
    return total, seen


class Seeds(gymnasium.Wrapper):
    def __init__(self, env, seeds):
        super().__init__(env)
        self.seeds = seeds

    def reset(self, *, seed=None, options=None):
        self.seeds.append(seed)
        return super().reset(seed=seed)


@pytest.mark.parametrize(
    "name", ["CartPole-v1", "Pendulum-v1", "FrozenLake-v1", "Blackjack-v1", "gcmc/Minitaur-v0"]
)
@pytest.mark.parametrize("kind", [LinearPolicy, MLPPolicy])
def test_scores_equal_a_loop_by_hand_bit_for_bit(name, kind):
    env = gymnasium.make(name)
    policy = kind(env.observation_space, env.action_space)
    policy.params = np.random.default_rng(0).normal(0, 0.3, policy.params.size)
    with PolicyEvaluator(name, policy, workers=1, seed=0) as evaluate:
        evaluate([policy.params] * 2)
        before = evaluate.steps, policy.statistics
        returns, lengths = evaluate.score(policy.params, range(3))
    played = [by_hand(env, policy, seed) for seed in range(3)]
    assert returns.tolist() == [total for total, _ in played]
    assert lengths.tolist() == [len(seen) for _, seen in played]
    assert (evaluate.steps, policy.statistics) == before


@pytest.mark.parametrize("length", [None, 511, 512, 513, 1100])
def test_a_generation_shares_seeds_and_statistics_then_merges_them(length):
    policy, seeds, seen = toys.policy(), [], []
    make = lambda: Seeds(Drift(length=length), seeds)  # noqa: E731
    with PolicyEvaluator(make, policy, workers=1, seed=0, episodes=2) as evaluate:
        for _ in range(2):
            frozen = toys.policy()
            frozen.statistics = policy.statistics
            returns = evaluate(X[:2])
            assert seeds[-4:-2] == seeds[-2:]
            for frozen.params, value in zip(X[:2], returns, strict=True):
                played = [by_hand(Drift(length=length), frozen, seed) for seed in seeds[-2:]]
                assert value == np.mean([total for total, _ in played])
                seen += [row for _, rows in played for row in rows]
    assert len(set(seeds)) == 4
    assert evaluate.steps == policy.statistics.count == len(seen)
    assert (evaluate.generation, evaluate.episodes_run) == (2, 8)
    np.testing.assert_allclose(policy.statistics.mean, np.mean(seen, axis=0))
    np.testing.assert_allclose(policy.statistics.std, np.std(seen, axis=0))
    assert not policy.params.any()


def test_no_statistics_are_kept_without_normalize():
    assert toys.history(subject=toys.policy(normalize=False), workers=1)[2] == 0


@pytest.mark.parametrize("workers", [2, 3])
def test_results_do_not_depend_on_the_workers(workers):
    assert toys.history(workers=workers) == toys.history(workers=1)


def test_restore_goes_on_exactly():
    with (
        PolicyEvaluator(Drift, toys.policy(), workers=1, seed=0) as first,
        PolicyEvaluator(Drift, toys.policy(), workers=1) as second,
    ):
        first(X)
        second.restore(first.to_tree())
        assert second(X).tolist() == first(X).tolist()
        assert second.steps == first.steps


@posix
@pytest.mark.parametrize(("mishap", "timeout"), [(toys.die, None), (toys.hang, 5)])
def test_a_lost_episode_is_played_again_with_the_same_result(mishap, timeout, tmp_path, caplog):
    env = toys.once(tmp_path / "struck", mishap)
    assert toys.history(env, workers=2, timeout=timeout) == toys.history(workers=1)
    assert "trying again" in caplog.text


@posix
def test_a_candidate_that_always_kills_is_named_and_nothing_changes():
    policy, rows = toys.policy(), np.zeros((3, 8))
    rows[2, -1] = 1
    env = lambda: Drift(lambda action, _: action[1] == 1 and toys.die())  # noqa: E731
    with PolicyEvaluator(env, policy, workers=2, seed=0) as evaluate:
        with pytest.raises(WorkerError, match=r"candidate 2 with seed \d+ failed 3 .* SIGKILL"):
            evaluate(rows)
        assert evaluate.steps == evaluate.generation == policy.statistics.count == 0
        assert np.isfinite(evaluate(rows[:2])).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("part", ["observation", "reward"])
def test_a_candidate_that_meets_nan_fails_alone(part, value, last):
    def mishap(action, outcome):
        if action[1] == 1 and strikes:
            strikes.pop()  # one of its two episodes is enough
            outcome[part == "reward"] += value
            outcome[2] = last

    def play(rows):
        policy = toys.policy()
        with PolicyEvaluator(lambda: Drift(mishap), policy, workers=1, seed=0, episodes=2) as run:
            return run(rows), policy.statistics.to_tree()

    rows, strikes = np.zeros((3, 8)), [True]
    rows[:, -1] = 0.5, 1, -0.5
    (returns, statistics), (sound, clean) = play(rows), play(rows[[0, 2]])
    np.testing.assert_equal(returns, [sound[0], np.nan, sound[1]])
    np.testing.assert_equal(statistics, clean)


def test_episodes_end_at_a_limit(monkeypatch, caplog):
    def length(env, **options):
        with PolicyEvaluator(env, toys.policy(), workers=1, **options) as evaluate:
            return evaluate.score(X[0], [0])[1].item()

    monkeypatch.setattr(rollouts, "DEFAULT_MAX_STEPS", 40)
    assert length(lambda: Drift(length=-1), max_steps=7) == 7
    assert length(lambda: TimeLimit(Drift(length=-1), 9)) == 9
    assert not caplog.text
    assert length(lambda: Drift(length=-1)) == 40
    assert "declares no time limit" in caplog.text


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: TransformObservation(env, list, None),
        lambda env: TransformObservation(env, lambda x: x[None], None),
        lambda env: TransformReward(env, lambda r: np.array([r])),
    ],
)
def test_loose_forms_of_observation_and_reward_are_taken(wrap):
    assert toys.history(lambda: wrap(Drift()), workers=1) == toys.history(workers=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"env": "Nowhere-v0"}, "unknown environment 'Nowhere-v0'"),
        ({"env": Drift()}, "each worker needs its own"),
        ({"env": lambda: 3}, "must return a gymnasium.Env"),
        ({"env": "CartPole-v1"}, "made for the observation space"),
        ({"policy": LinearPolicy(Drift.observation_space, Box(0, 1))}, "the action space"),
        ({"policy": print}, "policy must be"),
        ({"workers": 0}, "workers"),
        ({"episodes": 1.5}, "episodes"),
        ({"max_steps": 0}, "max_steps"),
        ({"timeout": -1}, "timeout"),
        ({"backend": "rai"}, "did you mean 'ray'"),
        ({"address": "auto"}, "needs the 'ray' backend"),
        ({"env": lambda: TransformObservation(Drift(), lambda x: x[:1], None)}, "does not fit"),
        ({"env": lambda: TransformReward(Drift(), lambda r: None)}, "reward must be one number"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        PolicyEvaluator(**{"env": Drift, "policy": toys.policy(), "workers": 1} | options)(X)


@pytest.mark.parametrize("rows", [X[0], X[:, :5], X[:0], X * np.nan, [["a"] * 8]])
def test_bad_candidates_are_refused(rows):
    with PolicyEvaluator(Drift, toys.policy(), workers=1) as evaluate:
        with pytest.raises((TypeError, ValueError), match="X must"):
            evaluate(rows)
        assert evaluate.generation == 0


@pytest.mark.parametrize("notebook", [False, True])
def test_a_script_without_a_guard_can_register_its_own_environment(notebook, tmp_path):
    script = tmp_path / "train.py"
    script.write_text(
        textwrap.dedent("""
            import gymnasium
            from gcmc_opt import LinearPolicy, PolicyEvaluator
            print("start")
            class Own(gymnasium.Env):
                observation_space = action_space = gymnasium.spaces.Discrete(2)
                def reset(self, seed=None, options=None): return 0, {}
                def step(self, action): return 0, 5 + action, True, False, {}
            gymnasium.register("Own-v0", "__main__:Own")
            policy = LinearPolicy(Own.observation_space, Own.action_space)
            evaluate = PolicyEvaluator("Own-v0", policy, workers=2)  # and never closed
            print(evaluate([[0] * 6, [0] * 5 + [1]]))
        """)
    )
    arguments = ["-c", script.read_text()] if notebook else [script]
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert (done.stdout, done.stderr, done.returncode) == ("start\n[5. 6.]\n", "", 0)
