"""The extremes of f(u) = log sum_j exp(gap_j + rival_j @ u) over the unit ball.

It is minus a logit's log-odds, and convex. Shapes: b problems, S rivals, M directions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints
from .ellipsoid import unit

_FLOATS = 2**20  # in any one array of the search for the greatest value
_WORK = 2**25  # utilities in one step from all the starts of all a case's alternatives
_SEEDED = 8
_CLIMBS, _NEWTON_STEPS = 2000, 200


class Logsums(NamedTuple):
    """Many such functions. An absent rival has a gap of minus infinity and a row of zeros."""

    gap: Floats  # (b, S)
    rival: Floats  # (b, S, M)

    def take(self, problems: Ints | Bools) -> Logsums:
        """Select problems, with repeats."""
        return Logsums(self.gap[problems], self.rival[problems])

    def at(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """The values, gradients and rivals' shares at points (b, M), or several (b, starts, M)."""
        if u.ndim == 2:
            value, slope, share = self.at(u[:, None])
            return value[:, 0], slope[:, 0], share[:, 0]
        share = u @ self.rival.transpose(0, 2, 1)
        share += self.gap[:, None]
        top = share.max(axis=2, keepdims=True)
        share -= top
        total = np.exp(share, out=share).sum(axis=2, keepdims=True)
        share /= total
        return (top + np.log(total))[..., 0], share @ self.rival, share

    def extremes(self) -> Floats:
        """The least and the greatest values, and whether either search fell short: (3, b)."""
        length = _norm(self.rival)
        scale = length.max(axis=1)
        tolerance = 1e-10 * (1 + scale) + 1e-14 * scale**2
        centre, slope, _ = self.at(np.zeros_like(self.rival[:, 0]))

        low, _, slack = self.iterate(-unit(slope), -1.0, tolerance, 8)
        if len(hard := np.flatnonzero(slack > tolerance)):
            low[hard], slack[hard] = self.take(hard).minimum(scale[hard], tolerance[hard])

        high, _, rest = self.iterate(unit(slope), 1.0, tolerance, _CLIMBS)
        # `bend` bounds the curvature anywhere in the ball. If that is small beside the gradient,
        # the iteration is a contraction, and has only one point to end at.
        apart = np.where(np.isfinite(self.gap), _norm(self.rival - slope[:, None]), 0.0)
        most = np.exp(np.minimum(self.gap - centre[:, None] + apart, 0.0))  # of each share
        bend = np.sum(most * apart**2, axis=1)
        several = np.flatnonzero(2 * np.minimum(bend, apart.max(axis=1) ** 2) > _norm(slope))
        count = min(max(_WORK // length.shape[1] ** 2, 12), length.shape[1])
        size = max(_FLOATS // ((count + _SEEDED) * max(self.rival.shape[1:])), 1)
        for first in range(0, len(several), size):
            some = several[first : first + size]
            other, left = self.take(some).maximum(count, tolerance[some])
            high[some], rest[some] = np.maximum(high[some], other), np.maximum(rest[some], left)
        return np.array([low, high, ~(np.maximum(slack, rest) <= 1e3 * tolerance)])

    def iterate(
        self, u: Floats, sign: float, tolerance: Floats, steps: int
    ) -> tuple[Floats, Floats, Floats]:
        """Go to the end of the radius along the gradient, again and again.

        It returns values, points, and the gain that the tangent plane still promises. Upwards a
        step never loses. Downwards it may, but the promise bounds the distance to the minimum.
        """
        value, slack, active, some = np.zeros(len(u)), np.zeros(len(u)), np.arange(len(u)), self
        for _ in range(steps):
            value[active], slope, _ = some.at(u[active])
            slack[active] = _norm(slope) - sign * np.sum(slope * u[active], axis=1)
            going = slack[active] > tolerance[active]
            if not going.all():
                active, slope, some = active[going], slope[going], some.take(going)
            if not len(active):
                break
            u[active] = sign * unit(slope)
        return value, u, slack

    def minimum(self, scale: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        """Solve the convex problem through blunter ones, since a steep f is almost angular."""
        u, blunt = np.zeros_like(self.rival[:, 0]), scale / 4
        while len(steep := np.flatnonzero(blunt > 1)):
            by = blunt[steep, None]
            gentle = Logsums(self.gap[steep] / by, self.rival[steep] / by[..., None])
            u[steep] = gentle.newton(u[steep], np.full(len(steep), 1e-2), 20)[1]
            blunt /= 4
        value, _, slack = self.newton(u, tolerance, _NEWTON_STEPS)
        return value, slack

    def newton(self, u: Floats, tolerance: Floats, steps: int) -> tuple[Floats, Floats, Floats]:
        """Step towards the minimum in the ball of each quadratic model. Returns as `iterate`."""
        value, slack, active = np.zeros(len(u)), np.zeros(len(u)), np.arange(len(u))
        for _ in range(steps):
            value[active], slope, share = self.take(active).at(u[active])
            slack[active] = _norm(slope) + np.sum(slope * u[active], axis=1)
            going = slack[active] > tolerance[active]
            active, slope, share = active[going], slope[going], share[going]
            if not len(active):
                break
            some, here = self.take(active), u[active]
            rows = (some.rival - slope[:, None]) * np.sqrt(share)[..., None]
            move = _model_step(rows.transpose(0, 2, 1) @ rows, slope, here, slack[active])
            promise, long = np.sum(move * slope, axis=1), np.arange(len(active))
            rounding = 1e-5 * tolerance[active].clip(max=1e-6) + 1e-15 * np.abs(value[active])
            for halving in range(60):
                enough = value[active] + rounding + 0.1 * promise / 2**halving
                long = long[some.take(long).at(here[long] + move[long])[0] > enough[long]]
                if not len(long):
                    break
                move[long] /= 2
            u[active] += move
        return value, u, slack

    def maximum(self, count: int, tolerance: Floats) -> tuple[Floats, Floats]:
        """The best of the climbs from towards `count` rivals, and from seeded points."""
        problems, _, size = self.rival.shape
        seeded = unit(np.random.default_rng(0).standard_normal((_SEEDED // 2, size)))
        seeded = np.broadcast_to(np.vstack([seeded, -seeded]), (problems, _SEEDED, size))
        u = np.concatenate([self._towards(count), seeded], axis=1)
        for _ in range(3):
            u = unit(self.at(u)[1])
        # Climbs that have met go on as one.
        cell = np.round(u * 64) @ np.random.default_rng(0).random(size)
        order = np.argsort(cell, axis=1)
        new = np.diff(np.take_along_axis(cell, order, axis=1), axis=1, prepend=-np.inf) > 0
        problem, start = np.nonzero(new)[0], order[new]
        best, slack = np.full(problems, -np.inf), np.zeros(problems)
        step = max(_FLOATS // self.rival[0].size, 1)
        for first in range(0, len(problem), step):
            own, at = problem[first : first + step], start[first : first + step]
            value, _, left = self.take(own).iterate(u[own, at], 1.0, tolerance[own], _CLIMBS)
            np.maximum.at(best, own, value)
            np.maximum.at(slack, own, left)
        return best, slack

    def _towards(self, count: int) -> Floats:
        """The rivals' directions (b, count, M): all, or the strongest and the most unlike."""
        ways = unit(self.rival)
        if count == ways.shape[1]:
            return ways
        reach, rows, chosen = self.gap + _norm(self.rival), np.arange(len(ways)), []
        likeness = np.where(ways.any(axis=2), -1.0, 1.0)  # the cosine to the nearest one chosen
        for turn in range(count):
            merit = -likeness if turn % 2 else np.where(likeness < 0.95, reach, -np.inf)
            chosen.append(ways[rows, merit.argmax(axis=1)])
            likeness = np.maximum(likeness, (ways @ chosen[-1][..., None])[..., 0])
        return np.stack(chosen, axis=1)


def _model_step(hessian: Floats, slope: Floats, u: Floats, slack: Floats) -> Floats:
    """The step from u to the minimum in the ball of a convex quadratic."""
    bend, axes = np.linalg.eigh(hessian)
    bend = np.maximum(bend, 0.0) + 1e-3 * slack[:, None]  # damping, which fades near the end
    slope, u = (np.einsum("bmk,bm->bk", axes, vector) for vector in (slope, u))
    pull = bend * u - slope
    # The multiplier of the ball, by Newton steps on 1 / |point|, which rise to it from below.
    multiplier = np.maximum((np.abs(pull) - bend).max(axis=1, keepdims=True), 0.0)
    for _ in range(30):
        point = pull / (bend + multiplier)
        square = np.sum(point**2, axis=1, keepdims=True)
        if (square < 1 + 1e-14).all():
            break
        rate = np.sum(point**2 / (bend + multiplier), axis=1, keepdims=True)
        multiplier += square * np.maximum(np.sqrt(square) - 1, 0.0) / np.maximum(rate, 1e-300)
    return np.einsum("bmk,bk->bm", axes, point / np.sqrt(np.maximum(square, 1.0)) - u)


def _norm(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...m,...m->...", vectors, vectors))
