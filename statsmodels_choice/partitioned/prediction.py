"""Lazy predictions, on the partitions and the index of a Dask DataFrame."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from .._types import Floats
from ..data import frames, tidy
from ..data.layout import CORRECTION
from ..estimation.threads import serial
from ..exceptions import NotAvailableError
from ..inference.predictions import by_row
from . import keys, routing
from .model import check_supported
from .reading import Emptied, Reading, role_columns
from .routing import Moves
from .table import Table, by_case
from .tasks import Runner, Step, Task, checked, constant, each, graph_of


def plain_model(model: Any) -> Any:
    """The model inside any estimator for choice-based samples, if it can read Dask tables."""
    model = getattr(model, "_wrapped", model)
    check_supported(type(model))
    if model.formula is None:
        raise NotAvailableError("A model built from arrays needs data in memory. Use from_formula.")
    return model


def with_columns(table: Table, reading: Reading) -> Table:
    """Give new data the model's headers, and say at once if they lack a column."""
    design = reading.specification["_design"]
    for factor in design.factors.values():
        if any(name not in table.meta.columns for name in factor.borrowed):
            raise factor.frozen("has none for other data")
    table = table.with_headers(tidy.columns_read(reading.layout, design, reading.outcome))
    for (role, _), name in role_columns(reading.layout).items():
        if role in ("case", "alt") or (role == "offset" and name != CORRECTION):
            frames.column(table.meta, name, f"{role}=")
    for name in design.variables:
        frames.column(table.meta, name, "in the formula", exact=True)
    return table


def predict(model: Any, params: Floats, data: Any, which: str) -> Any:
    """Return probabilities or utilities as a Dask Series. At most the case ids are read now."""
    model = plain_model(model)
    remote, layout = model._remote, model._layout
    if data is None:
        reading = replace(remote.reading, steps=())
        table = replace(remote.table, plans=remote.table.plans[:1])
    else:
        reading = Reading.of(model, False)
        given = with_columns(Table.of(data, Runner()), reading)
        table = (remote and given.like(remote.table, layout)) or by_case(layout, [given])[0]
    name = "utility" if which == "utility" else "prob"
    values = partial(_values, reading, params, name)
    meta = pd.Series(dtype=float, index=table.meta.index, name=name)
    # Without labels, a row's alternative is its position, which only the second way keeps.
    if isinstance(plan := table.plans[0], Moves) and layout.alt is not None:
        return _in_place(table, plan, reading.columns, values, meta)
    return _there_and_back(table, reading.columns, values, meta)


def _in_place(table: Table, plan: Moves, columns: list[Any], values: Any, meta: pd.Series) -> Any:
    """Map over the user's own partitions, so that the result can be assigned to the frame.

    The few cases that straddle partitions are predicted apart, and looked up.
    """
    strays = None
    if plan.routes:
        moved, given = keys.distinct(keys.stack(*plan.routes.values())), table.as_given(columns)
        touched = [given[k] for k in sorted({end for route in plan.routes for end in route})]
        rows = each(partial(routing.take_rows, plan.key, wanted=moved), touched)
        strays = _delayed([Step(partial(_strays, values), skip=False)(*rows)])[0]
    function = partial(_look_up, plan.key, values, meta.name, [*columns, *table.key_columns])
    # With fewer columns, Dask's optimiser would join the result's partitions but not the frame's.
    return table.data.map_partitions(function, strays, meta=meta)


def _there_and_back(table: Table, columns: list[Any], values: Any, meta: pd.Series) -> Any:
    """Bring the cases together, and send each row's value back to where the row came from."""
    given = table.as_given(columns)
    replies = each(partial(_replies, values), table.arrange(routing.stamped(given)))
    series = each(
        _series, given, routing.returned(replies), [constant(meta)] * len(given), skip=False
    )
    return dd.from_delayed(
        _delayed(series), meta=meta, divisions=table.data.divisions, verify_meta=False
    )


def _delayed(tasks: list[Task]) -> list[Delayed]:
    """Hand tasks over to Dask. Any error is raised when they are computed."""
    ends = {(f"checked-{task.key[0]}", task.key[1]): (checked, task.key) for task in tasks}
    graph = graph_of(tasks) | ends
    return [Delayed(key, graph) for key in ends]


# ---- On the workers ----------------------------------------------------------------------------


def _values(reading: Reading, params: Floats, name: str, frame: pd.DataFrame) -> Floats:
    kernel, absent = reading.specification["_kernel"], -np.inf if name == "utility" else 0.0
    try:
        sets = reading(frame)
    except Emptied as empty:
        values = np.full(len(frame), absent)
        values[empty.dropped] = np.nan
        return values
    if name == "utility":
        return sets.on_frame(by_row(kernel, sets, partial(kernel.mean_utility, params)), absent)
    return sets.on_frame(np.exp(by_row(kernel, sets, partial(kernel.log_prob, params))), absent)


def _strays(values: Any, *pieces: pd.DataFrame | None) -> tuple[pd.DataFrame, Floats]:
    rows: Any = keys.stack(*pieces)
    return rows, values(rows)


def _look_up(
    key: routing.Key, values: Any, name: str, columns: list[Any], given: pd.DataFrame, strays: Any
) -> pd.Series:
    frame, found = frames.to_frame(given), np.zeros(len(given))
    stray = np.zeros(len(frame), dtype=bool)
    if strays is not None and len(frame):
        rows, known = strays
        stray = keys.find(key(frame), keys.distinct(key(rows))) >= 0
        # Rows that are alike in every column have the same value.
        used = [column for column in rows.columns if column in columns]
        lookup = keys.ids(rows, used).astype(object).assign(value=known)
        lookup = lookup.drop_duplicates(list(range(len(used))))
        wanted = keys.ids(frame[stray], used).astype(object)
        found[stray] = wanted.merge(lookup, how="left")["value"]
    if not stray.all():
        with serial():
            found[~stray] = values(frame[~stray] if stray.any() else frame)
    return pd.Series(found, given.index, name=name)


def _replies(values: Any, frame: pd.DataFrame) -> pd.DataFrame:
    return routing.reply(frame, values(frame.drop(columns=[routing.ORIGIN, routing.ROW])))


def _series(frame: pd.DataFrame | None, values: Floats, meta: pd.Series) -> pd.Series:
    return meta if frame is None else pd.Series(values, frame.index, name=meta.name)
