"""Finding the trials of the rows that an optimizer is told, also after a trip through float32."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core.fingerprints import fingerprint
from gcmc_opt.core.trials import Trials


class Match(NamedTuple):
    """The trials of a `tell`: the batch in its own order, then single rows, then retired ones."""

    order: Any  # an index that puts the told rows in that order
    ids: Sequence[int]
    rows: Array  # as they were asked, where that is still known
    has_batch: bool


def match(trials: Trials, X: Array) -> Match:
    """Find each row of `X` among those that are out, or say why not. It changes nothing."""
    batch = trials.batch
    order: list[int] = []
    if len(batch):
        if X.shape == batch.shape and (batch == X).all():
            return Match(slice(None), trials.batch_ids, batch, True)
        found = _places(X, batch)
        order = found.tolist() if (found >= 0).all() else []
    rest = sorted(set(range(len(X))) - set(order))
    out, retired = _find(trials, X, rest)
    for j in rest:
        if j not in out and j not in retired:
            raise ValueError(_refusal(trials, X, j, has_batch=bool(order)))
    ids = [*(trials.batch_ids if order else ()), *out.values(), *retired.values()]
    singles = [trials.out[id].point for id in out.values()] + [X[j] for j in retired]
    rows = np.array(singles, float).reshape(-1, X.shape[1])
    if order:
        rows = np.concatenate([batch, rows]) if singles else batch
    return Match([*order, *out, *retired], ids, rows, bool(order))


def _find(trials: Trials, X: Array, rows: list[int]) -> tuple[dict[int, int], dict[int, int]]:
    """For some indices of `X`, the ids of trials that are out; and for others, of retired ones."""
    out: dict[int, int] = {}
    retired: dict[int, int] = {}
    taken: set[int] = set()
    near = {j: trials.pending_at(X[j]) for j in rows}

    def take(j: int, ids: list[int], found: dict[int, int]) -> bool:
        if ids := [id for id in ids if id not in taken]:
            found[j] = next(filter(trials.has_result, ids), ids[0])
            taken.add(found[j])
        return bool(ids)

    # Of equal rows the newest goes first, since the others may never come back.
    for j in rows:
        exact = [trial.id for trial in reversed(near[j]) if np.array_equal(trial.point, X[j])]
        if trials.jobs and exact and not any(map(trials.has_result, exact)):
            finished = filter(trials.has_result, trials.retired_at(fingerprint(X[j])))
            if take(j, list(finished), retired):
                continue
        take(j, exact, out)
    for j in rows:
        if j in out or j in retired or take(j, trials.retired_at(fingerprint(X[j])), retired):
            continue
        if not trials.was_just_told(X[j]):
            take(j, [trial.id for trial in reversed(near[j])], out)
    return dict(sorted(out.items())), retired


def _places(told: Array, asked: Array) -> np.ndarray:
    """For each asked row, its index in `told`, or -1."""
    order = np.full(len(asked), -1)
    unmatched = list(range(len(told)))
    # Exact matches go first: close to an optimum, different rows round to the same float32.
    for dtype in (np.float64, np.float32):
        waiting: dict[int, list[int]] = {}
        for i in np.flatnonzero(order < 0)[::-1]:
            waiting.setdefault(fingerprint(asked[i], dtype), []).append(i)
        rows, unmatched = unmatched, []
        for j in rows:
            if same := waiting.get(fingerprint(told[j], dtype)):
                order[same.pop()] = j
            else:
                unmatched.append(j)
    return order


def _refusal(trials: Trials, X: Array, j: int, has_batch: bool) -> str:
    advice = "Tell rows as they were asked; if f needs them clipped or rounded, change a copy"
    batch = trials.batch
    if len(batch) and not has_batch:
        found = _places(X, batch)
        if j in found:
            strays = sorted(set(range(len(X))) - set(found.tolist()))
            if len(X) != len(batch) or not strays:
                return (
                    f"X must be all the rows of the last ask(), shape {batch.shape}; got "
                    f"{X.shape}. Rows that are to come back one by one are from ask(n)"
                )
            j = strays[0]
    if not len(batch) and not trials.largest_ask:
        return "X was not asked, or is told twice: call ask() before each tell()"
    if trials.was_just_told(X[j]) or (X[:j] == X[j]).all(axis=1).any():
        return f"X[{j}] is not a row that is out: it is told twice, or was never asked"
    return (
        f"X[{j}] is not a row that is out: it was never asked, or is told twice. {advice}. "
        "For points of your own, use inject(X, values)"
    )
