"""The settings that all runs of a comparison share: as given, as stored, or by default."""

import json
from dataclasses import asdict, replace
from typing import Any

from gcmc_opt.comparison.plan import Plan, Setup, stored
from gcmc_opt.optimizers.registry import SIGMA0
from gcmc_opt.rl.aids import first_step_size
from gcmc_opt.training.settings import limits, networks, tasks
from gcmc_opt.training.settings.tasks import Task

_DEFAULTS: dict[str, Any] = {
    "env": tasks.MINITAUR,
    "env_args": {},
    "score_env_args": {},
    "wrappers": [],
    "policy": "linear",
    "hidden": None,
    "steps": tasks.STEPS,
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
    task = Task(tasks.registered(env or values["env"]), values["env_args"], wrappers)
    score_task = task.varied(values["score_env_args"])
    if final_env is None and old:
        final_env = task.source if old.setup.final_env == old.setup.env else old.setup.final_env
    elif final_env is None:
        final_env = tasks.reference(task.source)
    final_task = replace(score_task, source=tasks.registered(final_env))
    hidden = networks.layers(values["policy"], values["hidden"])
    if values["policy"] in ("mlp", "recurrent") and not hidden:
        with task.opened() as opened:
            hidden = networks.layers(values["policy"], None, opened)
    setup = Setup(
        env=task.name,
        env_args=stored(dict(task.arguments)),
        final_env=final_task.name,
        policy=values["policy"],
        hidden=hidden,
        steps=limits.count("steps", values["steps"]),
        episodes=limits.count("episodes", values["episodes"]),
        aids=bool(values["aids"]),
        normalize=bool(values["normalize"]),
        wrappers=wrappers,
        score_env_args=stored({key: score_task.arguments[key] for key in values["score_env_args"]}),
    )
    for name, value in asdict(setup).items():
        if old and then[name] != value and _listed(then[name]) != _listed(value):
            raise ValueError(
                f"{old.folder} holds a comparison with {name} = {then[name]!r}, not {value!r}; "
                "leave that setting out, or choose another --out"
            )
    return task, score_task, final_task, setup


def _listed(value: Any) -> str:
    """Format 1 stored a tuple as a list."""
    return json.dumps(value)


def default_step(task: Task, setup: Setup) -> float:
    if not setup.aids:
        return SIGMA0
    with task.opened() as env:
        return first_step_size(networks.new_policy(env, setup.policy, setup.hidden, 0, True))
