"""Responses to many moves in the design, for a kernel that sees the design only as utilities."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._types import Floats
from .base import Kernel, Shift
from .block import Block
from .dual import Dual


def by_utility(
    kernel: Kernel, params: Floats, block: Block, shifts: Sequence[Shift], derivatives: bool
) -> Sequence[Dual]:
    """`Kernel.responses`, from one response to each slot's utility if that takes fewer."""
    slots = np.eye(block.shape[1], dtype=bool)
    groups = np.vstack([slots[:0], *(shift.members for shift in shifts)])
    moved = np.flatnonzero(groups.any(axis=0))
    if len(moved) >= len(groups):
        return Kernel.responses(kernel, params, block, shifts, derivatives)
    unit = replace(block, x=0 * block.x, xs=0 * block.xs, offset=1.0 * block.available)
    logs, rates = Kernel.responses(kernel, params, block, [Shift(unit, slots[moved])], derivatives)
    found, utility = [logs], kernel.utility
    for direction, members in shifts:
        change = Dual(utility.rate(params, block, direction))
        if derivatives:
            slopes = utility.rate_slopes(params, block, direction)
            change.slope = np.pad(slopes, [(0, 0), (0, 0), (0, len(kernel.own))])
        found.append((rates * change[:, None, moved]).mix(1.0 * members[:, moved], 2))
    return found
