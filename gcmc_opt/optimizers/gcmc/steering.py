"""What a trusted model does to the search: a guess, free generations, and a better shape.

Its constants were tuned on BBOB's instances from 11 up.
"""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.optimizers.gcmc.search import Search
from gcmc_opt.optimizers.gcmc.shapes import FullShape
from gcmc_opt.optimizers.gcmc.surrogate import LocalModel, Surrogate
from gcmc_opt.space.space import Space

RADIUS = 2.4  # of the region in which the model's minimum is sought
WIN_SHRINK = 0.75  # σ's factor when the guess wins from the samples' radius or beyond
WIN_POWER = 0.16  # and the power of its distance, when it wins from closer by
NEAREST_WIN = 0.01
REPLAYS = 12
WHITENING = 0.22
FLATTEST = 0.005  # the least curvature that whitening believes, as a share of the greatest
WIDEST_IDLE = 1.0  # in units of sigma0
IDLE_SHRINK = 0.8  # the most that a direction which f ignores narrows in a generation


def whitening(search: Search) -> Array:
    """The matrix that takes the samples, in units of sigma0, to the unit sphere."""
    assert isinstance(search.shape, FullShape)
    return np.asarray(np.linalg.inv(search.radius * search.shape.A), dtype=float)


def fit(surrogate: Surrogate, search: Search, space: Space, frame: Array) -> LocalModel:
    origin = space.fold(search.x[None].copy())[0]
    return surrogate.fit(origin / search.unit, frame)


def shrink_on_win(distance: float, trust: float) -> float:
    """A win from close by shows that the samples are too wide."""
    return float((WIN_SHRINK * min(1.0, max(distance, NEAREST_WIN)) ** WIN_POWER) ** trust)


def guess(model: LocalModel, search: Search, space: Space) -> Array:
    """The model's minimum near the mean, as a point to evaluate."""
    shift = np.linalg.solve(model.frame, model.quadratic.minimum(RADIUS))
    return space.clip(space.fold(search.x[None].copy())[0] + shift * search.unit)


def replay(
    model: LocalModel, search: Search, space: Space, m: int, trust: float, rng: np.random.Generator
) -> None:
    """Go on searching on the model's values, which cost no evaluation."""
    for _ in range(int(REPLAYS * trust)):
        pairs = search.draw(rng, m)
        search.update(pairs, model(space.fold(search.candidates(pairs)) / search.unit))


def whiten(model: LocalModel, search: Search, trust: float) -> None:
    """Move the shape toward the one in which the model's Hessian is round."""
    shape, quadratic = search.shape, model.quadratic
    assert isinstance(shape, FullShape)
    change = model.frame @ shape.A
    curvatures, axes = np.linalg.eigh(change.T @ quadratic.H @ change)
    least = FLATTEST * np.abs(curvatures).max()
    if not least:
        return
    logs = np.log(np.maximum(np.abs(curvatures), least))
    factors = np.exp(-WHITENING * trust * (logs - logs.mean()))
    # A direction that f ignores would widen without end, and carry the mean away.
    slopes = np.abs(quadratic.g @ change @ axes) / search.radius
    idle = np.maximum(np.abs(curvatures), slopes) <= least
    room = WIDEST_IDLE / (search.width * np.linalg.norm(shape.A @ axes, axis=0))
    shape.stretch(axes, np.where(idle, np.minimum(factors, np.maximum(room, IDLE_SHRINK)), factors))
