"""GHK's mean over the draws, expanded to second order, so that a Hessian visits the draws once.

Differences of the score then run through everything but the draws, which the expansion replaces.
Its arguments are laid in one vector: each limit with its row of `below`, and then the tilts.
"""

from __future__ import annotations

import numpy as np

from ..._types import Floats
from .bivariate import mills
from .ghk import Points, Stages, chunks, curvature, saddle, walk

MOST = 10  # dimensions; the cost grows as their fifth power


class Expansion(Stages):
    """The stages for one set of rows, at arguments close to the first that it gets."""

    def __init__(self) -> None:
        self._known: tuple[Floats, ...] = ()
        self._first: tuple[Floats, ...] = ()

    def saddle(self, limit: Floats, unit: Floats) -> tuple[Floats, Floats]:
        if not self._first:
            point, jacobian = super().saddle(limit, unit)
            self._first = point, np.linalg.inv(jacobian), mills(point)[..., None]
            return point, jacobian
        point, inverse, push = self._first
        error = (point - limit)[..., None] + push - unit @ (unit.transpose(0, 2, 1) @ push)
        return saddle(limit, unit, point - (inverse @ error)[..., 0])

    def average(
        self, limit: Floats, below: Floats, tilt: Floats, points: Points, derivatives: bool
    ) -> tuple[Floats, ...]:
        size = limit.shape[1]
        row, column = np.tril_indices(size)
        each = np.arange(size)
        square = below.copy()
        square[:, each, each] = limit
        here = np.hstack([square[:, row, column], tilt[:, :-1]])
        if not self._known:
            parts = [
                _expand(limit[s], below[s], tilt[s], points.uniform(s))
                for s in chunks(len(limit), 4 * points.size)
            ]
            self._known = here, *(np.concatenate(part) for part in zip(*parts, strict=True))
        centre, value, first, second = self._known
        slope = first + np.einsum("mij,mj->mi", second, here - centre)
        value = value + np.sum((first + slope) * (here - centre), axis=1) / 2
        d_tilt = np.zeros(tilt.shape)
        square[:, row, column], d_tilt[:, :-1] = slope[:, : len(row)], slope[:, len(row) :]
        return value, square[:, each, each], np.tril(square, -1), d_tilt


def _expand(limit: Floats, below: Floats, tilt: Floats, uniform: Floats) -> tuple[Floats, ...]:
    """The log of the mean weight, with its first and second derivatives."""
    value, weight, normal, limits, ratios, rates = walk(limit, below, tilt, uniform, 0.0, True)
    rows, size, draws = len(limit), limit.shape[1], weight.shape[1]
    start = np.cumsum(np.arange(size + 1))  # of each row's arguments, and lastly of the tilts
    # Backwards: each draw's slopes, and its curvature in the conditional limit at each step.
    slope, bends = np.empty((rows, start[-1] + size - 1, draws)), []
    own = start[1:] - 1
    slope[:, start[-1] :] = -normal
    for k in range(size - 1, -1, -1):
        d_t, bend = ratios[k], -curvature(limits[k], ratios[k])
        if k < size - 1:
            later = (below[:, None, k + 1 :, k] @ slope[:, own[k + 1 :]])[:, 0]
            pull = rates[k] * (later + tilt[:, k, None])
            d_t, bend = d_t - pull, bend - pull * (normal[:, k] * rates[k] - limits[k])
        slope[:, own[k]], slope[:, start[k] : own[k]] = d_t, -d_t[:, None] * normal[:, :k]
        bends.append(bend * weight)
    first = np.einsum("mir,mr->mi", slope, weight)
    spread = slope - first[..., None]
    second = (spread * weight[:, None]) @ spread.transpose(0, 2, 1)
    # Forwards: how the limit at each step, and so its normal, moves with the arguments up to it.
    moves: list[Floats] = []
    for k, end in enumerate(start[1:]):
        tangent = np.zeros((rows, end, draws))
        tangent[:, start[k] : own[k]], tangent[:, own[k]] = -normal[:, :k], 1.0
        for j, move in enumerate(moves):
            tangent[:, : start[j + 1]] -= below[:, k, j, None, None] * move
        second[:, :end, :end] += (tangent * bends.pop()[:, None]) @ tangent.transpose(0, 2, 1)
        if k == size - 1:
            break
        moves.append(tangent * rates[k][:, None])
        # The arguments that multiply this normal: its column of `below`, and its tilt.
        factors = np.concatenate([slope[:, own[k + 1 :]] * weight[:, None], weight[:, None]], 1)
        cross, at = factors @ moves[k].transpose(0, 2, 1), start[k + 1 :] + k
        second[:, at, :end] -= cross
        second[:, :end, at] -= cross.transpose(0, 2, 1)
    return value, first, second
