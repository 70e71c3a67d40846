"""Reading the outcome: indicators, chosen labels, counts or ranks."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats
from .._util import listing
from ..exceptions import DataError
from . import frames
from .layout import Layout


def read_outcome(
    values: pd.Series, layout: Layout, case: Floats, alt: Floats, alts: pd.Index, available: Floats
) -> tuple[Floats, Floats]:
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

    codes = pd.factorize(values)[0]
    binary = flags is not None and np.isin(flags[used], (0, 1)).all()
    # On cases of one row, 0 and 1 are indicators even if they are also labels.
    lone = binary and len(np.unique(case[used])) == used.sum()
    labelled = names_any(values[used], layout, alts)
    if labelled and not varies_within(codes, case, used) and not lone:
        return by_label(values, layout, alt, alts, used)
    if binary:
        return flags, named
    odd = values[used].drop_duplicates()
    odd = [v for v in odd if not _is_flag(v)]
    if labelled and flags is None:
        remedy = "Give all the rows of a case the same label."
    elif flags is None:
        remedy = 'Recode it, or say which value marks the choice, as in I(outcome == "chosen").'
    else:
        remedy = (
            "If it counts repeated choices, pass counts=True; for ranks, use RankOrderedLogit; "
            "and if one code marks the choice, say which, as in I(outcome == 1)."
        )
    raise DataError(
        f"The outcome {layout.outcome.code!r} holds {listing(odd)}. It must be 0/1, boolean or "
        f"yes/no, or the label of the chosen alternative ({listing(alts)}) on every row of a case. "
        + remedy.replace("outcome", layout.outcome.code)
    )


def _is_flag(value: Any) -> bool:
    return frames.as_flags(pd.Series([value], dtype=object)) is not None


def match(labels: Any, known: Any) -> Floats:
    """Find labels among known ones, or give -1. One word turns a column of numbers into text."""
    labels, known = (pd.Index(list(x), dtype=object, tupleize_cols=False) for x in (labels, known))
    found = known.get_indexer(labels)
    if (found < 0).any():
        texts = {_as_text(label): code for code, label in enumerate(known)}
        found[found < 0] = [texts.get(_as_text(label), -1) for label in labels[found < 0]]
    return found


def _as_text(label: Any) -> str:
    return re.sub(r"^\s*(-?\d+)(\.0+)?\s*$", r"\1", str(label))


def names_any(values: pd.Series, layout: Layout, alts: pd.Index) -> bool:
    """Tell whether some value of an outcome is the label of an alternative."""
    labels = values.dropna().unique()
    outside = layout.outside_is_named and (match(labels, layout.outside) >= 0).any()
    return bool(outside or (match(labels, alts) >= 0).any())


def by_label(
    values: pd.Series, layout: Layout, alt: Floats, alts: pd.Index, used: Floats
) -> tuple[Floats, Floats]:
    """Read an outcome that is the chosen alternative's label, as `read_outcome` does."""
    codes, labels = frames.factorize(values)
    chosen = np.append(match(labels, alts), -1)[codes]
    inside = np.append(match(labels, [layout.outside_label]) < 0, False)[codes]
    return np.where(codes < 0, np.nan, (chosen == alt) & (alt >= 0)), inside & used


def varies_within(values: Floats, case: Floats, used: Floats) -> bool:
    """Tell whether the values differ within some case."""
    values, case = values[used], case[used]
    last = np.zeros(case.max(initial=0) + 1)
    last[case] = values
    return bool((last[case] != values).any())
