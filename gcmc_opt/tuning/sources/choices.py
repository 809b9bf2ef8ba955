"""For spaces with choices: steps of a local model about the best point, and about its rivals.

A model of the whole space is unsure of each combination of choices that it has not seen, and there
are too many. These steps keep to the neighbourhood of one point, and learn from it alone.
"""

from collections.abc import Iterator

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.tuning import rivals
from gcmc_opt.tuning.acquisition import near
from gcmc_opt.tuning.evidence import order, rank_keys
from gcmc_opt.tuning.improvement import Improvement, ranked
from gcmc_opt.tuning.process import GaussianProcess
from gcmc_opt.tuning.sources.base import TRIES, Origin, Proposal, Request, Source, can_model

LEADER_SHARE, RIVAL_SHARE = 1.0, 1.0  # at the most
ONSET = 0.5  # of the lead of the whole space's model, by which those shares are reached
FADE = 0.3  # the part of the leader's share that ends with that lead
KEEPING = 0.5  # the part of the leader's steps that keep its choices
ROWS, ROWS_EACH, MOST_ROWS = 12, 3, 50  # in a local model; more for each coordinate in use
CANDIDATES, ROUNDS = 200, 1
SHORTEST, LONGEST = 0.03, 0.3  # the longest step of a turn is drawn between these
PESSIMISM = 0.3  # see `Improvement`; with more, the steps stay nearer to what is known
OPENING = 2  # trials for each of a rival's own coordinates that are spread over them
SPREAD = 8  # random rows, of which the farthest from its trials is taken


class Leader(Source, record="Leader"):
    """Refines the best point, and may change its choices."""

    name = "leader"
    knows_failures = True

    def share(self, request: Request) -> float:
        cube = request.evidence.cube
        if not (cube.choice.any() and can_model(cube)):
            return 0.0
        rising = min(1, request.progress / ONSET) ** 2
        return LEADER_SHARE * rising * request.unsettled * (1 - FADE * request.late)

    def propose(self, request: Request) -> Iterator[Proposal]:
        best, cube = request.evidence.elite.rows[0], request.evidence.cube
        keeps = request.rng.random() < KEEPING and not cube.held(best).all()
        held = {i: best[i] for i in np.flatnonzero(cube.choice & (best > 0) & keeps).tolist()}
        rows = _steps(request, np.tile(best, (CANDIDATES, 1)), held)
        return (Proposal(row, Origin(self.name)) for row in rows)


class Rival(Source, record="Rival"):
    """Tunes the best point that has some other value of a choice, against that value's own best."""

    name = "rival"
    knows_failures = True

    def share(self, request: Request) -> float:
        if not request.evidence.cube.choice.any():
            return 0.0
        wanted = min(1, float(request.rivals.weights.sum()))
        return RIVAL_SHARE * min(1, request.progress / ONSET) * wanted

    def propose(self, request: Request) -> Iterator[Proposal]:
        return (Proposal(row, Origin(self.name)) for row in self._rows(request))

    def _rows(self, request: Request) -> Array:
        evidence, cube, rng = request.evidence, request.evidence.cube, request.rng
        coordinates, places, weights = request.rivals
        pick = rng.choice(len(weights), p=weights / weights.sum())
        i, leader = int(coordinates[pick]), evidence.elite.rows[0]
        trials = evidence.kept.take(evidence.kept.rows[:, i] == places[pick])
        works = (rank_keys(trials)[0] < np.inf).any()
        best = trials.rows[order(trials)[0]] if works else leader
        held = rivals.path(cube, i, places[pick], best, rng)
        swapped = _with(evidence.filled(leader), held)
        own = _with(cube.active(swapped) & ~cube.active(leader), dict.fromkeys(held, False))
        if works and len(trials) > OPENING * own.sum() and can_model(cube):
            starts = np.where(np.arange(CANDIDATES)[:, None] % 4, best, swapped)
            return _steps(request, starts[::-1], held)
        # It begins where the best point is, so that nothing else is held against it.
        U = cube.snapped(np.where(own, rng.random((SPREAD, cube.d)), swapped))
        known = np.concatenate([trials.rows, request.pending()])
        gaps = np.abs(U[:, None] - known)[..., own].sum(axis=2).min(axis=1, initial=np.inf)
        others = _moved(request, np.tile(swapped, (TRIES, 1)), LONGEST, held)
        return np.concatenate([U[np.argsort(-gaps, kind="stable")], others])


def _steps(request: Request, starts: Array, held: dict[int, float]) -> Array:
    """Rows near `starts`, ranked by a model of the results that are nearest to the first start.

    Args:
        held: The places of the choices that may not change. The improvement is measured against
            the results that have them.
    """
    cube, kept = request.evidence.cube, request.evidence.kept
    pending = request.pending()
    inside, awaited = ((_with(U, held) == U).all(axis=1) for U in (kept.rows, pending))
    closeness = GaussianProcess(cube, starts[:1], request.settings).kernel(kept.rows)[:, 0] + inside
    if held:  # a rival learns from the best of all where the shared parameters may belong
        closeness[order(kept)[:3]] = np.inf
    n = min(MOST_ROWS, ROWS + ROWS_EACH * cube.active(starts[0]).sum())
    picks = np.argsort(-closeness, kind="stable")[:n]
    told, pending = kept.take(picks), pending[awaited]
    score = Improvement(cube, told, inside[picks], pending, request.settings, True, PESSIMISM)
    longest = LONGEST * (SHORTEST / LONGEST) ** request.rng.random()

    def move(starts: Array, most: float) -> Array:
        return _moved(request, starts, min(most, longest), held)

    return ranked(score, move(starts, longest), move, ROUNDS, request.rng)


def _moved(request: Request, starts: Array, most: float, held: dict[int, float]) -> Array:
    cube, starts = request.evidence.cube, request.evidence.filled(starts)
    return cube.snapped(_with(near(cube, request.settings, starts, most, request.rng), held))


def _with(U: np.ndarray, places: dict[int, float]) -> np.ndarray:
    U = U.copy()
    U[..., list(places)] = list(places.values())
    return U
