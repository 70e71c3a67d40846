"""Derivatives that the likelihoods of choice-based samples are built from.

Each is the sample's own log-likelihood less a function of sums of probabilities. Blocks hold
single choices and are not packed, so slot j is alternative j.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._types import Floats
from ...kernels.arrays import combine, weighted_square, weighted_sum
from ...kernels.base import Kernel, Terms
from ...kernels.block import Block

_PULL = "pull"


class Marginal(Kernel):
    """Another kernel, with each choice scored on its own.

    A simulated kernel's likelihood may use other draws than its predictions. Here numerators and
    denominators come from the same ones, so their ratios are true probabilities.
    """

    def __init__(self, inner: Kernel) -> None:
        super().__init__(inner.utility)
        self.inner, self.work = inner, inner.work + 3 * inner.size
        self.cheap_hessian = inner.cheap_hessian and inner.independent_counts
        self.cheap_hessian &= not inner.by_person

    @property
    def size(self) -> int:
        return self.inner.size

    def limits(self) -> tuple[Floats, Floats]:
        return self.inner.limits()

    def steps(self, params: Floats, block: Block) -> Floats:
        return self.inner.steps(params, block)

    def log_prob(self, params: Floats, block: Block) -> Floats:
        return self.inner.log_prob(params, block)

    def jacobian(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        return self.inner.jacobian(params, block)

    def own_terms(
        self, params: Floats, block: Block, log_prob: Floats, jacobian: Floats | None
    ) -> Terms:
        """The model's own weighted log-likelihood, and its scores if there is a `jacobian`."""
        if not self.inner.independent_counts and block.counts.any():  # as with a ranking
            return self.inner.terms(params, block, int(jacobian is not None))
        counts = block.counts * block.weight[:, None]
        score = None if jacobian is None else combine(counts, jacobian)
        return Terms(weighted_sum(counts, log_prob), score)

    def terms(self, params: Floats, block: Block, order: int) -> Terms:
        """What `curvature` differences."""
        log_prob, jacobian = self.jacobian(params, block)
        own = self.own_terms(params, block, log_prob, jacobian)
        pull = block.extra[_PULL] * np.exp(log_prob)
        return Terms(own.loglike - pull.sum(axis=1), own.first - combine(pull, jacobian))

    def curvature(self, params: Floats, block: Block, pull: Floats) -> Floats:
        """The Hessian of the log-likelihood less the sum of `pull` (n, J) times probability."""
        if not self.cheap_hessian:
            return self.numeric_hessian(params, replace(block, extra=block.extra | {_PULL: pull}))
        hessian = np.zeros((self.size, self.size))
        if block.counts.any():
            hessian += self.inner.terms(params, block, 2).second
        if pull.any():
            # Probabilities sum to 1, so a shift is free, and it makes the pulls valid counts.
            log_prob, jacobian = self.jacobian(params, block)
            counts = (pull - pull.min(axis=1, keepdims=True)) * np.exp(log_prob)
            pulled = replace(block, y=counts, weight=np.ones(len(counts)))
            hessian -= self.inner.terms(params, pulled, 2).second + weighted_square(
                jacobian, counts
            )
        return hessian


def safe_log(values: Floats) -> Floats:
    """The logarithm, kept finite so that a weight of 0 removes it."""
    return np.log(np.maximum(values, 1e-300))
