"""`gcmc compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gcmc_opt.cli import terminal
from gcmc_opt.cli.flags import (
    Aids,
    EnvArgs,
    EnvFlag,
    EnvId,
    Hidden,
    Normalize,
    Policy,
    ScoreEnvArgs,
    Text,
    Wrappers,
    one_env,
)
from gcmc_opt.cli.terminal import command, flag, say


def compare(
    env: EnvId = None,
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
    steps: Annotated[Text, flag("Environment steps a run. Default: 500000.", "N")] = None,
    out: Annotated[Path, flag("Default: runs/compare.", "DIR")] = Path("runs/compare"),
    policy: Policy = None,
    hidden: Hidden = None,
    env_arg: EnvArgs = None,
    score_env_arg: ScoreEnvArgs = None,
    wrapper: Wrappers = None,
    aids: Aids = None,
    normalize: Normalize = None,
    final_env: Annotated[
        Text, flag("Where final scores are taken. Default: ENV, or its reference physics.", "ID")
    ] = None,
    episodes: Annotated[Text, flag("Episodes in a final score. Default: 10.", "N")] = None,
    threshold: Annotated[Text, flag("The return to reach. Default: ENV's own.", "X")] = None,
    grid: Annotated[
        Text, flag("Values of sigma0 to try. Default: 0.3, 1 and 3 times its own.", "X,X")
    ] = None,
    popsizes: Annotated[
        Text, flag("Population sizes to try with each, such as default,40.", "N,N")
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
        bool, flag("Repeat runs whose code has changed.", None, "--redo-stale")
    ] = False,
    report: Annotated[
        bool, flag("Run nothing; report on what has finished.", None, "--report")
    ] = False,
) -> None:
    """Compare optimizers over seeds.

    Runs that DIR already holds are not repeated, and settings that are left out are taken from it.
    """
    from gcmc_opt import experiments
    from gcmc_opt.comparison.plan import MANIFEST, Plan
    from gcmc_opt.comparison.report import overview
    from gcmc_opt.training.running import interrupts
    from gcmc_opt.training.settings import literals, text

    def numbers(typed: str | None) -> Any:
        if typed is None:
            return None
        return [
            None if item == "default" else literals.literal(item) for item in literals.items(typed)
        ]

    with terminal.one_line_errors(), interrupts.caught():
        try:
            if report:
                rows = experiments.report(out)
            else:
                rows = experiments.compare(
                    one_env(env, env_flag),
                    optimizers,
                    out=out,
                    seeds=literals.literal(seeds),
                    steps=literals.literal(steps),
                    policy=policy and text.dashed(policy),
                    hidden=numbers(hidden),
                    env_args=literals.assignments(env_arg) if env_arg else None,
                    score_env_args=literals.assignments(score_env_arg) if score_env_arg else None,
                    wrappers=wrapper or None,
                    aids=aids,
                    normalize=normalize,
                    final_env=final_env,
                    episodes=literals.literal(episodes),
                    threshold=literals.literal(threshold),
                    grid=numbers(grid),
                    popsizes=numbers(popsizes),
                    tuning_seeds=literals.literal(tuning_seeds),
                    tuning_steps=literals.literal(tuning_steps),
                    widen=widen,
                    retry_failed=retry_failed,
                    redo_stale=redo_stale,
                    workers=literals.literal(workers),
                    log=lambda line: say(line, error=True),
                )
        except KeyboardInterrupt:
            if (out / MANIFEST).exists():
                again = command("compare", "--out", out)
                say("Stopped. The finished runs are kept. To go on:", again, error=True)
            raise typer.Exit(interrupts.exit_code()) from None
        say(*overview(Plan.load(out), rows).splitlines(), "", f"Wrote {out / 'report.md'}")
    if any(row["failed"] for row in rows):
        raise typer.Exit(1)
