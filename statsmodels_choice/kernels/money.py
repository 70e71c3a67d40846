"""The utility of paying one more, in each case, as a function of the utility parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._types import Floats, Ints
from .block import Block
from .dual import Dual
from .utility import Utility, keeps_clear

_SOME_CASES = 256  # that are looked at for a pole


@dataclass(frozen=True)
class Probe:
    """A utility in one `slot` of each case; or its rate, as the design moves in a `direction`."""

    utility: Utility
    block: Block
    direction: Block | None
    slot: Ints

    def take(self, cases: Ints | slice) -> Probe:
        """Select cases, with repeats."""
        direction = None if self.direction is None else self.direction.take(cases)
        return Probe(self.utility, self.block.take(cases), direction, self.slot[cases])

    def everywhere(self, beta: Floats) -> Floats:
        """Its value in every slot, (n, S)."""
        if self.direction is None:
            return self.utility.value(beta, self.block, 0.0)
        return self.utility.rate(beta, self.block, self.direction)

    def at(self, beta: Floats) -> Dual:
        """Its value (n,) and derivatives."""
        if self.direction is None:
            slopes = self.utility.slopes(beta, self.block)
        else:
            slopes = self.utility.rate_slopes(beta, self.block, self.direction)
        own = np.arange(len(self.slot)), self.slot
        return Dual(self.everywhere(beta)[own], slopes[own])


@dataclass(frozen=True)
class Money:
    """It is ``rows @ beta``, or what a `probe` finds, times any scale exp(w'd).

    Beside a probe, `rows` only marks the coefficients that the marginal utility is made of.
    """

    rows: Floats  # (n, K), or (K,) for all
    w: Floats | None = None  # (n, D); the d are the last D parameters
    probe: Probe | None = None

    @property
    def is_linear(self) -> bool:
        """Whether `rows` say it all."""
        return self.w is None and self.probe is None

    def __getitem__(self, cases: Ints | slice) -> Money:
        rows = self.rows if self.rows.ndim == 1 else self.rows[cases]
        w, probe = None if self.w is None else self.w[cases], self.probe and self.probe.take(cases)
        return replace(self, rows=rows, w=w, probe=probe)

    def is_regular(self, centre: Floats, points: Floats) -> bool:
        """Tell whether coefficients (D, classes, K) keep it clear of 0, on a `centre`'s side."""
        count = len(self.probe.slot if self.probe else np.atleast_2d(self.rows))
        cases = np.arange(0, count, 1 + count // _SOME_CASES)
        some = replace(self, w=None)[cases]

        def values(classes: Floats) -> Floats:
            return np.array([some.at(beta, len(cases)).value for beta in classes])

        usual = values(centre)
        return all(keeps_clear(values(point), usual) for point in points)

    def at(self, params: Floats, count: int) -> Dual:
        """For so many cases, its value and derivatives (n, K). `params` is (P,) or (n, P)."""
        size = self.rows.shape[-1]
        beta, slope = params[..., :size], np.zeros((count, size))
        if self.probe is None:
            slope += self.rows
            value = np.sum(slope * beta, axis=1)
        else:
            found = self.probe.at(beta)
            value, slope[:, : found.gradient.shape[1]] = found.value, found.gradient
        if self.w is None:
            return Dual(value, slope)
        own = slice(size - self.w.shape[1], size)
        slope[:, own] = value[:, None] * self.w
        scale = np.exp(np.sum(self.w * beta[..., own], axis=1))
        return Dual(value * scale, slope * scale[:, None])
