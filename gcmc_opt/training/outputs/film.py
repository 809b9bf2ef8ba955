"""Filming a policy."""

import itertools
import math
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import gymnasium
import numpy as np

from gcmc_opt._support import checks, extras, files
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.training.outputs import gif, opengl
from gcmc_opt.training.outputs.playback import fitting
from gcmc_opt.training.settings import tasks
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
        frames = _frames(task, env, moments, width)
        first = next(frames)  # so that most failures come before anything is written
        out.parent.mkdir(parents=True, exist_ok=True)
        with files.atomic_write(out) as file:
            write = gif.write if is_gif else _write_mp4
            return write(file, itertools.chain([first], frames), rate / stride)


def _frames(task: Task, env: gymnasium.Env, moments: Iterable[float], width: int) -> Iterator[Any]:
    try:
        for _ in moments:
            yield _shrunk(env.render(), width)
    except gymnasium.error.DependencyNotInstalled as error:
        raise ModuleNotFoundError(f"cannot film {task.name}: {error}") from error
    except (TypeError, ValueError) as error:  # not bad input, so it keeps its traceback
        raise RuntimeError(f"{task.name} failed while it was being filmed") from error


def _shrunk(pixels: Any, width: int) -> Any:
    from PIL import Image

    frame = Image.fromarray(np.asarray(pixels)).convert("RGB")
    scale = min(1, width / frame.width)
    across, down = (2 * max(1, round(side * scale / 2)) for side in frame.size)  # even, for H.264
    return frame.resize((across, down), Image.Resampling.LANCZOS)


def _write_mp4(file: IO[bytes], frames: Iterable[Any], fps: float) -> int:
    imageio, count = extras.require("imageio.v2", "video"), 0
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, "film.mp4")
        with imageio.get_writer(draft, fps=fps, macro_block_size=2) as writer:
            for frame in frames:
                writer.append_data(np.asarray(frame))
                count += 1
        with draft.open("rb") as finished:
            shutil.copyfileobj(finished, file)
    return count
