"""The ask/tell optimizers that can be named, and the one loop that trains with any of them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.estimators import gradients
from gcmc_opt.experiments.cma_search import CmaSearch
from gcmc_opt.optimizers import GCMC, GradientES

SIGMA0 = 0.1

Factory = Callable[..., Any]
"""`factory(x0, sigma0, seed, **options)` returns an object with `ask`, `tell` and a mean."""


def _gcmc(x0: Array, sigma0: float, seed: int, **options: Any) -> GCMC:
    return GCMC(x0, sigma0, maximize=True, seed=seed, **options)


def _gradient_es(x0: Array, sigma0: float, seed: int, **options: Any) -> GradientES:
    if "popsize" in options:
        if "directions" in options:
            raise ValueError("popsize follows from directions; give only one of them")
        options["directions"] = directions(options.pop("popsize"), options.get("estimator"))
    # The paper's step of 0.01 at σ = 0.1, kept in proportion so that one number sets the scale.
    options.setdefault("learning_rate", sigma0 / 10)
    return GradientES(x0, sigma0, maximize=True, seed=seed, **options)


def _openai_es(x0: Array, sigma0: float, seed: int, **options: Any) -> GradientES:
    # Adam moves each weight by about the learning rate, so that is a fraction of σ.
    recipe = {"step": "adam", "shaping": "rank", "sampler": "iid", "learning_rate": 0.3 * sigma0}
    return _gradient_es(x0, sigma0, seed, **{**recipe, **options})


def _cma_diagonal(x0: Array, sigma0: float, seed: int, **options: Any) -> CmaSearch:
    return CmaSearch(x0, sigma0, seed, CMA_diagonal=True, **options)


SEARCHES: dict[str, Factory] = {
    "gcmc": _gcmc,
    "gradient-es": _gradient_es,
    "openai-es": _openai_es,
    "cma": CmaSearch,
    "cma-diagonal": _cma_diagonal,
}


def directions(popsize: int, estimator: str | None = None) -> int:
    """The number of directions for which `estimator` makes `popsize` evaluations."""
    estimator = estimator or "antithetic"
    for m in (popsize // 2, popsize - 1, popsize):
        if m > 0 and gradients.evaluations(m, estimator) == popsize:
            return m
    raise ValueError(f"the {estimator} estimator has no popsize of {popsize}; try {popsize + 1}")


def mean_of(search: Any) -> Array:
    """The centre of the search: `result.xfavorite` as in cma, or else `mean`."""
    favorite = getattr(getattr(search, "result", None), "xfavorite", None)
    return np.array(search.mean if favorite is None else favorite, dtype=float)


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
