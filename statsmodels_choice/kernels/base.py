"""What a model must supply, and all that follows from it by default."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from .._types import Bools, Floats, Ints
from ..exceptions import NotAvailableError
from .answers import BestWorst, listed_information
from .arrays import combine, weighted_square, weighted_sum
from .block import Block
from .dual import Dual
from .money import Money
from .utility import Utility

T = TypeVar("T")
Coordinates = Callable[[Floats], Floats]  # from parameters (..., P) to (..., Z)

_MOVE = 4e-5  # in utility, for differences along the design
_SLOPES = 2**21  # floats in a Jacobian that is only summed


@dataclass(frozen=True)
class Parameter:
    """One of a model's own parameters."""

    name: str
    start: float = 0.0
    lower: float = -np.inf
    upper: float = np.inf


class Terms(NamedTuple):
    """A block's share of the log-likelihood. A unit is a case, or a person in a panel model."""

    loglike: Floats  # (units,) weighted
    score: Floats | None = None  # (units, P) weighted
    hessian: Floats | None = None  # (P, P)

    @property
    def first(self) -> Floats:
        """The scores, in terms of order 1 or 2."""
        assert self.score is not None
        return self.score

    @property
    def second(self) -> Floats:
        """The Hessian, in terms of order 2."""
        assert self.hessian is not None
        return self.hessian


class Shift(NamedTuple):
    """A direction in the design, taken in each of some groups of slots in turn."""

    direction: Block
    members: Bools  # (groups, S)

    def take(self, cases: Ints | slice) -> Shift:
        """Select cases."""
        return Shift(self.direction.take(cases), self.members)


class Summer(Protocol):
    """Adds up a function over a sample's blocks."""

    def __call__(self, function: Callable[[Block], T], /) -> T:
        """The sum."""


class Kernel:
    """A rule from a block's design to probabilities.

    A subclass writes `log_prob`, `jacobian` and, if it has one, `logsum`. These take the
    parameters as (P,), or as (n, P) with a vector for each case: that is how confidence regions
    are found for many cases at once. The rest has defaults, which can be replaced by faster code.
    """

    own: tuple[Parameter, ...] = ()  # they follow the utility parameters
    best_worst: BestWorst | None = None  # the likelihood is that of a best and a worst answer
    packed = False  # the rule ignores which alternative is in which slot
    open_set = False  # it can predict for alternatives that it has not seen
    by_person = False  # the unit of the likelihood is the person
    mixes_logits = False  # it is a logit, or a mean of logits over tastes
    simulated = False  # its likelihood depends on draws, which the option `seed` fixes
    centred = False  # its draws follow the parameters, though its derivatives hold them still
    cheap_hessian = False  # the Hessian costs only a few scores, so Newton steps pay
    independent_counts = True  # a case's counts are separate choices, scored by `jacobian`
    through_utility = True  # the utility parameters act only through the utility differences
    shift_invariant = True  # adding one number to all of a case's utilities changes nothing
    costly = False  # predictions are integrals, so the limits of averages use stand-ins
    stretch = 1  # longer blocks for its likelihood, if it takes many small steps that hold the GIL
    work = 1  # the number of floats that it needs for each slot, beyond the design

    def __init__(self, utility: Utility) -> None:
        self.utility = utility

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.utility.size + len(self.own)

    @property
    def is_pooled(self) -> bool:
        """Whether the likelihood conditions on the alternatives that a zone's members chose."""
        return False

    @property
    def levels_cancel(self) -> bool:
        """Whether a level that all of a case's rows share in a generic column changes nothing."""
        return self.shift_invariant and self.utility.linear

    @property
    def common_draws(self) -> int:
        """The number of draws behind each prediction, or 0 if `with_own_draws` would save none."""
        return 0

    def with_own_draws(self, count: int) -> Kernel:
        """A copy that predicts from a few draws for each case, picked by the block's `case`."""
        raise NotImplementedError

    def coordinates(self, total: Summer) -> Coordinates | None:
        """Any functions of the parameters in which averages over these cases are nearer linear."""
        return None

    @property
    def hessian_in_doubt(self) -> bool:
        """Whether the `steady_hessian` can be noisy while the score is not."""
        return False

    def steady_hessian(self, params: Floats, total: Summer) -> tuple[Floats, bool] | None:
        """Any Hessian with less noise than that of `terms`, and whether it surely has little."""
        return None

    def guided(self, rough: Callable[[], Floats]) -> Kernel:
        """The kernel for one sample's likelihood, given a way to get rough logit coefficients."""
        return self

    def bounds(self) -> tuple[Floats, Floats]:
        """Lower and upper bounds of all parameters."""
        free = np.full(self.size - len(self.own), np.inf)
        return (
            np.append(-free, [p.lower for p in self.own]),
            np.append(free, [p.upper for p in self.own]),
        )

    def limits(self) -> tuple[Floats, Floats]:
        """The domain of the parameters, as ``A @ params >= b``."""
        lower, upper = self.bounds()
        low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        rows = np.zeros((len(low) + len(high), self.size))
        rows[np.arange(len(rows)), np.append(low, high)] = np.repeat([1, -1], [len(low), len(high)])
        return rows, np.append(lower[low], -upper[high])

    def scales(self, columns: Floats) -> Floats:
        """How far one unit of each parameter moves utility, given that of the design columns."""
        return np.append(columns, np.ones(len(self.own)))

    def lift(self, change: Floats) -> Floats | None:
        """Extend a linear change of the utility parameters to all, if the model is invariant."""
        if not self.shift_invariant:
            return None
        full = np.eye(self.size)
        full[: len(change), : len(change)] = change
        return full

    def places(self, columns: Ints) -> Ints:
        """The positions (classes, k) of each class's parameters for some design columns."""
        return columns[None]

    def null(self, utility: Utility) -> Kernel | None:
        """The null model's kernel, whose own parameters stay at their starts; None is the logit."""
        return None

    def null_point(self, constants: bool) -> Floats | None:
        """The parameters that give the null model with constants of 0, or None if none do.

        Those that then make no difference are NaN. Without `constants` the null is equal shares.
        """
        return np.append(np.zeros(self.utility.size), [parameter.start for parameter in self.own])

    def coefficients(self, params: Floats) -> Floats:
        """The mean utility coefficients of each class of people, (classes, K)."""
        return params[None, : self.utility.size]

    def mean_utility(self, params: Floats, block: Block) -> Floats:
        """The systematic utilities (n, S), averaged over tastes where these vary."""
        return self.utility.value(params, block)

    def log_prob(self, params: Floats, block: Block) -> Floats:
        """Log-probabilities (n, S); minus infinity where unavailable."""
        return self.jacobian(params, block)[0]

    def jacobian(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        """Log-probabilities, and their derivatives (n, S, P), finite where unavailable."""
        raise NotImplementedError

    def logsum(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        """Expected maximum utility (n,) up to a constant, and its derivatives (n, P)."""
        raise NotAvailableError("This model's kernel has no logsum, and so no surplus.")

    def money_logsum(self, params: Floats, block: Block, price: Money) -> tuple[Floats, Floats]:
        """The logsum in money: that over minus the utility of paying one more."""
        logsum, slope = self.logsum(params, block)
        paying = price.at(params, len(logsum))
        worth = -paying.value
        slope = slope / worth[:, None]
        slope[:, : self.utility.size] += paying.gradient * (logsum / worth**2)[:, None]
        return logsum / worth, slope

    def surplus(self, params: Floats, block: Block, price: Money, derivatives: bool) -> Dual:
        """`money_logsum`, with its derivatives only if they are wanted."""
        money, slope = self.money_logsum(params, block, price)
        return Dual(money, slope if derivatives else None)

    def draw_prob(self, params: Floats, block: Block, generator: np.random.Generator) -> Floats:
        """Probabilities (n, S) after drawing whatever a person keeps from choice to choice."""
        return np.exp(self.log_prob(params, block))

    def terms(self, params: Floats, block: Block, order: int) -> Terms:
        """The log-likelihood with derivatives up to `order`."""
        counts = block.counts * block.weight[:, None]
        if order == 0:
            return Terms(weighted_sum(counts, self.log_prob(params, block)))
        log_prob, jacobian = self.jacobian(params, block)
        score = combine(counts, jacobian)
        hessian = self.numeric_hessian(params, block) if order > 1 else None
        return Terms(weighted_sum(counts, log_prob), score, hessian)

    def information(self, params: Floats, block: Block) -> Floats:
        """The expected information (P, P): the squared score of each outcome, by its chance."""

        def scored(answers: Block) -> tuple[Floats, Floats]:
            terms = self.terms(params, answers, 1)
            return terms.loglike, terms.first

        if self.best_worst is not None:
            return listed_information(scored, block)
        (n, slots), total = block.shape, np.zeros((self.size, self.size))
        step = max(_SLOPES // (slots * self.size), 1)
        for first in range(0, n, step):
            some = block.take(slice(first, first + step))
            log_prob, slope = self.jacobian(params, some)
            choices = some.weight * some.counts.sum(axis=1)
            total += weighted_square(slope, np.exp(log_prob) * choices[:, None])
        return total

    def steps(self, params: Floats, block: Block) -> Floats:
        """Steps for differencing, each of which moves utility by about 1e-5."""
        z = self.utility.slopes(params, block)
        level = np.abs(z).max(axis=(0, 1), initial=0.0)
        if self.shift_invariant:
            z = z - z[np.arange(len(z)), block.available.argmax(axis=1)][:, None]
        # In a few cases a column may not vary at all, or only by rounding.
        spread = np.abs(z[block.available]).max(axis=0, initial=0.0)
        spread = np.where(spread > 1e-12 * level, spread, level)
        scales = self.scales(np.where(spread > 0, spread, 1.0))
        sizes = np.clip(np.abs(params) * scales, 0.02, 100.0)
        sizes[: self.utility.size] = 1.0
        return 2e-5 * sizes / scales

    def add_curvature(self, hessian: Floats, params: Floats, block: Block, pull: Floats) -> Floats:
        """Complete a Hessian that took utility as linear, given the slopes (n, S) by utility."""
        if not self.utility.linear:
            size = self.utility.size
            hessian[:size, :size] += self.utility.curvature(params, block, pull)
        return hessian

    def numeric_hessian(self, params: Floats, block: Block) -> Floats:
        """Difference the analytic score, never stepping outside the parameters' domain."""

        def score(point: Floats) -> Floats:
            return self.terms(point, block, 1).first.sum(axis=0)

        rows, floor = self.limits()
        slack, columns = rows @ params - floor, []
        for k, step in enumerate(self.steps(params, block)):
            move = np.zeros(len(params))
            move[k] = step
            up, down = ((slack + sign * rows @ move >= 0).all() for sign in (1, -1))
            if up == down:
                columns.append((score(params + move) - score(params - move)) / (2 * step))
            else:
                sign = 1 if up else -1
                near, far = score(params + sign * move), score(params + 2 * sign * move)
                columns.append((4 * near - far - 3 * score(params)) / (2 * sign * step))
        hessian = np.array(columns).reshape(len(params), len(params))
        return (hessian + hessian.T) / 2

    def reach(self, params: Floats, block: Block, direction: Block) -> Floats:
        """How far (n,) a unit step along a direction in the design can move anyone's utility."""
        change = self.utility.rate(params, block, direction)
        return np.abs(change).max(axis=1, where=direction.available, initial=0.0)

    def response(
        self, params: Floats, block: Block, direction: Block, where: Bools, derivatives: bool
    ) -> tuple[Floats, Floats | None]:
        """The rate at which log-probabilities (n, S) change as the design moves.

        It moves along `direction` in the slots that `where` (n, S) marks. With `derivatives`,
        also return that rate's derivatives (n, S, P).
        """
        direction = direction.times(where)
        if self.levels_cancel:
            block, direction = block.centred(), direction.centred()
        step = _MOVE / np.maximum(self.reach(params, block, direction), 1e-5 * _MOVE)[:, None]
        step = np.minimum(step, self.utility.stride(block, direction))
        for last in (False, False, False, True):
            ends = (block.moved(direction, sign * step) for sign in (1, -1))
            (up, d_up), (down, d_down) = (
                self.jacobian(params, end) if derivatives else (self.log_prob(params, end), None)
                for end in ends
            )
            finite = np.isfinite(up) & np.isfinite(down)
            change = np.subtract(up, down, out=np.zeros(block.shape), where=finite)
            # A small lambda or variance makes probabilities turn sharply. Tiny ones may be noisy.
            seen = np.abs(change).max(axis=1, where=np.maximum(up, down) > -15, initial=0.0)
            if last or not (seen > 40 * _MOVE).any():
                break
            step = step / np.maximum(seen / (20 * _MOVE), 1.0)[:, None]
        if d_up is None or d_down is None:
            return change / (2 * step), None
        return change / (2 * step), (d_up - d_down) / (2 * step[..., None])

    def responses(
        self, params: Floats, block: Block, shifts: Sequence[Shift], derivatives: bool
    ) -> Sequence[Dual]:
        """The log-probabilities (n, S), and then their `response` (n, S, groups) to each shift."""

        def each(direction: Block, members: Bools) -> Dual:
            groups = (group & block.available for group in members)
            rates = (self.response(params, block, direction, at, derivatives) for at in groups)
            return Dual.join([Dual(*rate)[:, :, None] for rate in rates], axis=2)

        logs = self.jacobian(params, block) if derivatives else (self.log_prob(params, block),)
        return [Dual(*logs), *(each(*shift) for shift in shifts)]


class Mixture(Kernel):
    """A mean of logits over tastes, which each person keeps from choice to choice."""

    by_person, mixes_logits, through_utility = True, True, False
    support: int  # the number of draws or classes

    def posterior(self, params: Floats, block: Block) -> Floats:
        """The weight (people, support) of each draw or class, given the person's choices."""
        raise NotImplementedError

    def learn(self, params: Floats, block: Block) -> Floats:
        """A row for each person: the `posterior`, and whatever else describes their tastes."""
        return self.posterior(params, block)

    def conditional_prob(
        self, params: Floats, block: Block, people: Ints, weights: Floats
    ) -> Floats:
        """Probabilities (n, S) for these people, given each one's row from `learn`."""
        raise NotImplementedError
