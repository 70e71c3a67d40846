"""Quick stand-ins for averages of costly probabilities, for limits that take many passes.

The errors of cases that have their own draws cancel in an average, so each needs only a few, and a
part of the cases can speak for all. The exact value and slopes at the estimates are a control
variate, which leaves an error only in the curvature. `stand_ins` checks that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._types import Floats
from ..kernels.base import Kernel, Summer
from ..kernels.dual import Dual
from ..kernels.money import Money
from ..kernels.utility import Utility
from .budgets import CASE_COST, FEW_CASES, Thinning
from .charts import Natural
from .ellipsoid import Ellipsoid
from .expansion import Polynomial, Survey, can_survey
from .quantity import Function, Ladder, Piece, Quantity, Stage

_FIRST_BUDGET = 2**12
_EXPANSION_BUDGETS = 2**14, 2**17  # a polynomial takes few passes, so these can have more
_FAITHFUL_BUDGET, _FAITHFUL_DRAWS = 2**16, 64  # the latter is the least for a case
_FAITHFUL_SLOPE = 0.03  # curvature errs about as much as slopes do, and is a small part of a limit
_SMALL_PART = 1 / 8  # of a quadratic's budget: what is tried to mend it before a cubic is made
_TRIAL_PASSES = 6  # about what it takes to try a stand-in that is no polynomial
_PROBES, _FURTHER = 500, 1.5  # the draws that look for a pole, and their spread in standard errors
_WORST_SLOPE = 0.3  # the error in an element's slopes at which a part of the cases is unlike all


def offer(
    quantity: Quantity,
    kernel: Kernel,
    sizes: Floats,
    build: Callable[[Thinning], Quantity],
    total: Summer,
    price: Money | None = None,
) -> Quantity:
    """Let an average have stand-ins. `build` makes it again, thinned; `total` sums its cases.

    An average in money has a `price`, whose marginal utility it is divided by.
    """
    if kernel.costly and sizes.max() >= FEW_CASES:
        piece = quantity.piece(0)
        piece.rough = _Rough(piece, bool(quantity.probability), kernel, sizes, build, total, price)
    return quantity


@dataclass
class _Rough:
    """What it takes to make a piece's stand-ins."""

    piece: Piece
    probability: bool
    kernel: Kernel
    sizes: Floats
    build: Callable[[Thinning], Quantity]
    total: Summer | None = None  # an estimate may have been pickled without these
    price: Money | None = None

    def __call__(self, ellipsoid: Ellipsoid) -> Ladder:
        ladder = _Stages(self, ellipsoid).ladder()
        return ladder.map(_bounded) if self.probability else ladder


class _Best(NamedTuple):
    """The latest polynomial that fits best, and how it was made."""

    polynomial: Polynomial
    plan: Thinning
    degree: int


class _Stages:
    """Makes the stand-ins over one ellipsoid. Later ones build on earlier ones."""

    def __init__(self, rough: _Rough, ellipsoid: Ellipsoid) -> None:
        self.rough, self.ellipsoid, self.size = rough, ellipsoid, ellipsoid.size
        self.exact = rough.piece.linear(ellipsoid.centre)
        coordinates = None if rough.total is None else rough.kernel.coordinates(rough.total)
        self.natural = None if coordinates is None else Natural.of(coordinates, ellipsoid)
        self.best: _Best | None = None
        self._surveys: dict[bytes, Survey] = {}
        self._faithful = Thinning.none(len(rough.sizes))

    def ladder(self) -> Ladder:
        """The faithful function has all cases, and the fewest draws that get the slopes right."""
        budget, least, regular = _FAITHFUL_BUDGET, _FAITHFUL_DRAWS, self._is_regular()
        while (plan := self._plan(budget, least).with_all_cases()).saves:
            if self._has_slopes(plan, _FAITHFUL_SLOPE):
                self._faithful = plan
                return Ladder(self._stages(), self._shifted(plan), regular)
            budget, least = 4 * budget, 4 * least
        return Ladder(self._stages(), None, regular)

    def _is_regular(self) -> bool:
        """Tell whether all is clear of poles, somewhat further out than draws are likely."""
        kernel, price, ellipsoid = self.rough.kernel, self.rough.price, self.ellipsoid
        if kernel.utility.linear and price is None:
            return True
        u = _FURTHER * np.random.default_rng(0).standard_normal((_PROBES, self.size))
        points = ellipsoid.params(ellipsoid.project(u, np.linalg.norm(u, axis=1)))
        found = np.array([kernel.coefficients(point) for point in (ellipsoid.centre, *points)])
        parts: list[Utility | Money] = (
            [kernel.utility] if price is None else [kernel.utility, price]
        )
        return all(part.is_regular(found[0], found[1:]) for part in parts)

    def _stages(self) -> Iterator[Stage]:
        """A cubic from a small budget; then a quadratic and a cubic from a large one.

        A part of the cases then mends each of those, and lastly stands in alone.
        """
        budget, last = _EXPANSION_BUDGETS
        growth, complete = last // budget, not can_survey(self.rough.piece, self.ellipsoid)
        while not complete:
            plan = min(self._plan(budget), self._faithful, key=self._cost)
            passes, sampled = self._cost(plan) * self.size, plan.drops_cases
            if self.best is not None:
                yield Stage(partial(self._expanded, plan, 2), passes, True, sampled)
                yield from self._parts(_SMALL_PART * self._cost(plan))
            yield Stage(partial(self._expanded, plan, 3), passes, True, sampled)
            complete = self._speaks(plan) and (budget >= last or self._cost(plan) >= 1)
            budget *= growth
        yield from self._parts(np.inf)

    def _parts(self, most: float) -> Iterator[Stage]:
        """Growing parts of the cases or draws, while a pass costs less than `most`."""
        budget = _FIRST_BUDGET
        while (plan := self._plan(budget)).saves and (cost := self._cost(plan)) < most:
            passes = cost * (_TRIAL_PASSES + 2 * self.size)
            yield Stage(partial(self._part, plan), passes, False, plan.drops_cases)
            budget *= 2

    def _expanded(self, plan: Thinning, degree: int) -> Sequence[Function]:
        if not self._speaks(plan):
            return []
        found = self._survey(plan).polynomials(self.exact, self.natural, degree)
        self.best = _Best(found[0], plan, degree)
        return found

    def _part(self, plan: Thinning) -> Sequence[Function]:
        """Any polynomial from a larger budget, plus what the part has beyond its own polynomial."""
        piece, best = self._piece(plan), self.best
        if not self._speaks(plan):
            return []
        if best is None or self._cost(plan) >= self._cost(best.plan):
            return [self._shifted(plan)]
        here = piece.linear(self.ellipsoid.centre)
        own = self._survey(plan).polynomial(here, best.polynomial.chart, best.degree)
        return [lambda *at: best.polynomial(*at) + piece.function(*at) - own(*at)]

    def _plan(self, budget: int, least: int = CASE_COST) -> Thinning:
        return Thinning.within(budget, self.rough.kernel, self.rough.sizes, least)

    def _cost(self, plan: Thinning) -> float:
        """That of a pass, over that of a faithful one."""
        kernel, sizes = self.rough.kernel, self.rough.sizes
        return plan.cost(kernel, sizes) / self._faithful.cost(kernel, sizes)

    def _survey(self, plan: Thinning) -> Survey:
        """A plan's piece is built once, and keeps the slopes that were measured."""
        if (key := plan.draws.tobytes() + plan.chance.tobytes()) not in self._surveys:
            piece = self.rough.build(plan).piece(0) if plan.saves else self.rough.piece
            self._surveys[key] = Survey(piece, self.ellipsoid)
        return self._surveys[key]

    def _piece(self, plan: Thinning) -> Piece:
        return self._survey(plan).piece

    def _speaks(self, plan: Thinning) -> bool:
        """Tell whether the cases that a plan keeps are like all.

        They are not when a rare alternative hangs on a few, and that shows in the slopes.
        """
        return not plan.drops_cases or self._has_slopes(plan, _WORST_SLOPE)

    def _has_slopes(self, plan: Thinning, tolerance: float) -> bool:
        exact, root = self.exact, self.ellipsoid.root
        se = np.linalg.norm(exact.gradient @ root, axis=1)
        live = np.isfinite(se + exact.value)
        gap = exact - self._piece(plan).linear(self.ellipsoid.centre)
        error = np.linalg.norm(gap.gradient[live] @ root, axis=1)
        return bool((error <= tolerance * se[live] + 1e-6 * se[live].max(initial=0.0)).all())

    def _shifted(self, plan: Thinning) -> Function:
        """The thinned piece, made exact to first order."""
        piece, centre = self._piece(plan), self.ellipsoid.centre
        gap = self.exact - piece.linear(centre)

        def function(params: Floats, derivatives: bool) -> Dual:
            shift = Dual(gap.value + gap.gradient @ (params - centre), gap.slope)
            return piece.function(params, derivatives) + shift

        return function


def _bounded(function: Function) -> Function:
    return lambda *at: function(*at).clip(0, 1)
