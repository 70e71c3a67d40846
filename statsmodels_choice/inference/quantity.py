"""Vectors that are functions of the parameters. An Estimate gives them their uncertainty."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._types import Bools, Floats, Ints
from ..estimation.blocks import sum_with_progress
from ..kernels.block import Block
from ..kernels.dual import Dual
from .ellipsoid import Count, Ellipsoid

T = TypeVar("T")
Function = Callable[[Floats, bool], Dual]


class Stage(NamedTuple):
    """Some quick functions that may follow a piece over an ellipsoid."""

    functions: Callable[[], Sequence[Function]]  # makes them
    passes: float  # what that and their trial cost, in faithful passes with slopes
    instant: bool  # once made, they make no pass over any data
    sampled: bool = False  # they rest on a part of the cases


class Ladder(NamedTuple):
    """The stand-ins for a costly piece; see `thinning`."""

    stages: Iterable[Stage]  # from quickest to most faithful
    faithful: Function | None = None  # quicker than the piece, and likely to be as good
    regular: bool = True  # no draw of the parameters is likely to cross a pole

    def map(self, change: Callable[[Function], Function]) -> Ladder:
        """Change every function, when it is made."""

        def changed(stage: Stage) -> Stage:
            return stage._replace(functions=lambda: [change(one) for one in stage.functions()])

        faithful = self.faithful and change(self.faithful)
        return self._replace(stages=map(changed, self.stages), faithful=faithful)


class Piece:
    """Some whole groups of a quantity's elements: ``function(params, derivatives)`` is (m,).

    The elements of a group make up one joint region. `directions` bounds the number of
    combinations of the parameters on which a group depends.
    """

    rough: Callable[[Ellipsoid], Ladder] | None = None

    def __init__(
        self, function: Callable[..., Dual], groups: Ints, directions: Count = np.inf
    ) -> None:
        self.function, self.groups = function, groups
        self.directions = np.broadcast_to(directions, groups.shape)
        self._last: tuple[Floats, Dual] | None = None

    def __len__(self) -> int:
        return len(self.groups)

    def like(self, function: Function) -> Piece:
        """The same elements, from another function."""
        return Piece(function, self.groups, self.directions)

    def value(self, params: Floats) -> Floats:
        """All elements at one parameter vector."""
        last = self._last
        if last is not None and np.array_equal(last[0], params):
            return last[1].value
        return self._evaluate(params, False).value

    def linear(self, params: Floats) -> Dual:
        """All elements and their slopes."""
        last = self._last
        if last is None or not np.array_equal(last[0], params):
            last = self._last = params, self._evaluate(params, True)
        return last[1]

    def each(self, params: Floats, elements: Ints) -> Dual:
        """Element ``elements[b]`` at its own parameters ``params[b]``."""
        pairs = zip(params, elements, strict=True)
        return Dual.join([self._evaluate(point, True)[[element]] for point, element in pairs])

    def extremes(self, ellipsoid: Ellipsoid, radius: Floats) -> Floats | None:
        """What `intervals.horowitz` returns, where there is a better way than its search."""
        return None

    def _evaluate(self, params: Floats, derivatives: bool) -> Dual:
        with np.errstate(all="ignore"):  # what is undefined is reported as NaN or infinity
            return self.function(params, derivatives)


class CasePiece(Piece):
    """The elements of a block's cases: ``function(params, derivatives, *blocks)`` is (n, E).

    `mask` (n, E) marks the elements that exist. Many cases are evaluated together, each at its
    own parameters.
    """

    def __init__(
        self, function: Callable[..., Dual], blocks: Sequence[Block], mask: Bools, directions: Count
    ) -> None:
        self.case_function, self.blocks = function, blocks
        cases, self.columns = np.nonzero(mask)
        whole = mask.all()

        def flat(params: Floats, derivatives: bool) -> Dual:
            values = function(params, derivatives, *blocks)
            return values.reshape(-1) if whole else values[mask]

        super().__init__(flat, cases, np.broadcast_to(directions, len(mask))[cases])

    def each(self, params: Floats, elements: Ints) -> Dual:
        parts, size = [], max(self.blocks[0].shape[0], 64)
        for first in range(0, len(elements), size):
            some = elements[first : first + size]
            blocks = [block.take(self.groups[some]) for block in self.blocks]
            with np.errstate(all="ignore"):
                values = self.case_function(params[first : first + size], True, *blocks)
            parts.append(values[np.arange(len(some)), self.columns[some]])
        return Dual.join(parts)


@dataclass
class Quantity:
    """A labelled vector, in pieces that are built as they are needed."""

    title: str
    labels: Callable[[], pd.Index]
    piece: Callable[[int], Piece]
    count: int = 1
    probability: bool | None = False  # None: it is whatever the user's function makes it
    log_odds: Quantity | None = None  # the same elements, exact however near 0 or 1
    linear_log_ratios: bool = False  # as a logit's probabilities have
    portable: bool = True  # whether another process could compute it

    @classmethod
    def whole(
        cls,
        title: str,
        index: pd.Index,
        function: Callable[[Floats, bool], Dual],
        *,
        groups: Ints | None = None,
        directions: Count = np.inf,
        **flags: Any,
    ) -> Quantity:
        """A quantity that is short enough to be computed in one go."""
        groups = np.zeros(len(index), dtype=int) if groups is None else groups
        piece = Piece(function, groups, directions)
        return cls(title, lambda: index, lambda _: piece, **flags)

    @cached_property
    def index(self) -> pd.Index:
        """The elements' labels."""
        return self.labels()

    def map(self, function: Callable[[Piece], T]) -> list[T]:
        """Apply a function to every piece."""
        if self.count == 1:
            return [function(self.piece(0))]
        return sum_with_progress(self.title, lambda k: [function(self.piece(k))], self.count)

    def gather(self, function: Callable[[Piece], Floats]) -> Floats:
        """Join a function's results along their last axis."""
        return np.concatenate(self.map(function), axis=-1)


class RatioPiece(Piece):
    """Ratios of linear functions of the parameters, whose extremes are Fieller's (1954) limits."""

    def __init__(self, numerators: Floats, denominators: Floats) -> None:
        self.rows = numerators, denominators

        def ratios(params: Floats, derivatives: bool) -> Dual:
            top, bottom = (Dual(rows @ params, rows if derivatives else None) for rows in self.rows)
            return top / bottom

        directions = int(np.vstack(self.rows).any(axis=0).sum())
        super().__init__(ratios, np.zeros(len(numerators), dtype=int), directions)

    def extremes(self, ellipsoid: Ellipsoid, radius: Floats) -> Floats:
        ratio = self.value(ellipsoid.centre)
        bottom, spread = self.rows[1] @ ellipsoid.centre, self.rows[1] @ ellipsoid.root
        # Solved for the distance from the estimate, which keeps a short interval's digits.
        error = self.rows[0] @ ellipsoid.root - ratio[:, None] * spread
        a = bottom**2 - radius**2 * np.sum(spread**2, axis=1)
        b = radius**2 * np.sum(error * spread, axis=1)
        c = radius**2 * np.sum(error**2, axis=1)
        sides, bounded = np.array([[-1.0], [1.0]]), a > 0
        a = np.where(bounded, a, 1.0)
        limits = ratio + (sides * np.sqrt(b**2 + a * c) - b) / a
        limits = np.where(bounded, limits, np.where(c > 0, sides * np.inf, ratio))
        return np.vstack([limits, np.zeros(len(ratio))])
