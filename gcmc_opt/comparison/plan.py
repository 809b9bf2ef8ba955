"""What the comparison on one task consists of, and which of its runs are done."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from gcmc_opt._support import archive
from gcmc_opt._support.trees import Tree
from gcmc_opt.comparison import origins, records
from gcmc_opt.comparison.origins import Origin
from gcmc_opt.comparison.records import MANIFEST, slug
from gcmc_opt.optimizers.registry import SIGMA0

GRID = (0.3, 1, 3)  # times the default σ0
MOST_WIDENINGS = 4  # values of σ0 that are added to a grid
FIRST_TUNING_SEED = 1_000_000
_MEASURED = ("score", "steps_used", "seconds", "cpu_seconds", "curve")
_SINCE_FORMAT_4 = ("baseline", "edition", "functions", "landmarks", "behaviour")

Options = dict[str, Any]


@dataclass(frozen=True)
class Setup:
    """What all runs in a folder share."""

    env: str
    env_args: dict[str, Any]
    final_env: str
    policy: str
    hidden: list[int]
    steps: int
    episodes: int
    aids: bool = False
    normalize: bool = True
    wrappers: list[str] = field(default_factory=list)
    score_env_args: dict[str, Any] = field(default_factory=dict)
    final_env_args: dict[str, Any] = field(default_factory=dict)
    mirror: bool = False
    first_seed: int = 0  # of the reported runs
    curve_episodes: int | None = None  # None for as many as a point's share of steps allows


@dataclass(frozen=True)
class Entrant:
    """An optimizer, with the tuning and the seeds that it gets."""

    base: str | None  # None for a user's factory
    options: Options  # fixed, and so not tuned
    seeds: int
    grid: list[float]
    popsizes: list[int | None]  # None for the optimizer's default
    tuning_seeds: int
    tuning_steps: int
    sigma0: float = SIGMA0  # the default for the policy
    widen: bool = False  # the grid grows while its best σ0 lies at an end
    recipe: Options = field(default_factory=dict)  # its defaults, as of the day it was entered
    grids: dict[str, list[Any]] = field(default_factory=dict)  # its own, on top of those above

    @property
    def axes(self) -> dict[str, list[Any]]:
        """The values of each option that is not fixed. The first of each wins a tie."""
        axes: dict[str, list[Any]] = {"popsize": self.popsizes, "sigma0": self.grid}
        axes |= dict(sorted(self.grids.items()))
        axes["sigma0"] = sorted(axes["sigma0"], key=lambda x: abs(math.log(x / self.sigma0)))
        return {option: values for option, values in axes.items() if option not in self.options}

    def settings(self) -> list[Options]:
        """The points of the grid, nearest to the default first, since the first wins a tie."""
        axes, points = self.axes, {}
        for values in itertools.product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            if not point.get("popsize", True):
                del point["popsize"]
            points[describe(point)] = point | self.options
        return list(points.values())[: None if self.tuning_seeds else 1]

    def beyond(self, sigma0: float) -> float | None:
        """The next value outward, if `sigma0` lies at an end of a grid that is searched."""
        grid = sorted(self.axes.get("sigma0", []))
        if not self.tuning_seeds or len(grid) < 2:
            return None
        inner = {grid[0]: grid[1], grid[-1]: grid[-2]}.get(sigma0)
        return None if inner is None else float(f"{sigma0 * (sigma0 / inner):.3g}")


@dataclass(frozen=True)
class Trial:
    """One training run."""

    name: str
    options: Options
    steps: int
    seed: int

    @property
    def is_tuning(self) -> bool:
        return self.seed >= FIRST_TUNING_SEED

    @property
    def stem(self) -> Path:
        """Its files, less the suffix, within the comparison's folder."""
        setting = slug(describe(self.options).replace(" ", ""))
        return Path("runs", slug(self.name), f"{setting}-steps={self.steps}-seed={self.seed}")


@dataclass
class Plan:
    """The comparison on one task, and its folder.

    Attributes:
        origins: What makes each entrant's runs, as of its last call.
        baseline: The entrant that the others are held against, if the user has named one.
        behaviour: What the task does, by the role of each environment; see `behaviour.observe`.
        edition: How often the task has been replaced. Only runs of this edition count.
        functions: The names in `setup` that stand for functions, which no folder can hold.
        landmarks: What the scale of its scores is made from; see `scales`.
        redoing: The entrants whose stale runs count as missing. It is not stored.
    """

    folder: Path
    setup: Setup
    threshold: float | None
    entrants: dict[str, Entrant]
    origins: dict[str, Origin] = field(default_factory=dict)
    baseline: str | None = None
    behaviour: dict[str, Tree] = field(default_factory=dict)
    edition: int = 0
    functions: list[str] = field(default_factory=list)
    landmarks: dict[str, float] = field(default_factory=dict)
    redoing: set[str] = field(default_factory=set)
    _results: dict[Path, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def load(cls, folder: Path) -> "Plan":
        content = records.read_manifest(folder)
        with archive.damaged(folder / MANIFEST):
            names = [name for name in content["order"] if name in content["entrants"]]
            entrants = {n: _entrant(content["entrants"][n]) for n in [*names, *content["entrants"]]}
            setup, known = Setup(**content["setup"]), content["origins"]
            # The environment and a factory are not at hand here, but the rest may have changed.
            now = {n: known.get(n, {}) | origins.of_code(e.base) for n, e in entrants.items()}
            threshold = None if content["threshold"] is None else float(content["threshold"])
            rest = {name: content[name] for name in _SINCE_FORMAT_4 if name in content}
            if not all(map(math.isfinite, rest.get("landmarks", {}).values())):
                raise ValueError("the landmarks of its scale must be finite")
            return cls(folder, setup, threshold, entrants, now, **rest)

    @property
    def names(self) -> list[str]:
        """The labels of the optimizers, in the order in which they came."""
        return list(self.entrants)

    def hold_against(self, baseline: str) -> None:
        self.baseline = baseline

    def save(self) -> None:
        entrants = {name: asdict(entrant) for name, entrant in self.entrants.items()}
        content: Tree = {"setup": asdict(self.setup), "threshold": self.threshold}
        content |= {"entrants": entrants, "order": list(entrants), "origins": self.origins}
        records.write_manifest(
            self.folder, content | {name: getattr(self, name) for name in _SINCE_FORMAT_4}
        )

    def result(self, trial: Trial) -> dict[str, Any] | None:
        """What the trial gave, if it has run. A failed one has an `error` and no `score`."""
        path = self._path(trial)
        if path not in self._results and path.exists():
            self._results[path] = _run(path)
        found = self._results.get(path)
        # A file that does not count stays until the new run replaces it.
        if found and found.get("edition", 0) != self.edition:
            return None
        if found and trial.name in self.redoing and self._changes(trial.name, found):
            return None
        return found

    def stale(self, name: str) -> list[list[str]]:
        """For each run that today's code might not repeat, the parts that have changed."""
        runs = filter(None, map(self.result, [*self.tuning(name), *self.reported(name)]))
        return [parts for run in runs if (parts := self._changes(name, run))]

    def record(self, trial: Trial, result: dict[str, Any]) -> None:
        origin = self.origins.get(trial.name, {})
        marks = {"origin": origin, "edition": self.edition}
        records.write_run(self._path(trial), {**asdict(trial), **result, **marks})
        self._results.pop(self._path(trial), None)

    def forget_failures(self, name: str) -> None:
        for trial in [*self.reported(name), *self.tuning(name)]:
            if "error" in (self.result(trial) or {}):
                self._path(trial).unlink()
                del self._results[self._path(trial)]

    def widened(self, name: str) -> Entrant:
        """The entrant, with the grid that its tuning so far has led to."""
        entrant = self.entrants[name]
        for _ in range(MOST_WIDENINGS if entrant.widen else 0):
            best = self._best(name, entrant)
            if best is None or (outer := entrant.beyond(best["sigma0"])) is None:
                break
            wider = [*entrant.axes["sigma0"], outer]
            entrant = replace(entrant, grids=entrant.grids | {"sigma0": wider})
        return entrant

    def tuning(self, name: str) -> list[Trial]:
        settings = self.widened(name).settings()
        trials = (trial for options in settings for trial in self._trials(name, options))
        return sorted(trials, key=lambda trial: trial.seed) if len(settings) > 1 else []

    def tuning_score(self, name: str, options: Options) -> float | None:
        """The mean score of a setting: None until its runs are in, and -inf if one failed."""
        scores = []
        for trial in self._trials(name, options):
            if (result := self.result(trial)) is None:
                return None
            scores.append(result.get("score", -math.inf))
        return sum(scores) / max(1, len(scores))

    def chosen(self, name: str) -> Options | None:
        """The best setting, once the tuning is over."""
        return self._best(name, self.widened(name))

    def reported(self, name: str) -> list[Trial]:
        if (options := self.chosen(name)) is None:
            return []
        first = self.setup.first_seed
        seeds = range(first, first + self.entrants[name].seeds)
        return [Trial(name, options, self.setup.steps, seed) for seed in seeds]

    def pending(self, names: list[str]) -> Iterator[Trial]:
        """The trials that can start now: tuning first, and then seed by seed."""
        for stage in (self.tuning, self.reported):
            trials = sorted((t for name in names for t in stage(name)), key=lambda t: t.seed)
            yield from (trial for trial in trials if self.result(trial) is None)

    def remaining(self, names: list[str]) -> int:
        waiting = sum(self.entrants[name].seeds for name in names if self.chosen(name) is None)
        return waiting + sum(1 for _ in self.pending(names))

    def _best(self, name: str, entrant: Entrant) -> Options | None:
        settings = entrant.settings()
        if len(settings) == 1:
            return settings[0]
        scores = [s for point in settings if (s := self.tuning_score(name, point)) is not None]
        return settings[scores.index(max(scores))] if len(scores) == len(settings) else None

    def _trials(self, name: str, options: Options) -> list[Trial]:
        entrant = self.entrants[name]
        seeds = range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + entrant.tuning_seeds)
        return [Trial(name, options, entrant.tuning_steps, seed) for seed in seeds]

    def _changes(self, name: str, result: dict[str, Any]) -> list[str]:
        return origins.changes(result.get("origin"), self.origins.get(name, {}))

    def _path(self, trial: Trial) -> Path:
        return self.folder / f"{trial.stem}.json"


def _entrant(entry: Tree) -> Entrant:
    entrant = Entrant(**entry)
    return replace(entrant, grid=[*map(float, entrant.grid)], sigma0=float(entrant.sigma0))


def _run(path: Path) -> dict[str, Any]:
    result = records.read_run(path)
    whole = "error" in result or {*_MEASURED} <= {*result}
    if not whole or not isinstance(result.get("origin", {}), dict):
        raise ValueError(f"{path} is damaged; delete it, and that run is made again")
    with archive.damaged(path):
        reals = result.keys() & {"score", "seconds", "cpu_seconds"}
        return result | {name: float(result[name]) for name in reals}


def default_grid(sigma0: float) -> list[float]:
    return [float(f"{factor * sigma0:.3g}") for factor in GRID]


def describe(options: Options) -> str:
    return ", ".join(f"{name}={value}" for name, value in sorted(options.items()))
