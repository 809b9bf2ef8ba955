"""`gcmc eval`, `gcmc render` and `gcmc plot`."""

import contextlib
import json
import math
from pathlib import Path
from typing import Annotated, Any

from gcmc_opt._support import checks
from gcmc_opt.cli import terminal
from gcmc_opt.cli.flags import EnvArgs
from gcmc_opt.cli.terminal import argument, flag, say

RunPath = Annotated[Path, argument("A run folder, or a policy file.", "RUN")]
Env = Annotated[str | None, flag("A Gymnasium id. Default: the run's own.", "ID")]
Seed = Annotated[
    int, flag("The reset seed of the first episode; the next count up. Default: 0.", "N")
]


def evaluate(
    run: RunPath,
    env: Env = None,
    episodes: Annotated[int, flag("Default: 10.", "N")] = 10,
    seed: Seed = 0,
    env_arg: EnvArgs = None,
    as_json: Annotated[bool, flag("Print mean, std, returns and lengths.", None, "--json")] = False,
) -> None:
    """Score a policy on fresh episodes."""
    from gcmc_opt.training import playback, text

    with contextlib.ExitStack() as stack:
        with terminal.one_line_errors():
            checks.count("episodes", episodes)
            checks.count("seed", seed, minimum=0)
            policy, task = playback.open_policy(run, env, text.assignments(env_arg or []))
            opened = stack.enter_context(playback.fitting(task, policy))
        result = playback.score(opened, policy, episodes, seed)
    if as_json:
        print(json.dumps({name: _strict(value) for name, value in result.items()}))
    else:
        say(
            f"{task.name}: return {result['mean']:.2f} (standard deviation {result['std']:.2f}) "
            f"over {episodes} episodes of {sum(result['lengths']) / episodes:.0f} steps on average"
        )


def _strict(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return value if math.isfinite(value) else None


def render(
    run: RunPath,
    out: Annotated[Path | None, flag("A .gif or .mp4. Default: RUN/policy.gif.", "FILE")] = None,
    env: Env = None,
    seed: Seed = 0,
    seconds: Annotated[float, flag("The most of the episode to film. Default: 10.", "X")] = 10,
    fps: Annotated[float, flag("The most frames a second. Default: 20.", "X")] = 20,
    width: Annotated[int, flag("The most pixels across. Default: 400.", "N")] = 400,
    env_arg: EnvArgs = None,
) -> None:
    """Film one episode of a policy."""
    from gcmc_opt.training import playback, text

    out = out or (run / "policy.gif" if run.is_dir() else run.with_suffix(".gif"))
    with terminal.one_line_errors():
        checks.count("seed", seed, minimum=0)
        for name, value in (("seconds", seconds), ("fps", fps), ("width", width)):
            checks.positive(name, value)
        policy, task = playback.open_policy(run, env, text.assignments(env_arg or []))
        frames = playback.film(task, policy, out, seed=seed, seconds=seconds, fps=fps, width=width)
    say(f"Wrote {out}: {frames} frames, {out.stat().st_size / 1e6:.2f} MB")


def plot(
    runs: Annotated[list[Path], argument("Run folders, or progress.csv files.", "RUN...")],
    out: Annotated[
        Path | None,
        flag("A .png, .svg or .pdf. Default: RUN/curve.png, or curves.png for several.", "FILE"),
    ] = None,
    x: Annotated[str, flag("steps (default), seconds or generation.", "COLUMN")] = "steps",
) -> None:
    """Plot the learning curves of runs."""
    from gcmc_opt.training import playback
    from gcmc_opt.training.run_files import CURVE

    if out is None and len(runs) == 1:
        out = runs[0] / CURVE if runs[0].is_dir() else runs[0].with_suffix(".png")
    out = out or Path("curves.png")
    with terminal.one_line_errors():
        playback.plot_runs(runs, out, x)
    say(f"Wrote {out}")
