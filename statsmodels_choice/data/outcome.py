"""Reading the outcome: indicators, chosen labels, counts or ranks."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._util import Array, listing
from ..exceptions import DataError
from . import frames
from .layout import OUTSIDE, Layout


def read_outcome(
    values: pd.Series, layout: Layout, case: Array, alt: Array, alts: pd.Index, available: Array
) -> tuple[Array, Array]:
    """Return each row's count of choices or rank, NaN where it is missing.

    Also return, by row, whether the outcome names an alternative that the case may lack.
    """
    named = np.zeros(len(values), dtype=bool)
    if layout.counts or layout.ranks:
        flags = frames.as_flags(values)
        return (frames.as_numbers(values) if flags is None else flags), named
    flags = frames.as_flags(values)
    used = available & values.notna().to_numpy()
    if (
        flags is not None
        and np.isin(flags[used], (0, 1)).all()
        and varies_within(flags, case, used)
    ):
        return flags, named

    codes, labels = frames.factorize(values)
    as_alt = np.append(pd.Index(alts, dtype=object).get_indexer(labels.astype(object)), -1)
    binary = flags is not None and np.isin(flags[used], (0, 1)).all()
    # On cases of one row, 0 and 1 are indicators even if they are also labels.
    lone = binary and len(np.unique(case[used])) == used.sum()
    if (as_alt[codes[used]] >= 0).any() and not varies_within(codes, case, used) and not lone:
        named = np.append(labels.astype(object) != OUTSIDE, False)[codes] & used
        return np.where(codes < 0, np.nan, (as_alt[codes] == alt) & (alt >= 0)), named
    if binary:
        return flags, named
    odd = values[used].drop_duplicates()
    odd = [value for value in odd if str(value).lower() not in ("0", "1", "0.0", "1.0")]
    raise DataError(
        f"The outcome {layout.outcome.code!r} holds {listing(odd)}. It must be 0/1, boolean or "
        f"yes/no, or the label of the chosen alternative ({listing(alts)}) on every row of a case. "
        "If it counts repeated choices, pass counts=True; for ranks, use RankOrderedLogit."
    )


def varies_within(values: Array, case: Array, used: Array) -> bool:
    """Tell whether the values differ within some case."""
    values, case = values[used], case[used]
    last = np.zeros(case.max(initial=0) + 1)
    last[case] = values
    return bool((last[case] != values).any())
