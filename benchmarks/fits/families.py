"""Everyday models on t from 0 to 1, each with the ranges from which its true parameters come."""

from collections.abc import Callable
from typing import NamedTuple

from numpy import cos, exp, log, sin, sinc, sqrt, tanh
from scipy import special

from gcmc_opt._support.checks import Array


class Family(NamedTuple):
    """For each parameter, `ranges` has its least and greatest value, and a start's error."""

    model: Callable[..., Array]
    ranges: list[tuple[float, float, float]]


def _peak(t: Array, a: float, c: float, w: float) -> Array:
    return a * exp(-(((t - c) / w) ** 2) / 2)


HEIGHT, BASE, CENTRE, WIDTH = (1, 3, 0.6), (-1, 1, 0.5), (0.35, 0.65, 0.04), (0.05, 0.12, 0.03)
RATE, PHASE = (2, 8, 1.5), (-3, 3, 0.5)

# The fitter was changed after its results on these were seen.
TUNING = {
    "peak": Family(lambda t, a, c, w, b: _peak(t, a, c, w) + b, [HEIGHT, CENTRE, WIDTH, BASE]),
    "two peaks": Family(
        lambda t, a, c, w, A, C, W: _peak(t, a, c, w) + _peak(t, A, C, W),
        [HEIGHT, (0.25, 0.4, 0.04), WIDTH, HEIGHT, (0.6, 0.75, 0.04), WIDTH],
    ),
    "Lorentzian": Family(
        lambda t, a, c, w, b, s: a / (1 + ((t - c) / w) ** 2) + b + s * t,
        [HEIGHT, CENTRE, WIDTH, BASE, BASE],
    ),
    "decay": Family(lambda t, a, k, b: a * exp(-k * t) + b, [HEIGHT, RATE, BASE]),
    "two decays": Family(
        lambda t, a, k, A, K: a * exp(-k * t) + A * exp(-K * t),
        [HEIGHT, (1, 2.5, 0.7), HEIGHT, (10, 20, 5)],
    ),
    "logistic": Family(
        lambda t, a, c, w, b: a / (1 + exp((c - t) / w)) + b,
        [HEIGHT, (0.35, 0.65, 0.15), WIDTH, BASE],
    ),
    "Hill": Family(
        lambda t, a, k, n: a / (1 + (k / (t + 0.02)) ** n), [HEIGHT, (0.2, 0.5, 0.12), (1, 4, 0.7)]
    ),
    "power law": Family(
        lambda t, a, n, b: a * (0.1 + 3 * t) ** n + b, [HEIGHT, (0.4, 2, 0.3), BASE]
    ),
    "sine": Family(
        lambda t, a, w, p, b: a * sin(w * t + p) + b, [HEIGHT, (10, 25, 1.5), PHASE, BASE]
    ),
    "damped sine": Family(
        lambda t, a, k, w, p, b: a * exp(-k * t) * cos(w * t + p) + b,
        [HEIGHT, (1, 4, 0.8), (12, 25, 2), PHASE, BASE],
    ),
    "pseudo-Voigt": Family(
        lambda t, a, c, w, s, b: s * _peak(t, a, c, w) + (1 - s) * a / (1 + ((t - c) / w) ** 2) + b,
        [HEIGHT, CENTRE, WIDTH, (0.2, 0.8, 0.2), BASE],
    ),
    "Fano line": Family(
        lambda t, a, c, w, q: a * (q + (t - c) / w) ** 2 / (1 + ((t - c) / w) ** 2),
        [HEIGHT, CENTRE, WIDTH, (0.7, 2.5, 0.5)],
    ),
    "skewed peak": Family(
        lambda t, a, c, w, s: _peak(t, a, c, w) * special.erfc(-s * (t - c) / w),
        [HEIGHT, CENTRE, (0.08, 0.15, 0.03), (1, 3, 0.6)],
    ),
    "stretched decay": Family(
        lambda t, a, k, n: a * exp(-((k * (t + 0.01)) ** n)), [HEIGHT, RATE, (0.5, 1.5, 0.3)]
    ),
    "absorbed dose": Family(
        lambda t, a, k, K: a * K / (K - k) * (exp(-k * t) - exp(-K * t)),
        [HEIGHT, (1.5, 4, 1), (12, 25, 5)],
    ),
    "Gompertz": Family(
        lambda t, a, b, k: a * exp(-b * exp(-k * t)), [HEIGHT, (3, 8, 2), (4, 9, 2)]
    ),
    "Planck": Family(
        lambda t, a, T: 50 * a * (t + 0.05) ** 3 / (exp((t + 0.05) / T) - 1),
        [HEIGHT, (0.1, 0.25, 0.06)],
    ),
    "rounded knee": Family(
        lambda t, s, S, c, b: s * t + S * sqrt((t - c) ** 2 + 0.003) + b,
        [BASE, HEIGHT, (0.35, 0.65, 0.15), BASE],
    ),
    "chirp": Family(
        lambda t, a, w, v, p: a * sin(w * t + v * t**2 + p), [HEIGHT, (8, 15, 1), (4, 10, 1), PHASE]
    ),
    "diode": Family(
        lambda t, n, i, r, s: n * log(1 + t / i) + r * t + s * tanh(20 * t),
        [(0.5, 1, 0.3), (0.02, 0.1, 0.015), HEIGHT, BASE],
    ),
}

# These were run only once the fitter was finished. Move them up if they lead to a change.
FRESH = {
    "Moffat profile": Family(
        lambda t, a, c, w, n: a * (1 + ((t - c) / w) ** 2) ** -n,
        [HEIGHT, CENTRE, WIDTH, (1, 2.5, 0.5)],
    ),
    "log-normal peak": Family(
        lambda t, a, c, w, b: _peak(log(t + 0.02), a, c, w) + b,
        [HEIGHT, (-1.4, -0.7, 0.2), (0.25, 0.5, 0.1), BASE],
    ),
    "diffraction": Family(
        lambda t, a, c, k: a * sinc(k * (t - c)) ** 2, [HEIGHT, CENTRE, (5, 9, 1.2)]
    ),
    "resonance": Family(
        lambda t, a, f, g: a / sqrt((f**2 - t**2) ** 2 + (g * t) ** 2), [HEIGHT, CENTRE, WIDTH]
    ),
    "blurred edge": Family(
        lambda t, a, c, w, b, s: a * special.erf((t - c) / w) + b + s * t,
        [HEIGHT, (0.35, 0.65, 0.08), WIDTH, BASE, BASE],
    ),
    "inhibited enzyme": Family(
        lambda t, v, k, i: v * t / (k + t + t**2 / i), [HEIGHT, (0.04, 0.1, 0.03), (0.3, 1, 0.2)]
    ),
    "Morse well": Family(
        lambda t, a, k, c, b: a * (1 - exp(k * (c - t))) ** 2 + b,
        [HEIGHT, (3, 5, 1), (0.15, 0.3, 0.06), BASE],
    ),
    "correlation curve": Family(
        lambda t, a, s, b: a / (1 + t / s) / sqrt(1 + t / (25 * s)) + b, [HEIGHT, WIDTH, BASE]
    ),
    "Bessel fringes": Family(
        lambda t, a, k, b: a * special.j0(k * t) + b, [HEIGHT, (10, 25, 2), BASE]
    ),
    "beats": Family(
        lambda t, a, w, A, W, p, P: a * sin(w * t + p) + A * sin(W * t + P),
        [HEIGHT, (14, 20, 1.2), HEIGHT, (28, 36, 1.2), PHASE, PHASE],
    ),
}
