"""The Minitaur quadruped for Gymnasium. Importing this package registers its two ids."""

import gymnasium

__all__: list[str] = []

for _id, _class in [
    ("gcmc/Minitaur-v0", "MinitaurEnv"),
    ("gcmc/MinitaurReference-v0", "MinitaurReferenceEnv"),
]:
    if _id not in gymnasium.registry:
        gymnasium.register(
            _id,
            f"gcmc_envs.task:{_class}",
            max_episode_steps=1000,
            reward_threshold=15.0,
            # The environment makes these checks itself, and each wrapper slows every step.
            order_enforce=False,
            disable_env_checker=True,
        )
