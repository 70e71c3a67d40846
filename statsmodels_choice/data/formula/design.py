"""Design columns and parameter names, from a formula and the values of its factors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import patsy

from ..._limits import check_limit
from ..._types import Array, Floats, Ints, Label
from ..._util import check_size, last_rows
from ...exceptions import SpecificationError
from .factors import Factor, Table
from .parsing import Formula, Term

_CHUNK = 8192  # rows built at a time, so that the transposition stays in the cache


@dataclass
class Columns:
    """Adjacent design columns: the products of some factors under one coding."""

    part: int  # 1, 2 or 3; the constants are part 0, and covariates outside the utilities part 4
    term: str
    names: list[str]
    codes: list[str]
    contrasts: dict[str, Floats]  # (levels, width) for each categorical factor

    def build(self, values: Mapping[str, Array], rows: Ints) -> Floats:
        """Multiply the factors; as in patsy, the leftmost one's columns vary fastest."""
        product: Floats = np.ones((len(rows), 1))
        for number, code in enumerate(self.codes):
            value = values[code].take(rows, axis=0)
            if code in self.contrasts:
                value = self.contrasts[code][value]
            if number:
                value = (value[:, :, None] * product[:, None, :]).reshape(len(rows), -1)
            product = value
        return product


@dataclass
class Design:
    """All that a fit learnt about its formula, and needs to read new data in the same way.

    Parts two and three stay factored: one column stands for a parameter of each alternative.
    """

    factors: dict[str, Factor]
    groups: list[Columns]
    alts: list[Label]
    base: int
    outside: bool = False  # the last alternative is an outside option, whose utility is 0

    @classmethod
    def learn(
        cls, formula: Formula, table: Table, case: Ints, alts: list[Label], base: int, outside: bool
    ) -> tuple[Design, dict[str, Array]]:
        """Fix levels, transforms and codings; also return the values of the factors."""
        values, stand_ins = {}, {}
        for code, factor in formula.factors.items():
            values[code], stand_ins[code] = factor.learn(table, case)
        check_limit("parameters", _fewest_parameters(formula, values, len(alts)), "This formula")
        groups = [Columns(0, "Intercept", ["Intercept"], [], {})] if formula.constants else []
        for part, terms in enumerate(formula.parts, start=1):
            implied: list[Term] = [()] if part != 2 or formula.constants else []
            if part == 1 and not outside:
                implied += _absorbed_terms(terms, formula.factors, values, case)
            groups += _code_terms(part, terms, implied, stand_ins)
        return cls(formula.factors, groups, alts, base, outside), values

    @property
    def variables(self) -> list[Label]:
        """The columns of the data that enter the utilities."""
        return list(dict.fromkeys(c for factor in self.factors.values() for c in factor.columns))

    @cached_property
    def parameters(self) -> list[tuple[str, Columns, int, int]]:
        """Name, group, column and alternative (-1 if generic) of each parameter, in order."""
        found = []
        generic = specific = 0
        for group in self.groups:
            if group.part == 4:
                break
            left_out = self.base if group.part != 3 or self.outside else -1
            for name in group.names:
                if group.part == 1:
                    found.append((name, group, generic, -1))
                    generic += 1
                    continue
                found += [
                    (f"{name}[{alt}]", group, specific, j)
                    for j, alt in enumerate(self.alts)
                    if j != left_out
                ]
                specific += 1
        return found

    @property
    def names(self) -> list[str]:
        """The names of the utility parameters."""
        return [name for name, *_ in self.parameters]

    def positions(self) -> tuple[Ints, Ints]:
        """Where each column's parameters stand: generic (Kg,), specific (J, Ks) or -1."""
        generic = np.zeros(self.width(specific=False), dtype=int)
        specific = np.full((len(self.alts), self.width(specific=True)), -1)
        for number, (_, _, column, alt) in enumerate(self.parameters):
            if alt < 0:
                generic[column] = number
            else:
                specific[alt, column] = number
        return generic, specific

    def in_part(self, part: int) -> Ints:
        """The positions of one part's parameters; part 0 holds the constants."""
        return np.flatnonzero([group.part == part for _, group, _, _ in self.parameters])

    @property
    def has_constants(self) -> bool:
        """Whether the first specific column is the constant."""
        return bool(self.groups) and self.groups[0].part == 0

    @property
    def constants(self) -> Ints:
        """The positions of the constants, or else of the outside option's intercept."""
        intercept = bool(self.groups) and self.groups[0].part == 1 and not self.groups[0].codes
        return np.zeros(1, dtype=int) if intercept else self.in_part(0)

    @property
    def has_specific(self) -> bool:
        """Whether any parameter belongs to one alternative."""
        return any(group.part in (0, 2, 3) for group in self.groups)

    @property
    def covariates(self) -> list[str]:
        """The names of part four's columns, which are the last of the specific columns."""
        return [name for group in self.groups if group.part == 4 for name in group.names]

    def groups_with(self, column: Label) -> list[Columns]:
        """The design columns that depend on a column of the data."""
        return [g for g in self.groups if any(column in self.factors[c].columns for c in g.codes)]

    def check_movable(self, column: Label) -> None:
        """Refuse an effect that would leave behind values from the calling code."""
        for factor in self.factors.values():
            if factor.borrowed and factor.may_involve(column):
                raise factor.frozen(f"cannot follow a change in {column!r}")

    def terms(self) -> dict[str, list[int]]:
        """The positions of each term's parameters."""
        found: dict[str, list[int]] = {}
        for number, (_, group, _, _) in enumerate(self.parameters):
            found.setdefault(group.term, []).append(number)
        return found

    def width(self, *, specific: bool) -> int:
        """Count the generic or the specific columns."""
        return sum(len(group.names) for group in self.groups if (group.part != 1) == specific)

    def evaluate(self, table: Table, rows: int) -> dict[str, Array]:
        """Evaluate every factor."""
        return {code: factor.evaluate(table, rows) for code, factor in self.factors.items()}

    def matrices(
        self,
        values: Mapping[str, Array],
        order: Ints,
        slopes: Mapping[str, Floats] | None = None,
    ) -> tuple[Floats, Floats]:
        """Build the generic and specific columns on the rows `order`; row -1 gives zeros.

        Given `slopes`, the derivatives of some factors, build the derivatives of the columns.
        """
        widths = [self.width(specific=False), self.width(specific=True)]
        if sum(widths) > 100:
            check_size(
                len(order) * sum(widths),
                f"A design of {len(order):,} rows and {sum(widths):,} columns",
                "Look for a category with very many levels.",
            )
        both = [np.zeros((len(order), width)) for width in widths]
        for start in range(0, len(order), _CHUNK):
            rows, filled = order[start : start + _CHUNK], [0, 0]
            for group in self.groups:
                side = int(group.part != 1)
                columns = slice(filled[side], filled[side] + len(group.names))
                target, filled[side] = both[side][start : start + _CHUNK, columns], columns.stop
                if slopes is None:
                    target[:] = group.build(values, rows)
                    continue
                for code in group.codes:
                    if code in slopes:
                        target += group.build({**values, code: slopes[code]}, rows)
        for matrix in both:
            matrix[order < 0] = 0.0
        return both[0], both[1]


def _fewest_parameters(formula: Formula, values: Mapping[str, Array], alts: int) -> int:
    """Count the parameters from below, before any is given a name."""
    widths = {
        code: values[code].shape[1] if factor.levels is None else len(factor.levels) - 1
        for code, factor in formula.factors.items()
    }
    return sum(
        math.prod(widths[code] for code in term) * (max(alts - 1, 1) if part in (2, 3) else 1)
        for part, terms in enumerate(formula.parts, start=1)
        for term in terms
    )


def _absorbed_terms(
    terms: list[Term], factors: Mapping[str, Factor], values: Mapping[str, Array], case: Ints
) -> list[Term]:
    """Find the pieces of generic interactions that are constant within cases.

    They cancel from the probabilities just as the intercept does. Telling patsy that they are
    present makes it code ``C(alt):income`` with a reference level.
    """
    found: list[Term] = []
    known = set(map(frozenset, terms))
    for term in terms:
        if len(term) < 2 or all(factors[code].levels is None for code in term):
            continue
        partner = last_rows(case, case.max() + 1)[case]
        fixed = tuple(c for c in term if np.array_equal(values[c], values[c][partner]))
        if fixed and frozenset(fixed) not in known:
            known.add(frozenset(fixed))
            found.append(fixed)
    return found


def _code_terms(
    part: int, terms: list[Term], implied: list[Term], stand_ins: Mapping[str, Any]
) -> list[Columns]:
    """Let patsy choose names and contrasts on one row, as if the implied terms were present."""
    if not terms:
        return []
    every = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in implied + terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [every], lambda: [stand_ins], patsy.EvalEnvironment([])
        )
    except patsy.PatsyError as error:
        raise SpecificationError(f"Cannot code part {part} of the formula: {error}") from error
    groups, asked = [], set(every[len(implied) :])
    for term, codings in info.term_codings.items():
        if term not in asked:
            continue
        names = info.column_names[info.term_slices[term]]
        for coding in codings:
            contrasts = {f.name(): c.matrix for f, c in coding.contrast_matrices.items()}
            codes = [factor.name() for factor in coding.factors]
            groups.append(Columns(part, term.name(), names[: coding.num_columns], codes, contrasts))
            names = names[coding.num_columns :]
    return [group for group in groups if group.names]
