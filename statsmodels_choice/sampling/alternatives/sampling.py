"""Sampling alternatives from large choice sets."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._limits import check_limit
from ..._types import Floats, Ints, Label, Options
from ..._util import check_size, listing, position, runs
from ...data import frames
from ...data.layout import CORRECTION
from ...exceptions import DataError, SpecificationError
from . import subsets
from .candidates import LongData, TwoTables

Source = LongData | TwoTables
_TAKES = {
    "uniform": ["size"],
    "independent": ["size", "weights", "probability", "by"],
    "stratified": ["size", "strata"],
    "importance": ["size", "weights", "by"],
    "pooled": ["by"],
}


def sample_alternatives(
    data: Any,
    alternatives: Any = None,
    *,
    size: Any = None,
    method: str | None = None,
    weights: Any = None,
    probability: Any = None,
    strata: Label = None,
    by: Label = None,
    choice: Label = "choice",
    case: Any = "case",
    alt: Label = "alt",
    available: Label = None,
    seed: Any = None,
) -> pd.DataFrame:
    """Draw a subset of each case's alternatives, and return long data for a conditional logit.

    Fit them with ``offset="sampling_correction"``, as McFadden (1977, theorem 2) shows. No other
    model is consistent on sampled sets. The full cross product is never built.

    Parameters
    ----------
    data : DataFrame
        Long data; or, with `alternatives`, one row for each chooser.
    alternatives : DataFrame, optional
        One row for each alternative.
    size : int or dict, optional
        The size of each set, with the choice. For "importance" it is the number of draws, whose
        repeats are merged; for "independent" the expected size; for "stratified" the quota of
        every stratum, by default 1, or a dict of quotas.
    method : {"uniform", "independent", "stratified", "importance", "pooled"}, optional
        By default the one that the other arguments imply. "pooled" gives each chooser all that
        was chosen in their zone, for `PooledSetLogit`; those sets have no correction.
    weights : str or DataFrame, optional
        A column of the alternatives, in proportion to which they are drawn. With `by`, a table
        with a row for each zone and a column for each alternative.
    probability : float, str or DataFrame, optional
        For "independent", each alternative's chance of inclusion; given as `weights` is.
    strata : str, optional
        The column that partitions the alternatives.
    by : str, optional
        The choosers' column of zones.
    choice : str or None, default "choice"
        The outcome; among choosers, the id of the chosen alternative. With None the sets are
        drawn without regard to any choice, as a forecast needs.
    case, alt : str
        The ids. Where a table of choosers or alternatives has no such column, its index serves.
    available : str, optional
        For long data, a 0/1 column.
    seed : int or Generator, optional

    Examples
    --------
    >>> import pandas as pd
    >>> import statsmodels_choice as smc
    >>> homes = pd.DataFrame({"alt": range(1000), "rent": range(500, 1500)})
    >>> people = pd.DataFrame({"case": [1, 2], "choice": [17, 940], "income": [30, 80]})
    >>> sets = smc.sample_alternatives(people, homes, size=5, seed=0)
    >>> len(sets), list(sets.columns)
    (10, ['case', 'alt', 'choice', 'income', 'rent', 'sampling_correction'])
    """
    options = {"size": size, "weights": weights, "probability": probability}
    method = _method(method, options | {"strata": strata, "by": by})
    source: Source
    if alternatives is None:
        if by is not None or method == "pooled":
            raise SpecificationError(
                "by= and method='pooled' are for a table of choosers and one of alternatives. Long "
                "data can hold any weights in a column, and PooledSetLogit takes them as they are."
            )
        source = LongData(data, choice, case, alt, available)
        if CORRECTION in source.frame.columns:
            raise DataError(f"The data have a column {CORRECTION!r}, so they are sampled already.")
    elif available is not None:
        raise SpecificationError("available= is for long data. Leave those alternatives out.")
    else:
        source = TwoTables(data, alternatives, choice, case, alt)
        if method == "pooled":
            return _pooled(source, by)

    generator = np.random.default_rng(seed)
    if method == "importance":
        values, count = _numbers(source, weights, by, "weights="), _count(size, "size=", 2)
        _check_rows(source, count * len(source.pools.pool))
        check_limit("draws for each set", count, "size=")
        rows = subsets.importance(source.pools, values, count, generator)
    elif method == "independent":
        prob = _inclusion(source, size, weights, probability, by)
        _check_rows(source, np.add.reduceat(prob, source.pools.start[:-1])[source.pools.pool].sum())
        rows = subsets.independent(source.pools, prob, generator)
    else:
        stratum, quotas = _quotas(source, size, strata)
        sizes = np.minimum(source.pools.sizes, quotas.sum(dtype=float))
        _check_rows(source, sizes[source.pools.pool].sum())
        rows = subsets.stratified(source.pools, stratum, quotas, generator)
    return source.table(rows[0], rows[1], {CORRECTION: rows[2]})


def _method(method: str | None, options: Options) -> str:
    """Find the method, and refuse the options that it would ignore."""
    given = [name for name, value in options.items() if value is not None]
    implied = {"probability": "independent", "strata": "stratified", "weights": "importance"}
    method = method or next((implied[name] for name in implied if name in given), "uniform")
    position(method, _TAKES, "method")
    if unused := [name for name in given if name not in _TAKES[method]]:
        raise SpecificationError(f"method={method!r} does not use {listing(unused)}.")
    needed = {"stratified": "strata", "importance": "weights"}.get(method)
    if needed and needed not in given:
        raise SpecificationError(
            f"method={method!r} needs {needed}=, a column of the alternatives."
        )
    return method


def _count(value: Any, role: str, least: int) -> int:
    if not isinstance(value, Real) or not float(value).is_integer() or value < least:
        raise SpecificationError(f"{role} must be a whole number, {least} or more, not {value!r}.")
    return min(int(float(value)), 2**53)  # more than any set holds


def _check_rows(source: Source, rows: float) -> None:
    check_size(4 * rows, f"Drawing {rows:,.0f} rows", "Draw smaller sets, or take fewer choosers.")
    if isinstance(source, TwoTables):
        columns = source.choosers.shape[1] + source.alternatives.shape[1]
        check_limit("cells", rows * columns, "The table of sampled sets")


def _numbers(source: Source, given: Any, by: Label, role: str) -> Floats:
    """Read a positive number for each candidate."""
    if isinstance(given, pd.DataFrame) and isinstance(source, TwoTables):
        column = source.by_zone(given, by, role)
    elif by is not None:
        raise SpecificationError(f"With by=, {role} must be a table of zones by alternatives.")
    else:
        column = source.column(given, role)
    values = frames.as_numbers(column)
    if (bad := ~(np.isfinite(values) & (values > 0))).any():
        raise DataError(
            f"{role} must be positive and finite, since any alternative that can be chosen must "
            f"have a chance of being drawn, but it holds {listing(np.unique(values[bad]))}."
        )
    return values


def _inclusion(source: Source, size: Any, weights: Any, probability: Any, by: Label) -> Floats:
    """Each candidate's probability of being included."""
    if (probability is None) == (size is None) or not (probability is None or weights is None):
        raise SpecificationError(
            "method='independent' needs either probability=, or size= and perhaps weights=."
        )
    given = weights if probability is None else probability
    if by is None and (given is None or isinstance(probability, Real)):
        values = np.full(source.pools.start[-1], 1.0 if given is None else float(given))
    else:
        values = _numbers(source, given, by, "weights=" if probability is None else "probability=")
    if probability is None:
        others = _count(size, "size=", 2) - (source.pools.chosen is not None)
        return np.minimum(others * source.pools.scaled(values), 1.0)
    if not ((values > 0) & (values <= 1)).all():
        raise SpecificationError("probability= must be above 0, and at most 1.")
    return values


def _quotas(source: Source, size: Any, strata: Label) -> tuple[Ints, Ints]:
    """Each candidate's stratum, and each stratum's quota."""
    if strata is None:
        return np.zeros(source.pools.start[-1], dtype=int), np.array([_count(size, "size=", 2)])
    stratum, labels = frames.factorize(source.column(strata, "strata="))
    if (stratum < 0).any():
        raise DataError(f"Column {strata!r} (strata=) has missing values.")
    if not isinstance(size, Mapping | pd.Series):
        return stratum, np.full(len(labels), 1 if size is None else _count(size, "size=", 1))
    quotas = dict(size.items())
    for label in quotas:
        position(label, labels, "stratum in size=")
    return stratum, np.array([_count(quotas.get(k), f"The size for {k!r}", 1) for k in labels])


def _pooled(source: TwoTables, by: Label) -> pd.DataFrame:
    """Give each chooser the alternatives that anyone in their zone chose."""
    if source.pools.chosen is None:
        raise SpecificationError("Pooled sets are made of the choices, so they need choice=.")
    zone, width = source.zones(by)[0], len(source.labels)
    pairs = np.unique(zone * width + source.pools.chosen)
    owner, alts = pairs // width, pairs % width
    sizes = np.bincount(owner)[zone]
    _check_rows(source, sizes.sum())
    case, at = runs(owner.searchsorted(zone), sizes)
    return source.table(case, alts[at], {})
