"""Weights for cells that meet given totals: iterative proportional fitting, on arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, sparse
from scipy.sparse import linalg

from .._types import Array, Floats, Ints
from .._util import listing
from ..exceptions import DataError

_TOLERANCE = 1e-11  # relative, in each category
_SWEEPS = 300


@dataclass(frozen=True)
class Margin:
    """Totals by category, and the category of each cell."""

    name: str
    labels: pd.Index
    totals: Floats  # (category,)
    category: Ints  # (cell,)

    def add_up(self, weights: Floats) -> Array:
        """Sum the cells of each category."""
        return np.bincount(self.category, weights, len(self.totals))


def rake(seed: Floats, margins: Sequence[Margin]) -> Floats:
    """Return the weights nearest to `seed`, in relative entropy, that have these margins."""
    weights = np.array(seed, dtype=float)
    for margin in margins:
        weights[margin.totals[margin.category] == 0] = 0
    for margin in margins:
        if (empty := (margin.totals > 0) & (margin.add_up(weights) == 0)).any():
            raise DataError(
                f"The margin of {margin.name} cannot be met: nothing in the sample or seed table "
                f"can fill {listing(margin.labels[empty])}. Merge those categories with others, "
                "or give their cells a small positive seed."
            )
    # Sweeps are quick, unless the margins cannot be met or force some cells to (nearly) zero.
    if _sweep(weights, margins):
        return weights
    live = np.flatnonzero(weights)
    rows = [(np.ones(len(live)), (m.category[live], np.arange(len(live)))) for m in margins]
    blocks = [(row, (len(m.totals), len(live))) for row, m in zip(rows, margins, strict=True)]
    incidence = sparse.vstack([sparse.csr_array(row, shape) for row, shape in blocks]).tocsr()
    totals = np.concatenate([margin.totals for margin in margins])
    system = sparse.diags(1 / totals[totals > 0]) @ incidence[np.flatnonzero(totals)]
    weights[live] = _newton(weights[live], system)
    if _sweep(weights, margins):
        return weights
    raise _impossible(system @ sparse.diags(np.full(len(live), totals.max())), margins)


def _sweep(weights: Floats, margins: Sequence[Margin]) -> bool:
    """Scale `weights` in place to each margin in turn, and tell whether all are then met."""
    for _ in range(_SWEEPS):
        worst = 0.0
        for margin in margins:
            sums = margin.add_up(weights)
            if (sums[margin.totals > 0] < 1e-200).any():
                return False
            factor = np.divide(margin.totals, sums, out=np.ones_like(sums), where=sums > 0)
            weights *= factor[margin.category]
            worst = max(worst, np.abs(factor - 1).max())
        if worst < _TOLERANCE:
            return True
    return False


def _newton(start: Floats, system: sparse.csr_array) -> Floats:
    """Solve ``system @ weights = 1`` by Newton steps on the logarithms of the factors.

    A cell that must vanish shrinks geometrically, where sweeps shrink it only as 1 / sweeps.
    """
    weights = start
    for _ in range(60):
        gap = 1 - system @ weights
        if np.abs(gap).max() < _TOLERANCE / 10:
            break
        hessian = system @ sparse.diags(weights) @ system.T
        # Margins share their grand total, so the Hessian is singular; the ridge picks one step.
        ridge = sparse.diags(1e-13 * hessian.diagonal() + 1e-300)
        step = system.T @ linalg.spsolve((hessian + ridge).tocsc(), gap)
        weights = weights * np.exp(step / max(1.0, np.abs(step).max() / 2))
    return weights if np.abs(1 - system @ weights).max() < 1e-6 else start


def _impossible(system: sparse.csr_array, margins: Sequence[Margin]) -> DataError:
    """Name the categories that the closest possible table still misses."""
    count, cells = system.shape
    slack = sparse.identity(count)
    cost = np.concatenate([np.zeros(cells), np.ones(2 * count)])
    best = optimize.linprog(cost, A_eq=sparse.hstack([system, slack, -slack]), b_eq=np.ones(count))
    miss = best.x[cells:].reshape(2, count).sum(axis=0)
    names = [(m.name, label) for m in margins for label in m.labels[m.totals > 0]]
    name, label = names[miss.argmax()]
    return DataError(
        f"The margins of {', '.join(margin.name for margin in margins)} cannot be met together: "
        f"the closest table misses {listing([label])} of {name} by {100 * miss.max():.2g}%. Either "
        "they contradict each other, or they need combinations that are empty in the sample or "
        "seed table. Merge categories, drop a margin, or give empty cells a small positive seed."
    )
