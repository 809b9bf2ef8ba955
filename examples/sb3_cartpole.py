"""Train, save and load a Stable-Baselines3 model. Needs the sb3 extra."""

import argparse

from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

from gcmc_opt.integrations.sb3 import GCMCAlgorithm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=50_000)
steps = parser.parse_args().steps

GCMCAlgorithm("LinearPolicy", "CartPole-v1", seed=0).learn(steps, progress_bar=True).save(
    "cartpole"
)

mean, std = evaluate_policy(GCMCAlgorithm.load("cartpole"), make_vec_env("CartPole-v1", seed=1))
print(f"return {mean:.0f} ± {std:.0f}")
