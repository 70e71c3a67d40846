"""The mixed logit: a logit averaged over draws of its coefficients.

Shapes: K columns, E entries of the coefficients' Jacobian, and R draws, which are always the last
axis.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property, partial

import numpy as np

from ..._types import Array, Floats, Ints
from ...kernels.arrays import log_softmax, weighted_sum
from ...kernels.base import Mixture, Parameter, Terms
from ...kernels.block import Block
from ...kernels.draws import Draws
from ...kernels.utility import LinearUtility, Utility
from .panels import CHUNK, Nodes, Panel
from .tastes import Drawn, Tastes

_SHIFT = np.pi / 12  # the unit in which draws are moved; no round number falls on an edge
_KEPT_DRAWS = 2**24  # floats; the draws of later people are made again at each evaluation


class Mixed(Mixture):
    """`components` (J, C) marks the alternatives that share each error component."""

    mass: Floats | None = None  # of the common draws, where `for_surplus` has made them unequal

    def __init__(
        self,
        utility: Utility,
        tastes: Tastes,
        own: list[Parameter],
        draws: Draws,
        components: Floats,
    ) -> None:
        super().__init__(utility)
        self.tastes, self.own, self.draws, self.components = tastes, tuple(own), draws, components
        self.kinked = any(taste.shape == "censored" for taste in tastes.tastes)
        self.band = max(0.02, 2 / draws.count)  # see `Tastes.curvature`
        self.packed = self.open_set = not components.shape[1]
        self.work, self.support = tastes.width + draws.count // 4, draws.count

    def scales(self, columns: Floats) -> Floats:
        columns = np.append(columns, np.full(self.components.shape[1], 0.5))
        price, scales = self.tastes.price, np.ones(self.size)
        for column, scale in enumerate(columns):
            taste = self.tastes.random.get(column)
            if not taste or taste.shape != "lognormal":
                money = 1.0 if price in (None, column) else columns[price]
                scales[[at for at, _ in self.tastes.moves(column)]] = scale / money
        return scales

    def lift(self, change: Floats) -> Floats | None:
        moved = change != np.eye(len(change))
        for taste in self.tastes.tastes:
            additive = taste.linear and taste.sign > 0
            if taste.located and (
                moved[:, taste.column].any() or (moved[taste.column].any() and not additive)
            ):
                return None
        price = self.tastes.price
        return None if price is not None and moved[:, price].any() else super().lift(change)

    def design(self, block: Block) -> Floats:
        """The dense design of a linear utility, with a column for each error component."""
        z = self.utility.as_linear().dense(block, self.tastes.width)
        if self.components.shape[1]:
            z[..., self.utility.size :] = self.components
        return z

    # ---- The likelihood ------------------------------------------------------------------------

    def nodes(self, params: Floats, block: Block, people: Ints) -> Nodes:
        """The draws of the people at these positions among the block's."""
        return Nodes(self.kept(block, people, self._plain))

    def _plain(self, numbers: Ints) -> Floats:
        return self.tastes.standard(self.draws.uniform(numbers))

    def kept(self, block: Block, people: Ints, make: Callable[[Ints], Floats]) -> Floats:
        """What `make` gives for some people's numbers; the block keeps it if there is room."""
        key = (self.draws, make.__name__, people.tobytes())
        if key in block.memo:
            return block.memo[key]
        numbers = block.person[block.person_start]
        made = make(numbers[people])
        if numbers.max() * self.draws.dimensions * self.draws.count < _KEPT_DRAWS:
            block.memo[key] = made
        return made

    def panels(self, params: Floats, block: Block) -> Iterator[tuple[Panel, Nodes]]:
        """Group the block's people by their number of cases, and yield each group with its draws."""
        (n, slots), start, counts = block.shape, block.person_start, block.counts
        chosen = np.where(block.available, counts, -1).argmax(axis=1)[:, None]
        case, rivals = np.arange(n)[:, None], np.arange(slots - 1)
        rivals = rivals + (rivals >= chosen)
        design = self.design(block)
        design = design[case, rivals] - design[case, chosen]
        fixed = design @ self.tastes.fixed(params)
        if block.offset is not None:
            fixed += block.offset[case, rivals] - block.offset[case, chosen]
        fixed[~block.available[case, rivals]] = -np.inf
        total, others = counts.sum(axis=1), counts[case, rivals]
        single = (total == 1).all() and not others.any()

        lengths = np.diff(start, append=n)
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            size = max(CHUNK // (max(length * (slots - 1), self.size) * self.draws.count), 1)
            for first in range(0, len(alike), size):
                people = alike[first : first + size]
                rows = start[people, None] + np.arange(length)
                shape = len(people), length * (slots - 1)
                panel = Panel(
                    self.tastes,
                    people,
                    design[rows].reshape(*shape, design.shape[2]),
                    fixed[rows].reshape(*shape, 1),
                    None if single else total[rows][..., None],
                    None if single else others[rows].reshape(shape)[:, None],
                    int(length),
                )
                yield panel, self.nodes(params, block, people)

    def terms(self, params: Floats, block: Block, order: int) -> Terms:
        if not self.utility.linear:
            return self._curved_terms(params, block, order)
        tastes, weight = self.tastes, block.weight[block.person_start]
        loglike, score = np.zeros(len(weight)), np.zeros((len(weight), self.size))
        hessian = np.zeros((self.size, self.size))
        for panel, nodes in self.panels(params, block):
            loglike[panel.people], posterior, runs = panel.weigh(params, nodes, order)
            for run, drawn, prob in runs if order else ():
                expected = prob if panel.total is None else prob * panel.total[..., None]
                expected = expected.reshape(len(prob), -1, prob.shape[3])
                surprise = (
                    expected if panel.others is None else expected - panel.others.transpose(0, 2, 1)
                )
                slope = -np.matmul(panel.design.transpose(0, 2, 1), surprise)  # (b, K, R)
                score[panel.people] += tastes.chain(slope, drawn, posterior[:, run])
                if order > 1:
                    mass = posterior[:, run] * weight[panel.people, None]
                    hessian += tastes.curvature(
                        params, drawn, nodes.z[:, :, run], slope * mass[:, None], self.band
                    )
                    hessian += panel.second_moments(drawn, prob, expected, slope, mass)
        if order == 0:
            return Terms(loglike * weight)
        weighted = score * weight[:, None]
        return Terms(
            loglike * weight, weighted, hessian - weighted.T @ score if order > 1 else None
        )

    def _curved_people(self, params: Floats, block: Block) -> tuple[Floats, Floats, Floats]:
        """Each person's log-likelihood, posterior (people, R) and z, under any utility."""
        start = block.person_start

        def by_case(params: Floats, block: Block, person: Ints) -> tuple[Floats]:
            v = self._curved(params, block, self.tastes.draw(params, z[person], False), False)[1]
            log_prob = log_softmax(v, axis=1)[0].transpose(0, 2, 1)
            return (weighted_sum(block.counts[:, None], log_prob),)

        z, bias = self.nodes(params, block, np.arange(len(start)))
        logs = self._in_chunks(by_case, params, block, block.person_position)[0]
        log_posterior, total = log_softmax(np.add.reduceat(logs, start) + bias)
        return total - np.log(z.shape[2]), np.exp(log_posterior), z

    def _curved_terms(self, params: Floats, block: Block, order: int) -> Terms:
        tastes, start = self.tastes, block.person_start
        (loglike, posterior, z), weight = self._curved_people(params, block), block.weight[start]
        if order == 0:
            return Terms(loglike * weight)

        def by_case(params: Floats, block: Block, person: Ints) -> tuple[Floats]:
            design, drawn, prob, _ = self._draw_prob(params, block, z[person], True)
            counts = block.counts[..., None]
            slope = _rows(design, counts - counts.sum(axis=1, keepdims=True) * prob)
            return (tastes.chain(slope, drawn, posterior[person]),)

        scores = self._in_chunks(by_case, params, block, block.person_position)[0]
        score = np.add.reduceat(scores, start) * weight[:, None]
        hessian = self.numeric_hessian(params, block) if order > 1 else None
        return Terms(loglike * weight, score, hessian)

    def posterior(self, params: Floats, block: Block) -> Floats:
        if not self.utility.linear:
            return self._curved_people(params, block)[1]
        weights = np.zeros((len(block.person_start), self.draws.count))
        for panel, nodes in self.panels(params, block):
            weights[panel.people] = panel.weigh(params, nodes, 0)[1]
        return weights

    # ---- Prediction ----------------------------------------------------------------------------

    @cached_property
    def common(self) -> Floats:
        """The z (1, D, R) that every prediction uses."""
        return self.tastes.standard(self.draws.common()[None])

    def _in_chunks(
        self,
        function: Callable[..., tuple[Floats, ...]],
        params: Floats,
        block: Block,
        *more: Array,
    ) -> list[Floats]:
        """Apply ``function(params, block, *more)`` to a few cases at a time."""
        n, slots = block.shape
        size = max(CHUNK // (max(slots, self.size) * self.common.shape[2]), 1)
        parts = []
        for first in range(0, n, size):
            some = slice(first, first + size)
            own = params if params.ndim == 1 else params[some]
            parts.append(function(own, block.take(some), *(values[some] for values in more)))
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def _curved(
        self, params: Floats, block: Block, drawn: Drawn, derivatives: bool
    ) -> tuple[Floats, Floats]:
        """Evaluate any utility at every draw: its slopes (n, S, K, R), if asked for, and values."""
        tastes, (n, slots), count = self.tastes, block.shape, drawn.values.shape[2]
        beta = np.broadcast_to(tastes.whole(params, drawn), (n, tastes.width, count))
        flat = beta.transpose(0, 2, 1).reshape(n * count, -1)
        repeated, size = block.take(np.repeat(np.arange(n), count)), self.utility.size
        v = self.utility.value(flat, repeated).reshape(n, count, slots).transpose(0, 2, 1)
        slopes = np.zeros((n * count, slots, tastes.width * derivatives))
        if derivatives:
            slopes[..., :size] = self.utility.slopes(flat, repeated)
        if self.components.shape[1]:
            v = v + self.components @ beta[:, size:]
            if derivatives:
                slopes[..., size:] = self.components
        return np.moveaxis(slopes.reshape(n, count, *slopes.shape[1:]), 1, -1), v

    def _draw_prob(
        self, params: Floats, block: Block, z: Floats, derivatives: bool
    ) -> tuple[Floats, Drawn, Floats, Floats]:
        """The design, the coefficients, and each draw's probabilities (n, S, R) and logsum.

        The design of a utility that is not linear is its slopes, with a last axis for the draws.
        """
        drawn = self.tastes.draw(params, z, derivatives)
        if self.utility.linear:
            design = self.design(block)
            fixed = np.matmul(design, self.tastes.fixed(params)[..., None])
            if block.offset is not None:
                fixed += block.offset[..., None]
            fixed[~block.available] = -np.inf
            v = np.matmul(design[..., self.tastes.varying], drawn.values) + fixed
        else:
            design, v = self._curved(params, block, drawn, derivatives)
        top = v.max(axis=1, keepdims=True)
        v -= top
        np.exp(v, out=v)
        total = v.sum(axis=1, keepdims=True)
        v *= 1 / total
        return design, drawn, v, (top + np.log(total))[:, 0]

    def _mix(self, params: Floats, block: Block, derivatives: bool) -> tuple[Floats, ...]:
        block = block.levelled() if self.levels_cancel else block
        design, drawn, prob, _ = self._draw_prob(params, block, self.common, derivatives)
        total = np.maximum(prob.sum(axis=2), 1e-300)
        log_prob = np.where(block.available, np.log(total / prob.shape[2]), -np.inf)
        if not derivatives:
            return (log_prob,)
        columns, rate = design[:, :, self.tastes.column], self.tastes.rate
        rates = drawn.rates[:, rate]
        if self.utility.linear:
            own = np.matmul(prob, drawn.rates.transpose(0, 2, 1))[..., rate] * columns
        else:
            own = np.einsum("nsr,nser,ner->nse", prob, columns, rates)
        mean = _rows(columns, prob) * rates
        slope = own - np.matmul(prob, mean.transpose(0, 2, 1))
        return log_prob, slope / total[..., None] @ self.tastes.gather

    def log_prob(self, params: Floats, block: Block) -> Floats:
        return self._in_chunks(partial(self._mix, derivatives=False), params, block)[0]

    def jacobian(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        log_prob, slope = self._in_chunks(partial(self._mix, derivatives=True), params, block)
        return log_prob, slope

    def for_surplus(self, params: Floats, price: int) -> Mixed:
        """A copy whose weighted draws reach the people who matter to the mean surplus.

        A ratio of lognormals has its mean far out in a tail. So the draws are used again, moved
        to each such place, and weighted as one sample from the mixture (Veach and Guibas 1995).
        """
        logs = {}  # the loadings of the logarithm of each lognormal coefficient
        for taste in self.tastes.tastes:
            if taste.shape == "lognormal":
                logs[taste.column] = np.zeros(self.draws.dimensions)
                logs[taste.column][list(taste.loadings)] = params[list(taste.loadings.values())]
        centre = np.zeros(self.draws.dimensions)
        cost = logs.pop(price, centre)
        moves = [-cost, *(own - cost * (self.tastes.price is None) for own in logs.values())]
        # Rounding gives nearby parameters the same draws, so that surplus is smooth in them.
        rounded = _SHIFT * np.round(np.array(moves) / _SHIFT)
        shifts = np.vstack([centre, rounded[np.linalg.norm(rounded, axis=1) > 0.5]])
        if len(shifts) == 1:
            return self
        z = np.hstack(list(self.common[0] + shifts[..., None]))
        density = log_softmax(shifts @ z - np.sum(shifts**2, axis=1)[:, None] / 2, axis=0)[1]
        twin = copy(self)
        twin.common, twin.mass = z[None], np.exp(log_softmax(-density)[0])
        return twin

    def _welfare(
        self, params: Floats, block: Block, price: Floats | None = None
    ) -> tuple[Floats, Floats]:
        tastes = self.tastes
        design, drawn, prob, logsum = self._draw_prob(params, block, self.common, True)
        slope = _rows(design, prob)
        if price is not None:
            price = np.pad(price, [(0, 0), (0, tastes.width - price.shape[1])])
            worth = np.matmul(price[:, None, tastes.varying], drawn.values)[:, 0]
            worth = -worth - (price @ tastes.fixed(params))[:, None]
            logsum = logsum / worth
            slope = (slope + price[..., None] * logsum[:, None]) / worth[:, None]
        mass = np.full(prob.shape[2], 1 / prob.shape[2]) if self.mass is None else self.mass
        return logsum @ mass, tastes.chain(slope, drawn, mass)

    def logsum(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        value, slope = self._in_chunks(self._welfare, params, block)
        return value, slope

    def money_logsum(self, params: Floats, block: Block, price: Floats) -> tuple[Floats, Floats]:
        value, slope = self._in_chunks(self._welfare, params, block, price)
        return value, slope

    def null_point(self, constants: bool) -> Floats | None:
        if not isinstance(self.utility, LinearUtility):
            return None
        tastes, kept = self.tastes.tastes, self.utility.specific[:, : int(constants)]
        # A lognormal coefficient is never 0, and a censored constant has only one sign.
        if any(t.shape == "lognormal" or (not t.linear and t.column in kept) for t in tastes):
            return None
        return np.zeros(self.size)

    def coefficients(self, params: Floats) -> Floats:
        return self.tastes.mean(params, self.common)[None, : self.utility.size]

    def mean_utility(self, params: Floats, block: Block) -> Floats:
        if self.utility.linear:
            return self.utility.value(self.tastes.mean(params, self.common), block)

        def part(params: Floats, block: Block) -> tuple[Floats]:
            drawn = self.tastes.draw(params, self.common, False)
            return (self._curved(params, block, drawn, False)[1].mean(axis=2),)

        return self._in_chunks(part, params, block)[0]

    def reach(self, params: Floats, block: Block, direction: Block) -> Floats:
        drawn = self.tastes.draw(params, self.common[..., :16], False)
        beta = np.moveaxis(self.tastes.whole(params, drawn), -1, 0)
        some = beta[:, 0] if params.ndim == 1 else beta
        return np.abs([self.utility.rate(own, block, direction) for own in some]).max(axis=(0, 2))

    def conditional_prob(
        self, params: Floats, block: Block, people: Ints, weights: Floats
    ) -> Floats:
        def part(params: Floats, block: Block, people: Ints, learnt: Floats) -> tuple[Floats]:
            weights, rest = np.split(learnt, [self.draws.count], axis=1)
            prob = self._draw_prob(params, block, self.recall(people, rest), False)[2]
            return (np.matmul(prob, weights[..., None])[..., 0],)

        return self._in_chunks(part, params, block, people, weights)[0]

    def recall(self, numbers: Ints, learnt: Floats) -> Floats:
        """The z of some people, given what `learn` found beyond their posterior."""
        return self._plain(numbers)

    def draw_prob(self, params: Floats, block: Block, generator: np.random.Generator) -> Floats:
        person = np.unique(block.person, return_inverse=True)[1]
        z = self.tastes.standard(generator.random((person.max() + 1, self.draws.dimensions, 1)))
        return self._draw_prob(params, block, z[person], False)[2][..., 0]


def _rows(design: Floats, weights: Floats) -> Floats:
    """Sum the rows of a design with each draw's weights (n, S, R), giving (n, K, R)."""
    if design.ndim == 3:
        return np.matmul(design.transpose(0, 2, 1), weights)
    return np.einsum("nskr,nsr->nkr", design, weights)
