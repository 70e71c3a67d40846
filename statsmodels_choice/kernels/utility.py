"""Utilities that are linear in their parameters, with the specific columns kept factored."""

from __future__ import annotations

import numpy as np

from .._types import Floats, Ints
from .block import Block


class Utility:
    """Maps the design columns of a block to the first K parameters.

    `generic` (Kg,) and `specific` (J, Ks) give the position of each column's parameter, or -1.
    """

    def __init__(self, generic: Ints, specific: Ints) -> None:
        self.generic, self.specific = generic, specific
        self.slot, self.column = np.nonzero(specific >= 0)
        self.placed = specific[self.slot, self.column]
        self.size = len(generic) + len(self.placed)
        first = int(generic[0]) if len(generic) else 0
        self._generic = slice(first, first + len(generic))

    def value(self, params: Floats, block: Block, absent: float = -np.inf) -> Floats:
        """Utilities (n, S) from parameters (P,), or from each case's own (n, P)."""
        n, slots = block.shape
        beta = params[..., self._generic]
        if params.ndim == 1:
            v = (block.x.reshape(n * slots, len(beta)) @ beta).reshape(n, slots)
        else:
            v = np.einsum("nsk,nk->ns", block.x, beta)
        if len(self.placed):
            coefficients = np.where(self.specific >= 0, params[..., self.specific], 0.0)
            v += np.einsum("...k,...k->...", block.xs, coefficients)
        if block.offset is not None:
            v += block.offset
        return v if block.complete else np.where(block.available, v, absent)

    def dense(self, block: Block, width: int | None = None) -> Floats:
        """The derivatives of the utilities (n, S, K), padded with zeros to `width`."""
        z = np.zeros((*block.shape, width or self.size))
        z[..., self._generic] = block.x
        z[:, self.slot, self.placed] = block.xs[:, self.slot, self.column]
        return z

    def fill(self, target: Floats, block: Block, slots: Ints) -> None:
        """Write the dense rows of some slots into the first places of zeros (n, places, P)."""
        target[:, : len(slots), self._generic] = block.x[:, slots]
        if len(self.placed):
            place, column = np.nonzero(self.specific[slots] >= 0)
            target[:, place, self.specific[slots[place], column]] = block.xs[
                :, slots[place], column
            ]

    def combine(self, weights: Floats, block: Block) -> Floats:
        """Sum each case's rows of the dense design with weights (n, S), giving (n, K)."""
        total = np.empty((len(weights), self.size))
        total[:, self._generic] = np.matmul(weights[:, None, :], block.x)[:, 0]
        total[:, self.placed] = weights[:, self.slot] * block.xs[:, self.slot, self.column]
        return total

    def gram(self, weights: Floats, x: Floats, xs: Floats) -> Floats:
        """Sum the outer products of the dense rows with weights (n, S), giving (K, K)."""
        n, slots, width = x.shape
        weighted = x * weights[..., None]
        gram = np.zeros((self.size, self.size))
        rows = n * slots
        gram[self._generic, self._generic] = weighted.reshape(rows, width).T @ x.reshape(
            rows, width
        )
        if len(self.placed):
            by_slot = xs.transpose(1, 2, 0)  # (S, Ks, n)
            cross = np.matmul(np.ascontiguousarray(by_slot), weighted.transpose(1, 0, 2))
            gram[self.placed, self._generic] = cross[self.slot, self.column]
            gram[self._generic, self.placed] = cross[self.slot, self.column].T
            own = np.einsum("skn,sln->skl", by_slot * weights.T[:, None, :], by_slot)
            left, right = np.broadcast_arrays(self.specific[:, :, None], self.specific[:, None, :])
            both = (left >= 0) & (right >= 0)
            gram[left[both], right[both]] = own[both]
        return gram


LinearUtility = Utility
