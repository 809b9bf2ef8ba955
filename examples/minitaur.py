"""Teach the Minitaur to walk, with an ask/tell loop of your own.

Film the result with `gcmc render minitaur.npz --env gcmc/MinitaurReference-v0`.
"""

import argparse

import gymnasium

from gcmc_opt import GCMC, LinearPolicy, PolicyEvaluator

parser = argparse.ArgumentParser()
parser.add_argument("--steps", type=int, default=500_000)
steps = parser.parse_args().steps

env = gymnasium.make("gcmc/Minitaur-v0")
policy = LinearPolicy(env.observation_space, env.action_space)
opt = GCMC(policy.params, 0.1, maximize=True, seed=1)

with PolicyEvaluator("gcmc/Minitaur-v0", policy, seed=1) as evaluate:
    while evaluate.steps < steps:
        X = opt.ask()
        returns = evaluate(X)
        opt.tell(X, returns)
        print(f"{evaluate.steps:>9,} steps  mean return {returns.mean():6.2f}")

policy.params = opt.mean
policy.save("minitaur.npz")
