"""Settings of numerical methods. Their work is counted and not timed, so that runs repeat."""

from typing import Any

import numpy as np
from scipy import interpolate, optimize, signal, sparse, special
from scipy.sparse import linalg

from benchmarks.tuning.choices import learning
from benchmarks.tuning.choices.spaces import Log, Point, Problem, Range

ORDERINGS = ["NATURAL", "MMD_ATA", "MMD_AT_PLUS_A", "COLAMD"]
DROP, FILL = Log(1e-4, 0.9), Range(1.0, 10.0)


def descent(data: str) -> Problem:
    """The training loss of a logistic regression after 40 steps on small batches."""
    decay = Log(1e-3, 0.9)  # one less the weight of the past
    rules = {
        "plain": {},
        "momentum": {"friction": decay, "nesterov": [False, True]},
        "rmsprop": {"forgetting": decay},
        "adam": {"friction": decay, "forgetting": decay},
    }
    schedules = {"constant": {}, "cosine": {}, "power": {"power": Range(0.1, 2.0)}}
    space = {"scaler": list(learning.SCALERS), "rate": Log(1e-4, 1e2)}

    def f(p: Point) -> float:
        _, X, _, y = learning.parts(data, p["scaler"])
        X = np.column_stack([X, np.ones(len(X))]) * (2 * (y[:, None] % 2) - 1)
        w, velocity, square = np.zeros((3, X.shape[1]))
        friction, forgetting = p.get("friction", 1), p.get("forgetting")
        for t, batch in enumerate(4 * np.array_split(X, 10), 1):
            gradient = 1e-3 * w - special.expit(-batch @ w) @ batch / len(batch)
            velocity = (1 - friction) * velocity + gradient
            step = gradient + (1 - friction) * velocity if p.get("nesterov") else velocity
            if forgetting:
                square += forgetting * (gradient**2 - square)
                step = step * friction / (1 - (1 - friction) ** t)
                step /= np.sqrt(square / (1 - (1 - forgetting) ** t)) + 1e-8
            fade = np.cos(np.pi * t / 82) ** 2 if p["schedule"] == "cosine" else 1
            w = w - p["rate"] * fade * t ** -p.get("power", 0) * step
        return float(np.logaddexp(0, -X @ w).mean() + 1e-3 * w @ w / 2)

    return Problem(space | {"rule": rules, "schedule": schedules}, f)


def _convection(n: int, wind: float) -> Any:
    """Convection and diffusion on an n by n grid, by central differences."""
    line = sparse.diags([-1 - wind, 2, -1 + wind], [-1, 0, 1], (n, n))
    return sparse.csc_array(sparse.kronsum(line, 0.3 * line.T))


def _work(A: Any, solver: str, apply: Any, cost: float, **options: Any) -> float:
    """The multiplications that a solver needs for eight digits, at the rate of a short run."""
    b, calls = np.random.default_rng(0).random(A.shape[0]), []
    M = linalg.LinearOperator(A.shape, lambda x: calls.append(1) or apply(x), dtype=float)
    length = options.get("restart", 0)
    rounds = max(1, 24 // (length or 2))
    x, _ = getattr(linalg, solver)(A, b, M=M, rtol=1e-8, maxiter=rounds, **options)
    digits = -np.log10(np.linalg.norm(A @ x - b) / np.linalg.norm(b))
    each = A.nnz + cost + (length + 4) * len(b)
    return float(len(calls) * each * 8 / min(digits, 8)) if digits > 0 else np.inf


def incomplete_factors() -> Problem:
    A = _convection(16, 1.5)
    space = {"drop_tol": DROP, "fill_factor": FILL, "diag_pivot_thresh": Range(0.0, 1.0)}
    space |= {"permc_spec": ORDERINGS, "solver": ["bicgstab", "cgs", "tfqmr"]}

    def f(point: Point) -> float:
        settings = dict(point)
        solver, factors = settings.pop("solver"), linalg.spilu(A, **settings)
        return factors.nnz**2 / A.shape[0] + _work(A, solver, factors.solve, factors.nnz)

    return Problem(space, f)


def linear_solver() -> Problem:
    A = _convection(16, 0.4)
    solvers = {"gmres": {"restart": Range(2, 24)}, "bicgstab": {}, "cgs": {}}
    preconditioners = {
        "none": {},
        "jacobi": {"sweeps": Range(1, 6), "damping": Range(0.1, 1.2)},
        "sor": {"omega": Range(0.2, 1.9)},
        "ilu": {"drop_tol": DROP, "fill_factor": FILL, "permc_spec": ORDERINGS},
    }
    diagonal, lower = A.diagonal(), sparse.tril(A, -1, "csc")

    def f(p: Point) -> float:
        def jacobi(b: Any) -> Any:
            x = p["damping"] * b / diagonal
            for _ in range(p["sweeps"] - 1):
                x = x + p["damping"] * (b - A @ x) / diagonal
            return x

        setup, apply, cost = 0.0, np.copy, 0
        if p["preconditioner"] == "jacobi":
            apply, cost = jacobi, len(diagonal) + (p["sweeps"] - 1) * A.nnz
        elif p["preconditioner"] == "sor":
            sweep = lower + sparse.diags(diagonal / p["omega"], format="csc")
            apply, cost = linalg.splu(sweep, "NATURAL").solve, sweep.nnz
        elif p["preconditioner"] == "ilu":
            factors = linalg.spilu(A, **{name: p[name] for name in preconditioners["ilu"]})
            setup, apply, cost = factors.nnz**2 / len(diagonal), factors.solve, factors.nnz
        options = {name: p[name] for name in solvers[p["solver"]]}
        return setup + _work(A, p["solver"], apply, cost, **options)

    return Problem({"solver": solvers, "preconditioner": preconditioners}, f)


def evolution() -> Problem:
    """What SciPy's differential evolution reaches on Rosenbrock's function in 120 evaluations."""
    strategies = ["best1bin", "best1exp", "rand1bin", "randtobest1bin", "currenttobest1bin"]
    space = {"strategy": strategies, "init": ["latinhypercube", "random"], "popsize": Range(3, 10)}
    space |= {"mutation": Range(0.05, 1.9), "recombination": Range(0.0, 1.0)}
    fixed = {"polish": False, "vectorized": True, "updating": "deferred", "rng": 0}

    def f(point: Point) -> float:
        rounds = 30 // point["popsize"] - 1
        bounds = [(-2, 2)] * 4
        found = optimize.differential_evolution(
            optimize.rosen, bounds, maxiter=rounds, **fixed, **point
        )
        return float(found.fun)

    return Problem(space, f)


def terrain() -> Problem:
    """The error of radial basis functions on matplotlib's sample of elevations."""
    from matplotlib import cbook

    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    places = np.random.default_rng(0).integers(60, size=(300, 2)) + 100
    z, X = heights[*places.T].astype(float), places / 60
    kernels = ["linear", "thin_plate_spline", "cubic", "multiquadric", "inverse_quadratic"]
    space = {"kernel": [*kernels, "gaussian"], "degree": [0, 1, 2]}
    space |= {"epsilon": Log(0.1, 100.0), "smoothing": Log(1e-8, 1e2)}

    def f(point: Point) -> float:
        guess = interpolate.RBFInterpolator(X[:100], z[:100], **point)(X[100:])
        return float(np.sqrt(np.mean((guess - z[100:]) ** 2)))

    return Problem(space, f)


def low_pass() -> Problem:
    """A filter's largest error in its two bands, with a cost for its multiplications."""
    order, ripple, floor = Range(2, 10), Log(1e-3, 3.0), Range(20.0, 80.0)
    windows = {"hamming": {}, "blackman": {}, "kaiser": {"beta": Range(0.0, 12.0)}}
    kinds = {
        "butter": {"order": order},
        "cheby1": {"order": order, "rp": ripple},
        "cheby2": {"order": order, "rs": floor},
        "ellip": {"order": order, "rp": ripple, "rs": floor},
        "windowed": {"taps": Range(5, 80), "window": windows},
    }
    w = np.pi * np.concatenate([np.linspace(0, 0.25, 60), np.linspace(0.35, 1, 120)])

    def f(p: Point) -> float:
        if p["kind"] == "windowed":
            window = ("kaiser", p["beta"]) if "beta" in p else p["window"]
            b, a = signal.firwin(p["taps"], p["cutoff"], window=window), [1]
        else:
            limits = p.get("rp"), p.get("rs")
            b, a = signal.iirfilter(p["order"], p["cutoff"], *limits, "low", ftype=p["kind"])
        gain = np.abs(signal.freqz(b, a, w)[1])
        error = max(np.abs(gain[:60] - 1).max(), 10 * gain[60:].max())
        return float(np.log(error) + 3 * np.log(len(b) / 2 + len(a)) + 10 * min(error, 1))

    return Problem({"cutoff": Range(0.15, 0.45), "kind": kinds}, f)
