"""Market shares as sums over partitions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._types import Floats, Ints, Label
from ..data import tidy
from ..estimation.estimator import Estimator
from ..inference import thinning
from ..inference.budgets import Thinning, effective_sizes
from ..inference.enumeration import check_totals, scatter, share_quantity
from ..inference.predictions import directions, log_prob
from ..inference.quantity import Quantity
from ..inference.unconditional import Averaged, Cases
from ..kernels.arrays import sum_by
from ..kernels.base import Kernel
from ..kernels.block import Block
from ..kernels.dual import Dual
from . import keys, scenarios
from .parts import Cut
from .reading import nothing_left
from .scenarios import CHOICES, FREQ, SEGMENT, People, Scenario

T = TypeVar("T")


@dataclass(frozen=True)
class _Market:
    """The alternatives and segments of all the partitions."""

    kernel: Kernel
    alts: list[Label]
    segments: pd.Index | None
    plan: Thinning | None = None  # in a stand-in

    @property
    def count(self) -> int:
        return 1 if self.segments is None else len(self.segments)

    def _segment(self, own: pd.Index | None) -> Ints:
        if self.segments is None or own is None:
            return np.zeros(1, dtype=int)
        return tidy.positions(own, self.segments)

    def _places(self, part: People) -> tuple[Ints, Ints]:
        """The positions of a partition's alternatives and segments among all."""
        alt = pd.Index(self.alts, dtype=object).get_indexer(pd.Index(part.sets.alts, dtype=object))
        return alt.clip(0), self._segment(part.notes.segments)

    def sizes(self, scenario: Scenario) -> Floats:
        """Each segment's sums (3, segments) of weights, their squares, and utility differences."""
        total = np.zeros((3, self.count))
        for notes in scenario.notes:
            total[:, self._segment(notes.segments)] += notes.sizes
        return total

    def demand(
        self, params: Floats, derivatives: bool, part: People
    ) -> tuple[Floats | None, Floats | None]:
        """Sum the weighted probabilities, and their slopes, by (segment, alternative)."""
        kernel, width, (alt, segment) = self.kernel, len(self.alts), self._places(part)
        sets = part.sets
        if self.plan is not None:
            factors = self.plan.factors(sets, segment[sets.by_case[SEGMENT]])
            if not factors.any():
                return None, None
            if self.plan.drops_cases:
                sets = replace(sets, weights=sets.weights * factors).take(np.flatnonzero(factors))
            kernel = self.plan.kernel(kernel, sets, segment[sets.by_case[SEGMENT]])

        def sums(block: Block) -> tuple[Floats, Floats | None]:
            with np.errstate(all="ignore"):  # what is undefined is reported as NaN
                logs = log_prob(kernel, params, derivatives, block)
                weight = np.exp(logs.value) * block.weight[:, None] * block.available
            cell = segment[block.extra[SEGMENT], None] * width + alt[block.alt]
            ones = Dual(np.ones(block.shape), logs.slope).reshape(-1)
            return scatter(cell.ravel(), weight.ravel(), ones, width * self.count)

        return Cut(kernel.work + kernel.size, kernel.packed).total(sets, sums)

    def by_case(self, params: Floats, part: People) -> tuple[Floats, Floats, Ints]:
        """Each case's probabilities (n, J), weight and segment."""
        kernel, sets, (alt, segment) = self.kernel, part.sets, self._places(part)
        rows = Cut(kernel.work, kernel.packed).total(
            sets, lambda block: [np.exp(kernel.log_prob(params, block))[block.available]]
        )
        prob = np.zeros((sets.n, len(self.alts)))
        prob[sets.case, alt[sets.alt]] = np.concatenate(rows)
        return prob, sets.weights, segment[sets.by_case[SEGMENT]]


def shares(
    estimator: Estimator, data: Any, baseline: Any, by: Any, weights: Any
) -> tuple[Quantity, Averaged]:
    """The weighted mean of the probabilities, or its change, and how it depends on the cases."""
    spec, both = estimator.spec, scenarios.read(estimator, data, baseline, by, weights)
    if not both[0].notes:
        raise nothing_left()
    segments = None if by is None else keys.merged_segments([one.table for one in both[0].notes])
    present = {alt for scenario in both for one in scenario.notes for alt in one.shown}
    new = pd.DataFrame({0: list(present.difference(spec.design.alts))}, dtype=object)
    market = _Market(spec.kernel, [*spec.design.alts, *keys.labels_of([new])], segments)
    shown = np.flatnonzero([alt in present for alt in market.alts])
    sizes = np.array([market.sizes(scenario) for scenario in both])
    count = directions(spec.kernel, sizes[:, 2].sum(axis=0))

    def build(plan: Thinning | None = None) -> Quantity:
        own = replace(market, plan=plan)
        demands = [_demand(own, *pair) for pair in zip(both, sizes[:, 0], strict=True)]
        return share_quantity(demands, count, segments, market.alts, shown, spec.alt_name)

    def total(function: Callable[[Block], T]) -> T:
        cut = Cut(spec.kernel.work + spec.kernel.size, spec.kernel.packed)
        return both[0].runner.total(both[0].tasks(lambda part: cut.total(part.sets, function)))

    exact = build()
    cases = effective_sizes(sizes[:, 0], sizes[:, 1])
    quantity = thinning.offer(exact, spec.kernel, cases, build, total)
    influence = partial(_influence, market, both, shown)
    averaged = Averaged(partial(_cases, both[-1]), influence, weights is None)
    return replace(quantity, portable=False), averaged


def _demand(market: _Market, scenario: Scenario, total: Floats) -> Callable[[Floats, bool], Dual]:
    check_totals(total, market.segments)

    def means(params: Floats, derivatives: bool) -> Dual:
        sums = scenario.runner.total(scenario.tasks(partial(market.demand, params, derivatives)))
        return Dual(*sums).reshape(market.count, -1) * (1 / total[:, None])

    return means


def _cases(scenario: Scenario) -> Cases:
    index, freq, choices, people = zip(*scenario.map(_own_cases), strict=True)
    codes = None if people[0] is None else pd.factorize(np.concatenate(people))[0]
    every = index[0].append(list(index[1:]))
    return Cases(every, np.concatenate(freq), np.concatenate(choices), codes, scenario.familiar)


def _own_cases(part: People) -> tuple[object, ...]:
    sets = part.sets
    people = None if sets.persons is None else sets.persons[sets.person].to_numpy(dtype=object)
    return sets.cases, sets.by_case[FREQ], sets.by_case[CHOICES], people


def _influence(market: _Market, both: Sequence[Scenario], shown: Ints, params: Floats) -> Floats:
    """The slopes (cases, elements) of the shares by the cases' log weights."""
    slopes = []
    for scenario in both:
        found = scenario.map(partial(market.by_case, params))
        prob, weight, segment = map(np.concatenate, zip(*found, strict=True))
        weight = (weight / np.bincount(segment, weight)[segment])[:, None]
        demand, own = prob[:, shown] * weight, np.zeros((len(prob), market.count, len(shown)))
        means = sum_by(segment, demand, market.count)
        own[np.arange(len(prob)), segment] = demand - weight * means[segment]
        slopes.append(own.reshape(len(prob), -1))
    return slopes[0] - slopes[1] if len(slopes) > 1 else slopes[0]
