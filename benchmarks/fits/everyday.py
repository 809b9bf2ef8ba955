"""Generated fits of everyday models, in random units and origins, computed in five precisions.

An answer is judged on the exact model in its natural units, where SciPy is reliable: by how far its
χ² lies above the minimum that SciPy finds from the true parameters.

A fit has 2 to 6 parameters and a fair start. The fitter was tuned on the twenty families of
`TUNING`, and not on the ten of `FRESH`. The table shows the setting of SciPy that solves the most.
"""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, stats

from benchmarks import report, store
from benchmarks.fits import entrants
from benchmarks.fits.families import FRESH, TUNING
from gcmc_opt._support.checks import Array

PRECISIONS = ("float64", "float32", "5 digits", "noisy", "rough")
SEEDS = 8  # for each family and precision
FLAW = 0.05  # the size of the model's own noise or ripple, in units of the data's noise
CLOSE, CLOSE_IN_FLOAT64 = 0.25, 1e-3  # in χ², where 0.25 is half a standard error
TIGHT: dict[str, Any] = {"jac": "3-point", "x_scale": "jac", "ftol": 1e-13, "xtol": 1e-13}


class Problem:
    """The fitter sees `residuals` and `x0`. Its x stands for the parameters `natural(x)`."""

    def __init__(self, family: str, precision: str, seed: int) -> None:
        self.model, ranges = (TUNING | FRESH)[family]
        self.precision = precision
        self.rng = rng = np.random.default_rng([zlib.crc32(f"{family} {precision}".encode()), seed])
        low, high, off = np.transpose(ranges)
        d, self.t = len(ranges), np.linspace(0, 1, rng.integers(30, 200))
        self.truth = rng.uniform(low, high)
        curve = self.model(self.t, *self.truth)
        self.sigma = np.ptp(curve) * 10 ** rng.uniform(-3.3, -1.3)
        self.data = curve + self.sigma * rng.standard_normal(len(self.t))
        start = self.truth + off * rng.uniform(-1, 1, d)

        # Some origins lie far away, and some so close to the start that it is nearly zero.
        self.units, self.y_unit = 10 ** rng.uniform(-8, 8, d), 10 ** rng.uniform(-8, 8)
        far = off * 10 ** rng.uniform(1, 2.5 if precision == "float32" else 6, d)
        near = off * 10 ** rng.uniform(-12, -3, d) - start
        self.origins = np.choose(rng.choice(3, d, p=[0.6, 0.25, 0.15]), [0, far, near])
        self.y_origin = self.sigma * 10 ** rng.uniform(3, 10) * (rng.random() < 0.3)
        self.x0 = (start + self.origins) * self.units
        self.waves = rng.normal(0, 3000, (len(self.t), d)) / off

    def natural(self, x: Array) -> Array:
        return x / self.units - self.origins

    def exact(self, p: Array) -> Array:
        """In units of the data's noise."""
        return (self.model(self.t, *p) - self.data) / self.sigma

    def residuals(self, x: Array) -> Array:
        curve = self._computed(x) + self.y_origin
        return (curve - (self.data + self.y_origin)) * self.y_unit

    def _computed(self, x: Array) -> Array:
        if self.precision == "float32":
            p = self.natural(x.astype(np.float32)).astype(np.float32)
            return self.model(self.t.astype(np.float32), *p).astype(float)
        curve = self.model(self.t, *self.natural(x))
        if self.precision == "5 digits":  # as if read from a solver's printed output
            unit = 10 ** (np.floor(np.log10(np.abs(curve) + 1e-30)) - 4)
            return np.round(curve / unit) * unit
        if self.precision == "noisy":
            return curve + FLAW * self.sigma * self.rng.standard_normal(len(curve))
        if self.precision == "rough":
            return curve + FLAW * self.sigma * np.sin(self.waves @ self.natural(x))
        return curve


def run(entrant: str, key: str) -> dict[str, Any]:
    family, precision, seed = store.parts(key, "/")
    problem = Problem(family, precision, seed)
    found = entrants.answer(entrant, problem.residuals, problem.x0)
    close = CLOSE_IN_FLOAT64 if precision == "float64" else CLOSE
    with np.errstate(all="ignore"):
        p, errors = problem.natural(found.x), found.stderr / problem.units
        chi2 = np.sum(problem.exact(p) ** 2)
        reference = optimize.least_squares(problem.exact, problem.truth, **TIGHT)
        solved = chi2 <= 2 * reference.cost + close
        is_minimum = solved or chi2 <= _polished(problem.exact, p) + close
        quantile = stats.t.ppf(0.975, len(problem.t) - len(p))
        return {
            "solved": bool(solved),
            "success": bool(found.success),
            "minimum": bool(is_minimum),
            "errors": bool(np.abs(errors / entrants.stderr(reference) - 1).max() < 0.1),
            "covered": round(float(np.mean(np.abs(p - problem.truth) < quantile * errors)), 3),
            "calls": found.calls,
        }


def _polished(exact: Callable[[Array], Array], p: Array) -> float:
    try:
        return 2 * optimize.least_squares(exact, p, **TIGHT).cost
    except ValueError:
        return -np.inf


def keys(families: Any, precisions: Any = PRECISIONS, seeds: Any = range(SEEDS)) -> list[str]:
    return [
        f"{f}/{precision}/{seed}" for f in families for precision in precisions for seed in seeds
    ]


def kept(entrant: str) -> store.Store:
    return store.named("everyday_fits", lambda key: run(entrant, key), section=entrant)


def table() -> str:
    def row(label: str, entrant: str, families: Any) -> list[Any]:
        runs = {key: kept(entrant).get(key) for key in keys(families)}
        exact = [runs[key] for key in keys(families, ["float64"])]
        every = list(runs.values())
        calls = [each["calls"] for each in every]
        return [
            f"{label}: {entrant}",
            f"{sum(each['solved'] for each in every)} of {len(every)}",
            f"{sum(each['solved'] for each in exact)} of {len(exact)}",
            sum(each["success"] and not each["minimum"] for each in every),
            sum(each["solved"] and each["errors"] for each in every),
            report.interval([100 * each["covered"] for each in every], ".1f"),
            f"{np.median(calls):.0f}; {np.percentile(calls, 99):,.0f}",
        ]

    header = ["families", "solved", "solved in float64", "`success` at no minimum"]
    header += ["solved, with errors right to 10%", "95% intervals that hold the truth, in %"]
    header += ["calls: median; 99th percentile"]
    peers = [name for name in entrants.ENTRANTS if name != entrants.OURS]
    best = max(peers, key=lambda name: sum(kept(name).get(key)["solved"] for key in keys(FRESH)))
    rows = [row("tuning", entrants.OURS, TUNING)]
    return report.table(
        header, rows + [row("fresh", name, FRESH) for name in (entrants.OURS, best)]
    )


if __name__ == "__main__":
    report.publish("everyday", table())
