"""Clark's (1961) approximation, in the form of McFadden (1977), equations 31 to 33."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._types import Floats
from .bivariate import LOG_ROOT_2PI, TINY_VARIANCE, Orthant, exact


def clark(upper: Floats, cov: Floats, derivatives: bool) -> Orthant:
    """Approximate log Pr(X < upper), for limits (m, d) with d >= 2.

    Each variable is first divided by its standard deviation. That leaves the event as it is and
    halves the error, since a maximum is less skewed when the variances are equal.
    """
    variance = np.maximum(np.einsum("mdd->md", cov), TINY_VARIANCE)
    sd = np.sqrt(variance)
    scale = sd[:, :, None] * sd[:, None, :]
    limit, corr = upper / sd, cov / scale
    found = _recursion(limit, corr, derivatives)
    if not derivatives:
        return found
    d_variance = -(found.upper * limit / 2 + np.sum(found.cov * corr, axis=2)) / variance
    d_cov = found.cov / scale + d_variance[..., None] * np.eye(upper.shape[1])
    return Orthant(found.value, found.upper / sd, d_cov)


def _recursion(upper: Floats, cov: Floats, derivatives: bool) -> Orthant:
    """Build up the largest of all but the last of ``X - upper``, one element at a time.

    At each step it is replaced by a normal variable with the same moments, and a bivariate
    integral remains. The derivatives are those of the approximation, taken in reverse.
    """
    first = upper.shape[1] - 2
    mean, variance, cross = -upper[:, first], cov[:, first, first], cov[:, first]
    steps = []
    for j in range(first - 1, -1, -1):
        spread = np.sqrt(np.maximum(variance + cov[:, j, j] - 2 * cross[:, j], TINY_VARIANCE))
        lead = (mean + upper[:, j]) / spread
        p, q, f = special.ndtr(lead), special.ndtr(-lead), np.exp(-(lead**2) / 2 - LOG_ROOT_2PI)
        bend = lead**2 * p * q + lead * f * (q - p) - f**2
        steps.append((j, variance, cross, spread, lead, p, q, f, bend))
        mean = p * mean - q * upper[:, j] + spread * f
        variance = p * variance + q * cov[:, j, j] + spread**2 * bend
        cross = p[:, None] * cross + q[:, None] * cov[:, j]
    pair = np.stack([variance, cross[:, -1], cross[:, -1], cov[:, -1, -1]], axis=1)
    found = exact(np.stack([-mean, upper[:, -1]], axis=1), pair.reshape(-1, 2, 2), derivatives)
    if not derivatives:
        return found

    d_upper, d_cov, d_cross = np.zeros(upper.shape), np.zeros(cov.shape), np.zeros(upper.shape)
    d_mean, d_upper[:, -1] = -found.upper[:, 0], found.upper[:, 1]
    d_variance, d_cross[:, -1] = found.cov[:, 0, 0], 2 * found.cov[:, 0, 1]
    d_cov[:, -1, -1] = found.cov[:, 1, 1]
    # Under a singular covariance a choice can be so impossible that its slopes are only rounding.
    hopeless = found.value < -1e12
    for slope in (d_mean, d_upper, d_variance, d_cross, d_cov):
        slope[hopeless] = 0.0
    for j, variance, cross, spread, lead, p, q, f, bend in reversed(steps):
        d_p = d_variance * (variance - cov[:, j, j]) + np.sum(d_cross * (cross - cov[:, j]), axis=1)
        d_lead = d_p * f + d_variance * spread**2 * (2 * lead * p * q + f * (q - p))
        d_square = (d_mean * f - d_lead * lead / spread) / (2 * spread) + d_variance * bend
        d_upper[:, j] += d_lead / spread - q * d_mean
        d_cov[:, j] += q[:, None] * d_cross
        d_cov[:, j, j] += q * d_variance + d_square
        d_mean, d_variance = p * d_mean + d_lead / spread, p * d_variance + d_square
        d_cross = p[:, None] * d_cross
        d_cross[:, j] -= 2 * d_square
    d_upper[:, first] -= d_mean
    d_cov[:, first] += d_cross
    d_cov[:, first, first] += d_variance
    return Orthant(found.value, d_upper, (d_cov + d_cov.transpose(0, 2, 1)) / 2)
