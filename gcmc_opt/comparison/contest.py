"""`compare`: from its arguments to the runs that are missing, and then to the report."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gcmc_opt._support import files
from gcmc_opt._support.locks import locked
from gcmc_opt.comparison import entrants, notes, scales, study
from gcmc_opt.comparison.entrants import Grids, Optimizers, Request
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.comparison.preparation import prepare
from gcmc_opt.comparison.records import MANIFEST, stored
from gcmc_opt.comparison.report import choose_baseline, report, set_score_ranges
from gcmc_opt.comparison.scales import ScoreRanges
from gcmc_opt.comparison.schedule import Assignment, Listener, execute
from gcmc_opt.comparison.study import Settings, Study, Tasks
from gcmc_opt.training.running import folders
from gcmc_opt.training.settings import limits
from gcmc_opt.training.settings.config import given
from gcmc_opt.training.settings.tasks import EnvSource


def compare(
    env: EnvSource | Tasks | None = None,
    optimizers: Optimizers | None = None,
    *,
    out: files.PathLike,
    seeds: int | None = None,
    first_seed: int | None = None,
    steps: int | None = None,
    policy: str | None = None,
    hidden: Sequence[int] | None = None,
    env_args: Mapping[str, Any] | None = None,
    score_env_args: Mapping[str, Any] | None = None,
    wrappers: Sequence[str] | None = None,
    aids: bool | None = None,
    normalize: bool | None = None,
    mirror: bool | None = None,
    final_env: EnvSource | None = None,
    final_env_args: Mapping[str, Any] | None = None,
    episodes: int | None = None,
    curve_episodes: int | None = None,
    threshold: float | None = None,
    baseline: str | None = None,
    score_ranges: ScoreRanges | None = None,
    grid: Sequence[float] | None = None,
    popsizes: Sequence[int | None] | None = None,
    grids: Grids | None = None,
    tuning_seeds: int | None = None,
    tuning_steps: int | None = None,
    widen: bool | None = None,
    retry_failed: bool = False,
    redo_stale: bool = False,
    workers: int | None = None,
    log: Listener | None = None,
) -> list[dict[str, Any]]:
    """Tune each optimizer, train it over seeds, and write tables and plots to `out`.

        compare("CartPole-v1", {"mine": make, "cma": "cma"}, seeds=5, steps=50_000, out="runs/a")

    Runs that `out` already holds are not repeated. An argument left at None is taken from
    `out`, or in a new folder has the default given below. A call that names some of the folder's
    tasks or optimizers runs only those. A new task gets the settings of the folder's first call.

    The tuning sets `sigma0` and `popsize`, unless a name such as `cma:sigma0=0.1` fixes them. With
    the aids, an MLP's step size is adapted from a `sigma0` that is not fixed.

    | optimizer | `sigma0` sets | `popsize` sets |
    |---|---|---|
    | `gcmc`, `cma`, `cma-diagonal` | σ0 | the population |
    | `openai-es` | σ0, and the learning rate in proportion | the population |
    | `gradient-es` | σ0, and a learning rate of `relative_rate` σ0² / s | the population |
    | `ars` | `delta_std`, and `learning_rate` in proportion | 2 `n_delta`; `n_top` in proportion |
    | `ppo` | `learning_rate` = 0.003 σ0 | the steps between updates / 128 |

    `relative_rate` is 1, and s is the standard deviation of a generation's returns, as a root mean
    square over the run so far.

    `ars` has published settings for Swimmer, Hopper, HalfCheetah, Walker2d, Ant and Humanoid, with
    no bias and no survival bonus in training. Elsewhere it keeps the better four of eight
    directions, with σ0 = 0.1 and a learning rate of 0.4 σ0. `ppo` has them for the Minitaur,
    Gymnasium's classic control, its MuJoCo tasks but Pusher, LunarLander and BipedalWalker.
    Elsewhere it has the library's defaults, on eight copies of the environment. Both get
    `VecNormalize` unless their settings have none.

    A curve measures a reported run at its start and at up to 20 more points. With the aids it
    follows the latest mean while the returns rise, and otherwise the best policy. A scored episode
    with no time limit ends after `steps`, or 100,000.

    Over several tasks, a failed run scores 0, or as that optimizer's worst run on the task if that
    is less. An optimizer counts with as many runs on each task as on the one with the fewest.

    Args:
        env: A Gymnasium id, or a function that makes the environment. `gcmc/Minitaur-v0`. For
            several tasks, a list of those; or a mapping from labels to those, or to dicts with
            `env` and the settings that this task alone has: `steps`, `first_seed`, `threshold`,
            `policy`, `hidden`, `mirror`, `wrappers`, `final_env`, and those of episodes and of
            environment arguments. A function is not stored, so pass it again to go on.
        optimizers: Names from `gcmc`, `gradient-es`, `openai-es`, `cma`, `cma-diagonal`, `ars` and
            `ppo`, each with optional fixed settings, as in `cma:popsize=40`; or a mapping from
            labels to such names or to factories. `factory(x0, sigma0, seed=seed)`, with `x0` of
            shape (d,), returns an object with `ask()`, `tell(X, values)`, and `mean` or
            `result.xfavorite`. It is told negated returns, unless its `maximize` is true.
            `gcmc` and `cma`.
        out: The folder of the comparison.
        seeds: The number of reported runs for each optimizer. 10.
        first_seed: The seed of the first of them; the others count up from it. 0.
        steps: The budget of a run, in environment steps. That of `gcmc train`, mostly 500,000.
        policy: `linear`, `mlp`, `recurrent` or `oscillator`. `linear`.
        hidden: The layer sizes of an `mlp`, or the one size of a `recurrent` policy. As in
            `gcmc train`.
        env_args: Keyword arguments for `env` and `final_env`.
        score_env_args: Keyword arguments on top of those, wherever a policy is scored. Settings
            and policies are chosen there, so it is no test of transfer.
        wrappers: Each as `MODULE:NAME`, the innermost first.
        aids: Whether the ask/tell optimizers get the training aids, and keep their best policy.
            True.
        normalize: Whether observations are normalised. True.
        mirror: Whether the ask/tell optimizers search only among policies that treat left and right
            alike. As the environment declares.
        final_env: Where the reported scores are taken. `env`, or the Minitaur's reference physics.
        final_env_args: Keyword arguments on top of all others, for the reported scores alone. No
            choice ever sees that environment.
        episodes: The number of episodes in a final score. 10.
        curve_episodes: The number in a point of a curve. As many as about 3,000 steps or a tenth of
            the budget allow, and at most `episodes`.
        threshold: The return that counts as solved. The environment's `reward_threshold`.
        baseline: The label of the optimizer that the others are held against. `cma`, or the first.
        score_ranges: For several tasks, `{task: (lowest, highest)}`: the returns that count as 0
            and 1; scores are not clipped. The mean of 20 episodes of random actions, and the
            registered threshold. A task that has none or is altered gets the largest of zero, the
            best random episode, and a whole episode at the 95th percentile of the random rewards.
            Without a range, curves have the scale of the scoring environment.
        grid: The values of `sigma0` to tune over. 0.3, 1 and 3 times the default: that
            of `gcmc train`, or for `ars` and `ppo` that of their published settings.
        popsizes: Population sizes to cross with `grid`, given to a factory as `popsize=`. None
            among them stands for the optimizer's default, which is all that is tried otherwise.
        grids: `{optimizer: {option: values}}`, for any option of any optimizer, crossed with the
            two above. Its `sigma0` or `popsize` takes their place for that optimizer. The key is a
            row's label, or else it stands for all rows of that optimizer.
        tuning_seeds: Unreported runs for each point of the grid. 2. With 0, the point nearest
            to the default `sigma0` is taken, with the first value of any other option.
        tuning_steps: The budget of a tuning run. `steps`.
        widen: While the best `sigma0` lies at an end of the grid, add the next one beyond it, up
            to four times. False.
        retry_failed: Repeat the runs that failed.
        redo_stale: Repeat the runs whose code has changed since. Otherwise they are kept, and the
            log and the report name them. It also allows a task that has changed, which is otherwise
            refused, to replace all runs of the old one. Any edit but to comments and layout counts:
            in our optimizer or training loop, in the class of your environment or wrapper, or in
            your factory, its `partial` arguments and what it uses of its own module. A list or set
            that a factory reads from outside is not watched.
        workers: The number of runs at once, each on one core. All cores.
        log: Called with a line of progress at the start and after each run.

    Returns:
        The rows of `summary.csv`, best first, with None for a figure that cannot be had. With
        several tasks, they are the rows over all tasks in `out`.
    """
    folder = study.expanded(out).absolute()  # an environment may change the current folder
    workers = None if workers is None else limits.count("workers", workers)
    limits.local_workers(workers)
    shared = {"steps": steps, "episodes": episodes, "curve_episodes": curve_episodes}
    settings = given(
        shared
        | {"policy": policy, "hidden": hidden, "aids": aids, "normalize": normalize}
        | {"mirror": mirror, "first_seed": first_seed}
        | {"env_args": env_args, "score_env_args": score_env_args, "wrappers": wrappers}
        | {"final_env": final_env, "final_env_args": final_env_args, "threshold": threshold}
    )
    tuning = {"tuning_seeds": tuning_seeds, "tuning_steps": tuning_steps, "widen": widen}
    asked = entrants.request(optimizers, grids, seeds=seeds, grid=grid, popsizes=popsizes, **tuning)
    with contextlib.ExitStack() as locks:
        old = _open(folder, locks)
        subject: Plan | Study
        if isinstance(old, Study) or study.is_several(env):
            subject, work = _prepare_tasks(old or Study(folder), env, settings, asked, redo_stale)
        else:
            work = [prepare(old or folder, settings | {"env": env}, asked, redo_stale, [])]
            subject = work[0].arena.plan
        choose_baseline(subject, baseline)
        set_score_ranges(subject, score_ranges)
        for each in work if isinstance(subject, Study) else ():
            scales.measure(each.arena)
        _save(subject, old, locks)
        for each in work:
            _drop_runs(each, redo_stale, retry_failed, log)
        try:
            execute(work, workers, log)
        except KeyboardInterrupt:
            report(folder)
            raise
        return report(folder)


def _open(folder: Path, locks: contextlib.ExitStack) -> Plan | Study | None:
    """Lock and load what `folder` holds."""
    if not (folder / MANIFEST).exists():
        if not folders.is_vacant(folder):
            raise ValueError(f"{folder} holds something else; choose a new folder for --out")
        return None
    locks.enter_context(locked(folder))
    return study.load(folder)


def _prepare_tasks(
    old: Plan | Study, env: Any, settings: Settings, asked: Request, redo: bool
) -> tuple[Study, list[Assignment]]:
    """The study with the tasks of `env` in it, and what is to run on each."""
    wanted = {} if env is None else study.labelled(env if study.is_several(env) else [env])
    tasks = old if isinstance(old, Study) else study.around(old, wanted)
    if isinstance(old, Plan):
        wanted = {label: {} for label in tasks.plans} | wanted
    if not tasks.plans:
        tasks.defaults = _defaults(settings)
    work = []
    for label, own in (wanted or {label: {} for label in tasks.plans}).items():
        known, chosen = tasks.plans.get(label), settings | own
        if known is None:
            chosen = _on_defaults(chosen, tasks.defaults)
            chosen.setdefault("env", label)
        elif chosen.get("env") == label:  # it may be a label of the user's, and no id
            del chosen["env"]
        others = [plan for plan in tasks.plans.values() if plan is not known]
        try:
            each = prepare(known or tasks.place(label), chosen, asked, redo, others)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{label}: {error}") from error
        tasks.plans[label] = each.arena.plan
        work.append(replace(each, label=label))
    return tasks, work


def _defaults(settings: Settings) -> Settings:
    """Those that a task which is added later can share."""
    plain = {
        name: value for name, value in settings.items() if name not in ("final_env", "threshold")
    }
    return dict(stored(plain))


def _on_defaults(settings: Settings, defaults: Settings) -> Settings:
    merged = defaults | settings
    if merged.get("policy") != defaults.get("policy") and "hidden" not in settings:
        merged.pop("hidden", None)
    return merged


def _save(subject: Plan | Study, old: Plan | Study | None, locks: contextlib.ExitStack) -> None:
    """Write the plans, and hold all their folders from here on."""
    if old is None:
        locks.enter_context(locked(subject.folder))
        if (subject.folder / MANIFEST).exists():
            raise ValueError(f"another comparison has just been written to {subject.folder}")
    if isinstance(subject, Plan):
        subject.save()
        return
    if isinstance(old, Plan):
        subject.take_in(next(iter(subject.plans)))
    subject.save()
    for plan in subject.plans.values():
        locks.enter_context(locked(plan.folder))
        plan.save()


def _drop_runs(each: Assignment, stale: bool, failed: bool, log: Listener | None) -> None:
    """Mark the runs that are to be made again, and speak of stale ones that stay."""
    plan = each.arena.plan
    plan.redoing = {*each.names} if stale else set()
    if note := notes.staleness(plan, each.names, plain=True):
        note = f"{each.label}: {note}" if each.label else note
        if log:
            log(note)
        else:
            warnings.warn(note, RuntimeWarning, stacklevel=3)
    for name in each.names if failed else ():
        plan.forget_failures(name)
