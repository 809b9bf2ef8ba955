"""Policies trained on the tuned physics, played on both with the same robots. Three minutes."""

import gymnasium
import numpy as np

from benchmarks import report
from gcmc_opt import GCMC, LinearPolicy, PolicyEvaluator

NAME = "minitaur_transfer"
IDS = ("gcmc/Minitaur-v0", "gcmc/MinitaurReference-v0")
SEEDS, STEPS, EPISODES = (10, 11, 12), 500_000, 10


def train(seed):
    env = gymnasium.make(IDS[0])
    policy = LinearPolicy(env.observation_space, env.action_space)
    opt = GCMC(policy.params, 0.1, maximize=True, seed=seed)
    with PolicyEvaluator(IDS[0], policy, workers=1, seed=seed) as evaluate:
        while evaluate.steps < STEPS:
            X = opt.ask()
            opt.tell(X, evaluate(X))
    policy.params = opt.mean
    return policy


def score(policy, name):
    with PolicyEvaluator(name, policy, workers=1) as evaluate:
        return [values.tolist() for values in evaluate.score(policy.params, range(EPISODES))]


def main():
    results, rows = report.load(NAME, {}), []
    for seed in map(str, SEEDS):
        if seed not in results:
            policy = train(int(seed))
            results[seed] = [score(policy, name) for name in IDS]
            report.save(NAME, results)
        (tuned, tuned_lengths), (reference, lengths) = np.array(results[seed])
        returns = [report.interval(r, ".1f") for r in (tuned, reference, reference - tuned)]
        rows.append([seed, *returns, f"{np.sum(tuned_lengths < 1000)}, {np.sum(lengths < 1000)}"])
    header = ["training seed", "tuned", "reference", "difference", "falls: tuned, reference"]
    report.publish(NAME, report.table(header, rows))


if __name__ == "__main__":
    main()
