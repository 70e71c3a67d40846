"""The choice sets of one partition, as a worker keeps them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._types import Array, Floats
from ..data.sets import ChoiceSets
from ..estimation.blocks import Blocks, sum_in_order
from ..estimation.sample import Rows
from ..kernels.block import Block
from .tasks import Runner, Task, each

T = TypeVar("T")
PERSON, CASE = "person number", "case number"  # keys of `by_case`: ranks in the whole sample


@dataclass
class Part(Generic[T]):
    """Choice sets, and whatever the client needs to know about them."""

    sets: ChoiceSets
    notes: T

    def shrunk(self) -> Part[T]:
        """The same without the table, in the smallest types that lose nothing."""
        sets, small = self.sets, dict[str, Any](frame=None, source=None, dropped=None)
        small |= {name: _narrow(getattr(sets, name), np.int8, np.float32) for name in ("x", "xs")}
        small |= {name: _narrow(getattr(sets, name), np.int8) for name in ("y", "alt")}
        return Part(replace(sets, **small), self.notes)

    def __sizeof__(self) -> int:
        """Dask goes by this in spilling to disk, and in moving tasks to the data."""
        values = vars(self.sets).values()
        return sum(value.nbytes for value in values if isinstance(value, np.ndarray | pd.Index))


def keep(runner: Runner, parts: list[Task]) -> tuple[list[Task], list[Any]]:
    """Leave parts on the workers, and fetch their notes before they can be spilled to disk."""
    kept = runner.keep([*parts, *each(_notes, parts)])
    return kept[: len(parts)], runner.gather(kept[len(parts) :])


def _notes(part: object) -> object:
    return part.notes if isinstance(part, Part) else part


def _narrow(values: Array | None, *dtypes: type) -> Array | None:
    if values is None:
        return None
    for dtype in dtypes:
        with np.errstate(invalid="ignore", over="ignore"):
            if np.array_equal(values[:1000].astype(dtype), values[:1000]):
                small: Array = values.astype(dtype)
                if np.array_equal(small, values):
                    return small
    return values


class Cut(NamedTuple):
    """What `Blocks` needs to know of a kernel, and a level to take from the specific columns."""

    work: int
    packed: bool
    by_person: bool = False
    level: Floats | None = None

    def total(self, sets: ChoiceSets, function: Callable[[Block], T]) -> T:
        """Add up a function's results over blocks, which are made as they are needed."""
        blocks = Blocks(sets, work=self.work, packed=self.packed, by_person=self.by_person)

        def block(number: int) -> Block:
            return self._restore(blocks.build(blocks.sets, number), sets.design.outside)

        return sum_in_order(lambda number: function(block(number)), len(blocks))

    def rows(self, sets: ChoiceSets, function: Rows) -> list[Array]:
        """Join a function's arrays over the blocks, with cases as positions in `sets`."""
        found = self.total(sets, lambda block: [function(block)])
        case, *rest = map(np.concatenate, zip(*found, strict=True))
        if CASE in sets.by_case:
            case = pd.Index(sets.by_case[CASE]).get_indexer(pd.Index(case))
        return [case, *rest]

    def _restore(self, block: Block, outside: bool) -> Block:
        x, xs = block.x.astype(float, copy=False), block.xs.astype(float, copy=False)
        y = None if block.y is None else block.y.astype(float, copy=False)
        if self.level is not None:
            inside = block.available.copy()
            inside[:, -1] &= not outside
            xs = xs - inside[..., None] * self.level
        extra = dict(block.extra)
        person, case = extra.pop(PERSON, block.person), extra.pop(CASE, block.case)
        alt = block.alt.astype(np.int32) if block.alt.dtype == np.int8 else block.alt
        return replace(block, x=x, xs=xs, y=y, alt=alt, person=person, case=case, extra=extra)
