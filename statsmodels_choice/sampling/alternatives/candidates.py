"""The tables from which alternatives are sampled: long data, or choosers and alternatives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._types import Floats, Ints, Label
from ..._util import as_list, listing
from ...data import frames, reader
from ...data.formula.parsing import Formula
from ...data.layout import Layout
from ...exceptions import DataError, SpecificationError
from .subsets import Pools


class LongData:
    """Each case is a pool, whose candidates are its available rows."""

    def __init__(self, data: Any, choice: Label, case: Any, alt: Label, available: Label) -> None:
        self.frame = frames.to_frame(data)
        self.columns = data.columns if isinstance(data, pd.DataFrame) else self.frame.columns
        named = as_list(case)[0] if choice is None else choice
        frames.column(self.frame, named, "case=" if choice is None else "choice=")
        code = named if str(named).isidentifier() else f"Q({named!r})"
        formula = Formula.parse(f"{code} ~ 0 | 0", self.frame, {})
        layout = Layout(formula.outcome, case=case, alt=alt, available=available)
        self.sets = sets = reader.read(self.frame, layout, formula, outcome=choice is not None)
        chosen = None if sets.y is None else np.flatnonzero(sets.y)
        self.pools = Pools(sets.start, np.arange(sets.n), chosen)

    def column(self, name: Label, role: str) -> pd.Series:
        """A column's value for each candidate."""
        return self.sets.column(name, role)

    def table(self, case: Ints, candidate: Ints, added: Mapping[str, Floats]) -> pd.DataFrame:
        """The rows that were drawn, in the order of the data and on their index."""
        order = np.argsort(self.sets.source[candidate], kind="stable")
        rows = self.frame[self.columns].iloc[self.sets.source[candidate[order]]]
        return rows.assign(**{name: values[order] for name, values in added.items()})


class TwoTables:
    """All choosers share one pool, or one for each zone; its candidates are the alternatives."""

    def __init__(
        self, choosers: Any, alternatives: Any, choice: Label, case: Any, alt: Label
    ) -> None:
        self.choosers, self.choice = _identified(choosers, case, "choosers"), choice
        self.alternatives, self.alt = _identified(alternatives, alt, "alternatives"), alt
        self.case, self.labels = as_list(case), pd.Index(self.alternatives[alt])
        own = [name for name in self.choosers.columns if name != choice]
        if both := [
            name for name in self.alternatives.columns if name in [*own, choice] and name != alt
        ]:
            raise DataError(f"Both tables have the columns {listing(both)}. Rename them in one.")
        if alt in own:
            raise DataError(
                f"The choosers have a column {alt!r}. If it holds what they chose, pass "
                f"choice={alt!r}; otherwise rename it."
            )
        chosen = None
        if choice is not None:
            values = frames.column(self.choosers, choice, "choice=")
            if (unknown := (chosen := self.labels.get_indexer(values)) < 0).any():
                raise DataError(
                    f"The choices {listing(values[unknown].unique())} in column {choice!r} are not "
                    f"among the alternatives' ids ({listing(self.labels, 3)})."
                )
        start = np.array([0, len(self.labels)])
        self.pools = Pools(start, np.zeros(len(self.choosers), dtype=int), chosen)

    def column(self, name: Label, role: str) -> pd.Series:
        """A column's value for each candidate."""
        return frames.column(self.alternatives, name, role)

    def zones(self, by: Label) -> tuple[Ints, pd.Index]:
        """Code each chooser's zone."""
        if by is None:
            raise SpecificationError("Name the choosers' column of zones with by=.")
        codes, zones = frames.factorize(frames.column(self.choosers, by, "by="))
        if (codes < 0).any():
            raise DataError(f"Column {by!r} (by=) has missing values.")
        return codes, zones

    def by_zone(self, table: pd.DataFrame, by: Label, role: str) -> pd.Series:
        """Give each zone a pool of its own, and return the table's value for each candidate."""
        (codes, zones), width = self.zones(by), len(self.labels)
        for wanted, have, what in [
            (zones, table.index, "row"),
            (self.labels, table.columns, "column"),
        ]:
            if bad := [*wanted[~wanted.isin(have)], *have[have.duplicated()]]:
                raise DataError(
                    f"{role} needs one row for each zone and one column for each alternative, but "
                    f"has no single {what} for {listing(bad)}."
                )
        chosen = None if self.pools.chosen is None else self.pools.chosen + codes * width
        self.pools = Pools(np.arange(len(zones) + 1) * width, codes, chosen)
        return pd.Series(table.loc[zones, self.labels].to_numpy().ravel(), name=role)

    def table(self, case: Ints, candidate: Ints, added: Mapping[str, Floats]) -> pd.DataFrame:
        """Join the two tables on the pairs that were drawn."""
        row = candidate if len(self.pools.start) == 2 else candidate % len(self.labels)
        columns = {name: self.choosers[name].array.take(case) for name in self.case}
        columns[self.alt] = self.alternatives[self.alt].array.take(row)
        if self.pools.chosen is not None:
            name = "choice" if self.choice == self.alt else self.choice
            columns[name] = (candidate == self.pools.chosen[case]).astype(np.int64)
        for frame, rows in ((self.choosers, case), (self.alternatives, row)):
            columns |= {k: frame[k].array.take(rows) for k in frame.columns if k not in columns}
        return pd.DataFrame(columns | dict(added), copy=False)


def _identified(table: Any, ids: Any, what: str) -> pd.DataFrame:
    """A table with a column of distinct ids, for which a plain index may stand."""
    frame, names = frames.to_frame(table), as_list(ids)
    if len(names) == 1 and names[0] not in frame.columns and frame.index.nlevels == 1:
        if ids not in ("case", "alt"):
            frames.column(frame, ids, f"the {what}' id")
        frame[ids] = frame.index
    for name in names:
        frames.column(frame, name, f"the {what}' id")
    if not len(frame):
        raise DataError(f"The table of {what} is empty.")
    if (bad := frame.duplicated(names) | frame[names].isna().any(axis=1)).any():
        raise DataError(
            f"The table of {what} needs one row for each, but the id {listing(names)} is missing "
            f"or repeated: {listing(frame.loc[bad.to_numpy(), names[0]].unique())}."
        )
    return frame
