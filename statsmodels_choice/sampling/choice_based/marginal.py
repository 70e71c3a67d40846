"""The likelihood of the attributes given the stratum (36, 37, 40 and 43).

It is the sample's own log-likelihood less N_k log Q_k for each stratum, where Q_k is the mean
probability of the stratum in a population. Adding N_k log H_k puts it on the usual scale.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._types import Floats
from ...estimation.blocks import BlockSum
from ...estimation.likelihood import Totals
from ...estimation.stages import Mapped
from ...kernels.arrays import combine, divide, sum_by, weighted_square
from ...kernels.base import Terms
from ...kernels.block import Block
from .kernel import safe_log
from .objective import SampleObjective
from .strata import Influence, segment

_MOST_STEPS = 5000  # towards the solution of (43), each on a table of J by J


@dataclass(frozen=True)
class Penalty:
    """An augmented Lagrangian that pulls the strata's shares (G, K) to a target."""

    target: Floats
    multipliers: Floats
    stiffness: float  # for each unit of a stratum's weight


@dataclass
class OverPopulation(SampleObjective):
    """The objective for a given population."""

    population: BlockSum  # no choices; the weights sum to 1 in each segment
    penalty: Penalty | None = None

    def shares(self, params: Floats) -> Floats:
        def part(block: Block) -> Floats:
            mass = np.exp(self.kernel.log_prob(params, block)) * block.weight[:, None]
            return sum_by(segment(block), mass, self.strata.segments)

        return self.population.total(part)

    def demand(self, params: Floats) -> tuple[Floats, Floats]:
        """The population's shares (G, J), and their derivatives (G, J, P)."""

        def part(block: Block) -> tuple[Floats, Floats]:
            add = partial(sum_by, segment(block), count=self.strata.segments)
            log_prob, jacobian = self.kernel.jacobian(params, block)
            mass = np.exp(log_prob) * block.weight[:, None]
            return add(mass), add(mass[..., None] * jacobian)

        return self.population.total(part)

    def of_strata(self, params: Floats, order: int) -> tuple[Floats, Floats]:
        """The strata's shares (G, K), and with `order` 1 the derivatives of their logarithms."""
        members = self.strata.members
        if not order:
            return self.shares(params) @ members.T, np.zeros(0)
        shares, slopes = self.demand(params)
        shares = shares @ members.T
        return shares, divide(members @ slopes, shares[..., None])

    def _own(self, params: Floats, order: int, block: Block) -> Terms:
        if order:
            return self.kernel.own_terms(params, block, *self.kernel.jacobian(params, block))
        return self.kernel.own_terms(params, block, self.kernel.log_prob(params, block), None)

    def _log_rates(self, shares: Floats) -> Floats:
        """log(H / Q)."""
        sampled = divide(self.drawn, self.drawn.sum(axis=1, keepdims=True))
        return safe_log(sampled) - safe_log(shares)

    def __call__(self, params: Floats, order: int, outer: bool = False) -> Totals:
        def own(block: Block) -> Totals:
            terms, zeros = self._own(params, order, block), np.zeros(block.shape)
            curve = self.kernel.curvature(params, block, zeros) if order > 1 else None
            return Totals(terms.loglike.sum(), terms.first.sum(axis=0) if order else None, curve)

        totals = self.blocks.total(own)
        shares, slopes = self.of_strata(params, order)
        value = totals.value + np.sum(self.drawn * self._log_rates(shares))
        pull, stiffness = self.drawn, np.zeros_like(shares)  # derivatives in log Q, less sign
        if self.penalty is not None:
            gap = (safe_log(shares) - safe_log(self.penalty.target)) * (self.drawn > 0)
            stiffness = self.penalty.stiffness * self.drawn
            value -= np.sum((self.penalty.multipliers + stiffness * gap / 2) * gap)
            pull = pull + self.penalty.multipliers + stiffness * gap
        if not order:
            return Totals(float(value))
        hessian = None
        if order > 1:
            by_alt = divide(pull, shares) @ self.strata.members
            hessian = (
                weighted_square(slopes, pull - stiffness)
                - totals.curvature
                + self.population.total(
                    lambda block: self.kernel.curvature(
                        params, block, by_alt[segment(block)] * block.weight[:, None]
                    )
                )
            )
        product = self.outer(params) + weighted_square(slopes, stiffness) if outer else None
        score = totals.gradient - np.einsum("gk,gkp->p", pull, slopes)
        return Totals(float(value), score, hessian, product)

    def terms(self, params: Floats, order: int) -> Callable[[Block], Terms]:
        shares, slopes = self.of_strata(params, order)
        rates = self._log_rates(shares).ravel()

        def terms(block: Block) -> Terms:
            own, stratum, score = self._own(params, order, block), self.strata.of(block), None
            if order:
                score = own.first - block.weight[:, None] * slopes.reshape(len(rates), -1)[stratum]
            return Terms(own.loglike + block.weight * rates[stratum], score)

        return terms


@dataclass
class OverSample(SampleObjective):
    """The objective when the weighted sample stands for the population.

    With unknown shares, the weights solve (43). The score then holds them still, since only that
    has mean 0, and the Hessian is that score's Jacobian, which is not symmetric.
    """

    chosen: Floats  # (G, J) the weight of the choices
    known: Floats | None  # (G, J) Q / H

    def _unit_mass(self, shares: Floats) -> Floats:
        """What one unit of weight stands for, (G, J), in a population with these shares."""
        members = self.strata.members
        return divide(1.0, divide(self.drawn, shares @ members.T) @ members)

    def _solve(self, params: Floats) -> tuple[Floats, Floats]:
        """The shares that solve (43), and the table that they solve it for."""
        predicted = self.predicted(params)
        shares = divide(self.chosen, self.chosen.sum(axis=1, keepdims=True))
        for _ in range(_MOST_STEPS):
            demand = np.einsum("gi,gij->gj", self._unit_mass(shares), predicted)
            before, shares = shares, divide(demand, demand.sum(axis=1, keepdims=True))
            if not (np.abs(shares - before) > 1e-14 * shares).any():
                break
        return shares, predicted

    def shares(self, params: Floats) -> Floats:
        return self._solve(params)[0]

    def _over(self, mass: Floats) -> OverPopulation:
        mass = divide(mass, np.sum(mass * self.chosen, axis=1, keepdims=True)).ravel()

        def stand_in(block: Block) -> Block:
            weight = block.weight * mass[self.cells(block)]
            return replace(block, weight=weight, y=np.zeros(block.shape))

        population = Mapped(self.blocks, stand_in)
        return OverPopulation(self.kernel, self.blocks, self.strata, self.drawn, population)

    def _at(self, params: Floats) -> OverPopulation:
        return self._over(
            self._unit_mass(self.shares(params)) if self.known is None else self.known
        )

    def __call__(self, params: Floats, order: int, outer: bool = False) -> Totals:
        over = self._at(params)
        totals = over(params, order, outer)
        if order < 2 or self.known is not None:
            return totals
        lever = self._effects(params)[1]
        feedback = np.einsum("gjp,gjq->pq", lever, over.demand(params)[1])
        return totals._replace(hessian=feedback - totals.curvature)

    def terms(self, params: Floats, order: int) -> Callable[[Block], Terms]:
        return self._at(params).terms(params, order)

    def influence(self, params: Floats) -> Influence:
        return self._effects(params)[0]

    def _feedback(self, solved: Floats, predicted: Floats) -> tuple[Floats, Floats, Floats]:
        """The masses (G, J) depend on the shares, and the shares, by (43), on the masses.

        Return the masses, their derivatives (G, J, J) in the shares, and the matrices that take
        a change in the right side of (43) to the change in its solution.
        """
        members, raw = self.strata.members, self._unit_mass(solved)
        mass = divide(raw, np.sum(raw * self.chosen, axis=1, keepdims=True))
        pull = divide(self.drawn, (solved @ members.T) ** 2)
        answer = (members.T * pull[:, None, :]) @ members * (raw * mass)[..., None]
        surplus = predicted - self.chosen[..., None] * solved[:, None, :]
        loop = np.eye(solved.shape[1]) - surplus.transpose(0, 2, 1) @ answer
        return mass, answer, np.linalg.pinv(loop)

    def share_influence(self, params: Floats) -> Influence:
        solved, predicted = self._solve(params)
        mass, _, response = self._feedback(solved, predicted)

        def influence(block: Block) -> Floats:
            gap = np.exp(self.kernel.log_prob(params, block)) - solved[segment(block)]
            gap *= (block.weight * mass.ravel()[self.cells(block)])[:, None]
            return combine(gap, response.transpose(0, 2, 1)[segment(block)])

        return influence

    def _effects(self, params: Floats) -> tuple[Influence, Floats]:
        """The influences; and how the score answers a change (G, J) in the right side of (43)."""
        members = self.strata.members
        solved, raw = None, self.known
        if raw is None:
            solved, predicted = self._solve(params)
            raw = self._unit_mass(solved)
        total = np.sum(raw * self.chosen, axis=1)
        over, mass = self._over(raw), divide(raw, total[:, None])
        terms, (shares, slopes) = over.terms(params, 1), over.of_strata(params, 1)
        rates = divide(self.drawn, shares)
        tilt, drift = rates @ members, members.T @ (rates[..., None] * slopes)  # (G, J), (G, J, P)

        def as_member(block: Block) -> tuple[Floats, Floats]:
            """The effect on the score of more mass on each case; and its probabilities."""
            (log_prob, jacobian), where = self.kernel.jacobian(params, block), segment(block)
            prob = np.exp(log_prob)
            effect = combine(prob, drift[where]) - combine(prob * tilt[where], jacobian)
            return effect * block.weight[:, None], prob

        lever = np.zeros(drift.shape)
        if solved is not None:
            by_mass = self.blocks.total(lambda b: self.sum_by_choice(b, as_member(b)[0]))
            _, answer, response = self._feedback(solved, predicted)
            lever = (answer @ response).transpose(0, 2, 1) @ by_mass

        def influence(block: Block) -> Floats:
            (effect, prob), where = as_member(block), segment(block)
            if solved is not None:
                effect += combine((prob - solved[where]) * block.weight[:, None], lever[where])
            return terms(block).first + mass.ravel()[self.cells(block), None] * effect

        return influence, lever
