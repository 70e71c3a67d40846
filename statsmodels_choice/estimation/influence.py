"""The independent observations of a sample, and the variance of a sum of their influences."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints
from ..kernels.arrays import divide, sum_by, tally
from ..kernels.base import Kernel
from ..kernels.block import Block, single_choices


class Observations(NamedTuple):
    """Single choices, or rankings. A person's scores stand with their first case."""

    case: Ints  # (o,) positions among the sample's cases
    scores: Floats  # (o, P) weighted terms of the estimating equations
    freq: Floats  # (o,) how many alike each stands for
    weight: Floats  # (o,) that, times the sampling weight

    def shared_out(self, by_case: Floats, size: Floats) -> Floats:
        """Divide each case's row among its observations, in proportion to `size`."""
        part = divide(size, tally(self.case, size)[self.case])
        return by_case[self.case] * part[:, None]


def observe(kernel: Kernel, params: Floats, block: Block) -> Observations:
    """The observations of a block."""
    if kernel.by_person:
        scores: Floats = np.zeros((block.shape[0], kernel.size))
        scores[block.person_start] = kernel.terms(params, block, 1).first
    else:
        block = single_choices(block) if kernel.independent_counts else block
        scores = kernel.terms(params, block, 1).first
    return Observations(block.case, scores, block.freq, block.weight)


@dataclass(frozen=True)
class Clusters:
    """Which cases depend on each other."""

    codes: Ints | None = None  # (cases,); None if none do
    repeated: bool = False  # frequency weights repeat whole clusters

    def root(self, rows: Floats, case: Ints, freq: Floats) -> Floats:
        """Turn the influences of observations into rows whose Gram matrix is their variance."""
        if self.codes is None:
            return divide(rows, np.sqrt(freq)[:, None])
        cluster = self.codes[case]
        sums, copies = sum_by(cluster, rows, cluster.max() + 1), np.ones(cluster.max() + 1)
        if self.repeated:
            copies[cluster] = freq
        return divide(sums, np.sqrt(copies)[:, None])
