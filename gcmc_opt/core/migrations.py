"""From each old format of an optimizer's checkpoint to the next.

A step works on trees alone and spells out every name and default, so that it does not change when
the classes do.
"""

import math
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.trees import Tree
from gcmc_opt._support.versions import Migrations


def _record(name: str, **state: Any) -> Tree:
    return {"class": name, "state": state}


def _from_version_1(tree: Tree) -> Tree:
    name, state = tree["optimizer"]["class"], dict(tree["optimizer"]["state"])
    asked, paid = state.pop("asked"), np.array(state.pop("paid"), dtype=float)
    point = state[{"GCMC": "x0", "GradientES": "x", "BernoulliES": "p"}[name]]
    d = len(state["box"]["state"]["fixed"] if state.get("box") else point)
    if name == "GCMC":
        parts = _gcmc_from_version_1(state)
    else:
        parts = [("samples", state["popsize"], state.pop("rows" if "x" in state else "scores"))]

    generation, first = [], 0
    costs = np.full(state["popsize"], np.nan)
    costs[: len(paid)] = np.where(np.isfinite(paid), state["sign"] * paid, np.inf)
    for kind, n, source in parts if asked is not None else []:
        rows, first = slice(first, first + n), first + n
        draw = _record("Draw", kind=kind, rows=asked[rows], source=source, costs=costs[rows].copy())
        draw["state"] |= {"constraints": np.empty((n, 0)), "handed": 0, "evaluations": 0}
        draw["state"]["generation"] = state["iterations"]
        generation.append(draw)
    state["ledger"] = _record(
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
    state["best"] = _record(
        "Best",
        x=xbest,
        cost=state.pop("best_cost"),
        violation=math.inf if xbest is None else 0.0,
        evaluation=state.pop("evals_best"),
    )
    state["constraints"] = 0 if state["evaluations"] or len(paid) else None
    return {"version": 2, "optimizer": _record(name, **state)}


def _gcmc_from_version_1(state: Tree) -> list[tuple[str, int, Tree | None]]:
    """Rewrite `state`. Returns the kind, size and source of each draw that would be out."""
    old, box = state["start"]["state"], state.pop("box")
    search = dict(old["search"]["state"])
    shape, deal = dict(search["shape"]["state"]), None
    if "group" in shape:
        group, entry = shape.pop("group"), shape.pop("entry")
        deal = _record("Deal", group=group, entry=entry) if len(group) else None
    search["shape"] = _record(search["shape"]["class"], **shape, deal=deal)

    surrogate = guess = None
    if old["guide"]:
        guide = old["guide"]["state"]
        surrogate, guess = _surrogate_from_version_1(guide, box, search["unit"])
    n, pairs = state["popsize"], old["pairs"]
    parts: list[tuple[str, int, Tree | None]] = [("probe", n, None)]
    if pairs:
        parts = [("samples", n - n % 2, _record("Pairs", **pairs["state"], deal=deal))]
        if n % 2:
            parts.append(("spare" if guess is None else "guess", 1, None))
            guess = None
    d, noise, steering = len(search["x"]), old["noise"]["state"], None
    if surrogate:
        steering = _record(
            "Steering",
            surrogate=surrogate,
            guesses=np.empty((0, d)) if guess is None else guess[None],
            awaited=None,
            since_guess=0,
            news=0,
            streak=0,
        )
    search["space"] = _record("Space", box=box, integers=np.empty(0, np.intp))
    search["penalty"] = _record("Lagrangian", weights=np.zeros(0), multipliers=np.zeros(0))
    if surrogate:
        search["penalty"] = _record("Penalty", weights=np.zeros(0))
    search["steps"] = []
    watch = {"outliers": 0.0, "landmark": None, "next_review": 100, "settled": False}
    state["tolerances"] = _record("Tolerances", tolx=0.0, tolfun=0.0, ranges=np.empty((0, 2)))
    state["start"] = _record(
        "Start",
        search=_record("Search", **search),
        steering=steering,
        lattice=None,
        noise=_record("NoiseWatch", **noise, **watch),
        stds=old["stds"],
        unasked=None,
        last_good=old["haven"],
        failures=old["failures"],
    )
    return parts


def _surrogate_from_version_1(
    guide: Tree, box: Tree | None, unit: Array
) -> tuple[Tree, Array | None]:
    """Version 1 kept points as they were before the fold into the bounds."""
    points, guess, model = guide["points"], guide["guess"], None
    if box:
        points = _folded(points * unit, box["state"]) / unit
        guess = None if guess is None else _folded(guess, box["state"])
    if guide["quadratic"]:
        kept = {name: guide[name] for name in ("quadratic", "origin", "frame")}
        model = _record("LocalModel", limits=None, **kept)
    surrogate = _record(
        "Surrogate",
        points=points,
        costs=guide["costs"],
        constraints=np.empty((len(points), 0)),
        unscored=0,
        model=model,
        score=guide["score"],
        pause=guide["rest"],
        last_pause=guide["last_rest"],
    )
    return surrogate, guess


def _folded(y: Array, box: Tree) -> Array:
    """The fold of version 1: a mirror one margin outside each bound, and a parabola about it."""
    lower, upper, a = box["lower"], box["upper"], box["margin"]
    low, high = lower - a, upper + a
    with np.errstate(all="ignore"):  # from an infinite side
        period, beyond = 2 * (high - low), np.maximum(low - y, y - high)
        back = np.minimum(beyond % period, period - beyond % period)
        y = np.where(beyond <= 0, y, np.where(y < low, low + back, high - back))
        y = np.where(y < lower + a, lower + (y - low) ** 2 / (4 * a), y)
        y = np.where(y > upper - a, upper - (high - y) ** 2 / (4 * a), y)
    return np.asarray(np.clip(y, lower, upper), dtype=float)


MIGRATIONS: Migrations = {1: _from_version_1}
