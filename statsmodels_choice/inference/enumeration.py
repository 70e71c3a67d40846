"""Sample enumeration: market shares and consumer surplus, by segment."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._util import Array, listing
from ..data import frames
from ..data.sets import ChoiceSets, extend_index
from ..estimation.blocks import Blocks
from ..exceptions import DataError
from ..kernels.base import Kernel
from ..kernels.block import Block
from ..kernels.dual import Dual
from .predictions import contrasts, directions, log_prob
from .quantity import Quantity


@dataclass
class Population:
    """Choice sets with each case's segment, and its weight, which sums to 1 in a segment."""

    sets: ChoiceSets
    weight: Array
    segment: Array
    segments: pd.Index | None

    @classmethod
    def of(cls, sets: ChoiceSets, by: Any = None, weights: Any = None) -> Population:
        """Use the given weights, or else the sets' own, times the number of grouped choices."""
        if weights is None:
            weight = sets.weights * sets.freq * (1 if sets.y is None else sets.case_sum(sets.y))
        else:
            weight = frames.as_numbers(sets.case_values(weights, "weights="))
            if not (np.isfinite(weight) & (weight >= 0)).all():
                raise DataError("weights= must be finite, and 0 or more.")
        segment, labels = (np.zeros(sets.n, dtype=int), None) if by is None else sets.segments(by)
        total = np.bincount(segment, weight)
        if not total.all():
            which = "" if labels is None else f" in the segments {listing(labels[total == 0])}"
            raise DataError(f"The weights are all 0{which}, so there is nothing to average.")
        return cls(sets, weight / total[segment], segment, labels)

    @property
    def count(self) -> int:
        """The number of segments."""
        return 1 if self.segments is None else len(self.segments)

    def contrasts(self, kernel: Kernel) -> Array:
        """The number of utility differences in each segment."""
        return np.bincount(self.segment, contrasts(kernel, self.sets.sizes))

    def sum_slots(self, block: Block, values: Dual, weight: Array = 1.0) -> tuple[Array, Array]:
        """Sum values (n, S), times `weight` and the cases' own, by (segment, alternative)."""
        width = len(self.sets.alts)
        cell = self.segment[block.case, None] * width + block.alt
        weight = weight * self.weight[block.case, None] * block.available
        return scatter(cell.ravel(), weight.ravel(), values.reshape(-1), self.count * width)


def scatter(cell: Array, weight: Array, values: Dual, cells: int) -> tuple[Array, Array]:
    """Sum weighted values (m,) and their slopes into cells."""
    members = sparse.csc_matrix((weight, cell, np.arange(len(cell) + 1)), (cells, len(cell)))
    return members @ values.value, None if values.slope is None else members @ values.slope


class Demand:
    """The share of each alternative in each segment, (segments, J), as a function."""

    def __init__(self, kernel: Kernel, population: Population) -> None:
        self.kernel, self.population = kernel, population
        self.blocks = Blocks.of(population.sets, kernel)

    def __call__(self, params: Array, derivatives: bool) -> Dual:
        def part(block: Block) -> tuple[Array, Array]:
            logs = log_prob(self.kernel, params, derivatives, block)
            ones = Dual(np.ones(block.shape), logs.slope)
            return self.population.sum_slots(block, ones, np.exp(logs.value))

        return Dual(*self.blocks.total(part)).reshape(self.population.count, -1)


def shares(
    kernel: Kernel, new: Population, old: Population | None, shown: Array, alt_name: Any
) -> Quantity:
    """The shares of the alternatives at positions `shown`, or their changes from `old`."""
    after, before = Demand(kernel, new), old and Demand(kernel, old)

    def function(params: Array, derivatives: bool) -> Dual:
        value = after(params, derivatives)
        return (value - before(params, derivatives) if before else value)[:, shown].reshape(-1)

    segment = np.repeat(np.arange(new.count), len(shown))
    index = extend_index(
        new.segments, segment, {alt_name: (new.sets.alts, np.tile(shown, new.count))}
    )
    count = new.contrasts(kernel) + (old.contrasts(kernel) if old else 0)
    return Quantity.whole(
        "Changes in share" if old else "Shares",
        index,
        function,
        groups=segment,
        directions=directions(kernel, count[segment]),
        probability=old is None,
    )


def surplus(kernel: Kernel, new: Population, old: ChoiceSets, price: Array) -> Quantity:
    """The mean change in the logsum, in money; ``price @ beta`` is the utility of paying 1."""
    both = [Blocks.of(sets, kernel) for sets in (new.sets, old)]
    price = np.broadcast_to(price, (old.n, price.shape[-1]))

    def function(params: Array, derivatives: bool) -> Dual:
        def part(block: Block) -> tuple[Array, Array]:
            with np.errstate(all="ignore"):
                money = Dual(*kernel.money_logsum(params, block, price[block.case]))
            return scatter(new.segment[block.case], new.weight[block.case], money, new.count)

        return Dual(*both[0].total(part)) - Dual(*both[1].total(part))

    index = pd.Index(["all"], name="segment") if new.segments is None else new.segments
    return Quantity.whole(
        "Change in consumer surplus", index, function, groups=np.arange(new.count)
    )
