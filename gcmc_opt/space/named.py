"""Between a `Tuner`'s points, as the user sees them, and their numbers."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.space.cube import Cube
from gcmc_opt.space.parameters import Choice, Integer, Real, check_dimension

Parameter = Real | Choice
ALONE = "x"  # the name of a parameter that is a space by itself
ROUNDING = 1e-7  # the relative error of a number that has been through float32 or a table


class Slot(Stored, record="Slot"):
    """One parameter's part of a point."""

    name: str
    shape: list[int]
    whole: bool
    values: Any  # of a Choice, or None
    tuples: list[Any]  # the paths to the tuples in `values`, since a checkpoint makes those lists

    def __init__(self, name: str, parameter: Parameter) -> None:
        self.name, self.whole, self.shape = name, isinstance(parameter, Integer), []
        self.values, self.tuples = None, []
        if isinstance(parameter, Real):
            self.shape = list(parameter.shape)
            return
        self.values = []
        for value in parameter.values:
            if not any(same_value(value, other, strictly=True) for other in self.values):
                self.values.append(value)
        self.tuples = list(_tuple_paths(self.values, []))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def value(self, numbers: Array) -> Any:
        if self.values is not None:
            i = int(numbers[0])
            # Before version 4 of the checkpoints, a path was just the index of a value.
            paths = [path if isinstance(path, list) else [path] for path in self.tuples]
            return _with_tuples(self.values[i], [path[1:] for path in paths if path[0] == i])
        array = numbers.astype(np.int64 if self.whole else float).reshape(self.shape)
        return array if self.shape else array.item()

    def numbers(self, value: Any) -> Array:
        if self.values is None:
            array = checks.floats(repr(self.name), value)
            if list(array.shape) != self.shape:
                shapes = f"{tuple(self.shape)}, got {array.shape}"
                raise ValueError(f"{self.name!r} must have the shape {shapes}")
            return array.ravel()
        for strictly in (True, False):  # so that 1 and True, or 1 and 1.0, can be told apart
            for i, known in enumerate(self.values):
                if same_value(value, known, strictly):
                    return np.array([float(i)])
        raise ValueError(f"{self.name!r} must be one of {self.values!r}, got {value!r}")


class Named(Stored, record="Named"):
    slots: list[Slot]
    alone: bool
    cube: Cube

    def __init__(self, space: Mapping[str, Parameter] | Parameter) -> None:
        self.alone = isinstance(space, Parameter)
        named = {ALONE: space} if isinstance(space, Parameter) else space
        if not isinstance(named, Mapping):
            raise TypeError(f"space must be a dict of Real, Integer and Choice; got {space!r}")
        if not named:
            raise ValueError("space is empty: it needs at least one parameter")
        for name, parameter in named.items():
            if not isinstance(name, str):
                raise TypeError(f"a parameter's name must be text, got {name!r}")
            if not isinstance(parameter, Parameter):
                raise TypeError(
                    f"space[{name!r}] must be a Real, an Integer or a Choice, got {parameter!r}"
                )
        self.slots = [Slot(*item) for item in named.items()]
        check_dimension(sum(slot.size for slot in self.slots))
        columns = map(_columns, self.slots, named.values())
        self.cube = Cube(*(np.concatenate(parts) for parts in zip(*columns, strict=True)))

    def point(self, free: Array) -> Any:
        """From the numbers that are not fixed."""
        numbers, point, at = self.cube.fixed.copy(), {}, 0
        numbers[self.cube.free] = free
        for slot in self.slots:
            point[slot.name] = slot.value(numbers[at : (at := at + slot.size)])
        return point[ALONE] if self.alone else point

    @property
    def names(self) -> list[str]:
        """The parameters' names, each once."""
        return list(dict.fromkeys(slot.name for slot in self.slots))

    def numbers(self, point: Any) -> Array:
        """The inverse of `point`. It refuses one that lies outside the space."""
        point = {ALONE: point} if self.alone else point
        if not isinstance(point, Mapping) or point.keys() != set(self.names):
            raise ValueError(f"a point must be a dict with the keys {self.names}, got {point!r}")
        free, outside = self.read(lambda slot: slot.numbers(point[slot.name]))
        if outside:
            raise ValueError(outside)
        return free

    def read(self, numbers_of: Callable[[Slot], Array]) -> tuple[Array, str]:
        """The free numbers of a point, and why it lies outside the space, or "" if it does not.

        A number that misses its range or its grid only by rounding is put back there.

        Args:
            numbers_of: Gives the point's numbers for a parameter that it uses.

        Raises:
            ValueError: No free numbers can stand for the point.
        """
        numbers = np.concatenate([numbers_of(slot) for slot in self.slots]) + 0.0
        cube, nearest = self.cube, self.cube.fixed.copy()
        free = np.clip(np.nan_to_num(numbers[cube.free]), cube.low, cube.high)
        if cube.step.any():
            free = np.where(cube.step > 0, cube.numbers(cube.rows(free)), free)
        nearest[cube.free] = free
        room = ROUNDING * np.abs(nearest)
        ranges = np.where(cube.step > 0, cube.step, cube.high - cube.low)
        room[cube.free] = np.where(cube.step > 0, np.inf, room[cube.free]).clip(0, 1e-6 * ranges)
        wrong = ~(np.abs(numbers - nearest) <= room)
        if not wrong.any():
            return free, ""
        slots = [slot for slot in self.slots for _ in range(slot.size)]
        with np.errstate(invalid="ignore"):
            broken = np.array([slot.whole for slot in slots]) & (numbers % 1 != 0)
        unfit = wrong & (broken | ~cube.free | ~np.isfinite(numbers))
        i = int(np.argmax(unfit if unfit.any() else wrong))
        cause = f"{slots[i].name!r} holds {numbers[i]}, which is not in its range"
        if unfit.any():
            raise ValueError(cause)
        return np.where(wrong, numbers, nearest)[cube.free], cause

    def labels(self) -> list[tuple[str, Slot]]:
        """For each number that is not fixed."""
        every = [
            (slot.name + f"{list(index)}" * bool(index), slot)
            for slot in self.slots
            for index in np.ndindex(*slot.shape)
        ]
        return [label for label, free in zip(every, self.cube.free, strict=True) if free]


def _columns(slot: Slot, parameter: Parameter) -> list[np.ndarray]:
    if isinstance(parameter, Choice):
        return [np.array([x]) for x in (0.0, len(slot.values) - 1.0, 1.0, False, True)]
    flags = np.full(slot.size, parameter.log), np.zeros(slot.size, bool)
    return [parameter.low.ravel(), parameter.high.ravel(), parameter.step.ravel(), *flags]


def _tuple_paths(value: Any, path: list[Any]) -> Iterator[list[Any]]:
    if type(value) is tuple:
        yield path
    if type(value) in (list, tuple, dict):
        for key, item in value.items() if type(value) is dict else enumerate(value):
            yield from _tuple_paths(item, [*path, key])


def _with_tuples(value: Any, paths: list[list[Any]]) -> Any:
    """`value` with the lists at these paths made tuples."""
    if not paths:
        return value
    items = value.items() if isinstance(value, dict) else enumerate(value)
    inner = {k: _with_tuples(v, [p[1:] for p in paths if p[:1] == [k]]) for k, v in items}
    if isinstance(value, dict):
        return inner
    return tuple(inner.values()) if [] in paths else list(inner.values())


def same_value(a: Any, b: Any, strictly: bool) -> bool:
    """Equal, also after a trip through JSON. `strictly`, numbers must be of one type too."""
    if a is b:
        return True
    if isinstance(a, np.ndarray | np.generic) or isinstance(b, np.ndarray | np.generic):
        return same_value(np.asarray(a).tolist(), np.asarray(b).tolist(), strictly)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(
            same_value(x, y, strictly) for x, y in zip(a, b, strict=True)
        )
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        a, b = ({str(key): value for key, value in each.items()} for each in (a, b))
        return a.keys() == b.keys() and all(same_value(a[key], b[key], strictly) for key in a)
    if strictly and type(a) is not type(b):
        return False
    return (a == b) is True or (isinstance(a, float) and a != a and b != b)
