"""Horowitz limits from a guide, which tells where they are, and a few true passes there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Floats, Ints
from ..kernels.dual import Dual
from .ellipsoid import Batch, Ellipsoid
from .quantity import Piece
from .stand_ins import Guide, Pass, StandIn, Trials

_FEW = 8  # limits in a ball, each of which then gets a pass
_NEAR = 0.1  # in radii: a pass this far from a guide's extreme will serve for it
_ROUNDS = 3  # of correcting a guide, before the search goes on without it


def _signed(piece: Piece, ellipsoid: Ellipsoid, element: Ints, side: Floats) -> Batch:
    def function(u: Floats, problem: Ints) -> tuple[Floats, Floats]:
        found = piece.each(ellipsoid.params(u), element[problem]) * side[problem]
        return found.value, found.gradient @ ellipsoid.root

    return function


@dataclass
class Extremes:
    """The `Aim` of Horowitz limits: for each an element, a side and a radius."""

    ellipsoid: Ellipsoid
    element: Ints
    side: Floats
    radii: Floats
    in_ball = True
    worst_guide = 4.0  # a poorer one may miss the highest of several peaks

    @property
    def radius(self) -> float:
        return self.radii.max()

    @property
    def checks_all(self) -> bool:
        return len(self.element) <= _FEW

    def signed(self, piece: Piece) -> Batch:
        """A piece's elements, with the signs that make the limits maxima."""
        return _signed(piece, self.ellipsoid, self.element, self.side)

    def locate(self, piece: Piece, trials: Trials) -> tuple[Floats, int]:
        u, count = trials.u.copy(), min(len(self.element), len(trials.u))
        function = _signed(piece, self.ellipsoid, trials.element, trials.side)
        u[:count] = self.ellipsoid.maximize(function, u[:count], np.full(count, self.radius))[1]
        return self.ellipsoid.params(u), count

    def is_steady(self, guide: Guide) -> bool:
        return True

    def price(self, guide: Guide, passes: Sequence[Pass]) -> float:
        return 0 if self.checks_all else len(self.element) - len(passes)

    def finish(
        self, found: StandIn, guess: Batch, u: Floats, allowed: Floats
    ) -> tuple[Floats, Floats]:
        """Go from the maxima `u` of a guide's `guess` to the true ones.

        The guess is made to agree with the true value and slopes there, and climbed again. A search
        ends when neither that nor the slopes promise more than is `allowed`. It goes on without the
        guess if that leads downhill, or has not got there in a few rounds.
        """
        ellipsoid, active, lost = self.ellipsoid, np.arange(len(u)), list[int]()
        best, value = u.copy(), np.full(len(u), -np.inf)
        known: list[Pass] = [
            (ellipsoid.inverse @ (at - ellipsoid.centre), truth) for at, truth in found.passes
        ]
        for _ in range(_ROUNDS):
            at, truth = self._passes(found.piece, active, u[active], known)
            higher, known = truth.value > value[active], []
            lost += [*active[~higher]]
            if not len(active := active[higher]):
                break
            at, slope, radii = at[higher], truth.gradient[higher], self.radii[active]
            best[active], value[active] = at, truth.value[higher]
            corrected = _corrected(guess, active, at, value[active], slope)
            top, u[active] = ellipsoid.maximize(corrected, at, radii)
            gain = np.maximum(np.abs(top - value[active]), ellipsoid.linear_gain(at, slope, radii))
            done = gain <= allowed[active]
            value[active[done]], active = top[done], active[~done]
        if lost := [*lost, *active]:
            exact = _signed(found.piece, ellipsoid, self.element[lost], self.side[lost])
            value[lost], best[lost] = ellipsoid.maximize(exact, best[lost], self.radii[lost])
        return value, best

    def _passes(
        self, piece: Piece, problems: Ints, u: Floats, known: list[Pass]
    ) -> tuple[Floats, Dual]:
        """Points of the ball at or near `u`, with the problems' true values and slopes there.

        A `known` pass serves if it is near. New ones are added to those.
        """
        points, value, slope = u.copy(), np.empty(len(u)), np.empty(u.shape)
        for row, k in enumerate(problems):
            gaps = [np.linalg.norm(at - u[row]) / self.radii[k] for at, _ in known]
            if min(gaps, default=np.inf) > _NEAR:
                known.append((u[row], piece.linear(self.ellipsoid.params(u[row]))))
                gaps.append(0.0)
            points[row], truth = known[np.argmin(gaps)]
            own = truth[self.element[k]] * self.side[k]
            value[row], slope[row] = own.value, own.gradient @ self.ellipsoid.root
        return points, Dual(value, slope)


def _corrected(guess: Batch, problems: Ints, u: Floats, value: Floats, slope: Floats) -> Batch:
    """Some problems' guesses, plus what is linear and gives them these values and slopes at u."""
    own, own_slope = guess(u, problems)
    gap, tilt = value - own, slope - own_slope

    def function(at: Floats, row: Ints) -> tuple[Floats, Floats]:
        found, rate = guess(at, problems[row])
        return found + gap[row] + np.sum(tilt[row] * (at - u[row]), axis=1), rate + tilt[row]

    return function
