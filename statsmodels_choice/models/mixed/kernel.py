"""The mixed logit: a logit averaged over draws of its coefficients.

Shapes: b people with T cases each, A = S - 1 rivals of the chosen alternative, K columns, E
entries of the coefficients' Jacobian, and R draws, which are always the last axis.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Floats
from ...kernels.arrays import log_softmax
from ...kernels.base import Kernel, Parameter, Terms
from ...kernels.block import Block
from ...kernels.draws import Draws
from ...kernels.utility import Utility
from .tastes import Drawn, Tastes

_CHUNK = 2**17  # utilities at a time, over alternatives, cases and draws
_SHIFT = np.pi / 12  # the unit in which draws are moved; no round number falls on an edge
_KEPT_DRAWS = 2**24  # floats; the draws of later people are made again at each evaluation


@dataclass
class Panel:
    """Some people with equally many cases, with each case differenced against its choice."""

    people: Floats  # (b,) their positions among the block's people
    design: Floats  # (b, T * A, K)
    fixed: Floats  # (b, T * A, 1) the part of utility that is the same in every draw
    total: Floats  # (b, T, 1) choices in each case, or None if that is always 1
    others: Floats  # (b, 1, T * A) choices of the rivals, or None
    cases: int


class Mixed(Kernel):
    """`components` (J, C) marks the alternatives that share each error component."""

    by_person, through_utility = True, False
    _mass: Floats = None  # of the common draws, where `for_surplus` has made them unequal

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
        """The dense design, with a column for each error component."""
        z = self.utility.dense(block, self.tastes.width)
        if self.components.shape[1]:
            z[..., self.utility.size :] = self.components
        return z

    # ---- The likelihood ------------------------------------------------------------------------

    def person_draws(self, people: Floats) -> Floats:
        """The z of the people with these numbers."""
        return self.tastes.standard(self.draws.uniform(people))

    def panels(self, params: Floats, block: Block) -> Iterator[tuple[Panel, Floats]]:
        """Group the block's people by their number of cases, and yield each group with its z."""
        (n, slots), start, counts = block.shape, block.person_start, block.counts
        chosen = np.where(block.available, counts, -1).argmax(axis=1)[:, None]
        case, rivals = (
            np.arange(n)[:, None],
            np.arange(slots - 1) + (np.arange(slots - 1) >= chosen),
        )
        design = self.design(block)
        design = design[case, rivals] - design[case, chosen]
        fixed = design @ self.tastes.fixed(params)
        if block.offset is not None:
            fixed += block.offset[case, rivals] - block.offset[case, chosen]
        fixed[~block.available[case, rivals]] = -np.inf
        total, others = counts.sum(axis=1), counts[case, rivals]
        single = (total == 1).all() and not others.any()

        lengths, numbers = np.diff(start, append=n), block.person[start]
        keep = numbers.max() * self.draws.dimensions * self.draws.count < _KEPT_DRAWS
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            size = max(_CHUNK // (max(length * (slots - 1), self.size) * self.draws.count), 1)
            for first in range(0, len(alike), size):
                people = alike[first : first + size]
                rows, shape = (
                    start[people, None] + np.arange(length),
                    (len(people), length * (slots - 1)),
                )
                key = (self.draws, length, first)
                z = block.memo[key] if key in block.memo else self.person_draws(numbers[people])
                if keep:
                    block.memo[key] = z
                yield (
                    Panel(
                        people,
                        design[rows].reshape(*shape, design.shape[2]),
                        fixed[rows].reshape(*shape, 1),
                        None if single else total[rows][..., None],
                        None if single else others[rows].reshape(shape)[:, None],
                        int(length),
                    ),
                    z,
                )

    def _conditional(self, panel: Panel, drawn: Drawn, want_prob: bool) -> tuple[Floats, Floats]:
        """The log-likelihood of each draw (b, R), and the rivals' probabilities (b, T, A, R)."""
        u = np.matmul(panel.design[..., self.tastes.varying], drawn.values)
        u += panel.fixed
        loglike = 0.0
        if panel.others is not None:
            loglike = np.matmul(panel.others, np.where(np.isneginf(panel.fixed), 0.0, u))[:, 0]
        u = u.reshape(len(u), panel.cases, -1, u.shape[2])
        top = None
        if u.max(initial=0.0) > 500:  # rare, so the common path saves the shift
            top = u.max(axis=2, initial=0.0)
            u -= top[:, :, None]
        np.exp(u, out=u)
        denominator = u.sum(axis=2)
        denominator += 1.0 if top is None else np.exp(-top)
        if want_prob:
            u *= (1 / denominator)[:, :, None]
        if top is None and panel.total is None and denominator.max() < 10 ** (300 / panel.cases):
            return -np.log(denominator.prod(axis=1)), u  # one logarithm in place of T
        logs = np.log(denominator) + (0.0 if top is None else top)
        return loglike - np.sum(logs if panel.total is None else logs * panel.total, axis=1), u

    def weigh(
        self, params: Floats, panel: Panel, z: Floats, order: int
    ) -> tuple[Floats, Floats, Iterator[tuple[slice, Drawn, Floats]]]:
        """Each person's log-likelihood and posterior (b, R), and runs of draws to go through."""
        count = z.shape[2]
        step = max(4 * _CHUNK // max(panel.design[..., 0].size, 1), 16)
        runs = [slice(first, first + step) for first in range(0, count, step)]

        def evaluate(run: slice, wanted: bool) -> tuple[Drawn, Floats, Floats]:
            drawn = self.tastes.draw(params, z[:, :, run], wanted)
            return drawn, *self._conditional(panel, drawn, wanted)

        if len(runs) == 1:
            drawn, loglike, prob = evaluate(runs[0], order > 0)
            again = iter([(runs[0], drawn, prob)])
        else:  # a long panel is gone through twice, so that memory does not grow with the draws
            loglike = np.hstack([evaluate(run, False)[1] for run in runs])
            again = ((run, *evaluate(run, True)[::2]) for run in runs)  # type: ignore[misc]
        log_posterior, total = log_softmax(loglike)
        return total - np.log(count), np.exp(log_posterior), again

    def terms(self, params: Floats, block: Block, order: int) -> Terms:
        tastes, weight = self.tastes, block.weight[block.person_start]
        loglike, score = np.zeros(len(weight)), np.zeros((len(weight), len(tastes.column)))
        hessian = np.zeros((self.size, self.size))
        for panel, z in self.panels(params, block):
            loglike[panel.people], posterior, runs = self.weigh(params, panel, z, order)
            for run, drawn, prob in runs if order else ():
                expected = prob if panel.total is None else prob * panel.total[..., None]
                expected = expected.reshape(len(prob), -1, prob.shape[3])
                surprise = (
                    expected if panel.others is None else expected - panel.others.transpose(0, 2, 1)
                )
                slope = -np.matmul(panel.design.transpose(0, 2, 1), surprise)  # (b, K, R)
                rates = (drawn.rates * posterior[:, None, run]).transpose(0, 2, 1)
                score[panel.people] += np.matmul(slope, rates)[:, tastes.column, tastes.rate]
                if order > 1:
                    mass = posterior[:, run] * weight[panel.people, None]
                    hessian += tastes.curvature(
                        params, drawn, z[:, :, run], slope * mass[:, None], self.band
                    )
                    hessian += self._second_moments(panel, drawn, prob, expected, slope, mass)
        if order == 0:
            return Terms(loglike * weight)
        score = score @ tastes.gather
        weighted = score * weight[:, None]
        return Terms(
            loglike * weight, weighted, hessian - weighted.T @ score if order > 1 else None
        )

    def _second_moments(
        self,
        panel: Panel,
        drawn: Drawn,
        prob: Floats,
        expected: Floats,
        slope: Floats,
        mass: Floats,
    ) -> Floats:
        """Sum each draw's Hessian and squared score, as if the coefficients were linear."""
        tastes, (people, cases, rivals, _) = self.tastes, prob.shape
        column, rate = tastes.column, tastes.rate
        rooted = drawn.rates * np.sqrt(mass)[:, None]
        by_entry, columns = rooted[:, rate], panel.design[..., column]
        scores = slope[:, column] * by_entry
        total = np.matmul(scores, scores.transpose(0, 2, 1)).sum(axis=0)

        # A logit's Hessian is the square of the mean row less the mean of the squared rows.
        rows = columns.reshape(people, cases, rivals, -1).transpose(0, 1, 3, 2)
        step = max(2 * _CHUNK // by_entry.size, 1)
        for first in range(0, cases, step):
            some = slice(first, first + step)
            mean = np.matmul(rows[:, some], prob[:, some])
            mean *= by_entry[:, None]
            if panel.total is not None:
                mean *= np.sqrt(panel.total[:, some, :, None])
            total += np.matmul(mean, mean.transpose(0, 1, 3, 2)).sum(axis=(0, 1))
        flat = columns.reshape(-1, len(column))
        for number in range(rooted.shape[1]):
            pairs = np.matmul(expected, (rooted * rooted[:, [number]]).transpose(0, 2, 1))
            partners = flat * pairs.reshape(len(flat), rooted.shape[1])[:, rate]
            total[rate == number] -= flat[:, rate == number].T @ partners
        return tastes.gather.T @ total @ tastes.gather

    def posterior(self, params: Floats, block: Block) -> Floats:
        """The weight (people, R) of each of a person's draws, given that person's choices."""
        weights = np.zeros((len(block.person_start), self.draws.count))
        for panel, z in self.panels(params, block):
            weights[panel.people] = self.weigh(params, panel, z, 0)[1]
        return weights

    # ---- Prediction ----------------------------------------------------------------------------

    @cached_property
    def _common(self) -> Floats:
        return self.tastes.standard(self.draws.common()[None])

    def _in_chunks(
        self,
        function: Callable[..., tuple[Floats, ...]],
        params: Floats,
        block: Block,
        *more: Floats,
    ) -> list[Floats]:
        """Apply ``function(params, block, *more)`` to a few cases at a time."""
        n, slots = block.shape
        size = max(_CHUNK // (max(slots, self.size) * self._common.shape[2]), 1)
        parts = []
        for first in range(0, n, size):
            some = slice(first, first + size)
            own = params if params.ndim == 1 else params[some]
            parts.append(function(own, block.take(some), *(values[some] for values in more)))
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def _draw_prob(
        self, params: Floats, block: Block, z: Floats, derivatives: bool
    ) -> tuple[Floats, Drawn, Floats, Floats]:
        """The design, the coefficients, and each draw's probabilities (n, S, R) and logsum."""
        design, drawn = self.design(block), self.tastes.draw(params, z, derivatives)
        fixed = np.matmul(design, self.tastes.fixed(params)[..., None])
        if block.offset is not None:
            fixed += block.offset[..., None]
        fixed[~block.available] = -np.inf
        v = np.matmul(design[..., self.tastes.varying], drawn.values) + fixed
        top = v.max(axis=1, keepdims=True)
        v -= top
        np.exp(v, out=v)
        total = v.sum(axis=1, keepdims=True)
        v *= 1 / total
        return design, drawn, v, (top + np.log(total))[:, 0]

    def _mix(self, params: Floats, block: Block, derivatives: bool) -> tuple[Floats, ...]:
        design, drawn, prob, _ = self._draw_prob(
            params, block.levelled(), self._common, derivatives
        )
        total = np.maximum(prob.sum(axis=2), 1e-300)
        log_prob = np.where(block.available, np.log(total / prob.shape[2]), -np.inf)
        if not derivatives:
            return (log_prob,)
        column, rate = self.tastes.column, self.tastes.rate
        mean = np.matmul(design[..., column].transpose(0, 2, 1), prob) * drawn.rates[:, rate]
        own = np.matmul(prob, drawn.rates.transpose(0, 2, 1))[..., rate] * design[..., column]
        slope = own - np.matmul(prob, mean.transpose(0, 2, 1))
        return log_prob, slope / total[..., None] @ self.tastes.gather

    def log_prob(self, params: Floats, block: Block) -> Floats:
        return self._in_chunks(lambda *part: self._mix(*part, False), params, block)[0]  # type: ignore

    def jacobian(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        log_prob, slope = self._in_chunks(lambda *part: self._mix(*part, True), params, block)  # type: ignore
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
        z = np.hstack(list(self._common[0] + shifts[..., None]))
        density = log_softmax(shifts @ z - np.sum(shifts**2, axis=1)[:, None] / 2, axis=0)[1]
        twin = copy(self)
        twin._common, twin._mass = z[None], np.exp(log_softmax(-density)[0])
        return twin

    def _welfare(self, params: Floats, block: Block, price: Floats = None) -> tuple[Floats, Floats]:
        tastes = self.tastes
        design, drawn, prob, logsum = self._draw_prob(params, block, self._common, True)
        slope = np.matmul(design.transpose(0, 2, 1), prob)
        if price is not None:
            price = np.pad(price, [(0, 0), (0, tastes.width - price.shape[1])])
            worth = np.matmul(price[:, None, tastes.varying], drawn.values)[:, 0]
            worth = -worth - (price @ tastes.fixed(params))[:, None]
            logsum = logsum / worth
            slope = (slope + price[..., None] * logsum[:, None]) / worth[:, None]
        mass = np.full(prob.shape[2], 1 / prob.shape[2]) if self._mass is None else self._mass
        entries = np.matmul(slope, (drawn.rates * mass).transpose(0, 2, 1))
        return logsum @ mass, entries[:, tastes.column, tastes.rate] @ tastes.gather

    def logsum(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        value, slope = self._in_chunks(self._welfare, params, block)
        return value, slope

    def money_logsum(self, params: Floats, block: Block, price: Floats) -> tuple[Floats, Floats]:
        value, slope = self._in_chunks(self._welfare, params, block, price)
        return value, slope

    def null_point(self, constants: bool) -> Floats | None:
        tastes, kept = self.tastes.tastes, self.utility.specific[:, :1] if constants else []
        # A lognormal coefficient is never 0, and a censored constant has only one sign.
        if any(t.shape == "lognormal" or (not t.linear and t.column in kept) for t in tastes):
            return None
        return np.zeros(self.size)

    def coefficients(self, params: Floats) -> Floats:
        return self.tastes.mean(params, self._common)[None, : self.utility.size]

    def mean_utility(self, params: Floats, block: Block) -> Floats:
        return self.utility.value(self.tastes.mean(params, self._common), block)

    def reach(self, params: Floats, direction: Block) -> Floats:
        tastes = self.tastes
        z = self.utility.dense(direction, tastes.width)
        change = z[..., tastes.varying] @ tastes.draw(params, self._common[..., :16], False).values
        change += z @ tastes.fixed(params)[..., None]
        if direction.offset is not None:
            change += direction.offset[..., None]
        return np.abs(change).max(axis=(1, 2))

    def conditional_prob(
        self, params: Floats, block: Block, people: Floats, weights: Floats
    ) -> Floats:
        """Probabilities (n, S) for the given people, with weights (n, R) on their own draws."""

        def part(params: Floats, block: Block, people: Floats, weights: Floats) -> tuple[Floats]:
            prob = self._draw_prob(params, block, self.person_draws(people), False)[2]
            return (np.matmul(prob, weights[..., None])[..., 0],)

        return self._in_chunks(part, params, block, people, weights)[0]

    def draw_prob(self, params: Floats, block: Block, generator: np.random.Generator) -> Floats:
        person = np.unique(block.person, return_inverse=True)[1]
        z = self.tastes.standard(generator.random((person.max() + 1, self.draws.dimensions, 1)))
        return self._draw_prob(params, block, z[person], False)[2][..., 0]
