"""The search as a study keeps it: a snapshot, and the turns that trials have taken since.

In a turn the search learns from some finished trials and hands out one row. The trial that got
the row records the turn in a few bytes, so a snapshot is needed only now and then.
"""

import time
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations import _state_text
from gcmc_opt.integrations.optuna import _store as store
from gcmc_opt.integrations.optuna._search import Search
from gcmc_opt.integrations.optuna._space import Space
from gcmc_opt.integrations.optuna._trials import Trials
from gcmc_opt.optimizers import GCMC

TURNS_PER_SNAPSHOT = 8  # trades the time to replay them against the size of a journal storage

_PAUSE_SECONDS = 0.002
_TURN = "gcmc:turn"  # of a trial: [the snapshot's digest, the turn, the trials learnt from]
_ROW = "gcmc:row"  # in version 1: [the snapshot's digest, the row of its generation or None]

# Each study's journal as its last whole turn in this process left it: that spares most replays.
_LIVE: "WeakKeyDictionary[Study, Journal]" = WeakKeyDictionary()


@dataclass
class Journal:
    """A search, `turns` turns after the snapshot `record`."""

    search: Search
    record: store.Record
    turns: int = 0

    @classmethod
    def write(cls, study: Study, serial: int, search: Search) -> Self:
        text = _state_text.dumps(
            search.optimizer,
            space=search.space.description,
            integers=search.space.integers,
            constraints=search.constraints,
            frontier=search.frontier,
            waiting=[
                [n, row if row is None else row.tolist()] for n, row in search.waiting.items()
            ],
            recent=search.recent,
            idle=search.idle,
        )
        return cls(search, store.write(study, serial, text))

    @classmethod
    def resume(
        cls, study: Study, record: store.Record, space: Space, trials: Trials
    ) -> "Journal | None":
        """The search as it is now; None if it was over other parameters or constraints."""
        journal = _LIVE.pop(study, None)
        if journal is None or journal.record != record:
            journal = cls._load(record, space, trials)
        if journal is None or not journal.search.fits(space, trials):
            return None
        journal._replay(trials)
        if record.version < store.VERSION or journal.turns >= TURNS_PER_SNAPSHOT:
            return cls.write(study, record.serial + 1, journal.search)
        return journal

    @classmethod
    def _load(cls, record: store.Record, space: Space, trials: Trials) -> Self | None:
        optimizer, notes = _state_text.loads(record.text, store.OWNER)
        if record.version == 1:
            notes = _from_version_1(optimizer, notes, record.digest, trials)
        if notes["space"] != space.description:
            return None
        search = Search(
            optimizer,
            replace(space, integers=notes["integers"]),
            notes["constraints"],
            notes["frontier"],
            {n: row if row is None else np.array(row) for n, row in notes["waiting"]},
            notes["recent"],
            notes["idle"],
        )
        return cls(search, record)

    def take_turn(self, study: Study, trial: FrozenTrial, learnt: list[int]) -> Array | None:
        """Record the next turn as this trial's, and give its row; None if another has it."""
        turn: Any = [self.record.digest, self.turns, learnt]
        study._storage.set_trial_system_attr(trial._trial_id, _TURN, turn)
        # Whoever writes second sees the other, so at most one goes on.
        if len(self._claims(Trials.of(study))[self.turns]) > 1:
            study._storage.set_trial_system_attr(trial._trial_id, _TURN, [None])
            time.sleep(_PAUSE_SECONDS * (trial.number % 8))  # lest both withdraw again
            return None
        row = self.search.ask(trial.number)
        self.turns += 1
        _LIVE[study] = self
        return row

    def _replay(self, trials: Trials) -> None:
        claims = self._claims(trials)
        while claimants := claims[self.turns]:
            self.search.learn(trials, claimants[0].system_attrs[_TURN][2])
            self.search.ask(claimants[0].number)
            self.turns += 1

    def _claims(self, trials: Trials) -> defaultdict[int, list[FrozenTrial]]:
        """The trials that claim each turn."""
        claims = defaultdict(list)
        for trial in trials.all:
            digest, *turn = trial.system_attrs.get(_TURN, [None])
            if digest == self.record.digest:
                claims[turn[0]].append(trial)
        return claims


def _from_version_1(
    optimizer: GCMC, notes: dict[str, Any], digest: str, trials: Trials
) -> dict[str, Any]:
    """It had a generation out. The free rows are asked next, and the others' trials injected."""
    tags = {trial.number: trial.system_attrs.get(_ROW, [None]) for trial in trials.all}
    rows = {number: tag[1] for number, tag in tags.items() if tag[0] == digest}
    free = np.delete(optimizer.ask(), [row for row in rows.values() if row is not None], axis=0)
    if len(free):
        optimizer.inject(free)
    frontier = min(rows, default=len(trials.all))
    fresh = {"integers": [], "constraints": [], "waiting": [], "recent": [], "idle": 0}
    return {"space": notes["space"], "frontier": frontier, **fresh}
