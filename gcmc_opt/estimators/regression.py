"""Fitting control variates by least squares, and the error of the estimate that results.

The usual error of a regression assumes residuals of equal variance and no skew. What a control
leaves of a smooth f has neither, and intervals from that error cover too seldom. So the standard
error is MacKinnon and White's HC2 (1985), and the bias and the skewness are the jackknife's.
"""

import math
from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array


class Fit(NamedTuple):
    """The regression of each of p outputs on k controls."""

    intercept: Array  # (p,): the estimate, where every control is at its expectation
    coefficients: Array  # (k, p), with the sign of c in f + c · (h - E h)
    rank: int  # how many of the controls were of use
    standard_error: Array  # this and the next two are of the intercept, (p,)
    bias: Array
    skewness: Array


def fit(means: Array, gaps: Array) -> Fit:
    """Regress the blocks' means of f, (blocks, p), on those of h - E h, (blocks, k).

    Each column must have been divided by the size of its largest sample.
    """
    n, offset = len(means), gaps.mean(axis=0)
    u, s, vt = np.linalg.svd(gaps - offset, full_matrices=False)
    # A coupling may integrate a control exactly. What is left is rounding: do not fit to it.
    keep = s > 1e-13 * math.sqrt(n)
    u, whiten, rank = u[:, keep], vt[keep].T / s[keep], int(keep.sum())
    c = -whiten @ (u.T @ (means - means.mean(axis=0)))
    adjusted = means + gaps @ c
    intercept = adjusted.mean(axis=0)
    residuals = adjusted - intercept

    weights = 1 / n - u @ (offset @ whiten)  # of each block in the intercept
    room = 1 - 1 / n - (u**2).sum(axis=1)  # one less the leverage
    # A block that alone decides a coefficient has no residual, so it is given the typical one.
    alone = room < 1e-9
    residuals[alone], room[alone] = np.sqrt((residuals**2).sum(axis=0) / (n - 1 - rank)), 1.0
    error = np.sqrt((weights**2 / room) @ residuals**2)
    if not rank:  # nothing was fitted
        return Fit(intercept, c, rank, error, np.zeros_like(error), np.zeros_like(error))

    # By how much the intercept falls when each block is left out, in closed form.
    changes = (weights / room)[:, None] * residuals
    centred = changes - changes.mean(axis=0)
    size = np.sqrt((centred**2).sum(axis=0))
    skewness = ((centred / np.where(size > 0, size, 1)) ** 3).sum(axis=0)
    bias = -(n - 1) * changes[~alone].mean(axis=0)
    return Fit(intercept, c, rank, error, bias, skewness)
