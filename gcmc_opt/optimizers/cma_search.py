"""The `cma` package as a maximiser that can be stored without pickle."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks, versions
from gcmc_opt._support.checks import Array
from gcmc_opt.core.arguments import check_size

MAX_FULL_DIMENSION = 10_000
# cma states its defaults as text, so those that are true or false cannot be told from them.
SWITCHES = ("CMA_active", "CMA_diagonal", "CMA_elitist", "CMA_on", "AdaptSigma", "eval_final_mean")


class CmaSearch:
    """`cma.CMAEvolutionStrategy` with a generator of its own.

    Its state is then a function of the seed and the values told, so those are all that is stored.
    """

    maximize = True

    def __init__(self, x0: Array, sigma0: float, seed: int, **options: Any) -> None:
        with warnings.catch_warnings(action="ignore"):
            import cma

        known = cma.CMAOptions.defaults()
        for name in options:
            checks.choice("option of cma", name, known)
        if "popsize" in options:
            options["popsize"] = checks.count("popsize", options["popsize"], minimum=3)
            check_size(options["popsize"], len(x0))
        if "popsize_factor" in options:
            factor = checks.positive("popsize_factor", options["popsize_factor"])
            check_size(int(factor * options.get("popsize", 4 + 3 * np.log(len(x0)))), len(x0))
        if len(x0) > MAX_FULL_DIMENSION and options.get("CMA_diagonal") is not True:
            raise ValueError(
                f"cma is limited to {MAX_FULL_DIMENSION:,} parameters: {len(x0):,} would need "
                f"about {40 * len(x0) ** 2 / 1e9:,.0f} GB of memory; choose cma-diagonal"
            )
        rng = np.random.default_rng(seed)
        self._randn = lambda *shape: rng.standard_normal(shape)
        fixed = {"randn": self._randn, "seed": np.nan, "verbose": -9}
        try:
            self._es = cma.CMAEvolutionStrategy(x0, sigma0, {**options, **fixed})
        except Exception as error:  # it reports a bad option in many ways, assertions among them
            raise ValueError(f"cma cannot start with {options}: {error!r}") from error
        self._version = cma.__version__
        self._told: list[Array] = []

    @property
    def mean(self) -> Array:
        return np.array(self._es.result.xfavorite)

    @property
    def popsize(self) -> int:
        return int(self._es.popsize)

    def ask(self) -> Array:
        self._es.sm.randn = self._randn  # cma drops it when it changes to the full matrix
        self._asked = self._es.ask()
        return np.array(self._asked)

    def tell(self, X: Array, values: ArrayLike) -> None:
        returns = np.array(values, dtype=float)
        self._told.append(returns)
        # cma would give a failed candidate the median; it belongs last.
        good = np.isfinite(returns)
        worst = returns[good].min() if good.any() else 0.0
        self._es.tell(self._asked, list(-np.where(good, returns, worst - 1 - abs(worst))))

    def to_tree(self) -> dict[str, Any]:
        return {"cma": self._version, "told": np.array(self._told), "mean": self.mean}

    def replay(self, tree: dict[str, Any]) -> Self:
        """Bring a new search to the state that `to_tree` described."""
        for values in tree["told"]:
            self.tell(self.ask(), values)
        # Another CPU may round otherwise; a run that has strayed is far off.
        if not np.allclose(self.mean, tree["mean"], rtol=1e-6, atol=1e-9):
            raise versions.FormatError(
                f"cma {self._version} does not retrace the stored run, made with cma "
                f"{tree['cma']}; resume it with the versions and the kind of CPU that began it"
            )
        return self
