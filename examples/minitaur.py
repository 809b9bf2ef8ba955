"""Teach the Minitaur to walk, with an ask/tell loop of your own.

Film the result with `gcmc render minitaur.npz --env gcmc/MinitaurReference-v0`.
"""

import argparse

import gymnasium

from gcmc_opt import GCMC, OscillatorPolicy, PolicyEvaluator

parser = argparse.ArgumentParser()
parser.add_argument("--steps", type=int, default=300_000)
steps = parser.parse_args().steps

env = gymnasium.make("gcmc/Minitaur-v0")
policy = OscillatorPolicy(env.observation_space, env.action_space)

with PolicyEvaluator("gcmc/Minitaur-v0", policy, seed=1, aids=True) as evaluate:
    opt = GCMC(policy.params, evaluate.sigma0, maximize=True, seed=1)
    while evaluate.steps < steps:
        X = opt.ask()
        opt.tell(X, evaluate(X))
        earned = f"{evaluate.returns.mean():6.2f} in {evaluate.horizon} steps"
        print(f"{evaluate.steps:>9,} steps  the candidates earn {earned}")
    returns, _ = evaluate.score(opt.mean, seeds=range(4))
    print(f"The policy's return is {returns.mean():.2f}")

policy.params = opt.mean
policy.save("minitaur.npz")
