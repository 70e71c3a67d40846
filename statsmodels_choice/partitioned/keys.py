"""Tables of ids and labels, compared as they would be if all partitions were one table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats
from ..data import frames, tidy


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


def ids(frame: pd.DataFrame, columns: Sequence[Any]) -> pd.DataFrame:
    """Some columns as a table of keys, whose columns and rows are numbered from 0."""
    table = {}
    for number, name in enumerate(columns):
        values = frame[name].reset_index(drop=True)
        categorical = isinstance(values.dtype, pd.CategoricalDtype)
        table[number] = tidy.stripped(pd.Series(np.asarray(values)) if categorical else values)
    return pd.DataFrame(table)


def of_index(index: pd.Index) -> pd.DataFrame:
    """An index as a table of keys."""
    return pd.DataFrame({k: index.get_level_values(k) for k in range(index.nlevels)})


def codes(table: pd.DataFrame) -> Floats:
    """Number the distinct keys in sorted order; a key with a missing part gets -1."""
    coded = [frames.factorize(table[name])[0] for name in table.columns]
    found = coded[0]
    for code in coded[1:]:
        known = (found >= 0) & (code >= 0)
        pairs = found[known] * (code.max() + 1) + code[known]
        found = np.full(len(table), -1)
        found[known] = np.unique(pairs, return_inverse=True)[1]
    return found


def first_rows(code: Floats) -> Floats:
    """The first row that has each code, from 0 up."""
    first = np.zeros(code.max(initial=-1) + 2, dtype=int)
    first[code[::-1]] = np.arange(len(code))[::-1]
    return first[:-1]


def distinct(table: pd.DataFrame | None) -> pd.DataFrame | None:
    """The distinct keys, sorted."""
    return None if table is None else stack(table.iloc[first_rows(codes(table))])


def find(table: pd.DataFrame, known: pd.DataFrame) -> Floats:
    """The position of each key among the known ones, or -1."""
    code = codes(stack(known, table))
    return pd.Index(code[: len(known)]).get_indexer(code[len(known) :])


def bucket(table: pd.DataFrame, limits: pd.DataFrame) -> Floats:
    """Count the sorted `limits` that lie below each key."""
    code = codes(stack(limits, table))
    return np.searchsorted(code[: len(limits)], code[len(limits) :])
