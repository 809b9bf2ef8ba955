"""`gcmc eval`, `gcmc render`, `gcmc export` and `gcmc plot`."""

import contextlib
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from gcmc_opt.cli import comparing, terminal
from gcmc_opt.cli.flags import EnvArgs, ScoreEnvArgs
from gcmc_opt.cli.terminal import flag, path_argument, path_flag, say

if TYPE_CHECKING:
    from gcmc_opt.rl.policies.base import Policy
    from gcmc_opt.training.settings.tasks import Task

RunPath = Annotated[Path, path_argument("A run folder, or a policy file.", "RUN")]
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
    sweep: Annotated[
        str | None, flag("Score at each value of an environment argument.", "NAME=A,B,...")
    ] = None,
    out: Annotated[
        Path | None,
        path_flag("The sweep's .png, .svg or .pdf. Default: RUN/sweep-NAME.png.", "FILE"),
    ] = None,
) -> None:
    """Score a policy on fresh episodes.

    It plays the environment that the run was scored on. With --env, the run's arguments go only to
    its own environment and to that one's twin on Bullet. An episode that meets a NaN scores NaN.
    """
    from gcmc_opt.training.outputs import playback

    if sweep is not None:
        with terminal.one_line_errors(), terminal.others_to_stderr():
            counts = _count("episodes", episodes), _count("seed", seed)
            policy, task = _open(run, env, [env_arg, score_env_arg], wrapper, no_run_args)
        return _sweep(run, policy, task, sweep, out, counts, as_json)
    with terminal.others_to_stderr(), contextlib.ExitStack() as stack:
        with terminal.one_line_errors():
            if out:
                raise ValueError("--out names the plot of a sweep; give --sweep too, or drop it")
            number, first = _count("episodes", episodes), _count("seed", seed)
            policy, task = _open(run, env, [env_arg, score_env_arg], wrapper, no_run_args)
            opened = stack.enter_context(playback.fitting(task, policy))
        result = playback.score(opened, policy, number, first)
    if as_json:
        _print_json(result, task)
        return
    ends = f", of which {result['falls']:.0%} end in a fall" if "falls" in result else ""
    if "success_rate" in result:
        ends += f"; {result['success_rate']:.0%} succeed"
    say(
        f"{task}: return {result['mean']:.2f} (standard deviation {result['std']:.2f}) "
        f"over {number} episodes of {sum(result['lengths']) / number:.0f} steps on average{ends}"
    )
    if errors := [f"{name} by {error:.2f}" for name, error in result.get("errors", {}).items()]:
        say(f"Off its commands on average: {', '.join(errors)}")
    if task.arguments and not (env_arg or score_env_arg):
        say("Those arguments are the run's; --no-run-args scores without them.", error=True)


def _sweep(
    run: Path,
    policy: "Policy",
    task: "Task",
    typed: str,
    out: Path | None,
    counts: tuple[int, int],
    as_json: bool,
) -> None:
    from gcmc_opt.training.outputs.sweep import Sweep, check_picture

    with terminal.others_to_stderr():
        with terminal.one_line_errors():
            sweep = Sweep.typed(typed, task, policy)
            name = f"sweep-{sweep.name}.png"
            out = out or (run / name if run.is_dir() else run.with_name(f"{run.stem}-{name}"))
            check_picture(out)
        scores = sweep.scores(policy, *counts)
    title = f"{sweep.common}, {counts[0]} episodes each"
    if as_json:
        _print_json({"argument": sweep.name, "scores": scores}, sweep.common)
    else:
        say(title, *sweep.table(scores))
    with terminal.one_line_errors():
        sweep.plot(scores, out, title)
    say(f"Wrote {out}", error=True)


def _print_json(result: dict[str, Any], task: "Task") -> None:
    changes = {"env_args": dict(task.arguments), "wrappers": list(task.wrappers)}
    print(json.dumps(_strict(result | {name: v for name, v in changes.items() if v})))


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
    out: Annotated[
        Path | None,
        path_flag("A .gif, or with the video extra an .mp4. Default: RUN/policy.gif.", "FILE"),
    ] = None,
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
    """Film one episode of a policy.

    The film runs at the episode's true speed. MuJoCo needs OpenGL: the command tries a window, EGL
    and OSMesa, or says what to install.
    """
    from gcmc_opt.training.outputs.film import film

    with terminal.others_to_stderr(), terminal.one_line_errors():
        out = out or _beside(run, "policy.gif")
        counts = {"seed": _count("seed", seed), "width": _count("width", width)}
        amounts = {"seconds": _amount("seconds", seconds), "fps": _amount("fps", fps)}
        policy, task = _open(run, env, [env_arg, score_env_arg], wrapper, no_run_args)
        settings: dict[str, Any] = counts | amounts
        frames = film(task, policy, out.absolute(), **settings)
    say(f"Wrote {out}: {frames} frames, {out.stat().st_size / 1e6:.2f} MB")


def export(
    run: RunPath,
    out: Annotated[
        Path | None, path_flag("An .onnx file. Default: RUN/policy.onnx.", "FILE")
    ] = None,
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
    from gcmc_opt.training.settings import config_files, networks

    with terminal.one_line_errors():
        out, path = out or _beside(run, "policy.onnx"), networks.policy_path(run)
        settings = config_files.beside(path) or {}
        policy = networks.stored_policy(path)
        policy.masked = policy.masked if masks is None else masks
        if policy.masked and not takes_masks(policy.action_space):
            raise ValueError(
                "action masks need a Discrete, MultiDiscrete or MultiBinary action space"
            )
        warnings = write_onnx(policy, out)
    say(f"Wrote {out}")
    say(*(f"warning: {warning}" for warning in warnings), error=True)
    if wrappers := settings.get("wrappers"):
        say(f"The run's wrappers are not in the graph: {', '.join(wrappers)}", error=True)


def _beside(run: Path, name: str) -> Path:
    """The file `name` in a run's folder, or a file's own name with that suffix."""
    return run / name if run.is_dir() else run.with_suffix(Path(name).suffix)


def plot(
    runs: Annotated[
        list[Path], path_argument("Run folders, progress.csv files, or a comparison.", "RUN...")
    ],
    out: Annotated[
        Path | None,
        path_flag(
            "A .png, .svg or .pdf. Default: RUN/curve.png, or curves.png for several; "
            "for a comparison RUN/KIND.pdf.",
            "FILE",
        ),
    ] = None,
    x: Annotated[str, flag("steps (default), seconds or generation.", "COLUMN")] = "steps",
    kind: comparing.Kind = None,
    width: comparing.Inches = None,
    optimizers: comparing.Shown = None,
) -> None:
    """Plot the learning curves of runs, or a comparison.

    A progress.csv may have been saved again by a spreadsheet, with other separators, decimal
    commas, a title, sorted rows or added columns. Where it does not tell whether 1,234 is above a
    thousand, the command names the cell and stops.
    """
    from gcmc_opt.training.outputs import curves
    from gcmc_opt.training.run_files import CURVE

    with terminal.one_line_errors():
        if figure := comparing.plot_comparison(runs, out, x, kind, width, optimizers):
            out = figure
        else:
            out = out or (_beside(runs[0], CURVE) if len(runs) == 1 else Path("curves.png"))
            curves.plot_runs(runs, out, x)
    say(f"Wrote {out}")
