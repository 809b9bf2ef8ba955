"""Between Optuna's numeric distributions and the optimizer's coordinates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from gcmc_opt._support.checks import Array

Numeric: TypeAlias = FloatDistribution | IntDistribution

_MOST_STEPS = 10**9  # a finer grid is as good as continuous


@dataclass(frozen=True)
class Space:
    """A coordinate in `integers` counts steps from `low`. Any other is a share of the range."""

    distributions: dict[str, Numeric]
    integers: list[int]

    @classmethod
    def of(cls, distributions: Mapping[str, BaseDistribution]) -> Self:
        """The numeric parameters that have more than one value."""
        kept = {k: v for k, v in distributions.items() if isinstance(v, Numeric) and not v.single()}
        return cls(kept, [i for i, each in enumerate(kept.values()) if _is_counted(each)])

    @property
    def description(self) -> list[list[Any]]:
        return [[name, d.low, d.high, d.step, d.log] for name, d in self.distributions.items()]

    @property
    def is_grid(self) -> bool:
        return all(each.step for each in self.distributions.values())

    @property
    def upper(self) -> Array:
        """The upper bounds; the lower ones are 0."""
        columns = enumerate(self.distributions.values())
        return np.array([_steps(d, d.high) if i in self.integers else 1.0 for i, d in columns])

    def params(self, point: Array) -> dict[str, Any]:
        """The parameters at a point, (d,)."""
        found = {}
        for i, ((name, d), x) in enumerate(zip(self.distributions.items(), point, strict=True)):
            found[name] = (_on_grid if i in self.integers else _value)(d, float(x))
        return found

    def point(self, params: Mapping[str, Any]) -> Array:
        """The point nearest to `params`, which an enqueued trial may put out of range."""
        found = []
        for i, (name, d) in enumerate(self.distributions.items()):
            value = min(max(params[name], d.low), d.high)
            found.append(_steps(d, value) if i in self.integers else _share(d, value))
        return np.clip(found, 0, self.upper)

    def agrees(self, params: Mapping[str, Any], point: Array) -> bool:
        """Whether those of its parameters that `params` has are the ones at `point`."""
        meant = self.params(point)
        return bool(np.allclose(self.point(meant | dict(params)), self.point(meant), 0, 1e-9))

    def holds(self, params: Mapping[str, Any]) -> bool:
        """Whether `params` has every parameter, and in range."""
        ranges = self.distributions.items()
        return all(name in params and d.low <= params[name] <= d.high for name, d in ranges)


def _is_counted(d: Numeric) -> bool:
    return d.step is not None and not d.log and _steps(d, d.high) <= _MOST_STEPS


def _steps(d: Numeric, value: float) -> float:
    return float(round((value - d.low) / (d.step or 1)))


def _on_grid(d: Numeric, steps: float) -> float:
    return min(max(d.low + (d.step or 1) * round(steps), d.low), d.high)


def _ends(d: Numeric) -> tuple[float, float]:
    # Half a step more gives the first and the last value as much room as the others.
    margin = (d.step or 0) / 2
    low, high = d.low - margin, d.high + margin
    return (math.log(low), math.log(high)) if d.log else (low, high)


def _share(d: Numeric, value: float) -> float:
    low, high = _ends(d)
    return ((math.log(value) if d.log else value) - low) / (high - low)


def _value(d: Numeric, share: float) -> float:
    low, high = _ends(d)
    value = (1 - share) * low + share * high
    if d.log:
        value = math.exp(value)
    return _on_grid(d, _steps(d, value)) if d.step else min(max(value, d.low), d.high)
