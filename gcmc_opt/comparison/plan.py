"""What a comparison consists of, and how its folder stores that."""

import json
import math
import re
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from gcmc_opt._support import archive, files, versions
from gcmc_opt._support.trees import Tree
from gcmc_opt.optimizers.registry import SIGMA0
from gcmc_opt.training import literals, tagged
from gcmc_opt.training.text import read_text

FORMAT = 2
MANIFEST = "comparison.json"
GRID = (0.3, 1, 3)  # times the default σ0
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

    def settings(self) -> list[Options]:
        """The points of the grid, nearest to the default first, since the first wins a tie."""
        points: list[Options] = []
        for popsize in self.popsizes:
            for sigma0 in sorted(self.grid, key=lambda value: abs(math.log(value / self.sigma0))):
                point = {"sigma0": sigma0, **({"popsize": popsize} if popsize else {})}
                if point | self.options not in points:
                    points.append(point | self.options)
        return points if self.tuning_seeds else points[:1]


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
            return cls(folder, Setup(**content["setup"]), content["threshold"], entrants)

    def save(self) -> None:
        entrants = {name: asdict(entrant) for name, entrant in self.entrants.items()}
        content = {"setup": asdict(self.setup), "threshold": self.threshold, "entrants": entrants}
        _write(self.folder / MANIFEST, tagged.encode(content), indent=1)

    def result(self, trial: Trial) -> dict[str, Any] | None:
        """What the trial gave, if it has run. A failed one has an `error` and no `score`."""
        path = self._path(trial)
        if path not in self._results and path.exists():
            result = _read(path)
            if "error" not in result and not {*_MEASURED} <= {*result}:
                raise ValueError(f"{path} is damaged; delete it, and that run is made again")
            self._results[path] = result
        return self._results.get(path)

    def record(self, trial: Trial, result: dict[str, Any]) -> None:
        _write(self._path(trial), {**asdict(trial), **result})

    def forget_failures(self, name: str) -> None:
        for trial in [*self.reported(name), *self.tuning(name)]:
            if "error" in (self.result(trial) or {}):
                self._path(trial).unlink()
                del self._results[self._path(trial)]

    def tuning(self, name: str) -> list[Trial]:
        entrant = self.entrants[name]
        settings = entrant.settings()
        return [
            Trial(name, options, entrant.tuning_steps, FIRST_TUNING_SEED + i)
            for i in range(entrant.tuning_seeds if len(settings) > 1 else 0)
            for options in settings
        ]

    def tuning_score(self, name: str, options: Options) -> float | None:
        """The mean score of a setting: None until its runs are in, and -inf if one failed."""
        scores = []
        for trial in self.tuning(name):
            if trial.options == options:
                if (result := self.result(trial)) is None:
                    return None
                scores.append(result.get("score", -math.inf))
        return sum(scores) / max(1, len(scores))

    def chosen(self, name: str) -> Options | None:
        """The best setting, once the tuning is over."""
        settings = self.entrants[name].settings()
        scores = [s for point in settings if (s := self.tuning_score(name, point)) is not None]
        return settings[scores.index(max(scores))] if len(scores) == len(settings) else None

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

    def _path(self, trial: Trial) -> Path:
        return self.folder / f"{trial.stem}.json"


def _from_1(manifest: Tree) -> Tree:
    """Format 1 had no aids, wrappers or tags. Its files of single runs need no change."""
    added = {"aids": False, "normalize": True, "wrappers": [], "score_env_args": {}}
    return dict(tagged.encode(manifest | {"setup": manifest["setup"] | added}))


MIGRATIONS: versions.Migrations = {1: _from_1}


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
