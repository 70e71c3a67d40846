"""Expressions in parameters and data, as trees that can be simplified and differentiated."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple


class Node(NamedTuple):
    """A leaf, which is a "number", a "parameter" or "data", or an operation on other nodes.

    The operations are "+", "*", "exp", "log", "power" and "boxcox". The last two take a base and
    an exponent, and their `value` says how often they are differentiated by the exponent.
    """

    op: str
    args: tuple[Node, ...] = ()
    value: Any = 0  # a number, a parameter's position, or whatever tells data apart


def number(value: float) -> Node:
    """A leaf that is known."""
    return Node("number", (), float(value))


ZERO, ONE = number(0), number(1)


def _gathered(op: str, nodes: Sequence[Node]) -> tuple[list[float], list[Node]]:
    flat = [part for node in nodes for part in operands(op, node)]
    return [n.value for n in flat if n.op == "number"], [n for n in flat if n.op != "number"]


def operands(op: str, node: Node) -> tuple[Node, ...]:
    """The terms ("+") or the factors ("*") of a node, which may be its only one."""
    return node.args if node.op == op else (node,)


def add(*nodes: Node) -> Node:
    """A sum, with its numbers added up."""
    numbers, rest = _gathered("+", nodes)
    rest += [number(sum(numbers))] if sum(numbers) or not rest else []
    return rest[0] if len(rest) == 1 else Node("+", tuple(rest))


def multiply(*nodes: Node) -> Node:
    """A product, with its numbers multiplied out, and first."""
    numbers, rest = _gathered("*", nodes)
    if not (factor := math.prod(numbers)) or not rest:
        return number(factor)
    rest = rest if factor == 1 else [number(factor), *rest]
    return rest[0] if len(rest) == 1 else Node("*", tuple(rest))


def power(base: Node, exponent: Node, logs: int = 0) -> Node:
    """``base ** exponent * log(base) ** logs``."""
    if not logs and exponent in (ZERO, ONE):
        return base if exponent == ONE else ONE
    return Node("power", (base, exponent), logs)


def derivative(node: Node, leaf: Node) -> Node:
    """Differentiate by a parameter, or by data."""
    if not node.args:
        return ONE if node == leaf else ZERO
    slopes = [derivative(arg, leaf) for arg in node.args]
    if node.op == "+":
        return add(*slopes)
    return add(*(multiply(_partial(node, k), s) for k, s in enumerate(slopes) if s != ZERO))


def _partial(node: Node, at: int) -> Node:
    """The derivative of an operation by one of its arguments."""
    if node.op == "*":
        return multiply(*node.args[:at], *node.args[at + 1 :])
    if node.op in ("exp", "log"):
        return node if node.op == "exp" else power(node.args[0], number(-1))
    if at == 1:
        return node._replace(value=node.value + 1)
    (base, exponent), logs = node.args, node.value
    lower = add(exponent, number(-1))
    if node.op == "boxcox":
        return power(base, lower, logs)
    fewer = multiply(number(logs), power(base, lower, max(logs - 1, 0)))
    return add(multiply(exponent, power(base, lower, logs)), fewer)


def walk(node: Node) -> Iterator[Node]:
    """A node and all below it, parents first."""
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        waiting += reversed(node.args)


def leaves(node: Node, op: str) -> list[Node]:
    """The distinct parameters, or data, in the order in which they appear."""
    return list(dict.fromkeys(part for part in walk(node) if part.op == op))


def need(node: Node) -> str:
    """What an operation asks of its first argument, if anything."""
    if node.op not in ("log", "power", "boxcox"):
        return ""
    if node.op == "log":
        return "above 0"
    if node.args[1].op != "number":
        return "0 or more"
    exponent = node.args[1].value
    if node.op == "power" and exponent == round(exponent):
        return "other than 0" if exponent < 0 else ""
    return "0 or more" if exponent > 0 else "above 0"


def substitute(node: Node, change: Callable[[Node], Node]) -> Node:
    """Replace the leaves, and simplify."""
    if not node.args:
        return change(node)
    args = [substitute(arg, change) for arg in node.args]
    if node.op in ("+", "*"):
        return add(*args) if node.op == "+" else multiply(*args)
    return node._replace(args=tuple(args))


def text(node: Node, names: Sequence[str] = ()) -> str:
    """Write out a tree whose data are their own code, and whose parameters have these names."""

    def inner(part: Node) -> str:
        found = text(part, names)
        alone = found.replace(".", "").replace("_", "").isalnum()
        return found if alone or part.op in ("exp", "log", "boxcox") else f"({found})"

    if node.op == "number":
        return repr(node.value).removesuffix(".0")
    if not node.args:
        return names[node.value] if node.op == "parameter" else node.value
    if node.op in ("+", "*", "power"):
        parts = (text(a, names) if (node.op, a.op) == ("+", "*") else inner(a) for a in node.args)
        return {"+": " + ", "*": " * ", "power": " ** "}[node.op].join(parts)
    return f"{node.op}({', '.join(text(arg, names) for arg in node.args)})"


def flattened(node: Node) -> list[Any]:
    """A tree as plain lists, for saving."""
    return [node.op, node.value, *map(flattened, node.args)]


def unflattened(saved: list[Any]) -> Node:
    """The tree again."""
    return Node(saved[0], tuple(map(unflattened, saved[2:])), saved[1])
