"""Tables of ids and labels, compared as they would be if all partitions were one table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._types import Ints, Label
from .._util import plain
from ..data import frames, tidy
from ..data.sets import ChoiceSets


def stack(*tables: pd.DataFrame | None) -> pd.DataFrame | None:
    """Join tables end to end. Categories stay categories, even if each table has its own."""
    full = [table for table in tables if table is not None and len(table)]
    if len(full) < 2:
        return full[0] if full else None
    shared = {}
    for name in full[0].columns:
        dtypes = [table[name].dtype for table in full]
        if all(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes):
            shared[name] = _merged([dtype.categories for dtype in dtypes]), dtypes[0].ordered
    for number, table in enumerate(full if shared else []):
        full[number] = table = table.copy(deep=False)
        for name, (categories, ordered) in shared.items():
            table[name] = table[name].cat.set_categories(categories, ordered)
    return pd.concat(full)


def _merged(lists: list[pd.Index]) -> pd.Index:
    """All the categories: in the order of a list that has them all, or else sorted."""
    longest = max(lists, key=len)
    every = longest.append([one for one in lists if not one.equals(longest)]).unique()
    if len(every) > len(longest) and all(one.is_monotonic_increasing for one in lists):
        return every.sort_values()
    return every


def ids(frame: pd.DataFrame, columns: Sequence[Label]) -> pd.DataFrame:
    """Some columns as a table of keys, whose columns and rows are numbered from 0."""
    table = {}
    for number, name in enumerate(columns):
        values = frame[name].reset_index(drop=True)
        categorical = isinstance(values.dtype, pd.CategoricalDtype)
        table[number] = tidy.stripped(pd.Series(np.asarray(values)) if categorical else values)
    return pd.DataFrame(table)


def codes(table: pd.DataFrame) -> Ints:
    """Number the distinct keys in sorted order; a key with a missing part gets -1."""
    coded = [frames.factorize(table[name])[0] for name in table.columns]
    found = coded[0]
    for code in coded[1:]:
        known = (found >= 0) & (code >= 0)
        pairs = found[known] * (code.max() + 1) + code[known]
        found = np.full(len(table), -1)
        found[known] = np.unique(pairs, return_inverse=True)[1]
    return found


def first_rows(code: Ints) -> Ints:
    """The first row that has each code, from 0 up."""
    first = np.zeros(code.max(initial=-1) + 2, dtype=int)
    first[code[::-1]] = np.arange(len(code))[::-1]
    return first[:-1]


def distinct(table: pd.DataFrame | None) -> pd.DataFrame | None:
    """The distinct keys, sorted."""
    return None if table is None else stack(table.iloc[first_rows(codes(table))])


def find(table: pd.DataFrame, known: pd.DataFrame) -> Ints:
    """The position of each key among the known ones, or -1."""
    code = codes(stack(known, table))
    return pd.Index(code[: len(known)]).get_indexer(code[len(known) :])


def bucket(table: pd.DataFrame, limits: pd.DataFrame) -> Ints:
    """Count the sorted `limits` that lie below each key."""
    code = codes(stack(limits, table))
    return np.searchsorted(code[: len(limits)], code[len(limits) :])


def labels_of(tables: Sequence[pd.DataFrame | None]) -> list[Label]:
    """All the labels in some tables of one column, in order."""
    every = stack(*tables)
    return [] if every is None else [plain(label) for label in frames.factorize(every[0])[1]]


def segment_table(by: list[Label], sets: ChoiceSets) -> pd.DataFrame:
    """A row for each of a partition's segments, in the columns' own types."""
    return pd.DataFrame({name: sets.case_values(name, "by=") for name in by}).drop_duplicates()


def merged_segments(tables: Sequence[pd.DataFrame | None]) -> pd.Index:
    """The segments of all partitions, in order."""
    every: Any = distinct(stack(*tables))
    coded = {name or "segment": frames.factorize(every[name]) for name in every.columns}
    levels = [labels[code].rename(name) for name, (code, labels) in coded.items()]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
