"""The search as a study keeps it: a snapshot, and the turns that trials have taken since.

In a turn the search learns from some finished trials and hands out one point. The trial that got
the point records the turn in a few bytes, so a snapshot is needed only now and then.
"""

import time
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Self
from weakref import WeakKeyDictionary

from optuna import Study
from optuna.trial import FrozenTrial

from gcmc_opt.integrations import _state_text
from gcmc_opt.integrations.optuna import _store as store
from gcmc_opt.integrations.optuna._search import Search
from gcmc_opt.integrations.optuna._space import Space
from gcmc_opt.integrations.optuna._trials import Trials

TURNS_PER_SNAPSHOT = 8  # trades the time to replay them against the size of a journal storage

_PAUSE_SECONDS = 0.002
_TURN = "gcmc:turn"  # of a trial: [the snapshot's digest, the turn, the trials learnt from]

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
            search.tuner,
            space=search.space.description,
            constraints=search.constraints,
            frontier=search.frontier,
            waiting=list(search.waiting.items()),
            recent=search.recent,
        )
        return cls(search, store.write(study, serial, text))

    @classmethod
    def resume(
        cls, study: Study, record: store.Record, space: Space, trials: Trials
    ) -> "Journal | None":
        """The search as it is now; None if it was over other parameters or constraints."""
        journal = _LIVE.pop(study, None)
        if journal is None or journal.record != record:
            journal = cls._load(record, space)
        if journal is None or not journal.search.fits(space, trials):
            return None
        journal._replay(trials)
        if journal.turns >= TURNS_PER_SNAPSHOT:
            return cls.write(study, record.serial + 1, journal.search)
        return journal

    @classmethod
    def _load(cls, record: store.Record, space: Space) -> Self | None:
        if record.version < store.FIRST_WITH_TUNER:
            return None  # it was a GCMC's, and a Tuner learns all that it knew from the trials
        tuner, notes = _state_text.loads(record.text, store.OWNER)
        if notes["space"] != space.description:
            return None
        rest = notes["constraints"], notes["frontier"], dict(notes["waiting"]), notes["recent"]
        return cls(Search(tuner, space, *rest), record)

    def take_turn(
        self, study: Study, trial: FrozenTrial, learnt: list[int]
    ) -> dict[str, Any] | None:
        """Record the next turn as this trial's, and give its point; None if another has it."""
        turn: Any = [self.record.digest, self.turns, learnt]
        study._storage.set_trial_system_attr(trial._trial_id, _TURN, turn)
        # Whoever writes second sees the other, so at most one goes on.
        if len(self._claims(Trials.of(study))[self.turns]) > 1:
            study._storage.set_trial_system_attr(trial._trial_id, _TURN, [None])
            time.sleep(_PAUSE_SECONDS * (trial.number % 8))  # lest both withdraw again
            return None
        point = self.search.ask(trial.number)
        self.turns += 1
        _LIVE[study] = self
        return point

    def _replay(self, trials: Trials) -> None:
        claims = self._claims(trials)
        while claimants := claims[self.turns]:
            self.search.learn(trials, claimants[0].system_attrs[_TURN][2])
            self.search.ask(claimants[0].number)
            self.turns += 1

    def _claims(self, trials: Trials) -> defaultdict[int, list[FrozenTrial]]:
        """The trials that claim each turn."""
        claims = defaultdict(list)
        for trial in trials.all.values():
            digest, *turn = trial.system_attrs.get(_TURN, [None])
            if digest == self.record.digest:
                claims[turn[0]].append(trial)
        return claims
