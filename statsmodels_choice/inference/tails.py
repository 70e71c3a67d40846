"""Simulated limits from a guide, which tells which draws matter, and true passes at those."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial

import numpy as np
from scipy import special

from .._types import Floats, Ints
from ..estimation.progress import Progress
from ..estimation.threads import single_blas
from .quantity import Piece
from .stand_ins import Guide, Pass, StandIn, Trials

_LEAST_MENDING, _MOST_MENDING = 7, 57  # draws near each limit that get a pass
_MENDING = 0.35  # more of them, for each squared unit of a guide's error
_SPARSE = 0.0175  # an error plus the gap to the next draw, over an interval's width
_REACH = 4.0  # the greatest error to expect near a limit, over the spread of those seen
_MOST_AT_RISK = 40  # draws near each limit that get a pass for being within that reach
_POOR, _BATCH = 4.0, 12  # a guide's error beyond which doubtful draws get passes, so many at once
_VALUE_COST = 0.7  # of a pass without slopes

Windows = dict[tuple[int, int], Ints]  # some draws for each side and element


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
        wanted = _union(self.windows(guide, np.ones(len(self.draws))))
        wanted |= self.at_risk(self.values(guide.piece), guide.sizes)
        return _VALUE_COST * len(wanted.difference(self.known(passes)))

    def finish(self, found: StandIn, guide: Guide) -> Floats:
        """The limits (2, m), from a guide's guesses at all draws and the truth at a few."""
        mending = _Mending(self, found, guide)
        mending.settle()
        if guide.errors.max() > _POOR:
            mending.explore()
            mending.settle()
        return self.limits(mending.values)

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

    def at_risk(self, values: Floats, spreads: Floats) -> set[int]:
        """If they are sparse, the nearest draws that errors could carry across a limit."""
        if self._are_dense(values):
            return set()
        with np.errstate(invalid="ignore"):
            distance = np.abs(values[:, None] - self.limits(values))
        nearest = np.argsort(distance, axis=0)[:_MOST_AT_RISK]
        within = np.take_along_axis(distance, nearest, axis=0) < _REACH * spreads
        return set(nearest[within].tolist())

    def doubt(self, guide: Guide) -> Floats:
        """How large each draw's error is likely to be, from 1 up: large where a rival differs."""
        guessed = self.values(guide.piece)
        defined = np.where(np.isfinite(guessed), guessed, _middle(guessed))
        width = np.nan_to_num(np.ptp(np.quantile(defined, [0.05, 0.95], axis=0), axis=0))
        wide = width > 1e-6 * width.max()
        gaps = np.linalg.norm((self.values(guide.rival) - guessed)[:, wide] / width[wide], axis=1)
        gaps = np.nan_to_num(gaps, posinf=0.0)
        return 1 + gaps / (np.median(gaps) + 1e-6)

    def windows(self, guide: Guide, doubt: Floats) -> Windows:
        """The draws that are likeliest to lie on the wrong side of each limit."""
        guessed = self.values(guide.piece)
        count = np.minimum(np.ceil(_LEAST_MENDING + _MENDING * guide.errors**2), _MOST_MENDING)
        return {
            (side, k): np.argsort(np.abs(guessed[:, k] - limit) / doubt)[: int(count[k])]
            for (side, k), limit in np.ndenumerate(self.limits(guessed))
        }

    def known(self, passes: Sequence[Pass]) -> dict[int, Floats]:
        """The values at the draws that had a pass."""
        return {
            int(number): truth.value
            for at, truth in passes
            for number in np.flatnonzero((self.draws == at).all(axis=1))
        }


class _Mending:
    """The `values` at all draws: true where a draw had a pass, and corrected guesses elsewhere."""

    def __init__(self, tails: Tails, found: StandIn, guide: Guide) -> None:
        self._tails, self._piece, self._guide = tails, found.piece, guide
        self._guessed, self._doubt = tails.values(guide.piece), tails.doubt(guide)
        self._truth, self.values = tails.known(found.passes), self._guessed

    def settle(self) -> None:
        """Give passes to the draws near the limits; to more, if the errors there vary much."""
        tails = self._tails
        while True:
            self._ask(_union(windows := tails.windows(self._guide, self._doubt)))
            spreads = self._correct(windows)
            errors = np.maximum(self._guide.errors, spreads.max(axis=0) / self._guide.allowed)
            self._guide = self._guide._replace(errors=errors)
            wider = _union(tails.windows(self._guide, self._doubt))
            if not (self._ask(wider) or self._ask(tails.at_risk(self.values, spreads))):
                return

    def explore(self) -> None:
        """Give passes to the most doubtful draws, until a batch has none across a limit."""
        order = [k for k in np.argsort(-self._doubt).tolist() if k not in self._truth]
        limits = self._tails.limits(self.values)[:, None]
        for start in range(0, len(order), _BATCH):
            self._ask(batch := order[start : start + _BATCH])
            before, after = self.values[batch], np.array([self._truth[k] for k in batch])
            same = np.isclose(before, after, rtol=0, atol=np.nan_to_num(self._guide.allowed))
            if (same | ((before < limits) == (after < limits))).all():
                return

    def _ask(self, wanted: Iterable[int]) -> bool:
        """Make the passes that these draws have not had, and tell whether there were any."""
        new = sorted(set(wanted).difference(self._truth))
        self._truth.update(zip(new, _at_draws(self._piece, self._tails.draws[new]), strict=True))
        return bool(new)

    def _correct(self, windows: Windows) -> Floats:
        """Shift the guesses by their mean error near each limit. Return its spreads (2, m)."""
        guessed, done = self._guessed, [*self._truth]
        truth = np.full(guessed.shape, np.nan)
        truth[done] = [*self._truth.values()]
        gaps = np.nan_to_num(truth - guessed, posinf=0.0, neginf=0.0)
        shifts, spreads = np.empty((2, 2, guessed.shape[1]))
        for (side, k), near in windows.items():
            shifts[side, k] = np.average(gaps[near, k], weights=self._doubt[near] ** -2)
            spreads[side, k] = gaps[near, k].std()
        self.values = guessed + np.where(guessed > _middle(guessed), shifts[1], shifts[0])
        self.values[done] = truth[done]
        return spreads


def _middle(values: Floats) -> Floats:
    """About the median of each element, though some draws be undefined."""
    return np.sort(values, axis=0)[len(values) // 2]


def _union(windows: Windows) -> set[int]:
    return set(np.concatenate([*windows.values()]).tolist())
