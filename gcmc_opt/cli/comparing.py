"""`gcmc compare`, and `gcmc plot` on its folders."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from gcmc_opt.cli import terminal
from gcmc_opt.cli.flags import (
    Aids,
    EnvArgs,
    EnvFlag,
    Hidden,
    Normalize,
    Policy,
    ScoreEnvArgs,
    Text,
    Wrappers,
    one_env,
)
from gcmc_opt.cli.terminal import argument, command, flag, path_flag, say


def compare(
    envs: Annotated[
        list[str] | None,
        argument("One or more Gymnasium ids, or MODULE:ID. Default: gcmc/Minitaur-v0.", "[ENV]..."),
    ] = None,
    env_flag: EnvFlag = None,
    optimizers: Annotated[
        Text,
        flag(
            "Any of gcmc, gradient-es, openai-es, cma, cma-diagonal, ars and ppo; "
            "cma:popsize=40 fixes a setting. Default: gcmc,cma.",
            "NAME,NAME",
        ),
    ] = None,
    seeds: Annotated[Text, flag("Reported runs of each optimizer. Default: 10.", "N")] = None,
    first_seed: Annotated[Text, flag("The seed of the first of them. Default: 0.", "N")] = None,
    steps: Annotated[Text, flag("Environment steps a run. Default: 500000.", "N")] = None,
    out: Annotated[Path, path_flag("Default: runs/compare.", "DIR")] = Path("runs/compare"),
    policy: Policy = None,
    hidden: Hidden = None,
    env_arg: EnvArgs = None,
    score_env_arg: ScoreEnvArgs = None,
    wrapper: Wrappers = None,
    aids: Aids = None,
    normalize: Normalize = None,
    mirror: Annotated[
        bool | None,
        flag(
            "Search only among policies that treat left and right alike. "
            "Default: as the environment declares.",
            None,
            "--mirror/--no-mirror",
        ),
    ] = None,
    final_env: Annotated[
        Text, flag("Where final scores are taken. Default: ENV, or its reference physics.", "ID")
    ] = None,
    final_env_arg: Annotated[
        list[str] | None,
        flag(
            "An argument for the final scores alone, which no choice sees; repeatable.",
            "NAME=VALUE",
        ),
    ] = None,
    curve_episodes: Annotated[
        Text, flag("Episodes in a point of a curve. Default: by their length.", "N")
    ] = None,
    episodes: Annotated[Text, flag("Episodes in a final score. Default: 10.", "N")] = None,
    threshold: Annotated[Text, flag("The return to reach. Default: ENV's own.", "X")] = None,
    baseline: Annotated[
        Text, flag("The optimizer to beat. Default: cma, or else the first.", "NAME")
    ] = None,
    score_range: Annotated[
        list[str] | None,
        flag("The returns that score 0 and 1 on one of several tasks; repeatable.", "ENV=LOW,HIGH"),
    ] = None,
    grid: Annotated[
        Text, flag("Values of sigma0 to try. Default: 0.3, 1 and 3 times its own.", "X,X")
    ] = None,
    popsizes: Annotated[
        Text, flag("Population sizes to try with each, such as default,40.", "N,N")
    ] = None,
    grids: Annotated[
        list[str] | None,
        flag("Values to try for any option of an optimizer; repeatable.", "NAME:KEY=X,X"),
    ] = None,
    tuning_seeds: Annotated[
        Text, flag("Unreported runs of each setting; 0 for no tuning. Default: 2.", "N")
    ] = None,
    tuning_steps: Annotated[Text, flag("Steps a tuning run. Default: --steps.", "N")] = None,
    widen: Annotated[
        bool | None,
        flag("Extend the grid while its best sigma0 lies at an end.", None, "--widen/--no-widen"),
    ] = None,
    workers: Annotated[Text, flag("Runs at once. Default: all cores.", "N")] = None,
    retry_failed: Annotated[bool, flag("Repeat failed runs.", None, "--retry-failed")] = False,
    redo_stale: Annotated[
        bool, flag("Repeat runs whose code or task has changed.", None, "--redo-stale")
    ] = False,
    report: Annotated[
        bool, flag("Run nothing; report on what has finished.", None, "--report")
    ] = False,
) -> None:
    """Compare optimizers over seeds, on one task or several.

    Runs that DIR already holds are not repeated, and settings that are left out are taken from it.
    A call that names some of its tasks or optimizers runs only those, and reports on all. A new
    task gets the settings of the first call, and all the optimizers unless you name some.

    With --report, a --threshold, --baseline or --score-range holds for that report alone. With
    --workers 1 the runs share the command's process, so a crash in one ends the command.
    """
    from gcmc_opt import experiments
    from gcmc_opt.comparison import aggregate
    from gcmc_opt.comparison.records import MANIFEST
    from gcmc_opt.comparison.report import opened, overview, write
    from gcmc_opt.training.running import interrupts
    from gcmc_opt.training.settings import literals, text

    with (
        terminal.one_line_errors(),
        interrupts.caught(),
        terminal.others_to_stderr(),
        _warnings_as_lines(),
    ):
        counts = {"seeds": seeds, "steps": steps, "episodes": episodes, "workers": workers}
        counts |= {"tuning_seeds": tuning_seeds, "tuning_steps": tuning_steps}
        counts |= {"curve_episodes": curve_episodes, "first_seed": first_seed}
        lists = {"hidden": hidden, "grid": grid, "popsizes": popsizes}
        tables = {"env_args": env_arg, "score_env_args": score_env_arg}
        tables |= {"final_env_args": final_env_arg}
        for_runs: dict[str, Any] = {
            "env": _tasks(envs or [], env_flag),
            "optimizers": optimizers,
            "policy": policy and text.dashed(policy),
            "wrappers": wrapper or None,
            "aids": aids,
            "normalize": normalize,
            "mirror": mirror,
            "final_env": final_env,
            "grids": _grids(grids) if grids else None,
            "widen": widen,
            **{name: literals.literal(typed) for name, typed in counts.items()},
            **{name: None if typed is None else _values(typed) for name, typed in lists.items()},
            **{name: literals.assignments(typed) for name, typed in tables.items() if typed},
            **{
                name: True
                for name, on in [("retry_failed", retry_failed), ("redo_stale", redo_stale)]
                if on
            },
        }
        for_report: dict[str, Any] = {
            "threshold": literals.literal(threshold),
            "baseline": baseline,
            "score_ranges": _ranges(score_range) if score_range else None,
        }
        try:
            if report:
                subject = opened(out, **for_report)
                if unused := [name for name, value in for_runs.items() if value is not None]:
                    say(
                        f"warning: --report runs nothing, and ignores {', '.join(unused)}",
                        error=True,
                    )
                rows = aggregate.rows_of(subject)
                is_written = write(subject, rows)
            else:
                rows = experiments.compare(out=out.absolute(), log=_log, **for_runs, **for_report)
                subject, is_written = opened(out), True
        except KeyboardInterrupt:
            if (out / MANIFEST).exists():
                again = command("compare", "--out", out)
                say("Stopped. The finished runs are kept. To go on:", again, error=True)
            raise typer.Exit(interrupts.exit_code()) from None
        say(*overview(subject, rows).splitlines())
        if is_written:
            say("", f"Wrote {out / 'report.md'}")
    if any(row["failed"] for row in rows):
        raise typer.Exit(1)


Kind = Annotated[
    Text, flag("For a comparison: curve (default), tasks, profile or intervals.", "NAME")
]
Inches = Annotated[
    Text, flag("For a comparison: the width in inches. Default: 3.3, a journal's column.", "X")
]
Shown = Annotated[
    Text, flag("For a comparison: the optimizers to show. Default: all.", "NAME,NAME")
]


def plot_comparison(
    paths: list[Path], out: Path | None, x: str, kind: Text, width: Text, optimizers: Text
) -> Path | None:
    """Draw the figure and return its path; or None if `paths` are no comparison."""
    from gcmc_opt.comparison.records import MANIFEST

    if not any((path / MANIFEST).is_file() for path in paths):
        if (kind, width, optimizers) != (None, None, None):
            raise ValueError(
                f"--kind, --width and --optimizers are for a comparison, and {paths[0]} holds none"
            )
        return None
    if len(paths) > 1:
        raise ValueError("a comparison is plotted by itself; give its folder alone")

    from gcmc_opt import experiments
    from gcmc_opt.training.settings import literals

    inches = literals.literal(width)
    return experiments.plot(
        paths[0], out, kind=kind or "curve", x=x, width=inches, optimizers=optimizers
    )


def _log(line: str) -> None:
    say(line, error=True)


@contextlib.contextmanager
def _warnings_as_lines() -> Iterator[None]:
    said = set()

    def show(message: object, *_: object, **__: object) -> None:
        line = re.sub(r"\x1b\[\d*m|WARN: ", "", str(message))  # Gymnasium colours its own
        if line not in said:
            said.add(line)
            _log(f"warning: {line}")

    with warnings.catch_warnings():
        warnings.filterwarnings("always", "the report could not be written")
        warnings.showwarning = show
        yield


def _tasks(envs: list[str], flagged: Text) -> str | list[str] | None:
    if len(envs) > 1 and flagged is not None:
        raise ValueError("give the environments either as arguments or with --env, not both")
    return envs if len(envs) > 1 else one_env(envs[0] if envs else None, flagged)


def _values(typed: str) -> list[Any]:
    from gcmc_opt.training.settings import literals

    return [None if item == "default" else literals.literal(item) for item in literals.items(typed)]


def _grids(typed: list[str]) -> dict[str, dict[str, list[Any]]]:
    from gcmc_opt.training.settings import literals

    grids: dict[str, dict[str, list[Any]]] = {}
    for item in typed:
        *label, axis = literals.split(item, ":")
        option, equals, values = axis.partition("=")
        if not (label and option and equals):
            raise ValueError(f"--grids takes NAME:KEY=X,X, as in cma:popsize=10,40; got {item!r}")
        grids.setdefault(":".join(label), {})[option.strip()] = _values(values)
    return grids


def _ranges(typed: list[str]) -> dict[str, list[Any]]:
    parts = [item.rpartition("=") for item in typed]
    if not all(label for label, _, _ in parts):
        raise ValueError("--score-range takes ENV=LOW,HIGH, as in Hopper-v5=0,3800")
    return {label.strip(): _values(ends) for label, _, ends in parts}
