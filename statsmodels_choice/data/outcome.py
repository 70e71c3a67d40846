"""Reading the outcome: indicators, chosen labels, counts or ranks."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._types import Array, Bools, Floats, Ints, Label
from .._util import listing
from ..exceptions import DataError
from . import frames
from .layout import Layout


def read_outcome(
    values: pd.Series, layout: Layout, case: Ints, alt: Ints, alts: pd.Index, available: Bools
) -> tuple[Floats, Bools]:
    """Return each row's count of choices or rank, NaN where it is missing.

    Also return, by row, whether the outcome names an alternative that the case may lack.
    """
    named, flags = np.zeros(len(values), dtype=bool), frames.as_flags(values)
    if layout.counts or layout.ranks:
        return (frames.as_numbers(values) if flags is None else flags), named
    used = available & values.notna().to_numpy()
    # On cases of one row, 0 and 1 are indicators even if they are also labels.
    if frames.is_binary(flags, used) and (
        varies_within(flags, case, used) or len(np.unique(case[used])) == used.sum()
    ):
        return flags, named
    labelled = names_any(values[used], layout, alts)
    if labelled and not varies_within(pd.factorize(values)[0], case, used):
        return by_label(values, layout, alt, alts, used)
    if frames.is_binary(flags, used):
        return flags, named
    distinct = values[used].drop_duplicates()
    odd = [v for v in distinct if frames.as_flags(pd.Series([v], dtype=object)) is None]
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


def match(labels: Iterable[Label], known: Iterable[Label]) -> Ints:
    """Find labels among known ones, or give -1. One word turns a column of numbers into text."""
    asked, index = (pd.Index(list(x), dtype=object, tupleize_cols=False) for x in (labels, known))
    found = index.get_indexer(asked)
    if (found < 0).any():
        texts = {_as_text(label): code for code, label in enumerate(index)}
        found[found < 0] = [texts.get(_as_text(label), -1) for label in asked[found < 0]]
    return found


def _as_text(label: Label) -> str:
    return re.sub(r"^\s*(-?\d+)(\.0+)?\s*$", r"\1", str(label))


def names_any(values: pd.Series, layout: Layout, alts: pd.Index) -> bool:
    """Tell whether some value of an outcome is the label of an alternative."""
    labels = values.dropna().unique()
    outside = layout.outside_is_named and (match(labels, layout.outside) >= 0).any()
    return bool(outside or (match(labels, alts) >= 0).any())


def by_label(
    values: pd.Series, layout: Layout, alt: Ints, alts: pd.Index, used: Bools
) -> tuple[Floats, Bools]:
    """Read an outcome that is the chosen alternative's label, as `read_outcome` does."""
    codes, labels = frames.factorize(values)
    chosen = np.append(match(labels, alts), -1)[codes]
    inside = np.append(match(labels, [layout.outside_label]) < 0, False)[codes]
    return np.where(codes < 0, np.nan, (chosen == alt) & (alt >= 0)), inside & used


def varies_within(values: Array, case: Ints, used: Bools) -> bool:
    """Tell whether the values differ within some case."""
    values, case = values[used], case[used]
    last = np.zeros(case.max(initial=0) + 1)
    last[case] = values
    return bool((last[case] != values).any())
