"""Blocks that are changed, or taken apart, on their way to a sum."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial, reduce
from typing import TypeVar

from ..kernels.block import Block
from .blocks import BlockSum, add

T = TypeVar("T")


@dataclass
class Mapped:
    """Blocks that pass through a function on their way to every sum."""

    blocks: BlockSum
    change: Callable[[Block], Block]

    def total(self, function: Callable[[Block], T]) -> T:
        """Add up the function's results on the changed blocks."""
        return self.blocks.total(partial(_after, self.change, function))


def _after(first: Callable[[Block], Block], second: Callable[[Block], T], block: Block) -> T:
    return second(first(block))


@dataclass
class Stages:
    """The choices into which `split` takes each block apart. They are made as they are needed."""

    blocks: BlockSum
    split: Callable[[Block], Iterable[Block]]

    def total(self, function: Callable[[Block], T]) -> T:
        """Add up the function's results, with `add`, in a fixed order."""
        return self.blocks.total(partial(_total, self.split, function))


def _total(
    split: Callable[[Block], Iterable[Block]], function: Callable[[Block], T], block: Block
) -> T:
    return reduce(add, map(function, split(block)), None)
