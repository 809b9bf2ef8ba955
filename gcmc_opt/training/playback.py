"""What is done with a run afterwards: score its policy, film it, plot its curve."""

import contextlib
import itertools
import math
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from gcmc_opt._support import checks, extras, files
from gcmc_opt.rl import load_policy
from gcmc_opt.training import config, plots, progress, tasks
from gcmc_opt.training.run_files import CONFIG, POLICY, PROGRESS
from gcmc_opt.training.tasks import Task


def open_policy(run: Path, env: str | None, env_args: Mapping[str, Any]) -> tuple[Any, Task]:
    """The policy in a run folder or a policy file, and the environment to play it in.

    That is `env`, or else the run's own. The run's arguments go only to its own environment,
    and to the reference for it.
    """
    path = run / POLICY if run.is_dir() else run
    if not path.is_file():
        raise ValueError(f"there is no {path}; give the folder of a run, or a policy file")
    policy = load_policy(path)
    env = env and tasks.registered(env)
    if (path.parent / CONFIG).is_file():
        stored = config.read(path.parent / CONFIG)
        own = stored.get("env", tasks.MINITAUR)
        if env in (None, own, tasks.reference(own)):
            env, env_args = env or own, {**stored.get("env_args", {}), **env_args}
    if not env:
        raise ValueError(f"{path} has no {CONFIG} beside it; name its environment with --env")
    return policy, Task(env, env_args)


@contextlib.contextmanager
def fitting(task: Task, policy: Any) -> Iterator[gymnasium.Env]:
    with task.opened() as env:
        policy.check_spaces(env.observation_space, env.action_space)
        yield env


def score(env: gymnasium.Env, policy: Any, episodes: int, seed: int) -> dict[str, Any]:
    returns, lengths = tasks.play(env, policy, range(seed, seed + episodes))
    mean, std = float(np.mean(returns)), float(np.std(returns))
    return {"mean": mean, "std": std, "returns": returns, "lengths": lengths}


def film(
    task: Task, policy: Any, out: Path, *, seed: int, seconds: float, fps: float, width: int
) -> int:
    """Film the start of the episode that `score` plays first, at its true speed.

    Returns the number of frames.
    """
    is_gif = checks.choice("film format", out.suffix.lower(), [".gif", ".mp4"]) == ".gif"
    if not is_gif:
        extras.require("imageio_ffmpeg", "video")
        extras.require("imageio", "video")
    with fitting(task, policy) as env:
        if "rgb_array" not in env.metadata.get("render_modes", ()):
            raise ValueError(f"{task.name} cannot be filmed: it has no render mode rgb_array")
        rate = env.metadata.get("render_fps", 30)
    stride = math.ceil(rate / min(fps, 50))  # viewers slow down a GIF that is any faster
    with task.opened(render_mode="rgb_array") as env:
        episode = tasks.rewards(env, policy, seed)
        moments = itertools.islice(episode, 0, math.ceil(seconds * rate), stride)
        try:
            frames = [_shrunk(env.render(), width) for _ in moments]
        except gymnasium.error.DependencyNotInstalled as error:
            raise ModuleNotFoundError(f"cannot film {task.name}: {error}") from error
        except (TypeError, ValueError) as error:  # not bad input, so it keeps its traceback
            raise RuntimeError(f"{task.name} failed while it was being filmed") from error
    out.parent.mkdir(parents=True, exist_ok=True)
    (_write_gif if is_gif else _write_mp4)(out, frames, rate / stride)
    return len(frames)


def _shrunk(pixels: Any, width: int) -> Any:
    from PIL import Image

    frame = Image.fromarray(np.asarray(pixels)).convert("RGB")
    scale = min(1, width / frame.width)
    across, down = (2 * max(1, round(side * scale / 2)) for side in frame.size)  # even, for H.264
    return frame.resize((across, down), Image.Resampling.LANCZOS)


def _write_gif(out: Path, frames: list[Any], fps: float) -> None:
    from PIL import Image

    # One small palette and no dithering: what did not change between frames then costs nothing.
    sample = np.vstack(frames[:: max(1, len(frames) // 8)])
    palette = Image.fromarray(sample).quantize(48, Image.Quantize.MAXCOVERAGE, kmeans=3)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    # A GIF counts in hundredths of a second; rounding the ends keeps the speed true.
    ends = np.round(np.arange(len(frames) + 1) * 100 / fps)
    durations = (10 * np.diff(ends)).astype(int).tolist()
    with files.atomic_write(out) as file:
        duration = durations if rest else durations[0]
        first.save(file, "GIF", save_all=True, append_images=rest, duration=duration, loop=0)


def _write_mp4(out: Path, frames: list[Any], fps: float) -> None:
    imageio = extras.require("imageio.v2", "video")
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, "film.mp4")
        imageio.mimwrite(draft, [np.asarray(f) for f in frames], fps=fps, macro_block_size=2)
        with files.atomic_write(out) as file:
            file.write(draft.read_bytes())


def plot_runs(runs: Sequence[Path], out: Path, x: str = "steps") -> None:
    """Plot the training returns of run folders or `progress.csv` files."""
    checks.choice("x axis", x, plots.AXES)
    curves = []
    for run, name in zip(runs, _names(runs), strict=True):
        path = run / PROGRESS if run.is_dir() else run
        if not path.is_file():
            raise ValueError(f"there is no {path}; give the folder of a run, or its {PROGRESS}")
        table = progress.read(path, [x, "mean_return"])
        banded = len(runs) == 1 and {"min_return", "max_return"} <= set(table)
        band = (table["min_return"], table["max_return"]) if banded else None
        curves.append(plots.Curve(name, table[x], table["mean_return"], band))
    label = "return of the candidates (mean" + (", range)" if curves[0].band else ")")
    plots.draw(out, curves, x=x, y=label, title=curves[0].name if len(runs) == 1 else "")


def _names(runs: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell the runs apart."""
    paths = [Path(os.path.abspath(r.parent if r.name == PROGRESS else r)).parts for r in runs]
    depth = 1
    while len({parts[-depth:] for parts in paths}) < len(set(paths)):
        depth += 1
    return [str(Path(*parts[-depth:])) for parts in paths]
