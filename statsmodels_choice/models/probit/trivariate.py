"""Normal orthant probabilities in three dimensions, by quadrature."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._types import Bools, Floats, Ints
from .bivariate import LOG_ROOT_2PI, TINY_VARIANCE, Orthant, log_cdf, mills
from .ghk import Points, Stages, cholesky, ghk

_NODES, _WEIGHTS = special.roots_sh_legendre(32)
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]  # the other two variables, for each of the three
# Plackett's sum is used down to a part of the size of its terms, and down to a probability. The
# part is smaller near a singular covariance, where the rule for the tails is less accurate.
_LEAST, _TAIL = 1e-5, 1e-20
_SINGULAR = 1e-14  # stands in for a determinant that rounding has taken to 0


def _grid() -> Points:
    """A product of Gauss-Hermite rules, less its corners."""
    z, weight = special.roots_hermitenorm(20)
    points, weight = np.array(np.meshgrid(z, z)).reshape(2, -1), np.outer(weight, weight).ravel()
    kept = weight > 1e-13
    uniform, weight = special.ndtr(points[None, :, kept]), weight[kept]
    return Points(lambda _: uniform, len(weight), np.log(weight / weight.mean()))


_GRID = _grid()


def trivariate(upper: Floats, cov: Floats, derivatives: bool) -> Orthant:
    """log Pr(X < upper), for limits (m, 3) and covariances (m, 3, 3)."""
    variance = np.maximum(np.einsum("mdd->md", cov), TINY_VARIANCE)
    sd = np.sqrt(variance)
    h, scale = upper / sd, sd[:, _NEXT] * sd[:, _LAST]
    # Column i holds the correlation of the two variables other than i.
    rho = np.clip(cov[:, _NEXT, _LAST] / scale, -1 + 1e-14, 1 - 1e-14)
    prob, sound = _plackett(h, rho)
    found = Orthant(np.log(np.where(sound, prob, 1.0)))
    if derivatives:
        d_h, d_rho = (part / np.where(sound, prob, 1.0)[:, None] for part in _slopes(h, rho))
        d_cov, both = np.empty(cov.shape), rho * d_rho
        d_cov[:, _NEXT, _LAST] = d_cov[:, _LAST, _NEXT] = d_rho / (2 * scale)
        d_variance = -(h * d_h + both[:, _NEXT] + both[:, _LAST]) / (2 * variance)
        d_cov[:, range(3), range(3)] = d_variance
        found = Orthant(found.value, d_h / sd, d_cov)
    if len(rows := np.flatnonzero(~sound)):
        # In the tails GHK's tilted integrand is nearly flat, if the tightest limits come first.
        at, order = rows[:, None], _order(upper[rows], cov[rows])
        cells = at[..., None], order[:, :, None], order[:, None, :]
        tail = ghk(upper[at, order], cov[cells], _GRID, derivatives)
        found.value[rows] = tail.value
        if derivatives:
            found.upper[at, order], found.cov[cells] = tail.upper, tail.cov
    return found


def _order(upper: Floats, cov: Floats) -> Ints:
    """The variables, by how hard their limits press at Botev's saddle point."""
    root = cholesky(cov)
    diagonal = np.einsum("mdd->md", root)
    point = Stages().saddle(upper / diagonal, root / diagonal[..., None])[0]
    return np.argsort(-mills(point) * np.linalg.norm(root, axis=2) / diagonal, axis=1)


def _plackett(h: Floats, rho: Floats) -> tuple[Floats, Bools]:
    """The probabilities, and which of them have kept their digits.

    The variable outside the most correlated pair starts independent of it, and its correlations
    grow in proportion to t. Plackett (1954) gives the derivative in t, which is integrated to 1.
    """
    order = (np.abs(rho).argmax(axis=1)[:, None] + np.arange(3)) % 3
    (h0, h1, h2), (r0, r1, r2) = (np.take_along_axis(a, order, 1).T[..., None] for a in (h, rho))
    start = special.ndtr(h0[:, 0]) * np.exp(log_cdf(h1[:, 0], h2[:, 0], r0[:, 0]))
    # The determinant is whole * (1 - share t^2). Nodes crowd towards its root, just beyond 1.
    whole = (1 - r0) * (1 + r0)
    share = np.minimum(r1**2 + (r2 - r0 * r1) ** 2 / whole, 1 - _SINGULAR)
    gap = np.maximum(share, 0.01) ** -0.5 - 1
    rate = np.log1p(1 / gap)
    back = gap * np.expm1(rate * _NODES)
    t, width = 1 - back, (back + gap) * rate * _WEIGHTS
    determinant = whole * (1 - share + share * back * (1 + t))
    one = r2 * _edge(h0, h1, h2, t * r2, t * r1, r0, determinant)
    two = r1 * _edge(h0, h2, h1, t * r1, t * r2, r0, determinant)
    one, two = np.sum(one * width, axis=1), np.sum(two * width, axis=1)
    prob = start + one + two
    least = _LEAST * np.clip(100 * (whole * (1 - share))[:, 0], 1e-4, 1.0)
    return prob, prob > np.maximum(least * (start + np.abs(one) + np.abs(two)), _TAIL)


def _edge(
    a: Floats, b: Floats, c: Floats, ab: Floats, ac: Floats, bc: Floats, determinant: Floats
) -> Floats:
    """The derivative in the correlation ab: the density at (a, b), times the chance of c there."""
    rest, apart = (1 - ab) * (1 + ab), b - ab * a
    given = ((c - ac * a) * rest - (bc - ab * ac) * apart) / np.sqrt(rest * determinant)
    return np.exp(-(a**2 + apart**2 / rest) / 2) / (2 * np.pi * np.sqrt(rest)) * special.ndtr(given)


def _slopes(h: Floats, rho: Floats) -> tuple[Floats, Floats]:
    """The derivatives of the probability in the limits and in the correlations."""
    b, c, ab, ac = h[:, _NEXT], h[:, _LAST], rho[:, _LAST], rho[:, _NEXT]
    sd_b, sd_c = np.sqrt((1 - ab) * (1 + ab)), np.sqrt((1 - ac) * (1 + ac))
    partial = np.clip((rho - ab * ac) / (sd_b * sd_c), -1 + _SINGULAR, 1 - _SINGULAR)
    given = log_cdf(((b - ab * h) / sd_b).ravel(), ((c - ac * h) / sd_c).ravel(), partial.ravel())
    determinant = (sd_b * sd_c) ** 2 * (1 - partial) * (1 + partial)
    d_h = np.exp(given.reshape(h.shape) - h**2 / 2 - LOG_ROOT_2PI)
    return d_h, _edge(b, c, h, rho, ab, ac, determinant)
