"""Coupled samples, and measures of how good a coupling is."""

from gcmc_opt.sampling.diagnostics import kernel_energy, squared_mmd, star_discrepancy
from gcmc_opt.sampling.pairings import sample
from gcmc_opt.sampling.strata import uniforms

__all__ = ["kernel_energy", "sample", "squared_mmd", "star_discrepancy", "uniforms"]
