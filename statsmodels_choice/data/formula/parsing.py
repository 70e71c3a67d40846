"""The three-part formula: ``outcome ~ generic | individual | alternative-specific``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ...exceptions import SpecificationError
from . import borrowed
from .factors import Factor
from .terms import Term, read_terms, split


@dataclass
class Formula:
    """A formula split into parts, before it has seen any values."""

    outcome: Factor
    parts: list[list[Term]]
    constants: bool
    factors: dict[str, Factor]
    borrowed: dict[str, Any] = field(default_factory=dict)  # the caller's values for the rows
    labels: list[str] = field(default_factory=list)  # text in options, which may name alternatives

    @classmethod
    def parse(
        cls, text: str, frame: pd.DataFrame, scope: Mapping[str, Any], covariates: str = "1"
    ) -> Formula:
        """Parse a formula whose names are columns of `frame` or objects in `scope`.

        `covariates` becomes a fourth part, for terms that a model uses outside the utilities.
        """
        sides = split(text, "~") if isinstance(text, str) else []
        if len(sides) != 2 or not sides[0].strip():
            raise SpecificationError(
                f"A formula reads 'outcome ~ generic | individual | specific', not {text!r}."
            )
        pieces = [piece.strip() or "1" for piece in split(sides[1], "|")]
        if len(pieces) > 3:
            raise SpecificationError(f"A formula has at most three parts, not {len(pieces)}.")
        pieces += ["1"] * (3 - len(pieces))
        parts = [read_terms(piece) for piece in [*pieces, covariates]]
        constants = () in parts[1] and (() in parts[0] or pieces[0] == "0")
        parts = [[term for term in part if term] for part in parts]
        codes = dict.fromkeys(code for part in parts for term in part for code in term)
        outcome = Factor.parse(sides[0].strip(), frame, scope)
        factors = {code: Factor.parse(code, frame, scope) for code in codes}
        values: dict[str, Any] = {}
        for factor in [outcome, *factors.values()]:
            values |= borrowed.take(factor, frame)
            factor.find_filled()
        return cls(outcome, parts, constants, factors, values)
