"""The multinomial probit: normal errors, and perhaps normal coefficients."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats, Ints
from ...exceptions import NotAvailableError
from ...kernels.base import Coordinates, Kernel, Parameter, Summer, Terms
from ...kernels.block import Block
from ...kernels.money import Money
from ...kernels.utility import Utility
from .ghk import cholesky
from .normal_choice import Integrator, Normal, Sloped
from .standardised import Standardised, spread_of


@dataclass(frozen=True)
class Factored:
    """A covariance L L', whose parameters are some elements of L."""

    own: tuple[Parameter, ...]
    fixed: Floats  # (D, D) the other elements
    rows: Ints
    columns: Ints

    @property
    def units(self) -> Floats:
        """How far one unit of each parameter moves the covariance."""
        return np.ones(len(self.own))

    def root(self, params: Floats) -> Floats:
        """A square root (..., D, D), from parameters (..., p)."""
        root = np.zeros(params.shape[:-1] + self.fixed.shape) + self.fixed
        root[..., self.rows, self.columns] = params
        return root

    def matrix(self, params: Floats) -> Floats:
        """The covariance (..., D, D)."""
        root = self.root(params)
        return root @ np.swapaxes(root, -1, -2)

    def pull(self, params: Floats, slope: Floats) -> Floats:
        """Turn symmetric derivatives in the covariance (..., D, D) into ones in the parameters."""
        return 2 * (slope @ self.root(params))[..., self.rows, self.columns]


@dataclass(frozen=True)
class Weighted:
    """A known matrix, plus unknown multiples of other known matrices. It acts like `Factored`."""

    own: tuple[Parameter, ...]
    fixed: Floats  # (D, D)
    others: Floats  # (p, D, D)
    units: Floats
    known: bool = False  # the user gave the matrices

    def matrix(self, params: Floats) -> Floats:
        return self.fixed + np.tensordot(params, self.others, 1)

    def pull(self, params: Floats, slope: Floats) -> Floats:
        return np.einsum("...ij,pij->...p", slope, self.others)


class Probit(Kernel):
    """Utilities have covariance ``errors + Z tastes Z'``, where Z holds the `random` columns.

    With `errors` None they are independent with variance 1/2. The parameters are those of the
    utilities, of the errors and of the tastes, in that order. Utility must be linear in the random
    coefficients, whatever it is in the other parameters, or it would not be normal.
    """

    own_draws = False  # in prediction; otherwise one set serves all cases
    guide: Floats | None = None  # in the likelihood: coefficients that put strong rivals first

    def __init__(
        self,
        utility: Utility,
        errors: Factored | Weighted | None,
        tastes: Factored,
        random: Ints,
        integrator: Integrator,
        width: int,
    ) -> None:
        super().__init__(utility)
        self.errors, self.tastes, self.random = errors, tastes, random
        diagonal = errors is None or (isinstance(errors, Weighted) and not errors.known)
        self.integrator = replace(integrator, independent=diagonal and not len(random))
        self.own = (errors.own if errors else ()) + tastes.own
        self.of_errors = slice(utility.size, self.size - len(tastes.own))
        self.of_tastes = slice(self.of_errors.stop, self.size)
        self.packed = self.open_set = errors is None
        self.through_utility, self.costly = not len(random), width > 2
        self.width, self.simulated = width, self.integrator.simulates(width)
        # Draws are made in chunks; counting some of them keeps blocks small enough to share out.
        self.work = 4 * min(width, 40) ** 2 + utility.size + self.simulated * integrator.draws // 2
        if integrator.method is None and width > 3:
            # The likelihood takes one row of a case, and each size of set in a step of its own.
            self.stretch = 8 if self.simulated else 2

    def using(self, integrator: Integrator) -> Probit:
        """The same model with another way to integrate."""
        parts = self.utility, self.errors, self.tastes, self.random
        return type(self)(*parts, integrator, self.width)

    @property
    def sorts_rivals(self) -> bool:
        """Whether its likelihood gives GHK the strongest rivals first, which cuts the error."""
        return self.integrator.sorts and self.simulated

    def guided(self, rough: Callable[[], Floats]) -> Probit:
        """The order stays that of these coefficients, or the likelihood would jump."""
        if not self.sorts_rivals:
            return self
        twin = copy(self)
        twin.guide = rough()
        return twin

    @property
    def _first_errors(self) -> Weighted | None:
        """The first of the known matrices alone, if the model has them and it will serve."""
        errors = self.errors
        if not isinstance(errors, Weighted) or not errors.known or any(p.lower for p in errors.own):
            return None
        return Weighted((), errors.fixed, errors.others[:0], errors.units[:0])

    def null(self, utility: Utility) -> Probit:
        none = np.zeros(0, dtype=int)
        tastes = Factored((), np.zeros((0, 0)), none, none)
        return Probit(utility, self._first_errors, tastes, none, self.integrator, self.width)

    def null_point(self, constants: bool) -> Floats | None:
        if not (isinstance(self.errors, Weighted) and self.errors.known):
            return super().null_point(constants)
        if (first := self._first_errors) is None:
            return None
        gaps = np.add.outer(*2 * [np.diag(first.fixed)]) - 2 * first.fixed
        alike = np.allclose(gaps[~np.eye(len(gaps), dtype=bool)], gaps[0, 1], rtol=1e-10, atol=0)
        return np.zeros(self.size) if constants or alike else None

    def scales(self, columns: Floats) -> Floats:
        errors = self.errors.units if self.errors else np.zeros(0)
        return np.concatenate([columns, errors, columns[self.random[self.tastes.rows]]])

    def reach(self, params: Floats, block: Block, direction: Block) -> Floats:
        z = self.utility.rate_slopes(params, block, direction)[..., self.random]
        spread = np.abs(z @ self.tastes.root(params[..., self.of_tastes]))
        return super().reach(params, block, direction) + spread.max(axis=(1, 2), initial=0.0)

    def lift(self, change: Floats) -> Floats | None:
        still = np.array_equal(change[:, self.random], np.eye(len(change))[:, self.random])
        return super().lift(change) if still else None

    def error_cov(self, params: Floats, slots: int) -> Floats:
        """The covariance of the errors, (S, S) or (n, S, S)."""
        if self.errors is None:
            return np.eye(slots) / 2
        return self.errors.matrix(params[..., self.of_errors])

    def own_slopes(self, params: Floats, d_errors: Floats, d_tastes: Floats) -> Floats:
        """Turn derivatives in the two covariances into ones in the model's own parameters."""
        tastes = self.tastes.pull(params[..., self.of_tastes], d_tastes)
        if self.errors is None:
            return tastes
        errors = self.errors.pull(params[..., self.of_errors], d_errors)
        return np.concatenate([errors, tastes], axis=-1)

    def law(self, params: Floats, block: Block) -> tuple[Normal, Floats]:
        """The distribution of the utilities, and the random columns (n, S, Q)."""
        n, slots = block.shape
        cov = self.error_cov(params, slots)
        z: Floats = np.zeros((n, slots, 0))
        if len(self.random):
            z = self.utility.slopes(params, block)[..., self.random]
            loading = z @ self.tastes.root(params[..., self.of_tastes])
            cov = cov + loading @ loading.transpose(0, 2, 1)
        mean = self.utility.value(params, block, absent=0.0)
        return Normal(mean, np.broadcast_to(cov, (n, slots, slots)), block.available), z

    def _slopes(
        self, params: Floats, block: Block, found: Sloped, case: Ints | slice = slice(None)
    ) -> Floats:
        """Derivatives (m, E, P) of values (m, E), which belong to the block's `case`s."""
        design = self.utility.slopes(params, block)[case]
        z = design[:, None][..., self.random]
        each = params if params.ndim == 1 else params[case, None]
        own = self.own_slopes(each, found.cov, np.swapaxes(z, -1, -2) @ found.cov @ z)
        slopes = found.mean @ design
        if len(self.random) and not self.utility.linear:
            # The other parameters move Z. Utility is linear in a random one, so any step is exact.
            on_z = 2 * found.cov @ z @ self.tastes.matrix(each[..., self.of_tastes])
            for number, unit in enumerate(np.eye(self.size)[self.random]):
                moved = self.utility.slopes(params + unit, block)[case]
                slopes += on_z[..., number] @ (moved - design)
        return np.concatenate([slopes, own], axis=-1)

    def _centred(self, block: Block) -> Block:
        """Measure the generic columns from each case's first row, so that levels cost no digits."""
        return replace(block, x=block.centred().x) if self.levels_cancel else block

    @property
    def common_draws(self) -> int:
        return self.integrator.common_draws if self.simulated else 0

    def with_own_draws(self, count: int) -> Probit:
        twin = self.using(replace(self.integrator, sequence="sobol", draws=count, _sources={}))
        twin.own_draws = True
        return twin

    def coordinates(self, total: Summer) -> Coordinates | None:
        if not self.utility.linear or not self.own:
            return None
        errors, tastes = self.errors, len(self.random)
        size = tastes + (0 if errors is None else len(errors.fixed))

        def spread(block: Block) -> tuple[int, Floats]:
            columns = np.zeros((*block.shape, size))
            columns[..., :tastes] = self.utility.slopes(np.zeros(self.size), block)[
                ..., self.random
            ]
            columns[..., tastes:] = np.eye(block.shape[1], size - tastes)
            return spread_of(columns, block.available)

        def covariance(params: Floats) -> Floats:
            cov = np.zeros((*params.shape[:-1], size, size))
            cov[..., :tastes, :tastes] = self.tastes.matrix(params[..., self.of_tastes])
            if errors is not None:
                cov[..., tastes:, tastes:] = errors.matrix(params[..., self.of_errors])
            return cov

        cases, summed = total(spread)
        independent = 0.5 if errors is None else 0.0
        return Standardised(self.utility.size, covariance, summed / max(cases, 1), independent)

    def _units(self, block: Block) -> Ints | None:
        return block.case if self.own_draws else None

    def log_prob(self, params: Floats, block: Block) -> Floats:
        law = self.law(params, self._centred(block))[0]
        return self.integrator.log_prob(law, False, self._units(block)).value

    def jacobian(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        block = self._centred(block)
        found = self.integrator.log_prob(self.law(params, block)[0], True, self._units(block))
        return found.value, self._slopes(params, block, found)

    def logsum(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        inner, first = (
            self._centred(block),
            (np.arange(block.shape[0]), block.available.argmax(axis=1)),
        )
        found = self.integrator.maximum(self.law(params, inner)[0], self._units(block))
        one = Sloped(*(part[:, None] for part in found))
        slope = self._slopes(params, inner, one)[:, 0]
        if not self.levels_cancel:
            return found.value, slope
        level, generic = block.x[first], self.utility.as_linear().generic
        slope[:, generic] += level
        return found.value + np.sum(level * params[..., generic], axis=1), slope

    def money_logsum(self, params: Floats, block: Block, price: Money) -> tuple[Floats, Floats]:
        if price.rows[..., self.random].any():
            raise NotAvailableError(
                "The price has a normal coefficient, so values in money have no mean. Take it "
                "out of random=, or use a MixedLogit with a '-lognormal' price."
            )
        return super().money_logsum(params, block, price)

    def terms(self, params: Floats, block: Block, order: int) -> Terms:
        if self.integrator.method == "clark" and block.shape[1] > 3:
            # Unless they are normalised, the search seeks out where Clark's sum to more than 1.
            return super().terms(params, block, order)
        inner, counts = self._centred(block), block.counts * block.weight[:, None]
        case, slot = np.nonzero(counts)
        weight, n = counts[case, slot], len(counts)
        law = self.law(params, inner)[0]
        if self.guide is not None:
            rough = self.utility.value(self.guide, inner, absent=0.0)
            level = rough[np.arange(n), block.available.argmax(axis=1), None]
            law = law._replace(rank=np.round(level - rough, 4))  # rounding must not break ties
        found = self.integrator.rows(law, case, slot, order > 0, block.case[case])
        loglike = np.bincount(case, weight * found.value, n).astype(float)
        if order == 0:
            return Terms(loglike)
        one = Sloped(*(part[:, None] for part in found))
        slope = self._slopes(params, inner, one, case)[:, 0] * weight[:, None]
        score = np.zeros((n, self.size))
        score[np.unique(case)] = np.add.reduceat(slope, np.flatnonzero(np.diff(case, prepend=-1)))
        return Terms(loglike, score, self.numeric_hessian(params, block) if order > 1 else None)

    def numeric_hessian(self, params: Floats, block: Block) -> Floats:
        if self.integrator.method is not None or not self.simulated:
            return super().numeric_hessian(params, block)
        near = copy(self)
        near.integrator = self.integrator.expanding()
        near.terms(params, block, 0)  # the point to expand about
        return Kernel.numeric_hessian(near, params, block)

    def frequencies(self, params: Floats, block: Block) -> Floats:
        """The probabilities (n, S) by the frequency simulator."""
        return self.integrator.frequencies(self.law(params, self._centred(block))[0])

    def draw_counts(
        self,
        params: Floats,
        block: Block,
        total: Ints,
        kept: Floats | None,
        generator: np.random.Generator,
    ) -> Floats:
        """Count the winners (n, S) of `total` (n,) draws of each case's utilities.

        `kept` (people, Q) holds standard normals for tastes that last, or is None.
        """
        (law, z), (n, slots) = self.law(params, self._centred(block)), block.shape
        loading = z @ self.tastes.root(params[self.of_tastes])
        cov = self.error_cov(params, slots)
        cov = cov[1:] - cov[:1]
        root = cholesky((cov[:, 1:] - cov[:, :1])[None])[0]
        mean = np.where(block.available, law.mean, -np.inf)
        ends, counts = np.cumsum(total), np.zeros(n * slots)
        size = max(2**20 // (slots * (1 + z.shape[2])), 1)
        for first in range(0, ends[-1], size):
            case = np.searchsorted(ends, np.arange(first, min(first + size, ends[-1])), "right")
            normal = generator.standard_normal((len(case), slots - 1 + z.shape[2]))
            taste = normal[:, slots - 1 :] if kept is None else kept[block.person[case]]
            utility = mean[case] + np.einsum("msq,mq->ms", loading[case], taste)
            utility[:, 1:] += normal[:, : slots - 1] @ root.T
            counts += np.bincount(case * slots + utility.argmax(axis=1), minlength=n * slots)
        return counts.reshape(n, slots)
