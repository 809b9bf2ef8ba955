"""From each old format of an optimizer's checkpoint to the next.

A step works on trees alone and spells out every name and default, so that it does not change when
the classes do. What only one optimizer stores is left to its `_migrate`.
"""

import math
from typing import Any

import numpy as np

from gcmc_opt._support.stored import CLASSES, record
from gcmc_opt._support.trees import Tree
from gcmc_opt._support.versions import Migrations


def _from_version_1(tree: Tree) -> Tree:
    name, state = tree["optimizer"]["class"], dict(tree["optimizer"]["state"])
    asked, paid = state.pop("asked"), np.array(state.pop("paid"), dtype=float)
    point = state[{"GCMC": "x0", "GradientES": "x", "BernoulliES": "p"}[name]]
    d = len(state["box"]["state"]["fixed"] if state.get("box") else point)
    if name == "GCMC":
        CLASSES[name]._migrate(1, state)
        parts = state.pop("parts")
    else:
        parts = [("samples", state["popsize"], state.pop("rows" if "x" in state else "scores"))]

    generation, first = [], 0
    costs = np.full(state["popsize"], np.nan)
    costs[: len(paid)] = np.where(np.isfinite(paid), state["sign"] * paid, np.inf)
    for kind, n, source in parts if asked is not None else []:
        rows, first = slice(first, first + n), first + n
        draw = record("Draw", kind=kind, rows=asked[rows], source=source, costs=costs[rows].copy())
        draw["state"] |= {"constraints": np.empty((n, 0)), "handed": 0, "evaluations": 0}
        draw["state"]["generation"] = state["iterations"]
        generation.append(draw)
    state["ledger"] = record(
        "Ledger",
        generation=generation,
        injected=np.empty((0, d)),
        queue=[],
        out=[],
        whole=[],
        late=np.empty(0, np.int64),
        told=np.empty(0, np.int64),
        last_ask=None,
        largest_ask=0,
        delay=0.0,
        arrived=0,
    )
    xbest = state.pop("xbest")
    state["best"] = record(
        "Best",
        x=xbest,
        cost=state.pop("best_cost"),
        violation=math.inf if xbest is None else 0.0,
        evaluation=state.pop("evals_best"),
    )
    state["constraints"] = 0 if state["evaluations"] or len(paid) else None
    return {"version": 2, "optimizer": record(name, **state)}


def _from_version_2(tree: Tree) -> Tree:
    """Version 3 has residuals, and keeps what a draw's rows gave in one record."""
    state = tree["optimizer"]["state"]
    state["residuals"] = None if state["constraints"] is None else 0
    for name in ("generation", "queue", "out", "whole"):
        for draw in (each["state"] for each in state["ledger"]["state"][name]):
            told = {field: draw.pop(field) for field in ("rows", "costs", "constraints")}
            none = np.empty((len(told["rows"]), 0))
            told["constraints"] = none if told["constraints"] is None else told["constraints"]
            draw["told"] = record("Told", **told, residuals=none)
    CLASSES[tree["optimizer"]["class"]]._migrate(2, state)
    return tree | {"version": 3}


def _from_version_3(tree: Tree) -> Tree:
    optimizer_from_version_3(tree["optimizer"])
    return tree | {"version": 4}


def optimizer_from_version_3(optimizer: Tree) -> None:
    """Version 4 has one record of trials, in which each has an id."""
    state = optimizer["state"]
    state["arguments"] = {}
    if "ledger" in state:
        _split_ledger(state, state.pop("ledger")["state"])
    CLASSES[optimizer["class"]]._migrate(3, state)


def record_of_version_4(state: Tree, queued: np.ndarray, **fields: Any) -> Tree:
    """A record of trials with these fields. It takes the counts and the best out of `state`."""
    moved = ("best", "evaluations", "iterations", "constraints", "residuals")
    empty: Tree = {"batch": queued[:0], "batch_start": 0, "jobs": {}, "generation": []}
    empty |= {"recently_told": np.empty(0, np.int64), "table": None, "largest_ask": 0}
    counts = {name: state.pop(name) for name in moved}
    return record("Trials", queued=queued, **counts, **(empty | fields))


def trial_of_version_4(id: int, point: np.ndarray, **fields: Any) -> Tree:
    """A trial that is pending, unless `fields` say otherwise."""
    plain = {"state": "pending", "result": None, "origin": None}
    times = {"started": math.nan, "finished": math.nan}
    return {"class": "Trial", "state": {"id": id, "point": point, **plain, **times, **fields}}


def _split_ledger(state: Tree, ledger: Tree) -> None:
    count, out, jobs = state["evaluations"], {}, {}
    late_ids = np.arange(count, count := count + len(ledger["late"]))
    for name in ("whole", "out", "queue", "generation"):
        for draw in (each["state"] for each in ledger[name]):
            told, handed = draw["told"]["state"], draw.pop("handed")
            draw["ids"] = list(range(count, count := count + handed)) if name != "whole" else []
            for id, row, cost in zip(draw["ids"], told["rows"], told["costs"], strict=False):
                if np.isnan(cost):
                    out[str(id)] = trial_of_version_4(id, row)
    batch = [each["state"]["told"]["state"] for each in ledger["generation"]]
    rows = np.concatenate([ledger["injected"][:0], *(told["rows"] for told in batch)])
    # After an exception in `optimize`, the first rows of a plain ask() have their values.
    if any(not np.isnan(told["costs"]).all() for told in batch):
        places = [(told, i) for told in batch for i in range(len(told["rows"]))]
        for id, (told, i) in enumerate(places, count):
            jobs[str(id)] = trial_of_version_4(id, told["rows"][i])
            if not np.isnan(cost := told["costs"][i]):
                result = record("Told", **{name: part[[i]] for name, part in told.items()})
                outcome = "complete" if cost < np.inf else "failed"
                jobs[str(id)]["state"] |= {"state": outcome, "result": result}
    state["trials"] = record_of_version_4(
        state,
        count=count + len(rows),
        queued=ledger["injected"],
        batch=rows,
        batch_start=count,
        out=out,
        retired=np.column_stack([ledger["late"], late_ids]),
        recently_told=ledger["told"],
        jobs=jobs,
        generation=[int(id) for id in jobs],
        last_ask=ledger["last_ask"],
        largest_ask=ledger["largest_ask"],
    )
    kept = {name: ledger[name] for name in ("queue", "out", "whole", "delay", "arrived")}
    state["generations"] = record("Generations", batch=ledger["generation"], **kept)


MIGRATIONS: Migrations = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3}
