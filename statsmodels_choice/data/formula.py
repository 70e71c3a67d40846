"""The three-part formula: ``outcome ~ generic | individual | alternative-specific``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import patsy

from ..exceptions import SpecificationError
from .factors import Factor

Term = tuple[str, ...]  # the codes of the factors that are multiplied together


@dataclass
class Formula:
    """A formula split into parts, before it has seen any values."""

    outcome: Factor
    parts: list[list[Term]]
    constants: bool
    factors: dict[str, Factor]

    @classmethod
    def parse(
        cls, text: str, frame: pd.DataFrame, scope: Mapping[str, Any], covariates: str = "1"
    ) -> Formula:
        """Parse a formula whose names are columns of `frame` or objects in `scope`.

        `covariates` becomes a fourth part, for terms that a model uses outside the utilities.
        """
        sides = _split(text, "~") if isinstance(text, str) else []
        if len(sides) != 2 or not sides[0].strip():
            raise SpecificationError(
                f"A formula reads 'outcome ~ generic | individual | specific', not {text!r}."
            )
        pieces = [piece.strip() or "1" for piece in _split(sides[1], "|")]
        if len(pieces) > 3:
            raise SpecificationError(f"A formula has at most three parts, not {len(pieces)}.")
        pieces += ["1"] * (3 - len(pieces))
        parts = [_terms(piece) for piece in [*pieces, covariates]]
        constants = () in parts[1] and (() in parts[0] or pieces[0] == "0")
        parts = [[term for term in part if term] for part in parts]
        codes = dict.fromkeys(code for part in parts for term in part for code in term)
        return cls(
            Factor.parse(sides[0].strip(), frame, scope),
            parts,
            constants,
            {code: Factor.parse(code, frame, scope) for code in codes},
        )


def _split(text: str, separator: str) -> list[str]:
    """Split at a separator that stands outside brackets and quotes."""
    pieces, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"":
            quote = character
        elif character == separator and depth == 0:
            pieces.append("")
            continue
        else:
            depth += (character in "([{") - (character in ")]}")
        pieces[-1] += character
    return pieces


def _terms(part: str) -> list[Term]:
    try:
        description = patsy.ModelDesc.from_formula(part)
    except patsy.PatsyError as error:
        raise SpecificationError(f"Cannot read the formula: {error}") from error
    return [tuple(factor.code for factor in term.factors) for term in description.rhs_termlist]
