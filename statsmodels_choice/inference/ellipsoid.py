"""The confidence ellipsoid of the parameters, and the extremes of functions over it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg, optimize, stats

from .._limits import check_limit
from .._types import Bools, Floats, Ints
from .._util import check_size, listing
from ..estimation.covariance import square_root
from ..exceptions import NotAvailableError

# Takes points (b, M) and the number of each one's problem; gives values (b,) and slopes (b, M).
Batch = Callable[[Floats, Ints], tuple[Floats, Floats]]
Count = Floats | Ints | float  # of directions, for each element or for all; infinite if unknown
_POLISHED = 200  # the most searches of one batch that are finished one at a time


@dataclass
class Ellipsoid:
    """The estimates with their covariance: ``params = centre + root @ u`` for u in a ball."""

    names: list[str]
    centre: Floats
    cov: Floats | None
    free: Bools  # which parameters vary
    rank: int  # how many vary independently
    limits: tuple[Floats, Floats]
    df: float | None = None  # for Student's t in place of the normal
    known_root: Floats | None = None  # more precise than `cov`, and used if it still agrees with it

    @property
    def sd(self) -> Floats:
        """The standard errors, or an error that says why there are none."""
        if self.cov is None:
            raise NotAvailableError(
                "These results have no covariance, so there are no standard errors or intervals. "
                "Pass cov_params= to results_at, or read only .estimate."
            )
        sd = np.sqrt(np.maximum(np.where(self.free, np.diag(self.cov), 0.0), 0.0))
        if np.isnan(sd).any():
            raise NotAvailableError(
                f"The covariance is missing for {listing(np.array(self.names)[np.isnan(sd)])} "
                "because the Hessian is singular or indefinite, so there are no standard errors "
                "or intervals. See the fit's warnings, or read only .estimate."
            )
        return sd

    @cached_property
    def root(self) -> Floats:
        """A square root (P, M) of the covariance."""
        sd = self.sd
        assert self.cov is not None
        cov, known = np.where(np.outer(sd, sd) > 0, self.cov, 0.0), self.known_root
        rounding = 1e-10 * np.outer(sd, sd) + 1e-20 * sd.max(initial=0.0) ** 2
        if known is not None and (np.abs(known @ known.T - cov) <= rounding).all():
            return known
        return square_root(cov, self.rank)

    @property
    def size(self) -> int:
        """M, the number of directions in which the estimates vary."""
        return self.root.shape[1]

    @cached_property
    def inverse(self) -> Floats:
        """The matrix (M, P) that takes changes in the parameters to the ball."""
        sd = np.where(self.sd > 0, self.sd, np.inf)
        return np.linalg.pinv(self.root / sd[:, None]) / sd

    def params(self, u: Floats) -> Floats:
        """The parameters at points of the ball."""
        return self.centre + u @ self.root.T

    def radius(self, alpha: Floats | float, directions: Count = 1) -> Floats:
        """The radius that holds probability 1 - alpha in so many directions."""
        pairs, where = np.unique(alpha + 1j * np.maximum(directions, 1), return_inverse=True)
        alphas, counts = pairs.real, pairs.imag
        if self.df is None:
            squares = stats.chi2.isf(alphas, counts)
        else:
            squares = counts * stats.f.isf(alphas, counts, self.df)
        return np.sqrt(squares)[where]

    @cached_property
    def _walls(self) -> tuple[Floats, Floats]:
        """The parameters' bounds as ``normals @ u >= -distances``."""
        rows, floor = self.limits
        normals = rows @ self.root
        norms = np.linalg.norm(normals, axis=1)
        moves = norms > 0
        slack = np.maximum(rows @ self.centre - floor, 0.0)
        return normals[moves] / norms[moves, None], slack[moves] / norms[moves]

    def is_cut(self, radius: float) -> bool:
        """Tell whether the parameters' bounds take away part of a ball."""
        return bool((self._walls[1] < radius).any())

    def room(self, directions: Floats) -> Floats:
        """How far the parameters' bounds let one go from the centre in each direction (b, M)."""
        normals, distances = self._walls
        speed = -directions @ normals.T
        steps = np.divide(distances, speed, out=np.full(speed.shape, np.inf), where=speed > 1e-12)
        return steps.min(axis=1, initial=np.inf)

    def inside(self, u: Floats) -> Bools:
        """Tell which points respect the parameters' bounds."""
        normals, distances = self._walls
        return np.all(u @ normals.T >= -distances - 1e-11, axis=-1)

    def project(self, u: Floats, radius: Floats) -> Floats:
        """The nearest points that are in the ball and within the bounds."""
        best = _into_ball(u, radius)
        out = np.flatnonzero(~self.inside(best))
        if not len(out):
            return best
        normals, distances = self._walls
        u, radius = u[out], radius[out]
        # Pulling a point towards the centre always works; a point on some walls may be nearer.
        depth = -best[out] @ normals.T
        beyond = depth > distances
        shrink = np.divide(distances, depth, out=np.ones(depth.shape), where=beyond).min(axis=1)
        nearest = best[out] * shrink[:, None]
        near = np.argsort(np.where(beyond.any(axis=0), -1.0, distances), kind="stable")
        near = near[distances[near] < radius.max()][:8]
        for walls in (list(c) for count in (1, 2, 3) for c in combinations(near, count)):
            foot = np.linalg.lstsq(normals[walls], -distances[walls], rcond=None)[0]
            along, room = linalg.null_space(normals[walls]), radius**2 - foot @ foot
            point = foot + _into_ball(u @ along, np.sqrt(np.maximum(room, 0.0))) @ along.T
            gain = np.sum((point - nearest) * (2 * u - point - nearest), axis=1)
            better = (room >= 0) & self.inside(point) & (gain > 0)
            nearest[better] = point[better]
        best[out] = nearest
        return best

    def linear_gain(self, u: Floats, slope: Floats, radius: Floats) -> Floats:
        """How much the slopes at points `u` promise, in the ball and within the bounds."""
        furthest = self.project(u + 1e3 * radius[:, None] * unit(np.nan_to_num(slope)), radius)
        return np.sum((furthest - u) * slope, axis=1)

    def draw(self, draws: int, seed: Any) -> Floats:
        """Draw parameters from the normal distribution, truncated at their bounds."""
        check_limit("draws", draws, "This interval")
        check_size(4 * draws * len(self.centre), f"{draws:,} draws", "Use fewer draws.")
        generator, kept = np.random.default_rng(seed), np.zeros((0, self.size))
        for _ in range(1000):
            u = generator.standard_normal((draws, self.size))
            kept = np.vstack([kept, u[self.inside(u)]])
            if len(kept) >= draws:
                return self.params(kept[:draws])
        raise NotAvailableError(
            "Nearly all draws fall outside the parameters' bounds. Use method='horowitz'."
        )

    def maximize(self, function: Batch, starts: Floats, radius: Floats) -> tuple[Floats, Floats]:
        """Climb from every start (b, M) at once, by spectral projected gradients."""
        active = np.arange(len(starts))
        u = self.project(starts, radius)
        value, slope = _finite(*function(u, active))
        for _ in range(20):  # a start where the function is undefined retreats to the centre
            if not len(lost := np.flatnonzero(np.isneginf(value))):
                break
            u[lost] /= 2
            value[lost], slope[lost] = _finite(*function(u[lost], lost))
        rate = np.full(len(u), np.inf)
        for _ in range(300):
            norm = np.linalg.norm(slope[active], axis=1)
            active, norm = active[norm > 0], norm[norm > 0]
            longest = 1e3 * radius[active] / norm
            rate[active] = np.minimum(rate[active], longest)
            target = self.project(u[active] + rate[active, None] * slope[active], radius[active])
            move = target - u[active]
            going = np.sum(move * slope[active], axis=1) > 1e-9 * norm * radius[active]
            active, target, move, norm = active[going], target[going], move[going], norm[going]
            if not len(active):
                break
            new_value, new_slope = _finite(*function(target, active))
            better = new_value > value[active]
            length = np.linalg.norm(move, axis=1)
            bend = np.sum(move * (slope[active] - new_slope), axis=1)
            secant = np.divide(length**2, bend, out=np.full(len(bend), np.inf), where=bend > 0)
            shorter = np.minimum(secant, 0.3 * np.minimum(rate[active], 10 * radius[active] / norm))
            rate[active] = np.where(better, secant, shorter)
            won = active[better]
            u[won], value[won], slope[won] = target[better], new_value[better], new_slope[better]
            active = active[length > 1e-8]
        return value, u

    def finish(
        self, function: Batch, value: Floats, u: Floats, radius: Floats, scale: Floats
    ) -> tuple[Floats, Floats, Bools]:
        """Check the ends of climbs, and carry on those that stalled, as on a narrow ridge.

        It returns values, points, and which searches fell short by more than a small part of
        `scale`, as far as the gradient tells.
        """

        def stalled(problems: Ints) -> Ints:
            slope, size = function(u[problems], problems)[1], radius[problems]
            sound = np.all(np.isfinite(slope), axis=1)
            slope = np.where(sound[:, None], slope, 0.0)
            gain = self.linear_gain(u[problems], slope, size)
            return problems[~sound | (gain > 1e-5 * scale[problems])]

        short: Bools = np.isneginf(value)
        if len(finite := np.flatnonzero(np.isfinite(value))):
            short[stalled(finite)] = True
        for k in np.flatnonzero(short & np.isfinite(value) & (scale > 0))[:_POLISHED]:
            point, ended = self._polish(function, k, value[k], u[k], radius[k], scale[k])
            found = function(point[None], np.array([k]))[0][0]
            short[k] = not (ended and found >= value[k] - 1e-5 * scale[k])
            if found > value[k]:
                value[k], u[k] = found, point
                short[k] &= bool(len(stalled(np.array([k]))))
        return value, u, short

    def _polish(
        self, function: Batch, problem: int, value: float, u: Floats, radius: float, scale: float
    ) -> tuple[Floats, bool]:
        """Climb on by sequential quadratic programming, and say if that ended at an optimum."""
        (normals, distances), size = self._walls, np.array([radius])

        def loss(point: Floats) -> tuple[float, Floats]:
            # A trial point may leave the ball a little, but never the parameters' bounds.
            point = self.project(point[None], 1.5 * size)
            found, slope = function(point, np.array([problem]))
            if not (np.isfinite(found).all() and np.isfinite(slope).all()):
                return 1e10, np.zeros(len(u))
            return (value - found[0]) / scale, -slope[0] / scale

        room = {
            "type": "ineq",
            "fun": lambda point: np.append(radius**2 - point @ point, normals @ point + distances),
            "jac": lambda point: np.vstack([-2 * point, normals]),
        }
        options = {"ftol": 1e-9, "maxiter": 100}
        end = optimize.minimize(
            loss, u, jac=True, method="SLSQP", constraints=room, options=options
        )
        if not np.isfinite(end.x).all():
            return u, False
        return self.project(end.x[None], size)[0], bool(end.success and end.fun < 1e10)


def _into_ball(u: Floats, radius: Floats) -> Floats:
    norm = np.linalg.norm(u, axis=1)
    return u * np.divide(radius, norm, out=np.ones(len(u)), where=norm > radius)[:, None]


def _finite(value: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """Treat points where the function is undefined as the worst there are."""
    sound = np.isfinite(slope).all(axis=1, keepdims=True)
    return np.where(np.isnan(value), -np.inf, value), np.where(sound, slope, 0.0)


def unit(vectors: Floats) -> Floats:
    """Scale the last axis to length 1, leaving zeros as they are."""
    norm = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(norm > 0, norm, 1.0)
