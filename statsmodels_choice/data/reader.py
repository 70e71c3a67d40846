"""From a table to choice sets: which rows count, and whether they make sense."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._util import Array, as_list, listing, nearest, plain, position
from ..exceptions import DataError
from . import frames
from .design import Design
from .formula import Formula
from .layout import OUTSIDE, Layout
from .outcome import read_outcome
from .sets import ChoiceSets


def read(
    frame: pd.DataFrame,
    layout: Layout,
    design: Design | Formula,
    *,
    outcome: bool,
    strict: bool = True,
    subset: Any = None,
) -> ChoiceSets:
    """Check a table and sort it into choice sets.

    A Formula is turned into a Design on the way. Without `strict`, as in prediction, the table
    may lack the columns for weights, panel and availability, and some alternatives.
    """
    reader = _Reader(frame, layout, strict, subset)
    reader.identify()
    available = reader.availability()
    if outcome:
        reader.read_choices(available)
    reader.keep(available)
    reader.restrict()
    variables = list(dict.fromkeys(c for f in design.factors.values() for c in f.columns))
    reader.drop_missing(variables)
    return reader.assemble(design, variables)


class _Reader:
    """The rows that are still in use, in the order of the table."""

    def __init__(self, frame: pd.DataFrame, layout: Layout, strict: bool, subset: Any) -> None:
        self.frame, self.layout, self.strict = frame, layout, strict
        self.rows = np.arange(len(frame)) if subset is None else np.flatnonzero(subset)
        self.by_row: dict[str, Array] = {}
        self.dropped = np.zeros(0, dtype=int)  # rows of the cases that are left out
        self.n_dropped = 0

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
        return flags != 0

    def note_missing(self, missing: Array, name: Any) -> None:
        if self.layout.missing == "raise":
            self.refuse(
                missing,
                f"{name!r} has missing values",
                "Fill them in, mark the rows with available=, or pass missing='drop' to leave out "
                "those cases.",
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

    def code_alternatives(self, design: Design | Formula) -> tuple[Array, list[Any]]:
        """Return each row's alternative among the model's, followed by any new ones."""
        alt = self.by_row["alt"]
        present = np.bincount(alt, minlength=len(self.alts)) > 0
        labels = [plain(label) for label in self.alts[present]]
        alt = (np.cumsum(present) - 1)[alt]
        frames.check_spelling(self.layout.alt, labels, alt, self.by_row["case"])
        if self.layout.outside and OUTSIDE in labels:
            raise DataError(
                f"An alternative is already called {OUTSIDE!r}. Rename it, or drop outside=True."
            )
        if isinstance(design, Formula):
            return alt, labels + [OUTSIDE] * self.layout.outside
        known = {label: code for code, label in enumerate(design.alts)}
        new = [label for label in labels if label not in known]
        if new and design.has_specific:
            raise DataError(
                f"The model has no parameters for the alternative {listing(new)}."
                f"{nearest(new[0], design.alts)} A new alternative needs a model with no "
                "constants and nothing in parts two and three."
            )
        known |= {label: len(known) + k for k, label in enumerate(new)}
        return np.array([known[label] for label in labels])[alt], list(known)

    def assemble(self, design: Design | Formula, variables: list[Any]) -> ChoiceSets:
        layout, case = self.layout, self.by_row["case"]
        if "y" not in self.by_row:
            self.check_repeats(np.ones(len(case), dtype=bool))
        alt, alts = self.code_alternatives(design)
        table = {name: self.column(name, "in the formula") for name in variables}
        if isinstance(design, Formula):
            base = len(alts) - 1 if layout.outside else 0
            if layout.base is not None:
                base = position(layout.base, alts, "alternative in base=")
            learnt, values = Design.learn(design, table, case, alts, base, layout.outside)
        else:
            learnt, values = design, design.evaluate(table, len(case))
        for code, value in values.items():
            if value.ndim == 1 or not np.isfinite(value).all():
                self.note_missing(
                    value < 0 if value.ndim == 1 else np.isnan(value).any(axis=1), code
                )
                self.refuse_infinite(value, code)
        if self.drop_lost():
            if isinstance(design, Formula):
                for factor in design.factors.values():
                    factor.memory = None
            return self.assemble(design, variables)

        present = np.bincount(case, minlength=len(self.cases)) > 0
        cases, case = self.cases[present], (np.cumsum(present) - 1)[case]
        some_row = np.zeros(len(cases), dtype=int)
        some_row[case] = np.arange(len(case))
        person, persons = self.people(some_row, case)
        weights, freq = (self.case_weights(r, some_row, case) for r in ("weights", "freq_weights"))

        y, offset = self.by_row.get("y"), self.offset()
        source = np.arange(len(case))
        if layout.outside:
            if y is not None:
                took_outside = np.bincount(case, weights=np.nan_to_num(y)) == 0
                y = np.append(y, np.full(len(cases), np.nan) if layout.ranks else took_outside)
            case = np.append(case, np.arange(len(cases)))
            alt = np.append(alt, np.full(len(cases), alts.index(OUTSIDE)))
            source = np.append(source, np.full(len(cases), -1))
        order = np.argsort(case * len(alts) + alt, kind="stable")
        source = source[order]
        x, xs = learnt.matrices(values, source)
        return ChoiceSets(
            frame=self.frame,
            design=learnt,
            cases=cases,
            alts=alts,
            start=np.append(0, np.cumsum(np.bincount(case))),
            alt=alt[order].astype(np.int32),
            source=np.append(self.rows, -1)[source],
            x=x,
            xs=xs,
            y=None if y is None else y[order],
            offset=None if offset is None else np.append(offset, 0.0)[source],
            weights=weights,
            freq=freq,
            person=person,
            persons=persons,
            dropped=self.dropped,
            n_dropped=self.n_dropped,
        )

    def offset(self) -> Array | None:
        values = self.option("offset")
        if values is None:
            return None
        numbers = frames.as_numbers(values)
        self.refuse_infinite(numbers, values.name)
        return numbers

    def people(self, some_row: Array, case: Array) -> tuple[Array, pd.Index | None]:
        values = self.option("panel")
        if values is None:
            return np.arange(len(some_row)), None
        person, labels = frames.factorize(values)
        self.refuse(
            person != person[some_row][case],
            f"{values.name!r} (panel=) names two people",
            f"If the case id repeats across people, pass case=[{values.name!r}, "
            f"{listing(self.layout.case_columns)}].",
        )
        return person[some_row], labels.rename(values.name)

    def case_weights(self, role: str, some_row: Array, case: Array) -> Array:
        values = self.option(role)
        if values is None:
            return np.ones(len(some_row))
        numbers: Array = frames.as_numbers(values)
        name, weights = f"{values.name!r} ({role}=)", numbers[some_row]
        self.refuse_infinite(numbers, values.name)
        self.refuse(numbers < 0, f"{name} is negative", "Weights must be 0 or more.")
        self.refuse(
            ~np.isclose(numbers, weights[case], rtol=1e-12, atol=0),
            f"{name} varies from row to row",
            "A case has one weight: repeat it on all its rows.",
        )
        return weights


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
