"""The one loop that trains a policy with any ask/tell optimizer."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.optimizers.registry import mean_of


def generations(search: Any, evaluate: Callable[[Array], Any], policy: Any) -> Iterator[Array]:
    """Train for as long as the caller iterates, yielding each generation's returns.

    `policy` follows the search's mean. The budget is the caller's, and `stop()` is not asked:
    on noisy or saturated returns its reasons say little.
    """
    maximize = getattr(search, "maximize", False)
    while True:
        X = search.ask()
        returns = np.asarray(evaluate(np.asarray(X, dtype=float)), dtype=float)
        search.tell(X, (returns if maximize else -returns).tolist())
        policy.params = mean_of(search)
        yield returns
