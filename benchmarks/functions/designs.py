"""Three engineering designs, in their usual form: Coello, Computers in Industry 41 (2000).

The constraints keep their published units, which differ by factors of up to a million.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.functions.problem import Key, Problem
from gcmc_opt._support.checks import Array

PLATE = 0.0625  # inches: the vessel's steel comes in multiples of this
TOLERANCE = 1e-3  # of the best known cost
BUDGET = 20_000


class Design(NamedTuple):
    cost: Callable[[Array], float]
    limits: Callable[[Array], list[float]]
    lower: list[float]
    upper: list[float]
    best_known: float
    integers: tuple[int, ...] = ()


def vessel_cost(x: Array) -> float:
    (shell, head), (radius, length) = PLATE * np.round(x[:2]), x[2:]
    return (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius
    )


def vessel_limits(x: Array) -> list[float]:
    (shell, head), (radius, length) = PLATE * np.round(x[:2]), x[2:]
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    return [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume, length - 240]


def beam_cost(x: Array) -> float:
    weld, seam, height, width = x
    return 1.10471 * weld**2 * seam + 0.04811 * height * width * (14 + seam)


def beam_limits(x: Array) -> list[float]:
    weld, seam, height, width = x
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    arm = math.hypot(seam, weld + height) / 2
    inertia = 2 * math.sqrt(2) * weld * seam * (seam**2 / 12 + (weld + height) ** 2 / 4)
    direct, torsion = load / (math.sqrt(2) * weld * seam), load * (span + seam / 2) * arm / inertia
    shear = math.sqrt(direct**2 + direct * torsion * seam / arm + torsion**2)
    twist = 1 - height / (2 * span) * math.sqrt(young / (4 * rigidity))
    buckling = 4.013 * young * height * width**3 / (6 * span**2) * twist
    return [
        shear - 13_600,
        6 * load * span / (width * height**2) - 30_000,
        weld - width,
        0.10471 * weld**2 + 0.04811 * height * width * (14 + seam) - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling,
    ]


def spring_cost(x: Array) -> float:
    wire, coil, turns = x
    return (turns + 2) * coil * wire**2


def spring_limits(x: Array) -> list[float]:
    wire, coil, turns = x
    stress = (4 * coil**2 - wire * coil) / (12_566 * (coil * wire**3 - wire**4))
    return [
        1 - coil**3 * turns / (71_785 * wire**4),
        stress + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


DESIGNS = {
    "pressure vessel": Design(
        vessel_cost, vessel_limits, [1, 1, 10, 10], [99, 99, 200, 200], 6059.714335, (0, 1)
    ),
    "welded beam": Design(beam_cost, beam_limits, [0.1] * 4, [2, 10, 10, 2], 1.724852),
    "tension spring": Design(spring_cost, spring_limits, [0.05, 0.25, 2], [2, 1.3, 15], 0.01266523),
}


def design(key: Key) -> Problem:
    chosen = list(DESIGNS.values())[key.function - 1]
    lower, upper = np.array([chosen.lower, chosen.upper], dtype=float)
    return Problem(
        key,
        chosen.cost,
        chosen.best_known,
        region=(lower, upper),
        sigma0=(upper - lower) / 4,
        budget=BUDGET,
        targets=np.array([TOLERANCE * chosen.best_known]),
        bounds=(lower, upper),
        integers=list(chosen.integers),
        constraints=chosen.limits,
        violation_weight=math.inf,
    )
