"""The distribution of random coefficients over people, as they are or in units of the price.

Given the price's draw, a ratio has its numerator's distribution, rescaled. So every statistic
is a closed form, averaged over a fine grid of the price's draws.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import optimize, special

from .._util import Array
from ..kernels.tastes import NORMAL_BASED, Taste, Tastes, bend, moments, standardize

_GRID = np.linspace(-12, 12, 2401)  # the trapezoid rule is nearly exact for normal averages
_MASS = special.softmax(-(_GRID**2) / 2)


@dataclass
class Law:
    """factor * f(m + loading @ z), mixed over nodes with probabilities `mass`."""

    shape: str
    m: Array  # (nodes,)
    loading: Array  # (D,)
    factor: Array  # (nodes,) all of one sign
    mass: Array

    @property
    def s(self) -> float:
        """The scale, given the node."""
        return float(np.linalg.norm(self.loading))

    @property
    def centres(self) -> Array:
        """The mean at each node."""
        return self.factor * moments(self.shape, self.m, self.s)[0]

    @property
    def mean(self) -> float:
        """The mean."""
        return float(self.mass @ self.centres)

    def covariance(self, other: Law) -> float:
        """The covariance with another law on the same nodes."""
        within = moments(self.shape, self.m, self.s)[1] if other is self else _within(self, other)
        between = (self.centres - self.mean) * (other.centres - other.mean)
        return float(self.mass @ (self.factor * other.factor * within + between))

    def above(self, value: float) -> float:
        """The probability of exceeding a value."""
        limit, rising = value / self.factor, self.factor[0] > 0
        edge = limit
        if self.shape == "lognormal":
            edge = np.where(limit > 0, np.log(np.maximum(limit, 1e-300)), -np.inf)
        elif self.shape == "censored":
            edge = np.where(limit >= 0 if rising else limit > 0, limit, -np.inf)
        t = (edge - self.m) / max(self.s, 1e-150)
        if self.shape in NORMAL_BASED:
            below = special.ndtr(t)
        else:
            t = np.clip(t, -1, 1)
            below = (1 + t) / 2 if self.shape == "uniform" else 0.5 + t - t * np.abs(t) / 2
        return float(self.mass @ (1 - below if rising else below))

    def quantile(self, level: float) -> float:
        """The value below which this part of the people lie."""
        z = standardize(self.shape, np.float64(level if self.factor[0] > 0 else 1 - level))
        values = self.factor * bend(self.shape, self.m + self.s * z)
        if len(values) == 1 or not np.ptp(values):
            return float(values[0])
        if not self.s:  # only the price varies, so the values are the distribution
            order = np.argsort(values)
            below = np.cumsum(self.mass[order]) - self.mass[order] / 2
            return float(np.interp(level, below, values[order]))
        ends = values.min(), values.max()
        gaps = [1 - self.above(end) - level for end in ends]
        if gaps[0] * gaps[1] >= 0:
            return float(ends[int(np.argmin(np.abs(gaps)))])
        tiny = 1e-14 * abs(values[len(values) // 2]) + 1e-300
        return optimize.brentq(lambda x: 1 - self.above(x) - level, *ends, xtol=tiny, maxiter=2000)


def _within(first: Law, second: Law) -> Array:
    """The covariance of f(m + loading @ z) for two laws, at each node."""
    link = float(first.loading @ second.loading)
    if not link:
        return 0.0
    first, second = sorted((first, second), key=lambda law: NORMAL_BASED.index(law.shape))
    mean = moments(second.shape, second.m, second.s)[0]
    if first.shape == "normal":  # Stein's lemma
        slope = {"normal": 1.0, "lognormal": mean, "censored": special.ndtr(second.m / second.s)}
        return link * slope[second.shape]
    own = moments(first.shape, first.m, first.s)[0]
    if first.shape == "lognormal":  # a lognormal factor shifts the other's location
        return own * (moments(second.shape, second.m + link, second.s)[0] - mean)
    points, weights = np.polynomial.legendre.leggauss(96)
    low = np.clip(-first.m / first.s, -9, 9)[:, None]
    z, width = low + (9 - low) * (points + 1) / 2, (9 - low) / 2
    rest = np.sqrt(max(second.s**2 - (link / first.s) ** 2, 0.0))
    inner = moments("censored", second.m[:, None] + link / first.s * z, rest)[0]
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return (width * (first.m[:, None] + first.s * z) * inner * density) @ weights - own * mean


def laws(tastes: Tastes, params: Array, columns: list[int], price: int | None = None) -> list[Law]:
    """The laws of some columns' coefficients, or of minus their ratios to the price's."""

    def parts(column: int) -> tuple[Taste, float, Array]:
        taste = tastes.random.get(column, Taste("", column, "normal", 1.0, {}))
        loading = np.zeros(len(tastes.tastes))
        loading[list(taste.loadings)] = params[list(taste.loadings.values())]
        return taste, params[column] if taste.located else 0.0, loading

    grid, mass, factor, axis = np.zeros(1), np.ones(1), np.ones(1), np.zeros(len(tastes.tastes))
    if price is not None:
        cost, m, loading = parts(price)
        if s := np.linalg.norm(loading):
            grid, mass, axis = _GRID, _MASS, loading / s
        z = grid if cost.shape in NORMAL_BASED else standardize(cost.shape, special.ndtr(grid))
        factor = -1 / (cost.sign * bend(cost.shape, m + s * z))
    found = []
    for column in columns:
        taste, m, loading = parts(column)
        link = loading @ axis
        found.append(
            Law(taste.shape, m + link * grid, loading - link * axis, taste.sign * factor, mass)
        )
    return found


def statistics(
    named: dict[str, Law], levels: list[float], pairs: set[frozenset[str]]
) -> dict[Any, float]:
    """Describe each law, and the covariance and correlation of the given pairs."""
    found: dict[Any, float] = {}
    sd = {name: np.sqrt(max(law.covariance(law), 0.0)) for name, law in named.items()}
    links = {
        frozenset(pair): named[pair[0]].covariance(named[pair[1]])
        for pair in combinations(named, 2)
        if frozenset(pair) in pairs
    }
    for name, law in named.items():
        row = {"mean": law.mean, "median": law.quantile(0.5), "sd": sd[name]}
        row |= {f"{100 * level:g}%": law.quantile(level) for level in levels}
        row["share_positive"] = law.above(0.0)
        for other in named:
            if (link := links.get(frozenset((name, other)))) is not None:
                row[f"cov[{other}]"] = link
                row[f"corr[{other}]"] = link / (sd[name] * sd[other] or np.nan)
        found |= {(name, key): value for key, value in row.items()}
    return found
