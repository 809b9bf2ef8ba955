"""Coupled samples, and measures of how good a coupling is."""

from gcmc_opt.sampling.pairings import sample

__all__ = ["sample"]
