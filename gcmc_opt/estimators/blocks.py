"""Means and standard errors from independent blocks of coupled samples."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support.checks import Array
from gcmc_opt.estimators import regression
from gcmc_opt.sampling.arguments import finite, has_masked, vector


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo estimate.

    Attributes:
        value: The estimate: a number, or an array in the shape of f's values.
        standard_error: That of `value`, from the spread between independent blocks.
        degrees_of_freedom: Those of `standard_error`.
        samples: How many samples were used.
        coefficients: Those of the k control variates, (k, ...), or None without any.
    """

    value: float | Array
    standard_error: float | Array
    degrees_of_freedom: int
    samples: int
    coefficients: Array | None = None
    # What a fit of the coefficients does to the estimate; 0 without one.
    _bias: float | Array = field(default=0.0, repr=False)
    _skewness: float | Array = field(default=0.0, repr=False)

    def interval(self, level: float = 0.95) -> tuple[float | Array, float | Array]:
        """Return the lower and upper ends of Student's confidence interval.

        With fitted coefficients, it is widened on one side for the estimate's bias and skew.
        """
        from scipy.special import stdtrit

        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, got {level!r}")
        t = float(stdtrit(self.degrees_of_freedom, (1 + level) / 2))
        half = t * self.standard_error
        # The Cornish-Fisher term of a studentised mean, after Johnson (1978).
        shift = self._skewness * (2 * t**2 + 1) / 6 * self.standard_error - self._bias
        return self.value - half + shift * (shift < 0), self.value + half + shift * (shift > 0)


def block_mean(
    values: ArrayLike,
    controls: ArrayLike | None = None,
    control_means: ArrayLike | None = None,
    coefficients: ArrayLike | None = None,
) -> Estimate:
    """The mean of values that you sampled yourself, with any control variates.

    With controls h it is the mean of f + c · (h - E h).

    Args:
        values: f at the samples, (blocks, size), or (blocks, size, ...) if f returns arrays.
            Samples may be coupled within a block, but blocks must be independent. Shape (n,)
            means n independent samples. The masked entries of a masked array are left out.
        controls: h at the same samples: (blocks, size) or (n,), with a last axis of length k for
            several.
        control_means: E h, a number or (k,).
        coefficients: c, a number or (k,), or (k, ...) if f returns arrays. By default it is
            fitted to the blocks' means, which adds a bias of order 1/blocks. The standard error
            then allows for unequal variances (HC2).

    Returns:
        The estimate.
    """
    f, present = _unmasked("values", values)
    if f.ndim == 0 or len(f) < 2 or not f.size:
        raise ValueError(f"a standard error needs at least 2 blocks of values, got shape {f.shape}")
    layout, shape = f.shape[:2], f.shape[2:]
    expected = check_controls(controls is not None, control_means, coefficients)
    gaps = None
    if expected is not None:
        h, measured = _unmasked("controls", controls)
        h = control_array(h, layout, len(expected))
        gaps = BlockSums.of(h, measured.reshape(h.shape), expected.shape)
    return summarise(BlockSums.of(f, present, shape), gaps, expected, coefficients)


class BlockSums:
    """For each block, the sum and the count of its samples. It keeps no sample.

    Args:
        blocks: How many there are.
        shape: That of one sample's value.
        samples: The most samples that any block will have.
    """

    def __init__(self, blocks: int, shape: tuple[int, ...], samples: int) -> None:
        self.shape, width = shape, math.prod(shape)
        # The sums are kept times this power of two, which costs no digit, so that none overflows.
        self._factor = 0.5 ** samples.bit_length()
        self._sums = np.zeros((blocks, width))
        self.counts = np.zeros((blocks, 1), int)  # with masks, a column for each output
        self.largest = np.zeros(width)  # of the samples' absolute values

    @classmethod
    def of(cls, values: Array, present: np.ndarray, shape: tuple[int, ...]) -> "BlockSums":
        """Sum `values`, (blocks, [size,] *shape). Those that are not `present` must be 0."""
        blocks, width = len(values), math.prod(shape)
        size = values.size // (blocks * width)
        sums = cls(blocks, shape, size)
        sums.add(np.repeat(np.arange(blocks), size), values.reshape(blocks * size, *shape))
        if not present.all():
            sums.counts = present.reshape(blocks, size, width).sum(axis=1)
        return sums

    def add(self, owners: np.ndarray, values: Array) -> None:
        """Add n values, (n, *shape), each to the block whose index `owners` gives."""
        values = values.reshape(len(values), -1)
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        np.add.at(self._sums, owners[starts], np.add.reduceat(values * self._factor, starts))
        self.counts[:, 0] += np.bincount(owners, minlength=len(self.counts))
        self.largest = np.maximum(self.largest, np.abs(values).max(axis=0))

    @property
    def unit(self) -> Array:
        """For each output, a power of two near its largest sample. Squares in it stay finite."""
        return np.ldexp(0.5, np.frexp(self.largest)[1])

    def means(self) -> Array:
        """Return each block's mean in units of `unit`, (blocks, outputs).

        Where blocks differ in size, each one's departure from the overall mean is weighted by its
        size, as in a ratio estimator. The mean of the rows is still that of all the samples.
        """
        sums = self._sums / self.unit / self._factor
        if (self.counts == self.counts[0]).all():
            return sums / self.counts
        overall = sums.sum(axis=0) / self.counts.sum(axis=0)
        return overall + (sums - overall * self.counts) / self.counts.mean(axis=0)


def summarise(
    f: BlockSums, h: BlockSums | None, expected: Array | None, coefficients: ArrayLike | None
) -> Estimate:
    """Return the estimate from the sums of f, and of any controls h with means `expected`."""
    filled = np.count_nonzero(f.counts, axis=0)  # for each output, the blocks that have a value
    if filled.min() < 2:
        raise ValueError("a standard error needs at least 2 blocks of values that are not masked")
    means, unit, blocks = f.means(), f.unit, len(f.counts)
    c, rank, bias, skewness = None, 0, np.zeros(len(unit)), np.zeros(len(unit))
    if h is not None and expected is not None:
        if not h.counts.any(axis=0).all():
            raise ValueError("a control is masked at every sample")
        k, gaps = len(expected), h.means() - expected / h.unit
        if coefficients is None:
            check_fit(int(filled.min()), k)
            value, c, rank, error, bias, skewness = regression.fit(means, gaps)
            with np.errstate(over="ignore"):  # the estimate does not depend on these units
                c = c * unit / h.unit[:, None]
        else:
            c = np.atleast_1d(finite("coefficients", coefficients))
            if c.shape[1:] not in ((), f.shape):
                raise ValueError(f"coefficients must have shape {(k, *f.shape)}, got {c.shape}")
            c = c.reshape(k, -1) * np.ones(len(unit))
            shifts = gaps * h.unit @ c
            larger = np.maximum(unit, np.abs(shifts).max(axis=0))
            means, unit = means * (unit / larger) + shifts / larger, larger
        c = c.reshape(k, *f.shape)
    if c is None or coefficients is not None:
        value, error = means.mean(axis=0), means.std(axis=0, ddof=1) / math.sqrt(blocks)
    # A block that is wholly masked gives no degree of freedom.
    error *= np.sqrt(filled / (filled - 1) * (blocks - 1) / blocks)

    def shaped(array: Array) -> float | Array:
        return array.reshape(f.shape) if f.shape else float(array[0])

    return Estimate(
        value=shaped(value * unit),
        standard_error=shaped(error * unit),
        degrees_of_freedom=int(filled.min()) - 1 - rank,
        samples=int(f.counts.max(axis=1).sum()),
        coefficients=c,
        _bias=shaped(bias * unit),
        _skewness=shaped(skewness),
    )


def check_controls(
    given: bool, control_means: ArrayLike | None, coefficients: ArrayLike | None
) -> Array | None:
    """E h as a vector, or None without controls."""
    if not given:
        if control_means is not None or coefficients is not None:
            raise ValueError("control_means and coefficients need controls")
        return None
    if control_means is None:
        raise ValueError("controls need control_means, their exact expectations")
    expected = vector("control_means", control_means)
    if coefficients is not None:
        found = len(np.atleast_1d(finite("coefficients", coefficients)))
        if found != len(expected):
            raise ValueError(f"there are {found} coefficients for {len(expected)} control_means")
    return expected


def control_array(controls: ArrayLike | None, layout: tuple[int, ...], k: int) -> Array:
    """The values of k controls at samples of shape `layout`, as (*layout, k)."""
    h = finite("controls", controls)
    if h.shape != (*layout, k) and (h.shape, k) != (layout, 1):
        raise ValueError(
            f"with {k} control_means, controls must have shape {(*layout, k)}, got {h.shape}"
        )
    return h.reshape(*layout, k)


def check_fit(blocks: int, k: int) -> None:
    """Refuse a fit that would leave nothing to estimate the error from."""
    if blocks < k + 2:
        raise ValueError(
            f"fitting {k} control variates needs at least {k + 2} blocks, got {blocks}; "
            "use more blocks, or give the coefficients"
        )


def _unmasked(name: str, values: ArrayLike | None) -> tuple[Array, np.ndarray]:
    """Return finite values with 0 in place of any that are masked, and where they are not."""
    if not has_masked(values):
        array = finite(name, values)
        return array, np.ones(array.shape, bool)
    masked = np.ma.stack(list(values)) if isinstance(values, list | tuple) else np.ma.array(values)
    return finite(name, masked.filled(0)), ~np.ma.getmaskarray(masked)
