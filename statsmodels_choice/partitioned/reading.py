"""Reading one partition with the usual reader, as a piece of a larger table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats
from ..data import frames, tidy
from ..data.formula.design import Design
from ..data.formula.parsing import Formula
from ..data.layout import CORRECTION, Layout
from ..data.outcome import by_label, names_any, varies_within
from ..data.reader import Reader as TableReader
from ..data.sets import ChoiceSets
from ..estimation.derived import SOURCE

FLAGS, LABELS = "flags", "labels"  # what an outcome holds
_SPECIFICATION = ("formula", "data", "nparams", "_layout", "_design", "_options", "_kernel")


class Emptied(Exception):
    """No row of a partition is left, which is a fault only if it is so for all of them."""

    def __init__(self, dropped: Floats, n_dropped: int) -> None:
        super().__init__(dropped, n_dropped)
        self.dropped, self.n_dropped = dropped, n_dropped


class Reader(TableReader):
    """A reader that is told what kind of outcome the whole table has."""

    def __init__(
        self,
        frame: pd.DataFrame,
        layout: Layout,
        kind: str | None,
        design: Design | Formula,
        outcome: bool,
    ) -> None:
        frame, self.respelt = tidy.with_labels(frame, layout, design, outcome)
        super().__init__(frame, layout, False, None)
        self.kind = kind

    def review(self) -> None:
        """Leave it to the survey, which sees all the partitions."""

    def keep(self, mask: Floats) -> None:
        if mask.any():
            super().keep(mask)
        elif self.by_row or not len(mask):
            raise Emptied(self.dropped, self.n_dropped)
        else:  # no row has a case id, and `identify` has yet to see whether they are all blank
            self.rows = self.rows[mask]

    def decode(self, values: pd.Series, available: Floats) -> tuple[Floats, Floats]:
        # In a few cases that are all alike, 0 and 1 could be either flags or labels.
        used, alt = available & values.notna().to_numpy(), self.by_row["alt"]
        if self.kind == FLAGS:
            flags = frames.as_flags(values)
            if flags is not None and np.isin(flags[used], (0, 1)).all():
                return flags, np.zeros(len(values), dtype=bool)
        if self.kind == LABELS:
            codes = pd.factorize(values)[0]
            if not varies_within(codes, self.by_row["case"], used):
                return by_label(values, self.layout, alt, self.alts, used)
        return super().decode(values, available)

    def restrict(self) -> None:
        self.offered = self.labels()
        super().restrict()

    def labels(self) -> pd.DataFrame:
        """The alternatives on the rows that are left, in the column's own type."""
        alt = self.by_row["alt"]
        rows = np.full(len(self.alts) + 1, -1)
        rows[alt] = self.rows
        present = rows[:-1] >= 0
        if self.layout.alt is None:
            return pd.DataFrame({0: self.alts[present]})
        return pd.DataFrame({0: self.frame[self.layout.alt].array[rows[:-1][present]]})


def outcome_kind(layout: Layout, formula: Formula, frame: pd.DataFrame) -> str | None:
    """Tell whether a partition's outcome is surely flags, or else looks like labels."""
    reader = Reader(frame, layout, None, formula, True)
    try:
        reader.identify()
    except Emptied:
        return None
    available, outcome = reader.availability(), layout.outcome
    table = {name: reader.column(name, "the outcome") for name in outcome.columns}
    values = pd.Series(outcome.raw(table), name=outcome.code)
    used, flags = available & values.notna().to_numpy(), frames.as_flags(values)
    binary = flags is not None and np.isin(flags[used], (0, 1)).all()
    if binary and varies_within(flags, reader.by_row["case"], used):
        return FLAGS
    if binary:
        return LABELS if reader.decode(values, available)[1].any() else None
    return LABELS if names_any(values[used], layout, reader.alts) else None


@dataclass(frozen=True)
class Reading:
    """Turns a partition into choice sets, for a model whose design is known.

    It takes to the workers the model's specification, and none of its data.
    """

    cls: type
    specification: dict[str, Any]
    outcome: bool
    kind: str | None = None
    steps: tuple[Callable[[ChoiceSets], ChoiceSets], ...] = ()

    @classmethod
    def of(cls, model: Any, outcome: bool, kind: str | None = None) -> Reading:
        """Take the specification from a model, which may be on a cluster."""
        specification = {name: getattr(model, name) for name in _SPECIFICATION}
        return cls(getattr(model, "_plain_class", type(model)), specification, outcome, kind)

    @property
    def layout(self) -> Layout:
        """The roles of the columns."""
        return self.specification["_layout"]

    @property
    def columns(self) -> list[Any]:
        """The columns that are read, where a table has them."""
        layout = self.layout
        outcome = layout.outcome.columns if self.outcome else [CORRECTION, SOURCE]
        return [*role_columns(layout).values(), *self.specification["_design"].variables, *outcome]

    def model(self) -> Any:
        """A model with no data, which reads partitions."""
        model: Any = object.__new__(self.cls)
        # Weights stay as they are given, since their scale is that of the whole table.
        vars(model).update(self.specification, _frame=None, _facts=SimpleNamespace(scale=1.0))
        model._read_table = partial(_read, self.layout, self.kind)
        return model

    def __call__(self, frame: pd.DataFrame) -> ChoiceSets:
        sets = self.model()._read(frame, outcome=self.outcome)
        for step in self.steps:
            sets = step(sets)
        return sets

    def or_none(self, frame: pd.DataFrame | None) -> ChoiceSets | None:
        """The choice sets, or None if there are none."""
        try:
            return None if frame is None else self(frame)
        except Emptied:
            return None


def _read(
    layout: Layout, kind: str | None, frame: pd.DataFrame, design: Design, outcome: bool, **_: Any
) -> ChoiceSets:
    reader = Reader(frame, layout, kind, design, outcome)
    if not outcome:  # the survey has spoken for the estimation data
        tidy.report(reader.respelt)
    return reader.assemble(design, reader.select(design, outcome))


def role_columns(layout: Layout) -> dict[tuple[str, int], Any]:
    """The columns that the options name, by option."""
    found = {("case", k): name for k, name in enumerate(layout.case_columns)}
    for role in ("alt", "available", "panel", "weights", "freq_weights", "offset"):
        if (name := getattr(layout, role)) is not None:
            found[role, 0] = name
    return found
