"""Estimates of gradients and expectations from coupled samples, as plain functions."""

from gcmc_opt.estimators.binary import bernoulli_gradient
from gcmc_opt.estimators.blocks import Estimate, block_mean
from gcmc_opt.estimators.expectations import expectation, expected_difference
from gcmc_opt.estimators.features import fourier_features
from gcmc_opt.estimators.gradients import gaussian_gradient

__all__ = [
    "Estimate",
    "bernoulli_gradient",
    "block_mean",
    "expectation",
    "expected_difference",
    "fourier_features",
    "gaussian_gradient",
]
