"""The base of the estimators whose objective is not a weighted likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ..._types import Floats, Ints
from ..._util import listing
from ...data.sets import ChoiceSets
from ...estimation.blocks import Blocks, BlockSum
from ...estimation.estimator import Estimator
from ...estimation.fit import Fit
from ...estimation.likelihood import Likelihood, Totals
from ...estimation.null import nothing, null_kernel, only_constants
from ...estimation.stages import Mapped
from ...exceptions import BoundaryWarning, ChoiceWarning
from ...kernels.arrays import divide, sum_by, weighted_square
from ...kernels.base import Kernel, Terms
from ...kernels.block import Block, single_choices
from ...kernels.logit import Logit
from .estimator import ChoiceBasedEstimator
from .kernel import Marginal, safe_log
from .strata import Influence, Strata, segment
from .weighting import unweighted

J = TypeVar("J", bound="JointEstimator")
Cutter = Callable[[ChoiceSets], BlockSum]


@dataclass
class SampleObjective(Likelihood):
    """An objective in the model's parameters alone, on the sample as drawn, in single choices."""

    kernel: Marginal
    strata: Strata
    drawn: Floats  # (G, K) the weight of each stratum

    def __call__(self, params: Floats, order: int, outer: bool = False) -> Totals:
        raise NotImplementedError

    def terms(self, params: Floats, order: int) -> Callable[[Block], Terms]:
        """Each choice's share of the objective and, with `order` 1, of its derivatives."""
        raise NotImplementedError

    def influence(self, params: Floats) -> Influence:
        """Each choice's effect on the estimating equations, through all that is estimated."""
        terms = self.terms(params, 1)
        return lambda block: terms(block).first

    def shares(self, params: Floats) -> Floats:
        """The population's shares (G, J) that these parameters imply."""
        raise NotImplementedError

    def share_influence(self, params: Floats) -> Influence | None:
        """Each choice's effect (n, J) on its segment's `shares`; None if it has none."""
        return None

    def outer(self, params: Floats) -> Floats:
        """The outer product of the scores, an estimate of the information."""
        terms = self.terms(params, 1)
        return self.blocks.total(
            lambda block: weighted_square(terms(block).first, divide(1.0, block.weight))
        )

    def by_unit(self, params: Floats, order: int) -> Floats:
        """Each case's share of the objective (order 0) or of its derivatives (order 1)."""
        terms = self.terms(params, order)
        found = self.blocks.total(lambda block: [(terms(block), block.case)])
        values = np.concatenate([part.first if order else part.loglike for part, _ in found])
        case = np.concatenate([case for _, case in found])
        return sum_by(case, values, case.max() + 1)

    def cells(self, block: Block) -> Ints:
        """Number each choice by its segment and its alternative."""
        return segment(block) * block.shape[1] + self.strata.chosen(block)

    def sum_by_choice(self, block: Block, values: Floats) -> Floats:
        """Sum values (n, ...) by segment and chosen alternative, (G, J, ...)."""
        shape = (self.strata.segments, block.shape[1])
        return sum_by(self.cells(block), values, shape[0] * shape[1]).reshape(
            shape + values.shape[1:]
        )

    def predicted(self, params: Floats) -> Floats:
        """Sum the weighted probabilities by segment and by what was chosen, (G, J, J)."""

        def part(block: Block) -> Floats:
            prob = np.exp(self.kernel.log_prob(params, block))
            return self.sum_by_choice(block, prob * block.weight[:, None])

        return self.blocks.total(part)


class JointEstimator(ChoiceBasedEstimator):
    """An estimator in which each choice's term involves all the probabilities."""

    def objective(self, kernel: Marginal, cut: Cutter) -> SampleObjective:
        """The objective for a kernel, on blocks that `cut` makes."""
        raise NotImplementedError

    def basis(self, kernel: Marginal, cut: Cutter) -> tuple[Marginal, BlockSum, Strata, Floats]:
        """The fields that every `SampleObjective` starts with."""
        blocks = Mapped(cut(self.wrapped.sample.sets), single_choices)
        return kernel, blocks, self.scheme.strata, self.tally[1]

    @cached_property
    def likelihood(self) -> SampleObjective:
        kernel = Marginal(self.kernel)
        return self.objective(kernel, lambda sets: Blocks(sets, work=kernel.work))

    def influence(self, params: Floats) -> tuple[BlockSum, Influence]:
        return self.likelihood.blocks, self.likelihood.influence(params)

    def warnings(self, params: Floats) -> list[ChoiceWarning]:
        # Unlike a plain likelihood, these objectives stay finite as a chosen alternative fades.
        demand, chosen = self.likelihood.predicted(params).sum(axis=(0, 1)), self.tally[0].sum(0)
        found = super().warnings(params)
        if len(faded := np.flatnonzero((demand < 1e-7 * chosen.sum()) & (chosen > 0))):
            found.append(
                BoundaryWarning(
                    f"The predicted share of {listing(self.spec.design.alts[j] for j in faded)} "
                    "has run away to 0, so the estimates and their errors mean little. This "
                    "estimator learns little about constants: give shares= to Cosslett or WESML."
                )
            )
        return found

    # ---- The null models -----------------------------------------------------------------------

    def _value_at(self, kernel: Kernel, params: Floats, change: Callable[[Block], Block]) -> float:
        objective = self.objective(Marginal(kernel), lambda sets: Mapped(Blocks(sets), change))
        return objective(params, 0).value

    @cached_property
    def llzero(self) -> float:
        utility = self.kernel.utility
        kernel = null_kernel(
            self.kernel if self.wrapped.spec.ranks else Logit(utility), self.spec.design
        )
        return self._value_at(kernel, np.zeros(kernel.size), partial(nothing, kernel))

    @cached_property
    def llnull(self) -> float:
        """The objective at the constants that fit the weighted sample, as some are flat in them."""
        if not len(self.spec.design.constants):
            return self.llzero
        kernel = self.null.kernel
        return self._value_at(kernel, self.null.params, partial(only_constants, kernel))

    def holdout(self, sets: ChoiceSets) -> Estimator:
        return self.around(self.wrapped.holdout(unweighted(sets)))

    # ---- Estimated shares ----------------------------------------------------------------------

    def after_fit(self, fit: Fit) -> None:
        super().after_fit(fit)
        if self.scheme.shares is None:
            self.add_shares(fit)
            self._add_share_noise(fit)

    def described_by(self: J, fit: Fit) -> J:
        if self.scheme.shares is not None or (
            self.sample.frame is None and "shares" not in fit.extra
        ):
            return self
        if "shares" not in fit.extra:
            self.add_shares(fit)
        same = self.implied is not None and np.array_equal(self.implied, fit.extra["shares"])
        return self if same else self.with_implied(fit.extra["shares"])

    def add_shares(self, fit: Fit) -> None:
        """Record the shares, whose logarithms err by slopes @ (error in params) + noise @ u.

        The elements of u are standard normal, and independent of the estimates.
        """
        fit.extra["shares"] = shares = self.likelihood.shares(fit.params)
        variances = np.zeros(self.kernel.size) if fit.cov is None else np.diag(fit.cov)
        fit.extra["share_slopes"] = self._share_slopes(fit.params, variances)
        fit.extra["share_noise"] = np.zeros((*shares.shape, 0))

    def share_influence(self, fit: Fit) -> tuple[Floats, Influence | None] | None:
        if self.scheme.shares is not None or fit.cov is None:
            return None
        return self._share_slopes(fit.params, np.diag(fit.cov)), self._on_log_shares(fit)

    def _on_log_shares(self, fit: Fit) -> Influence | None:
        """Each choice's direct effect (n, G J) on the logarithms of the estimated shares."""
        shares, direct = fit.extra["shares"], self.likelihood.share_influence(fit.params)
        if direct is None:
            return None

        def influence(block: Block) -> Floats:
            where, logs = segment(block), np.zeros((block.shape[0], *shares.shape))
            logs[np.arange(len(where)), where] = divide(direct(block), shares[where])
            return logs.reshape(len(where), shares.size)

        return influence

    def _add_share_noise(self, fit: Fit) -> None:
        """Allow for the sample's direct effect on the shares, which is often the larger one."""
        objective, shares, direct = self.likelihood, fit.extra["shares"], self._on_log_shares(fit)
        if direct is None or fit.cov is None or np.isnan(np.diag(fit.cov)[~fit.held]).any():
            return
        basis = fit.restriction.basis / np.linalg.norm(
            fit.restriction.basis * self.scales()[:, None], axis=0
        )
        basis, own = basis[:, ~basis[fit.held].any(axis=0)], objective.influence(fit.params)
        bread = np.linalg.pinv(basis.T @ objective(fit.params, 2).curvature @ basis) @ basis.T

        def both(block: Block) -> Floats:
            return np.hstack([own(block) @ bread.T, direct(block)])

        cov, size = self.spread(objective.blocks, both, fit.cov_type, fit.groups)[0], len(bread)
        explained = np.linalg.lstsq(cov[:size, :size], cov[:size, size:], rcond=None)[0].T
        values, vectors = np.linalg.eigh(cov[size:, size:] - explained @ cov[:size, size:])
        kept = values > 1e-10 * np.trace(cov[size:, size:])
        shape = (*shares.shape, -1)
        fit.extra["share_slopes"] += (explained @ np.linalg.pinv(basis)).reshape(shape)
        if kept.any():
            fit.extra["share_noise"] = (vectors[:, kept] * np.sqrt(values[kept])).reshape(shape)

    def _share_slopes(self, params: Floats, variances: Floats) -> Floats:
        """The derivatives (G, J, P) of the logarithms of the implied shares."""
        slopes = np.zeros((*self.tally[0].shape, len(params)))
        rows, floor = self.kernel.limits()
        for k in np.flatnonzero(variances > 0):
            move = np.eye(len(params))[k] * 1e-4 * min(np.sqrt(variances[k]), 1 / self.scales()[k])
            ends = [
                p if (rows @ p >= floor).all() else params for p in (params + move, params - move)
            ]
            up, down = (safe_log(self.likelihood.shares(end)) for end in ends)
            slopes[..., k] = divide(up - down, ends[0][k] - ends[1][k])
        return slopes
