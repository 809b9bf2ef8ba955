"""Between Optuna's distributions and the Tuner's parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
    distribution_to_json,
)

from gcmc_opt.space.parameters import MAX_DIMENSION, Choice, Integer, Real


@dataclass(frozen=True)
class Space:
    """In a point, a categorical parameter is the index of its value."""

    distributions: dict[str, BaseDistribution]

    @classmethod
    def of(cls, distributions: Mapping[str, BaseDistribution]) -> Self:
        """The parameters that have more than one value, as many as a Tuner takes."""
        varying = [item for item in distributions.items() if not item[1].single()]
        return cls(dict(varying[:MAX_DIMENSION]))

    @property
    def description(self) -> list[list[str]]:
        return [[name, distribution_to_json(d)] for name, d in self.distributions.items()]

    @property
    def parameters(self) -> dict[str, Real | Choice]:
        return {name: _parameter(d) for name, d in self.distributions.items()}

    def params(self, point: Mapping[str, Any]) -> dict[str, Any]:
        return {name: d.to_external_repr(point[name]) for name, d in self.distributions.items()}

    def point(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Of those of its parameters that `params` has."""
        known = self.distributions.items()
        return {name: d.to_internal_repr(params[name]) for name, d in known if name in params}


def _parameter(d: BaseDistribution) -> Real | Choice:
    if isinstance(d, CategoricalDistribution):
        return Choice(range(len(d.choices)))
    assert isinstance(d, FloatDistribution | IntDistribution)
    kind = Integer if isinstance(d, IntDistribution) else Real
    return kind(d.low, d.high, log=d.log, step=d.step)
