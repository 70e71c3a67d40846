"""A population with given margins, made from a sample."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, Floats, Ints, Label
from .._util import as_list, check_size, listing, runs
from ..data import frames
from ..exceptions import DataError, SpecificationError
from ._raking import rake
from .margins import match_margins, non_negative, read_margins


def synthesize(
    sample: Any,
    margins: Mapping[Any, Any] | Sequence[Any],
    size: int | None = None,
    *,
    seed: int | np.random.Generator | None = 0,
    case: Any = "case",
    weights: Hashable | None = None,
) -> pd.DataFrame:
    """Reweight a sample, or draw a population from it, to match given or projected margins.

    Weights come from iterative proportional fitting, so the population keeps every association
    in the sample that the margins do not fix.

    Parameters
    ----------
    sample : DataFrame
        Long choice data, or one row for each person.
    margins : dict or list
        Totals or shares of columns that describe the case: a dict from a column, or a tuple of
        columns, to a dict, Series or DataFrame by category; or a list of Series and DataFrames
        whose index (and columns) are named after the columns. They may overlap, and must agree.
    size : int, optional
        The number of cases to draw. By default nothing is drawn and the sample is reweighted,
        which adds no noise to a forecast.
    seed : int or Generator
        For the draw.
    case : str, list or None
        The column or columns that identify a case, whose rows stay together. Each row is a case
        if this is None, or is left as it is and the sample has no column ``case``.
    weights : str, optional
        The column of the sample's own weights, to start from.

    Returns
    -------
    DataFrame
        With a column ``weight`` that sums, over cases, to the margins' total: pass it on as in
        ``res.shares(population, weights="weight")``. Reweighting keeps the sample's rows and
        index. A draw repeats whole cases, with equal weights, and numbers them from 1 in the case
        column (the last, if there are several); ``source_case`` is the id or row each came from.
        Forecasts on a draw ignore the model's own weights, so give those in `weights` here.

    Raises
    ------
    DataError
        If the margins disagree, or need a kind of case that the sample lacks.

    See Also
    --------
    fit_margins : the same adjustment for a table.

    Notes
    -----
    The draw is systematic: each case, and each combination of the margins' categories, appears
    its expected number of times, rounded up or down. Standard errors of later forecasts take
    the population as known.

    Examples
    --------
    >>> import pandas as pd
    >>> people = pd.DataFrame({"age": ["young", "young", "young", "old"], "cars": [0, 1, 1, 2]})
    >>> projected = {"age": {"young": 600, "old": 400}}
    >>> synthesize(people, projected)
         age  cars  weight
    0  young     0   200.0
    1  young     1   200.0
    2  young     1   200.0
    3    old     2   400.0
    >>> synthesize(people, projected, 50)["age"].value_counts().to_dict()
    {'young': 30, 'old': 20}
    """
    if size is not None and not (isinstance(size, Real) and size >= 1 and float(size).is_integer()):
        raise SpecificationError(
            f"size must be a positive whole number, or None to reweight the sample, not {size!r}."
        )
    frame = frames.to_frame(sample)
    if not len(frame):
        raise DataError("The sample has no rows.")
    by_row = case is None or (case == "case" and "case" not in frame.columns)
    keys = [] if by_row else as_list(case)
    for name in ["weight"] if size is None else ["weight", "source_case"]:
        if name in frame.columns and name != weights:
            raise DataError(
                f"The result needs the name {name!r}. Rename that column of the sample"
                + (", or pass weights='weight' to start from it." if name == "weight" else ".")
            )
    unit = _number(frame, keys, "case") if keys else np.arange(len(frame))  # (row,)
    first = np.unique(unit, return_index=True)[1]  # (case,): its first row
    ids = frame[keys[0]] if len(keys) == 1 else frame.index
    ids = (pd.MultiIndex.from_frame(frame[keys]) if len(keys) > 1 else pd.Index(ids))[first]

    def by_case(values: Array, what: str) -> Array:
        if (varies := values != values[first][unit]).any():
            raise DataError(
                f"{what} must describe the case, but varies within cases "
                f"{listing(ids[np.unique(unit[varies])])}. Use a column that is constant in each."
            )
        return values[first]

    tables = read_margins(margins, frame, ordered=False)
    dims = list(dict.fromkeys(dim for table in tables for dim in table.index.names))
    for dim in dims:
        by_case(_number(frame, [dim], "margins"), f"Column {dim!r} in margins")
    start = np.ones(len(first))
    if weights is not None:
        what = f"The weights {weights!r}"
        start = by_case(non_negative(frames.column(frame, weights, "weights"), what), what)

    # Cases that are alike in every margin get one factor, so the fit is over the distinct cells.
    people = frame[dims].iloc[first]
    cell = _number(people, dims, "margins")
    cells = people.iloc[np.unique(cell, return_index=True)[1]]
    mass: Array = np.bincount(cell, start)
    fitted = rake(mass, match_margins(tables, cells, mass))
    weight = start * np.divide(fitted, mass, out=np.zeros_like(mass), where=mass > 0)[cell]
    if size is None:
        return frame.assign(weight=weight[unit])

    size, lengths = int(size), np.bincount(unit)
    check_size(
        size * np.average(lengths, weights=weight) * max(frame.shape[1], 8),  # with indices
        f"A population of {size:,}",
        "Leave out size to reweight the sample instead.",
    )
    drawn = _draw(weight, cell, size, np.random.default_rng(seed))
    new_case, rows = runs((lengths.cumsum() - lengths)[drawn], lengths[drawn])
    population = frame.iloc[np.argsort(unit, kind="stable")[rows]].reset_index(drop=True)
    if keys:
        population[keys[-1]] = new_case + 1
    source = ids.to_flat_index()[drawn[new_case]]
    return population.assign(source_case=source, weight=weight.sum() / size)


def _number(frame: pd.DataFrame, names: list[Label], role: str) -> Ints:
    """Number the distinct combinations of some columns, in sorted order."""
    number = np.zeros(len(frame), dtype=np.int64)
    for name in names:
        codes, labels = frames.factorize(frames.column(frame, name, role))
        if (codes < 0).any():
            raise DataError(
                f"Column {name!r} ({role}) is missing in rows {listing(frame.index[codes < 0])}. "
                "Fill in those values, or drop those cases."
            )
        number = pd.factorize(number * len(labels) + codes, sort=True)[0]
    return number


def _draw(weight: Floats, cell: Ints, size: int, rng: np.random.Generator) -> Ints:
    """Draw cases at equal steps along their cumulated weights, cell by cell, in random order."""
    order = rng.permutation(np.flatnonzero(weight))
    order = order[np.argsort(cell[order], kind="stable")]
    edges = weight[order].cumsum()
    points = (np.arange(size) + rng.random()) * edges[-1] / size
    return rng.permutation(order[np.searchsorted(edges[:-1], points, side="right")])
