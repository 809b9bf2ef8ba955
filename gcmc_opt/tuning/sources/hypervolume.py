"""For several objectives: the point that is expected to add the most hypervolume to the front.

The constants were tuned on the tuning half of `benchmarks.objectives`.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import distance

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import Told
from gcmc_opt.sampling import sample
from gcmc_opt.space.cube import Cube
from gcmc_opt.tuning import pareto
from gcmc_opt.tuning.acquisition import feasibility, near, success
from gcmc_opt.tuning.archive import Archive, costs_of, shortfall
from gcmc_opt.tuning.cost_model import CostModel
from gcmc_opt.tuning.process import prior_settings
from gcmc_opt.tuning.sources.base import Origin, Proposal, Request, Source, can_model

MOST_ROWS = 300  # that are fitted all together
LOCAL_ROWS = 100  # of more, so many are taken that are nearest to a point of the front
REFIT, MOST_BETWEEN_FITS = 0.1, 50  # by which share, or number, the trials grow between fits
FAR, NEAR, BRED, ROUNDS, REFINED = 50, 160, 60, 4, 60  # candidates
RAYS, DRAWS = 128, 6  # over which the expected gain is averaged
MUTATION_SHARE = 0.08  # of the proposals, which draw one coordinate anew at random
SPREADS = (0.2, 0.5, 1.0, 1.5)  # of the draws, over the posterior's; each proposal takes one
FAR_SHARE = 0.3  # of the proposals, whose reference point is far out so that the front can grow:
FAR_REFERENCE, FAR_QUANTILE = 2.0, 0.9  # at so many of its ranges, or at this quantile of all costs
TOLERANCE = 0.01  # of the front's range, by which a forecast may miss a worst accepted value
WIDE_SHARE = 0.2  # of the late proposals, which are made from results all over the space


class HypervolumeImprovement(Source, record="HypervolumeImprovement"):
    """Models each objective by a Gaussian process. It takes every turn after the design."""

    name = "hypervolume"

    archive: Archive | None  # a Tuner with several objectives sets it, and adds every result
    settings: list[Array]  # of each objective's process, as last fitted
    next_fit: float  # the count of results at which they are fitted again

    def __init__(self, d: int) -> None:
        super().__init__(d)
        self.archive, self.settings, self.next_fit = None, [], 0.0

    def claims(self, request: Request) -> bool:
        return self.archive is not None

    def share(self, request: Request) -> float:
        return 0.0

    def propose(self, request: Request) -> Iterator[Proposal]:
        cube, archive, rng = request.evidence.cube, self.archive, request.rng
        assert archive is not None
        self.settings = self.settings or [prior_settings(cube.d) for _ in archive.limits]
        told, parents = _neighbourhood(archive, rng)
        lengths, filled = np.min(self.settings, axis=0), request.evidence.filled
        parents = filled(parents)
        if (told.costs == np.inf).all():
            U = rng.permutation(_candidates(cube, lengths, parents, 0, rng))
            return (Proposal(row, Origin(self.name)) for row in U)
        if rng.random() < MUTATION_SHARE:  # the model cannot see a part of the front beyond a gap
            U = cube.snapped(_mutants(parents, rng))
            if np.isfinite(archive.limits).any():  # but it knows roughly what would be accepted
                forecasts = self._acquisition(request, archive, told)[1](U)
                U = U[np.argsort((forecasts > archive.limits).any(axis=1), kind="stable")]
            return (Proposal(row, Origin(self.name)) for row in U)
        score = self._acquisition(request, archive, told)[0]
        scores = score(U := _candidates(cube, lengths, parents, FAR, rng))
        for turn in range(ROUNDS):
            top = np.argsort(-scores, kind="stable")[:4]
            starts = filled(U[top[rng.integers(len(top), size=REFINED)]])
            new = cube.snapped(near(cube, lengths, starts, 0.15 / 2**turn, rng))
            U, scores = np.concatenate([U, new]), np.append(scores, score(new))
        return (Proposal(row, Origin(self.name)) for row in U[np.argsort(-scores, kind="stable")])

    def _acquisition(
        self, request: Request, archive: Archive, told: Told
    ) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """Two functions of rows: their scores, and their forecast costs.

        A score is the logarithm of the expected gain times the chance of a feasible value.
        """
        cube, count, pending = request.evidence.cube, request.evidence.count, request.pending()
        valued, known = told.take(told.costs < np.inf), told.rows[told.costs == np.inf]
        # In many dimensions so few rows say nothing of the length scales.
        refit = count >= self.next_fit and can_model(cube)
        blind = np.concatenate([known, pending])
        spans = _spans(costs_of(archive.front))
        models = [
            CostModel(cube, valued.rows, costs_of(valued)[:, j], blind, spans[j], settings, refit)
            for j, settings in enumerate(self.settings)
        ]
        if refit:
            self.settings = [model.settings for model in models]
            self.next_fit = count + min(REFIT * count, MOST_BETWEEN_FITS)
        terms = []
        if told.constraints.size:
            terms.append(feasibility(cube, told, np.min(self.settings, axis=0)))
        broke_a_constraint = np.isfinite(told.violations()) & (told.violations() > 0)
        if (failed := (told.costs == np.inf) & ~broke_a_constraint).any():
            terms.append(success(cube, told.rows, failed))

        def draws(U: Array, Z: Array) -> Array:
            return np.stack([model.draws(U, z) for model, z in zip(models, Z.T, strict=True)], -1)

        def forecasts(U: Array) -> Array:
            return draws(U, np.zeros((1, len(models))))[:, 0]

        far = None
        if request.rng.random() < FAR_SHARE:  # or a front that began short would only creep along
            far = np.quantile(costs_of(valued), FAR_QUANTILE, axis=0)
            if terms:  # caution keeps the results close together, so they understate the range
                anywhere = forecasts(cube.snapped(request.rng.random((FAR, cube.d))))
                far = np.maximum(far, np.quantile(anywhere, FAR_QUANTILE, axis=0))
        # The points that are out are taken to turn out as forecast, so the next goes elsewhere.
        gain = _gain(archive, valued, forecasts(pending), far, request.rng)
        Z = sample(DRAWS // 2, len(models), "orthogonal", "antithetic", request.rng)
        Z *= request.rng.choice(SPREADS)
        return (lambda U: gain(draws(U, Z)) + sum(term(U) for term in terms)), forecasts


def _spans(front: Array) -> Array:
    """The range of each cost on the front, by a measure that its far ends do not sway."""
    if not len(front):
        return np.zeros(front.shape[1])
    return np.asarray(2 * (np.median(front, axis=0) - front.min(axis=0)))


def _leaders(archive: Archive) -> Told:
    """The front; or while there is none, the results that come nearest to joining it."""
    if archive.on_front.any():
        return archive.front
    kept = archive.kept
    costs = costs_of(kept)[kept.costs < np.inf]
    span = pareto.scale(costs, costs)[1] if len(costs) else 1.0
    misses = (shortfall(kept, archive.limits) / span).sum(axis=1)
    inside = ((kept.rows >= 0) & (kept.rows <= 1)).all(axis=1)
    return kept.take(np.lexsort([misses, kept.violations(), ~inside])[:4])


def _neighbourhood(archive: Archive, rng: np.random.Generator) -> tuple[Told, Array]:
    """The results to fit, and the rows from which to move."""
    kept, leaders = archive.kept, _leaders(archive)
    if len(kept) <= MOST_ROWS:
        return kept, leaders.rows
    if rng.random() < WIDE_SHARE:
        weights = np.where(archive.on_front, 1 / len(leaders), 1 / len(kept))
        chosen = rng.choice(len(kept), LOCAL_ROWS, replace=False, p=weights / weights.sum())
        return kept.take(chosen), leaders.rows
    centre = leaders.rows[_lonely(leaders, rng)]
    apart = np.linalg.norm(kept.rows - centre, axis=1)
    nearest = np.argsort(apart, kind="stable")[:LOCAL_ROWS]
    within = np.linalg.norm(leaders.rows - centre, axis=1) <= apart[nearest[-1]]
    return kept.take(nearest), leaders.rows[within]


def _lonely(leaders: Told, rng: np.random.Generator) -> int:
    """Of a few random points of the front, the one that is furthest from its neighbours."""
    costs, picks = costs_of(leaders), rng.integers(len(leaders), size=3)
    if len(costs) < 3 or not np.isfinite(costs).all():
        return int(picks[0])
    scaled = costs / pareto.scale(costs, costs)[1]
    return int(picks[np.sort(distance.cdist(scaled[picks], scaled))[:, 2].argmax()])


def _mutants(parents: Array, rng: np.random.Generator) -> Array:
    """Parents with one coordinate drawn anew, most often one that varies along the front."""
    variances = parents.var(axis=0)
    weights = variances + (variances.mean() / 2 or 1)
    U = parents[rng.integers(len(parents), size=BRED)]
    coordinates = rng.choice(len(weights), BRED, p=weights / weights.sum())
    U[np.arange(BRED), coordinates] = rng.random(BRED)
    return np.asarray(U)


def _candidates(
    cube: Cube, lengths: Array, parents: Array, far: int, rng: np.random.Generator
) -> Array:
    """Random rows, moves from the parents, and rows on the lines between two of them."""
    moved = near(cube, lengths, parents[rng.integers(len(parents), size=NEAR)], 0.4, rng)
    a, b = parents[rng.integers(len(parents), size=(2, BRED))]
    bred = np.where(cube.choice, a, a + rng.uniform(-0.5, 1.0, (BRED, 1)) * (b - a))
    return cube.snapped(np.concatenate([rng.random((far, cube.d)), moved, bred]))


def _gain(
    archive: Archive, valued: Told, expected: Array, far: Array | None, rng: np.random.Generator
) -> Callable[[Array], Array]:
    """A function from draws of costs, (n, draws, k), to the logarithm of their mean gain.

    Args:
        valued: The results that were fitted.
        expected: The costs that are forecast for the points that are out.
        far: If given, the reference point lies at least this far out.
    """
    costs, limits, k = costs_of(valued), archive.limits, len(archive.limits)
    front = costs_of(archive.front)
    if not len(front):
        span = pareto.scale(costs, costs)[1]
        # Until a result is feasible and acceptable, any that is would be a gain.
        return lambda Y: -(np.maximum(Y - limits, 0) / span).sum(axis=-1).min(axis=1) * 30
    low, span = pareto.scale(front, costs)
    reference = low + pareto.REFERENCE * span
    if far is not None:
        reference = np.maximum(low + FAR_REFERENCE * span, far)
    # The reference lies a little beyond a limit, or a point right at it would add no volume.
    room = np.maximum(limits - low, 0.1 * span)
    reference = np.minimum(reference, low + pareto.REFERENCE * room)
    span = np.maximum(reference - low, 1e-3 * span) / pareto.REFERENCE
    tolerated = limits + TOLERANCE * span
    near_misses = costs[(valued.violations() == 0) & (costs > limits).any(axis=1)]
    others = np.concatenate([expected, near_misses])
    front = np.concatenate([front, others[(others <= tolerated).all(axis=1)]])
    W = pareto.rays(rng, RAYS, k)
    longest = np.maximum(pareto.reach((reference - front) / span, W).max(axis=0), 1e-9)

    def gain(Y: Array) -> Array:
        lengths = pareto.reach((np.where(tolerated < Y, tolerated, reference) - Y) / span, W)
        total = (np.maximum(lengths, longest) ** k - longest**k).mean(axis=(1, 2))
        # Where no draw gains anything, the one that comes nearest to the front goes first.
        margin = (lengths - longest).max(axis=(1, 2))
        return np.where(total > 0, np.log(np.maximum(total, 1e-12)), math.log(1e-12) + 10 * margin)

    return gain
