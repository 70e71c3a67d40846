"""Normal orthant probabilities in one and two dimensions, with relative accuracy in the tails."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Floats

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
UNASKED = np.empty(0)  # in place of derivatives that were not requested
TINY_VARIANCE = 1e-100  # stands in for 0, which only parameters outside their bounds can give
_NODES, _WEIGHTS = special.roots_sh_legendre(64)
_DROP = 40.0  # an integrand is followed until its logarithm has fallen by this much


class Orthant(NamedTuple):
    """log Pr(X < upper) for X ~ N(0, cov), and on request its derivatives."""

    value: Floats  # (m,)
    upper: Floats = UNASKED  # (m, d)
    cov: Floats = UNASKED  # (m, d, d) symmetric: a change in the value is sum(cov * change)


def mills(t: Floats) -> Floats:
    """The derivative of log Phi."""
    return np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(t, 37.0) / np.sqrt(2))


def exact(upper: Floats, cov: Floats, derivatives: bool) -> Orthant:
    """The orthant probability for limits (m, d) and covariances (m, d, d), where d is 1 or 2."""
    variance = np.maximum(np.einsum("mdd->md", cov), TINY_VARIANCE)
    sd = np.sqrt(variance)
    t = upper / sd
    if upper.shape[1] == 1:
        value = special.log_ndtr(t[:, 0])
        if not derivatives:
            return Orthant(value)
        return Orthant(value, mills(t) / sd, (-t * mills(t) / (2 * variance))[..., None])
    rho = np.clip(cov[:, :1, 1] / (sd[:, :1] * sd[:, 1:]), -1 + 1e-14, 1 - 1e-14)
    value = log_cdf(t[:, 0], t[:, 1], rho[:, 0])
    if not derivatives:
        return Orthant(value)
    rest = np.sqrt((1 - rho) * (1 + rho))
    given = (t[:, ::-1] - rho * t) / rest  # the other limit, when this variable is at its own
    # The cap matters only where the logarithms are so large that their difference is rounding.
    d_t = np.exp(np.minimum(special.log_ndtr(given) - t**2 / 2 - LOG_ROOT_2PI - value[:, None], 99))
    d_rho = np.mean(d_t * mills(given), axis=1, keepdims=True) / rest
    d_cov = np.empty(cov.shape)
    d_cov[:, [0, 1], [0, 1]] = -(t * d_t + rho * d_rho) / (2 * variance)
    d_cov[:, [0, 1], [1, 0]] = d_rho / (2 * sd[:, :1] * sd[:, 1:])
    return Orthant(value, d_t / sd, d_cov)


def log_cdf(h: Floats, k: Floats, rho: Floats) -> Floats:
    """log Pr(X < h, Y < k) for standard normals with a correlation inside (-1, 1); all are (m,)."""
    h, k = (np.where(np.abs(t) < 1e-100, 1e-100, t) for t in (h, k))
    rest = np.sqrt((1 - rho) * (1 + rho))
    # Owen's (1956) formula is quick, but its terms cancel when the probability is small.
    prob = (special.ndtr(h) + special.ndtr(k) - ((h < 0) != (k < 0))) / 2
    prob -= special.owens_t(h, (k - rho * h) / (h * rest))
    prob -= special.owens_t(k, (h - rho * k) / (k * rest))
    value, small = np.log(np.clip(prob, 1e-300, 1.0)), prob < 1e-4
    for rule, rows in [(_positive, small & (rho >= 0)), (_negative, small & (rho < 0))]:
        if rows.any():
            a, b = (np.sqrt((1 + sign * rho[rows, None]) / 2) for sign in (1, -1))
            value[rows] = rule(h[rows, None], k[rows, None], a, b)
    return value


# In the tails X = a u + b v and Y = a u - b v, for independent u and v. Integrating numerically
# over the one with the smaller coefficient keeps the integrand smooth whatever the correlation.


def _positive(h: Floats, k: Floats, a: Floats, b: Floats) -> Floats:
    """The sum of two integrals over v, on either side of the point where the limits cross."""
    cross = (h - k) / (2 * b)
    sides = [_quadrature(cross, k / a, b / a)[1], _quadrature(-cross, h / a, b / a)[1]]
    return _log_sum(np.hstack(sides))


def _negative(h: Floats, k: Floats, a: Floats, b: Floats) -> Floats:
    """The integral over u of the chance that v lies in an interval, which closes at `end`."""
    end, near, far = (h + k) / (2 * a), np.minimum(h, k) / b, -np.maximum(h, k) / b
    u, terms = _quadrature(end, near, -a / b)
    whole, excess = _log_sum(terms), _log_sum(_quadrature(end, far, a / b)[1])
    # Where the two integrals nearly cancel, they are subtracted node by node.
    gap = special.log_ndtr(far + a / b * u) - special.log_ndtr(near - a / b * u)
    by_node = _log_sum(terms + np.log(-np.expm1(np.minimum(gap, -1e-300))))
    apart = whole + np.log1p(-np.exp(np.minimum(excess - whole, -1.0)))
    return np.where(excess - whole < -1.0, apart, by_node)


def _quadrature(end: Floats, level: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """Nodes and log-terms for the integral up to `end` of phi(x) Phi(level + slope x).

    With |slope| <= 1 the integrand's logarithm has a curvature between 1 and 2.
    """
    mode = np.minimum(-np.minimum(level, 0.0) * slope / (1 + slope**2), end)  # to within 1
    rise = np.maximum(slope * mills(level + slope * mode) - mode, 0.0)
    low = mode - 2 * _DROP / (rise + np.sqrt(rise**2 + 2 * _DROP))
    width = np.maximum(np.minimum(mode + np.sqrt(2 * _DROP), end) - low, 1e-300)
    x = low + width * _NODES
    log_density = special.log_ndtr(level + slope * x) - x**2 / 2 - LOG_ROOT_2PI
    return x, log_density + np.log(width * _WEIGHTS)


def _log_sum(terms: Floats) -> Floats:
    top = terms.max(axis=1)
    return top + np.log(np.exp(terms - top[:, None]).sum(axis=1))
