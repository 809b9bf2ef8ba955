"""Real problems from other packages, each on the unit cube, in two halves.

The Tuner was developed on `TUNING`. `REPORTED` was fixed before any optimizer had run on it, and is
all that the manual reports. Problems with categories are in `choices`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.tuning import models
from gcmc_opt._support.checks import Array


class Problem(NamedTuple):
    """f takes d numbers in [0, 1], and gives infinity where it fails."""

    f: Callable[[Array], float]
    d: int


def _boxed(f: Callable[[Array], Any], lower: Any, upper: Any) -> Problem:
    low, width = np.ravel(lower), np.ravel(upper) - np.ravel(lower)
    return Problem(lambda u: float(np.ravel(f(low + width * u))[0]), len(low))


def _cec(number: str) -> Problem:
    """Das and Suganthan's real-world problems for CEC 2011."""
    from minionpy import CEC2011Functions

    f = CEC2011Functions(int(number))
    return _boxed(lambda x: f([x.tolist()]), *np.transpose(f.get_bounds()))


def _design(name: str) -> Problem:
    """With the package's own penalty for its constraints."""
    from enoppy.paper_based import pdo_2022, rwco_2020

    design = (getattr(pdo_2022, f"{name}Problem", None) or getattr(rwco_2020, f"{name}Problem"))()
    return _boxed(design.evaluate, design.lb, design.ub)


def _optics(name: str, size: str) -> Problem:
    from nevergrad.functions.photonics import Photonics

    f = Photonics(name, int(size))
    shape = f.parametrization.value.shape
    bounds = (np.broadcast_to(side, shape) for side in f.parametrization.bounds)
    return _boxed(lambda x: f(x.reshape(shape)), *bounds)


def noisy_data(name: str, seed: int = 0) -> tuple[Callable[[Array], Array], Array]:
    """The residuals of one of PINTS' models against its own output with 5% noise; and the truth."""
    from pints import toy

    model = getattr(toy, f"{name}Model")()
    truth, times = np.array(model.suggested_parameters(), float), model.suggested_times()
    clean = model.simulate(truth, times)
    scale = np.std(clean, axis=0)
    data = clean + 0.05 * scale * np.random.default_rng(seed).standard_normal(clean.shape)
    return lambda p: ((model.simulate(p, times) - data) / scale).ravel(), truth


def _fit(name: str) -> Problem:
    """Each parameter over a factor of 30, with the truth off centre."""
    residuals, truth = noisy_data(name)
    truth = np.where(truth == 0, 0.1, truth)
    low = -np.random.default_rng(1).uniform(0.15, 0.85, len(truth)) * np.log(30)
    return _boxed(lambda x: np.mean(residuals(truth * np.exp(x)) ** 2), low, low + np.log(30))


def _model(name: str, data: str) -> Problem:
    return Problem(*models.objective(name, data))


_MAKERS: dict[str, Callable[..., Problem]] = {
    "cec": _cec,
    "enoppy": _design,
    "nevergrad": _optics,
    "pints": _fit,
    "sklearn": _model,
}
TUNING = (
    *("cec:2", "cec:10", "cec:16", "nevergrad:bragg:16"),
    *("enoppy:WeldedBeam", "enoppy:CompressionSpring", "enoppy:CantileverBeam"),
    *("enoppy:PistonLever", "enoppy:HaverlyPooling", "enoppy:OptimalOperationAlkylationUnit"),
    *("pints:LotkaVolterra", "pints:Logistic", "pints:SimpleHarmonicOscillator"),
    *("sklearn:svr:diabetes", "sklearn:svc:wine"),
    *("cec:5", "cec:13", "cec:18", "nevergrad:chirped:8"),
    *("enoppy:PressureVessel", "enoppy:SpeedReducer", "enoppy:GearTrain"),
    *("enoppy:CorrugatedBulkhead", "enoppy:ReactorNetworkDesign"),
    "enoppy:OptimalDesignIndustrialRefrigerationSystem",
    *("pints:GoodwinOscillator", "pints:SIR", "pints:HodgkinHuxleyIK"),
    *("sklearn:ridge:diabetes", "sklearn:svc:cancer"),
)
REPORTED = (
    *("cec:1", "cec:7", "cec:8", "cec:14", "cec:21"),
    *("enoppy:IBeam", "enoppy:MultiProductBatchPlant", "enoppy:MultipleDiskClutchBrakeDesign"),
    *("enoppy:HeatExchangerNetworkDesignCase1", "enoppy:TwoReactor"),
    *("pints:FitzhughNagumo", "pints:Repressilator", "pints:Hes1"),
)


@functools.cache
def problem(name: str) -> Problem:
    source, *details = name.split(":")
    made = _MAKERS[source](*details)

    def f(u: Array) -> float:
        value = made.f(np.clip(u, 0, 1))
        return value if np.isfinite(value) else np.inf

    return made._replace(f=f)
