"""The part of the residuals that is no smooth function of the parameters.

It may be chance, rounding, a solver's tolerance or a fine ripple. As in Moré and Wild's "Estimating
computational noise" (2011), it is what a polynomial leaves over along a short line.
"""

from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit.function import Function, Point, norm

EPSILON = float(np.finfo(float).eps)
# Uneven, so that the points cannot fall in step with a grid of rounded values
PLACES = (1.0, -0.9137, 0.4721, -0.5573, 0.7639, -0.2361, 0.1803)
DEGREE = 3
FEW_RESIDUALS = 8  # with fewer, one sample of the noise says too little
SMOOTH = 0.25  # a term this far below the one before it is the curve's own, and not noise
NEGLIGIBLE = 1e-9  # of the change along the line
SHORTER = 20


class Noise(NamedTuple):
    """Samples of the noise in the residuals, (k, m), and the typical norm of one."""

    samples: Array
    size: float

    @classmethod
    def of(cls, samples: Array) -> "Noise":
        return cls(samples, norm(samples.ravel()) / len(samples) ** 0.5)

    def along(self, vectors: Array) -> Array:
        """The standard deviation of the noise's product with each column of `vectors`, (m, n).

        The noise may be even, uneven or correlated. A few samples cannot tell, so take the worst.
        """
        # Squares of the product overflow from residuals of 1e85, and an infinite noise would make
        # any point a minimum. Dividing by powers of two avoids that, and costs no digit.
        unit, units = _power_of_two(self.size), _power_of_two(np.abs(vectors).max(axis=0))
        size, samples, vectors = self.size / unit, self.samples / unit, vectors / units
        even = size**2 * np.mean(vectors**2, axis=0)
        uneven = np.mean(samples**2, axis=0) @ vectors**2
        correlated = np.mean((samples @ vectors) ** 2, axis=0)
        return np.asarray(np.sqrt(np.maximum(even, np.maximum(uneven, correlated))) * unit * units)

    def with_rounding(self, at: Point, J: Array) -> "Noise":
        """This noise, or that of rounding if it is larger."""
        least = rounding(at, J)
        return self if self.size > norm(least) else Noise.of(least[None])


def rounding(at: Point, J: Array) -> Array:
    """What double precision does to each residual, directly and through the parameters."""
    return np.asarray(EPSILON * (np.abs(J) @ np.abs(at.x) + np.abs(at.r)) / 2)


def at_point(f: Function, at: Point) -> Noise:
    """A lower bound from one call, which changes only the last bits of the parameters."""
    nudge = 2 * np.spacing(np.abs(at.x))
    again = f(np.where(at.x + nudge > f.upper, at.x - nudge, at.x + nudge))
    return Noise.of(np.zeros((1, len(at.r))) if again.failed else (again.r - at.r)[None] / 2**0.5)


def on_line(f: Function, at: Point, reach: Array, one_sided: bool, known: Noise) -> Noise | None:
    """The noise between x - reach, or x if `one_sided`, and x + reach. None if calls fail.

    Where the line is smooth it only bounds the noise, and a `known` one within that bound stands.
    """
    count = len(PLACES) if len(at.r) < FEW_RESIDUALS else DEGREE + 1
    for _ in range(3):
        places, changes = [0.0], [np.zeros(len(at.r))]
        for place in PLACES:
            place = (1 + place) / 2 if one_sided else place
            if len(places) <= count and not (point := f(at.x + place * reach)).failed:
                places.append(place)
                changes.append(point.r - at.r)
        if len(places) > DEGREE + 1:
            polynomials = np.linalg.qr(np.vander(places, increasing=True))[0]
            terms = polynomials.T @ np.array(changes)
            noise = Noise.of(terms[DEGREE + 1 :])
            is_curve = norm(terms[DEGREE + 1]) < SMOOTH * norm(terms[DEGREE])
            if not is_curve or noise.size < NEGLIGIBLE * norm(terms[1]):
                return noise
            if 0 < known.size < noise.size:
                return known
        reach = reach / SHORTER
    return None


def _power_of_two(size: float | Array) -> Array:
    """Within a factor of two of a size that is not zero."""
    return np.asarray(np.ldexp(0.5, np.frexp(size)[1]))
