"""From each old format of an optimizer's checkpoint to the next.

A step works on trees alone and spells out every name and default, so that it does not change when
the classes do. What only one optimizer stores is left to its `_migrate`.
"""

import math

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


MIGRATIONS: Migrations = {1: _from_version_1, 2: _from_version_2}
