"""Which source gives the next point. Each has a share by the stage of the run, and earns more.

The constants here and in the sources were tuned on the tuning half of `benchmarks.tuning`.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told
from gcmc_opt.space.cube import Cube
from gcmc_opt.tuning.evidence import Evidence, gain
from gcmc_opt.tuning.local import Local, Scout
from gcmc_opt.tuning.model import Model
from gcmc_opt.tuning.moves import MOVES

OTHER, MODEL, LOCAL, SCOUT, FIRST_MOVE = -1, 0, 1, 2, 3  # the sources, as indices of their shares
MOST_DESIGN = 8  # points, beside the centre
MODEL_DIMENSION = 50
MODEL_TRIALS, MODEL_TRIALS_EACH = 15, 5  # for which it leads, and more for each dimension
CHOICE_TRIALS, MOST_LEAD = 2, 150  # more for each value of a choice; and the most in all
ONSET, FADE = 6, 3  # the powers by which the others' shares rise, and its own falls
LOCAL_SHARE, MOVE_SHARE, LEAST_MODEL_SHARE = 1.0, 0.16, 0.01
SCOUT_SHARE, SCOUT_ROOM = 2.0, 6  # the last so many trials a dimension are too few for it
MOVE_TRIALS, MOVE_DIMENSION = 60, 25  # after so many a dimension they give way to the close work
REWARD = 4.0  # the share for a source whose every point gains all that the best one leads by
MEMORY, POWER = 0.1, 0.5  # how fast a credit follows the gains; and how small ones count
TRIES = 20  # for a point that is new


class Proposal(NamedTuple):
    row: Array
    source: int = OTHER
    family: int = 0  # the number of the local search that asked for it
    own: Array | None = None  # the row as that search has it


class Strategy(Stored, record="Strategy"):
    evidence: Evidence
    design: Array  # the rest of a block of Sobol's points
    asked: int
    model: Model
    local: Local
    scout: Scout
    credits: Array  # each source's recent gains
    owed: Array  # and the points that it is due
    local_until: int  # for hosts whose users ask for a local search first

    def __init__(self, cube: Cube) -> None:
        self.evidence, self.design, self.asked = Evidence(cube), np.full((1, cube.d), 0.5), 0
        self.model, self.local, self.local_until = Model(max(1, cube.d)), Local(cube.d), 0
        self.scout = Scout(cube.d)
        self.credits, self.owed = np.zeros((2, FIRST_MOVE + len(MOVES)))

    def propose(
        self,
        out: Callable[[], Array],
        left: float,
        is_new: Callable[[Array], bool],
        rng: np.random.Generator,
    ) -> Proposal | None:
        """A point that `is_new`, if one can be found. `out` gives the rows that await a value."""
        self.asked += 1
        hopes = {i: each for i, each in self.evidence.hopes().items() if each.min() < 1}
        least_hope = rng.random() if hopes else 0
        for proposal in self._candidates(out, left, rng):
            if proposal.source != OTHER and proposal.own is None:
                row = np.clip(proposal.row, 0, 1 - 1e-12)
                if any(each[int(row[i] * len(each))] < least_hope for i, each in hopes.items()):
                    continue
            # GCMC repeats a point to see whether f is noisy, which a finite space cannot afford.
            repeats = proposal.own is not None and self.evidence.cube.size == np.inf
            if repeats or is_new(proposal.row):
                return proposal
        return None

    def tell(self, proposal: Proposal, result: Told) -> None:
        evidence, source = self.evidence, proposal.source
        if source != OTHER:
            earned = gain(evidence.elite, result) ** POWER
            self.credits[source] += MEMORY * (earned - self.credits[source])
        evidence.add(result, proposal.family)
        for search in (self.local, self.scout):
            if proposal.own is not None and proposal.family == search.number:
                search.tell(evidence, proposal.own, result)

    def favourite(self) -> Array | None:
        """Under noise, a row that is a better answer than the luckiest."""
        row = self.local.favourite(self.evidence)
        return self.model.favourite if row is None else row

    def _candidates(
        self, out: Callable[[], Array], left: float, rng: np.random.Generator
    ) -> Iterator[Proposal]:
        evidence, cube = self.evidence, self.evidence.cube
        designed = max(self.asked - 1, evidence.count) > min(cube.d + 2, MOST_DESIGN)
        if len(evidence.elite) and cube.d and (designed or self.local_until):
            source = self._turn(left)
            if source in (LOCAL, SCOUT):
                search = self.local if source == LOCAL else self.scout
                row, own = search.propose(evidence, left, rng)
                yield Proposal(row, source, search.number, own)
            if source == MODEL:
                yield from (
                    Proposal(row, MODEL) for row in self.model.propose(evidence, out(), rng)
                )
            for _ in range(TRIES):
                move = MOVES[max(0, source - FIRST_MOVE)]
                yield Proposal(move(evidence, rng), max(source, FIRST_MOVE))
                source = FIRST_MOVE
        for _ in range(TRIES):
            yield Proposal(self._designed(rng))
        if cube.size < np.inf:  # nearly all are taken, so go through them in order
            for index in itertools.product(*map(range, np.minimum(cube.levels, 2**20).astype(int))):
                yield Proposal(cube.from_indices(np.array(index, float)))

    def _turn(self, left: float) -> int:
        cube, n = self.evidence.cube, self.evidence.count
        lead = (
            MODEL_TRIALS
            + MODEL_TRIALS_EACH * cube.d
            + CHOICE_TRIALS * cube.levels[cube.choice].sum()
        )
        lead = min(lead, MOST_LEAD)
        late = min(1, (n / lead) ** ONSET)
        shares = np.full(len(self.owed), MOVE_SHARE * late)
        shares[MODEL] = max(LEAST_MODEL_SHARE, 1 / (1 + (n / lead) ** FADE))
        shares[LOCAL] = LOCAL_SHARE * late
        scouting = cube.choice.any() and not cube.choice.all() and left > SCOUT_ROOM * cube.d
        shares[SCOUT] = SCOUT_SHARE * late * self.scout.promise(self.evidence) if scouting else 0
        if cube.d > MODEL_DIMENSION:
            shares[MODEL], shares[FIRST_MOVE:] = 0, MOVE_SHARE
        shares[FIRST_MOVE:] *= min(1, MOVE_TRIALS * min(cube.d, MOVE_DIMENSION) / max(n, 1))
        shares *= 1 + REWARD * self.credits
        if cube.choice.all():
            shares[LOCAL] = 0
        elif n < self.local_until:
            return LOCAL
        self.owed += shares / shares.sum()
        source = int(np.where(shares > 0, self.owed, -np.inf).argmax())
        self.owed[source] -= 1
        return source

    def _designed(self, rng: np.random.Generator) -> Array:
        if not len(self.design):
            from scipy.stats import qmc

            # With a seed of its own, since it would spawn from a generator and that is not stored.
            sobol = qmc.Sobol(max(1, self.evidence.cube.d), rng=int(rng.integers(2**63)))
            self.design = sobol.random(16)[:, : self.evidence.cube.d]
        row, self.design = self.design[0], self.design[1:]
        return np.asarray(row)
