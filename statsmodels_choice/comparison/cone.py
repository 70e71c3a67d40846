"""The chi-bar-square law of a test whose null lies on the edge of the parameter space."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from .._types import Floats, Ints

_DIRECTIONS = 2**11


@dataclass(frozen=True)
class Cone:
    """Positive semidefinite matrices of some `orders`, each as its lower triangle, row by row.

    A matrix of order 1 is a number that cannot be negative.
    """

    orders: tuple[int, ...]

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return sum(order * (order + 1) // 2 for order in self.orders)

    def _parts(self) -> Iterator[tuple[int, Ints, Ints, Ints]]:
        first = 0
        for order in self.orders:
            rows, columns = np.tril_indices(order)
            yield order, first + np.arange(len(rows)), rows, columns
            first += len(rows)

    def _units(self, cov: Floats) -> Floats:
        """Factors that keep the cone, even out the variances, and make its norm Euclidean."""
        units = np.empty(self.size)
        for _, at, rows, columns in self._parts():
            root = np.diag(cov)[at[rows == columns]] ** -0.25
            units[at] = root[rows] * root[columns] * np.where(rows == columns, 1, np.sqrt(2))
        return units

    def _project(self, points: Floats) -> Floats:
        nearest = np.maximum(points, 0.0)
        for order, at, rows, columns in self._parts():
            if order > 1:
                twice = np.where(rows == columns, 1, np.sqrt(2))
                matrix = np.zeros((len(points), order, order))
                matrix[:, rows, columns] = points[:, at] / twice
                values, vectors = np.linalg.eigh(matrix)
                matrix = vectors * np.maximum(values, 0.0)[:, None] @ vectors.transpose(0, 2, 1)
                nearest[:, at] = matrix[:, rows, columns] * twice
        return nearest

    def distance(self, points: Floats, cov: Floats, tol: float = 1e-11) -> Floats:
        """The squared Mahalanobis distance of each point (m, size) from the cone, by ADMM."""
        units = self._units(cov)
        points, precision = points * units, np.linalg.inv(cov * np.outer(units, units))
        values = np.linalg.eigvalsh(precision)
        pull = np.sqrt(values[0] * values[-1])
        solve = np.linalg.inv(precision + pull * np.eye(self.size))
        target, inside = points @ precision, self._project(points)
        dual, moving = np.zeros(points.shape), np.arange(len(points))
        for _ in range(20_000):
            free = (target[moving] + pull * (inside[moving] - dual[moving])) @ solve
            new = self._project(free + dual[moving])
            dual[moving] += free - new
            change = np.maximum(np.abs(free - new), np.abs(new - inside[moving])).max(axis=1)
            inside[moving] = new
            moving = moving[change > tol * np.abs(points[moving]).max(axis=1)]
            if not len(moving):
                break
        return np.sum((points - inside) @ precision * (points - inside), axis=1)

    def pvalue(self, statistic: float, df: int, cov: Floats | None) -> float:
        """The tail of the squared length of a normal vector's projection.

        The vector has `df` dimensions, and `size` of them, with covariance `cov`, are held in the
        cone. Without `cov` this is the upper bound of Kodde and Palm (1986).
        """
        if statistic <= 0:
            return 1.0
        if cov is None or self.size == 1:
            return _mixture(statistic, df, [0.5, 0.5])
        if self.size == len(self.orders) <= 3:
            full, none = _orthant(cov), _orthant(np.linalg.inv(cov))
            middle = [0.5] if self.size == 2 else [0.5 - full, 0.5 - none]
            return _mixture(statistic, df, [none, *middle, full])
        # Length and direction are independent, so only the directions need to be sampled.
        normal = special.ndtri(stats.qmc.Sobol(df, seed=0).random(_DIRECTIONS).clip(1e-12))
        sd = np.sqrt(np.diag(cov))
        root = sd[:, None] * np.linalg.cholesky(cov / np.outer(sd, sd))
        lost = self.distance(normal[:, : self.size] @ root.T, cov, 1e-4)
        kept = np.maximum(1 - lost / np.sum(normal**2, axis=1), 1e-12)
        return float(stats.chi2.sf(statistic / kept, df).mean())


def _orthant(cov: Floats) -> float:
    """The probability that a centred normal vector of two or three dimensions is positive."""
    sd, size = np.sqrt(np.diag(cov)), len(cov)
    angles = np.arcsin((cov / np.outer(sd, sd))[np.triu_indices(size, 1)])
    return float(2.0**-size + angles.sum() / (2 ** (size - 1) * np.pi))


def _mixture(statistic: float, df: int, weights: list[float]) -> float:
    """Mix chi-square tails; the last weight is that of `df` degrees of freedom."""
    degrees = range(df - len(weights) + 1, df + 1)
    pairs = zip(weights, degrees, strict=True)
    return float(sum(weight * stats.chi2.sf(statistic, k) for weight, k in pairs if k))
