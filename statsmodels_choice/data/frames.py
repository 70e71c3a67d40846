"""Tables as people bring them: other libraries' frames, missing columns, numbers as text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._util import Array, listing, nearest, plain
from ..exceptions import DataError, NotAvailableError

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_NUMBER_LIKE = re.compile(r"[\s(+\-\u2212$\u20ac\u00a3\u00a5]*[.,]?\d[\d\s.,'\u2019]*(e[+-]?\d+)?"
                          r"[\s)%$\u20ac\u00a3\u00a5]*", re.IGNORECASE)  # fmt: skip
_TRUTH = {"1": 1, "1.0": 1, "yes": 1, "y": 1, "true": 1, "t": 1}
_TRUTH |= {"0": 0, "0.0": 0, "no": 0, "n": 0, "false": 0, "f": 0}
_MOST_TEXT_LEVELS = 100


def is_dask(data: Any) -> bool:
    """Recognise a Dask collection, without importing Dask."""
    return type(data).__module__.startswith("dask")


def to_frame(data: Any) -> pd.DataFrame:
    """Return a DataFrame of our own, with named index levels also available as columns."""
    if is_dask(data):
        raise NotAvailableError(
            "This call needs data in memory, not a Dask table. Pass data.compute(), or a sample "
            "of the cases."
        )
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=not _COPY_ON_WRITE)
    elif isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        frame = pd.DataFrame(data)
    elif hasattr(data, "to_pandas"):
        frame = data.to_pandas()
    else:
        raise DataError(
            f"The data must be a pandas, Polars or Arrow table, not {type(data).__name__}."
        )
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            frame[name] = frame.index.get_level_values(level)
    return frame


def column(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """Fetch a column, or explain why it may be missing; `role` says who asked for it."""
    if not isinstance(name, Hashable):
        raise DataError(f"{role} must be the name of a column, not {type(name).__name__}.")
    if name not in frame.columns:
        raise DataError(f"The data have no column {name!r} ({role}).{_why_missing(frame, name)}")
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise DataError(f"The data have several columns called {name!r}. Keep one of them.")
    return values


def _why_missing(frame: pd.DataFrame, name: Hashable) -> str:
    names, text = [str(label) for label in frame.columns], str(name)
    for separator in (";", "\t", "|", ",", " "):
        if any(separator in label for label in names) and (
            len(names) == 1 or any(text in label.split(separator) for label in names)
        ) and (len(names) <= 2 or separator != " ") and not _header_below(frame, text):  # fmt: skip
            return (
                f" The header {listing(names, 2)} looks read with the wrong separator: "
                f"try pandas.read_csv(..., sep={separator!r})."
            )
    if _header_below(frame, text):
        return (
            " The name stands among the first rows, so a title row seems to have been read as "
            "the header: use skiprows= or header= when reading the file."
        )
    close = nearest(name, frame.columns)
    stems = [re.split(r"[._](?=[^._]+$)|(?<=\D)(?=\d+$)", label) for label in names]
    repeated = pd.Series([stem[0] for stem in stems if len(stem) == 2], dtype=object).value_counts()
    wide = repeated.index[repeated > 1]
    if text in wide or (len(wide) and (not close or text in ("case", "alt"))):
        return (
            f"{close} Columns such as {listing(n for n in names if n.startswith(wide[0]))} suggest "
            "wide data, with one row for each case: reshape them with wide_to_long."
        )
    return f"{close} The columns are {listing(frame.columns, 12)}."


def _header_below(frame: pd.DataFrame, name: str) -> bool:
    top = frame.head(10)
    cells = [*top.to_numpy().ravel(), *(part for key in top.index for part in np.ravel([key]))]
    return any(isinstance(cell, str) and name in re.split(r"\s*[;,\t]\s*", cell) for cell in cells)


def is_text(values: pd.Series) -> bool:
    """Tell whether a column holds strings or other Python objects."""
    return not isinstance(values.dtype, pd.CategoricalDtype) and (
        types.is_object_dtype(values.dtype) or types.is_string_dtype(values.dtype)
    )


def factorize(values: Any) -> tuple[Array, pd.Index]:
    """Code labels in sorted order, or in a Categorical's; missing ones get -1."""
    try:
        codes, labels = pd.factorize(values, sort=True)
    except TypeError:  # labels that cannot be compared with each other
        codes, labels = pd.factorize(values)
        order = np.argsort([str(label) for label in labels])
        codes, labels = np.append(np.argsort(order), -1)[codes], labels[order]
    labels = pd.Index(labels)
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.tolist())
    # One empty row is enough for pandas to read whole numbers as floats.
    if labels.dtype.kind == "f":
        numbers = labels.to_numpy(float)
        if np.all((np.abs(numbers) < 2**53) & (numbers == np.round(numbers))):
            labels = pd.Index(numbers.astype(np.int64))
    return codes, labels


def as_numbers(values: pd.Series, *, text_allowed: bool = False) -> Array:
    """Return a column as floats. A column of categories gives None if `text_allowed`."""
    dtype = values.dtype
    if types.is_bool_dtype(dtype) or types.is_numeric_dtype(dtype):
        if isinstance(dtype, np.dtype):
            return values.to_numpy(float)
        return values.astype("Float64").to_numpy(float, na_value=np.nan)
    if isinstance(dtype, pd.CategoricalDtype):
        if text_allowed:
            return None
    elif not is_text(values):
        raise DataError(
            f"Column {values.name!r} has type {dtype}. Convert it to numbers, or write "
            f"C({values.name}) to treat its values as categories."
        )
    codes, labels = pd.factorize(values)
    cells = [str(int(v) if isinstance(v, bool | np.bool_) else v).strip() for v in labels]
    numbers = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").to_numpy(float)
    if text_allowed and all(c.isdigit() for c in cells) and any(re.match(r"0\d", c) for c in cells):
        return None  # leading zeros mark codes, such as postcodes
    if not np.isnan(numbers).any():
        return np.append(numbers, np.nan)[codes]
    number_like = sum(_NUMBER_LIKE.fullmatch(cell) is not None for cell in cells)
    if text_allowed and 2 * number_like < len(cells) <= _MOST_TEXT_LEVELS:
        return None
    raise DataError(
        f"Column {values.name!r} is text with {len(cells):,} different values, and some are not "
        f"numbers: {listing(np.asarray(labels, dtype=object)[np.isnan(numbers)], 4)}. Convert it "
        "to numbers (pandas.read_csv has decimal=, thousands= and na_values=)"
        + (f", or write C({values.name}) if these are categories." if text_allowed else ".")
    )


def as_flags(values: pd.Series) -> Array:
    """Read yes/no or true/false in any letter case as 1.0 and 0.0, or return None."""
    if types.is_bool_dtype(values.dtype) or types.is_numeric_dtype(values.dtype):
        return as_numbers(values)
    codes, labels = pd.factorize(values)
    flags = [_TRUTH.get(str(label).strip().lower()) for label in labels]
    return None if None in flags else np.array([*flags, np.nan], dtype=float)[codes]


def check_spelling(name: Any, labels: list[Any], codes: Array = None, case: Array = None) -> None:
    """Refuse labels that look alike. Given each row's code and case, allow those that meet."""
    seen: dict[str, int] = {}
    for code, label in enumerate(labels):
        if not isinstance(label, str):
            continue
        twin = seen.setdefault(unicodedata.normalize("NFKC", label).strip().casefold(), code)
        if twin != code and (
            case is None or not np.isin(case[codes == code], case[codes == twin]).any()
        ):
            raise DataError(
                f"The labels {plain(labels[twin])!r} and {plain(label)!r} in column {name!r} "
                "differ only in letter case, surrounding spaces or the encoding of accents. Spell "
                "them alike, for example with .str.strip().str.lower(); or, if they really "
                "differ, more unlike."
            )
