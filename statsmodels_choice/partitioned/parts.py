"""The choice sets of one partition, as a worker keeps them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Floats
from ..data.sets import ChoiceSets
from ..estimation.blocks import Blocks, sum_in_order
from ..kernels.block import Block
from .tasks import Runner, Task, each

PERSON, CASE = "person number", "case number"  # keys of `by_case`: ranks in the whole sample


@dataclass
class Part:
    """Choice sets without their table, in the smallest types that lose nothing."""

    sets: Any  # None if no row is left
    notes: Any = None  # whatever the client needs to know about them

    @classmethod
    def of(cls, sets: ChoiceSets, notes: Any = None) -> Part:
        """Shrink choice sets."""
        small = {name: _narrow(getattr(sets, name), np.int8, np.float32) for name in ("x", "xs")}
        small |= {name: _narrow(getattr(sets, name), np.int8) for name in ("y", "alt")}
        nothing: Any = None
        return cls(replace(sets, frame=nothing, source=None, dropped=None, **small), notes)

    def __sizeof__(self) -> int:
        """Dask goes by this in spilling to disk, and in moving tasks to the data."""
        values = [] if self.sets is None else vars(self.sets).values()
        return sum(value.nbytes for value in values if isinstance(value, np.ndarray | pd.Index))


def keep(runner: Runner, parts: list[Task]) -> tuple[list[Task], list[Any]]:
    """Leave parts on the workers, and fetch their notes before they can be spilled to disk."""
    kept = runner.keep([*parts, *each(_notes, parts)])
    return kept[: len(parts)], runner.gather(kept[len(parts) :])


def _notes(part: Part) -> Any:
    return part.notes


def _narrow(values: Floats, *dtypes: type) -> Floats:
    for dtype in dtypes if values is not None else []:
        with np.errstate(invalid="ignore", over="ignore"):
            if np.array_equal(values[:1000].astype(dtype), values[:1000]):
                small = values.astype(dtype)
                if np.array_equal(small, values):
                    return small
    return values


class Cut(NamedTuple):
    """What `Blocks` needs to know of a kernel, and a level to take from the specific columns."""

    work: int
    packed: bool
    by_person: bool = False
    level: Floats = None

    def total(self, sets: ChoiceSets, function: Callable[[Block], Any]) -> Any:
        """Add up a function's results over blocks, which are made as they are needed."""
        blocks = Blocks(sets, work=self.work, packed=self.packed, by_person=self.by_person)

        def block(number: int) -> Block:
            return self._restore(blocks.build(blocks.sets, number), sets.design.outside)

        return sum_in_order(lambda number: function(block(number)), len(blocks))

    def _restore(self, block: Block, outside: bool) -> Block:
        x, xs, y = (
            values if values is None else values.astype(float, copy=False)
            for values in (block.x, block.xs, block.y)
        )
        if self.level is not None:
            inside = block.available.copy()
            inside[:, -1] &= not outside
            xs = xs - inside[..., None] * self.level
        extra = dict(block.extra)
        person, case = extra.pop(PERSON, block.person), extra.pop(CASE, block.case)
        alt = block.alt.astype(np.int32) if block.alt.dtype == np.int8 else block.alt
        return replace(block, x=x, xs=xs, y=y, alt=alt, person=person, case=case, extra=extra)
