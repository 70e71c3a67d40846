"""From one row for each case to one row for each alternative."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._util import Array, listing, nearest
from ..exceptions import DataError
from . import frames, wide_names
from .wide_columns import Alternatives, Variables, find_variables, read_alternatives
from .wide_names import fold


def wide_to_long(
    data: Any,
    choice: Hashable | None,
    *,
    alternatives: Sequence[Any] | Mapping[Any, Any] | None = None,
    varying: Sequence[Any] | Mapping[Any, Any] | None = None,
    sep: str | None = None,
) -> pd.DataFrame:
    """Reshape data with one row for each case to one row for each alternative.

    Parameters
    ----------
    data : DataFrame
        A pandas, Polars or Arrow table. Rows that are wholly empty are left out.
    choice : str or None
        The column that holds the chosen alternative. For rankings, counts or 0/1 indicators,
        the stem of their columns: ``"rank"`` for ``rank.bus``, ``rank.car``, ... None if there
        is no outcome, as in data to predict on; ``alternatives`` is then required.
    alternatives : list or dict, optional
        The alternatives, or a map from the outcome's codes to labels, such as
        ``{1: "train", 2: "car"}``. The columns may be named by codes or by labels. By default,
        the alternatives that were chosen, and any other that has a column for every variable.
    varying : dict or list, optional
        The variables to reshape; no others then are. A dict maps each new name to a stem
        (``{"price": "p"}``), to a dict from alternative to column, or to a list of columns.
        Listed columns are matched to the alternatives by name or, failing that, by position,
        with None for a gap. A list holds stems, or the names of columns.
    sep : str, optional
        What stands between variable and alternative in a name; ``""`` for nothing.

    Returns
    -------
    DataFrame
        The columns ``case``, ``alt``, the outcome under its own name, those that describe the
        case, and those that vary. Cases are numbered from 1, unless the data have a column
        ``case``. The outcome is 0/1, or missing for a case whose choice is missing.

    Notes
    -----
    The alternative may end or start a name, in any letter case: ``price.boat``, ``price_A``,
    ``pf1``, ``pbeach``, ``TRAIN_TT``, ``alt1_price``. Outcomes such as ``"choice1"`` match the
    ending ``1``. Names that can be read in two ways raise an error.

    A variable is missing (NaN) for the alternatives that have no column for it: use ``fillna``
    if that means 0. A lone column, such as ``owns_car``, is taken to describe the case.

    Examples
    --------
    >>> import pandas as pd
    >>> wide = pd.DataFrame(
    ...     {"mode": ["car", "bus"], "cost.bus": [2, 3], "cost.car": [5, 9], "age": [40, 23]}
    ... )
    >>> wide_to_long(wide, "mode")
       case  alt  mode  age  cost
    0     1  bus     0   40     2
    1     1  car     1   40     5
    2     2  bus     1   23     3
    3     2  car     0   23     9
    """
    frame = frames.to_frame(data)
    if frame.columns.has_duplicates:
        frames.column(frame, frame.columns[frame.columns.duplicated()][0], "")
    filled = frame.notna().any(axis=1).to_numpy()
    if not filled.any():
        raise DataError("The data have no rows to reshape.")
    frame = frame if filled.all() else frame[filled]
    case = _case_ids(frame, np.flatnonzero(filled) + 1, choice)

    outcome = frame[choice] if choice is not None and choice in frame.columns else None
    names = [name for name in frame.columns if name not in ("case", choice)]
    alts = read_alternatives(frame, choice, alternatives, varying, sep)
    variables = find_variables(names, alts, varying, sep, choice if outcome is None else None)
    if outcome is None and choice is not None and choice not in variables:
        frames.column(frame, choice, "choice")
    used = {name for columns in variables.values() for name in columns.values()}
    fixed = [name for name in names if name not in used]
    _check_clashes(variables, fixed, None if outcome is None else choice)

    order = np.arange(len(alts.labels))
    labels: Any = pd.Index(alts.labels)
    if not alts.given:
        if outcome is not None and isinstance(outcome.dtype, pd.CategoricalDtype):
            levels = [label for label in outcome.cat.categories if label in alts.labels]
            labels = pd.Categorical(labels, list(dict.fromkeys([*levels, *alts.labels])))
        order = np.argsort(frames.factorize(labels)[0])
    row = np.repeat(np.arange(len(frame)), len(order))
    alt = np.tile(order, len(frame))

    long: dict[Any, Any] = {"case": case.array.take(row), "alt": pd.Series(labels).array.take(alt)}
    if outcome is not None:
        chosen = _chosen(outcome, alts, case)[row]
        long[choice] = (
            np.where(chosen < 0, np.nan, chosen == alt)
            if (chosen < 0).any()
            else (chosen == alt).astype(np.int64)
        )
    elif choice is not None:
        long[choice] = _stack(frame, variables.pop(choice), order)
    long |= {name: frame[name].array.take(row) for name in fixed}
    long |= {name: _stack(frame, columns, order) for name, columns in variables.items()}
    return pd.DataFrame(long, copy=False)


def _case_ids(frame: pd.DataFrame, numbers: Array, choice: Any) -> pd.Series:
    if choice in ("case", "alt"):
        raise DataError(f"The long data need the name {choice!r}. Rename the outcome's column.")
    if "case" not in frame.columns:
        return pd.Series(numbers)
    case = frame["case"]
    bad = case[case.duplicated() | case.isna()]
    if len(bad):
        raise DataError(
            f"Column 'case' must identify the rows of wide data, but {listing(bad.unique())} "
            "repeat or are missing. If the data are long already, they need no reshaping; "
            "otherwise rename that column, and the cases will be numbered."
        )
    return case


def _check_clashes(variables: Variables, fixed: list[Any], choice: Any) -> None:
    if "alt" in fixed:
        raise DataError("The long data need the name 'alt'. Rename or drop that column.")
    for name, columns in variables.items():
        if name in ("case", "alt", choice, *fixed):
            raise DataError(
                f"The columns {listing(columns.values())} would become {name!r}, a name that is "
                "taken. Drop or rename a column, or choose another name in varying=."
            )


def _chosen(outcome: pd.Series, alts: Alternatives, case: pd.Series) -> Array:
    """Return the position of each case's chosen alternative, or -1 if it is missing."""
    codes, values = frames.factorize(outcome)
    readings = []
    for known in (alts.codes, alts.labels):
        where = {fold(label).strip(): at for at, label in enumerate(known)}
        for cut in (0, len(wide_names.shared_prefix(values.tolist()))):
            readings.append([where.get(fold(v)[cut:].strip(), -1) for v in values.tolist()])
    best = np.array(min(readings, key=lambda reading: reading.count(-1)), dtype=int)
    chosen = np.append(best, -1)[codes]
    if (best < 0).any():
        odd, cases = values[best < 0], case.array[(chosen < 0) & (codes >= 0)]
        raise DataError(
            f"Column {outcome.name!r} holds {listing(odd)}, not among the alternatives "
            f"{listing(alts.codes, 12)}, in cases {listing(cases)}."
            f"{nearest(odd[0], alts.codes)} Add them to alternatives=, or drop those rows."
        )
    return chosen


def _stack(frame: pd.DataFrame, columns: dict[int, Any], order: Array) -> Any:
    """Interleave one variable's columns, case by case."""
    parts = {at: frame[name] for at, name in columns.items()}
    dtypes = [part.dtype for part in parts.values()]
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        gap: Any = np.full(len(frame), np.nan) if len(parts) < len(order) else None
        return np.column_stack([parts.get(at, gap) for at in order]).ravel()
    start = {at: index * len(frame) for index, at in enumerate(parts)}
    first = np.array([start.get(at, -1) for at in order])
    rows = np.where(first < 0, -1, first + np.arange(len(frame))[:, None]).ravel()
    return pd.concat(parts.values(), ignore_index=True).array.take(rows, allow_fill=True)
