"""Swing the Acrobot up with a small neural network, then load the policy and play it."""

import argparse

import gymnasium

from gcmc_opt import GCMC, MLPPolicy, PolicyEvaluator, load_policy

parser = argparse.ArgumentParser()
parser.add_argument("--steps", type=int, default=100_000)
steps = parser.parse_args().steps

env = gymnasium.make("Acrobot-v1")
policy = MLPPolicy(env.observation_space, env.action_space, hidden=(16,))
opt = GCMC(policy.params, 0.1, maximize=True, seed=0)

with PolicyEvaluator("Acrobot-v1", policy, seed=0) as evaluate:
    while evaluate.steps < steps:
        X = opt.ask()
        opt.tell(X, evaluate(X))

policy.params = opt.mean
policy.save("acrobot.npz")

trained = load_policy("acrobot.npz")
for seed in range(3):
    observation, _ = env.reset(seed=seed)
    total, done = 0.0, False
    while not done:
        observation, reward, terminated, truncated, _ = env.step(trained(observation))
        total, done = total + reward, terminated or truncated
    print(f"return {total:.0f}; above -100 counts as solved")
