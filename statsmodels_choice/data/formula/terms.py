"""The terms in one part of a formula, however many there are."""

from __future__ import annotations

import math
from itertools import groupby

import patsy
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from ..._limits import check_limit
from ...exceptions import SpecificationError, TooLargeError

Term = tuple[str, ...]  # the codes of the factors that are multiplied together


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
