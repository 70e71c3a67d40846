"""The logit of a zone's choices, given the set of alternatives that its members chose.

The denominator runs over the tuples of choices that use every alternative of the set (McFadden
1977, after equation 53). ``block.extra[PLACE]`` (n, S) numbers the alternatives of each zone's set,
and the zone is the block's person. Shapes: Z zones of K members and M alternatives.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...kernels.arrays import log_softmax, weighted_sum
from ...kernels.base import Terms
from ...kernels.block import Block
from ...kernels.logit import Logit
from ...kernels.utility import Utility

PLACE = "place in the pool"
MOST_STATES = 2**23  # K * 2**M: the floats that one zone's recursion keeps
_CHUNK = 2**19
_UNDERFLOW = 1e-250


class _Arithmetic(NamedTuple):
    add: np.ufunc
    times: np.ufunc
    zero: float
    one: float


_PLAIN = _Arithmetic(np.add, np.multiply, 0.0, 1.0)
_LOGS = _Arithmetic(np.logaddexp, np.add, -np.inf, 0.0)


class Pooled(Logit):
    """Predicts as the conditional logit does, and scores whole zones."""

    by_person, cheap_hessian = True, False

    @property
    def is_pooled(self) -> bool:
        return True

    def null(self, utility: Utility) -> Pooled:
        return Pooled(utility)

    def terms(self, params: Floats, block: Block, order: int) -> Terms:
        log_prob, start = log_softmax(self.utility.value(params, block))[0], block.person_start
        loglike = np.add.reduceat(weighted_sum(block.counts, log_prob), start)
        expected, padded = np.zeros(log_prob.size + 1), np.append(log_prob, -np.inf)
        for zones, slots in _groups(block):
            total, marginal = cover(padded[slots], order > 0)
            loglike[zones] -= total
            if marginal is not None:
                expected[slots] = marginal
        if not order:
            return Terms(loglike * block.weight[start])
        residual = (block.counts - expected[:-1].reshape(block.shape)) * block.weight[:, None]
        score = np.add.reduceat(self.utility.pull(params, block, residual), start)
        hessian = self.numeric_hessian(params, block) if order > 1 else None
        return Terms(loglike * block.weight[start], score, hessian)


def _groups(block: Block) -> list[tuple[Ints, Ints]]:
    """Zones of one shape, each group with its flat slots (K, M, Z); -1 where there is none."""
    if PLACE not in block.memo:
        block.memo[PLACE] = list(_find_groups(block))
    return block.memo[PLACE]


def _find_groups(block: Block) -> Iterator[tuple[Ints, Ints]]:
    start, place = block.person_start, block.extra[PLACE]
    members = np.diff(start, append=block.shape[0])
    width = np.maximum.reduceat(place.max(axis=1), start) + 1
    slots, (case, slot) = np.full((len(place), width.max()), -1), np.nonzero(block.available)
    slots[case, place[case, slot]] = case * block.shape[1] + slot
    for k, m in np.unique(np.column_stack([members, width]), axis=0):
        zones = np.flatnonzero((members == k) & (width == m))
        most = max(1, _CHUNK // (k * 2**m))
        for some in np.split(zones, range(most, len(zones), most)):
            yield some, slots[start[some] + np.arange(k)[:, None], :m].transpose(0, 2, 1)


def cover(log_prob: Floats, marginals: bool) -> tuple[Floats, Floats | None]:
    """The log-probability (Z,) that choices with these odds (K, M, Z) use every alternative.

    With `marginals`, also the probability (K, M, Z) of each choice given that they do.
    """
    total, joint = _recursion(np.exp(log_prob), _PLAIN, marginals)
    rare = ~(total > _UNDERFLOW)
    total[rare] = 1.0
    log_total = np.log(total)
    given = None if joint is None else joint / total
    if rare.any():
        log_total[rare], joint = _recursion(log_prob[..., rare], _LOGS, marginals)
        if given is not None and joint is not None:
            given[..., rare] = np.exp(joint - log_total[rare])
    return log_total, given


def _recursion(prob: Floats, use: _Arithmetic, marginals: bool) -> tuple[Floats, Floats | None]:
    """Go through the members, keeping the probability of each subset having been used so far."""
    members, width, zones = prob.shape

    def halves(table: Floats, j: int) -> Floats:
        """Views of the subsets without alternative j, and of the same subsets with it."""
        return table.reshape(-1, 2, 2**j, zones).swapaxes(0, 1)

    ahead = np.full((members + 1, 2**width, zones), use.zero)
    ahead[0, 0] = use.one
    for k in range(members):
        for j in range(width):
            after = halves(ahead[k + 1], j)[1]
            use.add(after, use.times(use.add(*halves(ahead[k], j)), prob[k, j]), out=after)
    if not marginals:
        return ahead[-1, -1].copy(), None
    joint, rest = np.empty(prob.shape), np.full((2**width, zones), use.zero)
    rest[-1] = use.one  # the probability that the later members complete each subset
    for k in reversed(range(members)):
        later, rest = rest, np.full(rest.shape, use.zero)
        for j in range(width):
            onward, both = use.times(halves(later, j)[1], prob[k, j]), halves(rest, j)
            paths = use.times(use.add(*halves(ahead[k], j)), onward)
            joint[k, j] = use.add.reduce(paths.reshape(-1, zones), axis=0)
            use.add(both, onward, out=both)
    return ahead[-1, -1].copy(), joint
