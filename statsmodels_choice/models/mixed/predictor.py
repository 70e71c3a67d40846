"""What a mixed logit predicts for people whose choices are not known.

Shapes: K columns, E entries of the coefficients' Jacobian, and R draws, which are always the last
axis.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ..._types import Array, Floats
from ...kernels.arrays import log_softmax
from ...kernels.base import Mixture
from ...kernels.block import Block
from ...kernels.draws import Draws
from .panels import CHUNK
from .tastes import Drawn, Tastes

P = TypeVar("P", bound="Predictor")
_SHIFT = np.pi / 12  # the unit in which draws are moved; no round number falls on an edge


class Predictor(Mixture):
    """The half of the mixed logit's kernel that needs no choices."""

    tastes: Tastes
    draws: Draws
    components: Floats
    mass: Floats | None = None  # of the common draws, where `for_surplus` has made them unequal

    def design(self, block: Block) -> Floats:
        """The dense design of a linear utility, with a column for each error component."""
        z = self.utility.as_linear().dense(block, self.tastes.width)
        if self.components.shape[1]:
            z[..., self.utility.size :] = self.components
        return z

    @cached_property
    def common(self) -> Floats:
        """The z (1, D, R) that every prediction uses."""
        return self.tastes.standard(self.draws.common()[None])

    def _in_chunks(
        self,
        function: Callable[..., tuple[Floats, ...]],
        params: Floats,
        block: Block,
        *more: Array,
    ) -> list[Floats]:
        """Apply ``function(params, block, *more)`` to a few cases at a time."""
        n, slots = block.shape
        size = max(CHUNK // (max(slots, self.size) * self.common.shape[2]), 1)
        parts = []
        for first in range(0, n, size):
            some = slice(first, first + size)
            own = params if params.ndim == 1 else params[some]
            parts.append(function(own, block.take(some), *(values[some] for values in more)))
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def _curved(
        self, params: Floats, block: Block, drawn: Drawn, derivatives: bool
    ) -> tuple[Floats, Floats]:
        """Evaluate any utility at every draw: its slopes (n, S, K, R), if asked for, and values."""
        tastes, (n, slots), count = self.tastes, block.shape, drawn.values.shape[2]
        beta = np.broadcast_to(tastes.whole(params, drawn), (n, tastes.width, count))
        flat = beta.transpose(0, 2, 1).reshape(n * count, -1)
        repeated, size = block.take(np.repeat(np.arange(n), count)), self.utility.size
        v = self.utility.value(flat, repeated).reshape(n, count, slots).transpose(0, 2, 1)
        slopes = np.zeros((n * count, slots, tastes.width * derivatives))
        if derivatives:
            slopes[..., :size] = self.utility.slopes(flat, repeated)
        if self.components.shape[1]:
            v = v + self.components @ beta[:, size:]
            if derivatives:
                slopes[..., size:] = self.components
        return np.moveaxis(slopes.reshape(n, count, *slopes.shape[1:]), 1, -1), v

    def _draw_prob(
        self, params: Floats, block: Block, z: Floats, derivatives: bool
    ) -> tuple[Floats, Drawn, Floats, Floats]:
        """The design, the coefficients, and each draw's probabilities (n, S, R) and logsum.

        The design of a utility that is not linear is its slopes, with a last axis for the draws.
        """
        drawn = self.tastes.draw(params, z, derivatives)
        if self.utility.linear:
            design = self.design(block)
            fixed = np.matmul(design, self.tastes.fixed(params)[..., None])
            if block.offset is not None:
                fixed += block.offset[..., None]
            fixed[~block.available] = -np.inf
            v = np.matmul(design[..., self.tastes.varying], drawn.values) + fixed
        else:
            design, v = self._curved(params, block, drawn, derivatives)
        top = v.max(axis=1, keepdims=True)
        v -= top
        np.exp(v, out=v)
        total = v.sum(axis=1, keepdims=True)
        v *= 1 / total
        return design, drawn, v, (top + np.log(total))[:, 0]

    def _mix(self, params: Floats, block: Block, derivatives: bool) -> tuple[Floats, ...]:
        block = block.levelled() if self.levels_cancel else block
        design, drawn, prob, _ = self._draw_prob(params, block, self.common, derivatives)
        total = np.maximum(prob.sum(axis=2), 1e-300)
        log_prob = np.where(block.available, np.log(total / prob.shape[2]), -np.inf)
        if not derivatives:
            return (log_prob,)
        columns, rate = design[:, :, self.tastes.column], self.tastes.rate
        rates = drawn.rates[:, rate]
        if self.utility.linear:
            own = np.matmul(prob, drawn.rates.transpose(0, 2, 1))[..., rate] * columns
        else:
            own = np.einsum("nsr,nser,ner->nse", prob, columns, rates)
        mean = sum_rows(columns, prob) * rates
        slope = own - np.matmul(prob, mean.transpose(0, 2, 1))
        return log_prob, slope / total[..., None] @ self.tastes.gather

    def log_prob(self, params: Floats, block: Block) -> Floats:
        return self._in_chunks(partial(self._mix, derivatives=False), params, block)[0]

    def jacobian(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        log_prob, slope = self._in_chunks(partial(self._mix, derivatives=True), params, block)
        return log_prob, slope

    def for_surplus(self: P, params: Floats, price: int) -> P:
        """A copy whose weighted draws reach the people who matter to the mean surplus.

        A ratio of lognormals has its mean far out in a tail. So the draws are used again, moved
        to each such place, and weighted as one sample from the mixture (Veach and Guibas 1995).
        """
        logs = {}  # the loadings of the logarithm of each lognormal coefficient
        for taste in self.tastes.tastes:
            if taste.shape == "lognormal":
                logs[taste.column] = np.zeros(self.draws.dimensions)
                logs[taste.column][list(taste.loadings)] = params[list(taste.loadings.values())]
        centre = np.zeros(self.draws.dimensions)
        cost = logs.pop(price, centre)
        moves = [-cost, *(own - cost * (self.tastes.price is None) for own in logs.values())]
        # Rounding gives nearby parameters the same draws, so that surplus is smooth in them.
        rounded = _SHIFT * np.round(np.array(moves) / _SHIFT)
        shifts = np.vstack([centre, rounded[np.linalg.norm(rounded, axis=1) > 0.5]])
        if len(shifts) == 1:
            return self
        z = np.hstack(list(self.common[0] + shifts[..., None]))
        density = log_softmax(shifts @ z - np.sum(shifts**2, axis=1)[:, None] / 2, axis=0)[1]
        twin = copy(self)
        twin.common, twin.mass = z[None], np.exp(log_softmax(-density)[0])
        return twin

    def _welfare(
        self, params: Floats, block: Block, price: Floats | None = None
    ) -> tuple[Floats, Floats]:
        tastes = self.tastes
        design, drawn, prob, logsum = self._draw_prob(params, block, self.common, True)
        slope = sum_rows(design, prob)
        if price is not None:
            price = np.pad(price, [(0, 0), (0, tastes.width - price.shape[1])])
            worth = np.matmul(price[:, None, tastes.varying], drawn.values)[:, 0]
            worth = -worth - (price @ tastes.fixed(params))[:, None]
            logsum = logsum / worth
            slope = (slope + price[..., None] * logsum[:, None]) / worth[:, None]
        mass = np.full(prob.shape[2], 1 / prob.shape[2]) if self.mass is None else self.mass
        return logsum @ mass, tastes.chain(slope, drawn, mass)

    def logsum(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        value, slope = self._in_chunks(self._welfare, params, block)
        return value, slope

    def money_logsum(self, params: Floats, block: Block, price: Floats) -> tuple[Floats, Floats]:
        value, slope = self._in_chunks(self._welfare, params, block, price)
        return value, slope

    def coefficients(self, params: Floats) -> Floats:
        return self.tastes.mean(params, self.common)[None, : self.utility.size]

    def mean_utility(self, params: Floats, block: Block) -> Floats:
        if self.utility.linear:
            return self.utility.value(self.tastes.mean(params, self.common), block)

        def part(params: Floats, block: Block) -> tuple[Floats]:
            drawn = self.tastes.draw(params, self.common, False)
            return (self._curved(params, block, drawn, False)[1].mean(axis=2),)

        return self._in_chunks(part, params, block)[0]

    def reach(self, params: Floats, block: Block, direction: Block) -> Floats:
        drawn = self.tastes.draw(params, self.common[..., :16], False)
        beta = np.moveaxis(self.tastes.whole(params, drawn), -1, 0)
        some = beta[:, 0] if params.ndim == 1 else beta
        return np.abs([self.utility.rate(own, block, direction) for own in some]).max(axis=(0, 2))

    def draw_prob(self, params: Floats, block: Block, generator: np.random.Generator) -> Floats:
        person = np.unique(block.person, return_inverse=True)[1]
        z = self.tastes.standard(generator.random((person.max() + 1, self.draws.dimensions, 1)))
        return self._draw_prob(params, block, z[person], False)[2][..., 0]


def sum_rows(design: Floats, weights: Floats) -> Floats:
    """Sum the rows of a design with each draw's weights (n, S, R), giving (n, K, R)."""
    if design.ndim == 3:
        return np.matmul(design.transpose(0, 2, 1), weights)
    return np.einsum("nskr,nsr->nkr", design, weights)
