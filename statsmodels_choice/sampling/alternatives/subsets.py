"""Drawing subsets of large choice sets, in time and memory proportional to what is drawn.

Each function returns the case and the candidate of every row, sorted by both, and the correction:
log pi(D | j) of McFadden (1977), up to a constant in each case. The constant is set so that the
correction is the log of the number of alternatives that the row stands for.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._types import Floats, Ints
from ..._util import runs

Rows = tuple[Ints, Ints, Floats]


@dataclass(frozen=True)
class Pools:
    """Runs of candidates. Cases that face the same alternatives share one."""

    start: Ints  # (pools + 1,)
    pool: Ints  # (cases,)
    chosen: Ints | None  # (cases,) the candidate that each case must keep

    @property
    def sizes(self) -> Ints:
        """The number of candidates in each pool."""
        return np.diff(self.start)

    @property
    def owner(self) -> Ints:
        """Each candidate's pool."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def scaled(self, weights: Floats) -> Floats:
        """Scale weights to sum to 1 in each pool."""
        return weights / np.repeat(np.add.reduceat(weights, self.start[:-1]), self.sizes)

    def collect(self, case: Ints, candidate: Ints) -> tuple[Ints, Ints, Ints]:
        """Add the chosen candidates, sort, and count repeats."""
        width = int(self.start[-1])
        keys = case * width + candidate
        if self.chosen is not None:
            keys = np.append(keys, np.arange(len(self.pool)) * width + self.chosen)
        keys.sort()
        first = np.flatnonzero(np.diff(keys, prepend=-1))
        case, candidate = np.divmod(keys[first], width)
        return case, candidate, np.diff(first, append=len(keys))


def _distinct(totals: Ints, count: int, generator: np.random.Generator) -> Ints:
    """Draw `count` different numbers below each of `totals`, (len(totals), count)."""
    found = np.empty((len(totals), count), dtype=np.int64)
    dense = totals <= 3 * count
    if dense.any():
        noise = generator.random((dense.sum(), totals[dense].max()), dtype=np.float32)
        noise[np.arange(noise.shape[1]) >= totals[dense, None]] = 2.0
        found[dense] = np.argpartition(noise, count - 1, axis=1)[:, :count]
    # Drawing repeats again treats all numbers alike, so every subset is equally likely.
    rows = np.flatnonzero(~dense)
    drawn = (generator.random((len(rows), count)) * totals[rows, None]).astype(np.int64)
    while len(rows):
        drawn.sort(axis=1)
        repeated = drawn[:, 1:] == drawn[:, :-1]
        drawn[:, 1:][repeated] = generator.integers(totals[rows[np.nonzero(repeated)[0]]])
        found[rows], again = drawn, repeated.any(axis=1)
        rows, drawn = rows[again], drawn[again]
    return found


def stratified(pools: Pools, stratum: Ints, quotas: Ints, generator: np.random.Generator) -> Rows:
    """Draw each stratum's quota without replacement (47, 49, 54); the choice counts towards it."""
    order = np.argsort(pools.owner * len(quotas) + stratum, kind="stable")
    cell = (pools.owner * len(quotas) + stratum)[order]
    first = np.flatnonzero(np.diff(cell, prepend=-1))
    total = np.diff(first, append=len(cell))
    quota = np.minimum(quotas[stratum[order[first]]], total)
    correction = np.empty(len(cell))
    correction[order] = np.repeat(np.log(total / quota), total)

    # One request for each case and each cell of its pool.
    cells_start = np.searchsorted(first, pools.start)
    case, at = runs(cells_start[pools.pool], np.diff(cells_start)[pools.pool])
    skip = total[at]
    if pools.chosen is not None:
        place = np.argsort(order)[pools.chosen][case] - first[at]
        skip = np.where((place >= 0) & (place < skip), place, skip)
    holds = skip < total[at]
    wanted, cases, candidates = quota[at] - holds, [case[:0]], [case[:0]]
    for count in np.unique(wanted[wanted > 0]):
        some = np.flatnonzero(wanted == count)
        drawn = _distinct((total[at] - holds)[some], count, generator)
        drawn += (drawn >= skip[some, None]) + first[at[some], None]
        cases.append(np.repeat(case[some], count))
        candidates.append(order[drawn.ravel()])
    case, candidate, _ = pools.collect(np.concatenate(cases), np.concatenate(candidates))
    return case, candidate, correction[candidate]


def _with_replacement(
    pools: Pools, prob: Floats, counts: Ints, generator: np.random.Generator
) -> tuple[Ints, Ints]:
    """Make `counts` draws for each case, with probabilities that sum to 1 in each pool."""
    case, edges = np.repeat(np.arange(len(counts)), counts), np.append(0.0, np.cumsum(prob))
    low, high = pools.start[pools.pool], pools.start[pools.pool + 1]
    point = generator.random(len(case))
    point *= (edges[high] - edges[low])[case]
    point += edges[low][case]
    return case, np.clip(_locate(edges, point), low[case], high[case] - 1)


def _locate(edges: Floats, points: Floats) -> Ints:
    """Find the interval that holds each point. A table of first guesses beats bisection."""
    cells = 2 * len(edges)
    table = np.searchsorted(edges, np.arange(cells + 1) * (edges[-1] / cells), side="right") - 1
    found = table[(points * (cells / edges[-1])).astype(np.int64)].clip(max=len(edges) - 2)
    found += points >= edges[found + 1]
    rest = np.flatnonzero(points >= np.append(edges, np.inf)[found + 1])
    found[rest] = np.searchsorted(edges, points[rest], side="right") - 1
    return found


def importance(pools: Pools, weights: Floats, size: int, generator: np.random.Generator) -> Rows:
    """Draw with replacement, in proportion to `weights`; the choice counts as one of the draws."""
    prob = pools.scaled(weights)
    counts = np.full(len(pools.pool), size - (pools.chosen is not None))
    case, candidate, times = pools.collect(*_with_replacement(pools, prob, counts, generator))
    return case, candidate, np.log(times / (size * prob)[candidate])


def independent(pools: Pools, prob: Floats, generator: np.random.Generator) -> Rows:
    """Include each candidate with its own probability (46)."""
    # A Poisson number of draws reaches the unlikely ones independently, without visiting all.
    likely = prob > 0.5
    rate = -np.log1p(-np.where(likely, 0.0, prob))
    counts: Ints = generator.poisson(np.add.reduceat(rate, pools.start[:-1])[pools.pool])
    case = candidate = counts[:0]
    if counts.any():
        case, candidate = _with_replacement(pools, rate, counts, generator)
    listed = np.flatnonzero(likely)
    first = np.searchsorted(listed, pools.start)
    other, at = runs(first[pools.pool], np.diff(first)[pools.pool])
    tried = listed[at]
    kept = generator.random(len(tried)) < prob[tried]
    case, candidate = np.append(case, other[kept]), np.append(candidate, tried[kept])
    case, candidate, _ = pools.collect(case, candidate)
    return case, candidate, -np.log(prob)[candidate]
