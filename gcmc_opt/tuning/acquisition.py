"""The parts of a search for the point at which Gaussian processes expect the most."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import Told
from gcmc_opt.space.cube import Cube
from gcmc_opt.tuning.process import GaussianProcess, prior_settings

MOST_CONSTRAINTS = 20  # that are modelled one by one
KNEES = (0.15, 0.5, 0.9)  # above one of these quantiles, values count by their logarithm
FAILURE_NOISE = 0.1
CAUTION = 4  # the power of the chance that a point works, or f's forecast there would outweigh it


def near(
    cube: Cube, settings: Array, starts: Array, most: float, rng: np.random.Generator
) -> Array:
    """Move each of `starts` in some of its coordinates, by a step of any size up to `most`.

    The steps are longer where the `settings` of a Gaussian process have longer length scales.
    """
    n, d = starts.shape
    lengths = np.exp(settings[:-1] - settings[:-1].mean()).clip(0.2, 3)
    moved = rng.random((n, d)) < np.exp(rng.uniform(-math.log(d), 0.5, (n, 1)))
    moved[np.arange(n), rng.integers(d, size=n)] = True
    steps = most * 100 ** -rng.random((n, 1)) * lengths * rng.standard_normal((n, d))
    levels = cube.levels
    jumps = np.where(levels > 0, rng.integers(-1, 2, (n, d)) / np.maximum(levels, 1), 0)
    others = np.where(rng.random((n, d)) < 0.4, rng.random((n, d)), starts)
    return np.where(moved, np.where(cube.choice, others, starts + steps + jumps), starts)


def warped(costs: Array, process: GaussianProcess) -> Array:
    """Standardise costs, after the shifted logarithm under which they are likeliest.

    Penalties may span twenty powers of ten, while a plain bowl is best left alone.
    """
    excess = costs / 2 - costs.min(initial=np.inf) / 2
    if not excess.any():
        return excess
    knees = np.quantile(excess[excess > 0], KNEES, method="lower")
    logs = np.log(excess[:, None] + knees)
    Y = logs - logs.mean(axis=0)
    _, signals = process.weights(Y)
    y = Y[:, np.argmin(np.log(signals) + logs.mean(axis=0))]  # the second term is the Jacobian's
    return np.asarray(y / (y.std() or 1))


def log_improvement(z: Array) -> Array:
    """log E max(0, z + N(0, 1)), also far out in the tail."""
    low, high = np.clip(z, -1e4, 0), np.maximum(z, 0)
    tail = np.log1p(low * math.sqrt(math.pi / 2) * special.erfcx(-low / math.sqrt(2)))
    body = np.log(np.exp(-high * high / 2) + high * math.sqrt(2 * math.pi) * special.ndtr(high))
    return np.where(z < 0, tail - z * z / 2, body)


def feasibility(cube: Cube, told: Told, settings: Array) -> Callable[[Array], Array]:
    """The weighted logarithm of the chance that rows meet the constraints of `told`."""
    measured = told.take((told.constraints < np.inf).all(axis=1))
    G = measured.constraints[:, (measured.constraints > 0).any(axis=0)]
    if not G.size:
        return lambda U: np.zeros(len(U))
    scales = np.nanmedian(np.where(np.isfinite(G) & (G != 0), np.abs(G), np.nan), axis=0)
    G = np.arcsinh(np.clip(G / scales, -1e3, 1e100))
    G = G if G.shape[1] <= MOST_CONSTRAINTS else G.max(axis=1, keepdims=True)
    # f may ignore a coordinate that a constraint does not, so no length is longer than at first.
    lengths = np.minimum(settings, prior_settings(cube.d))
    chance = _below_zero(GaussianProcess(cube, measured.rows, lengths), G)
    return lambda U: CAUTION * chance(U)


def success(cube: Cube, U: Array, failed: np.ndarray) -> Callable[[Array], Array]:
    """The weighted logarithm of the chance that f works at rows, given where it has `failed`."""
    lengths = np.append(prior_settings(cube.d)[:-1] - 0.5, math.log(FAILURE_NOISE))
    chance = _below_zero(GaussianProcess(cube, U, lengths), 2.0 * failed[:, None] - 1)
    return lambda U: CAUTION * chance(U)


def _below_zero(process: GaussianProcess, Y: Array) -> Callable[[Array], Array]:
    """The logarithm of the chance that every column of Y is below zero."""
    level = Y.mean(axis=0)
    alpha, signal = process.weights(Y - level)

    def chance(U: Array) -> Array:
        k = process.kernel(U)
        std = np.maximum(signal, 0.1) * process.std(k)[:, None]
        return np.asarray(special.log_ndtr(-(level + k @ alpha) / std).sum(axis=1))

    return chance
