"""Limits from a guide, which tells where they are, and a few true passes there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import special

from .._types import Floats, Ints
from ..estimation.progress import Progress
from ..estimation.threads import single_blas
from ..kernels.dual import Dual
from .ellipsoid import Batch, Ellipsoid, unit
from .quantity import Piece
from .stand_ins import Guide, Pass, StandIn, Trials

_FEW = 8  # limits in a ball, each of which then gets a pass
_NEAR = 0.1  # in radii: a pass this far from a guide's extreme will serve for it
_ROUNDS = 3  # of correcting a guide, before the search goes on without it
_LEAST_MENDING, _MOST_MENDING = 7, 57  # draws near each limit that get a pass
_MENDING = 0.35  # more of them, for each squared unit of a guide's error
_SPARSE = 0.0175  # an error plus the gap to the next draw, over an interval's width
_REACH = 4.0  # the greatest error to expect near a limit, over the spread of those seen
_MOST_AT_RISK = 40  # draws near each limit that get a pass for being within that reach
_VALUE_COST = 0.7  # of a pass without slopes

Windows = dict[tuple[int, int], Ints]  # some draws for each side and element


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
            furthest = ellipsoid.project(
                at + 1e3 * radii[:, None] * unit(np.nan_to_num(slope)), radii
            )
            gain = np.maximum(np.abs(top - value[active]), np.sum((furthest - at) * slope, axis=1))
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


def _at_draws(piece: Piece, draws: Floats) -> Floats:
    """The values (draws, m)."""
    values = np.empty((len(draws), len(piece)))
    with Progress("Simulating the limits") as progress, single_blas():
        for number, params in enumerate(draws):
            values[number] = piece.value(params)
            progress.update((number + 1) / len(draws))
    return values


class Tails:
    """The `Aim` of simulated limits. `ranks` takes values (draws, m) to the limits' (2, m)."""

    in_ball = checks_all = False
    worst_guide = 16.0

    def __init__(self, draws: Floats, radius: float, ranks: Callable[[Floats], Ints]) -> None:
        self.draws, self.radius, self.ranks = draws, radius, ranks
        self.values = lru_cache(maxsize=2)(partial(_at_draws, draws=draws))

    def locate(self, piece: Piece, trials: Trials) -> tuple[Floats, int]:
        count, element = len(self.draws), trials.element
        order = np.argsort(self.values(piece)[:, element] * -trials.side, axis=0)
        repeat = np.arange(len(element)) // (2 * len(set(element)))  # no limit gets a draw twice
        rank = max(round(count * special.ndtr(-self.radius)) - repeat.max() // 2, 0) + repeat
        return self.draws[order[np.minimum(rank, count - 1), np.arange(len(element))]], 0

    def is_steady(self, guide: Guide) -> bool:
        return self._are_dense(self.values(guide.piece), guide.sizes)

    def price(self, guide: Guide, passes: Sequence[Pass]) -> float:
        wanted = _union(self._windows(guide, np.ones(len(self.draws))))
        wanted |= self._at_risk(self.values(guide.piece), guide.sizes)
        return _VALUE_COST * len(wanted.difference(self._known(passes)))

    def finish(self, found: StandIn, guide: Guide) -> Floats:
        """The limits (2, m), from a guide's guesses at all draws and the truth at a few.

        The mean error of the guesses near a limit corrects the others. If the errors there vary
        more than the guide's check suggested, more draws get a pass.
        """
        guessed, doubt = self.values(guide.piece), self._doubt(guide)
        truth, known = np.full(guessed.shape, np.nan), self._known(found.passes)
        truth[[*known]] = np.reshape([*known.values()], (-1, len(guide.piece)))
        asked, upper = set(known), guessed > np.median(np.nan_to_num(guessed), axis=0)
        wanted = _union(windows := self._windows(guide, doubt))
        while True:
            new = sorted(wanted - asked)
            truth[new] = _at_draws(found.piece, self.draws[new])
            asked |= wanted
            gaps = np.nan_to_num(truth - guessed, posinf=0.0, neginf=0.0)
            shifts, spreads = np.empty((2, 2, len(guide.piece)))
            for (side, k), near in windows.items():
                shifts[side, k] = np.average(gaps[near, k], weights=doubt[near] ** -2)
                spreads[side, k] = gaps[near, k].std()
            errors = np.maximum(guide.errors, spreads.max(axis=0) / guide.allowed)
            guide, done = guide._replace(errors=errors), [*asked]
            values = guessed + np.where(upper, shifts[1], shifts[0])
            values[done] = truth[done]
            wanted = _union(windows := self._windows(guide, doubt))
            if wanted <= asked and (wanted := self._at_risk(values, spreads)) <= asked:
                return self.limits(values)

    def limits(self, values: Floats) -> Floats:
        """Those (2, m) among some values at the draws."""
        return np.take_along_axis(np.sort(values, axis=0), self.ranks(values), axis=0)

    def _are_dense(self, values: Floats, errors: Floats | float = 0.0) -> bool:
        """Where draws are not, one on the wrong side of a limit moves it far, to the next."""
        ranks = np.clip(self.ranks(values) + np.arange(-1, 2)[:, None, None], 0, len(values) - 1)
        near = np.sort(values, axis=0)[ranks, np.arange(values.shape[1])]
        with np.errstate(invalid="ignore"):
            scale = np.abs(near).max(initial=0.0, where=np.isfinite(near))
            allowed = _SPARSE * (near[1, 1] - near[1, 0]) + 1e-7 * scale
            return not (np.diff(near, axis=0) + errors > allowed).any()

    def _at_risk(self, values: Floats, spreads: Floats) -> set[int]:
        """If they are sparse, the nearest draws that errors could carry across a limit."""
        if self._are_dense(values):
            return set()
        with np.errstate(invalid="ignore"):
            distance = np.abs(values[:, None] - self.limits(values))
        nearest = np.argsort(distance, axis=0)[:_MOST_AT_RISK]
        within = np.take_along_axis(distance, nearest, axis=0) < _REACH * spreads
        return set(nearest[within].tolist())

    def _doubt(self, guide: Guide) -> Floats:
        """How large each draw's error is likely to be, from 1 up: large where a rival differs."""
        guessed = self.values(guide.piece)
        middle = np.where(
            np.isfinite(guessed), guessed, np.sort(guessed, axis=0)[len(guessed) // 2]
        )
        width = np.nan_to_num(np.ptp(np.quantile(middle, [0.05, 0.95], axis=0), axis=0))
        wide = width > 1e-6 * width.max()
        gaps = np.linalg.norm((self.values(guide.rival) - guessed)[:, wide] / width[wide], axis=1)
        gaps = np.nan_to_num(gaps, posinf=0.0)
        return 1 + gaps / (np.median(gaps) + 1e-6)

    def _windows(self, guide: Guide, doubt: Floats) -> Windows:
        """The draws that are likeliest to lie on the wrong side of each limit."""
        guessed = self.values(guide.piece)
        count = np.minimum(np.ceil(_LEAST_MENDING + _MENDING * guide.errors**2), _MOST_MENDING)
        return {
            (side, k): np.argsort(np.abs(guessed[:, k] - limit) / doubt)[: int(count[k])]
            for (side, k), limit in np.ndenumerate(self.limits(guessed))
        }

    def _known(self, passes: Sequence[Pass]) -> dict[int, Floats]:
        """The values at the draws that had a pass."""
        return {
            int(number): truth.value
            for at, truth in passes
            for number in np.flatnonzero((self.draws == at).all(axis=1))
        }


def _union(windows: Windows) -> set[int]:
    return set(np.concatenate([*windows.values()]).tolist())
