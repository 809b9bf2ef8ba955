"""Recognising the rows that come back, also after a trip through float32."""

import hashlib

import numpy as np

from gcmc_opt._support.checks import Array


def fingerprint(row: Array, dtype: type = np.float32) -> int:
    """63 bits that are the same in every process."""
    with np.errstate(over="ignore", under="ignore"):
        data = (row.astype(dtype) + 0).tobytes()  # + 0 makes -0.0 into 0.0
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest()) >> 1


def places(told: Array, asked: Array) -> np.ndarray:
    """For each asked row, its index in `told`, or -1."""
    order = np.full(len(asked), -1)
    unmatched = list(range(len(told)))
    # Exact matches go first: close to an optimum, different rows round to the same float32.
    for dtype in (np.float64, np.float32):
        waiting: dict[int, list[int]] = {}
        for i in np.flatnonzero(order < 0)[::-1]:
            waiting.setdefault(fingerprint(asked[i], dtype), []).append(i)
        rows, unmatched = unmatched, []
        for j in rows:
            if same := waiting.get(fingerprint(told[j], dtype)):
                order[same.pop()] = j
            else:
                unmatched.append(j)
    return order
