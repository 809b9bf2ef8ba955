"""A loop of the user's own: one file to go on from, and the episodes' `info`."""

from pathlib import Path

import numpy as np
import pytest

from gcmc_opt import GCMC, GradientES, LinearPolicy, MLPPolicy, PolicyEvaluator
from tests.rl import toys
from tests.rl.test_masks import Shelf

SAMPLES = Path(__file__).parents[1] / "samples"


def evaluator(policy=None, **options):
    return PolicyEvaluator(toys.Drift, policy or toys.policy(), **{"workers": 1} | options)


def advance(evaluate, opt, generations):
    for _ in range(generations):
        opt.tell(X := opt.ask(), evaluate(X))
        evaluate.policy.params = opt.mean
    return evaluate.to_tree(), evaluate.policy.to_tree(), evaluate.returns, opt.ask()


@pytest.mark.parametrize(("kind", "workers"), [(GCMC, 2), (GradientES, 1)])
def test_a_saved_loop_goes_on_to_the_bit(tmp_path, kind, workers):
    with evaluator(seed=0, aids=True) as first, evaluator(workers=workers) as second:
        opt = kind(first.policy.params, 0.1, maximize=True, seed=0)
        advance(first, opt, 12)
        first.save(tmp_path / "loop.npz", optimizer=opt)
        again = second.load(tmp_path / "loop.npz")
        np.testing.assert_equal(advance(second, again, 0), advance(first, opt, 0))
        np.testing.assert_equal(advance(second, again, 9), advance(first, opt, 9))
    assert [path.name for path in tmp_path.iterdir()] == ["loop.npz"]


def test_a_file_that_does_not_fit_changes_nothing(tmp_path):
    path = tmp_path / "loop.npz"
    with evaluator(toys.policy(MLPPolicy, hidden=2)) as other:
        other.save(path)
        assert other.load(path) is None
        with pytest.raises(TypeError, match="one of gcmc-opt's"):
            other.save(path, optimizer=object())
    (tmp_path / "cut.npz").write_bytes(path.read_bytes()[:999])
    with evaluator(toys.policy(MLPPolicy, hidden=3)) as evaluate:
        before = evaluate.to_tree(), evaluate.policy.to_tree()
        for name, cause in [("loop.npz", "its 'hidden' differs"), ("cut.npz", "cut short")]:
            with pytest.raises(ValueError, match=cause):
                evaluate.load(tmp_path / name)
        np.testing.assert_equal((evaluate.to_tree(), evaluate.policy.to_tree()), before)


def test_version_1_sample():
    """Written after `advance` had played 12 generations with `GCMC`, with the aids and seed 0."""
    with evaluator() as evaluate:
        opt = evaluate.load(SAMPLES / "loop-v1.npz")
        assert (evaluate.generation, opt.result.iterations) == (12, 12)
        assert evaluate.policy.params.tolist() == opt.mean.tolist()
        advance(evaluate, opt, 1)


def test_infos_are_the_last_of_each_episode():
    policy = LinearPolicy(Shelf.observation_space, Shelf.action_space)
    X = np.zeros((2, policy.params.size))
    X[:, -5:] = [0, 1, 2, 3, 0], [0, 0, 1, 2, 3]  # items 3, 2, 1; and 4, 3, 2
    with PolicyEvaluator(Shelf, policy, workers=1, episodes=3, infos=True) as evaluate:
        evaluate(X)
    said = [[info["is_success"] for info in row] for row in evaluate.infos]
    assert said == [[True] * 3, [False] * 3]


def test_arguments_that_the_file_overrides_are_named(tmp_path, caplog):
    with evaluator(seed=0, episodes=2) as first, evaluator(seed=0, episodes=5) as second:
        first.save(tmp_path / "loop.npz")
        first.load(tmp_path / "loop.npz")
        assert not caplog.text
        second.load(tmp_path / "loop.npz")
    assert "with the episodes that it was saved with" in caplog.text
