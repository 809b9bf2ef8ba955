"""A Gaussian process on the unit cube: Matérn 5/2, with a length for each coordinate."""

import math

import numpy as np
import scipy

from gcmc_opt._support.checks import Array
from gcmc_opt.space.cube import Cube

# Log-normal priors: each median, and the standard deviation of its logarithm
LENGTH, LENGTH_SPREAD = 0.2, 0.6  # times √d
NOISE, NOISE_SPREAD = 1e-5, 3.0  # a variance, beside the signal's
LEAST_NOISE = 1e-9
CHOICE = 0.35  # how far apart two choices are, over √2
STEPS = 8  # of L-BFGS in a fit, which starts from the last


def prior_settings(d: int) -> Array:
    """The logarithms of the length scales and of the noise that the priors are centred on."""
    return np.append(np.full(d, math.log(LENGTH * math.sqrt(d))), math.log(NOISE))


class GaussianProcess:
    """A Gaussian process on the rows `U`.

    Its `settings` are the logarithms of the length scales and of the noise's variance. The signal's
    variance has a closed form, so they need not hold it.
    """

    def __init__(self, cube: Cube, U: Array, settings: Array) -> None:
        self.cube, self.U, self.settings = cube, U, settings
        self.misfit = math.inf  # after a fit, the negative log-posterior, less a constant
        self._factor: Array | None = None

    def fit(
        self,
        y: Array,
        prior: Array | None = None,
        most_noise: float = 2.0,
        spread: float = LENGTH_SPREAD,
    ) -> Array:
        """Adopt and return the most probable settings, given the values `y` at the rows.

        Args:
            prior: The settings that the priors are centred on, if not the usual ones.
            most_noise: A limit to the last setting.
            spread: That of the prior on the logarithm of each length scale.
        """
        centre, n = prior_settings(self.cube.d) if prior is None else prior, len(y)
        spreads = np.append(np.full(self.cube.d, spread), NOISE_SPREAD)
        squares = np.stack(
            [self._squared_distances(self.U, self.U, i).ravel() for i in range(self.cube.d)]
        )

        def cost(settings: Array) -> tuple[float, Array]:
            scales, noise = np.exp(-2 * settings[:-1]), math.exp(settings[-1])
            r = np.sqrt(5 * scales @ squares).reshape(n, n)
            decay = np.exp(-r)
            L = _cholesky((1 + r + r * r / 3) * decay, noise)
            inverse = scipy.linalg.cho_solve((L, True), np.eye(n), check_finite=False)
            alpha = inverse @ y
            signal = max(float(alpha @ y) / n, 1e-100)
            M = inverse - np.outer(alpha, alpha / signal)
            slopes = 5 / 6 * scales * (squares @ (M * (1 + r) * decay).ravel())
            off = (settings - centre) / spreads
            value = n / 2 * math.log(signal) + np.log(L.diagonal()).sum() + off @ off / 2
            return float(value), np.append(slopes, noise * M.trace() / 2) + off / spreads

        bounds = [(-6, 4)] * self.cube.d + [(math.log(LEAST_NOISE), most_noise)]
        options = {"maxiter": STEPS, "maxfun": 2 * STEPS}
        found = scipy.optimize.minimize(
            cost, self.settings, jac=True, bounds=bounds, options=options
        )
        self.settings, self.misfit, self._factor = np.asarray(found.x), float(found.fun), None
        return self.settings

    @property
    def factor(self) -> Array:
        if self._factor is None:
            self._factor = _cholesky(self.kernel(self.U), math.exp(self.settings[-1]))
        return self._factor

    def weights(self, Y: Array) -> tuple[Array, Array]:
        """Given values at the first rows, the posterior mean's weights and the signal's std."""
        L = self.factor[: len(Y), : len(Y)]
        alpha = scipy.linalg.cho_solve((L, True), Y, check_finite=False)
        return alpha, np.sqrt(np.maximum((alpha * Y).mean(axis=0), 1e-100))

    def kernel(self, V: Array) -> Array:
        """The correlations of the rows `V` with its own rows, (len(V), len(U))."""
        scales, numeric = np.exp(-self.settings[:-1]), ~self.cube.choice
        A, B = (((each - self.U[0]) * scales)[:, numeric] for each in (V, self.U))
        r2 = (A * A).sum(axis=1)[:, None] + (B * B).sum(axis=1) - 2 * A @ B.T
        for i in np.flatnonzero(self.cube.choice).tolist():
            r2 += scales[i] ** 2 * self._squared_distances(V, self.U, i)
        r = np.sqrt(5 * np.maximum(r2, 0))
        return np.asarray((1 + r + r * r / 3) * np.exp(-r))

    def std(self, k: Array) -> Array:
        """The posterior standard deviation where `kernel` gave k, if the signal's is 1."""
        v = scipy.linalg.solve_triangular(self.factor, k.T, lower=True, check_finite=False)
        return np.sqrt(np.maximum(1 - (v * v).sum(axis=0), 1e-14))

    def _squared_distances(self, A: Array, B: Array, i: int) -> Array:
        difference = A[:, i, None] - B[:, i]
        if self.cube.choice[i]:
            return np.where(np.abs(difference) > 1e-9, 2 * CHOICE**2, 0.0)
        return difference**2


def _cholesky(K: Array, noise: float) -> Array:
    while True:
        try:
            return np.asarray(np.linalg.cholesky(K + noise * np.eye(len(K))), float)
        except np.linalg.LinAlgError:  # rows so close that rounding shows
            noise *= 100
