"""Between a `Tuner`'s points, as the user sees them, and their numbers."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.space.cube import Branch, Cube
from gcmc_opt.space.parameters import Choice, Integer, Real, check_dimension, checked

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
    parent: int  # the place among the slots of the Choice in whose branches it lies, or -1
    when: list[int]  # the indices of that Choice's values with which it is in use

    def __init__(self, name: str, parameter: Parameter, parent: int, when: list[int]) -> None:
        self.parent, self.when = parent, when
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
    """A space's parameters in a row, each Choice before those of its branches.

    Branches of one Choice share a slot for a parameter that has the same name and range in them.
    """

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
        if isinstance(space, Choice) and any(space.branches):
            raise TypeError(
                "a Choice with branches needs a name in the points: "
                "make the space a dict, such as {'model': Choice({...})}"
            )
        self.slots = []
        parameters = self._add([checked(named)], -1)
        check_dimension(sum(slot.size for slot in self.slots))
        self._check_names()
        columns = map(_columns, self.slots, parameters)
        self.cube = Cube(*(np.concatenate(parts) for parts in zip(*columns, strict=True)))
        self.cube.branches = self._branches()

    def point(self, free: Array) -> Any:
        """From the numbers that are not fixed. It holds the parameters that are in use."""
        numbers, point = self.cube.fixed.copy(), {}
        numbers[self.cube.free] = free
        for slot, place in self._in_use(numbers):
            point[slot.name] = slot.value(numbers[place])
        return point[ALONE] if self.alone else point

    @property
    def names(self) -> list[str]:
        """The parameters' names, each once."""
        return list(dict.fromkeys(slot.name for slot in self.slots))

    def numbers(self, point: Any) -> Array:
        """The inverse of `point`. It refuses one that lies outside the space.

        It ignores the parameters of branches that the point has not taken.
        """
        point = {ALONE: point} if self.alone else point

        def numbers_of(slot: Slot) -> Array:
            if slot.name not in point:
                where = f", which it needs with {self.path(slot)}" * (slot.parent >= 0)
                raise ValueError(f"the keys of a point lack {slot.name!r}{where}: got {point!r}")
            return slot.numbers(point[slot.name])

        if not isinstance(point, Mapping) or point.keys() - self.names:
            raise ValueError(f"a point must be a dict with the keys {self.names}, got {point!r}")
        free, outside = self.read(numbers_of)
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
        cube, numbers, nearest = self.cube, self.cube.fixed.copy(), self.cube.fixed.copy()
        for slot, place in self._in_use(numbers):
            numbers[place] = numbers_of(slot) + 0.0
        nearest[cube.free] = free = cube.nearest(np.nan_to_num(numbers[cube.free]))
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
        j = int(cube.free[:i].sum())
        between = cube.free[i] and cube.low[j] < numbers[i] < cube.high[j]
        where = "on its grid" if between else "in its range"
        cause = f"{slots[i].name!r} holds {numbers[i]}, which is not {where}"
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

    def path(self, slot: Slot) -> str:
        """The choices with which a parameter is in use, as text."""
        steps = []
        for parent, when in reversed(self._conditions(slot).items()):
            values = (repr(self.slots[parent].value(np.array([i]))) for i in when)
            steps.append(f"{self.slots[parent].name} = {' or '.join(values)}")
        return ", ".join(steps)

    def _add(self, branches: list[dict[str, Parameter]], parent: int) -> list[Parameter]:
        """Add the slots for the branches of a Choice, and return the parameter of each."""
        shared: dict[str, list[tuple[Parameter, list[int]]]] = {}
        for i, branch in enumerate(branches):
            for name, parameter in branch.items():
                kinds = shared.setdefault(name, [])
                when = next((when for kind, when in kinds if _same_range(kind, parameter)), [])
                kinds += [] if when else [(parameter, when)]
                when.append(i)
        parameters = []
        for name, kinds in shared.items():
            for parameter, when in kinds:
                self.slots.append(slot := Slot(name, parameter, parent, when * (parent >= 0)))
                parameters.append(parameter)
                if isinstance(parameter, Choice) and parameter.branches:
                    if len(slot.values) < len(parameter.values):
                        raise ValueError(f"{name!r} has two branches for one value")
                    check_dimension(len(self.slots))
                    parameters += self._add(parameter.branches, len(self.slots) - 1)
        return parameters

    def _check_names(self) -> None:
        """Refuse a name that one point could hold twice."""
        by_name: dict[str, list[Slot]] = {}
        for slot in self.slots:
            for other in by_name.setdefault(slot.name, []):
                ours, theirs = self._conditions(slot), self._conditions(other)
                if all(set(ours[i]) & set(theirs[i]) for i in ours.keys() & theirs.keys()):
                    paths = [self.path(other), self.path(slot)]
                    a, b = (f"with {path}" if path else "in every point" for path in paths)
                    raise ValueError(
                        f"a point could hold the name {slot.name!r} twice: it is used {a}, and "
                        f"{b}. Rename one; only different branches of one Choice may share a name"
                    )
            by_name[slot.name].append(slot)

    def _conditions(self, slot: Slot) -> dict[int, list[int]]:
        """The values that a slot needs of each Choice that it lies within, the inner first."""
        conditions = {}
        while slot.parent >= 0:
            conditions[slot.parent], slot = slot.when, self.slots[slot.parent]
        return conditions

    def _branches(self) -> list[Branch]:
        """The branches in the cube's coordinates, which a Choice of one value is not among."""
        starts = np.cumsum([0, *(slot.size for slot in self.slots)])
        before = np.append(0, np.cumsum(self.cube.free))[starts].tolist()
        branches: dict[tuple[int, ...], Branch] = {}
        for i, slot in enumerate(self.slots):
            for parent, when in self._conditions(slot).items():
                if len(when) < len(self.slots[parent].values) and before[i] < before[i + 1]:
                    branch = branches.setdefault((parent, *when), Branch(before[parent], when, []))
                    branch.coordinates += range(before[i], before[i + 1])
                    break
        return sorted(branches.values(), key=lambda branch: branch.choice)

    def _in_use(self, numbers: Array) -> Iterator[tuple[Slot, slice]]:
        """The slots that a point uses, with their places in all its `numbers`.

        A Choice's number is read only after its slot was given, so the caller may fill it in.
        """
        chosen: dict[int, float] = {}
        at = 0
        for i, slot in enumerate(self.slots):
            place = slice(at, at := at + slot.size)
            if slot.parent < 0 or chosen.get(slot.parent) in slot.when:
                yield slot, place
                chosen[i] = numbers[place.start]


def _same_range(a: Parameter, b: Parameter) -> bool:
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, Real) and isinstance(b, Real):
        return a.log == b.log and np.array_equal([a.low, a.high, a.step], [b.low, b.high, b.step])
    assert isinstance(a, Choice) and isinstance(b, Choice)
    if not same_value(a.values, b.values, strictly=True) or len(a.branches) != len(b.branches):
        return False
    return all(
        x.keys() == y.keys() and all(_same_range(x[name], y[name]) for name in x)
        for x, y in zip(a.branches, b.branches, strict=True)
    )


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
