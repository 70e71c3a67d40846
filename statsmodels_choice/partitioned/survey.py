"""Learning one design for all partitions.

Each partition sends a few cases that show all its categories. The usual code then learns the
design from those, as it would from the whole table.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, Bools, Floats, Ints, Label
from .._util import position
from ..data import frames, gaps, outside, tidy
from ..data.formula.design import Design
from ..data.formula.factors import Factor
from ..data.formula.factors import Table as Columns
from ..data.formula.parsing import Formula
from ..data.layout import Layout
from ..exceptions import NotAvailableError
from . import keys
from .reading import FLAGS, LABELS, Emptied, Reader, nothing_left, outcome_kind
from .table import Table
from .tasks import each
from .transforms import Learner, Seen, check_stands_alone, unboxed

_ENOUGH_TEXT = 200  # distinct values: more than any column of text may have as categories


def find_outcome_kind(table: Table, layout: Layout, formula: Formula) -> str | None:
    """Tell whether the outcome is flags or labels. One partition is usually enough."""
    if layout.counts:
        return None
    columns = [*layout.case_columns, layout.alt, layout.available, *layout.outcome.columns]
    kinds = each(partial(outcome_kind, layout, formula), table.partitions(columns))
    if table.runner.gather(kinds[:1]) == [FLAGS]:
        return FLAGS
    found = table.runner.gather(kinds)
    return next((kind for kind in (FLAGS, LABELS) if kind in found), None)


@dataclass
class Witness:
    """What one partition shows."""

    offered: pd.DataFrame  # the alternatives, before any are left out
    census: gaps.Census
    respelt: tidy.Respelt
    alts: pd.DataFrame | None = None
    rows: pd.DataFrame | None = None  # of the variables
    case: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))  # of those rows


@dataclass
class Survey:
    """The factors that have something to learn from the data, and the rows on which they do."""

    layout: Layout
    formula: Formula
    kind: str | None
    outcome: bool  # whether it decides which rows count

    @classmethod
    def of(cls, meta: pd.DataFrame, layout: Layout, formula: Formula, kind: str | None) -> Survey:
        """Leave out plain numbers, unless their missing values decide which cases count."""
        if layout.missing == "drop":
            return cls(layout, formula, kind, True)
        crossed = _crossed(formula)
        factors = {
            code: factor
            for code, factor in formula.factors.items()
            if code in crossed or not factor.bare or meta[factor.columns[0]].dtype.kind not in "fiu"
        }
        light = replace(layout, panel=None, weights=None, freq_weights=None, offset=None)
        outcome = layout.alternatives is not None or not layout.outcome.bare
        outcome |= layout.outside_is_named or kind == LABELS
        return cls(light, replace(formula, factors=factors), kind, outcome)

    @property
    def columns(self) -> list[Label]:
        """The columns to read."""
        return tidy.columns_read(self.layout, self.formula, self.outcome)

    def _reader(self, frame: pd.DataFrame) -> Reader:
        return Reader(frame, self.layout, self.kind, self.formula, self.outcome)

    def _rows(self, reader: Reader, factors: dict[str, Factor]) -> tuple[Columns, dict[str, Any]]:
        """The variables and these factors, on the rows where none is missing."""
        variables = reader.select(self.formula, self.outcome)
        while True:
            table = {name: reader.column(name, "in the formula") for name in variables}
            values = {code: factor.raw(table) for code, factor in factors.items()}
            for code, value in values.items():
                if not factors[code].bare and np.shape(unboxed(value))[:1] == reader.rows.shape:
                    check_stands_alone(factors[code], table, value, reader.by_row["case"])
                    missing = np.asarray(pd.isna(unboxed(value))).reshape(len(reader.rows), -1)
                    self._note_missing(reader, factors[code], np.asarray(missing.any(axis=1)))
            if not reader.drop_lost():
                return table, values

    def _note_missing(self, reader: Reader, factor: Factor, missing: Bools) -> None:
        earlier = reader.whole_cases(reader.by_row["lost"])
        reader.note_gaps(missing, factor.code, gaps.undefined(factor.code))
        if factor.memory and (missing & ~earlier).any():
            raise NotAvailableError(
                f"The term {factor.code!r} both learns from the data and makes missing values, "
                "which needs data in memory. Remove those cases first."
            )

    def observe(self, learners: list[Learner], step: int, frame: pd.DataFrame) -> list[Seen] | None:
        """Summarise a partition for the stateful transforms."""
        stateful = [learner.factor.code for learner in learners]
        others = {code: f for code, f in self.formula.factors.items() if code not in stateful}
        try:
            table = self._rows(self._reader(frame), others)[0]
        except Emptied:
            return None
        return [one.observe(step, table) if step < len(one.passes) else {} for one in learners]

    def witness(self, frame: pd.DataFrame) -> Witness | None:
        """Pick whole cases that show each category, and each factor that varies within a case."""
        reader, factors = self._reader(frame), self.formula.factors
        stateful_last = sorted(factors.items(), key=lambda item: bool(item[1].memory))
        try:
            table, values = self._rows(reader, dict(stateful_last))
        except Emptied:
            seen = hasattr(reader, "offered")
            return Witness(reader.offered, reader.census, reader.respelt) if seen else None
        case, outcome = reader.by_row["case"], self.layout.outcome
        if self.outcome:
            choices = {name: reader.column(name, "the outcome") for name in outcome.columns}
            check_stands_alone(outcome, choices, outcome.raw(choices), case)
        shown, crossed = list[Ints]([np.zeros(1, dtype=int)]), _crossed(self.formula)
        for code, value in values.items():
            rows, comparable = _examples(factors[code], value, len(case))
            shown.append(rows)
            if code in crossed:
                differs = comparable != comparable[keys.first_rows(case)[case]]
                shown.append(np.flatnonzero(differs.reshape(len(case), -1).any(axis=1))[:1])
        rows = np.flatnonzero(np.isin(case, case[np.concatenate(shown)]))
        few = pd.DataFrame({name: column.iloc[rows] for name, column in table.items()}, rows)
        cases = keys.codes(pd.DataFrame(case[rows]))
        return Witness(reader.offered, reader.census, reader.respelt, reader.labels(), few, cases)


def _crossed(formula: Formula) -> set[str]:
    """The factors of part one's interactions, whose coding depends on what varies in a case."""
    return {code for term in formula.parts[0] if len(term) > 1 for code in term}


def _examples(factor: Factor, value: Any, count: int) -> tuple[Ints, Array]:
    """A row for each category of a factor, and its values in a form that can be compared."""
    data = unboxed(value)
    if np.ndim(data) == 2:
        return np.zeros(0, dtype=int), np.asarray(data)
    series = factor.series(data, count)
    if data is value and series.dtype.kind in "fiu":
        return np.zeros(0, dtype=int), frames.as_numbers(series)
    code = pd.factorize(series)[0]
    rows = keys.first_rows(code)
    if data is value and len(rows) > _ENOUGH_TEXT:
        numbers = frames.as_numbers(series.iloc[rows], text_allowed=True)  # stored as text
        rows = rows if numbers is None else rows[:_ENOUGH_TEXT]
    return rows, code


def learn_design(table: Table, layout: Layout, formula: Formula, kind: str | None) -> Design:
    """Find the alternatives, the categories and the state of the transforms."""
    survey, runner = Survey.of(table.meta, layout, formula, kind), table.runner
    learners = [one for one in map(Learner, formula.factors.values()) if one.passes]
    for step in range(max((len(one.passes) for one in learners), default=0)):
        observe = partial(survey.observe, learners, step)
        if not (observed := runner.map(observe, table.partitions(survey.columns))):
            raise nothing_left()
        for learner, own in zip(learners, zip(*observed, strict=True), strict=True):
            if step < len(learner.passes):
                learner.learn(step, own)

    witnesses = runner.map(survey.witness, table.partitions(survey.columns))
    _spell_alike(witnesses, layout, formula)
    gaps.review([one.census for one in witnesses], layout)
    offered = keys.labels_of([one.offered for one in witnesses])
    offered += [layout.outside_label] * bool(layout.outside)
    for label in (layout.alternatives or []) if witnesses else []:
        position(label, offered, "alternative in alternatives=")
    if not (witnesses := [one for one in witnesses if one.rows is not None]):
        raise nothing_left()
    alts = _alternatives(layout, [one.alts for one in witnesses if one.alts is not None])
    base = len(alts) - 1 if layout.outside else 0
    if layout.base is not None:
        base = position(layout.base, alts, "alternative in base=")

    first = np.cumsum([0, *(one.case.max() + 1 for one in witnesses)])
    case = np.concatenate([one.case + first[k] for k, one in enumerate(witnesses)])
    rows = keys.concat([one.rows for one in witnesses if one.rows is not None])
    variables = {
        name: rows[name].reset_index(drop=True) if name in rows else pd.Series(0.0 * case)
        for factor in formula.factors.values()
        for name in factor.columns
    }
    design = Design.learn(formula, variables, case, alts, base, bool(layout.outside))[0]
    if not outside.lacks_intercept(design):
        return design
    partitions = table.partitions(tidy.columns_read(layout, design, True))
    parts = runner.map(partial(_triangles, layout, kind, design), partitions)
    spanned = outside.spans_constant(design, [part for part in parts if part])
    return design if spanned else outside.with_intercept(design)


def _triangles(
    layout: Layout, kind: str | None, design: Design, frame: pd.DataFrame
) -> dict[int, Floats] | None:
    reader = Reader(frame, layout, kind, design, True)
    try:
        return outside.triangles(reader.assemble(design, reader.select(design, True)))
    except Emptied:
        return None


def _spell_alike(witnesses: list[Witness], layout: Layout, formula: Formula) -> None:
    """Join the twins that stand in different partitions, and warn of all stray labels."""
    respelt = tidy.Respelt()
    for name, changes in (item for one in witnesses for item in one.respelt.items()):
        respelt.setdefault(name, {}).update(changes)
    live = [one for one in witnesses if one.alts is not None]
    for name, known in tidy.known_labels(layout, formula).items():
        places = [(one.rows, name) for one in live if name in getattr(one.rows, "columns", ())]
        places += [(one.alts, 0) for one in live if name == layout.alt]
        own = [list(table[key].unique()) for table, key in places if table is not None]
        changes = tidy.spellings([label for labels in own for label in labels], known)
        # Twins that a partition has kept apart meet in one of its cases.
        for labels in own if changes else []:
            meant = pd.Index([changes.get(label, label) for label in labels])
            changes = {a: b for a, b in changes.items() if b not in meant[meant.duplicated()]}
        for table, key in places if changes else []:
            assert table is not None
            table[key] = tidy.respell(table[key], changes).array
        respelt.setdefault(name, {}).update(changes)
    tidy.report(respelt)


def _alternatives(layout: Layout, tables: list[pd.DataFrame]) -> list[Label]:
    alts = keys.labels_of(tables)
    # Labels that look alike and share a partition are judged there, by whether they share a case.
    code = pd.Index(alts, dtype=object).get_indexer(pd.Index(pd.concat(tables)[0], dtype=object))
    where = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    frames.check_spelling(layout.alt, alts, code, where)
    label = layout.outside_label
    return alts + [label] * (bool(layout.outside) and label not in alts)
