"""The strata of a choice-based sample, block by block.

Shapes use these letters: G segments, J alternatives, K strata in each segment.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array, Floats, Ints
from ...kernels.arrays import divide, sum_by
from ...kernels.block import Block, single_choices

SEGMENT, SUBSAMPLE = "segment", "subsample"  # keys of a block's `extra`
Influence = Callable[[Block], Floats]  # each single choice's weighted term in the equations


def segment(block: Block) -> Ints:
    """Each case's segment."""
    return block.extra.get(SEGMENT, np.zeros(block.shape[0], dtype=int))


def reweighted(table: Floats, block: Block) -> Block:
    """Multiply the weight of every choice by its entry in `table` (G, J)."""
    key = ("reweighted", table.tobytes())
    if key not in block.memo:
        scaled = block.counts * table[segment(block)[:, None], block.alt]
        ones = np.ones(block.shape[1])
        total = block.counts @ ones
        factor = divide(scaled @ ones, total)
        y = block.counts
        if np.count_nonzero(y) > np.count_nonzero(total):
            y = scaled / np.where(factor > 0, factor, 1.0)[:, None]
        block.memo[key] = replace(block, y=y, weight=block.weight * factor)
    return block.memo[key]


@dataclass(frozen=True)
class Strata:
    """Which stratum a choice is in. They are numbered segment by segment."""

    members: Floats  # (K, J) 1 where a stratum can hold an alternative
    segments: int
    by_subsample: bool  # the strata are subsamples, which may overlap

    @property
    def count(self) -> int:
        """The number of strata in all."""
        return self.segments * len(self.members)

    def chosen(self, block: Block) -> Ints:
        """The alternative of each single choice."""
        return block.alt[np.arange(block.shape[0]), block.counts.argmax(axis=1)]

    def within(self, block: Block) -> Ints:
        """The stratum of each single choice, within its segment."""
        if self.by_subsample:
            return block.extra[SUBSAMPLE]
        return self.members.argmax(axis=0)[self.chosen(block)]

    def of(self, block: Block) -> Ints:
        """The stratum of each single choice."""
        return segment(block) * len(self.members) + self.within(block)

    def tally(self, block: Block) -> tuple[Floats, Floats, Floats]:
        """The weight of the choices by alternative (G, J) and by stratum, and of the offers."""
        width, block = self.members.shape[1], single_choices(block)
        where, shape = segment(block), (self.segments, -1)
        cells = self.segments * width
        chosen: Array = np.bincount(where * width + self.chosen(block), block.weight, cells)
        drawn: Array = np.bincount(self.of(block), block.weight, self.count)
        offered = np.repeat(np.bincount(where, block.weight, self.segments), width)
        if not (block.complete and block.shape[1] == width):
            cell = where[:, None] * width + block.alt
            offers = block.available * block.weight[:, None]
            offered = np.bincount(cell.ravel(), offers.ravel(), cells)
        return chosen.reshape(shape), drawn.reshape(shape), offered.reshape(shape) @ self.members.T

    def moments(self, influence: Floats, block: Block) -> tuple[Floats, ...]:
        """The sums from which `centred_meat` follows, for weighted influences (n, P)."""
        stratum = self.of(block)
        each = divide(1.0, block.freq)
        root, own = influence * np.sqrt(each)[:, None], block.weight * each
        both = np.column_stack([influence, block.weight])
        sums = [sum_by(stratum, part, self.count) for part in (both, both * own[:, None])]
        return root.T @ root, *sums


def stratum_means(sums: Floats) -> Floats:
    """The influence of one unit of weight in each stratum, from the second of the `moments`."""
    return sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], 1.0)


def centred_meat(outer: Floats, sums: Floats, weighted: Floats) -> Floats:
    """The outer product of the influences, each less its weight times its stratum's mean."""
    means = stratum_means(sums)
    cross = means.T @ weighted[:, :-1]
    return outer - cross - cross.T + (means * weighted[:, -1:]).T @ means
