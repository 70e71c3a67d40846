"""Nested dichotomies: a category's probability is a product of binary logits.

A block has a slot for each of the J categories. Its design uses the same slots for the J - 1
dichotomies: the "utility" in slot d is the log-odds of dichotomy d, and the last one is unused.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from ..._types import Bools, Floats
from ...exceptions import NotAvailableError
from ...kernels.base import Kernel, Terms
from ...kernels.block import Block
from ...kernels.utility import Utility


class Dichotomies(Kernel):
    """`sides` (J, J - 1) is 1 where a category is a dichotomy's success, and -1 for a failure."""

    cheap_hessian = True
    # As in a shift-invariant model, a case depends on J - 1 numbers, and each has its own constant.
    shift_invariant = True

    def __init__(self, utility: Utility, sides: Floats) -> None:
        super().__init__(utility)
        sides = np.pad(sides, [(0, 0), (0, 1)])
        self.success, self.failure = (sides > 0) * 1.0, (sides < 0) * 1.0

    def null(self, utility: Utility) -> Dichotomies:
        return Dichotomies(utility, (self.success - self.failure)[:, :-1])

    def null_point(self, constants: bool) -> Floats | None:
        depth = (self.success + self.failure).sum(axis=1)
        return np.zeros(self.size) if constants or not np.ptp(depth) else None

    def log_prob(self, params: Floats, block: Block) -> Floats:
        odds = self.utility.value(params, block)
        return special.log_expit(odds) @ self.success.T + special.log_expit(-odds) @ self.failure.T

    def _pull(self, odds: Floats) -> Floats:
        """The derivative (n, J, J) of each category's log-probability by each log-odds."""
        odds = odds[:, None, :]
        return self.success * special.expit(-odds) - self.failure * special.expit(odds)

    def jacobian(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        linear, design = self.utility.tangent(params, block)
        pull = self._pull(self.utility.value(params, block))
        slope = np.empty((*block.shape, self.size))
        slope[..., linear.generic] = pull @ design.x
        columns = design.xs[:, None, linear.slot, linear.column]
        slope[..., linear.placed] = pull[..., linear.slot] * columns
        return self.log_prob(params, block), slope

    def logsum(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        raise NotAvailableError(
            "Nested dichotomies have no utilities, and so no logsum. NestedLogit has them."
        )

    def response(
        self, params: Floats, block: Block, direction: Block, where: Bools, derivatives: bool
    ) -> tuple[Floats, Floats | None]:
        utility = self.utility
        odds, change = utility.value(params, block), utility.rate(params, block, direction) * where
        pull = self._pull(odds)
        rate = np.matmul(pull, change[..., None])[..., 0]
        if not derivatives:
            return rate, None
        bend = special.expit(odds) * special.expit(-odds) * change
        slope = np.matmul(pull * where[:, None, :], utility.rate_slopes(params, block, direction))
        return rate, slope - (self.success + self.failure) @ (
            utility.slopes(params, block) * bend[..., None]
        )

    def _outcomes(self, block: Block) -> tuple[Floats, Floats]:
        """The weighted successes and failures (n, J) of each dichotomy."""
        counts = block.counts * block.weight[:, None]
        return counts @ self.success, counts @ self.failure

    def loglikes(self, params: Floats, block: Block) -> Floats:
        """Each case's weighted log-likelihood (n, J) in each dichotomy."""
        odds, (yes, no) = self.utility.value(params, block), self._outcomes(block)
        return yes * special.log_expit(odds) + no * special.log_expit(-odds)

    def terms(self, params: Floats, block: Block, order: int) -> Terms:
        loglike = self.loglikes(params, block).sum(axis=1)
        if order == 0:
            return Terms(loglike)
        odds, (yes, no) = self.utility.value(params, block), self._outcomes(block)
        p, q = special.expit(odds), special.expit(-odds)
        (linear, design), surprise = self.utility.tangent(params, block), yes * q - no * p
        score = linear.combine(surprise, design)
        if order == 1:
            return Terms(loglike, score)
        hessian = -linear.gram((yes + no) * p * q, design.x, design.xs)
        return Terms(loglike, score, self.add_curvature(hessian, params, block, surprise))

    def choices(self, block: Block) -> Iterator[Block]:
        """Each dichotomy as a logit's choice between its own slot and the last one."""
        yes, no = block.counts @ self.success, block.counts @ self.failure
        slots = np.arange(block.shape[1])
        last = slots == slots[-1]
        for number in slots[:-1]:
            own = slots == number
            if len(cases := np.flatnonzero(yes[:, number] + no[:, number])):
                some = block.take(cases)
                yield replace(
                    some,
                    available=some.available & (own | last),
                    y=yes[cases, number, None] * own + no[cases, number, None] * last,
                    xs=some.xs * own[:, None],
                    offset=None if some.offset is None else some.offset * own,
                    complete=False,
                )
