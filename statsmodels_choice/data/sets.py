"""Checked choice sets: flat arrays, sorted by case and then by alternative."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._util import Array, as_list, listing
from ..exceptions import DataError
from . import frames
from .design import Design


@dataclass(frozen=True)
class ChoiceSets:
    """The available rows of a table. Case ``n`` holds rows ``start[n]`` to ``start[n + 1]``."""

    frame: pd.DataFrame  # the whole table, as it was given
    design: Design
    cases: pd.Index
    alts: list[Any]  # the design's alternatives, then any that are new
    start: Array  # (cases + 1,)
    alt: Array  # (rows,) positions in `alts`
    source: Array  # (rows,) positions in `frame`; -1 for the outside option
    x: Array  # (rows, generic columns)
    xs: Array  # (rows, specific columns)
    y: Array | None  # (rows,) counts of choices
    offset: Array | None  # (rows,)
    weights: Array  # (cases,) sampling weights
    freq: Array  # (cases,) frequency weights
    person: Array  # (cases,) positions in `persons`; without a panel each case is a person
    persons: pd.Index | None
    dropped: Array  # positions in `frame` of the cases that were left out
    n_dropped: int = 0
    by_case: dict[str, Array] = field(default_factory=dict)  # a model's own arrays
    by_row: dict[str, Array] = field(default_factory=dict)

    @property
    def n(self) -> int:
        """The number of cases."""
        return len(self.cases)

    @property
    def sizes(self) -> Array:
        """The number of alternatives in each case."""
        return np.diff(self.start)

    @property
    def case(self) -> Array:
        """Each row's case."""
        return np.repeat(np.arange(self.n), self.sizes)

    def case_sum(self, values: Array) -> Array:
        """Sum values over the rows of each case."""
        return np.add.reduceat(values, self.start[:-1], axis=0)

    def take(self, cases: Array) -> ChoiceSets:
        """Select cases by position, in any order and with repeats."""
        sizes = self.sizes[cases]
        start = np.append(0, np.cumsum(sizes))
        rows = np.repeat(self.start[cases] - start[:-1], sizes) + np.arange(start[-1])
        return self._select(cases, rows, start)

    def keep_rows(self, mask: Array) -> ChoiceSets:
        """Select rows; a case that loses all of them goes."""
        sizes = self.case_sum(mask.astype(int))
        start = np.append(0, np.cumsum(sizes[sizes > 0]))
        return self._select(np.flatnonzero(sizes), np.flatnonzero(mask), start)

    def reorder(self, rows: Array) -> ChoiceSets:
        """Permute rows within their cases."""
        return self._select(np.arange(self.n), rows, self.start)

    def _select(self, cases: Array, rows: Array, start: Array) -> ChoiceSets:
        changes: dict[str, Any] = {"start": start}
        for names, index in [
            (("cases", "weights", "freq", "person"), cases),
            (("alt", "source", "x", "xs", "y", "offset"), rows),
        ]:
            for name in names:
                values = getattr(self, name)
                changes[name] = None if values is None else values[index]
        changes["by_case"] = {key: values[cases] for key, values in self.by_case.items()}
        changes["by_row"] = {key: values[rows] for key, values in self.by_row.items()}
        return replace(self, **changes)

    def row_index(self, alt_name: Any = "alt") -> pd.MultiIndex:
        """Label the rows by case and alternative."""
        return extend_index(self.cases, self.case, {alt_name: (self.alts, self.alt)})

    def on_frame(self, values: Array, absent: float) -> Array:
        """Spread values by row over the table; rows that are not in a set get `absent`."""
        spread = np.full(len(self.frame) + 1, absent)
        spread[self.source] = values
        spread[self.dropped] = np.nan
        return spread[:-1]

    def column(self, name: Any, role: str) -> pd.Series:
        """A column of the table on the rows of the sets, without the outside option's."""
        values = frames.column(self.frame, name, role)
        return values.iloc[self.source[self.source >= 0]].reset_index(drop=True)

    def case_values(self, values: Any, role: str) -> pd.Series:
        """Read one value for each case, from a column's name or values by case or by row."""
        inside = self.source >= 0
        if isinstance(values, str) or not np.iterable(values):
            by_row, role = self.column(values, role), f"{values!r} ({role})"
        else:
            given = pd.Series(values)
            labelled = isinstance(values, pd.Series | Mapping) and given.index.is_unique
            if (labelled and given.index.names == self.cases.names) or isinstance(values, Mapping):
                given = given.reindex(self.cases)
            elif labelled and self.frame.index.is_unique and len(given) >= len(self.frame):
                if self.frame.index.isin(given.index).all():
                    given = given.reindex(self.frame.index)
            elif labelled and len(given) == self.n:
                given = self._align(given)
            if len(given) == self.n and (self.n != len(self.frame) or labelled):
                by_row = given.iloc[self.case[inside]]
            elif len(given) == len(self.frame):
                by_row = given.iloc[self.source[inside]]
            else:
                raise DataError(
                    f"{role} has {len(given):,} values. Give a column's name, or one value for "
                    f"each of the {self.n:,} cases or the {len(self.frame):,} rows."
                )
        codes, case = pd.factorize(by_row)[0], self.case[inside]
        first = np.searchsorted(case, np.arange(self.n))
        for bad, fault in [(codes < 0, "is missing"), (codes != codes[first][case], "varies")]:
            if bad.any():
                raise DataError(
                    f"{role} {fault} within cases {listing(self.cases[np.unique(case[bad])])}. "
                    "It must have one value for each case."
                )
        return by_row.iloc[first].reset_index(drop=True)

    def _align(self, given: pd.Series) -> pd.Series:
        """Order a Series that is labelled by case id, or by one row of each case."""
        if not isinstance(given.index, pd.RangeIndex) and given.index.isin(self.cases).all():
            return given.reindex(self.cases)
        if self.frame.index.is_unique:
            rows = self.frame.index.get_indexer(given.index)
            case = np.append(self.on_frame(self.case, np.nan), np.nan)[rows]
            if np.array_equal(np.sort(case), np.arange(self.n)):
                return given.iloc[np.argsort(case)]
        return given

    def segments(self, by: Any) -> tuple[Array, pd.Index]:
        """Code each case's segment, given by a column, a list of columns, or values."""
        several = isinstance(by, list) and all(isinstance(name, str) for name in by)
        keys = as_list(by) if several and len(by) != self.n else [by]
        values = [self.case_values(key, "by=") for key in keys]
        coded = [frames.factorize(column) for column in values]
        names = [column.name or "segment" for column in values]
        if len(coded) == 1:
            return coded[0][0], coded[0][1].rename(names[0])
        index = pd.MultiIndex([c[1] for c in coded], [c[0] for c in coded])
        codes, labels = index.factorize(sort=True)
        return codes, labels.set_names(names)


def extend_index(
    outer: pd.Index | None, outer_codes: Array, inner: Mapping[Any, tuple[Any, Array]]
) -> pd.Index:
    """Put levels, each given as labels and codes, inside an index that may have several."""
    levels, codes, names = [], [], []
    if isinstance(outer, pd.MultiIndex):
        levels, names = list(outer.levels), list(outer.names)
        codes = [level[outer_codes] for level in outer.codes]
    elif outer is not None:
        levels, codes, names = [outer], [outer_codes], [outer.name]
    for name, (labels, level) in inner.items():
        levels.append(pd.Index(labels, tupleize_cols=False))
        codes.append(level)
        names.append(name)
    if len(levels) == 1:
        return levels[0][codes[0]].rename(names[0])
    return pd.MultiIndex(levels, codes, names=names, verify_integrity=False)
