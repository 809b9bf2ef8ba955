"""The trust-region subproblem: the model's minimum within a radius and within the bounds."""

import math
from collections.abc import Sequence

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.optimizers.gcmc.feasible import feasible_minimum
from gcmc_opt.optimizers.gcmc.local_model import LocalModel
from gcmc_opt.optimizers.gcmc.model import Quadratic
from gcmc_opt.space.space import Space

# For each guess of a generation: its radius, in the samples' radii, and the share of the first
# guess's step that it takes if that radius gives nothing new. Tuned on BBOB's instances from 11 up.
RADII = (2.4, 1.0, 6.0, 0.4, 15.0)
SHARES = (1.0, 0.6, 1.5, 0.3, 2.5)
ALIKE = 0.05  # two steps that differ by less than this share of their length are one guess
ROUNDINGS = 3  # batches in which the integers are fixed, the most certain first
MOST_ROUNDS = 8  # of the active set, which seldom takes more than three


def least_points(
    model: LocalModel, origin: Array, unit: Array, space: Space, radii: Sequence[float]
) -> tuple[Array, Array]:
    """Return the model's distinct minima about `origin`, and the first one's Lagrange multipliers.

    Args:
        model: A model of points in units of `unit`.
        origin: The centre of the trust regions, (d,).
        unit: sigma0, (d,).
        space: Gives the bounds, and the coordinates that must be whole.
        radii: The radius of each trust region, in the model's whitened coordinates.
    """
    back = np.linalg.inv(model.frame) * unit[:, None]
    lower, upper = space.limits(len(origin))
    low, high = lower - origin, upper - origin
    shifts: list[Array] = []
    multipliers = np.zeros(0)
    for radius, share in zip(radii, SHARES, strict=False):
        shift, found = _integer_minimum(model, radius, back, low, high, space.integers)
        if not shifts:
            multipliers = found
        else:
            length = np.linalg.norm(model.frame @ (shift / unit))
            apart = np.linalg.norm((shifts - shift) / unit @ model.frame.T, axis=1)
            if apart.min() <= ALIKE * length:
                shift = np.clip(share * shifts[0], low, high)
                shift[space.integers] = shift[space.integers].round()
        if not any(np.array_equal(shift, other) for other in shifts):
            shifts.append(shift)
    steps = np.array(shifts)
    points = np.clip(origin + steps, lower, upper)
    points = np.where(steps == low, lower, np.where(steps == high, upper, points))
    return space.rounded(points), multipliers


def _integer_minimum(
    model: LocalModel, radius: float, back: Array, low: Array, high: Array, integers: np.ndarray
) -> tuple[Array, Array]:
    """Round some integers and let the other coordinates make up for it, until all are whole."""
    low, high = low.copy(), high.copy()
    stuck = radius * np.linalg.norm(back[integers], axis=1) < 0.5
    low[integers[stuck]] = high[integers[stuck]] = 0
    loose, batch = integers[~stuck], math.ceil((~stuck).sum() / ROUNDINGS)
    while True:
        if model.constraints is None:
            shift, multipliers = (
                within_bounds(model.quadratic, radius, back, low, high),
                np.zeros(0),
            )
        else:
            shift, multipliers = feasible_minimum(
                model.quadratic, model.constraints, radius, back, low, high
            )
        if not len(loose):
            return shift, multipliers
        loose = loose[np.abs(shift[loose] - shift[loose].round()).argsort()]
        fixed, loose = loose[:batch], loose[batch:]
        low[fixed] = high[fixed] = shift[fixed].round()


def within_bounds(
    quadratic: Quadratic, radius: float, back: Array, low: Array, high: Array
) -> Array:
    """Return the minimising shift `back @ z` in [low, high], by a primal-dual active set."""
    pinned = low == high
    side = 1.0 * pinned  # -1 or 1 where a coordinate is held at a bound
    shift = np.clip(0, low, high) if pinned.any() else back @ quadratic.minimum(radius)
    sizes = np.linalg.norm(back, axis=1)
    for _ in range(MOST_ROUNDS):
        before = side
        side = np.where(side == 0, 1.0 * (shift > high) - (shift < low), side)
        if not side.any():
            break
        held = side != 0
        at = np.where(side < 0, low, high)[held]
        z, multipliers = _on_plane(
            quadratic, radius, back[held] / sizes[held, None], at / sizes[held], pinned.any()
        )
        shift = back @ z
        shift[held] = at
        side[held] *= (multipliers * side[held] <= 0) | pinned[held]
        if np.array_equal(side, before) and ((low <= shift) & (shift <= high)).all():
            break
    return np.clip(shift, low, high)


def _on_plane(
    quadratic: Quadratic, radius: float, normals: Array, offsets: Array, extend: bool
) -> tuple[Array, Array]:
    """Return the minimiser with normals @ z = offsets, and its Lagrange multipliers."""
    k, d = normals.shape
    basis, triangle = np.linalg.qr(normals.T, mode="complete")
    z = basis[:, :k] @ np.linalg.solve(triangle[:k].T, offsets)
    slope, room, free = (
        quadratic.g + quadratic.H @ z,
        radius**2 - (not extend) * z @ z,
        basis[:, k:],
    )
    if k < d and room > 0:
        w = Quadratic(slope @ free, free.T @ quadratic.H @ free).minimum(math.sqrt(room))
        z = z + free @ w
        slope = quadratic.g + quadratic.H @ z
        slope = slope - (slope @ free @ w) / (w @ w or 1.0) * z  # the ball's push
    return z, np.linalg.solve(triangle[:k], slope @ basis[:, :k])
