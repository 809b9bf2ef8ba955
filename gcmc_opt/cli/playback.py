"""`gcmc eval`, `gcmc render`, `gcmc export` and `gcmc plot`."""

import contextlib
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from gcmc_opt.cli import terminal
from gcmc_opt.cli.flags import EnvArgs, ScoreEnvArgs
from gcmc_opt.cli.terminal import argument, flag, say

if TYPE_CHECKING:
    from gcmc_opt.rl.policies.base import Policy
    from gcmc_opt.training.settings.tasks import Task

RunPath = Annotated[Path, argument("A run folder, or a policy file.", "RUN")]
Env = Annotated[str | None, flag("A Gymnasium id. Default: the run's own.", "ID")]
Seed = Annotated[
    str, flag("The reset seed of the first episode; the next count up. Default: 0.", "N")
]
Wrappers = Annotated[
    list[str] | None,
    flag("Wrappers in place of the run's own; repeatable. `none` for none.", "MODULE:NAME"),
]
NoRunArgs = Annotated[
    bool, flag("Leave out the environment arguments of the run.", None, "--no-run-args")
]


def evaluate(
    run: RunPath,
    env: Env = None,
    episodes: Annotated[str, flag("Default: 10.", "N")] = "10",
    seed: Seed = "0",
    env_arg: EnvArgs = None,
    score_env_arg: ScoreEnvArgs = None,
    no_run_args: NoRunArgs = False,
    wrapper: Wrappers = None,
    as_json: Annotated[bool, flag("Print mean, std, returns and lengths.", None, "--json")] = False,
) -> None:
    """Score a policy on fresh episodes."""
    from gcmc_opt.training.outputs import playback

    with contextlib.ExitStack() as stack:
        with terminal.one_line_errors():
            number, first = _count("episodes", episodes), _count("seed", seed)
            policy, task = _open(run, env, [env_arg, score_env_arg], wrapper, no_run_args)
            opened = stack.enter_context(playback.fitting(task, policy))
        result = playback.score(opened, policy, number, first)
    if as_json:
        changes = {"env_args": dict(task.arguments), "wrappers": list(task.wrappers)}
        print(json.dumps(_strict(result | {name: v for name, v in changes.items() if v})))
        return
    say(
        f"{task}: return {result['mean']:.2f} (standard deviation {result['std']:.2f}) "
        f"over {number} episodes of {sum(result['lengths']) / number:.0f} steps on average"
    )
    if task.arguments and not (env_arg or score_env_arg):
        say("Those arguments are the run's; --no-run-args scores without them.", error=True)


def _open(
    run: Path,
    env: str | None,
    arguments: list[list[str] | None],
    wrappers: list[str] | None,
    no_run_args: bool,
) -> tuple["Policy", "Task"]:
    from gcmc_opt.training.outputs import playback
    from gcmc_opt.training.settings import limits, literals

    env_args = literals.assignments(item for typed in arguments for item in typed or ())
    wrappers = limits.few("wrappers", wrappers or [])
    return playback.open_policy(run, env, env_args, wrappers, run_args=not no_run_args)


def _count(name: str, typed: str) -> int:
    from gcmc_opt.training.settings import limits, literals

    return limits.count(name, literals.literal(typed))


def _amount(name: str, typed: str) -> float:
    from gcmc_opt.training.settings import limits, literals

    return limits.amount(name, literals.literal(typed))


def _strict(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {str(name): _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def render(
    run: RunPath,
    out: Annotated[Path | None, flag("A .gif or .mp4. Default: RUN/policy.gif.", "FILE")] = None,
    env: Env = None,
    seed: Seed = "0",
    seconds: Annotated[str, flag("The most of the episode to film. Default: 10.", "X")] = "10",
    fps: Annotated[str, flag("The most frames a second. Default: 20.", "X")] = "20",
    width: Annotated[str, flag("The most pixels across. Default: 400.", "N")] = "400",
    env_arg: EnvArgs = None,
    score_env_arg: ScoreEnvArgs = None,
    no_run_args: NoRunArgs = False,
    wrapper: Wrappers = None,
) -> None:
    """Film one episode of a policy."""
    from gcmc_opt.training.outputs.film import film

    with terminal.one_line_errors():
        out = out or _beside(run, "policy.gif")
        counts = {"seed": _count("seed", seed), "width": _count("width", width)}
        amounts = {"seconds": _amount("seconds", seconds), "fps": _amount("fps", fps)}
        policy, task = _open(run, env, [env_arg, score_env_arg], wrapper, no_run_args)
        settings: dict[str, Any] = counts | amounts
        frames = film(task, policy, out, **settings)
    say(f"Wrote {out}: {frames} frames, {out.stat().st_size / 1e6:.2f} MB")


def export(
    run: RunPath,
    out: Annotated[Path | None, flag("An .onnx file. Default: RUN/policy.onnx.", "FILE")] = None,
    masks: Annotated[
        bool | None,
        flag(
            "Whether the graph takes an action mask. Default: as in training.",
            None,
            "--masks/--no-masks",
        ),
    ] = None,
) -> None:
    """Write a policy as an ONNX graph, with its statistics and clipping."""
    from gcmc_opt.rl.play.masks import takes_masks
    from gcmc_opt.training.outputs.export import write_onnx
    from gcmc_opt.training.run_files import CONFIG
    from gcmc_opt.training.settings import config, networks

    with terminal.one_line_errors():
        out, path = out or _beside(run, "policy.onnx"), networks.policy_path(run)
        settings = config.read(path.parent / CONFIG) if (path.parent / CONFIG).is_file() else {}
        policy = networks.stored_policy(path)
        policy.masked = policy.masked if masks is None else masks
        if policy.masked and not takes_masks(policy.action_space):
            raise ValueError("action masks need a Discrete or a MultiDiscrete action space")
        warnings = write_onnx(policy, out)
    say(f"Wrote {out}")
    say(*(f"warning: {warning}" for warning in warnings), error=True)
    if wrappers := settings.get("wrappers"):
        say(f"The run's wrappers are not in the graph: {', '.join(wrappers)}", error=True)


def _beside(run: Path, name: str) -> Path:
    """The file `name` in a run's folder, or a file's own name with that suffix."""
    return run / name if run.is_dir() else run.with_suffix(Path(name).suffix)


def plot(
    runs: Annotated[list[Path], argument("Run folders, or progress.csv files.", "RUN...")],
    out: Annotated[
        Path | None,
        flag("A .png, .svg or .pdf. Default: RUN/curve.png, or curves.png for several.", "FILE"),
    ] = None,
    x: Annotated[str, flag("steps (default), seconds or generation.", "COLUMN")] = "steps",
) -> None:
    """Plot the learning curves of runs."""
    from gcmc_opt.training.outputs import curves
    from gcmc_opt.training.run_files import CURVE

    with terminal.one_line_errors():
        out = out or (_beside(runs[0], CURVE) if len(runs) == 1 else Path("curves.png"))
        curves.plot_runs(runs, out, x)
    say(f"Wrote {out}")
