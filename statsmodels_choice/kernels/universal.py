"""The universal logit, in which rivals' attributes enter an alternative's utility."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._util import Array
from ..exceptions import NotAvailableError
from .base import Kernel, Parameter, Terms, log_softmax, weighted_square, weighted_sum
from .block import Block
from .utility import Utility


def attributes(block: Block, columns: Array) -> Array:
    """Some of the design's columns (n, S, k), counting the generic and then the specific."""
    return np.concatenate([block.x, block.xs], axis=2)[..., columns]


class Universal(Kernel):
    """Each own parameter adds a `column` of the `rival` to the utility of a `target`."""

    cheap_hessian = True
    through_utility = shift_invariant = False

    def __init__(self, utility: Utility, own: list[Parameter], terms: Array, units: Array) -> None:
        super().__init__(utility)
        self.own, self.units = tuple(own), units
        self.column, self.target, self.rival = terms.T
        self.work = self.size

    def scales(self, columns: Array) -> Array:
        return np.append(columns, self.units)

    def lift(self, change: Array) -> Array | None:
        moved = np.flatnonzero((change != np.eye(len(change))).any(axis=0))
        specific = self.column[self.column >= len(self.utility.generic)] - len(self.utility.generic)
        if np.isin(self.utility.specific[:, specific], moved).any():
            return None  # a rival's level matters, since it counts only where the rival is there
        return linalg.block_diag(change, np.eye(len(self.own)))

    def _cross(self, block: Block) -> Array:
        return attributes(block, slice(None))[:, self.rival, self.column]

    def mean_utility(self, params: Array, block: Block) -> Array:
        effects = self._cross(block) * params[..., self.utility.size :]
        return self.utility.value(params, block) + effects @ np.eye(block.shape[1])[self.target]

    def log_prob(self, params: Array, block: Block) -> Array:
        return log_softmax(self.mean_utility(params, block))[0]

    def jacobian(self, params: Array, block: Block) -> tuple[Array, Array]:
        log_prob, z = self.log_prob(params, block), self.utility.dense(block, self.size)
        z[:, self.target, np.arange(self.utility.size, self.size)] = self._cross(block)
        return log_prob, z - np.matmul(np.exp(log_prob)[:, None], z)

    def logsum(self, params: Array, block: Block) -> tuple[Array, Array]:
        raise NotAvailableError(
            "A universal logit does not come from utility maximisation, so it has no logsum or "
            "surplus. Use a nested or mixed logit."
        )

    def terms(self, params: Array, block: Block, order: int) -> Terms:
        if order < 2:
            return super().terms(params, block, order)
        (log_prob, z), counts = self.jacobian(params, block), block.counts * block.weight[:, None]
        hessian = -weighted_square(z, np.exp(log_prob) * counts.sum(axis=1, keepdims=True))
        return Terms(weighted_sum(counts, log_prob), np.matmul(counts[:, None], z)[:, 0], hessian)
