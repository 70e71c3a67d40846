"""The array constructor's arguments, as a table and a formula."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataError
from . import frames
from .factors import Factor
from .formula import Formula
from .layout import CORRECTION

ROLES = ("case", "alt", "available", "panel", "weights", "freq_weights", "offset")


def exog_frame(exog: Any, names: list[Any] | None = None) -> pd.DataFrame:
    """Label the columns of an array as statsmodels does, or with the given names."""
    if isinstance(exog, pd.Series):
        exog = exog.to_frame(exog.name or (names or ["x1"])[0])
    if isinstance(exog, pd.DataFrame) or hasattr(exog, "to_pandas"):
        return frames.to_frame(exog).rename(columns=str)
    values = np.asarray(exog)
    if values.ndim not in (1, 2):
        raise DataError("exog must have a row for each alternative of each case, and its columns.")
    values = values.reshape(len(values), -1)
    if names is not None and values.shape[1] != len(names):
        raise DataError(f"exog has {values.shape[1]} columns, but the model has {len(names)}.")
    return pd.DataFrame(
        values, columns=names or [f"x{k + 1}" for k in range(values.shape[1])], copy=True
    )


def attach(frame: pd.DataFrame, name: str, values: Any) -> None:
    """Add an array to the table, by position."""
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asarray(values)[:, 0]
    if np.ndim(values) != 1 or len(values) != len(frame):
        raise DataError(
            f"{name.lstrip('_')} must be an array with one value for each of the {len(frame):,} "
            "rows of exog. To name columns, use from_formula."
        )
    frame[name] = pd.Series(values).array.copy()


def from_arrays(
    endog: Any, exog: Any, options: dict[str, Any]
) -> tuple[pd.DataFrame, Formula, dict[str, Any]]:
    """Return the table, a formula that takes `exog` as given, and the options as columns."""
    frame = exog_frame(exog)
    names = [name for name in frame.columns if name not in frame.index.names]
    options = {"alt": None, **options}
    if options.get("case") is None:
        raise DataError("The array form needs case=, which says to which case each row belongs.")

    def add(name: str, values: Any) -> str:
        while name in frame.columns:
            name = f"_{name}"
        attach(frame, name, values)
        return name

    for role in ROLES:
        values: Any = options.get(role)
        if role == "case" and np.ndim(values) == 2:
            ids = pd.DataFrame(values)
            options[role] = [add(f"case{k + 1}", ids.iloc[:, k]) for k in range(ids.shape[1])]
        elif values is not None:
            correction = role == "offset" and getattr(values, "name", None) == CORRECTION
            options[role] = add(CORRECTION if correction else role, values)
    outcome = add(str(getattr(endog, "name", None) or "y"), endog)
    factors = {name: Factor(name, [name], bare=True) for name in names}
    terms: list[tuple[str, ...]] = [(name,) for name in names]
    return frame, Formula(Factor(outcome, [outcome], bare=True), [terms], False, factors), options
