"""Polynomials that follow a function over the confidence ellipsoid, from a few of its slopes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import linalg

from .._types import Floats
from ..estimation.progress import Progress
from ..kernels.dual import Dual
from .charts import Chart, Slanted
from .ellipsoid import Ellipsoid
from .quantity import Piece

_STEP, _LEAST_STEP = 1.5, 0.1  # along each axis, in standard errors
_MOST_FLOATS = 2**22
_MOST_SLANT = 0.25  # which keeps the pole four standard errors away


def can_survey(piece: Piece, ellipsoid: Ellipsoid) -> bool:
    """Not where the parameters' bounds leave no room, or a polynomial's terms are too many."""
    small = 0 < len(piece) * ellipsoid.size**2 <= _MOST_FLOATS
    return small and np.maximum(*_room(ellipsoid)).min() >= _LEAST_STEP


def _room(ellipsoid: Ellipsoid) -> list[Floats]:
    return [np.minimum(ellipsoid.room(side * np.eye(ellipsoid.size)), _STEP) for side in (1, -1)]


class Survey:
    """A piece's slopes at the estimates, and at two more points on each axis of the ball.

    One of these tells all terms of second order. Both add those of third that repeat an axis.
    """

    def __init__(self, piece: Piece, ellipsoid: Ellipsoid) -> None:
        up, down = _room(ellipsoid)
        far, back = np.where(up >= down, [up, -down], [-down, up])
        near = np.where(np.abs(back) < _LEAST_STEP, far / 2, back)
        self.piece, self.ellipsoid = piece, ellipsoid
        self.points, self._slopes = np.vstack([np.diag(far), np.diag(near)]), list[Floats]()

    def polynomials(self, here: Dual, natural: Chart | None, degree: int) -> list[Polynomial]:
        """One for each kind of chart. That which fits best comes first."""
        plain = self.polynomial(here, Slanted(np.zeros(self.ellipsoid.size)), degree)
        charts = filter(None, [Slanted(plain.best_slant()), natural])
        found = [plain, *(self.polynomial(here, chart, degree) for chart in charts)]
        return sorted(found, key=lambda one: one.misfit)

    def _measured(self, count: int) -> Floats:
        """The slopes (m, count, M) at the first points, each of which takes a pass once."""
        ellipsoid = self.ellipsoid
        with Progress("Measuring the curvature") as progress:
            for point in ellipsoid.params(self.points[len(self._slopes) : count]):
                self._slopes.append(self.piece.function(point, True).gradient @ ellipsoid.root)
                progress.update(len(self._slopes) / count)
        return np.stack(self._slopes[:count], axis=1)

    def polynomial(self, here: Dual, chart: Chart, degree: int) -> Polynomial:
        """That of degree 2 or 3 which has the value and slopes `here` at the estimates.

        Its other terms match the slopes by least squares, less their part that is linear in the
        chart. So an error that the piece has at the estimates does not count.
        """
        ellipsoid, size = self.ellipsoid, self.ellipsoid.size
        at = chart(self.points[: size * (degree - 1)], True)
        v, turn = at.value, at.gradient

        def forward(terms: Floats) -> Floats:
            second, third = terms.reshape(2, -1, size, size)
            return np.ravel((_bends(second, third, v).transpose(1, 0, 2) @ turn).transpose(1, 0, 2))

        def backward(gaps: Floats) -> Floats:
            pull = np.transpose(turn @ gaps.reshape(-1, len(v), size).transpose(1, 2, 0), (2, 1, 0))
            second = pull @ v
            third = pull @ v**2 + 2 * (pull * v.T @ v).transpose(0, 2, 1)
            return np.ravel([(second + second.transpose(0, 2, 1)) / 2, third * (degree == 3)])

        first = self.piece.linear(ellipsoid.centre).gradient @ ellipsoid.root
        slopes = self._measured(len(v))
        gaps = slopes - np.transpose(first @ turn, (1, 0, 2))
        unit = np.abs(slopes).max(axis=(1, 2), keepdims=True)
        sound = np.isfinite(gaps).all(axis=(1, 2), keepdims=True)
        unit = np.where(sound, np.maximum(unit, 1e-6 * unit[sound].max(initial=1e-290)), np.nan)
        shape = gaps.size, 2 * len(first) * size**2
        system = linalg.LinearOperator(shape, forward, backward, dtype=float)
        terms, _, _, misfit, *_ = linalg.lsqr(
            system, np.nan_to_num(gaps / unit).ravel(), atol=1e-11, btol=1e-11, iter_lim=200
        )
        second, third = terms.reshape(2, -1, size, size) * unit
        first = here.gradient @ ellipsoid.root
        return Polynomial(ellipsoid, chart, here.value, first, second, third, misfit)


def _bends(second: Floats, third: Floats, v: Floats) -> Floats:
    """The slopes (m, K, M) of the terms beyond the first order, at points (K, M)."""
    return v @ second + v**2 @ third.transpose(0, 2, 1) + 2 * (v @ third) * v


@dataclass(frozen=True)
class Polynomial:
    """``value + first @ v + v @ second @ v / 2 + v @ third @ v**2``, with v from a chart."""

    ellipsoid: Ellipsoid
    chart: Chart
    value: Floats  # (m,)
    first: Floats  # (m, M)
    second: Floats  # (m, M, M) symmetric
    third: Floats  # (m, M, M)
    misfit: float  # to the slopes that were measured

    def best_slant(self) -> Floats:
        """That which leaves the least curvature, each element's being measured by its slope."""
        length = np.linalg.norm(self.first, axis=1)
        live = (length > 1e-6 * np.nanmax(length)) & np.isfinite(self.second).all(axis=(1, 2))
        along, bend = self.first[live] / length[live, None], self.second[live]
        pull = np.einsum("mij,mj->i", bend, along / length[live, None])
        slant = -np.linalg.solve(max(len(along), 1) * np.eye(len(pull)) + along.T @ along, pull)
        return slant / max(float(np.linalg.norm(slant)) / _MOST_SLANT, 1.0)

    def __call__(self, params: Floats, derivatives: bool) -> Dual:
        inverse = self.ellipsoid.inverse
        at = self.chart((inverse @ (params - self.ellipsoid.centre))[None], derivatives)
        v = at.value[0]
        value = self.value + (self.first + self.second @ v / 2 + self.third @ v**2) @ v
        if not derivatives:
            return Dual(value)
        slope = self.first + _bends(self.second, self.third, at.value)[:, 0]
        return Dual(value, slope @ at.gradient[0] @ inverse)
