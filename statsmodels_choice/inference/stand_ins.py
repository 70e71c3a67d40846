"""Choosing among quick stand-ins for a costly piece, by a few true passes near its limits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._types import Floats, Ints
from ..estimation.progress import Progress
from ..kernels.dual import Dual
from .ellipsoid import Ellipsoid, unit
from .quantity import Function, Ladder, Piece

_TRIALS, _CHECKS = 32, 6  # points for the stand-in, and those of them that get a true pass
_TOLERANCE = 0.0075  # for the root mean square error there, over an interval's width
_SAMPLED = 0.5  # times that, for a part of the cases, whose error is greatest at an unchecked limit
_FAITHFUL = 0.6  # times it, for what is to stand for the truth
_WILD = 6.0  # times the first: a stand-in that errs more cannot tell which point is hardest
_RISK = 1.5  # the passes that a stage is charged for each of its own, since it may fail
_ASIDE = 0.6  # how far from its linear approximation's an extreme in a ball may be, in radii

Pass = tuple[Floats, Dual]  # parameters, and the truth there


class Guide(NamedTuple):
    """A stand-in that tells where the limits are, though it is not trusted with their values."""

    piece: Piece
    rival: Piece  # another from the same passes
    errors: Floats  # (m,) in the check, as multiples of what it allowed
    allowed: Floats  # (m,)

    @property
    def sizes(self) -> Floats:
        """The errors in the elements' own units."""
        return self.errors * np.nan_to_num(self.allowed)


class StandIn(NamedTuple):
    """A piece that agrees with another, any quicker guide to it, and the passes that were made."""

    piece: Piece
    guide: Guide | None = None
    passes: Sequence[Pass] = ()


class Trials(NamedTuple):
    """Points of the ball, each at the upper or the lower delta limit of one element."""

    u: Floats
    element: Ints
    side: Floats


class Aim(Protocol):
    """The limits that a stand-in is wanted for; see `extremes` and `tails`."""

    @property
    def radius(self) -> float:
        """How many standard errors out they are."""

    @property
    def in_ball(self) -> bool:
        """Whether they are extremes in a ball. If not, they lie among normal draws."""

    @property
    def checks_all(self) -> bool:
        """Whether they are so few that each gets a pass."""

    @property
    def worst_guide(self) -> float:
        """The errors, as multiples of what the check allows, beyond which a guide is of no use."""

    def locate(self, piece: Piece, trials: Trials) -> tuple[Floats, int]:
        """Parameters near an instant piece's limits, and how many, the first, are at them."""

    def is_steady(self, guide: Guide) -> bool:
        """Whether the limits of a guide that passed the check can do without more passes."""

    def price(self, guide: Guide, passes: Sequence[Pass]) -> float:
        """How many more passes with slopes a guide would take to reach them."""


def stand_in(piece: Piece, ellipsoid: Ellipsoid, aim: Aim) -> StandIn:
    """Find a quicker piece that agrees with this one at its limits, or else a guide to them."""
    if piece.rough is None or not ellipsoid.size:
        return StandIn(piece)
    centre = piece.linear(ellipsoid.centre)
    live = np.flatnonzero(np.isfinite(centre.value))
    if not len(live) or not np.isfinite(centre.gradient[live] @ ellipsoid.root).all():
        return StandIn(piece)
    with np.errstate(all="ignore"):
        ladder = piece.rough(ellipsoid)
        return _choose(ladder, _Judge(piece, ladder.faithful, ellipsoid, aim, live), aim)


def _choose(ladder: Ladder, judge: _Judge, aim: Aim) -> StandIn:
    """Climb until a stand-in agrees, or the best guide is cheaper than the next stage."""
    guide: Guide | None = None
    for stage in ladder.stages:
        if guide is not None and aim.price(guide, judge.passes) <= _RISK * stage.passes:
            break
        pieces = [judge.truth.like(function) for function in stage.functions()]
        for quick in pieces:
            errors = judge.errors(quick, stage.instant)
            if stage.instant and not (ladder.regular or aim.in_ball):
                break  # some draws may lie beyond a pole, which no polynomial shows
            agrees = errors.max() <= (_SAMPLED if stage.sampled else 1)
            if agrees and not stage.instant:
                return StandIn(quick, guide, judge.passes)
            rival = next((other for other in pieces if other is not quick), quick)
            own = Guide(quick, rival, errors, judge.allowed)
            if agrees and not aim.checks_all:
                steady = aim.is_steady(own)
                return StandIn(quick) if steady else StandIn(judge.truth, own, judge.passes)
            worst = aim.worst_guide if guide is None else guide.errors.max()
            if stage.instant and errors.max() < worst:
                guide = own
    return StandIn(judge.truth, guide, judge.passes)


class _Judge:
    """Compares stand-ins with the truth, at points that the first of them helps to choose.

    The truth is a `faithful` function, if that agrees with the piece at the hardest point; or at
    all of them, if the first stand-in is far off.
    """

    def __init__(
        self, piece: Piece, faithful: Function | None, ellipsoid: Ellipsoid, aim: Aim, live: Ints
    ) -> None:
        self.truth, self.passes = piece, list[Pass]()
        self._faithful, self._ellipsoid, self._aim, self._live = faithful, ellipsoid, aim, live
        self._centre = piece.linear(ellipsoid.centre)[live]
        self._slope = self._centre.gradient @ ellipsoid.root
        some = np.random.default_rng(0).permutation(len(live))
        element, side = np.resize(some.repeat(2), _TRIALS), np.resize([1.0, -1.0], _TRIALS)
        u = _at_linear_limits(ellipsoid, side[:, None] * self._slope[element], aim)
        self._trials, self._points = Trials(u, live[element], side), ellipsoid.params(u)
        self._allowed = np.zeros(len(live))

    def errors(self, quick: Piece, instant: bool) -> Floats:
        """Each element's root mean square error, over what is allowed."""
        if not self.passes:
            self._prepare(quick, instant)
        gaps = [(quick.value(at) - truth.value)[self._live] for at, truth in self.passes]
        errors = np.zeros(len(quick))
        errors[self._live] = np.sqrt(np.mean(np.square(gaps / self._allowed), axis=0))
        return errors

    @property
    def allowed(self) -> Floats:
        """The error that the check allows in each element."""
        every = np.full(len(self.truth), np.inf)
        every[self._live] = self._allowed
        return every

    def _prepare(self, quick: Piece, instant: bool) -> None:
        at_limits = 0
        if instant:
            self._points, at_limits = self._aim.locate(quick, self._trials)
        values = np.array([quick.value(point)[self._live] for point in self._points])
        # Where a quantity levels off, its interval is narrower than its slopes suggest.
        seen = np.diff(np.quantile(values, [0.05, 0.95], axis=0), axis=0)[0]
        width = np.fmin(2 * self._aim.radius * np.linalg.norm(self._slope, axis=1), seen)
        self._allowed = _TOLERANCE * width + 1e-7 * np.abs(self._centre.value).max() + 1e-300
        piece, points = self.truth, self._points[self._hardest(values, at_limits)]
        self._make_passes(points)
        if self.truth is piece or self.errors(quick, instant).max() <= _WILD:
            return
        if not all(self._agrees(truth, piece.value(at)) for at, truth in self.passes[1:]):
            self.truth, self.passes, self._faithful = piece, [], None
            self._make_passes(points)

    def _agrees(self, faithful: Dual, exact: Floats) -> bool:
        return bool((np.abs(faithful.value - exact)[self._live] <= _FAITHFUL * self._allowed).all())

    def _hardest(self, values: Floats, at_limits: int) -> list[int]:
        """The points with most curvature, each also far from those before it in what it gives.

        The first `at_limits` go before the others. One that repeats another is left out.
        """
        centre, sd, points = self._ellipsoid.centre, self._ellipsoid.sd, self._points
        linear = self._centre.value + (points - centre) @ self._centre.gradient.T
        bend = 1 + np.nan_to_num(np.max(np.abs(values - linear) / self._allowed, axis=1))
        left, apart, chosen = np.ones(len(points), bool), np.full(len(points), 1e3), list[int]()
        while left.any():
            limits = np.flatnonzero(left[:at_limits])
            if len(chosen) >= _CHECKS and not (self._aim.checks_all and len(limits)):
                break
            among = limits if len(limits) else np.flatnonzero(left)
            chosen.append(k := int(among[np.argmax((np.sqrt(bend) * apart)[among])]))
            left &= (np.abs(points - points[k]) > 0.05 * sd + 1e-300).any(axis=1)
            apart = np.fmin(apart, np.max(np.abs(values - values[k]) / self._allowed, axis=1))
        return chosen

    def _make_passes(self, points: Floats) -> None:
        def make(piece: Piece, point: Floats) -> Pass:
            return point, piece.linear(point) if self._aim.in_ball else Dual(piece.value(point))

        with Progress("Checking against all the cases") as progress:
            if self._faithful is not None:
                faithful, exact = self.truth.like(self._faithful), self.truth.value(points[0])
                first = make(faithful, points[0])
                if self._agrees(first[1], exact):
                    self.truth, self.passes = faithful, [first]
                elif not self._aim.in_ball:
                    self.passes = [(points[0], Dual(exact))]
            for point in points[len(self.passes) :]:
                self.passes.append(make(self.truth, point))
                progress.update(len(self.passes) / len(points))


def _at_linear_limits(ellipsoid: Ellipsoid, slopes: Floats, aim: Aim) -> Floats:
    """Normal points of the ball, each moved as far as the limits are along its own slope."""
    u, along = np.random.default_rng(1).standard_normal(slopes.shape), unit(slopes)
    u -= along * np.sum(u * along, axis=1, keepdims=True)
    if aim.in_ball:
        u /= np.maximum(np.linalg.norm(u, axis=1, keepdims=True) / (_ASIDE * aim.radius), 1.0)
    u += along * aim.radius
    return ellipsoid.project(u, np.linalg.norm(u, axis=1))
