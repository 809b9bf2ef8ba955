"""What a comparison consists of, and how its folder stores that."""

import json
import math
import re
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from gcmc_opt._support import archive, files, versions
from gcmc_opt._support.trees import Tree
from gcmc_opt.comparison import origins
from gcmc_opt.comparison.origins import Origin
from gcmc_opt.optimizers.registry import SIGMA0
from gcmc_opt.training.settings import literals, tagged
from gcmc_opt.training.settings.text import read_text

FORMAT = 3
MANIFEST = "comparison.json"
GRID = (0.3, 1, 3)  # times the default σ0
MOST_WIDENINGS = 4  # values of σ0 that are added to a grid
FIRST_TUNING_SEED = 1_000_000
_MEASURED = ("score", "steps_used", "seconds", "cpu_seconds", "curve")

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
    recipe: Options = field(default_factory=dict)  # the published settings of ARS or PPO

    def settings(self) -> list[Options]:
        """The points of the grid, nearest to the default first, since the first wins a tie."""
        points: list[Options] = []
        for popsize in self.popsizes:
            for sigma0 in sorted(self.grid, key=lambda value: abs(math.log(value / self.sigma0))):
                point = {"sigma0": sigma0, **({"popsize": popsize} if popsize else {})}
                if point | self.options not in points:
                    points.append(point | self.options)
        return points if self.tuning_seeds else points[:1]

    def beyond(self, sigma0: float) -> float | None:
        """The next value outward, if `sigma0` lies at an end of a grid that is searched."""
        grid = sorted(self.grid)
        if "sigma0" in self.options or not self.tuning_seeds or len(grid) < 2:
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
        setting = _slug(describe(self.options).replace(" ", ""))
        return Path("runs", _slug(self.name), f"{setting}-steps={self.steps}-seed={self.seed}")


@dataclass
class Plan:
    folder: Path
    setup: Setup
    threshold: float | None
    entrants: dict[str, Entrant]
    origins: dict[str, Origin] = field(default_factory=dict)  # as of each entrant's last call
    redoing: set[str] = field(default_factory=set)  # their stale runs count as missing
    _results: dict[Path, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def load(cls, folder: Path) -> "Plan":
        path = folder / MANIFEST
        if not path.is_file():
            raise ValueError(f"{folder} holds no comparison: there is no {MANIFEST} in it")
        content = _read(path, MIGRATIONS)
        with archive.damaged(path):
            content = tagged.decode(content)
            entrants = {name: Entrant(**entry) for name, entry in content["entrants"].items()}
            setup, known = Setup(**content["setup"]), content["origins"]
            # The environment and a factory are not at hand here, but the rest may have changed.
            now = {n: known.get(n, {}) | origins.of_code(e.base) for n, e in entrants.items()}
            return cls(folder, setup, content["threshold"], entrants, now)

    def save(self) -> None:
        entrants = {name: asdict(entrant) for name, entrant in self.entrants.items()}
        content = {"setup": asdict(self.setup), "threshold": self.threshold, "entrants": entrants}
        _write(self.folder / MANIFEST, tagged.encode(content | {"origins": self.origins}), indent=1)

    def result(self, trial: Trial) -> dict[str, Any] | None:
        """What the trial gave, if it has run. A failed one has an `error` and no `score`."""
        path = self._path(trial)
        if path not in self._results and path.exists():
            result = _read(path)
            whole = "error" in result or {*_MEASURED} <= {*result}
            if not whole or not isinstance(result.get("origin", {}), dict):
                raise ValueError(f"{path} is damaged; delete it, and that run is made again")
            self._results[path] = result
        found = self._results.get(path)
        if found and trial.name in self.redoing and self._changes(trial.name, found):
            return None  # its file stays until the new run replaces it
        return found

    def stale(self, name: str) -> list[list[str]]:
        """For each run that today's code might not repeat, the parts that have changed."""
        runs = filter(None, map(self.result, [*self.tuning(name), *self.reported(name)]))
        return [parts for run in runs if (parts := self._changes(name, run))]

    def record(self, trial: Trial, result: dict[str, Any]) -> None:
        origin = self.origins.get(trial.name, {})
        _write(self._path(trial), {**asdict(trial), **result, "origin": origin})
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
            entrant = replace(entrant, grid=sorted([*entrant.grid, outer]))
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
        seeds = range(self.entrants[name].seeds)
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


def _from_1(manifest: Tree) -> Tree:
    """Format 1 had no aids, wrappers or tags. Its files of single runs need no change."""
    added = {"aids": False, "normalize": True, "wrappers": [], "score_env_args": {}}
    return dict(tagged.encode(manifest | {"setup": manifest["setup"] | added}))


def _from_2(manifest: Tree) -> Tree:
    """Format 2 did not say what made its runs. Its entrants have no recipe, and do not widen."""
    return manifest | {"origins": {}}


MIGRATIONS: versions.Migrations = {1: _from_1, 2: _from_2}


def default_grid(sigma0: float) -> list[float]:
    return [float(f"{factor * sigma0:.3g}") for factor in GRID]


def describe(options: Options) -> str:
    return ", ".join(f"{name}={value}" for name, value in sorted(options.items()))


def stored(value: Any) -> Any:
    """`value` as it reads back from the folder, for comparing with what is there."""
    return tagged.decode(json.loads(json.dumps(tagged.encode(value), default=repr)))


def _slug(text: str) -> str:
    """A file name that is safe everywhere, and distinct where case is not."""
    safe = re.sub(r"[^a-z0-9_=,.-]|^\.|\.$", "_", text.lower())[:80]
    return text if safe == text else f"{safe}-{zlib.crc32(text.encode(errors='replace')):08x}"


def _write(path: Path, content: dict[str, Any], indent: int | None = None) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with files.atomic_write(path) as file:
        file.write(json.dumps({"format": FORMAT, **content}, indent=indent).encode() + b"\n")


def _read(path: Path, migrations: versions.Migrations | None = None) -> dict[str, Any]:
    text = read_text(path)
    with archive.damaged(path):
        literals.check_shape(text, literals.MAX_FILE_DEPTH)
        content: dict[str, Any] = json.loads(text)
        return versions.upgraded(path, content, content["format"], FORMAT, migrations)
