"""Slopes along the directions in which the parameters' effects nearly cancel.

There the columns' errors may outweigh what is left. But such a direction allows far longer steps
than any one parameter does, so a difference along it sees through the noise.
"""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit.columns import SAFE_STEP, Axis, Column
from gcmc_opt.integrations.scipy._fit.function import Function, Point, norm
from gcmc_opt.integrations.scipy._fit.jacobians import Jacobian
from gcmc_opt.integrations.scipy._fit.noise import Noise

BLURRED = 0.25  # the relative error of a singular value from which its direction is measured


class Line:
    """The function of one number, along a direction through a point.

    Attributes:
        ignored: Orthonormal columns. Changes of the residuals within their span are left out.
    """

    def __init__(self, f: Function, at: Point, direction: Array, ignored: Array) -> None:
        self.f, self.through, self.direction, self.ignored = f, at, direction, ignored
        ends = (np.array([f.lower, f.upper]) - at.x)[:, direction != 0] / direction[direction != 0]
        self.lower, self.upper = ends.min(0).max(keepdims=True), ends.max(0).min(keepdims=True)

    def __call__(self, x: Array) -> Point:
        _, r, cost = self.f(self.through.x + x[0] * self.direction)
        return Point(x, r - self.ignored @ (self.ignored.T @ (r - self.through.r)), cost)

    def axis(self, noise: float) -> Axis:
        return Axis(self, self.through._replace(x=np.zeros(1)), 0, noise, 0)


def remeasured(
    f: Function, at: Point, jacobian: Jacobian, columns: list[Column], noise: Noise
) -> Jacobian | None:
    """The Jacobian with its blurred directions measured anew. None if that mends none of them."""
    free = np.array([bool(column.change) and not column.one_sided for column in columns])
    if not 1 < free.sum() <= len(at.r):
        return None
    sizes, steps = jacobian.sizes[free], np.abs([column.step for column in columns])[free]
    U, values, Vt = np.linalg.svd(jacobian.matrix[:, free] / sizes, full_matrices=False)
    images, errors = U * values, np.linalg.norm(jacobian.errors[:, free] @ Vt.T, axis=0)
    is_mended = False
    for k in np.flatnonzero(errors[1:] > BLURRED * values[1:]) + 1:
        # At 1 on the line, the first parameter has gone as far as is safe, over `SAFE_STEP`.
        safe = np.maximum(SAFE_STEP * np.abs(at.x[free]), steps)
        length = np.min(safe * sizes / np.abs(Vt[k])) / SAFE_STEP
        direction = np.zeros(len(at.x))
        direction[free] = length * Vt[k] / sizes
        # A curved valley bends the line, but only within the span of the stronger directions.
        line = Line(f, at, direction, np.linalg.qr(images[:, :k])[0])
        first = min(SAFE_STEP, 3 * np.min(steps / np.abs(direction[free])))
        left = Noise.of(noise.samples - noise.samples @ line.ignored @ line.ignored.T).size
        left = max(left, noise.size / 3)  # a few samples may lie within that span by chance
        if not (column := line.axis(left).widest(first)):
            continue
        error = sum(column.errors(left)) * norm(column.slope) / length
        if error < errors[k] / 2:
            images[:, k], errors[k], is_mended = column.slope / length, error, True
    if not is_mended:
        return None
    J, mapped = jacobian.matrix.copy(), jacobian.errors.copy()
    J[:, free] = images @ Vt * sizes
    mapped[np.ix_(free, free)] = errors[:, None] * Vt
    return Jacobian(J, mapped, is_final=True)
