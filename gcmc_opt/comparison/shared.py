"""The settings that all runs of a comparison share: as given, as stored, or by default."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from gcmc_opt._support import checks
from gcmc_opt.comparison.plan import FIRST_TUNING_SEED, Plan, Setup
from gcmc_opt.comparison.records import stored
from gcmc_opt.optimizers.registry import SIGMA0
from gcmc_opt.rl.aids import starting_step_size
from gcmc_opt.training.settings import limits, mirrors, networks, tasks
from gcmc_opt.training.settings.tasks import Task

_DEFAULTS: dict[str, Any] = {
    "env": tasks.MINITAUR,
    "env_args": {},
    "score_env_args": {},
    "final_env_args": {},
    "curve_episodes": None,
    "mirror": None,
    "first_seed": 0,
    "wrappers": [],
    "policy": "linear",
    "hidden": None,
    "episodes": 10,
    "aids": True,
    "normalize": True,
}


def settle(
    old: Plan | None, env: Any, final_env: Any, shared: dict[str, Any]
) -> tuple[Task, Task, Task, Setup]:
    """The tasks to train on, to score on and to report on, and what all runs share."""
    then = asdict(old.setup) if old else {}
    values = _DEFAULTS | then
    if shared.get("policy", values["policy"]) != values["policy"]:
        values["hidden"] = None
    values |= shared
    wrappers = values["wrappers"]
    wrappers = limits.few("wrappers", [wrappers] if isinstance(wrappers, str) else [*wrappers])
    if not all(isinstance(wrapper, str) for wrapper in wrappers):
        raise TypeError(f"wrappers must be names such as 'module:Wrapper', got {wrappers!r}")
    for name in ("aids", "normalize"):
        if values[name] not in (True, False):
            raise TypeError(f"{name} must be True or False, got {values[name]!r}")
    for name in ("env_args", "score_env_args", "final_env_args"):
        if not isinstance(values[name], Mapping):
            raise TypeError(f"{name} must be a dict of keyword arguments, got {values[name]!r}")
    task = Task(_source(old, "env", env or values["env"]), values["env_args"], wrappers)
    score_task = task.varied(values["score_env_args"])
    if final_env is None and old:
        final_env = task.source if old.setup.final_env == old.setup.env else old.setup.final_env
    elif final_env is None:
        final_env = tasks.reference(task.source)
    final_task = replace(score_task, source=_source(old, "final_env", final_env))
    final_task = final_task.varied(values["final_env_args"])
    points = values["curve_episodes"]
    points = None if points is None else checks.count("curve_episodes", points)
    hidden = networks.layers(values["policy"], values["hidden"])
    if values["policy"] in ("mlp", "recurrent") and not hidden:
        with task.opened() as opened:
            hidden = networks.layers(values["policy"], None, opened)
    mirror = values["mirror"]
    if mirror not in (None, True, False):
        raise TypeError(f"mirror must be True or False, got {mirror!r}")
    if old is None:
        with task.opened() as opened:
            mirror = mirrors.is_used(opened, mirror)
    first_seed = checks.count("first_seed", values["first_seed"], minimum=0)
    if first_seed > (most := FIRST_TUNING_SEED - limits.COUNTS["seeds"]):
        raise ValueError(f"first_seed is limited to {most:,}, as the tuning has the seeds above")
    setup = Setup(
        env=task.name,
        env_args=stored(dict(task.arguments)),
        final_env=final_task.name,
        policy=values["policy"],
        hidden=hidden,
        steps=limits.count("steps", values.get("steps", tasks.default_steps(task.source))),
        episodes=limits.count("episodes", values["episodes"]),
        aids=bool(values["aids"]),
        normalize=bool(values["normalize"]),
        wrappers=wrappers,
        mirror=bool(mirror),
        first_seed=first_seed,
        score_env_args=stored({key: score_task.arguments[key] for key in values["score_env_args"]}),
        final_env_args=stored({key: final_task.arguments[key] for key in values["final_env_args"]}),
        curve_episodes=points and limits.count("episodes", points),
    )
    for name, value in asdict(setup).items():
        if old and then[name] != value and _listed(then[name]) != _listed(value):
            raise ValueError(
                f"{old.folder} holds a comparison with {name} = {then[name]!r}, not {value!r}; "
                "leave that setting out, or choose another --out"
            )
    return task, score_task, final_task, setup


def _source(old: Plan | None, argument: str, source: Any) -> tasks.EnvSource:
    if not (isinstance(source, str) or callable(source)):
        raise TypeError(
            f"{argument} must be a Gymnasium id or a function that makes an environment, since "
            f"each run needs its own; got {source!r}"
        )
    if old and source in old.functions:
        raise ValueError(
            f"the environment of {old.folder} was made by the function {source}, which a folder "
            f"cannot hold; pass it to compare again as {argument}"
        )
    return source if callable(source) else tasks.registered(source)


def _listed(value: Any) -> str:
    """Format 1 stored a tuple as a list."""
    return json.dumps(value)


def default_step(task: Task, setup: Setup) -> float:
    if not setup.aids:
        return SIGMA0
    with task.opened() as env:
        return starting_step_size(
            networks.new_policy(env, setup.policy, setup.hidden, 0, True, setup.mirror)
        )


def checked_threshold(threshold: Any) -> float:
    number = checks.floats("threshold", threshold)
    if number.size != 1 or not math.isfinite(number.item()):
        raise ValueError(f"threshold must be finite, and one number; got {threshold!r}")
    return float(number.item())
