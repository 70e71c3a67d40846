"""Written utilities that are not linear in their parameters, with exact derivatives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._algebra import ZERO, Node, add, derivative, leaves, multiply, need, walk
from .._program import Program
from .._types import Bools, Floats, Ints
from .block import Block
from .utility import LinearUtility, Utility, keeps_clear


class Shape:
    """A tree that some slots share. Its data are numbered as the inner columns are."""

    def __init__(self, tree: Node, slots: Ints | None) -> None:
        self.tree, self.parameters = tree, leaves(tree, "parameter")
        self.slots: Ints | slice = slice(None) if slots is None else slots
        if slots is not None and (np.diff(slots) == 1).all():
            self.slots = slice(int(slots[0]), int(slots[-1]) + 1)

    @cached_property
    def value(self) -> Program:
        return Program([self.tree])

    @cached_property
    def slopes(self) -> Program:
        """By each of its `parameters`."""
        return Program([derivative(self.tree, leaf) for leaf in self.parameters])

    @cached_property
    def bends(self) -> tuple[list[tuple[int, int]], Program]:
        """The second derivatives that are not 0, each once, with their pairs of positions."""
        found = {}
        for first in self.parameters:
            slope = derivative(self.tree, first)
            for second in leaves(slope, "parameter"):
                if second.value >= first.value:
                    found[first.value, second.value] = derivative(slope, second)
        return list(found), Program(list(found.values()))

    @cached_property
    def rate(self) -> Shape:
        """Its derivative as each of its data moves at the speed of a "move" leaf."""
        data = leaves(self.tree, "data")
        tree = add(*(multiply(derivative(self.tree, x), x._replace(op="move")) for x in data))
        twin = Shape(tree, None)
        twin.slots = self.slots
        return twin


def _runs(places: Ints) -> list[tuple[slice, slice]]:
    """Where each run of adjacent places stands, and those places. Slices are copied quickest."""
    starts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
    spans = pairwise([*starts, len(places)])
    return [(slice(a, b), slice(places[a], places[a] + b - a)) for a, b in spans]


class Curved(Utility):
    """Linear terms, plus a tree in the parameters and in the specific columns `inner`.

    `trees` gives each tree with its alternatives, or with None if it serves all but `outside`.
    Where a tree is undefined, the utility is NaN.
    """

    def __init__(
        self,
        size: int,
        terms: LinearUtility,
        trees: Sequence[tuple[Node, Ints | None]],
        inner: slice,
        outside: int | None,
    ) -> None:
        self.size, self.terms, self.inner, self.outside = size, terms, inner, outside
        alike: dict[Node, list[Ints]] = {}
        for tree, alts in trees:
            alike.setdefault(tree, []).extend([] if alts is None else [alts])
        self.shapes = [
            Shape(tree, np.sort(np.concatenate(alts)) if alts else None)
            for tree, alts in alike.items()
            if tree != ZERO
        ]
        specific = terms.specific[:, : terms.used_width]
        self._tangent = LinearUtility(np.setdiff1d(np.arange(size), terms.placed), specific)
        self._column = np.full(size, -1)  # of each parameter among the tangent's generic ones
        self._column[self._tangent.generic] = np.arange(len(self._tangent.generic))
        self._runs = _runs(self._column[terms.generic])

    @property
    def straight(self) -> LinearUtility:
        return self._tangent

    def live(self, block: Block) -> Bools | None:
        """The slots that have a utility of their own, or None if all have."""
        if self.outside is None:
            return None if block.complete else block.available
        return block.available & (block.alt != self.outside)

    def run(
        self, program: Program, shape: Shape, params: Floats, block: Block, moves: Block | None
    ) -> Iterator[Floats]:
        """Evaluate on a shape's slots. The values are 0 where those are not live."""
        live = self.live(block)
        live = None if live is None else live[:, shape.slots]

        def leaf(node: Node) -> Floats:
            if node.op == "parameter":
                return params[node.value] if params.ndim == 1 else params[:, [node.value]]
            source = block if node.op == "data" or moves is None else moves
            column = source.xs[:, shape.slots, self.inner.start + node.value]
            return np.ascontiguousarray(column) if live is None else np.where(live, column, 1.0)

        for values in program(leaf):
            if not np.isfinite(np.sum(values)):
                values = np.where(np.isfinite(values), values, np.nan)
            yield values if live is None else np.where(live, values, 0.0)

    def value(self, params: Floats, block: Block, absent: float = -np.inf) -> Floats:
        v = self.terms.value(params, block, absent)
        for shape in self.shapes:
            v[:, shape.slots] += next(self.run(shape.value, shape, params, block, None))
        return v

    def _design(
        self, shapes: list[Shape], params: Floats, block: Block, moves: Block | None
    ) -> Block:
        """The tangent's design: that of the linear terms, or their moves, and the trees' slopes."""
        rows = block if moves is None else moves
        x = np.zeros((*block.shape, len(self._tangent.generic)))
        for source, target in self._runs:
            x[..., target] = rows.x[..., source]
        for shape in shapes:
            slopes = self.run(shape.slopes, shape, params, block, moves)
            for leaf, values in zip(shape.parameters, slopes, strict=True):
                x[:, shape.slots, self._column[leaf.value]] += values
        return replace(block, x=x, xs=rows.xs[..., : self._tangent.specific.shape[1]])

    def tangent(self, params: Floats, block: Block) -> tuple[LinearUtility, Block]:
        return self._tangent, self._design(self.shapes, params, block, None)

    def slopes(self, params: Floats, block: Block) -> Floats:
        return self._tangent.dense(self._design(self.shapes, params, block, None))

    def curvature(self, params: Floats, block: Block, weights: Floats) -> Floats:
        total = np.zeros((self.size, self.size))
        for shape in self.shapes:
            (pairs, program), own = shape.bends, weights[:, shape.slots]
            for pair, values in zip(
                pairs, self.run(program, shape, params, block, None), strict=True
            ):
                total[pair] += np.sum(own * values)
        return total + np.triu(total, 1).T

    def rate(self, params: Floats, block: Block, direction: Block) -> Floats:
        rate = self.terms.value(params, direction, 0.0)
        for shape in (shape.rate for shape in self.shapes):
            rate[:, shape.slots] += next(self.run(shape.value, shape, params, block, direction))
        return rate

    def rate_slopes(self, params: Floats, block: Block, direction: Block) -> Floats:
        rates = [shape.rate for shape in self.shapes]
        return self._tangent.dense(self._design(rates, params, block, direction))

    def is_regular(self, centre: Floats, points: Floats) -> bool:
        """A divisor that holds both data and parameters may be near 0 on any row."""
        nodes = (node for shape in self.shapes for node in walk(shape.tree) if need(node))
        if not (bases := [node.args[0] for node in nodes if leaves(node.args[0], "parameter")]):
            return True
        if any(leaves(base, "data") for base in bases):
            return False
        program = Program(bases)
        usual = program(lambda leaf: centre[..., leaf.value])
        found = program(lambda leaf: points[..., leaf.value])
        return all(map(keeps_clear, found, usual))

    def stride(self, block: Block, direction: Block) -> Floats:
        level, move = (np.abs(rows.xs[..., self.inner]) for rows in (block, direction))
        typical = level.max(axis=1, keepdims=True)
        level = np.where(level > 1e-6 * typical, level, np.where(typical > 0, 1e-3 * typical, 1.0))
        speed = (move / level).max(axis=(1, 2), initial=0.0)
        return 2e-5 / np.maximum(speed, 1e-300)[:, None]
