"""Between Optuna's distributions and the Tuner's parameters."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
    distribution_to_json,
)
from optuna.search_space import intersection_search_space
from optuna.trial import FrozenTrial

from gcmc_opt.integrations.optuna._branches import Node, every_node, grow, values
from gcmc_opt.space.parameters import LARGEST_INTEGER, MAX_DIMENSION, Choice, Integer, Real


@dataclass(frozen=True)
class Space:
    """In a point, a categorical parameter is the index of its value."""

    nodes: list[Node]  # of the parameters that every trial has

    @classmethod
    def of(cls, common: Mapping[str, BaseDistribution], trials: Sequence[FrozenTrial] = ()) -> Self:
        """The parameters that have more than one value, as many as a Tuner takes.

        Args:
            common: Those that every complete trial has.
            trials: The finished trials, which show the branches.
        """
        # A sampler around ours may keep some of the common parameters to itself.
        nodes = grow(common, trials, set(intersection_search_space(list(trials))))
        if len(list(every_node(nodes))) > MAX_DIMENSION:
            nodes = grow(common, (), set())[:MAX_DIMENSION]
        return cls(nodes)

    @cached_property
    def description(self) -> list[Any]:
        return _description(self.nodes)

    @property
    def parameters(self) -> dict[str, Real | Choice]:
        return _parameters(self.nodes)

    def distributions(self, point: Mapping[str, Any]) -> dict[str, BaseDistribution]:
        """Of the parameters that a point uses."""
        return {node.name: node.distribution for node in _in_use(self.nodes, point)}

    def branch(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Those of `params` that decide among branches."""
        point = self.point(params)
        deciding = (node.name for node in _in_use(self.nodes, point) if node.branches)
        return {name: point[name] for name in deciding if name in point}

    def params(self, point: Mapping[str, Any]) -> dict[str, Any]:
        return {name: _value(d, point[name]) for name, d in self.distributions(point).items()}

    def point(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Of those of its parameters that `params` has, in the branches that it takes."""
        point: dict[str, Any] = {}
        for name, distribution, _ in _in_use(self.nodes, point):
            if name in params:
                point[name] = distribution.to_internal_repr(params[name])
        return point


def _in_use(nodes: list[Node], point: Mapping[str, Any]) -> Iterator[Node]:
    """A choice is looked up only after its node was given, so the caller may fill in `point`."""
    for node in nodes:
        yield node
        if node.name in point:
            yield from _in_use(node.branches.get(point[node.name], []), point)


def _description(nodes: list[Node]) -> list[Any]:
    return [
        [name, _text(d), *([value, _description(branch)] for value, branch in branches.items())]
        for name, d, branches in nodes
    ]


def _text(d: BaseDistribution) -> str:
    try:
        return distribution_to_json(d)
    except (TypeError, ValueError):  # a study in memory takes any objects as categories
        assert isinstance(d, CategoricalDistribution)
        return json.dumps([type(choice).__name__ for choice in d.choices])


def _parameters(nodes: list[Node]) -> dict[str, Real | Choice]:
    return {node.name: _parameter(node) for node in nodes}


def _parameter(node: Node) -> Real | Choice:
    d = node.distribution
    if node.branches:
        return Choice({value: _parameters(node.branches.get(value, [])) for value in values(d)})
    if isinstance(d, CategoricalDistribution):
        return Choice(values(d))
    assert isinstance(d, FloatDistribution | IntDistribution)
    if _is_huge(d):
        low, high = float(d.low), float(d.high)  # Optuna stores floats, which must be in range
        low = math.nextafter(low, math.inf) if low < d.low else low
        high = math.nextafter(high, -math.inf) if high > d.high else high
        return Real(min(low, high), high, log=d.log)
    kind = Integer if isinstance(d, IntDistribution) else Real
    return kind(d.low, d.high, log=d.log, step=d.step)


def _is_huge(d: BaseDistribution) -> bool:
    """Whether it is an integer with values that floats skip, and so is searched as a real."""
    return isinstance(d, IntDistribution) and max(-d.low, d.high) > LARGEST_INTEGER


def _value(d: BaseDistribution, number: float) -> Any:
    if isinstance(d, IntDistribution) and _is_huge(d):
        return d.low + max(0, round(number) - d.low) // d.step * d.step
    return d.to_external_repr(number)
