"""What only the Tuner stores, from each old format to the next. See `core.migrations`."""

import math
from collections.abc import Callable

import numpy as np

from gcmc_opt._support.stored import record
from gcmc_opt._support.trees import Tree
from gcmc_opt.core import migrations
from gcmc_opt.core.fingerprints import fingerprint

_SOURCES = {  # in version 3 they were known by their places here
    "model": "ExpectedImprovement",
    "local search": "LocalSearch",
    "choice search": None,  # the rivals have taken its place, and its points go to no source
    "jump": "Jump",
    "crossover": "Crossover",
    "differential": "Differential",
}


def _from_version_3(state: Tree) -> None:
    """Trials get ids, those with a result first, and sources are stored by name."""
    books, count = state.pop("books")["state"], 0
    d = len(state["space"]["state"]["cube"]["state"]["low"])
    blocks, told_keys = [], set()
    for told in books["table"]:
        rows, costs = told["state"]["rows"], told["state"]["costs"]
        ids = np.arange(count, count := count + len(rows))
        states, times = (costs == np.inf).astype(np.int8), np.full((len(rows), 2), math.nan)
        blocks.append(record("Block", ids=ids, states=states, times=times, told=told))
        told_keys |= {fingerprint(row, np.float64) for row in rows}
    late_ids = range(count, count := count + len(books["late"]))
    out = {}
    for id, pending in enumerate((each["state"] for each in books["out"]), count):
        origin = None
        if pending["source"] >= 0:
            name = list(_SOURCES)[pending["source"]]
            search = {"search": pending["family"], "search_row": pending["own"]}
            origin = record("Origin", source=name, **search)
        out[str(id)] = migrations.trial_of_version_4(id, pending["numbers"], origin=origin)
    capacity = books["capacity"]
    state["residuals"] = None if state["constraints"] is None else 0
    state["trials"] = migrations.record_of_version_4(
        state,
        count=count + len(out),
        queued=np.reshape(books["given"], (len(books["given"]), d)),
        out=out,
        retired=np.array([*zip(books["late"], late_ids, strict=True)], np.int64).reshape(-1, 2),
        table=record("Table", blocks=blocks, capacity=capacity, timed=capacity > 0),
        last_ask=state.pop("last_ask"),
    )
    waiting = {*books["late"], *(each["state"]["key"] for each in books["out"])} - told_keys
    evaluated = {str(key): key not in waiting for key in books["seen"]}
    state["visited"] = record("Visited", evaluated=evaluated)
    for slot in state["space"]["state"]["slots"]:
        slot["state"] |= {"parent": -1, "when": []}
    # Its grids are not rounded to their decimals, so that it still knows its old points.
    for owner in (state["space"], state["strategy"]["state"]["evidence"]):
        owner["state"]["cube"]["state"] |= {"decimal": np.zeros(d), "branches": []}
    state["strategy"] = _strategy_from_version_3(state["strategy"]["state"])


def _strategy_from_version_3(old: Tree) -> Tree:
    evidence, model = old["evidence"]["state"], old["model"]["state"]
    evidence["searches"] = evidence.pop("families")
    no_rows = np.empty((0, len(evidence["cube"]["state"]["low"])))
    nothing = {"constraints": np.empty((0, 0)), "residuals": np.empty((0, 0))}
    evidence["outside"] = record("Told", rows=no_rows, costs=np.empty(0), **nothing)
    evidence["has_residuals"] = False
    del model["favourite"]
    local = old["local"]["state"] | {"first": old["local_until"], "lowest": math.inf, "idle": 0}
    for now, then in ("start", "base"), ("restarts", "wide"), ("from_best", "close"):
        local[now] = local.pop(then)
    if local["search"]:
        migrations.optimizer_from_version_3(local["search"])
    states = {"model": model, "local search": local}
    sources = {"design": record("Design", credit=0.0, deficit=0.0, rows=old["design"])}
    for i, (name, kind) in enumerate(_SOURCES.items()):
        turns = {"credit": float(old["credits"][i]), "deficit": float(old["owed"][i])}
        if kind:
            sources[name] = record(kind, **turns, **states.get(name, {}))
    return record("Strategy", evidence=old["evidence"], sources=sources, asked=old["asked"])


STEPS: dict[int, Callable[[Tree], None]] = {3: _from_version_3}
