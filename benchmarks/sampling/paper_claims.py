"""The grid of Rowland, Choromanski et al. (2018): samplers × estimators × numbers of directions.

python -m benchmarks.sampling.paper_claims PART, where PART is one of

    gradients    error of the estimates on test functions
    regulator    learning on a fast environment, the whole grid
    learn ENV    any part of the grid on any environment

Each prints its whole grid, and finished cells are kept in benchmarks/results/. For example:

    python -m benchmarks.sampling.paper_claims --workers 2 learn gcmc/Minitaur-v0 \\
        --samplers iid halton --estimators antithetic --directions 96

A cell of `gradients` has 100 standard normal points on each of three functions. A cell of
`regulator` is the mean return after 10 iterations, on 50 fresh episodes. The paper's step diverges
there, so all cells use 0.001.
"""

import argparse
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import gymnasium
import numpy as np

from benchmarks import report, store
from gcmc_opt import GradientES, PolicyEvaluator
from gcmc_opt.training.settings import networks, tasks

SAMPLERS = ["iid", "halton", "orthogonal", "orthogonal-fixed", "hadamard"]
ESTIMATORS = ["vanilla", "forward", "antithetic", "antithetic-coupled"]
DIRECTIONS = [8, 16, 32, 48, 56, 64, 96]
SIGMA, LEARNING_RATE = 0.1, 0.01
DIMENSION = 232  # of the Minitaur's linear policy
DRAWS = 100

Cell = tuple[str, str, int]  # sampler, estimator, directions


def rosenbrock(X):
    return np.sum(100 * (X[:, 1:] - X[:, :-1] ** 2) ** 2 + (1 - X[:, :-1]) ** 2, axis=1)


def rosenbrock_gradient(x):
    a, b = x[:-1], x[1:]
    own = 400 * (a**3 + 3 * a * SIGMA**2 - a * b) - 2 * (1 - a)
    return np.append(own, 0) + np.append(0, 200 * (b - a**2 - SIGMA**2))


def rastrigin(X):
    return np.sum(X**2 + 10 - 10 * np.cos(2 * np.pi * X), axis=1)


def rastrigin_gradient(x):
    return 2 * x + 20 * np.pi * np.sin(2 * np.pi * x) * np.exp(-2 * (np.pi * SIGMA) ** 2)


# Each with the exact gradient of its Gaussian smoothing.
FUNCTIONS = {
    "sphere": (lambda X: np.sum(X**2, axis=1), lambda x: 2 * x),
    "rosenbrock": (rosenbrock, rosenbrock_gradient),
    "rastrigin": (rastrigin, rastrigin_gradient),
}


def key(*parts) -> str:
    return " ".join(map(str, parts))


def gradient_error(sampler: str, estimator: str, m: int) -> list[float]:
    """The mean of ‖error‖² / ‖gradient‖² and its standard error, with each function in turn."""
    errors = []
    for draw, (f, gradient) in zip(range(DRAWS * 3), itertools.cycle(FUNCTIONS.values())):
        x = np.random.default_rng([1, draw]).standard_normal(DIMENSION)
        opt = GradientES(x, SIGMA, directions=m, sampler=sampler, estimator=estimator, seed=draw)
        X = opt.ask()
        opt.tell(X, f(X))
        errors.append(np.sum((opt.gradient - gradient(x)) ** 2) / np.sum(gradient(x) ** 2))
    columns = np.reshape(errors, (DRAWS, 3))
    variance = columns.var(axis=0, ddof=1).mean() / len(errors)
    return [float(f"{value:.5g}") for value in (columns.mean(), np.sqrt(variance))]


def kept_errors() -> store.Store:
    return store.named("paper_gradients", lambda key: gradient_error(*store.parts(key)))


def gradients() -> None:
    kept = kept_errors()
    errors = {
        key(*cell): kept.get(key(*cell))
        for cell in itertools.product(SAMPLERS, ESTIMATORS, DIRECTIONS)
    }

    def table(schemes, directions) -> str:
        rows = [
            [f"`{estimator}`", f"`{sampler}`"]
            + [_figure(errors[key(sampler, estimator, m)][0]) for m in directions]
            for estimator, sampler in schemes
        ]
        return report.table(["estimator", "sampler", *(f"m = {m}" for m in directions)], rows)

    schemes = list(itertools.product(ESTIMATORS, SAMPLERS))
    print(table(schemes, DIRECTIONS), end="\n\n")
    shown = table([s for s in schemes if s[0] == "antithetic" or s[1] == "iid"], [8, 96])
    widest = max(1.96 * error / mean for mean, error in errors.values())
    report.publish("paper_gradients", f"{shown}\n\nEvery 95% interval is within ±{widest:.1%}.")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


class Regulator(gymnasium.Env):
    """Bring 12 states to rest with 8 controls in 10 steps, at a quadratic cost.

    A linear policy has 104 parameters, and doing nothing returns -10 on average.
    """

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (12,), np.float64)
    action_space = gymnasium.spaces.Box(-2, 2, (8,), np.float64)
    rng = np.random.default_rng(0)
    A, B = np.linalg.qr(rng.standard_normal((12, 12)))[0], rng.standard_normal((12, 8)) / 12**0.5

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.standard_normal(12)
        return self.x, {}

    def step(self, u):
        self.x = x = self.A.dot(self.x) + self.B.dot(u)
        return x, -(x.dot(x) + 0.1 * u.dot(u)) / 12, False, False, {}


gymnasium.register("Regulator-v0", Regulator, max_episode_steps=10)


@dataclass(frozen=True)
class Study:
    """Plain gradient ascent at the paper's σ, for a fixed number of iterations."""

    name: str
    env: str
    hidden: Sequence[int]
    iterations: int
    seeds: int
    episodes: int = 5  # in a final score
    learning_rate: float = LEARNING_RATE

    def kept(self, workers: int = 1) -> store.Store:
        def make(key: str) -> dict:
            sampler, estimator, m, seed = store.parts(key)
            return self._train((sampler, estimator, m), seed, workers)

        return store.named(self.name, make)

    def run(self, cells: Sequence[Cell], workers: int) -> dict[Cell, list[dict]]:
        """The runs of each cell, made seed by seed."""
        kept = self.kept(workers)
        runs: dict[Cell, list[dict]] = {cell: [] for cell in cells}
        for seed, cell in itertools.product(range(self.seeds), cells):
            runs[cell].append(kept.get(key(*cell, seed)))
            print(key(*cell, "seed", seed), f"{runs[cell][-1]['score']:.2f}", flush=True)
        return runs

    def _train(self, cell: Cell, seed: int, workers: int) -> dict:
        options = dict(zip(("sampler", "estimator", "directions"), cell, strict=True))
        with gymnasium.make(tasks.reference(self.env)) as judge:
            kind = "mlp" if self.hidden else "linear"
            policy = networks.new_policy(judge, kind, self.hidden, seed, normalize=True)
            opt = GradientES(
                policy.params,
                SIGMA,
                learning_rate=self.learning_rate,
                maximize=True,
                seed=seed,
                **options,
            )
            with PolicyEvaluator(self.env, policy, workers=workers, seed=seed) as evaluate:
                for _ in range(self.iterations):
                    X = opt.ask()
                    opt.tell(X, evaluate(X))
            policy.params = opt.mean
            returns, _ = tasks.play(judge, policy, tasks.fresh_seeds(seed, self.episodes))
        return {"score": round(float(np.mean(returns)), 3), "steps": evaluate.steps}


# The best step of 1e-4, 3e-4, ..., 1e-2 for iid antithetic at m = 32, on seeds 98 and 99.
REGULATOR = Study("paper_regulator", "Regulator-v0", (), 10, 5, episodes=50, learning_rate=1e-3)


def scores(runs: list[dict]) -> np.ndarray:
    return np.array([run["score"] for run in runs])


def beats_iid(results: dict[Cell, list[dict]], cells: Sequence[Cell]) -> str:
    """The share of runs above the `iid` run of the same seed and m, with its 95% interval."""
    pairs = [(cell, ("iid", *cell[1:])) for cell in cells]
    if any(theirs not in results or theirs == ours for ours, theirs in pairs):
        return "–"
    gains = np.array([scores(results[ours]) - scores(results[theirs]) for ours, theirs in pairs])
    # Runs with one seed share their episodes, so the seed is the independent unit.
    shares = (np.sign(gains).mean(axis=0) + 1) / 2
    return report.interval(shares, ".0%") if len(shares) > 1 else f"{shares[0]:.0%}"


def grid(study: Study, samplers, estimators, directions, workers: int) -> str:
    results = study.run(list(itertools.product(samplers, estimators, directions)), workers)
    rows = []
    for estimator, sampler in itertools.product(estimators, samplers):
        cells = [(sampler, estimator, m) for m in directions]
        means = [_figure(scores(results[cell]).mean()) for cell in cells]
        rows.append([f"`{estimator}`", f"`{sampler}`", *means, beats_iid(results, cells)])
    header = ["estimator", "sampler", *(f"m = {m}" for m in directions), "beats `iid`"]
    return report.table(header, rows)


def regulator(workers: int) -> None:
    print(grid(REGULATOR, SAMPLERS, ESTIMATORS, DIRECTIONS, workers), end="\n\n")
    whole = REGULATOR.run(list(itertools.product(SAMPLERS, ESTIMATORS, DIRECTIONS)), workers)
    closer = replace(REGULATOR, seeds=40).run([(s, "antithetic", 8) for s in SAMPLERS], workers)
    rows = [
        [
            f"`{sampler}`",
            *(beats_iid(whole, [(sampler, each, m) for m in DIRECTIONS]) for each in ESTIMATORS),
            beats_iid(closer, [(sampler, "antithetic", 8)]),
        ]
        for sampler in SAMPLERS[1:]
    ]
    header = ["sampler", *(f"`{each}`" for each in ESTIMATORS), "`antithetic`, m = 8, 40 seeds"]
    report.publish(REGULATOR.name, report.table(header, rows))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--workers", type=int, default=1)
    parts = parser.add_subparsers(dest="part")
    for part in ("gradients", "regulator"):
        parts.add_parser(part)
    learn = parts.add_parser("learn")
    learn.add_argument("env")
    learn.add_argument("--samplers", nargs="+", default=SAMPLERS)
    learn.add_argument("--estimators", nargs="+", default=ESTIMATORS)
    learn.add_argument("--directions", nargs="+", type=int, default=DIRECTIONS)
    learn.add_argument("--hidden", nargs="+", type=int, default=[], help="layers of an MLP")
    learn.add_argument("--iterations", type=int, default=100)
    learn.add_argument("--seeds", type=int, default=5)
    learn.add_argument("--learning-rate", type=float, default=LEARNING_RATE)
    args = parser.parse_args()

    if args.part in (None, "gradients"):
        gradients()
    if args.part in (None, "regulator"):
        regulator(args.workers)
    if args.part == "learn":
        name = key("paper", args.env, *args.hidden, args.iterations, args.learning_rate)
        name = re.sub(r"\W+", "_", name).lower()
        study = Study(
            name, args.env, args.hidden, args.iterations, args.seeds, 5, args.learning_rate
        )
        print(grid(study, args.samplers, args.estimators, args.directions, args.workers))


if __name__ == "__main__":
    main()
