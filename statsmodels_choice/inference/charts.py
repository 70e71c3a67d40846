"""Coordinates for the confidence ellipsoid, in which a function may bend less than in the ball's.

A chart takes points u (K, M) of the ball to coordinates (K, M), with derivatives (K, M, M) on
request. It agrees with u to first order at the centre.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._types import Floats
from ..kernels.base import Coordinates
from ..kernels.dual import Dual
from .ellipsoid import Ellipsoid

Chart = Callable[[Floats, bool], Dual]

_LEAST_DIVISOR = 0.1
_STEP = 1e-4  # in standard errors
_FURTHEST = 10.0  # that a natural chart may move a point at one standard error


@dataclass(frozen=True)
class Slanted:
    """``u / (1 + slant @ u)``, which suits a function of ratios to an uncertain scale."""

    slant: Floats

    def __call__(self, u: Floats, derivatives: bool) -> Dual:
        divisor = np.maximum(1 + u @ self.slant, _LEAST_DIVISOR)[:, None]
        v = u / divisor
        if not derivatives:
            return Dual(v)
        pull = (v * (divisor > _LEAST_DIVISOR))[..., None] * self.slant
        return Dual(v, (np.eye(len(self.slant)) - pull) / divisor[..., None])


@dataclass(frozen=True)
class Natural:
    """A model's own coordinates, turned so that they start out as the ball's."""

    coordinates: Coordinates
    ellipsoid: Ellipsoid
    origin: Floats  # (Z,)
    turn: Floats  # (M, Z)

    @classmethod
    def of(cls, coordinates: Coordinates, ellipsoid: Ellipsoid) -> Natural | None:
        """There is none where they fold, as a variance does at a standard deviation of 0."""
        origin, axes = coordinates(ellipsoid.centre[None])[0], np.eye(ellipsoid.size)
        raw = cls(coordinates, ellipsoid, origin, np.eye(len(origin)))
        slopes = raw(0 * axes[:1], True).gradient[0]
        if not np.isfinite(slopes).all():
            return None
        sd = np.linalg.norm(slopes, axis=1)
        sd[sd <= 1e-9 * np.abs(origin)] = np.inf
        chart = cls(coordinates, ellipsoid, origin, np.linalg.pinv(slopes / sd[:, None]) / sd)
        moves = np.linalg.norm(chart(axes, False).value - axes, axis=1)
        sound = np.allclose(chart.turn @ slopes, axes, atol=1e-6) and moves.max() < _FURTHEST
        return chart if sound else None

    def __call__(self, u: Floats, derivatives: bool) -> Dual:
        def at(points: Floats) -> Floats:
            return (self.coordinates(self.ellipsoid.params(points)) - self.origin) @ self.turn.T

        if not derivatives:
            return Dual(at(u))
        steps = _STEP * np.eye(u.shape[1])
        up, down = at(u[:, None] + np.array([steps, -steps])[:, None])
        return Dual(at(u), (up - down).transpose(0, 2, 1) / (2 * _STEP))
