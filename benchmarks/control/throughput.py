"""Minitaur steps a second for several evaluators, on the generations of one training run."""

import time
from contextlib import ExitStack

import gymnasium
import numpy as np
from gymnasium.wrappers import RecordEpisodeStatistics

from benchmarks import report
from gcmc_opt import GCMC, LinearPolicy, PolicyEvaluator

ENV = "gcmc/Minitaur-v0"
STEPS = 500_000
ROUNDS = 5


def new_policy():
    env = gymnasium.make(ENV)
    return LinearPolicy(env.observation_space, env.action_space)


def record():
    """Train, and give some generations to replay and the lengths of all episodes."""
    policy, generations = new_policy(), []
    env = RecordEpisodeStatistics(gymnasium.make(ENV), buffer_length=STEPS)
    opt = GCMC(policy.params, 0.1, maximize=True, seed=0)
    with PolicyEvaluator(lambda: env, policy, workers=1, seed=0) as evaluate:
        while evaluate.steps < STEPS:
            X = opt.ask()
            generations.append((evaluate.to_tree(), X))
            opt.tell(X, evaluate(X))
    # From the whole run, so that the short episodes of its start have their share.
    return generations[::4], list(env.length_queue)


def compare(settings, generations):
    """Each setting's steps a second in each round. They take turns at every generation."""
    rates = {name: [] for name in settings}
    with ExitStack() as stack:
        evaluators = {
            name: stack.enter_context(PolicyEvaluator(ENV, new_policy(), **options))
            for name, options in settings.items()
        }
        time.sleep(5)  # an evaluator is handed over once its first worker is ready
        for _ in range(1 + ROUNDS):
            steps, seconds = 0, dict.fromkeys(settings, 0.0)
            for state, X in generations:
                returns = []
                for name, evaluate in evaluators.items():
                    evaluate.restore(state)
                    start = time.perf_counter()
                    returns.append(evaluate(X))
                    seconds[name] += time.perf_counter() - start
                np.testing.assert_array_equal(returns[1:], returns[:-1])
                steps += evaluate.steps - state["steps"]
            for name in settings:
                rates[name].append(steps / seconds[name])
    return {name: values[1:] for name, values in rates.items()}  # the first round warms up


def table(rates):
    """The rates, and their ratios to the first setting's, round by round."""
    first, *_ = rates
    rows = [
        [
            name,
            report.interval(values, ",.0f"),
            "1" if name == first else report.interval(np.divide(values, rates[first]), ".2f"),
        ]
        for name, values in rates.items()
    ]
    return report.table(["workers", "steps a second", "ratio"], rows)
