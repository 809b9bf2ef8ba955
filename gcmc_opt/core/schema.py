"""What an optimizer's checkpoint holds, in the newest format version.

To change a record here is to change the format: raise `VERSION`, add a step to `migrations`, and
add a sample to the tests. To rename only an attribute, see `Stored.attributes`.
"""

import numpy as np

from gcmc_opt._support.stored import Kind, ListOf, Schema

VERSION = 2
OPTIMIZERS = ("GCMC", "GradientES", "BernoulliES")

_ARRAY = np.ndarray
_DRAWS = ListOf("Draw")

_OPTIMIZER: dict[str, Kind] = {
    "popsize": int,
    "sign": float,
    "max_evaluations": (int, None),
    "target": (float, None),
    "rng": "Generator",
    "ledger": "Ledger",
    "best": "Best",
    "constraints": (int, None),
    "evaluations": int,
    "iterations": int,
    "progress": "Progress",
    "history": "Trace",
}
_SHAPE: dict[str, Kind] = {
    "coupling": str,
    "unused": _ARRAY,
    "path": _ARRAY,
    "deal": ("Deal", None),
}

RECORDS: Schema = {
    # Every optimizer
    "Ledger": {
        "generation": _DRAWS,
        "injected": _ARRAY,
        "queue": _DRAWS,
        "out": _DRAWS,
        "whole": _DRAWS,
        "late": _ARRAY,
        "told": _ARRAY,
        "last_ask": (int, None),
        "largest_ask": int,
        "delay": float,
        "arrived": int,
    },
    "Draw": {
        "kind": str,
        "rows": _ARRAY,
        "source": ("Pairs", _ARRAY, None),
        "costs": _ARRAY,
        "constraints": (_ARRAY, None),
        "handed": int,
        "generation": int,
        "evaluations": int,
    },
    "Best": {"x": (_ARRAY, None), "cost": float, "violation": float, "evaluation": int},
    "Progress": {
        "patience": int,
        "medians": "Trace",
        "best": float,
        "since_best": int,
        "next_review": int,
        "stalled": bool,
        "failed": int,
        "level": float,
        "flat": int,
        "first_spread": float,
        "alike": int,
    },
    "Trace": {"rows": _ARRAY, "seen": int, "stride": int},
    "Box": {
        "fixed": _ARRAY,
        "free": _ARRAY,
        "lower": _ARRAY,
        "upper": _ARRAY,
        "margin": _ARRAY,
        "rounded": bool,
    },
    # GCMC
    "GCMC": {
        **_OPTIMIZER,
        "x0": _ARRAY,
        "sigma0": _ARRAY,
        "restarts": int,
        "model": bool,
        "diagonal": bool,
        "coupling": str,
        "curvature": bool,
        "tolerances": "Tolerances",
        "start": "Start",
    },
    "Tolerances": {"tolx": float, "tolfun": float, "ranges": _ARRAY},
    "Start": {
        "search": "Search",
        "steering": ("Steering", None),
        "lattice": ("Lattice", None),
        "noise": "NoiseWatch",
        "stds": _ARRAY,
        "unasked": ("Pairs", None),
        "last_good": (_ARRAY, None),
        "failures": int,
    },
    "Space": {"box": ("Box", None), "integers": _ARRAY},
    "Penalty": {"weights": _ARRAY},
    "Lagrangian": {"weights": _ARRAY, "multipliers": _ARRAY},
    "Lattice": {
        "moves": _ARRAY,
        "wait": int,
        "last_wait": int,
        "final": int,
        "held": _ARRAY,
        "visited": _ARRAY,
        "local": bool,
        "best": (_ARRAY, None),
        "record_cost": float,
        "since_record": int,
        "exhausted": bool,
    },
    "Search": {
        "space": "Space",
        "penalty": ("Penalty", "Lagrangian"),
        "steps": ListOf(_ARRAY),
        "x": _ARRAY,
        "unit": _ARRAY,
        "sigma": float,
        "floor": float,
        "shape": ("FullShape", "DiagonalShape"),
        "curvature": bool,
        "ps": _ARRAY,
        "g": float,
    },
    "FullShape": {**_SHAPE, "A": _ARRAY},
    "DiagonalShape": {**_SHAPE, "a": _ARRAY},
    "Deal": {"group": _ARRAY, "entry": _ARRAY},
    "Pairs": {"U": _ARRAY, "lengths": _ARRAY, "deal": ("Deal", None)},
    "Steering": {
        "surrogate": "Surrogate",
        "guesses": _ARRAY,
        "awaited": (_ARRAY, None),
        "since_guess": int,
        "news": int,
        "streak": int,
    },
    "Surrogate": {
        "constraints": _ARRAY,
        "points": _ARRAY,
        "costs": _ARRAY,
        "unscored": int,
        "model": ("LocalModel", None),
        "score": float,
        "pause": int,
        "last_pause": int,
    },
    "LocalModel": {
        "quadratic": "Quadratic",
        "limits": ("Limits", None),
        "origin": _ARRAY,
        "frame": _ARRAY,
    },
    "Limits": {"index": _ARRAY, "level": _ARRAY, "g": _ARRAY, "H": _ARRAY, "caution": float},
    "Quadratic": {"g": _ARRAY, "H": _ARRAY},
    "NoiseWatch": {
        "generation": int,
        "next_probe": int,
        "best_median": float,
        "waited": int,
        "last": _ARRAY,
        "clarity": float,
        "outliers": float,
        "landmark": (_ARRAY, None),
        "next_review": int,
        "settled": bool,
    },
    # GradientES
    "GradientES": {
        **_OPTIMIZER,
        "x": _ARRAY,
        "sigma": _ARRAY,
        "box": ("Box", None),
        "directions": int,
        "sampler": str,
        "estimator": str,
        "ranked": bool,
        "step": ("Sgd", "Adam"),
        "gradient": (_ARRAY, None),
        "reach": float,
        "diverged": bool,
        "still": int,
    },
    "Sgd": {"rate": float},
    "Adam": {"rate": float, "count": int, "first": (_ARRAY, float), "root_second": (_ARRAY, float)},
    # BernoulliES
    "BernoulliES": {
        **_OPTIMIZER,
        "p": _ARRAY,
        "lowest": _ARRAY,
        "highest": _ARRAY,
        "estimator": str,
        "learning_rate": float,
    },
}
