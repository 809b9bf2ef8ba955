"""minitaur.py with the `cma` package as the optimizer. The evaluator takes any rows.

Film the result with `gcmc render minitaur_cma.npz --env gcmc/MinitaurReference-v0`.
"""

import argparse

import cma
import gymnasium

from gcmc_opt import LinearPolicy, PolicyEvaluator

parser = argparse.ArgumentParser()
parser.add_argument("--steps", type=int, default=500_000)
steps = parser.parse_args().steps

env = gymnasium.make("gcmc/Minitaur-v0")
policy = LinearPolicy(env.observation_space, env.action_space)
opt = cma.CMAEvolutionStrategy(policy.params, 0.1, {"seed": 1})

with PolicyEvaluator("gcmc/Minitaur-v0", policy, seed=1) as evaluate:
    while evaluate.steps < steps:
        X = opt.ask()
        returns = evaluate(X)
        opt.tell(X, list(-returns))  # cma minimises
        print(f"{evaluate.steps:>9,} steps  mean return {returns.mean():6.2f}")

policy.params = opt.mean
policy.save("minitaur_cma.npz")
