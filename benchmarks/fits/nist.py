"""NIST's 27 certified nonlinear regressions, each from both of its starts.

Give it the folder with the .dat files of NIST's Statistical Reference Datasets.
"""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import arctan, cos, exp, pi, polyval, sin

from benchmarks import report
from benchmarks.fits import entrants
from gcmc_opt._support.checks import Array

COST_TOLERANCE = 1e-6  # of the certified sum of squares
ROUNDING = 1e-22  # of the data's sum of squares: Lanczos1's own is no more than rounding


def _rational(degree: int) -> Callable[[Array, Array], Array]:
    return lambda b, x: polyval(b[degree::-1], x) / (1 + x * polyval(b[:degree:-1], x))


def _enso(b: Array, x: Array) -> Array:
    cycles = [(12, b[1], b[2]), b[3:6], b[6:]]
    return b[0] + sum(u * cos(2 * pi * x / T) + v * sin(2 * pi * x / T) for T, u, v in cycles)


def _gauss(b: Array, x: Array) -> Array:
    return b[0] * exp(-b[1] * x) + sum(
        a * exp(-(((x - c) / w) ** 2)) for a, c, w in (b[2:5], b[5:])
    )


MODELS: dict[str, Callable[[Array, Array], Array]] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut1 Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    "Gauss1 Gauss2 Gauss3": _gauss,
    "Hahn1 Thurber": _rational(3),
    "Kirby2": _rational(2),
    "Lanczos1 Lanczos2 Lanczos3": lambda b, x: exp(-np.outer(x, b[1::2])) @ b[::2],
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
}


class Regression(NamedTuple):
    name: str
    residuals: Callable[[Array], Array]
    starts: Array
    certified: Array
    stderr: Array
    enough: float  # the sum of squares up to which it counts as solved


def regressions(folder: Path) -> list[Regression]:
    return [_read(folder, name, model) for key, model in MODELS.items() for name in key.split()]


def _read(folder: Path, name: str, model: Callable[[Array, Array], Array]) -> Regression:
    text = (folder / f"{name}.dat").read_text(encoding="ascii")
    table = np.loadtxt(re.findall(r"^ +b\d+ = (.*)", text, re.MULTILINE)).T
    squares = float(re.findall(r"Residual Sum of Squares: +(\S+)", text)[0])
    y, *x = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
    y, x = np.log(y) if name == "Nelson" else y, np.squeeze(x)
    enough = squares * (1 + COST_TOLERANCE) + ROUNDING * y @ y
    return Regression(name, lambda b: model(b, x) - y, table[:2], table[2], table[3], enough)


def run(entrant: str, problem: Regression, start: Array) -> dict[str, Any]:
    found = entrants.answer(entrant, problem.residuals, start)
    with np.errstate(all="ignore"):
        return {
            "solved": bool(np.sum(problem.residuals(found.x) ** 2) <= problem.enough),
            "success": bool(found.success),
            "calls": found.calls,
            "digits": _digits(found.x, problem.certified),
            "stderr digits": _digits(found.stderr, problem.stderr),
        }


def _digits(found: Array, certified: Array) -> float:
    """How many agree, in the worst parameter."""
    error = np.nan_to_num(np.abs(found / certified - 1), nan=1).max()
    return round(float(-np.log10(np.clip(error, 1e-11, 1))), 1)


def table(results: dict[str, dict[str, Any]]) -> str:
    def row(entrant: str, runs: list[dict[str, Any]]) -> list[Any]:
        return [
            entrant,
            sum(each["solved"] for each in runs),
            sum(each["solved"] and not each["success"] for each in runs),
            sum(each["success"] and not each["solved"] for each in runs),
            sum(each["digits"] >= 4 for each in runs),
            sum(each["stderr digits"] >= 2 for each in runs),
            f"{np.median([each['calls'] for each in runs]):g}",
        ]

    header = ["of 54 runs", "solved", "solved, without `success`", "`success`, but not solved"]
    header += ["parameters to 4 digits", "errors to 2 digits", "median calls"]
    rows = {key: row(key, list(runs.values())) for key, runs in results.items()}
    ours = rows.pop(entrants.OURS)
    # SciPy's best setting solves the most, and then has the most parameters right.
    return report.table(header, [ours, max(rows.values(), key=lambda cells: (cells[1], cells[4]))])


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.fits.nist", description=__doc__)
    parser.add_argument("folder", type=Path)
    problems = regressions(parser.parse_args().folder)
    results = {
        entrant: {
            f"{problem.name} {number}": run(entrant, problem, start)
            for problem in problems
            for number, start in enumerate(problem.starts, 1)
        }
        for entrant in entrants.ENTRANTS
    }
    report.save("nist", results)
    report.publish("nist", table(results))


if __name__ == "__main__":
    main()
