"""Cheap moves among the best points. They suit real problems, which are often separable in part."""

import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.tuning.evidence import Evidence
from gcmc_opt.tuning.sources.base import TRIES, Origin, Proposal, Request, Source, can_model

SHARE = 0.16  # of each move
FADE_TRIALS, FADE_DIMENSION = 60, 25  # the shares fade after so many trials for each dimension
SHORTEST, LONGEST = 0.003, 0.8  # jumps


class Move(Source):
    """A source that makes one random row from the best rows so far."""

    jumps = TRIES - 1

    def share(self, request: Request) -> float:
        d, count = request.evidence.cube.d, request.evidence.count
        share = SHARE * request.late if can_model(request.evidence.cube) else SHARE
        return share * min(1, FADE_TRIALS * min(d, FADE_DIMENSION) / max(count, 1))

    def propose(self, request: Request) -> Iterator[Proposal]:
        yield Proposal(self.move(request.evidence, request.rng), Origin(self.name))

    @abstractmethod
    def move(self, evidence: Evidence, rng: np.random.Generator) -> Array: ...


class Jump(Move, record="Jump"):
    """Changes a few coordinates of the best point, by a step of any scale."""

    name = "jump"

    def move(self, evidence: Evidence, rng: np.random.Generator) -> Array:
        cube, best = evidence.cube, evidence.filled(evidence.elite.rows[0])
        steps = SHORTEST * (LONGEST / SHORTEST) ** rng.random() * rng.standard_normal(cube.d)
        least = np.where(cube.step > 0, 1 / np.maximum(cube.levels, 1), 0)
        moved = best + np.copysign(np.maximum(np.abs(steps), least), steps)
        return np.where(_few(evidence, rng), np.where(cube.choice, rng.random(cube.d), moved), best)


class Crossover(Move, record="Crossover"):
    """Changes a few coordinates of the best point, with the help of two other good points."""

    name = "crossover"

    def move(self, evidence: Evidence, rng: np.random.Generator) -> Array:
        best, (a, b) = evidence.filled(evidence.elite.rows[0]), _good(evidence, 2, rng)
        shifted = np.where(evidence.cube.choice, a, best + rng.uniform(0.3, 1) * (a - b))
        return np.where(_few(evidence, rng), a if rng.random() < 0.3 else shifted, best)


class Differential(Move, record="Differential"):
    """The current-to-best step of Storn and Price's differential evolution."""

    name = "differential"

    def move(self, evidence: Evidence, rng: np.random.Generator) -> Array:
        start, a, b = _good(evidence, 3, rng)
        leader = evidence.filled(evidence.elite.rows[rng.integers(min(3, len(evidence.elite)))])
        moved = start + rng.uniform(0.4, 1) * (leader - start + a - b)
        moved = np.where(evidence.cube.choice, leader, moved)
        return np.where(rng.random(len(a)) < rng.uniform(0.5, 1.3), moved, start)


def _few(evidence: Evidence, rng: np.random.Generator) -> np.ndarray:
    """A mask of a few random coordinates that the best point uses, at least one."""
    mask = evidence.cube.active(evidence.elite.rows[0])
    d = int(mask.sum())
    mask[mask] = rng.permutation(d) < rng.geometric(1 / (1 + math.log(d) / 3))
    return mask


def _good(evidence: Evidence, n: int, rng: np.random.Generator) -> Array:
    """n random rows of the elite."""
    rows = evidence.elite.rows
    return evidence.filled(rows[rng.choice(len(rows), n, replace=len(rows) < n)])
