"""How a small network chooses between its two step sizes."""

import types

import numpy as np
import pytest
from gymnasium.spaces import Box

from gcmc_opt import MLPPolicy
from gcmc_opt.training.running import step_sizes
from gcmc_opt.training.running.probe import probe
from gcmc_opt.training.running.step_sizes import StepSizes


def network():
    return MLPPolicy(Box(-1, 1, (2,)), Box(-1, 1, (1,)), 4)


def probed(f, seed=0):
    """Where an episode earns `f` of the step from the best policy, in units of the step size."""
    best = network()
    start = np.array(best.params)

    def play(policy, seeds):
        return [types.SimpleNamespace(total=f((policy.params - start) / 3)) for _ in seeds]

    found = probe(best, 3.0, play, np.random.default_rng(seed))
    assert best.params.tolist() == start.tolist()
    return found[0], len(found[1])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("f", "verdict"),
    [
        (lambda x: -x @ x, (False, 28)),  # at a peak, it gives up early
        (lambda x: x[0], (True, 28)),
        (lambda x: 0.0, (True, 28)),  # small steps cannot leave a plateau
        (lambda x: min(x[0], 0.01 * x[0]), (False, 42)),  # wins that are tiny beside the losses
        (lambda x: np.nan if x.any() else 0.0, (False, 28)),
        (lambda x: 0.0 if x.any() else np.nan, (True, 7)),
    ],
)
def test_a_probe_asks_for_a_clear_win_in_any_units(f, verdict, seed):
    assert probed(f, seed) == probed(lambda x: 1e6 * f(x) - 5, seed) == verdict


def history(generations, stalls, is_stuck):
    """The generations of the failed probes, and of each change with its step size."""
    sizes, probes, changes = StepSizes.of(network(), 0.1), [], []
    for generation in range(1, generations + 1):
        sizes.observe(np.zeros(8), None, False)
        if sizes.probe_is_due(stalls):
            probes.append(generation)
            assert sizes.probed(False) is None
        elif change := sizes.change(is_stuck):
            sizes.changed(change.sigma)
            changes.append((generation, "small" if change.sigma == 0.1 else "large"))
    return probes, changes


def test_a_search_that_improves_is_left_alone_and_probes_grow_rare():
    assert history(1000, False, False) == ([], [])
    assert history(1000, True, False) == ([10, 25, 62, 155, 387, 967], [])


def test_neither_step_size_is_given_up_for_good():
    small, large = step_sizes.SMALL_TURN, step_sizes.LARGE_TURN
    expected = [(small, "large"), (small + large, "small"), (2 * small + large, "large")]
    assert history(2 * small + large, True, True)[1] == expected
