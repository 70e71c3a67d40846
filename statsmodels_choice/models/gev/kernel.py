"""McFadden's (1977) generalised extreme value model for any G: P_i = y_i G_i(y) / G(y)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import optimize

from ..._types import Bools, Floats
from ...exceptions import NotAvailableError
from ...kernels.arrays import combine, weighted_sum
from ...kernels.base import Kernel, Parameter, Terms
from ...kernels.block import Block
from ...kernels.dual import Dual
from ...kernels.utility import Utility
from .generating import Generating, probes


class GeneralisedExtremeValue(Kernel):
    """G comes from `load` when it is first needed, so that estimates can be read without it."""

    def __init__(
        self, utility: Utility, own: tuple[Parameter, ...], load: Callable[[], Generating]
    ) -> None:
        super().__init__(utility)
        self.own, self._load = own, load

    @cached_property
    def generating(self) -> Generating:
        """The generating function."""
        return self._load()

    @property
    def work(self) -> int:  # type: ignore[override]  # known only once G is loaded
        return self.generating.work

    @cached_property
    def _logit_values(self) -> Floats | None:
        """Values of the own parameters that make G a multiple of the sum, if there are any."""
        start = np.array([parameter.start for parameter in self.own])
        try:
            y = probes(self.generating.width, start, 24)[0]
        except NotAvailableError:  # a saved generator that cannot be found again
            return None

        def gap(own: Floats) -> Floats:
            ratio = self.generating.value(y, np.tile(own, (len(y), 1))) / y.sum(axis=1)
            return np.nan_to_num(ratio / ratio[0] - 1, nan=1.0)

        if self.own and np.abs(gap(start)).max() > 1e-12:
            bounds = [bound[self.utility.size :] for bound in self.bounds()]
            tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-15, "max_nfev": 100}
            start = optimize.least_squares(gap, start, "3-point", bounds, "dogbox", **tight).x
        return start if np.abs(gap(start)).max() < 1e-8 else None

    def null(self, utility: Utility) -> Kernel | None:
        if self._logit_values is not None:
            return None
        return GeneralisedExtremeValue(utility, self.own, self._load)

    def null_point(self, constants: bool) -> Floats | None:
        if (own := self._logit_values) is None:
            return super().null_point(constants) if constants else None
        return np.append(np.zeros(self.utility.size), np.round(own, 7))

    def _point(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        """The arguments of G, and the greatest utility, which homogeneity lets us take out."""
        v = self.utility.value(params, block)
        top = v.max(axis=1)
        own = np.broadcast_to(params[..., self.utility.size :], (len(v), len(self.own)))
        return np.hstack([v - top[:, None], own]), top

    def _log_prob(self, point: Floats, wanted: Bools, derivatives: bool) -> Dual:
        """Log-probabilities in the wanted slots, and their slopes by the point's coordinates."""
        logs, slopes = self.generating.logs(point, wanted, derivatives)
        with np.errstate(invalid="ignore"):  # G is undefined at these parameters, and so are they
            log_prob = np.where(wanted, np.minimum(logs[:, :-1] - logs[:, -1:], 0.0), -np.inf)
            if slopes is not None:
                slopes = np.where(wanted[..., None], slopes[:, :-1] - slopes[:, -1:], 0.0)
        return Dual(log_prob, slopes)

    def _chain(self, params: Floats, block: Block) -> Floats:
        """The derivatives (n, D, P) of the point, after removing each case's common level."""
        (n, slots), size = block.shape, self.utility.size
        z = self.utility.slopes(params, block)
        z -= z[np.arange(n), block.available.argmax(axis=1), None]
        chain = np.zeros((n, slots + len(self.own), self.size))
        chain[:, :slots, :size] = z * block.available[..., None]
        chain[:, slots:, size:] = np.eye(len(self.own))
        return chain

    def log_prob(self, params: Floats, block: Block) -> Floats:
        return self._log_prob(self._point(params, block)[0], block.available, False).value

    def jacobian(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        log_prob = self._log_prob(self._point(params, block)[0], block.available, True)
        return log_prob.value, np.matmul(log_prob.gradient, self._chain(params, block))

    def logsum(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        (point, top), slots = self._point(params, block), block.shape[1]
        log_g = Dual(*self.generating.logs(point, np.zeros(block.shape, dtype=bool), True))[:, -1]
        by_utility = self.utility.pull(params, block, log_g.gradient[:, :slots] * block.available)
        return top + log_g.value, np.hstack([by_utility, log_g.gradient[:, slots:]])

    def terms(self, params: Floats, block: Block, order: int) -> Terms:
        counts = block.counts * block.weight[:, None]
        counts *= block.available.sum(axis=1, keepdims=True) > 1
        point, chosen = self._point(params, block)[0], counts != 0
        log_prob = self._log_prob(point, chosen, order > 0)
        loglike = weighted_sum(counts, log_prob.value)
        if order == 0:
            return Terms(loglike)
        chain = self._chain(params, block)
        pull = combine(counts, log_prob.gradient)
        score = combine(pull, chain)
        if order == 1:
            return Terms(loglike, score)

        def slope(moved: Floats) -> Floats:
            return combine(counts, self._log_prob(moved, chosen, True).gradient)

        bent = np.matmul(self.generating.differentiate(slope, point), chain)
        hessian = chain.reshape(-1, self.size).T @ bent.reshape(-1, self.size)
        self.add_curvature(hessian, params, block, pull[:, : block.shape[1]] * block.available)
        return Terms(loglike, score, (hessian + hessian.T) / 2)
