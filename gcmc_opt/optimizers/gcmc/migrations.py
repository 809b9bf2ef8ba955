"""What only `GCMC` stores, from each old format to the next. See `core.migrations`."""

from collections.abc import Callable

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import record
from gcmc_opt._support.trees import Tree


def _from_version_1(state: Tree) -> None:
    """It also leaves `parts`: the kind, size and source of each draw that would be out."""
    old, box = state["start"]["state"], state.pop("box")
    search = dict(old["search"]["state"])
    shape, deal = dict(search["shape"]["state"]), None
    if "group" in shape:
        group, entry = shape.pop("group"), shape.pop("entry")
        deal = record("Deal", group=group, entry=entry) if len(group) else None
    search["shape"] = record(search["shape"]["class"], **shape, deal=deal)

    surrogate = guess = None
    if old["guide"]:
        guide = old["guide"]["state"]
        surrogate, guess = _surrogate_from_version_1(guide, box, search["unit"])
    n, pairs = state["popsize"], old["pairs"]
    parts: list[tuple[str, int, Tree | None]] = [("probe", n, None)]
    if pairs:
        parts = [("samples", n - n % 2, record("Pairs", **pairs["state"], deal=deal))]
        if n % 2:
            parts.append(("spare" if guess is None else "guess", 1, None))
            guess = None
    d, noise, steering = len(search["x"]), old["noise"]["state"], None
    if surrogate:
        steering = record(
            "Steering",
            surrogate=surrogate,
            guesses=np.empty((0, d)) if guess is None else guess[None],
            awaited=None,
            since_guess=0,
            news=0,
            streak=0,
        )
    search["space"] = record("Space", box=box, integers=np.empty(0, np.intp))
    search["penalty"] = record("Lagrangian", weights=np.zeros(0), multipliers=np.zeros(0))
    if surrogate:
        search["penalty"] = record("Penalty", weights=np.zeros(0))
    search["steps"] = []
    watch = {"outliers": 0.0, "landmark": None, "next_review": 100, "settled": False}
    state["tolerances"] = record("Tolerances", tolx=0.0, tolfun=0.0, ranges=np.empty((0, 2)))
    state["start"] = record(
        "Start",
        search=record("Search", **search),
        steering=steering,
        lattice=None,
        noise=record("NoiseWatch", **noise, **watch),
        stds=old["stds"],
        unasked=None,
        last_good=old["haven"],
        failures=old["failures"],
    )
    state["parts"] = parts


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
        model = record("LocalModel", limits=None, **kept)
    surrogate = record(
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


def _from_version_2(state: Tree) -> None:
    """The parts of a start become a list of proposers, and some get plainer names."""
    start = state["start"]["state"]
    search, noise = start["search"]["state"], start["noise"]["state"]
    steering, lattice = (start[name] and start[name]["state"] for name in ("steering", "lattice"))
    draws = [each for name in _DRAWS for each in state["ledger"]["state"][name]]
    sources = [draw["state"]["source"] for draw in draws]
    for grouped in filter(None, [search["shape"], start["unasked"], *sources]):
        deal = grouped["state"].pop("deal")
        grouped["state"]["grouping"] = deal and record("Grouping", **deal["state"])
    noise["signal_to_noise"] = noise.pop("clarity")
    search["held"] = lattice.pop("held") if lattice else np.zeros(0, bool)
    search["resting"] = lattice.pop("local") if lattice else False

    fits: Tree = {"archive": [], "descent": None, "start": None, "best": None, "first_cost": 0.0}
    fits |= {"wait": 0.0, "backoff": 0.25, "agreeing": 0, "silence": 0, "last_step": 0.0}
    proposers, surrogate = [record("Fits", **fits), record("Probes")], None
    if steering:
        surrogate, steering["unfitted"] = steering.pop("surrogate"), steering.pop("news")
        old = surrogate["state"]
        rows, costs, G = (old.pop(name) for name in ("points", "costs", "constraints"))
        none = np.empty((len(rows), 0))
        old["archive"] = record("Told", rows=rows, costs=costs, constraints=G, residuals=none)
        if model := old["model"] and old["model"]["state"]:
            limits = model.pop("limits")
            model["constraints"] = limits and record("ConstraintModels", **limits["state"])
        proposers.append(record("Guesses", **steering))
    if lattice:
        lattice["phase"] = ("searching", "last round", "done")[lattice.pop("final")]
        lattice["unanswered"] = np.empty(0, np.int64)
        proposers.append(record("Neighbours", **lattice))
    unasked = start["unasked"]
    round_is_over = bool(unasked) and not len(unasked["state"]["U"])
    proposers += [
        record("Injections"),
        record("Samples", unasked=None if round_is_over else unasked),
    ]
    shared = record(
        "Shared",
        penalty=search.pop("penalty"),
        distribution=record("Distribution", **search),
        noise=record("NoiseWatch", **noise),
        surrogate=surrogate,
        popsize=state["popsize"],
        failures=start["failures"],
        last_good=start["last_good"],
        round_is_over=round_is_over,
    )
    state["fallback"] = record("Fallback", first=np.zeros(0), last=np.zeros(0), returns=0)
    state["start"] = record("Start", shared=shared, proposers=proposers, stds=start["stds"])


_DRAWS = ("generation", "queue", "out", "whole")
STEPS: dict[int, Callable[[Tree], None]] = {1: _from_version_1, 2: _from_version_2}
