"""The covariance of fitted parameters."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit.descent import Fit
from gcmc_opt.integrations.scipy._fit.jacobians import Spectrum
from gcmc_opt.integrations.scipy._fit.losses import Loss

LEAK = 3  # times the error of a hidden direction, up to which a parameter has no part in it


def covariance(fit: Fit, loss: Loss, absolute: bool) -> Array:
    """(d, d). A parameter that the data do not determine has infinity in its row and column.

    With `absolute`, the data's noise gives each residual a variance of 1. Otherwise the variance is
    estimated from the residuals.
    """
    (J, errors, _), r = fit.linear.jacobian, fit.at.r
    if absolute:
        J = np.sqrt(np.maximum(loss.curvatures(r), 0))[:, None] * J
    spectrum = Spectrum(J, errors)
    if absolute:
        variance = 1 + fit.slopes.survey.noise.size**2 / len(r)
    else:
        variance = _variance(r, len(spectrum.values), loss)
    # Errors in J move the minimum too, by about this share of what the data's noise does.
    blurs = spectrum.errors / spectrum.values
    factor = spectrum.Vt * (np.hypot(1, blurs) / spectrum.values)[:, None]
    # An error in J tilts a hidden direction towards each parameter by about this much.
    error = np.linalg.norm(errors @ spectrum.hidden.T) + 1e-10
    tilt = np.minimum(LEAK * error * np.linalg.norm(factor, axis=0), 0.1)
    lost = (np.linalg.norm(spectrum.hidden, axis=0) > tilt) | (variance == np.inf)
    # Where noise hides a whole column, nobody knows which parameters would share in its error.
    lost |= fit.is_loud and any(c.second and not c.change for c in fit.slopes.survey.columns)
    factor = factor / spectrum.sizes * variance**0.5
    if roughness := fit.slopes.survey.roughness:  # it moves the minimum, as the data's noise does
        shifts = roughness.samples @ spectrum.U / spectrum.values @ spectrum.Vt / spectrum.sizes
        factor = np.vstack([factor, shifts / len(shifts) ** 0.5])
    return np.where(lost | lost[:, None], np.inf, factor.T @ factor)


def _variance(r: Array, rank: int, loss: Loss) -> float:
    """What multiplies the inverse of JᵀJ: Huber's estimate, which for plain squares is s²."""
    influences = loss.weights(r) * r
    if len(r) <= rank or (mean := loss.mean_curvature(r)) <= 0:
        return np.inf
    correction = 1 + rank / len(r) * min(loss.curvatures(r).var() / mean**2, 3)
    return float(influences @ influences / (len(r) - rank) * (correction / mean) ** 2)
