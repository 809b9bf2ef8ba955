"""Teach the Minitaur to walk, with an ask/tell loop of your own.

minitaur.py and minitaur_cma.py differ in the optimizer alone. Film the result with
`gcmc render NAME.npz --env gcmc/MinitaurReference-v0`.
"""

import argparse
from pathlib import Path

import cma
import gymnasium

from gcmc_opt import LinearPolicy, PolicyEvaluator

parser = argparse.ArgumentParser()
parser.add_argument("--steps", type=int, default=300_000)
parser.add_argument("--seed", type=int, default=1)
args = parser.parse_args()

env = gymnasium.make("gcmc/Minitaur-v0")
policy = LinearPolicy(env.observation_space, env.action_space)

with PolicyEvaluator("gcmc/Minitaur-v0", policy, seed=args.seed, aids=True) as evaluate:
    opt = cma.CMAEvolutionStrategy(policy.params, evaluate.sigma0, {"seed": args.seed})
    scored = 0
    while evaluate.steps < args.steps:
        X = opt.ask()
        opt.tell(X, list(-evaluate(X)))  # the optimizer minimises
        if evaluate.steps >= min(scored + 25_000, args.steps):
            returns, _ = evaluate.score(opt.mean, seeds=range(4))
            scored = evaluate.steps
            print(f"{scored:>9,} steps: the policy's return is {returns.mean():.2f}", flush=True)

policy.params = opt.mean
policy.save(f"{Path(__file__).stem}.npz")
