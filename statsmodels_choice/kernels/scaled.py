"""Utilities whose scale differs between cases."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._types import Floats
from .block import Block
from .utility import LinearUtility, Utility


class Scaled(Utility):
    """Another utility, less its offset, times exp(w'd). The w are these specific `columns`."""

    def __init__(self, inner: Utility, columns: slice) -> None:
        self.inner, self.columns = inner, columns
        self.size = inner.size + columns.stop - columns.start
        self.own, linear = slice(inner.size, self.size), inner.straight
        generic = np.append(linear.generic, np.arange(inner.size, self.size))
        self._tangent = LinearUtility(generic, linear.specific[:, : linear.used_width])

    @property
    def straight(self) -> LinearUtility:
        return self._tangent

    def traits(self, block: Block) -> Floats:
        """Each case's w, (n, D), which an outside option's row does not hold."""
        return block.xs[np.arange(block.shape[0]), block.available.argmax(axis=1), self.columns]

    def index(self, params: Floats, block: Block) -> Floats:
        """w'd, (n, S)."""
        return np.einsum("...sk,...k->...s", block.xs[..., self.columns], params[..., self.own])

    def scale(self, params: Floats, block: Block) -> Floats:
        """exp(w'd), (n, S); short of overflow, however far a step goes."""
        return np.exp(np.minimum(self.index(params, block), 300.0))

    def _unscaled(self, params: Floats, block: Block) -> Floats:
        return self.inner.value(params, replace(block, offset=None), 0.0)

    def value(self, params: Floats, block: Block, absent: float = -np.inf) -> Floats:
        v = self._unscaled(params, block) * self.scale(params, block)
        if block.offset is not None:
            v += block.offset
        return v if block.complete else np.where(block.available, v, absent)

    def tangent(self, params: Floats, block: Block) -> tuple[LinearUtility, Block]:
        linear, design = self.inner.tangent(params, block)
        own = block.xs[..., self.columns] * self._unscaled(params, block)[..., None]
        scale, width = self.scale(params, block)[..., None], linear.used_width
        x, xs = np.concatenate([design.x, own], axis=2), design.xs[..., :width] * scale
        x *= scale
        return self._tangent, replace(block, x=x, xs=xs)

    def slopes(self, params: Floats, block: Block) -> Floats:
        linear, design = self.tangent(params, block)
        return linear.dense(design)

    def curvature(self, params: Floats, block: Block, weights: Floats) -> Floats:
        weights, size = weights * self.scale(params, block), self.inner.size
        total, of_case = np.zeros((self.size, self.size)), self.traits(block)
        total[:size, :size] = self.inner.curvature(params, block, weights)
        linear, design = self.inner.tangent(params, block)
        total[size:, :size] = of_case.T @ linear.combine(weights, design)
        total[:size, size:] = total[size:, :size].T
        mass = np.einsum("ns,ns->n", weights, self._unscaled(params, block))
        total[size:, size:] = (of_case.T * mass) @ of_case
        return total

    def rate(self, params: Floats, block: Block, direction: Block) -> Floats:
        rate = self.inner.rate(params, block, replace(direction, offset=None))
        rate = rate + self.index(params, direction) * self._unscaled(params, block)
        rate *= self.scale(params, block)
        return rate if direction.offset is None else rate + direction.offset * direction.available

    def rate_slopes(self, params: Floats, block: Block, direction: Block) -> Floats:
        bare, scale = replace(direction, offset=None), self.scale(params, block)[..., None]
        inner = self.inner.rate_slopes(params, block, bare)
        inner = inner + self.index(params, direction)[..., None] * self.inner.slopes(params, block)
        own = direction.xs[..., self.columns] * self._unscaled(params, block)[..., None] * scale
        own += block.xs[..., self.columns] * self.rate(params, block, bare)[..., None]
        return np.concatenate([inner * scale, own], axis=2)

    def is_regular(self, centre: Floats, points: Floats) -> bool:
        return self.inner.is_regular(centre, points)

    def stride(self, block: Block, direction: Block) -> Floats:
        level, move = (np.abs(rows.xs[..., self.columns]) for rows in (block, direction))
        speed = (move / np.where(level > 0, level, 1.0)).max(axis=(1, 2))
        # A trait near 0 moves the scale no faster than any other, so its stride has a floor.
        own = np.maximum(1e-4 / np.maximum(speed, 1e-300), 1e-7)[:, None]
        return np.minimum(self.inner.stride(block, direction), own)
