"""The second seam: the estimation data, as blocks to sum over."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._types import Array, Floats, Ints
from ..data.formula.interactions import Interactions
from ..data.sets import ChoiceSets
from ..exceptions import NotAvailableError
from ..kernels.base import Kernel
from ..kernels.block import Block
from .blocks import Blocks, BlockSum
from .covariance import cluster_meat
from .likelihood import Facts
from .specification import Specification

T = TypeVar("T")
Rows = Callable[[Block], tuple[Array, ...]]  # arrays of one length; the first numbers the cases
Change = Callable[[ChoiceSets], ChoiceSets]


class Sample:
    """The estimation data, wherever they are kept.

    This class stands for data that have been removed, and so refuses everything. `MemorySample`
    and the partitions of a Dask table are the real ones.
    """

    has_data = False
    distributed = False  # its table is a Dask one
    frame: pd.DataFrame | None = None  # the table, if it is in memory

    def refusal(self) -> NotAvailableError:
        """The error for whatever this sample cannot give."""
        return NotAvailableError(
            "This needs the estimation data, which remove_data has taken away. Pass data "
            "to the call, or fit the model again."
        )

    @property
    def sets(self) -> ChoiceSets:
        """All the choice sets, if they are in memory."""
        raise self.refusal()

    @property
    def facts(self) -> Facts:
        """What a summary says of it."""
        raise self.refusal()

    @property
    def moments(self) -> tuple[Floats, Floats]:
        """Roughly the mean and the standard deviation of each specific column."""
        raise self.refusal()

    @property
    def weigh(self) -> Change | None:
        """What takes sets as they were drawn to this sample's, if the two differ."""
        return None

    def blocks(self, kernel: Kernel) -> BlockSum:
        """The data, cut for a kernel's likelihood."""
        raise self.refusal()

    def each(self, function: Callable[[ChoiceSets], T]) -> list[T]:
        """Apply a function to each part, in order. Its sets may have lost their table."""
        return [function(self.sets)]

    def case_values(self, groups: Any) -> pd.Series:
        """A column's value in each case, or the values that the user gave."""
        return self.sets.case_values(groups, "groups")

    def segments(self, by: Any) -> pd.Index:
        """The values that some columns take."""
        return self.sets.segments(by)[1]

    def joined(self, blocks: BlockSum, function: Rows) -> list[Array]:
        """Join a function's arrays over our own `blocks`, with cases numbered as in `cases`."""
        parts = blocks.total(lambda block: [function(block)])
        return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]

    def cluster_meat(self, blocks: BlockSum, scores: Rows, groups: Any) -> tuple[Floats, int]:
        """The outer product of scores summed by cluster, and the number of clusters."""
        raise self.refusal()

    def interactions(self, change: Change | None = None) -> Interactions:
        """The traits that multiply attributes, over the people of the sets after any `change`."""
        raise self.refusal()

    def shifted(self, level: Floats) -> Sample:
        """The same data with `level` taken from the specific columns."""
        raise self.refusal()

    def labelled(self, label: Change, columns: Mapping[str, Any]) -> Sample:
        """The same data with more arrays by case. `columns` gives, by option, those it reads."""
        return self

    @property
    def cases(self) -> pd.Index:
        """The ids of all the cases, part by part."""
        first, *rest = self.each(attrgetter("cases"))
        return first.append(rest) if rest else first

    def people(self) -> Ints | None:
        """Code the person of each case, if the cases have any."""
        return None if self.sets.persons is None else self.sets.person


class MemorySample(Sample):
    """Choice sets in memory. Those of a saved table are read when they are first needed."""

    has_data = True
    frame: pd.DataFrame

    def __init__(self, spec: Specification, data: ChoiceSets | pd.DataFrame) -> None:
        self.spec, self._data = spec, data
        self.frame = data.frame if isinstance(data, ChoiceSets) else data

    @cached_property
    def sets(self) -> ChoiceSets:
        if isinstance(self._data, ChoiceSets):
            return self._data
        spec = self.spec
        sets = spec.read_table(self._data, spec.layout, spec.design, spec.options, outcome=True)
        return spec.for_estimation(spec.prepare(sets))

    @cached_property
    def facts(self) -> Facts:
        return Facts.of(self.sets, self.spec.kernel.by_person)

    @property
    def moments(self) -> tuple[Floats, Floats]:
        inside = self.sets.source >= 0
        some = self.sets.xs[np.flatnonzero(inside)[:: 1 + len(inside) // 50_000]]
        return some.mean(axis=0), some.std(axis=0)

    def blocks(self, kernel: Kernel) -> BlockSum:
        return Blocks.of(self.sets, kernel, likelihood=True)

    def cluster_meat(self, blocks: BlockSum, scores: Rows, groups: Any) -> tuple[Floats, int]:
        sets, codes = self.sets, pd.factorize(self.case_values(groups))[0]
        self.spec.check_clusters(sets, codes)
        case, rows = self.joined(blocks, scores)
        return cluster_meat(rows, codes[case], (sets.weights * sets.freq > 0)[case])

    def interactions(self, change: Change | None = None) -> Interactions:
        how = {"by_person": self.spec.kernel.by_person, "counts": self.spec.layout.counts}
        sets = self.sets if change is None else change(self.sets)
        return Interactions.join([Interactions.of_people(sets, **how)])

    def shifted(self, level: Floats) -> Sample:
        xs = self.sets.xs - np.outer(self.sets.source >= 0, level)
        return MemorySample(self.spec, replace(self.sets, xs=xs))

    def labelled(self, label: Change, columns: Mapping[str, Any]) -> Sample:
        return MemorySample(self.spec, label(self.sets))
