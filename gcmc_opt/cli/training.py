"""`gcmc train`."""

import contextlib
import math
import os
import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gcmc_opt.cli import terminal
from gcmc_opt.cli.flags import (
    Aids,
    EnvArgs,
    EnvFlag,
    EnvId,
    Hidden,
    Mirror,
    Normalize,
    Policy,
    ScoreEnvArgs,
    Text,
    Wrappers,
    one_env,
)
from gcmc_opt.cli.terminal import command, flag, path_flag, say

if TYPE_CHECKING:
    from gcmc_opt.training.running.run import Run


def train(
    env: EnvId = None,
    env_flag: EnvFlag = None,
    optimizer: Annotated[
        Text, flag("gcmc (default), gradient-es, openai-es, cma or cma-diagonal.", "NAME")
    ] = None,
    policy: Policy = None,
    hidden: Hidden = None,
    steps: Annotated[
        Text,
        flag(
            "Environment steps in all, with those for scores. "
            "Default: 500000; 4500000 for the steered Minitaur.",
            "N",
        ),
    ] = None,
    target: Annotated[Text, flag("Stop when the policy scores this return.", "X")] = None,
    seed: Annotated[Text, flag("Default: 0.", "N")] = None,
    out: Annotated[
        Path | None,
        path_flag("A new or empty folder. Default: runs/ENV-OPTIMIZER-1, -2, ...", "RUN"),
    ] = None,
    config: Annotated[
        Path | None, path_flag("Settings in TOML; flags override it.", "FILE")
    ] = None,
    resume: Annotated[Path | None, path_flag("Continue a run; --steps extends it.", "RUN")] = None,
    init: Annotated[Text, flag("Start from this run's policy, or a policy file.", "RUN")] = None,
    aids: Aids = None,
    normalize: Normalize = None,
    mirror: Mirror = None,
    sigma0: Annotated[
        Text, flag("The first step size. Default: by the inputs; 0.1 without aids.", "X")
    ] = None,
    popsize: Annotated[
        Text, flag("Candidates a generation. Default: the optimizer's.", "N")
    ] = None,
    episodes: Annotated[
        Text, flag("Episodes for each candidate. Default: as many as pay; 1 without aids.", "N")
    ] = None,
    sampler: Annotated[
        Text, flag("For gradient-es. Default: orthogonal; iid for openai-es.", "NAME")
    ] = None,
    estimator: Annotated[
        Text, flag("For gradient-es and openai-es. Default: antithetic.", "NAME")
    ] = None,
    directions: Annotated[Text, flag("For gradient-es and openai-es. Default: 8.", "N")] = None,
    learning_rate: Annotated[
        Text, flag("For gradient-es. Default: 0.1 sigma0; 0.3 sigma0 for openai-es.", "X")
    ] = None,
    option: Annotated[
        list[str] | None, flag("Another argument of the optimizer; repeatable.", "NAME=VALUE")
    ] = None,
    env_arg: EnvArgs = None,
    score_env_arg: ScoreEnvArgs = None,
    wrapper: Wrappers = None,
    workers: Annotated[Text, flag("Worker processes. Default: all cores.", "N")] = None,
    backend: Annotated[Text, flag("local (default) or ray.", "NAME")] = None,
    address: Annotated[
        Text, flag("A Ray cluster. Default: RAY_ADDRESS, or else start a local Ray.", "HOST:PORT")
    ] = None,
    timeout: Annotated[
        Text, flag("Replace a worker whose episode takes longer.", "SECONDS")
    ] = None,
    tensorboard: Annotated[
        bool | None,
        flag(
            "Write progress.csv for TensorBoard too; needs the tensorboard extra.",
            None,
            "--tensorboard/--no-tensorboard",
        ),
    ] = None,
    quiet: Annotated[bool, flag("Show no progress.", None, "--quiet")] = False,
) -> None:
    """Train a policy. Ctrl-C saves the run, and --resume continues it exactly.

    The generation that reaches --steps is the last. The optimizer is never asked whether to stop,
    so its own targets and budgets are refused as --option. With the aids, gcmc has model=false.

    With --resume, only --steps, --target, --workers, --timeout, --backend, --address and
    --tensorboard may change. Adding or dropping a target changes when scores are taken. Comments in
    config.toml stay, and a progress.csv that you have edited is kept as progress-edited-1.csv.

    --init takes a policy's kind, weights and statistics, and with the aids half the usual sigma0.
    With no ENV it also takes that run's environment, arguments and wrappers. With --no-normalize
    the statistics stay as they are. Repeating such a run warns if the policy's file has changed.
    """
    typed = dict(locals())
    from gcmc_opt.training.running import interrupts
    from gcmc_opt.training.settings import config as configs
    from gcmc_opt.training.settings import literals

    with interrupts.caught(), terminal.others_to_stderr(), contextlib.ExitStack() as stack:
        with terminal.one_line_errors():
            for name in ("config", "resume", "quiet", "env_flag"):
                del typed[name]
            typed["env"] = one_env(env, env_flag)
            typed["out"] = out and os.path.join(".", out)  # so that a ~ is not expanded again
            for name in ("option", "env_arg", "score_env_arg"):
                typed[name] = typed[name] and literals.assignments(typed[name])
            flags = configs.checked({name: v for name, v in typed.items() if v not in (None, [])})
            folder, opening = _open(flags, config, resume)
            run = stack.enter_context(opening)
        code = _train(run, folder, quiet)
    raise typer.Exit(code)


def _open(
    flags: dict[str, Any], config: Path | None, resume: Path | None
) -> tuple[Path, "contextlib.AbstractContextManager[Run]"]:
    """The run's folder as it was typed, and what opens the run."""
    from gcmc_opt.training.running import opening
    from gcmc_opt.training.settings import config as configs
    from gcmc_opt.training.settings import warm_start

    if resume is not None:
        if config is not None or "out" in flags:
            raise ValueError("--resume goes on in the run's own folder; drop --config and --out")
        return resume, opening.resumed(resume, flags)
    values = configs.overridden(configs.read(config) if config else {}, flags)
    out = values.pop("out", None)
    settings = configs.Config(**warm_start.completed(values))
    folder = terminal.path(out) if out else opening.free_folder(settings)
    return folder, opening.started(folder, settings)


def _train(run: "Run", folder: Path, quiet: bool) -> int:
    """Train with a progress bar, and say how to go on. Returns the exit code."""
    from gcmc_opt.rl import WorkerError
    from gcmc_opt.rl.play.episodes import FailingEpisodes
    from gcmc_opt.training.running import interrupts
    from gcmc_opt.training.settings.tasks import reference

    config, again = run.config, command("train", "--resume", folder)

    def status() -> str:
        best, latest = run.board.best_return, run.board.latest
        scores = f", return {best:.2f} (latest {latest:.2f})" if run.board.best else ""
        return f"{run.last['steps']:,.0f} steps{scores}"

    try:
        if (done := run.last["steps"]) >= config.steps:
            say(f"The run has its {config.steps:,} steps already; a larger --steps extends it.")
        elif run.has_reached_target:
            say(f"The run has its target of {config.target:g}; a larger --target extends it.")
        elif not quiet:
            start = f" from generation {run.generations}" if run.rows else ""
            say(f"Training {config.task} with {config.optimizer} in {folder}{start}", error=True)
        with terminal.progress_bar(config.steps, done, quiet) as show:

            def report() -> None:
                if not quiet:
                    say(*run.news(), error=True)
                show(run.last["steps"], status())

            run.train(report)
            interrupts.ignore()
        run.plot()
    except KeyboardInterrupt:
        interrupts.ignore()
        say(f"Stopped and saved after generation {run.generations}. To go on:", again, error=True)
        run.plot()
        return interrupts.exit_code()
    except Exception as error:
        if isinstance(error, WorkerError | FailingEpisodes) or _is_about(error, run.folder):
            say(f"error: {terminal.describe(error)}", error=True)
        else:
            traceback.print_exception(error)
        kept = "The last checkpoint is intact" if run.rows else "Any setting may still change"
        say(f"{kept}. Once the cause is mended:", again, error=True)
        return 1
    if run.board.best and math.isnan(run.board.best_return):
        cause = run.evaluator.fault or "an observation or a reward was not finite"
        say(f"error: no policy has finished all its scoring episodes: {cause}", error=True)
        return 1
    judge = reference(config.env)
    changed = config.wrappers or config.score_task.arguments
    where = f" on {config.score_task}" if changed else ""
    run.evaluator.close()  # closing a second environment could take the first's simulator along
    with contextlib.chdir(run.home), config.score_task.opened() as env:
        films = "rgb_array" in env.metadata.get("render_modes", ())
    ending = "Reached the target" if run.has_reached_target else "Finished"
    say(
        f"{ending} at {status()}{where}.",
        f"That is the best policy's mean over {len(run.board.returns)} scoring episodes, with a "
        f"standard error of {run.board.best_error:.2g}. A score in progress.csv is often over "
        "fewer of them, so it may be higher by luck.",
        f"To score the policy on other episodes{', and to film it' if films else ''}:",
        command("eval", folder, *(["--env", judge] if judge != config.env else [])),
        *([command("render", folder)] if films else []),
    )
    return 0


def _is_about(error: Exception, folder: Path) -> bool:
    """Whether writing the run's files failed, and not something within the environment."""
    return isinstance(error, OSError) and Path(str(error.filename)).parent == folder
