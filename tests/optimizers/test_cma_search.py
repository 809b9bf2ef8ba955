import numpy as np
import pytest

from gcmc_opt.optimizers.cma_search import CmaSearch


def test_it_is_cma_maximising_with_failures_last():
    import cma

    rng = np.random.default_rng(3)
    options = {"randn": lambda *shape: rng.standard_normal(shape), "seed": np.nan, "verbose": -9}
    theirs, ours = cma.CMAEvolutionStrategy(np.ones(5), 0.5, options), CmaSearch(np.ones(5), 0.5, 3)
    for _ in range(20):
        X = theirs.ask()
        theirs.tell(X, [1e9] + [x @ x for x in X[1:]])
        X = ours.ask()
        ours.tell(X, [np.nan] + [-x @ x for x in X[1:]])
    np.testing.assert_array_equal(ours.mean, theirs.mean)


def test_a_replay_that_strays_is_refused():
    search = CmaSearch(np.ones(5), 0.5, 3)
    X = search.ask()
    search.tell(X, X[:, 0])
    with pytest.raises(ValueError, match="does not retrace"):
        CmaSearch(np.ones(5), 0.5, 4).replay(search.to_tree())


def test_the_seed_holds_when_cma_leaves_its_diagonal_form():
    def run():
        search = CmaSearch(np.ones(4), 0.5, 0, CMA_diagonal=3)
        for _ in range(8):
            search.tell(X := search.ask(), -(X**2).sum(axis=1))
        return search

    twin = CmaSearch(np.ones(4), 0.5, 0, CMA_diagonal=3).replay(run().to_tree())
    np.testing.assert_array_equal(twin.mean, run().mean)
