"""Limits for the elements of one piece of a quantity, as arrays (2, m)."""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np
from scipy import special, stats

from .._types import Floats, Ints
from .._util import check_size
from ..estimation.progress import Progress
from ..kernels.arrays import divide
from .ellipsoid import Batch, Ellipsoid, unit
from .extremes import Extremes
from .quantity import Piece
from .stand_ins import stand_in
from .tails import Tails

SIDES = np.array([[-1.0], [1.0]])
_CLOSE = 0.01  # the part of the way to a limit that may be left to a corrected guide
_SCREENED = 2  # further starts for each limit, the best of a fixed set of points on the surface
_NEARLY_LINEAR = 0.1  # the worst error of the linear approximation there, over its half-width


def standard_errors(piece: Piece, ellipsoid: Ellipsoid) -> Floats:
    """The delta method's standard errors."""
    spread = piece.linear(ellipsoid.centre).gradient @ ellipsoid.root
    return np.sqrt(np.einsum("mk,mk->m", spread, spread))


def _half_width(piece: Piece, ellipsoid: Ellipsoid, alpha: float, joint: bool) -> Floats:
    """Normal quantiles times standard errors; if `joint`, Bonferroni's within each group."""
    count = np.bincount(piece.groups)[piece.groups] if joint else np.ones(len(piece))
    return ellipsoid.radius(alpha / count) * standard_errors(piece, ellipsoid)


def delta(piece: Piece, ellipsoid: Ellipsoid, alpha: float, joint: bool) -> Floats:
    """Limits from the linear approximation."""
    half = _half_width(piece, ellipsoid, alpha, joint)
    return piece.value(ellipsoid.centre) + SIDES * half


def logit(piece: Piece, ellipsoid: Ellipsoid, alpha: float, joint: bool) -> Floats:
    """Limits for probabilities from the linear approximation to their log-odds."""
    prob = np.clip(piece.value(ellipsoid.centre), 0.0, 1.0)
    half = divide(_half_width(piece, ellipsoid, alpha, joint), prob * (1 - prob))
    return special.expit(special.logit(prob) + SIDES * half)


def simulation(
    piece: Piece, ellipsoid: Ellipsoid, draws: Floats, alpha: float, joint: bool
) -> Floats:
    """Percentiles over draws of the parameters; if `joint`, the band that holds whole draws."""
    check_size(
        2 * len(draws) * len(piece),
        f"{len(draws):,} draws of {len(piece):,} estimates",
        "Use fewer draws.",
    )
    ranks = partial(_ranks, piece.groups, alpha, joint)
    count = np.bincount(piece.groups).max(initial=1) if joint else 1
    tails = Tails(draws, -special.ndtri(alpha / count / 2), ranks)
    found = stand_in(piece, ellipsoid, tails)
    if found.guide is None:
        lower, upper = tails.limits(tails.values(found.piece))
    else:
        lower, upper = tails.finish(found, found.guide)
    # Undefined draws are sorted last. Where they fill the upper tail, they may as well lie below.
    return np.array([np.where(np.isnan(upper), np.nan, lower), upper])


def _ranks(groups: Ints, alpha: float, joint: bool, values: Floats) -> Ints:
    """Those (2, m) of the limits, among values (draws, m)."""
    depth = np.full(len(groups), (len(values) - 1) * alpha / 2)
    if joint:
        values = np.where(np.isnan(values), np.inf, values)  # as they are sorted
        rank = stats.rankdata(values, axis=0, method="min") - 1
        above = stats.rankdata(-values, axis=0, method="min") - 1
        fixed = (rank + above == 0).all(axis=0)
        inward = np.where(fixed, len(values), np.minimum(rank, above))
        for group in np.split(np.argsort(groups), np.cumsum(np.bincount(groups))[:-1]):
            if len(group):
                least = np.quantile(inward[:, group].min(axis=1), alpha, method="lower")
                depth[group] = np.minimum(least, depth[group])
    lower = np.round(depth).astype(int)
    return np.array([lower, len(values) - 1 - lower])


def horowitz(piece: Piece, ellipsoid: Ellipsoid, alpha: float, joint: bool) -> Floats:
    """The least and greatest values over a confidence ellipsoid.

    A third row marks the elements for which a search did not converge.
    """
    directions = np.minimum(piece.directions, ellipsoid.size) if joint else np.ones(len(piece))
    radius = ellipsoid.radius(alpha, directions)
    centre = piece.linear(ellipsoid.centre)
    limits = np.array([centre.value, centre.value, np.zeros(len(piece))])
    if not ellipsoid.size:
        return limits
    if (known := piece.extremes(ellipsoid, radius)) is not None:
        return known
    live = np.flatnonzero(np.isfinite(centre.value))
    if not len(live):
        return limits
    sign, element = np.repeat([-1.0, 1.0], len(live)), np.tile(live, 2)
    extremes = Extremes(ellipsoid, element, sign, radius[element])
    found = stand_in(piece, ellipsoid, extremes)
    piece = found.piece if found.guide is None else found.guide.piece
    slope, rounds = centre.gradient[element] @ ellipsoid.root, itertools.count()

    def signed(u: Floats, problem: Ints) -> tuple[Floats, Floats]:
        progress.update(1 - 0.85 ** next(rounds))  # their number is not known beforehand
        return extremes.signed(piece)(u, problem)

    with Progress("Searching the ellipsoid") as progress:
        value, u = best_of(ellipsoid, signed, unit(sign[:, None] * slope)[None], radius[element])
        points = _surface(ellipsoid.size)
        trial = ellipsoid.project(points * radius.max(), np.full(len(points), radius.max()))
        values = sign * np.array([piece.value(p)[element] for p in ellipsoid.params(trial)])
        # Further starts can find another optimum only where the function is far from linear.
        linear = sign * (centre.value[element] + trial @ slope.T)
        reach = np.linalg.norm(slope, axis=1) * radius[element]
        curved = np.flatnonzero(~(np.abs(values - linear).max(axis=0) < _NEARLY_LINEAR * reach))
        if len(curved):
            best = np.argsort(-np.nan_to_num(values, nan=-np.inf)[:, curved], axis=0)[:_SCREENED]
            starts, radii = points[best], radius[element[curved]]
            other, at = best_of(ellipsoid, lambda u, row: signed(u, curved[row]), starts, radii)
            better = other > value[curved]
            value[curved[better]], u[curved[better]] = other[better], at[better]
        # What does not vary at all still has slopes, from rounding.
        scale = np.abs(value - sign * centre.value[element]) + _noise(centre.value[live])
        value, u, short = ellipsoid.finish(signed, value, u, radius[element], scale)
        if found.guide is not None:
            value, u = extremes.finish(found, signed, u, _CLOSE * scale)
            piece = found.piece

    # A pole shows as a spike. Across it the function may come back from the other infinity.
    height = value - sign * centre.value[element]
    tall = np.flatnonzero(height > 100 * reach + _noise(centre.value[live]))
    if len(tall):
        step = 1e-3 * unit(signed(u[tall], tall)[1])
        drops = [value[tall] - signed(u[tall] + side * step, tall)[0] for side in (-1, 1)]
        pole = np.minimum(*drops) > height[tall] / 2
        beyond = height[tall] + 10 * np.linalg.norm(slope[tall], axis=1)
        crossed = pole & (np.maximum(*drops) > beyond)
        value[tall[pole]] = value[(tall[crossed] + len(live)) % len(value)] = np.inf
    limits[:2, live] = SIDES * np.maximum(value.reshape(2, -1), SIDES * centre.value[live])
    limits[2, live] = (short & (value < np.inf)).reshape(2, -1).any(axis=0)
    return limits


def _noise(values: Floats) -> Floats:
    """The least scale on which to judge the search for each element's two limits."""
    return np.tile(1e-3 * np.abs(values) + 1e-5 * np.abs(values).max(), 2)


def best_of(
    ellipsoid: Ellipsoid, function: Batch, starts: Floats, radius: Floats
) -> tuple[Floats, Floats]:
    """Maximise b problems from each of several directions (starts, b, M), keeping the best."""
    count, problems = starts.shape[:2]
    value, u = ellipsoid.maximize(
        lambda u, row: function(u, row % problems),
        (starts * radius[:, None]).reshape(count * problems, -1),
        np.tile(radius, count),
    )
    winner = value.reshape(count, problems).argmax(axis=0) * problems + np.arange(problems)
    return value[winner], u[winner]


def _surface(size: int) -> Floats:
    """A fixed set of directions: the longest axes, and some in between."""
    between = unit(np.random.default_rng(0).standard_normal((16, size)))
    half = np.vstack([np.eye(size)[:16], between])
    return np.vstack([half, -half])


def level_error_bound(piece: Piece, ellipsoid: Ellipsoid, alpha: float) -> Floats:
    """Horowitz's inequality (68): how far the level of each delta interval can be off.

    A second row marks the elements for which a search did not converge.
    """
    centre = piece.linear(ellipsoid.centre)
    slope = centre.gradient @ ellipsoid.root
    se, bound = np.linalg.norm(slope, axis=1), np.zeros((2, len(piece)))
    live = np.flatnonzero((se > 0) & np.isfinite(centre.value))
    if not len(live):
        return bound
    sign, element = np.repeat([-1.0, 1.0], len(live)), np.tile(live, 2)
    df, z = np.minimum(piece.directions[live], ellipsoid.size), stats.norm.isf(alpha / 2)

    def error(u: Floats, problem: Ints) -> tuple[Floats, Floats]:
        """The error of the linear approximation, in standard errors."""
        which = element[problem]
        found, scale = piece.each(ellipsoid.params(u), which), sign[problem] / se[which]
        gap = found.value - centre.value[which] - np.sum(u * slope[which], axis=1)
        return gap * scale, (found.gradient @ ellipsoid.root - slope[which]) * scale[:, None]

    def at(radius: Floats, starts: Floats, last: bool = False) -> tuple[Floats, Floats]:
        worst, u = best_of(ellipsoid, error, starts, np.tile(radius, 2))
        if last:
            scale = np.tile(np.abs(worst).reshape(2, -1).max(axis=0), 2) + 1.0
            worst, u, short = ellipsoid.finish(error, worst, u, np.tile(radius, 2), scale)
            bound[1, live] = short.reshape(2, -1).any(axis=0)
        k = np.maximum(worst.reshape(2, -1).max(axis=0), 0.0)
        level = special.ndtr(z)
        shift = np.maximum(special.ndtr(z + k) - level, level - special.ndtr(z - k))
        return 2 * shift + stats.chi2.sf(radius**2, df), unit(u)[None]

    along = unit(slope[element])
    other = np.broadcast_to(_surface(ellipsoid.size)[-2:, None], (2, *along.shape))
    starts = np.concatenate([[along, -along], other])
    tails = np.array([1, 0.5, 0.2, 0.05, 1e-2, 1e-3, 1e-5, 1e-10])
    grid = np.sqrt(stats.chi2.isf(tails[:, None], df))
    # The worst direction changes little with the radius, so one search leads the others.
    lead = at(grid[3], starts)[1]
    best = 1 + np.argmin([at(radius, lead)[0] for radius in grid[1:]], axis=0)
    columns = np.arange(len(live))
    low, high = grid[best - 1, columns], grid[np.minimum(best + 1, len(grid) - 1), columns]
    golden = (np.sqrt(5) - 1) / 2
    middle = low + golden * (high - low)
    least, lead = at(middle, lead)
    for _ in range(12):
        probe = low + high - middle
        value, lead = at(probe, lead)
        winner, loser = np.where(value < least, [probe, middle], [middle, probe])
        low, high = np.where(loser < winner, [loser, high], [low, loser])
        middle, least = winner, np.minimum(value, least)
    bound[0, live] = np.minimum(at(middle, np.concatenate([lead, starts]), True)[0], 1.0)
    bound[1] *= bound[0] < 1  # a longer search could not raise it
    return bound
