"""Which published settings ARS and PPO get on a task. The values are in recipes.toml."""

import tomllib
from importlib import resources
from typing import Any

import gymnasium

from gcmc_opt.optimizers.registry import SIGMA0

Recipe = dict[str, Any]

PPO_RATE = 0.003  # its learning rate, in units of σ0; so σ0 = 0.1 gives the library's default
_SAME_TASK = {"gcmc/MinitaurReference": "gcmc/Minitaur", "LunarLanderContinuous": "LunarLander"}


def find(algorithm: str, env: gymnasium.Env) -> Recipe:
    text = resources.files(__package__).joinpath("recipes.toml").read_text(encoding="utf-8")
    known, spec = tomllib.loads(text)[algorithm], env.unwrapped.spec
    if spec is None:
        return dict(known["default"])
    name = "/".join(filter(None, (spec.namespace, spec.name)))
    recipe = dict(known.get(_SAME_TASK.get(name, name), known["default"]))
    if "alive_bonus_offset" in recipe and "healthy_reward" in spec.kwargs:
        recipe["alive_bonus_offset"] = -float(spec.kwargs["healthy_reward"])
    return recipe


def sigma0_of(algorithm: str, recipe: Recipe) -> float:
    """The σ0 that leaves `recipe` as it was published."""
    if algorithm == "ars":
        return float(recipe.get("delta_std", SIGMA0))
    return float(f"{recipe.get('learning_rate', PPO_RATE * SIGMA0) / PPO_RATE:.3g}")
