"""A generation on a vector environment is the same as one episode after another."""

import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from hypothesis import given, settings
from hypothesis import strategies as st

from gcmc_opt import (
    GCMC,
    LinearPolicy,
    MLPPolicy,
    OscillatorPolicy,
    PolicyEvaluator,
    RecurrentPolicy,
)
from gcmc_opt.experiments import compare
from gcmc_opt.rl.play import vector_loop as vector_rollouts
from tests.cli import stage
from tests.rl import toys

KINDS = [LinearPolicy, MLPPolicy, OscillatorPolicy, RecurrentPolicy]
MINITAUR = "gcmc/Minitaur-v0"
CARTPOLE = "gymnasium.envs.classic_control.cartpole:CartPoleVectorEnv"


def drifts(num_envs, mode=AutoresetMode.NEXT_STEP, mishap=None, **_):
    return SyncVectorEnv([lambda: toys.Drift(mishap)] * num_envs, autoreset_mode=mode)


gymnasium.register("OnlyVector-v0", vector_entry_point=CARTPOLE, max_episode_steps=100)
gymnasium.register("BothWays-v0", toys.Drift, vector_entry_point=drifts)


@pytest.fixture
def batches(monkeypatch):
    """Has an entry for each batch that this process plays."""
    sizes, play = [], vector_rollouts.VectorPlay.play

    def counted(self, seed):
        sizes.append(len(episodes := play(self, seed)))
        return episodes

    monkeypatch.setattr(vector_rollouts.VectorPlay, "play", counted)
    return sizes


@pytest.mark.parametrize("kind", KINDS)
@given(inputs=st.sampled_from([1, 9, 600]), outputs=st.sampled_from([1, 3]), n=st.integers(1, 5))
@settings(max_examples=10)
def test_one_pass_equals_each_policy_to_the_last_bit(kind, inputs, outputs, n):
    policy = kind(*(gymnasium.spaces.Box(-1, 1, (size,)) for size in (inputs, outputs)))
    rng = np.random.default_rng(n)
    rows, X = rng.normal(0, 0.3, (n, policy.params.size)), rng.normal(size=(3, n, inputs))
    batch = policy._batch(rows)
    together = np.array([batch(x) for x in X])
    for i, policy.params in enumerate(rows):
        network = policy._network()
        np.testing.assert_array_equal(together[:, i], [network(x) for x in X[:, i]])


@pytest.mark.parametrize(("kind", "mode"), [*itertools.product(KINDS, AutoresetMode)])
def test_every_policy_in_every_autoreset_mode(kind, mode, batches):
    def history(env):
        return toys.history(env, subject=toys.policy(kind), workers=1, aids=True)

    assert history(lambda: drifts(4, mode)) == history(toys.Drift)
    assert batches == [4, 3, 3] * 3


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("where", [0, 1])
@pytest.mark.parametrize("ends", [False, True])
def test_a_candidate_that_fails_does_so_alone(mode, where, ends):
    def mishap(action, outcome):
        if action[0] > 0.5:
            outcome[where], outcome[2] = outcome[where] * np.nan, ends

    ours = toys.history(lambda: drifts(10, mode, mishap), workers=1)
    np.testing.assert_equal(ours, toys.history(lambda: toys.Drift(mishap), workers=1))
    assert 0 < np.isnan(ours[0]).sum() < 15


def test_an_id_with_both_forms_uses_the_vector_one_only_if_it_plays_alike(batches):
    assert toys.history("BothWays-v0", workers=1) == toys.history(workers=1)
    assert batches == [10] * 3
    env = gymnasium.make("CartPole-v1")
    with PolicyEvaluator(
        env.spec.id, LinearPolicy(env.observation_space, env.action_space), workers=1
    ) as evaluate:
        assert len(set(evaluate(np.zeros((6, 10))))) == 1
    assert batches == [10] * 3


def test_an_asynchronous_one_and_several_workers():
    wanted = toys.history(workers=1)
    assert toys.history(lambda: AsyncVectorEnv([toys.Drift] * 2), workers=1) == wanted
    assert toys.history(drifts, workers=2) == wanted


def test_without_a_common_start_the_workers_still_do_not_matter():
    env, results = gymnasium.make("CartPole-v1"), []
    for workers in (1, 2):
        policy = LinearPolicy(env.observation_space, env.action_space)
        opt = GCMC(policy.params, 0.5, popsize=20, maximize=True, seed=0)
        with PolicyEvaluator(
            lambda: gymnasium.make_vec("CartPole-v1", 8), policy, workers=workers, seed=0
        ) as evaluate:
            for _ in range(6):
                opt.tell(X := opt.ask(), evaluate(X))
            scores = evaluate.score(opt.mean, range(4))[0].tolist()
            assert scores[2:] == evaluate.score(opt.mean, [2, 3])[0].tolist()
            results.append([evaluate.steps, policy.statistics.count, *scores])
    assert results[0] == results[1]
    assert results[0][0] == results[0][1]
    assert min(scores) > 100


def test_an_id_with_only_a_vector_form_trains_is_scored_and_is_compared(
    tmp_path, no_plots, batches
):
    out = tmp_path / "run"
    assert (
        stage.gcmc(
            "train", "OnlyVector-v0", "--steps", 6000, "--workers", 1, "--out", out
        ).exit_code
        == 0
    )
    assert 90 < stage.score(out)["mean"] <= 100
    del batches[:]
    (row,) = compare(
        "OnlyVector-v0",
        ["gcmc"],
        out=tmp_path / "c",
        steps=6000,
        seeds=1,
        tuning_seeds=0,
        workers=1,
    )
    assert (row["iqm"] > 90, len(batches) > 3) == (True, True)


@pytest.mark.parametrize("kind", KINDS)
def test_the_minitaur_trains_alike_either_way(kind, batches):
    env, results = gymnasium.make(MINITAUR), []
    for source in (MINITAUR, lambda: gymnasium.make(MINITAUR)):
        policy = kind(env.observation_space, env.action_space)
        rows = policy.params + np.random.default_rng(0).normal(0, 0.2, (6, policy.params.size))
        with PolicyEvaluator(source, policy, workers=1, seed=0, max_steps=530) as evaluate:
            results.append(
                [evaluate(rows), evaluate(rows), evaluate.steps, policy.statistics.to_tree()]
            )
    np.testing.assert_equal(*results)
    assert batches[-2:] == [6, 6]


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_minitaurs_own_equals_gymnasiums(mode):
    ours = gymnasium.make_vec(MINITAUR, 3, max_episode_steps=40, autoreset_mode=mode)
    theirs = gymnasium.make_vec(MINITAUR, 3, "sync", {"autoreset_mode": mode}, max_episode_steps=40)
    np.testing.assert_equal(ours.reset(seed=4), theirs.reset(seed=4))
    actions, ends = np.random.default_rng(0).uniform(-1, 1, (9, 3, 8)).repeat(10, axis=0), 0
    actions[:, 0] = [0] * 4 + [1, 1, -1, -1]  # it tips over
    for action in actions:
        result, wanted = ours.step(action), theirs.step(action)
        np.testing.assert_equal(*([*each[4].pop("final_obs", ())] for each in (result, wanted)))
        np.testing.assert_equal(result, wanted)
        ends = ends + np.array([result[2].sum(), result[3].sum()])
        if mode is AutoresetMode.DISABLED and (done := result[2] | result[3]).any():
            np.testing.assert_equal(
                *(envs.reset(options={"reset_mask": done}) for envs in (ours, theirs))
            )
    assert ends.all()


def test_the_minitaurs_own_refuses_bad_input_and_is_left_as_it_was():
    envs, twin = (gymnasium.make_vec(MINITAUR, 2) for _ in range(2))
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.step(np.zeros((2, 8)))
    envs.reset(seed=0), twin.reset(seed=0)
    for bad, cause in [(np.zeros(8), "shape"), ([[0] * 8, [np.nan] * 8], "NaN"), ("a", "numbers")]:
        with pytest.raises(ValueError, match=cause):
            envs.step(bad)
    np.testing.assert_equal(envs.step(np.ones((2, 8))), twin.step(np.ones((2, 8))))
