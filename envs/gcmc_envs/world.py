"""What may differ between episodes: the options that say so, their checks, and the draws."""

import difflib
import math
import numbers
import os
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gcmc_envs import sensors
from gcmc_envs.ground import NO_FIELD, SPACING, Ground
from gcmc_envs.motors import Array
from gcmc_envs.robot import RANDOM_BUILDS, Build

Range = tuple[float, float]

BUMPS = 0.02  # m high, unless the user says otherwise

# What each quantity may be, and its unit.
LIMITS = {
    "base_mass": (0.01, 1000.0, " kg"),
    "link_mass": (0.001, 100.0, " kg"),
    "motor_mass": (0.001, 100.0, " kg"),
    "voltage": (0.0, 1000.0, " V"),
    "damping": (0.0, 10.0, ""),
    "friction": (0.0, 10.0, ""),
    "latency": (0.0, sensors.MAX_LATENCY, " s"),
    "sensor_noise": (0.0, 1000.0, " times the usual noise"),
    "pushes": (0.0, 20.0, " m/s"),
    "terrain_height": (0.0, 1.0, " m"),
    "slope": (-0.8, 0.8, " rad"),
}
SURROUNDINGS = tuple(name for name in LIMITS if name not in Build._fields)


class Conditions(NamedTuple):
    """What was drawn for one episode.

    Attributes:
        build: The robot.
        ground: What it stands on.
        values: The quantities in use, by the names of their options.
        command: The ranges of the commanded speed and turn, if the task has commands.
        seed: Of all that is drawn during the episode.
    """

    build: Build
    ground: Ground
    values: dict[str, Any]
    command: tuple[Range, Range] | None = None
    seed: int = 0


class World:
    """An environment's options, checked. An option that is None counts as not given.

    Args:
        randomize: Whether the robot's properties that are not given are drawn.
        options: Those of `LIMITS`, `terrain` and `terrain_spacing`.
        command: The default of the option `command`; None if the task has no commands.

    Attributes:
        field: The user's heights.
    """

    def __init__(self, randomize: bool, options: Mapping[str, Any], command: Any = None) -> None:
        self._names = [*LIMITS, "terrain", *["command"] * (command is not None)]
        for name in options:
            if name not in (known := [*self._names, "terrain_spacing"]):
                raise TypeError(f"the Minitaur has no option {name!r}{_nearest(name, known)}")
        given = {name: value for name, value in options.items() if value is not None}
        self._spacing = number("terrain_spacing", given.pop("terrain_spacing", SPACING), 0.02, 100)
        builds = RANDOM_BUILDS if randomize else zip(Build(), Build(), strict=True)
        self._settings: dict[str, Any] = dict(zip(Build._fields, builds, strict=True))
        self.field = NO_FIELD
        if not _is_named(given.get("terrain", "flat")):
            self.field, self._settings["terrain"] = _field(given.pop("terrain")), "field"
        if command is not None:
            given.setdefault("command", command)
        self._settings = _changed(self._settings, given)
        if options.get("terrain_spacing") is not None and "terrain" not in self._settings:
            raise ValueError("terrain_spacing does nothing on flat ground; give terrain too")

    def settings(self, options: Any) -> dict[str, Any]:
        """The ranges for an episode that is reset with `options`."""
        if options is None:
            return self._settings
        if not isinstance(options, Mapping):
            warnings.warn(f"reset ignores options that are no dict: {options!r}", stacklevel=3)
            return self._settings
        given = {}
        for name, value in options.items():
            if name not in self._names and name != "reset_mask":
                hint = _nearest(str(name), self._names)
                warnings.warn(f"reset ignores the unknown option {name!r}{hint}", stacklevel=3)
            elif name != "reset_mask" and value is not None:
                given[name] = value
        return _changed(self._settings, given)

    def draw(self, settings: dict[str, Any], rng: np.random.Generator) -> Conditions:
        """Each quantity has its own place in the stream, so setting one changes no other."""
        low, high = zip(*(settings[name] for name in Build._fields), strict=True)
        build = Build(*(low if low == high else rng.uniform(low, high).tolist()))
        values: dict[str, Any] = build._asdict()
        if len(settings) == len(values):
            return Conditions(build, Ground(), values)
        if low == high:
            rng.random(len(low))
        *shares, pattern, seed = rng.random(len(SURROUNDINGS) + 2).tolist()
        for name, share in zip(SURROUNDINGS, shares, strict=True):
            if name in settings:
                least, most = settings[name]
                values[name] = least + (most - least) * share
        if "terrain" in settings:
            values["terrain"] = settings["terrain"]
        bumps = values.get("terrain_height", 0.0)
        rough = bumps > 0 or values.get("terrain") == "field"
        pattern = int(pattern * 2**31) if bumps else 0
        ground = Ground(rough, bumps, pattern, self._spacing, values.get("slope", 0.0))
        return Conditions(build, ground, values, settings.get("command"), int(seed * 2**53))


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value`, if it is a finite number within these limits."""
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value!r}")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, got {value!r}")
    return float(value)


def command_ranges(command: Any) -> tuple[Range, Range]:
    """A command's speed and turn, each of which is a value or a range."""
    if not _is_pair(command):
        raise ValueError(f"command must be a pair (speed in m/s, turn in rad/s), got {command!r}")
    most = sensors.MAX_COMMAND
    return (
        _range("the speed of command", command[0], -most, most, " m/s"),
        _range("the turn of command", command[1], -most, most, " rad/s"),
    )


def _changed(settings: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    settings = settings | {
        name: _range(name, value, *LIMITS[name]) for name, value in given.items() if name in LIMITS
    }
    if "command" in given:
        settings["command"] = command_ranges(given["command"])
    if "terrain" in given:
        if not _is_named(given["terrain"]):
            raise ValueError(
                "at a reset, terrain must be 'flat' or 'bumps'; a height field is given when the "
                "environment is made"
            )
        settings["terrain"] = given["terrain"]
    if "terrain" in given or "terrain_height" in given:
        if settings.setdefault("terrain", "bumps") == "bumps":
            settings.setdefault("terrain_height", (BUMPS, BUMPS))
        elif settings.pop("terrain_height", (0, 0))[1] > 0 and "terrain_height" in given:
            raise ValueError(
                f"terrain_height is the height of bumps, but the terrain is {settings['terrain']!r}"
                "; drop it, or give terrain='bumps'"
            )
    return settings


def _range(name: str, value: Any, least: float, most: float, unit: str) -> Range:
    ends = [*value] if _is_pair(value) else [value, value]
    ends = [end[()] if isinstance(end, np.ndarray) else end for end in ends]
    if not all(isinstance(end, numbers.Real) and not isinstance(end, bool) for end in ends):
        raise TypeError(f"{name} must be a number or a range (low, high), got {value!r}")
    if not all(least <= end <= most for end in ends):
        raise ValueError(f"{name} must be from {least:g} to {most:g}{unit}, got {value!r}")
    if ends[0] > ends[1]:
        raise ValueError(f"{name} must have the low end of its range first, got {value!r}")
    return float(ends[0]), float(ends[1])


def _is_pair(value: Any) -> bool:
    is_array = isinstance(value, np.ndarray) and value.ndim > 0
    return (is_array or isinstance(value, tuple | list)) and len(value) == 2


def _is_named(terrain: Any) -> bool:
    return isinstance(terrain, str) and terrain in ("flat", "bumps")


def _field(terrain: Any) -> Array:
    wanted = "terrain must be 'flat', 'bumps', a 2-D array of heights in metres, or its .npy file"
    if isinstance(terrain, str | os.PathLike):
        if not os.fspath(terrain).lower().endswith(".npy"):
            raise ValueError(f"{wanted}; got {terrain!r}")
        try:
            terrain = np.load(os.path.expanduser(terrain))
        except (OSError, ValueError, EOFError) as error:
            raise ValueError(f"terrain cannot be read from {terrain}: {error}") from error
    try:
        field = np.asarray(terrain).astype(np.float64, "C", "same_kind")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{wanted}: {error}") from error
    if field.ndim != 2 or field.size == 0:
        raise ValueError(f"{wanted}; got an array of shape {field.shape}")
    if not np.isfinite(field).all():
        raise ValueError("terrain must hold finite heights")
    return field


def _nearest(name: str, known: list[str]) -> str:
    near = difflib.get_close_matches(name, known, 1, 0.5)
    return f"; did you mean {near[0]!r}?" if near else f"; it knows {', '.join(known)}"
