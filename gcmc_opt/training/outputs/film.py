"""Filming a policy."""

import itertools
import math
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from gcmc_opt._support import checks, extras, files
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.training.outputs import opengl
from gcmc_opt.training.outputs.playback import fitting
from gcmc_opt.training.settings import limits, tasks
from gcmc_opt.training.settings.tasks import Task


def film(
    task: Task, policy: Policy, out: Path, *, seed: int, seconds: float, fps: float, width: int
) -> int:
    """Film the start of the episode that `score` plays first, at its true speed.

    Returns the number of frames.
    """
    is_gif = checks.choice("film format", out.suffix.lower(), [".gif", ".mp4"]) == ".gif"
    if not is_gif:
        extras.require("imageio_ffmpeg", "video")
        extras.require("imageio", "video")
    with opengl.blamed(task.name), fitting(task, policy) as env:
        if "rgb_array" not in env.metadata.get("render_modes", ()):
            raise ValueError(f"{task.name} cannot be filmed: it has no render mode rgb_array")
        rate = env.metadata.get("render_fps") or 30
        if hasattr(env.unwrapped, "mujoco_renderer"):
            opengl.choose_backend(task.name)
    stride = math.ceil(
        rate / min(max(fps, 1 / seconds, 1e-3), 50)
    )  # viewers slow down a GIF that is any faster
    with task.opened(render_mode="rgb_array") as env:
        episode = tasks.rewards(env, policy, seed)
        moments = itertools.islice(episode, 0, math.ceil(seconds * rate), stride)
        try:
            frames = _frames(env, moments, width)
        except gymnasium.error.DependencyNotInstalled as error:
            raise ModuleNotFoundError(f"cannot film {task.name}: {error}") from error
        except (TypeError, ValueError) as error:  # not bad input, so it keeps its traceback
            raise RuntimeError(f"{task.name} failed while it was being filmed") from error
    out.parent.mkdir(parents=True, exist_ok=True)
    (_write_gif if is_gif else _write_mp4)(out, frames, rate / stride)
    return len(frames)


def _frames(env: gymnasium.Env, moments: Iterable[float], width: int) -> list[Any]:
    frames = []
    for _ in moments:
        frames.append(frame := _shrunk(env.render(), width))
        if 3 * frame.width * frame.height * len(frames) > limits.FILM_BYTES:
            raise MemoryError(
                f"a film's frames are limited to {limits.FILM_BYTES // 2**30} GiB; "
                "lower --seconds, --fps or --width"
            )
    return frames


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
