"""Policies that treat left and right alike, by tying each parameter to its mirror image."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.policies.actions import ActionReader, DiscreteAction, MultiDiscreteAction
from gcmc_opt.rl.policies.statistics import Statistics

KEYS = ("observations", "negated_observations", "actions", "negated_actions", "default", "trial")


class Reflection(NamedTuple):
    """Entry i of a vector's mirror image is `signs[i] * x[order[i]]`."""

    order: np.ndarray
    signs: Array

    def __call__(self, x: Array) -> Array:
        return x[..., self.order] * self.signs

    @property
    def negated(self) -> "Reflection":
        return Reflection(self.order, -self.signs)

    @classmethod
    def unchanged(cls, size: int) -> Self:
        return cls(np.arange(size), np.ones(size))

    @classmethod
    def in_pairs(cls, size: int) -> Self:
        """For hidden units. An odd one out changes its sign, which passes through tanh."""
        units = np.arange(size)
        return cls(np.minimum(units ^ 1, size - 1), np.where(units ^ 1 < size, 1.0, -1.0))

    def only(self, entries: Sequence[int]) -> "Reflection":
        """That of these entries alone, which must have their partners among them."""
        place = {entry: i for i, entry in enumerate(entries)}
        order = np.array([place[int(self.order[entry])] for entry in entries], int)
        return Reflection(order, self.signs[list(entries)])


def joined(*parts: Reflection) -> Reflection:
    """The reflection of several vectors, end to end."""
    starts = np.cumsum([0, *(len(part.order) for part in parts)])
    orders = [start + part.order for start, part in zip(starts, parts, strict=False)]
    return Reflection(np.concatenate(orders), np.concatenate([part.signs for part in parts]))


def of_matrix(rows: Reflection, columns: Reflection) -> Reflection:
    """The reflection of a matrix that is stored row by row."""
    order = rows.order[:, None] * len(columns.order) + columns.order
    return Reflection(order.ravel(), np.outer(rows.signs, columns.signs).ravel())


def of_layer(inputs: Reflection, outputs: Reflection) -> Reflection:
    """The reflection of an affine layer's weights, and then of its biases."""
    return joined(of_matrix(outputs, inputs), outputs)


class Ties:
    """The vectors that equal their own mirror image, by one free number for each pair of entries.

    An entry that the mirror leaves alone is free too, and one that it negates is zero.
    """

    def __init__(self, reflection: Reflection) -> None:
        (order, signs), entries = reflection, np.arange(len(reflection.order))
        is_free = (entries < order) | ((entries == order) & (signs > 0))
        self.free = np.flatnonzero(is_free)
        if not self.free.size:
            raise ValueError("the mirror leaves the policy no parameter to learn")
        self._sources = np.maximum(np.cumsum(is_free) - 1, 0)[np.minimum(entries, order)]
        self._factors = np.where(is_free, 1.0, np.where(entries == order, 0.0, signs))

    def whole(self, free: Array) -> Array:
        """All entries from the free ones, along the last axis."""
        return np.take(free, self._sources, axis=-1) * self._factors


class Mirror(NamedTuple):
    """What becomes of the flat observation, and of a network's outputs, in a mirror."""

    observations: Reflection
    actions: Reflection

    @classmethod
    def declared(cls, declaration: Any, inputs: int, reader: ActionReader) -> Self:
        """From a dict like `env.metadata["mirror"]`, which is checked."""
        if not isinstance(declaration, Mapping):
            raise TypeError(f"a mirror must be a dict with keys of {KEYS}, got {declaration!r}")
        if unknown := [key for key in declaration if key not in KEYS]:
            raise ValueError(f"the mirror has the unknown key {unknown[0]!r}; it may have {KEYS}")
        observations = _reflection(declaration, "observations", inputs)
        actions = _reflection(declaration, "actions", reader.outputs)
        if isinstance(reader, DiscreteAction | MultiDiscreteAction):
            runs = [set(range(reader.outputs)[run]) for run in reader.runs]
            images = [set(actions.order[run].tolist()) for run in reader.runs]
            if (actions.signs < 0).any() or any(image not in runs for image in images):
                raise ValueError(
                    "with discrete actions, the mirror's 'actions' must swap the choices of whole "
                    "coordinates, and none can be negated"
                )
        return cls(observations, actions)

    def to_tree(self) -> Tree:
        """The declaration, with every list spelt out."""
        tree: Tree = {}
        for name, (order, signs) in self._asdict().items():
            tree |= {name: order.tolist(), f"negated_{name}": np.flatnonzero(signs < 0).tolist()}
        return tree

    def balanced(self, statistics: Statistics) -> Statistics:
        """The statistics as if each observation had been seen half as it was, and half mirrored."""
        count, mean, squares = statistics.count, statistics.mean, statistics.squares
        image, theirs = self.observations(mean), squares[self.observations.order]
        between = count * ((mean - image) / 2) ** 2
        return Statistics(count, (mean + image) / 2, (squares + theirs) / 2 + between)


def indices(what: str, listed: Any, size: int) -> list[int]:
    """`listed`, if it holds different indices into `size` numbers. Negative ones count back."""
    try:
        array = np.array(listed if isinstance(listed, np.ndarray) else list(listed))
    except (TypeError, ValueError):
        array = np.array(None)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise TypeError(f"{what} must be a list of indices, got {listed!r}")
    found = [i % size for i in array.tolist() if -size <= i < size]
    if len(set(found)) < array.size:
        raise ValueError(f"{what} must be different indices from 0 to {size - 1}, got {listed!r}")
    return found


def _reflection(declaration: Mapping[str, Any], name: str, size: int) -> Reflection:
    what, negated = f"the mirror's {name!r}", f"negated_{name}"
    order = np.array(indices(what, declaration.get(name, range(size)), size), int)
    if len(order) != size:
        raise ValueError(
            f"{what} must name a partner for each of the {size} numbers, but has {len(order)}; "
            "a wrapper that changes them needs a mirror of its own"
        )
    signs = np.ones(size)
    signs[indices(f"the mirror's {negated!r}", declaration.get(negated, []), size)] = -1
    for i, partner in enumerate(order.tolist()):
        if order[partner] != i:
            raise ValueError(
                f"{what} must swap in pairs, but {i} has the partner {partner}, and {partner} has "
                f"{order[partner]}"
            )
        if signs[i] < signs[partner]:
            raise ValueError(f"the mirror's {negated!r} has {i}, so it needs its partner {partner}")
    return Reflection(order, signs)
