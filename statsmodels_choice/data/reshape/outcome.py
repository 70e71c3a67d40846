"""The outcome of a wide table: one choice, or a first, second and third."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from ..._types import Floats, Ints, Label
from ..._util import listing, nearest, plain
from ...exceptions import DataError
from .. import frames, tidy
from . import names as wide_names
from .columns import Alternatives
from .names import fold

_OPTING_OUT = re.compile(r"(none|neither|no|nothing|other|outside|opt.?out|status.?quo)(\b|_)")


def read_answers(frame: pd.DataFrame, columns: list[Label]) -> pd.Series:
    """Lay the columns end to end, with blank text as missing and stray spaces mended."""
    parts = [frames.column(frame, name, frames.WIDE_CHOICE) for name in columns]
    parts = [part if part.notna().any() else part.astype(object) for part in parts]
    values = pd.concat(parts, ignore_index=True).infer_objects()
    values.name = columns[0] if len(columns) == 1 else tuple(columns)
    labels = values.dropna().unique().tolist()
    if blank := [label for label in labels if isinstance(label, str) and not label.strip()]:
        values = values.mask(values.isin(blank))
    changes = {a: b for a, b in tidy.spellings(labels).items() if a not in blank}
    tidy.report({values.name: changes})
    return tidy.respell(values, changes)


def positions(answers: pd.Series, alts: Alternatives, case: pd.Series) -> Ints:
    """Return the position of the alternative in each answer (places, cases), or -1 if missing."""
    codes, values = frames.factorize(answers)
    readings = []
    for known in (alts.codes, alts.labels):
        where = {_bare(label): at for at, label in enumerate(known)}
        for cut in (0, len(wide_names.shared_prefix(values.tolist()))):
            readings.append([where.get(_bare(fold(v)[cut:]), -1) for v in values.tolist()])
    best = np.array(min(readings, key=lambda reading: reading.count(-1)), dtype=int)
    chosen = np.append(best, -1)[codes]
    if (best < 0).any():
        stray = ((chosen < 0) & (codes >= 0)).reshape(-1, len(case)).any(axis=0)
        odd = values[best < 0]
        raise DataError(
            f"Column {answers.name!r} holds {listing(odd)}, not among the alternatives "
            f"{listing(alts.codes, 12)}, in cases {listing(case.array[stray])}."
            f"{nearest(odd[0], alts.codes)} Correct them, add them to alternatives=, or drop "
            "those rows."
        )
    return chosen.reshape(-1, len(case))


def _bare(label: Label) -> str:
    return frames.bare_text(fold(label))


def check_strays(
    chosen: Ints, alts: Alternatives, described: Collection[int], name: Label, case: pd.Series
) -> None:
    """Refuse a value with no columns that is too rare, or too like another, to be an option."""
    counts = np.bincount(chosen[chosen >= 0], minlength=len(alts.labels))
    cut = len(wide_names.shared_prefix([alts.labels[at] for at in described or [0]]))
    texts = [fold(label)[cut if len(described) > 1 else 0 :] for label in alts.labels]
    words = [re.sub(r"[\W_]", "", text) or text for text in texts]
    commonest = {words[at]: at for at in np.argsort(counts)}
    for at in (at for at in np.flatnonzero(counts) if at not in described):
        if described:
            near = [k for k in described if _alike(words[at], words[k])]
            near = [k for k in near if counts[at] <= max(1, counts[k] / 10)]
        else:
            near = [k for k in [commonest[words[at]]] if counts[at] <= counts[k] / 20]
        rare = bool(described) and counts[at] <= max(counts.sum() >= 20, counts.sum() / 500)
        rare = rare and not _OPTING_OUT.match(fold(alts.labels[at]))
        if near or rare:
            meant = f" Did you mean {plain(alts.labels[near[0]])!r}?" if near else ""
            raise DataError(
                f"Column {name!r} holds {plain(alts.labels[at])!r} only in cases "
                f"{listing(case.array[(chosen == at).any(axis=0)])}, and no column describes such "
                f"an alternative.{meant} Correct it or drop those rows; or, if it is an "
                "alternative, list it with the others in alternatives=."
            )


def _alike(one: str, other: str) -> bool:
    same_digits = re.findall(r"\d", one) == re.findall(r"\d", other)
    return same_digits and difflib.SequenceMatcher(None, one, other).ratio() >= 0.8


def ranks(chosen: Ints, size: int, columns: list[Label], case: pd.Series) -> Floats | Ints:
    """Turn first, second and later choices into ranks (cases, alternatives), NaN if unranked."""
    given = chosen >= 0
    if (gap := (given[1:] & ~given[:-1]).any(axis=0)).any():
        raise DataError(
            f"The ranking in {listing(columns)} skips a place in cases {listing(case.array[gap])}. "
            "Fill it in, or make the later places missing too."
        )
    table = np.full((len(case), size), np.nan)
    place, row = np.nonzero(given)
    table[row, chosen[given]] = place + 1
    if (twice := np.isfinite(table).sum(axis=1) < given.sum(axis=0)).any():
        raise DataError(
            f"The ranking in {listing(columns)} names an alternative twice in cases "
            f"{listing(case.array[twice])}. Correct it, or make the repeat and the later places "
            "missing. If each column holds one alternative's rank, pass their stem as the choice."
        )
    return table if np.isnan(table).any() else table.astype(np.int64)


def check_not_places(frame: pd.DataFrame, stem: Label, sep: str | None) -> None:
    """Refuse a stem whose columns name alternatives, where ranks or counts belong."""
    patterns = wide_names.patterns(sep)
    columns = [c for c in frame if any((p.tag(c, str(stem)) or "").isdigit() for p in patterns)]
    for name in columns if len(columns) > 1 else []:
        values = frame[name].dropna()
        if frames.as_flags(values) is None and (
            pd.to_numeric(values.astype(object), errors="coerce").isna().all()
        ):
            raise DataError(
                f"Column {name!r} holds {listing(values.unique(), 3)}, not an alternative's rank "
                "or count. For a ranking stored as first, second and later choices, pass those "
                f"columns in order, as in choice={columns[:12]}."
            )
