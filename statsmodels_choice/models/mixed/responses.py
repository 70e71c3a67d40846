"""How a mixed logit's probabilities answer moves in a linear utility, without differences.

At one draw, a unit of utility in slot j takes p_i p_j from each other slot i. A move's change in
utility is a combination of a few bases, which are 1 and the random coefficients that it touches.
So the means of p_i p_j times each basis, and their derivatives, serve all moves at once.

Shapes: J moved slots, B bases, E entries of the coefficients' Jacobian, and R draws.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._types import Floats
from ...kernels.base import Shift
from ...kernels.dual import Dual
from ...kernels.utility import LinearUtility
from .tastes import Drawn, Tastes

_MOST_FLOATS = 2**12  # for one case and draw
_PAIRS_FOR_A_SLOT = 4  # pairs of slots that cost as much as one slot does in a pair of differences


class Transfers:
    """What the slots that some shifts move take from the other slots."""

    def __init__(
        self, tastes: Tastes, utility: LinearUtility, params: Floats, shifts: Sequence[Shift]
    ) -> None:
        self.tastes, slots = tastes, shifts[0].members.shape[1]
        members = np.vstack([shift.members for shift in shifts])
        moved = np.flatnonzero(members.any(axis=0))
        self.members = [shift.members[:, moved].astype(float) for shift in shifts]
        self.rows = [utility.dense(shift.direction, tastes.width)[:, moved] for shift in shifts]
        touched = np.any([rows.any(axis=(0, 1)) for rows in self.rows], axis=0)
        self.places = np.flatnonzero(touched[tastes.varying])
        self.loads = []  # of each shift on the bases, (n, J, B)
        for rows, (direction, _) in zip(self.rows, shifts, strict=True):
            fixed = np.einsum("...k,...k->...", rows, tastes.fixed(params)[..., None, :])
            if direction.offset is not None:
                fixed += direction.offset[:, moved]
            self.loads.append(np.dstack([fixed, rows[..., tastes.varying[self.places]]]))

        slot, other = np.meshgrid(np.arange(slots), moved, indexing="ij")
        self.own = slot == other  # (S, J)
        codes = (np.minimum(slot, other) * slots + np.maximum(slot, other))[~self.own]
        pairs, where = np.unique(codes, return_inverse=True)
        self.first, self.second = np.divmod(pairs, slots)
        self.pair = np.zeros(slot.shape, dtype=int)
        self.pair[~self.own] = where
        self.work = max(len(pairs), len(tastes.column))  # floats for each case and draw
        fits = 0 < len(pairs) * (1 + len(self.places)) <= _MOST_FLOATS
        self.pays = fits and len(pairs) <= _PAIRS_FOR_A_SLOT * slots * len(members)

    def means(self, design: Floats, drawn: Drawn, prob: Floats, pulls: Floats | None) -> list[Dual]:
        """Means over the draws for each pair of slots, given any `pulls` from the Jacobian.

        The first is that of p_i p_j times each basis (n, pairs, B), with its derivatives by entry
        as the basis is held still. With derivatives, the second is that of p_i p_j times each
        entry's rate (n, pairs, E).
        """
        count, rate = prob.shape[2], self.tastes.rate
        both = prob[:, self.first]
        both *= prob[:, self.second]
        bases = np.concatenate([np.ones_like(drawn.values[:, :1]), drawn.values[:, self.places]], 1)
        bases /= count
        if pulls is None:
            return [Dual(over_draws(both, bases))]
        columns = (design[:, self.first] + design[:, self.second])[..., self.tastes.column]
        plain = np.stack([over_draws(both, drawn.rates * b) for b in _each(bases)], axis=2)
        pulled = np.stack([over_draws(both * b, pulls) for b in _each(bases)], axis=2)
        slope = plain[..., rate] * columns[:, :, None] - 2 * pulled
        return [Dual(plain[..., 0], slope), Dual(plain[:, :, 0, rate])]

    def changes(self, means: Sequence[Dual]) -> Iterator[Dual]:
        """Each shift's change (n, S, groups) in the probabilities."""
        tastes, by_basis = self.tastes, means[0][:, self.pair]
        for loads, rows, members in zip(self.loads, self.rows, self.members, strict=True):
            taken = Dual(np.einsum("nsjb,njb->nsj", by_basis.value, loads))
            if by_basis.slope is not None:
                entries = np.einsum("nsjbe,njb->nsje", by_basis.slope, loads)
                entries += means[1].value[:, self.pair] * rows[:, None, :, tastes.column]
                taken.slope = np.tensordot(entries, tastes.gather, 1)
            # A slot's gain is the sum of the others' losses, which is exact however near 1 it is.
            taken = taken.where(~self.own)
            yield (taken.sum(1)[:, None] * self.own - taken).mix(members, 2)


def _each(bases: Floats) -> list[Floats]:
    return [bases[:, k, None] for k in range(bases.shape[1])]


def over_draws(left: Floats, right: Floats) -> Floats:
    """Sum the products of rows (n, a, R) and rows (n or 1, b, R), giving (n, a, b)."""
    if cases_last(left):
        return np.einsum("nar,nbr->nab", left, right)
    return np.matmul(left, right.transpose(0, 2, 1))


def cases_last(values: Floats) -> bool:
    """Tell whether an array (n, ., R) has its cases side by side in memory, as few draws do."""
    return len(values) > 1 and values.strides[0] == values.itemsize
