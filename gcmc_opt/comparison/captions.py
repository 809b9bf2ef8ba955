"""What was run and where each choice was made, in plain sentences."""

from gcmc_opt.comparison import notes, sb3
from gcmc_opt.comparison.plan import Plan, describe
from gcmc_opt.comparison.study import Study


def of_task(plan: Plan) -> str:
    setup = plan.setup
    policy = {"mlp": "MLP"}.get(setup.policy, setup.policy)
    policy += f" ({', '.join(map(str, setup.hidden))})" if setup.hidden else ""
    policy = f"mirrored {policy}" if setup.mirror else policy
    bases = {entrant.base for entrant in plan.entrants.values()}
    own = " (PPO has its own network)" * ("ppo" in bases)
    aided = "the ask/tell optimizers" if bases & {*sb3.NAMES} else "all"
    trained = _environment(setup.env, setup.env_args, setup.wrappers)
    scoring = setup.env_args | setup.score_env_args
    final = _environment(setup.final_env, scoring | setup.final_env_args, setup.wrappers)
    return (
        f"{trained}, {policy} policy{own}, {'raw observations, ' * (not setup.normalize)}"
        f"{setup.steps:,} steps{f', training aids for {aided}' * setup.aids}. "
        f"A run's score is the mean return of its final policy over "
        f"{setup.episodes} fresh episodes of {final}. {_choices(plan)}"
    )


def of_study(study: Study) -> str:
    return (
        f"Over {len(study.plans)} task{'s' * (len(study.plans) > 1)}: {', '.join(study.plans)}. "
        "A score is a run's final return on the scale of its task. Intervals are of 95%."
    )


def choosing_environment(plan: Plan) -> str:
    """The one on which settings and policies are chosen, and curves are measured."""
    setup = plan.setup
    if not setup.score_env_args:
        return "the training environment"
    return _environment(setup.env, setup.env_args | setup.score_env_args, setup.wrappers)


def _choices(plan: Plan) -> str:
    entrants = plan.entrants
    keeps_best = plan.setup.aids and any(e.base not in sb3.NAMES for e in entrants.values())
    chosen = ["the tuned settings"] * any(map(plan.tuning, entrants))
    chosen += ["the policy that a run keeps"] * keeps_best
    where = choosing_environment(plan)
    text = f"The curves are of {where}, and nothing was chosen by its returns."
    if chosen:
        text = f"Returns on {where} decided {' and '.join(chosen)}, and the curves show those."
    held_out = " The final environment was held out, and decided nothing."
    return text + held_out * (not notes.is_scored_alike(plan))


def _environment(name: str, arguments: dict[str, object], wrappers: list[str]) -> str:
    changes = ", ".join(filter(None, [describe(arguments), *wrappers]))
    return f"{name} ({changes})" if changes else name
