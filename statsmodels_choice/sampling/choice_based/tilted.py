"""The likelihood of a choice, given the attributes and that it was sampled (38, 41 and 42).

A stratum k that is drawn at the rate lambda_k tilts the probabilities to lambda_k P_i / D, where
D is the sum over strata of lambda_k times the stratum's probability.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._types import Array, Floats
from ...estimation.likelihood import Totals
from ...estimation.optimize import Ascent, Problem, ascend
from ...kernels.arrays import combine, divide, sum_by, weighted_square
from ...kernels.base import Terms
from ...kernels.block import Block
from .kernel import safe_log
from .objective import SampleObjective
from .strata import Influence, segment

_TOL = 1e-14


@dataclass
class Rates:
    """The multipliers (G, K), and how they answer a change in the parameters."""

    value: Floats
    inverse: Floats  # (G, K, K) of the objective's Hessian in the free ones; 0 elsewhere


class _Held(NamedTuple):
    """A block with the multipliers held. The last two have no columns in terms of order 0."""

    terms: Terms
    ratio: Floats  # (n, J) the probabilities over D
    tilt: Floats  # (n, J) the rates over D
    mean: Floats  # (n, P) the slope of log D
    centred: Floats  # (n, J, P) the log slopes of `ratio`


@dataclass
class Tilted(SampleObjective):
    """The objective with its multipliers profiled out, or fixed at H / Q."""

    known: Floats | None  # (G, K) the strata's shares of the population
    estimated: bool

    @property
    def _is_saddle(self) -> bool:
        return self.estimated and self.known is not None

    def rates(self, params: Floats) -> Rates:
        """The multipliers at these parameters."""
        count = len(self.strata.members)
        rates = Rates(np.zeros(self.drawn.shape), np.zeros((len(self.drawn), count, count)))
        if self.known is not None and not self.estimated:
            rates.value = divide(self.drawn, self.known * self.drawn.sum(axis=1, keepdims=True))
            return rates

        def part(block: Block) -> tuple[list[Array], ...]:
            prob = np.exp(self.kernel.log_prob(params, block)) @ self.strata.members.T
            return [prob], [block.weight], [segment(block)]

        prob, weight, where = map(np.concatenate, self.blocks.total(part))
        for g in np.flatnonzero(self.drawn.any(axis=1)):
            live, cases = np.flatnonzero(self.drawn[g]), np.flatnonzero((where == g) & (weight > 0))
            sample = prob[np.ix_(cases, live)], weight[cases], self.drawn[g, live]
            with np.errstate(all="ignore"):
                found = (
                    _best(*sample) if self.known is None else _worst(*sample, self.known[g, live])
                )
            rates.value[g, live], rates.inverse[g][np.ix_(live, live)] = found
        return rates

    def _parts(self, params: Floats, rates: Rates, order: int, block: Block) -> _Held:
        log_prob, jacobian = (
            self.kernel.jacobian(params, block)
            if order
            else (self.kernel.log_prob(params, block), None)
        )
        own = self.kernel.own_terms(params, block, log_prob, jacobian)
        prob, tilt = np.exp(log_prob), (rates.value @ self.strata.members)[segment(block)]
        total = np.maximum(np.sum(prob * tilt, axis=1), 1e-150)
        loglike = own.loglike - block.weight * np.log(total)
        if not self._is_saddle:
            loglike += block.weight * safe_log(rates.value).ravel()[self.strata.of(block)]
        ratio, tilt = prob / total[:, None], tilt / total[:, None]
        if jacobian is None:
            return _Held(Terms(loglike), ratio, tilt, ratio[:, :0], ratio[..., None][..., :0])
        mean = combine(prob * tilt, jacobian)
        terms = Terms(loglike, own.first - block.weight[:, None] * mean)
        return _Held(terms, ratio, tilt, mean, jacobian - mean[:, None, :])

    def _cross(self, block: Block, ratio: Floats, centred: Floats) -> Floats:
        """The second derivatives in the multipliers and the parameters, (G, K, P)."""
        slopes = (ratio * block.weight[:, None])[..., None] * centred
        return -self.strata.members @ sum_by(segment(block), slopes, self.strata.segments)

    def _totals(
        self, params: Floats, rates: Rates, order: int, block: Block
    ) -> tuple[float, Floats | None, Floats | None, Floats | None]:
        terms, ratio, tilt, mean, centred = self._parts(params, rates, order, block)
        hessian = cross = None
        if order > 1:
            hessian = self.kernel.curvature(params, block, tilt * block.weight[:, None])
            hessian += weighted_square(mean, block.weight)
            cross = self._cross(block, ratio, centred) if self.estimated else None
        return terms.loglike.sum(), terms.first.sum(axis=0) if order else None, hessian, cross

    def __call__(self, params: Floats, order: int, outer: bool = False) -> Totals:
        rates = self.rates(params)
        value, score, hessian, cross = self.blocks.total(
            partial(self._totals, params, rates, order)
        )
        if cross is not None:
            hessian = hessian - np.einsum("gkp,gkq->pq", cross, rates.inverse @ cross)
        product = self.outer(params) if outer and order else None
        return Totals(float(value), score, hessian, product)

    def _slopes(self, params: Floats, rates: Rates) -> tuple[Floats, Floats]:
        """The expected information with the multipliers held, and the cross derivatives."""

        def part(block: Block) -> tuple[Floats, Floats]:
            _, ratio, _, _, centred = self._parts(params, rates, 1, block)
            tilted = ratio * (rates.value @ self.strata.members)[segment(block)]
            return weighted_square(centred, tilted * block.weight[:, None]), self._cross(
                block, ratio, centred
            )

        return self.blocks.total(part)

    def information(self, params: Floats) -> tuple[Floats, Floats]:
        """The expected information with the multipliers held, and with them estimated."""
        rates = self.rates(params)
        held, cross = self._slopes(params, rates)
        return held, held + np.einsum("gkp,gkq->pq", cross, rates.inverse @ cross)

    def terms(self, params: Floats, order: int) -> Callable[[Block], Terms]:
        rates = self.rates(params)
        if not (order and self.estimated):
            return lambda block: self._parts(params, rates, order, block).terms
        answer = -rates.inverse @ self._slopes(params, rates)[1]  # (G, K, P)

        def profiled(block: Block) -> Terms:
            terms, ratio, *_ = self._parts(params, rates, 1, block)
            moved = combine(self._rate_scores(rates, ratio, block), answer[segment(block)])
            return terms._replace(score=terms.first + moved)

        return profiled

    def _rate_scores(self, rates: Rates, ratio: Floats, block: Block) -> Floats:
        """Each choice's weighted derivatives (n, K) in its segment's multipliers."""
        scores = -ratio @ self.strata.members.T
        if self.known is None:
            own = divide(1.0, rates.value).ravel()[self.strata.of(block)]
            scores[np.arange(len(scores)), self.strata.within(block)] += own
        else:
            scores += self.known[segment(block)]
        return scores * block.weight[:, None]

    def share_influence(self, params: Floats) -> Influence:
        rates = self.rates(params)
        demand = self._demand(params, rates)
        total = demand.sum(axis=1, keepdims=True)

        def gaps(block: Block) -> tuple[Floats, Floats]:
            """The probabilities over D, and the effect on the shares with the multipliers held."""
            ratio, where = self._parts(params, rates, 0, block).ratio, segment(block)
            gap = ratio - ratio.sum(axis=1, keepdims=True) * divide(demand, total)[where]
            return ratio, gap * divide(block.weight[:, None], total[where])

        def slopes(block: Block) -> Floats:
            ratio, gap = gaps(block)
            products = (ratio @ self.strata.members.T)[..., None] * gap[:, None, :]
            return sum_by(segment(block), products, self.strata.segments)

        answer = rates.inverse @ self.blocks.total(slopes)  # (G, K, J)

        def influence(block: Block) -> Floats:
            ratio, gap = gaps(block)
            return gap + combine(self._rate_scores(rates, ratio, block), answer[segment(block)])

        return influence

    def _demand(self, params: Floats, rates: Rates) -> Floats:
        """Sum the probabilities (G, J), each case with its mass in the population, 1 / D."""

        def part(block: Block) -> Floats:
            ratio = self._parts(params, rates, 0, block).ratio * block.weight[:, None]
            return sum_by(segment(block), ratio, self.strata.segments)

        return self.blocks.total(part)

    def shares(self, params: Floats) -> Floats:
        demand = self._demand(params, self.rates(params))
        return divide(demand, demand.sum(axis=1, keepdims=True))

    def multipliers(self, params: Floats) -> Floats:
        """The multipliers, on the scale at which they estimate H / Q."""
        rates = self.rates(params)
        if self.known is not None:
            return rates.value
        mass = divide(self._demand(params, rates).sum(axis=1), self.drawn.sum(axis=1))
        return rates.value * mass[:, None]


def _solve(problem: Problem, start: Floats) -> Ascent:
    return ascend(problem, start, "newton", 100, _TOL, lambda *_: None)


def _best(prob: Floats, weight: Floats, drawn: Floats) -> tuple[Floats, Floats]:
    """Maximise (42) over one segment's multipliers. It is concave in their logarithms."""

    def objective(params: Floats, order: int, outer: bool = False) -> Totals:
        logs = np.append(0.0, params)
        tilted = prob * np.exp(logs)
        total = tilted.sum(axis=1)
        tilted /= total[:, None]
        expected = weight @ tilted
        hessian = weighted_square(tilted, weight) - np.diag(expected)
        value = drawn @ logs - weight @ np.log(total)
        return Totals(value, (drawn - expected)[1:], hessian[1:, 1:])

    start = np.log(drawn) - safe_log(weight @ prob)
    start = np.clip(start[1:] - start[0], -300, 300)
    end = _solve(Problem(objective, np.zeros((0, len(start))), np.zeros(0), drawn.sum()), start)
    rates, inverse = np.exp(np.append(0.0, end.x)), np.zeros((len(drawn), len(drawn)))
    inverse[1:, 1:] = _inverse(-end.totals.curvature)
    return rates, inverse * np.outer(rates, rates)


def _worst(prob: Floats, weight: Floats, drawn: Floats, known: Floats) -> tuple[Floats, Floats]:
    """Minimise (38) over one segment's multipliers, in terms of lambda Q, which sum to 1."""
    scaled, size = prob / known, drawn.sum()

    def objective(params: Floats, order: int, outer: bool = False) -> Totals:
        total = scaled @ params
        ratio = scaled / total[:, None]
        value = weight @ np.log(total) - size * (params.sum() - 1)
        return Totals(value, weight @ ratio - size, -weighted_square(ratio, weight))

    count = len(drawn)
    end = _solve(Problem(objective, np.eye(count), np.zeros(count), size), drawn / size)
    free, inverse = np.ix_(~end.binding, ~end.binding), np.zeros((count, count))
    inverse[free] = _inverse(end.totals.curvature[free])
    return np.where(end.binding, 0.0, end.x) / known, inverse / np.outer(known, known)


def _inverse(matrix: Floats) -> Floats:
    """Invert where that is possible: cases that are all alike cannot tell multipliers apart."""
    if not matrix.size or not np.isfinite(matrix).all():
        return np.zeros(matrix.shape)
    return np.linalg.pinv(matrix, 1e-12, hermitian=True)
