"""The problem with its residuals linearised at one point: its steps, and the gain left in it."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit.function import Point, norm
from gcmc_opt.integrations.scipy._fit.jacobians import RESOLVED, Jacobian, Spectrum
from gcmc_opt.integrations.scipy._fit.losses import Loss
from gcmc_opt.integrations.scipy._fit.noise import EPSILON, Noise

SIGNIFICANT = 2.5  # standard deviations of the noise
REWEIGHTINGS = 20


class Damping(NamedTuple):
    """What has held a step back: the bounds, and Levenberg and Marquardt's λ in these scales."""

    scales: Array
    box: tuple[Array, Array]
    factor: float


class Linear:
    """The cost of r + J step, within bounds.

    Attributes:
        gain: By how much the Gauss-Newton step would lower the cost, noise apart.
        newton: That step.
        cost_noise: The standard deviation of the cost.
        blur: The greatest relative error of a singular value.
        is_singular: Whether some direction is without effect, or too weak to be measured.
    """

    def __init__(
        self, at: Point, jacobian: Jacobian, noise: Noise, loss: Loss, bounds: tuple[Array, Array]
    ) -> None:
        self.at, self.jacobian, self.J, self.loss = at, jacobian, jacobian.matrix, loss
        root = np.sqrt(np.maximum(loss.weights(at.r), 0))
        J, r = root[:, None] * self.J, root * at.r
        gradient = J.T @ r
        held = ((at.x <= bounds[0]) & (gradient > 0)) | ((at.x >= bounds[1]) & (gradient < 0))
        self.sizes, self.norm = np.linalg.norm(J, axis=0), norm(r)
        self.moving = ~held & (self.sizes > 0)
        self._spectrum = spectrum = Spectrum(J[:, ~held], jacobian.errors[:, ~held])
        self._held, self.is_singular = held, len(spectrum.hidden) > 0
        self.blur = float(np.max(spectrum.errors / spectrum.values, initial=0))

        parts = spectrum.U.T @ r
        # An error in J turns its singular vectors towards the residuals that no step can remove.
        self._turned = norm(r - spectrum.U @ parts) / len(r) ** 0.5 / spectrum.values
        doubt = np.hypot(noise.along(root[:, None] * spectrum.U), self._turned * spectrum.errors)
        self.gain = float(np.sum(parts[np.abs(parts) > SIGNIFICANT * doubt] ** 2)) / 2
        self.newton = np.zeros(len(at.x))
        self.newton[~held] = -(parts / spectrum.values) @ spectrum.Vt / spectrum.sizes
        self.cost_noise = float(noise.along((root * r)[:, None])[0]) + EPSILON * at.cost

    def blurs(self, errors: Array) -> bool:
        """Whether a Jacobian with these errors would hide the gain, or a direction."""
        errors = np.linalg.norm(self._spectrum.Vt * errors[~self._held], axis=1)
        hides_direction = (RESOLVED * errors > self._spectrum.values).any()
        return bool(hides_direction or norm(SIGNIFICANT * self._turned * errors) ** 2 > self.gain)

    def hidden_part(self, step: Array) -> float:
        """The norm of the effects that cancel in a step, along the directions that are hidden."""
        return norm(self._spectrum.hidden @ (self.sizes * step)[~self._held])

    def forecast(self, step: Array) -> float:
        """The fall in the cost."""
        change = self.J @ step
        if self.loss.is_robust:
            return self.at.cost - self.loss.cost(self.at.r + change)
        return -float(change @ (self.at.r + change / 2))

    def step(self, scales: Array, radius: float, box: tuple[Array, Array]) -> tuple[Array, Damping]:
        """The best step within `box` that is at most `radius` scales long, and its damping."""
        step, damping = self._solve(self.at.r, scales, box, radius, None)
        return step, Damping(scales, box, damping)

    def correction(self, step: Array, reached: Point, damping: Damping) -> Array:
        """The step again, allowing for the curvature that showed where it `reached`."""
        r = reached.r - self.J @ step
        return self._solve(r, damping.scales, damping.box, np.inf, damping.factor)[0]

    def _solve(
        self, r: Array, scales: Array, box: tuple[Array, Array], radius: float, fixed: float | None
    ) -> tuple[Array, float]:
        """A robust loss is minimised by reweighting, which costs no calls."""
        scales = scales[self.moving]
        J = self.J[:, self.moving] * scales / self.norm
        lower, upper = ((side - self.at.x)[self.moving] / scales for side in box)
        z = np.zeros(len(scales))
        for _ in range(REWEIGHTINGS if self.loss.is_robust else 1):
            root = np.sqrt(np.maximum(self.loss.weights(r + self.norm * (J @ z)), 0))
            U, values, Vt = np.linalg.svd(root[:, None] * J, full_matrices=False)
            parts, before = U.T @ (root * r) / self.norm, z
            damping = _damping(values, parts, radius) if fixed is None else fixed
            z = -(values * parts / (values**2 + damping)) @ Vt
            if (z < lower).any() or (z > upper).any():
                A = np.vstack([values[:, None] * Vt, damping**0.5 * np.eye(len(z))])
                b = np.concatenate([-parts, np.zeros(len(z))])
                z = lsq_linear(A, b, (lower, upper), "bvls", tol=1e-14).x
            if norm(z - before) < 1e-3 * norm(z):
                break
        step = np.zeros(len(self.at.x))
        # A hair beyond, so that rounding cannot leave a step just short of its bound.
        step[self.moving] = z * scales * np.where((z <= lower) | (z >= upper), 1 + 1e-9, 1)
        return np.clip(self.at.x + step, *box) - self.at.x, damping


def _damping(values: Array, parts: Array, radius: float) -> float:
    """The least that keeps the step within the radius, by Newton's method as in Moré (1978)."""
    damping = (EPSILON * values[0]) ** 2 + 1e-300
    for _ in range(30):
        z = values * parts / (values**2 + damping)
        if (length := norm(z)) <= 1.05 * radius:
            break
        damping += (length / radius - 1) / np.sum((z / length) ** 2 / (values**2 + damping))
    return float(damping)
