"""The ask/tell optimizers that can be named, and what each can do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support.checks import Array
from gcmc_opt._support.trees import Tree
from gcmc_opt.core import serialization
from gcmc_opt.estimators import gradients
from gcmc_opt.optimizers import GCMC, GradientES
from gcmc_opt.optimizers.cma_search import SWITCHES, CmaSearch

SIGMA0 = 0.1
GRADIENT_SETTINGS = ("sampler", "estimator", "directions", "learning_rate")

Factory = Callable[..., Any]
"""`factory(x0, sigma0, seed, **options)` returns an object with `ask`, `tell` and a mean."""


class Search(Protocol):
    """What training asks of an optimizer."""

    @property
    def maximize(self) -> bool: ...

    @property
    def mean(self) -> Array: ...

    def ask(self) -> Array: ...

    def tell(self, X: Array, values: ArrayLike) -> None: ...


@dataclass(frozen=True)
class Entry:
    """How to make, save and restore one kind of search.

    Attributes:
        make: A `Factory` of a maximiser.
        signature: The class that takes its options. Their defaults are read from it, and a run is
            stale once its module, or one that this imports, has changed.
        settings: The named settings of training that it takes, beside `popsize`.
        switches: Options that are true or false, and that `signature` does not show.
        aided: The options that it has by default beside the training aids.
        implied: From σ0, the options that `make` sets unless they are given.
        save: Its state, as a tree.
        restore: From a search that `make` has just made and a tree, the search that was saved.
    """

    make: Callable[..., Search]
    signature: Callable[..., Any]
    settings: tuple[str, ...] = ()
    switches: tuple[str, ...] = ()
    aided: Mapping[str, Any] = field(default_factory=dict)
    implied: Callable[[float], dict[str, Any]] = lambda sigma0: {}
    save: Callable[[Any], Tree] = serialization.to_tree
    restore: Callable[[Any, Tree], Search] = lambda _, tree: serialization.from_tree(tree)


def _gcmc(x0: Array, sigma0: float, seed: int, **options: Any) -> GCMC:
    return GCMC(x0, sigma0, maximize=True, seed=seed, **options)


def _gradient_es(x0: Array, sigma0: float, seed: int, **options: Any) -> GradientES:
    if "popsize" in options:
        if "directions" in options:
            raise ValueError("popsize follows from directions; give only one of them")
        options["directions"] = directions(options.pop("popsize"), options.get("estimator"))
    return GradientES(x0, sigma0, maximize=True, seed=seed, **_paper_options(sigma0) | options)


def _paper_options(sigma0: float) -> dict[str, Any]:
    # The paper's step of 0.01 at σ = 0.1, kept in proportion so that one number sets the scale.
    return {"learning_rate": sigma0 / 10}


def _openai_es(x0: Array, sigma0: float, seed: int, **options: Any) -> GradientES:
    return _gradient_es(x0, sigma0, seed, **_openai_options(sigma0) | options)


def _openai_options(sigma0: float) -> dict[str, Any]:
    # Adam moves each weight by about the learning rate, so that is a fraction of σ.
    return {"step": "adam", "shaping": "rank", "sampler": "iid", "learning_rate": 0.3 * sigma0}


def _cma_diagonal(x0: Array, sigma0: float, seed: int, **options: Any) -> CmaSearch:
    return CmaSearch(x0, sigma0, seed, CMA_diagonal=True, **options)


def _cma(make: Callable[..., Search], **implied: Any) -> Entry:
    return Entry(
        make,
        CmaSearch,
        switches=SWITCHES,
        implied=lambda sigma0: implied,
        save=CmaSearch.to_tree,
        restore=CmaSearch.replay,
    )


SEARCHES = {
    # Each generation has seeds, statistics and a horizon of its own. A model that is fitted across
    # generations takes those for the policy's doing, and narrows the search on false forecasts.
    "gcmc": Entry(_gcmc, GCMC, aided={"model": False}),
    "gradient-es": Entry(_gradient_es, GradientES, GRADIENT_SETTINGS, implied=_paper_options),
    "openai-es": Entry(_openai_es, GradientES, GRADIENT_SETTINGS, implied=_openai_options),
    "cma": _cma(CmaSearch),
    "cma-diagonal": _cma(_cma_diagonal, CMA_diagonal=True),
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
