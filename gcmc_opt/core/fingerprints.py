"""A point as one whole number, by which it can be looked up."""

import hashlib

import numpy as np

from gcmc_opt._support.checks import Array


def fingerprint(row: Array, dtype: type = np.float32) -> int:
    """63 bits that are the same in every process, and for rows that are equal in `dtype`."""
    with np.errstate(over="ignore", under="ignore"):
        data = (row.astype(dtype) + 0).tobytes()  # + 0 makes -0.0 into 0.0
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest()) >> 1
