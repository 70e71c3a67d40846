"""The three-part formula: ``outcome ~ generic | individual | alternative-specific``."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import pandas as pd
import patsy
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from ..._limits import check_limit
from ...exceptions import SpecificationError, TooLargeError
from .borrowed import Borrowed, take
from .factors import Factor

Term = tuple[str, ...]  # the codes of the factors that are multiplied together


@dataclass
class Formula:
    """A formula split into parts, before it has seen any values."""

    outcome: Factor
    parts: list[list[Term]]
    constants: bool
    factors: dict[str, Factor]
    borrowed: Borrowed = field(default_factory=dict)  # the caller's values for the rows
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
        values: Borrowed = {}
        for factor in [outcome, *factors.values()]:
            values |= take(factor, frame)
            factor.find_filled()
        return cls(outcome, parts, constants, factors, values)


def split(text: str, separator: str) -> list[str]:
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


def read_terms(part: str) -> list[Term]:
    """Expand one part as patsy does. The intercept is the empty term."""
    try:
        tree = _shallow(parse_formula(part))
        check_limit("terms", min(_count(tree), 10**18), "A part of the formula")
        description = patsy.ModelDesc.from_formula(tree)
    except patsy.PatsyError as error:
        raise SpecificationError(f"Cannot read the formula: {error}") from error
    except RecursionError:
        raise TooLargeError(
            "The formula nests its operators too deeply. Write it as a sum of terms."
        ) from None
    return [tuple(factor.code for factor in term.factors) for term in description.rhs_termlist]


def _shallow(node: ParseNode) -> ParseNode:
    """Regroup ``a + b + c + d`` as ``(a + b) + (c + d)``: patsy recurses once for each level."""
    chain = []
    while node.type in ("+", "-") and len(node.args) == 2:
        chain.append(node)
        node = node.args[0]
    tree = ParseNode(node.type, node.token, [_shallow(arg) for arg in node.args], node.origin)
    # A 0 or a 1 acts on all that stands to its left, and so keeps its place.
    for (_, fixed), links in groupby(
        reversed(chain), lambda link: (link.type, link.args[1].type in ("ZERO", "ONE"))
    ):
        first, *others = links
        operands = [_shallow(link.args[1]) for link in [first, *others]]
        for right in operands if fixed else [_sum(operands, first)]:
            tree = ParseNode(first.type, first.token, [tree, right], first.origin)
    return tree


def _sum(operands: list[ParseNode], like: ParseNode) -> ParseNode:
    if len(operands) == 1:
        return operands[0]
    half = len(operands) // 2
    halves = [_sum(operands[:half], like), _sum(operands[half:], like)]
    return ParseNode("+", like.token, halves, like.origin)


def _count(node: ParseNode) -> int:
    """The most terms that a tree can expand to."""
    if len(node.args) < 2:
        return sum(map(_count, node.args)) + (node.type == "PYTHON_EXPR")
    left, right = map(_count, node.args)
    if node.type == "**":
        power = str(getattr(node.args[1].token, "extra", ""))
        orders = range(1, min(int(power) if power.isdigit() else 1, left, 64) + 1)
        return sum(math.comb(left, order) for order in orders)
    crossed = {"-": left, ":": left * right, "*": left + right + left * right}
    return crossed.get(node.type, left + right)
