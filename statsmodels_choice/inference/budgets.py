"""Which cases a thinned average keeps, and how many draws each gets.

A budget is of draws in each segment, over all its cases.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._types import Floats, Ints
from ..data.sets import ChoiceSets
from ..kernels.base import Kernel
from ..kernels.thinned import Thinned

CASE_COST = 32  # about what a case costs before its first draw, so that fewer draws save little
FEW_CASES = 100  # a segment with fewer keeps all the draws


def effective_sizes(total: Floats, squares: Floats) -> Floats:
    """Kish's number of cases in each segment, from sums (scenarios, segments) over weights."""
    return np.min(total**2 / squares, axis=0).round(6)  # rounding must not decide the draws


@dataclass(frozen=True)
class Thinning:
    """For each segment, the draws of a case (0 for all), and its chance to be kept.

    Both the draws and the luck go by a case's label, wherever it stands in a table.
    """

    draws: Ints
    chance: Floats

    @classmethod
    def within(cls, budget: int, kernel: Kernel, sizes: Floats, least: int) -> Thinning:
        """Spend a budget in segments of these sizes, where that saves much. `least` is of draws."""
        wanted = 2 ** np.ceil(np.log2(np.maximum(budget / sizes, least))).astype(int)
        few = (sizes >= FEW_CASES) & (4 * wanted <= kernel.common_draws)
        chance = budget / (CASE_COST * sizes)
        return cls(np.where(few, wanted, 0), np.where(chance < 0.5, chance, 1.0))

    @classmethod
    def none(cls, segments: int) -> Thinning:
        """Keep all cases and draws."""
        return cls(np.zeros(segments, dtype=int), np.ones(segments))

    def with_all_cases(self) -> Thinning:
        """The same draws."""
        return Thinning(self.draws, np.ones(len(self.draws)))

    def cost(self, kernel: Kernel, sizes: Floats) -> float:
        """That of a pass, in draws."""
        draws = np.where(self.draws > 0, self.draws, kernel.common_draws)
        return float(np.sum(sizes * self.chance * (draws + CASE_COST)))

    @property
    def drops_cases(self) -> bool:
        """Whether it leaves out any."""
        return bool((self.chance < 1).any())

    @property
    def saves(self) -> bool:
        """Whether it leaves out any cases or draws."""
        return self.drops_cases or bool(self.draws.any())

    def kernel(self, kernel: Kernel, sets: ChoiceSets, segment: Ints) -> Kernel:
        """Give the cases, which are in these segments, their draws."""
        return Thinned(kernel, _keys(sets), self.draws[segment]) if self.draws.any() else kernel

    def factors(self, sets: ChoiceSets, segment: Ints) -> Floats:
        """What multiplies each case's weight: 0 if it is left out."""
        chance = self.chance[segment]
        return (_keys(sets) / 2.0**63 <= chance) / chance


def _keys(sets: ChoiceSets) -> Ints:
    hashes = pd.util.hash_pandas_object(sets.cases, index=False).to_numpy()
    return (hashes >> np.uint64(1)).astype(np.int64)
