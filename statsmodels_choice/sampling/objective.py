"""The base of the estimators whose objective is not a weighted likelihood."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._util import Array
from ..data.sets import ChoiceSets
from ..estimation.blocks import Blocks, BlockSum
from ..estimation.constraints import Restriction
from ..estimation.fit import Fit
from ..estimation.likelihood import Likelihood, Objective, Totals
from ..estimation.search import Search, Settings
from ..exceptions import NotAvailableError
from ..kernels.base import Kernel, Terms
from ..kernels.block import Block
from ..kernels.choice_based import Marginal, divide, gram
from ..kernels.logit import Logit
from ..kernels.strata import Strata, segment, single_choices, sum_by
from ..kernels.utility import Utility
from .wrapper import ChoiceBasedModel, Influence, Mapped

Self = TypeVar("Self", bound="JointModel")
Cutter = Callable[[ChoiceSets], BlockSum]


@dataclass
class SampleObjective:
    """An objective in the model's parameters alone, with the interface of `Likelihood`."""

    kernel: Marginal
    blocks: BlockSum  # the sample as it was drawn, in single choices
    strata: Strata
    drawn: Array  # (G, K) the weight of each stratum

    def __call__(self, params: Array, order: int, outer: bool = False) -> Totals:
        raise NotImplementedError

    def terms(self, params: Array, order: int) -> Callable[[Block], Terms]:
        """Each choice's share of the objective and, with `order` 1, of its derivatives."""
        raise NotImplementedError

    def influence(self, params: Array) -> Influence:
        """Each choice's effect on the estimating equations, through all that is estimated."""
        terms = self.terms(params, 1)
        return lambda block: terms(block).score

    def shares(self, params: Array) -> Array:
        """The population's shares (G, J) that these parameters imply."""
        raise NotImplementedError

    def outer(self, params: Array) -> Array:
        """The outer product of the scores, an estimate of the information."""
        terms = self.terms(params, 1)
        return self.blocks.total(lambda block: gram(divide(1.0, block.weight), terms(block).score))

    def by_unit(self, params: Array, order: int) -> Array:
        """Each case's share of the objective (order 0) or of its derivatives (order 1)."""
        terms = self.terms(params, order)
        found = self.blocks.total(lambda block: ([terms(block)[order]], [block.case]))
        values, case = map(np.concatenate, found)
        return sum_by(case, values, case.max() + 1)

    def cells(self, block: Block) -> Array:
        """Number each choice by its segment and its alternative."""
        return segment(block) * block.shape[1] + self.strata.chosen(block)

    def sum_by_choice(self, block: Block, values: Array) -> Array:
        """Sum values (n, ...) by segment and chosen alternative, (G, J, ...)."""
        shape = (self.strata.segments, block.shape[1])
        return sum_by(self.cells(block), values, shape[0] * shape[1]).reshape(
            shape + values.shape[1:]
        )

    def predicted(self, params: Array) -> Array:
        """Sum the weighted probabilities by segment and by what was chosen, (G, J, J)."""

        def part(block: Block) -> Array:
            prob = np.exp(self.kernel.log_prob(params, block))
            return self.sum_by_choice(block, prob * block.weight[:, None])

        return self.blocks.total(part)


def redirected(search: Search, objective: Objective) -> Search:
    """The same search, for another objective."""
    other = copy.copy(search)
    other.objective = objective
    other.problem = replace(search.problem, objective=other._evaluate)
    return other


def _only_constants(block: Block) -> Block:
    return replace(block, x=block.x[..., :0], xs=block.available[..., None] * 1.0)


def _nothing(block: Block) -> Block:
    return replace(_only_constants(block), offset=None)


class JointModel(ChoiceBasedModel):
    """An estimator in which each choice's term involves all the probabilities."""

    def _objective(self, kernel: Marginal, cut: Cutter) -> SampleObjective:
        """The objective for a kernel, on blocks that `cut` makes."""
        raise NotImplementedError

    def _basis(self, kernel: Marginal, cut: Cutter) -> tuple[Marginal, BlockSum, Strata, Array]:
        """The fields that every `SampleObjective` starts with."""
        if self._remote is not None:
            raise NotAvailableError(
                f"{type(self).__name__} needs the sample in memory. On a Dask table use WESML."
            )
        blocks = Mapped(cut(self._wrapped._sets), single_choices)
        return kernel, blocks, self._scheme.strata, self._tally[1]

    @cached_property
    def _likelihood(self) -> Any:
        kernel = Marginal(self._kernel)
        return self._objective(kernel, lambda sets: Blocks(sets, work=kernel.work))

    def _influence(self, params: Array) -> tuple[BlockSum, Influence]:
        return self._likelihood.blocks, self._likelihood.influence(params)

    # ---- The null models -----------------------------------------------------------------------

    @cached_property
    def _constants(self) -> Kernel:
        """A logit with a constant for every alternative but the first."""
        kernel = copy.copy(self._kernel) if self._wrapped._ranks else Logit(self._kernel.utility)
        kernel.utility = Utility(np.zeros(0, int), np.arange(len(self.alternatives))[:, None] - 1)
        return kernel

    def _value_at(self, constants: Array, change: Callable[[Block], Block]) -> float:
        kernel = Marginal(self._constants)
        objective = self._objective(kernel, lambda sets: Mapped(Blocks(sets), change))
        return objective(constants, 0).value

    @cached_property
    def _llzero(self) -> float:
        return self._value_at(np.zeros(self._constants.size), _nothing)

    @cached_property
    def _llnull(self) -> float:
        """The objective at the constants that fit the weighted sample, as some are flat in them."""
        if not self._design.has_constants:
            return self._llzero
        kernel, size = self._constants, self._constants.size
        likelihood = Likelihood(kernel, Mapped(Blocks(self._sets), _only_constants))
        search = Search(
            likelihood, Restriction.none(size), kernel.limits(), np.ones(size), self.nobs, []
        )
        return self._value_at(search.run(np.zeros(size), Settings(), True).params, _only_constants)

    # ---- Estimated shares ----------------------------------------------------------------------

    def _described_by(self: Self, fit: Fit) -> Self:
        if self._scheme.shares is not None or (self._frame is None and "shares" not in fit.extra):
            return self
        if "shares" not in fit.extra:
            fit.extra["shares"] = self._likelihood.shares(fit.params)
        if np.array_equal(self._implied, fit.extra["shares"]):
            return self
        twin = self._around(self._wrapped)
        twin._tally, twin._implied = self._tally, fit.extra["shares"]
        return twin

    def _predicted_shares(self, params: Array) -> Array:
        """The sample's mean probabilities (J,), under the weights that these parameters imply."""
        weights = self._scheme.weights(self._tally[0], self._likelihood.shares(params))
        demand = np.einsum("gi,gij->j", weights, self._likelihood.predicted(params))
        return demand / np.sum(weights * self._tally[0])
