"""The Minitaur quadruped for Gymnasium. Importing this package registers its ids."""

import gymnasium

__all__: list[str] = []

for _name, _vector, _steps, _solved in [
    ("Minitaur", "gcmc_envs.vector:MinitaurVectorEnv", 1000, 15.0),
    ("MinitaurReference", None, 1000, 15.0),
    ("MinitaurSteer", "gcmc_envs.vector:MinitaurSteerVectorEnv", 600, None),
    ("MinitaurSteerReference", None, 600, None),
]:
    if f"gcmc/{_name}-v0" not in gymnasium.registry:
        gymnasium.register(
            f"gcmc/{_name}-v0",
            f"gcmc_envs.task:{_name}Env",
            vector_entry_point=_vector,
            max_episode_steps=_steps,
            reward_threshold=_solved,
            # The environment makes these checks itself, and each wrapper slows every step.
            order_enforce=False,
            disable_env_checker=True,
        )
