"""The minimum of f's model under the constraints' models, by SciPy's SLSQP."""

import contextlib
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.optimizers.gcmc.local_model import ConstraintModels
from gcmc_opt.optimizers.gcmc.model import Quadratic

# These two are in radii.
SLACK = 1e-9  # lets the two sides of an equality overlap
ACTIVE = 1e-5  # a constraint this near holds the point
MOST_COMPARED = 100
SOLVER = {"maxiter": 40, "ftol": 1e-12}


def feasible_minimum(
    quadratic: Quadratic,
    constraints: ConstraintModels,
    radius: float,
    back: Array,
    low: Array,
    high: Array,
) -> tuple[Array, Array]:
    """The best shift `back @ z` in [low, high], and the constraints' Lagrange multipliers there.

    Where no z within `radius` is feasible, it is the least infeasible, and the multipliers are 0.
    """
    from scipy import optimize

    sizes = np.linalg.norm(back, axis=1)
    normals, below, above = back / sizes[:, None], low / sizes, high / sizes
    held = low == high
    start = np.linalg.lstsq(normals[held], below[held])[0] if held.any() else np.zeros(len(back))
    radius2 = radius**2 + start @ start
    lows, highs = ~held & (below**2 < radius2), ~held & (above**2 < radius2)
    walls, offsets = np.r_[normals[lows], -normals[highs]], np.r_[-below[lows], above[highs]]
    scales, caution = constraints.scales, constraints.caution
    scale = float(np.linalg.norm(quadratic.g) + np.linalg.norm(quadratic.H) / 2) or 1.0

    def excess(z: Array) -> Array:
        return (constraints.level + (constraints.g + constraints.H @ z / 2) @ z) / scales + caution

    def slopes(z: Array) -> Array:
        return constraints.slopes(z) / scales[:, None]

    def violation(z: Array) -> tuple[float, Array]:
        over = np.maximum(excess(z), 0)
        return float(over @ over) / 2, over @ slopes(z)

    def cost(z: Array) -> tuple[float, Array]:
        bend = quadratic.H @ z
        return float((quadratic.g + bend / 2) @ z) / scale, (quadratic.g + bend) / scale

    def solve(objective: Any, z: Array, constraints: list[dict[str, Any]]) -> Array:
        options: Any = {"jac": True, "method": "SLSQP", "constraints": constraints}
        return np.asarray(optimize.minimize(objective, z, options=SOLVER, **options).x)

    region: list[dict[str, Any]] = [
        {
            "type": "ineq",
            "fun": lambda z: np.append(walls @ z + offsets, (radius2 - z @ z) / 2),
            "jac": lambda z: np.vstack([walls, -z]),
        }
    ]
    if held.any():
        fixed = normals[held], below[held]
        region.append(
            {"type": "eq", "fun": lambda z: fixed[0] @ z - fixed[1], "jac": lambda _: fixed[0]}
        )
    allowed = np.zeros(len(scales))
    met = {"type": "ineq", "fun": lambda z: allowed - excess(z), "jac": lambda z: -slopes(z)}
    with np.errstate(all="ignore"):
        # SLSQP is slow to give up, so it is not tried where there is plainly no room.
        most = np.linalg.norm(constraints.g, axis=1) * radius2**0.5
        most += np.linalg.norm(constraints.H, axis=(1, 2)) * radius2 / 2
        far = bool((constraints.level > most).any())
        infeasible = far or _contradict(excess(start), slopes(start))
        z = start if infeasible else solve(cost, start, [*region, met])
        if infeasible or not (z @ z < 1.01 * radius2 and excess(z).max() < ACTIVE):
            start = solve(violation, start, region)
            allowed += np.maximum(excess(start), 0) + SLACK
            z = start if far else solve(cost, start, [*region, met])
            if not (z @ z < 1.01 * radius2 and (excess(z) - allowed).max() < ACTIVE):
                z = start
    if not np.isfinite(z).all():
        raise FloatingPointError("SLSQP has failed")

    multipliers, active = np.zeros(len(scales)), excess(z) > -ACTIVE
    if active.any() and allowed.max() <= 2 * caution + ACTIVE:
        binding = region[0]["fun"](z) < ACTIVE
        others = -region[0]["jac"](z)[binding], normals[held], -normals[held]
        normal = np.vstack([slopes(z)[active], *others]).T
        with contextlib.suppress(RuntimeError):  # it has not converged; the point is still good
            forces = optimize.nnls(normal, -cost(z)[1], maxiter=999)[0]
            multipliers[active] = forces[: active.sum()] * scale / scales[active]
    return np.where(held, low, np.clip(back @ z, low, high)), multipliers


def _contradict(excess: Array, slopes: Array) -> bool:
    """Whether two constraints face each other with no gap between, as an equality's sides do."""
    near = np.argsort(-excess)[:MOST_COMPARED]
    sizes = np.linalg.norm(slopes[near], axis=1)
    normals, depths = slopes[near] / sizes[:, None], excess[near] / sizes
    return bool(((normals @ normals.T < 1e-9 - 1) & (depths[:, None] + depths > 0)).any())
