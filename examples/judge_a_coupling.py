"""Measure how evenly 32 samples cover a Gaussian in 8 dimensions. Lower is better."""

import numpy as np

from gcmc_opt import sample
from gcmc_opt.sampling import kernel_energy, squared_mmd, star_discrepancy

rng = np.random.default_rng(0)
print(f"{'':<28}discrepancy   energy    MMD²")
for sampler in ("iid", "orthogonal"):
    for pairing in (None, "antithetic", "inverse-length"):
        m = 16 if pairing else 32
        sets = np.array([sample(m, 8, sampler, pairing, seed=rng) for _ in range(1000)])
        print(
            f"{sampler:<12}{pairing or '':<16}{star_discrepancy(sets).mean():11.3f}"
            f"{kernel_energy(sets, 3).mean():9.1f}{squared_mmd(sets, 3).mean():8.4f}"
        )
