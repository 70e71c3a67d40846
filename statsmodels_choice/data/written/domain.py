"""Rows on which a written utility is undefined, whatever its parameters."""

from __future__ import annotations

import numpy as np

from ..._algebra import Node, need, text, walk
from ..._program import Program
from ..._types import Bools, Floats, Ints
from ..._util import listing
from ...exceptions import DataError
from ..formula.coding import INNER
from ..sets import ChoiceSets
from . import structure
from .design import WrittenDesign


def check(sets: ChoiceSets) -> None:
    """Refuse a logarithm of 0, and the like, that no value of the parameters would mend."""
    design = sets.design
    if not (isinstance(design, WrittenDesign) and design.is_curved):
        return
    names, data = design.written.names, sets.xs[:, design.columns_of(INNER)]
    for entry, alts in design.slots():
        limited = [node for node in dict.fromkeys(walk(entry.curved)) if need(node)]
        if not limited:
            continue
        own = sets.source >= 0 if alts is None else np.isin(sets.alt, alts)
        for node in reversed(limited):  # the innermost first
            if len(rows := _undefined(entry.on_columns(node), data, np.flatnonzero(own), names)):
                where = listing(sets.alts[j] for j in np.unique(sets.alt[rows]))
                raise DataError(
                    f"In the utility of {where}, {text(node, names)!r} is undefined in cases "
                    f"{listing(sets.cases[np.unique(sets.case[rows])])}: "
                    f"{text(node.args[0], names)!r} must be {need(node)}. Correct the values, or "
                    "mark them with available= if the alternative was not on offer."
                )


def _undefined(node: Node, data: Floats, rows: Ints, names: list[str]) -> Ints:
    """Those of the rows on which the need is met at none of many trial parameters."""
    program, generator = Program([node.args[0]]), np.random.default_rng(0)
    params = np.ones(len(names))

    def leaf(node: Node) -> Floats:
        return data[rows, node.value] if node.op == "data" else params[node.value]

    for _ in range(200 if structure.has(node.args[0], "parameter") else 1):
        value = np.broadcast_to(program(leaf)[0], rows.shape)
        tests: dict[str, Bools] = {"above 0": value > 0, "0 or more": value >= 0}
        rows = rows[~tests.get(need(node), np.abs(value) > 0)]
        if not len(rows):
            break
        params = generator.choice([-1, 1], len(names)) * 10 ** generator.uniform(-9, 9, len(names))
    return rows
