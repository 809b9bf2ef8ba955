"""The paper's gradient steps, on returns in units of their own spread.

A plain step is in proportion to the rewards, so a learning rate that suits one task is off by
orders of magnitude on the next, where no small grid finds it. The other optimizers rank their
values or, as ARS does, divide them by their spread.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.optimizers.registry import SEARCHES

RATE = "relative_rate"
# A step then moves each parameter by about σ / √directions. It did better than 0.5 and 2 on three
# of four small tasks.
RECIPE = {RATE: 1.0}


def with_recipe(options: dict[str, Any], recipe: dict[str, Any]) -> dict[str, Any]:
    """`options` on top of `recipe`, unless they settle the size of a step themselves."""
    is_settled = (
        "learning_rate" in options or options.get("shaping") or options.get("step") == "adam"
    )
    return options if is_settled else recipe | options


class UnitlessGradientES:
    """`gradient-es` with a learning rate of `relative_rate` σ0² / s.

    s is the standard deviation of a generation's values, as a root mean square over the run so far.
    """

    maximize = True

    def __init__(
        self, x0: Array, sigma0: float, seed: int, relative_rate: float, **options: Any
    ) -> None:
        if "learning_rate" in options:
            raise ValueError(f"learning_rate follows from {RATE}; give only one of them")
        rate = checks.positive(RATE, relative_rate) * sigma0**2
        self._search = SEARCHES["gradient-es"].make(x0, sigma0, seed, learning_rate=rate, **options)
        # This estimator takes no baseline off, so its steps grow with the values themselves.
        self._is_raw = options.get("estimator") == "vanilla"
        self._norm, self._generations = 0.0, 0

    @property
    def mean(self) -> Array:
        return self._search.mean

    @property
    def popsize(self) -> int | None:
        return getattr(self._search, "popsize", None)

    def ask(self) -> Array:
        return self._search.ask()

    def tell(self, X: Array, values: ArrayLike) -> None:
        returns = np.asarray(values, dtype=float)
        good = returns[np.isfinite(returns)]
        # A generation of equal returns says nothing of the unit, and would make the next step huge.
        if good.size and (good.any() if self._is_raw else np.ptp(good)):
            deviations = good if self._is_raw else good - good.mean()
            self._norm = math.hypot(self._norm, *deviations / math.sqrt(good.size))
            self._generations += 1
        unit = self._norm / math.sqrt(self._generations) if self._norm else 1.0
        self._search.tell(X, returns / unit)
