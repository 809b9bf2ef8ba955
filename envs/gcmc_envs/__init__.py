"""The Minitaur quadruped for Gymnasium. Importing this package registers its two ids."""

import gymnasium

__all__: list[str] = []

for _id, _class, _vector in [
    ("gcmc/Minitaur-v0", "MinitaurEnv", "gcmc_envs.vector:MinitaurVectorEnv"),
    ("gcmc/MinitaurReference-v0", "MinitaurReferenceEnv", None),
]:
    if _id not in gymnasium.registry:
        gymnasium.register(
            _id,
            f"gcmc_envs.task:{_class}",
            vector_entry_point=_vector,
            max_episode_steps=1000,
            reward_threshold=15.0,
            # The environment makes these checks itself, and each wrapper slows every step.
            order_enforce=False,
            disable_env_checker=True,
        )
