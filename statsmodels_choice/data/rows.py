"""Which rows of a table count, and whether they make sense as choices."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._util import Array, as_list, listing, plain, position
from ..exceptions import DataError
from . import frames
from .design import Design
from .formula import Formula
from .layout import Layout
from .outcome import read_outcome


class Rows:
    """The rows that are still in use, in the order of the table."""

    def __init__(self, frame: pd.DataFrame, layout: Layout, strict: bool, subset: Any) -> None:
        self.frame, self.layout, self.strict = frame, layout, strict
        self.rows = np.arange(len(frame)) if subset is None else np.flatnonzero(subset)
        self.by_row: dict[str, Array] = {}
        self.dropped = np.zeros(0, dtype=int)  # rows of the cases that are left out
        self.n_dropped = 0
        self.idle = np.zeros((2, 0), dtype=int)  # a row and the code of each case with no offer

    def column(self, name: Any, role: str) -> pd.Series:
        values = frames.column(self.frame, name, role)
        if len(self.rows) < len(values):
            values = values.iloc[self.rows]
        return values.reset_index(drop=True)

    def option(self, role: str) -> pd.Series | None:
        """The column that an option names, if there is one."""
        name = getattr(self.layout, role)
        if name is None or not (self.strict or role == "offset" or name in self.frame.columns):
            return None
        return self.column(name, f"{role}=")

    def keep(self, mask: Array) -> None:
        if not mask.all():
            self.rows = self.rows[mask]
            self.by_row = {key: values[mask] for key, values in self.by_row.items()}
        if not len(self.rows):
            raise DataError("No rows of the data are left to use. Check subset, available, "
                            "alternatives and missing values.")  # fmt: skip

    def refuse(self, bad: Array, fault: str, remedy: str) -> None:
        """Raise if any row is bad, naming its case."""
        if bad.any():
            ids = self.cases[np.unique(self.by_row["case"][bad])]
            which = f"case {listing(ids)}" if len(ids) == 1 else f"cases {listing(ids)}"
            raise DataError(f"{fault} in {which}. {remedy}")

    def whole_cases(self, mask: Array) -> Array:
        """Extend a mask to all rows of the cases that it touches."""
        return self.case_total(mask) > 0

    def case_total(self, values: Array) -> Array:
        case = self.by_row["case"]
        return np.bincount(case, weights=values)[case]

    def select(self, design: Design | Formula, outcome: bool) -> list[Any]:
        """Settle which rows count, and return the columns that the formula uses."""
        self.identify()
        available = self.availability()
        if outcome:
            self.read_choices(available)
        self.keep(available)
        self.restrict()
        variables = list(dict.fromkeys(c for f in design.factors.values() for c in f.columns))
        self.drop_missing(variables)
        return variables

    def identify(self) -> None:
        """Code the cases and the alternatives."""
        names = self.layout.case_columns
        ids = [self.column(name, "case=") for name in names]
        unnamed = np.any([values.isna() for values in ids], axis=0)
        if unnamed.any():
            rest = self.frame.iloc[self.rows[unnamed]]
            self.keep(~unnamed)
            indexed = [name for name in self.frame.index.names if name is not None]
            blank = (rest.isna() | rest.isin([""])).drop(columns=indexed).all(axis=1).to_numpy()
            if self.layout.available in rest.columns:
                blank = blank | rest[self.layout.available].isin([0, False]).to_numpy()
            if not blank.all():
                raise DataError(
                    f"The case id {listing(names)} is missing in rows "
                    f"{listing(rest.index[~blank])}. Fill it in, or remove these rows."
                )
            ids = [self.column(name, "case=") for name in names]
        self.keep(np.ones(len(self.rows), dtype=bool))
        coded = [frames.factorize(values) for values in ids]
        if len(coded) == 1:
            case, self.cases = coded[0][0], coded[0][1].rename(names[0])
        else:
            index = pd.MultiIndex([c[1] for c in coded], [c[0] for c in coded], names=names)
            case, self.cases = index.factorize(sort=True)
            self.cases.names = names
        if self.layout.alt is None:
            alt = pd.Series(case).groupby(case).cumcount().to_numpy()
            self.alts = pd.Index(np.arange(1, alt.max() + 2))
        else:
            alt, self.alts = frames.factorize(self.column(self.layout.alt, "alt="))
        self.by_row.update(case=case, alt=alt, lost=np.zeros(len(case), dtype=bool))

    def availability(self) -> Array:
        values = self.option("available")
        if values is None:
            return np.ones(len(self.rows), dtype=bool)
        flags = frames.as_flags(values)
        if flags is None or not np.isin(flags[~np.isnan(flags)], (0, 1)).all():
            raise DataError(
                f"Column {values.name!r} (available=) must be 0/1, boolean or yes/no; it holds "
                f"{listing(values.drop_duplicates())}."
            )
        self.note_missing(np.isnan(flags), values.name)
        if self.layout.outside:
            idle = ~self.whole_cases(flags != 0)
            for column in map(self.option, ("panel", "weights", "freq_weights")):
                idle &= True if column is None else column.notna().to_numpy()
            codes, first = np.unique(self.by_row["case"][idle], return_index=True)
            self.idle = np.array([self.rows[idle][first], codes])
        return flags != 0

    def note_missing(self, missing: Array, name: Any) -> None:
        if self.layout.missing == "raise":
            self.refuse(
                missing,
                f"{name!r} has missing values",
                "Fill them in, or leave out those rows. When the model is built, available= can "
                "mark them, and missing='drop' leaves out their cases.",
            )
        self.by_row["lost"] |= missing

    def decode(self, values: pd.Series, available: Array) -> tuple[Array, Array]:
        rows = self.by_row
        return read_outcome(values, self.layout, rows["case"], rows["alt"], self.alts, available)

    def read_choices(self, available: Array) -> None:
        outcome, rows = self.layout.outcome, self.by_row
        table = {name: self.column(name, "the outcome") for name in outcome.columns}
        values = pd.Series(outcome.raw(table), name=outcome.code)
        y, named = self.decode(values, available)
        given = np.isfinite(y)
        if not self.layout.ranks:
            self.note_missing(~given & available, outcome.code)
            self.refuse(available & (y < 0), f"{outcome.code!r} is negative", "Counts cannot be.")
        self.note_missing((rows["alt"] < 0) & available, self.layout.alt)
        if self.layout.ranks and self.layout.missing == "drop" and not self.layout.outside:
            rows["lost"] |= ~self.whole_cases(given & available)
        sound = ~self.whole_cases(rows["lost"])
        if not self.layout.ranks:
            self.refuse(
                sound & (given & (y > 0) & ~available | named & ~self.whole_cases(y > 0)),
                "The chosen alternative is unavailable",
                "Correct the outcome or the availability, or remove those cases.",
            )
        rows["y"] = y
        self.check_repeats(available & sound)
        total = self.case_total(
            given & available if self.layout.ranks else np.where(available, y, 0)
        )
        if not (self.layout.counts or self.layout.ranks):
            self.refuse(
                sound & available & (total > 1),
                "Several alternatives are chosen",
                "If the outcome counts repeated choices, pass counts=True. If the case id repeats "
                "across people, give both columns, as in case=['id', 'case'].",
            )
        if not self.layout.outside:
            self.refuse(
                sound & available & (total == 0),
                "No alternative is ranked" if self.layout.ranks else "No alternative is chosen",
                "Remove those cases; or, if they took an option that is not listed, pass "
                "outside=True.",
            )

    def check_repeats(self, used: Array) -> None:
        key = np.where(used, self.by_row["case"] * len(self.alts) + self.by_row["alt"], -1)
        ordered = np.sort(key[used], kind="stable")
        if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
            self.refuse(
                np.isin(key, repeated),
                f"Alternative {plain(self.alts[repeated[0] % len(self.alts)])!r} appears twice",
                "Remove the duplicate rows. If the case id repeats across people, give both "
                "columns, as in case=['id', 'case'].",
            )

    def restrict(self) -> None:
        """Keep only some alternatives, and the cases that chose one of them."""
        if self.layout.alternatives is None:
            return
        wanted = as_list(self.layout.alternatives)
        if self.strict:
            for label in wanted:
                position(label, self.alts, "alternative in alternatives=")
        inside = np.append(self.alts.isin(wanted), True)[self.by_row["alt"]]
        if "y" in self.by_row:
            y = self.by_row["y"]
            chose = np.isfinite(y) if self.layout.ranks else y > 0
            stays = self.whole_cases(chose & inside | self.by_row["lost"])
            gone = ~stays & self.whole_cases(chose)
            self.dropped, inside = np.append(self.dropped, self.rows[gone]), inside & ~gone
        self.by_row["lost"] = self.whole_cases(self.by_row["lost"])
        self.keep(inside)

    def drop_missing(self, variables: list[Any]) -> None:
        self.note_missing(self.by_row["alt"] < 0, self.layout.alt)
        columns = [self.option(role) for role in ("panel", "weights", "freq_weights", "offset")]
        for values in columns:
            if values is not None:
                self.note_missing(values.isna().to_numpy(), values.name)
        for name in variables:
            values = self.column(name, "in the formula")
            self.note_missing(values.isna().to_numpy(), name)
            if values.dtype.kind == "f":
                self.refuse_infinite(frames.as_numbers(values), name)
        self.drop_lost()

    def refuse_infinite(self, values: Array, name: Any) -> None:
        if (infinite := np.isinf(values)).any():
            self.refuse(
                infinite.reshape(len(values), -1).any(axis=1),
                f"{name!r} is infinite",
                "Correct the values, or mark the rows with available=.",
            )

    def drop_lost(self) -> bool:
        if not self.by_row["lost"].any():
            return False
        lost = self.whole_cases(self.by_row["lost"])
        self.n_dropped += len(np.unique(self.by_row["case"][lost]))
        self.dropped = np.append(self.dropped, self.rows[lost])
        self.keep(~lost)
        return True


def subset_mask(frame: pd.DataFrame, subset: Any) -> Array:
    """Read a row mask, or labels of the index, as a mask by position."""
    labelled = isinstance(subset, pd.Series) and subset.dtype.kind == "b" and subset.index.is_unique
    if labelled and not subset.index.equals(frame.index) and frame.index.isin(subset.index).all():
        subset = subset.reindex(frame.index)
    values = pd.Series(subset)
    if values.dtype.kind != "b":
        if len(values) == len(frame) and values.isin([0, 1]).all():
            return values.to_numpy(bool)
        if not values.isin(frame.index).all():
            raise DataError("subset= must be a boolean mask of the rows, or labels of the index.")
        return frame.index.isin(values)
    if len(values) != len(frame):
        raise DataError(f"subset= has {len(values):,} values for {len(frame):,} rows.")
    return values.to_numpy(bool, na_value=False, copy=True)
