import gymnasium
import numpy as np
import onnxruntime
import pytest
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from hypothesis import given
from hypothesis import strategies as st

from gcmc_opt import LinearPolicy, MLPPolicy, RecurrentPolicy, load_policy
from tests.cli import stage
from tests.rl import toys


class Shelf(gymnasium.Env):
    """Take three of five items, each once. It raises on one that is gone."""

    observation_space, action_space = Box(0, 1, (5,), np.float64), Discrete(5)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.worth, self.there = self.np_random.random(5), np.ones(5, bool)
        return self.worth, self.info()

    def step(self, action):
        assert self.there[action]
        self.there[action] = False
        self.there &= self.there.sum() > 2 + (action == 0)  # at the end nothing is allowed
        ended = not self.there.any()
        return (
            self.worth,
            self.worth[action],
            ended,
            False,
            self.info() | {"is_success": action == 1},
        )

    def info(self):
        return {"action_mask": self.there.astype(np.int8)}


class ShelfByMethod(Shelf):
    def action_masks(self):
        return self.there.tolist()

    def info(self):
        return {}


gymnasium.register("Shelf-v0", ShelfByMethod)


@pytest.mark.parametrize("kind", [LinearPolicy, MLPPolicy, RecurrentPolicy])
@given(seed=st.integers(0, 999))
def test_the_best_allowed_choice_is_taken(kind, seed):
    rng, policy = (
        np.random.default_rng(seed),
        kind(Box(-1, 1, (2,)), MultiDiscrete([2, 3], start=[5, 0])),
    )
    policy.params, x, mask = (
        rng.normal(size=policy.params.size),
        rng.normal(size=2),
        rng.random(5) < 0.5,
    )
    mask[[rng.integers(2), rng.integers(2, 5)]] = True
    outputs = policy._network()(x)
    wanted = [
        start + max(np.flatnonzero(mask[run]), key=outputs[run].__getitem__)
        for start, run in [(5, slice(2)), (0, slice(2, 5))]
    ]
    assert policy.predict([x, x], action_masks=[mask, mask])[0].tolist() == [wanted] * 2
    assert policy(x, (mask[:2].astype(np.int8), mask[2:].astype(np.int8))).tolist() == wanted


@pytest.mark.parametrize(
    ("mask", "cause"),
    [
        ([1, 1], "2 entries, but needs 5"),
        ([0] * 5, "allows no action"),
        ([0.5] * 5, "true and false"),
    ],
)
def test_a_bad_mask_is_named(mask, cause):
    with pytest.raises(ValueError, match=cause):
        LinearPolicy(Shelf.observation_space, Shelf.action_space)(np.zeros(5), mask)


@pytest.mark.parametrize("env", [Shelf, ShelfByMethod])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_vector_environments_honour_them_too(env, mode):
    def history(source):
        return toys.history(
            source, subject=LinearPolicy(env.observation_space, env.action_space), workers=1
        )

    assert history(lambda: SyncVectorEnv([env] * 4, autoreset_mode=mode)) == history(env)


def test_they_hold_in_training_scoring_and_the_graph(tmp_path, no_plots):
    out = tmp_path / "run"
    assert (
        stage.gcmc(
            "train", "--env", "Shelf-v0", "--steps", 3000, "--workers", 1, "--out", out
        ).exit_code
        == 0
    )
    scored = stage.score(out, "--episodes", 50)
    assert scored["mean"] > 1.6  # any three earn 1.5
    assert 0 < scored["success_rate"] < 1
    last = stage.outcome(out)[0][-1]
    assert 2 <= float(last["policy_length"]) <= 3
    assert 0 <= float(last["success_rate"]) < 1
    stage.gcmc("export", out)
    session = onnxruntime.InferenceSession(out / "policy.onnx", providers=["CPUExecutionProvider"])
    rng = np.random.default_rng(0)
    X, masks = (
        rng.random((30, 5), np.float32),
        rng.permuted(np.tile(np.arange(5) < 2, (30, 1)), axis=1),
    )
    (theirs,) = session.run(None, {"observation": X, "action_mask": masks})
    assert masks[np.arange(30), theirs].all()
    np.testing.assert_array_equal(
        theirs, load_policy(out / "policy.npz").predict(X, action_masks=masks)[0]
    )
