"""Utilities as functions of the first K parameters, and the linear case that formulas give."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from .._types import Floats, Ints
from ..exceptions import NotAvailableError
from .arrays import combine
from .block import Block


def keeps_clear(divisor: Floats, usual: Floats) -> bool:
    """Tell whether a divisor, or the like, stays well on its usual side of 0."""
    with np.errstate(all="ignore"):
        return bool((divisor / usual > 0.2).all())


class Utility(ABC):
    """Each slot's utility, from that slot's row of the design.

    A subclass sets `size` and writes `value`, `slopes` and `curvature`. The first two take the
    parameters as (P,), or as (n, P) with a vector for each case, and read the first K of them.
    """

    size: int  # K
    linear = False

    @abstractmethod
    def value(self, params: Floats, block: Block, absent: float = -np.inf) -> Floats:
        """Utilities (n, S) with the offset, in a new array; `absent` where unavailable."""

    @abstractmethod
    def slopes(self, params: Floats, block: Block) -> Floats:
        """Their derivatives (n, S, K), in a new array; finite where unavailable."""

    @abstractmethod
    def curvature(self, params: Floats, block: Block, weights: Floats) -> Floats:
        """Their second derivatives (K, K), summed with weights (n, S) that skip the unavailable."""

    @property
    def straight(self) -> LinearUtility:
        """The utility that `tangent` gives, wherever it is taken."""
        return LinearUtility(np.arange(self.size), np.zeros((1, 0), dtype=int))

    def tangent(self, params: Floats, block: Block) -> tuple[LinearUtility, Block]:
        """A linear utility and its design, which have the derivatives that we have here."""
        return self.straight, replace(block, x=self.slopes(params, block), xs=block.xs[..., :0])

    def pull(self, params: Floats, block: Block, weights: Floats) -> Floats:
        """Sum each case's derivatives with weights (n, S), giving (n, K)."""
        linear, design = self.tangent(params, block)
        return linear.combine(weights, design)

    def stride(self, block: Block, direction: Block) -> Floats:
        """A step (n, 1) along a direction in the design, over which utility is nearly straight."""
        level, move = (np.abs(np.dstack([rows.x, rows.xs])) for rows in (block, direction))
        level = np.maximum(level, 1e-3 * level.max(axis=1, keepdims=True))
        speed = (move / np.where(level > 0, level, 1.0)).max(axis=(1, 2), initial=0.0)
        return 2e-5 / np.where(speed > 0, speed, 2e-5)[:, None]

    def rate(self, params: Floats, block: Block, direction: Block) -> Floats:
        """How fast the utilities (n, S) change as the design moves along `direction`."""
        step = self.stride(block, direction)
        up, down = (self.value(params, block.moved(direction, s), 0.0) for s in (step, -step))
        return (up - down) / (2 * step)

    def rate_slopes(self, params: Floats, block: Block, direction: Block) -> Floats:
        """The derivatives (n, S, K) of that rate."""
        step = self.stride(block, direction)
        up, down = (self.slopes(params, block.moved(direction, s)) for s in (step, -step))
        return (up - down) / (2 * step[..., None])

    def is_regular(self, centre: Floats, points: Floats) -> bool:
        """Tell whether parameters (D, ..., P) keep clear of poles, on the side of a `centre`."""
        return True

    def as_linear(self, need: str = "This") -> LinearUtility:
        """Ourselves, for a method that holds only if utility is linear."""
        if isinstance(self, LinearUtility):
            return self
        raise NotAvailableError(f"{need} needs utilities that are linear in their parameters.")


class LinearUtility(Utility):
    """A coefficient for each column, with the columns specific to alternatives kept factored.

    `generic` (Kg,) and `specific` (J, Ks) give the position of each column's parameter, or -1.
    """

    linear = True

    def __init__(self, generic: Ints, specific: Ints) -> None:
        self.generic, self.specific = generic, specific
        self.slot, self.column = np.nonzero(specific >= 0)
        self.placed = specific[self.slot, self.column]
        self.size = len(generic) + len(self.placed)
        first = int(generic[0]) if len(generic) else 0
        adjacent = (np.diff(generic) == 1).all()
        self._generic = slice(first, first + len(generic)) if adjacent else generic
        self.used_width = int(self.column.max(initial=-1)) + 1  # later columns have no parameters

    @property
    def straight(self) -> LinearUtility:
        return self

    def value(self, params: Floats, block: Block, absent: float = -np.inf) -> Floats:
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

    def slopes(self, params: Floats, block: Block) -> Floats:
        return self.dense(block)

    def curvature(self, params: Floats, block: Block, weights: Floats) -> Floats:
        return np.zeros((self.size, self.size))

    def tangent(self, params: Floats, block: Block) -> tuple[LinearUtility, Block]:
        return self, block

    def stride(self, block: Block, direction: Block) -> Floats:
        return np.full((block.shape[0], 1), np.inf)

    def rate(self, params: Floats, block: Block, direction: Block) -> Floats:
        return self.value(params, direction, absent=0.0)

    def rate_slopes(self, params: Floats, block: Block, direction: Block) -> Floats:
        return self.dense(direction)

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
        total[:, self._generic] = combine(weights, block.x)
        total[:, self.placed] = weights[:, self.slot] * block.xs[:, self.slot, self.column]
        return total

    def gram(self, weights: Floats, x: Floats, xs: Floats) -> Floats:
        """Sum the outer products of the dense rows with weights (n, S), giving (K, K)."""
        n, slots, width = x.shape
        weighted = x * weights[..., None]
        gram = np.zeros((self.size, self.size))
        rows = n * slots
        square = weighted.reshape(rows, width).T @ x.reshape(rows, width)
        gram[np.ix_(self.generic, self.generic)] = square
        if len(self.placed):
            by_slot = xs.transpose(1, 2, 0)  # (S, Ks, n)
            cross = np.matmul(np.ascontiguousarray(by_slot), weighted.transpose(1, 0, 2))
            gram[np.ix_(self.placed, self.generic)] = cross[self.slot, self.column]
            gram[np.ix_(self.generic, self.placed)] = cross[self.slot, self.column].T
            own = np.einsum("skn,sln->skl", by_slot * weights.T[:, None, :], by_slot)
            left, right = np.broadcast_arrays(self.specific[:, :, None], self.specific[:, None, :])
            both = (left >= 0) & (right >= 0)
            gram[left[both], right[both]] = own[both]
        return gram
