"""The fit of a mixed logit: its start, its climb and its warnings."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._types import Bools, Floats
from ..._util import listing
from ...estimation.constraints import Restriction
from ...estimation.curved import CurvedStage
from ...estimation.estimator import Estimator
from ...estimation.likelihood import Likelihood, Totals
from ...estimation.search import STATSMODELS_METHODS, Optimum, Search, Settings
from ...exceptions import BoundaryWarning, ChoiceWarning, SeparationError, SpecificationError
from ...kernels.block import Block
from .centred import Centred
from .comparison import MixedSide
from .kernel import Mixed
from .means import check_traits
from .pinned import ENTANGLED, is_entangled
from .tastes import Taste, bend

_NEAR, _HELD_CLIMBS = 2.0, 2  # the first is a squared distance in standard errors
_TAIL, _HALVINGS = 5.0, 8  # the deviations within which utility must be defined; tries at that


class MixedEstimator(Estimator):
    """How a mixed logit is fitted."""

    kernel: Mixed
    side_class = MixedSide

    @cached_property
    def likelihood(self) -> Likelihood:
        kernel = self.kernel
        if isinstance(kernel, Centred) and self.spec.options.get("pin_tastes", True):
            kernel = copy(kernel)
            kernel.pins = not self._is_entangled()
        return Likelihood(kernel, self.blocks(kernel))

    def _is_entangled(self) -> bool:
        """Whether what is not pinned, such as a normal mean's trait, nearly repeats what is."""
        tastes = self.kernel.tastes
        if not self.kernel.utility.linear:
            return len(tastes.random.keys() & range(tastes.located)) < tastes.located
        if traits := [c - tastes.traits for taste, c in tastes.shifts.values() if taste.linear]:
            level, spread = (moment[traits] ** 2 for moment in self.sample.moments)
            if (level > ENTANGLED * (level + spread)).any():
                return True
        return is_entangled(tastes, self.logit.information)

    @property
    def simulation_advice(self) -> str:
        plain = self.spec.layout.panel is not None and not self.kernel.centred
        return " In a panel, adaptive=True needs far fewer." if plain else ""

    def logit_restriction(self, restriction: Restriction) -> Restriction:
        """The logit knows nothing of the traits, so their identification is checked here."""
        if self.kernel.tastes.traits:
            check_traits(self, self.kernel, restriction)
        inner = super().logit_restriction(restriction)
        if self.kernel.utility.linear:
            return inner
        # A scale whose logarithm is fixed at 0 must be 1 there, or it would hide all the rest.
        equalities = self._on_coefficients(inner.rows, inner.values)
        return Restriction(*equalities, self._on_coefficients(inner.walls, inner.floor))

    def _on_coefficients(self, rows: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Turn constraints on the locations into those on the coefficients that they give."""
        rows, values, alone = rows.copy(), values.copy(), np.count_nonzero(rows, axis=1) == 1
        for taste in (taste for taste in self.kernel.tastes.tastes if taste.located):
            own = alone & (rows[:, taste.column] != 0)
            factor = rows[own, taste.column]
            values[own] = factor * bend(taste.shape, values[own] / factor)
            rows[:, taste.column] *= taste.sign
        return rows, values

    def scales(self) -> Floats:
        scales, tastes = super().scales(), self.kernel.tastes
        if tastes.traits:
            spread = self.sample.moments[1][-tastes.traits :]
            for at, (_, trait) in tastes.shifts.items():
                scales[at] *= spread[trait] if spread[trait] > 1e-100 else 1.0
        return scales

    def lift(self, change: Floats, covariate_levels: Floats) -> Floats | None:
        full, tastes = super().lift(change, covariate_levels), self.kernel.tastes
        if full is not None:
            for at, (taste, trait) in tastes.shifts.items():
                full[taste.column, at] = -covariate_levels[trait - tastes.traits]
        return full

    def start(self, logit: Floats) -> Floats:
        kernel, tastes, stage = self.kernel, self.kernel.tastes, self.logit
        start, price = np.append(logit, np.zeros(len(kernel.own))), tastes.price
        unit = 1 / np.append(stage.scales, np.ones(kernel.components.shape[1]))
        widths = {}  # the spreads of what is no coefficient, whose size says nothing of them
        if isinstance(stage, CurvedStage):
            widths = {
                k: 0.5 * width for k, width in enumerate(stage.widths(logit)) if stage.role[k]
            }
            # In sigma * z, where z is random with a mean of 0, each hides the other at a saddle.
            idle, random = stage.at(logit).constant, np.isin(range(len(logit)), [*tastes.random])
            if (idle & random).any():
                hidden = np.flatnonzero(idle & ~random & (logit == 0))
                start[hidden] = 0.5 * unit[hidden]
        if price is not None:
            if price in tastes.random:
                start[price] = min(logit[price], -0.1 * unit[price])
            money = -start[price]
            start[[k for k in tastes.priced if k < len(logit)]] /= money
            unit[tastes.priced] /= abs(money)
        for dimension, taste in enumerate(tastes.tastes):
            mean = taste.sign * start[taste.column] if taste.located else 0.0
            if not taste.linear:
                mean = max(mean, 0.1 * unit[taste.column])
            spread = widths.get(taste.column, 0.5 * max(abs(mean), unit[taste.column]))
            if taste.shape == "lognormal":
                mean, spread = np.log(mean), 0.5
            if taste.located:
                start[taste.column] = mean
            start[taste.loadings[dimension]] = spread
        for _ in range(_HALVINGS):
            if not (wide := self._undefined(start, 2 * _TAIL)):
                break
            start[[at for taste in wide for at in taste.loadings.values()]] /= 2
        return start

    def _undefined(self, params: Floats, reach: float) -> list[Taste]:
        """The tastes that leave some utility undefined, at so many deviations from their centre."""
        tastes = self.kernel.tastes.tastes
        if not (tastes and self.spec.design.is_curved):
            return []
        gaps = self.likelihood.blocks.total(partial(_gaps, self.kernel, params, reach))
        return [taste for taste, count in zip(tastes, gaps, strict=True) if count]

    def _domain_advice(self, wide: list[Taste]) -> str:
        return (
            f"Some utility is undefined in a tail of {listing(taste.name for taste in wide)}. A "
            "logarithm needs a positive number, and a power of 0 a positive exponent: choose a "
            "distribution that keeps to those, such as 'lognormal' or 'uniform'."
        )

    def refuse_undefined(self, params: Floats) -> None:
        tastes = self.kernel.tastes
        level = self.sample.moments[0][None, -tastes.traits :] if tastes.traits else None
        self.logit.refuse_undefined(tastes.centre(params, level)[0, : tastes.located])
        if wide := self._undefined(params, 2 * _TAIL):
            raise SpecificationError(self._domain_advice(wide))

    def climb(self, search: Search, start: Floats, settings: Settings) -> Optimum:
        search.problem.kinked = self.kernel.kinked
        end = self._climb_once(search, start, settings)
        # Near 0 the likelihood is flat in a spread, and the draws can make a false maximum there.
        stuck = self._vanishing(end.params) & search.basis.any(axis=1)
        if not stuck.any() or not end.converged:
            return end
        point = np.where(stuck, 0.7 / self.scales(), end.params)
        # At 0 the rest of a Cholesky column may as well be negated, and may climb on only then.
        mirror = np.ones(len(point))
        for dimension, taste in enumerate(tastes := self.kernel.tastes.tastes):
            below = [
                t.loadings[dimension] for t in tastes[dimension + 1 :] if dimension in t.loadings
            ]
            mirror[below] = -1 if stuck[taste.loadings[dimension]] else 1
        for restart in [point, point * mirror] if (mirror < 0).any() else [point]:
            again = self._climb_once(search, restart, settings)
            end = again if again.value > end.value + 1e-9 and again.converged else end
        return end

    @property
    def takes_pilots_hessian(self) -> bool:
        return False

    def _climb_once(self, search: Search, start: Floats, settings: Settings) -> Optimum:
        """With centred draws, get close on a few of them, and then solve for a score of 0."""
        objective = search.objective
        if not (isinstance(objective, Likelihood) and isinstance(objective.kernel, Centred)):
            return super().climb(search, start, settings)
        kernel, count = objective.kernel, objective.kernel.draws.count

        most, theirs = settings.maxiter, settings.method in STATSMODELS_METHODS

        def using(twin: Centred) -> Search:
            own = search.redirected(partial(_steadily, replace(objective, kernel=twin)))
            if twin.anchor is None:
                own.problem.blur, own.problem.kinked = 1.0 if twin.hasty else 3.0, False
            return own

        rough = replace(settings, method=settings.method or "bhhh")
        if not theirs:
            rough.tol, rough.maxiter = _NEAR, 20 if most is None else most
        end = using(kernel.hurried()).run(start, rough, True)

        def left(done: int) -> Settings:
            limit = None if most is None else max(most - done, 0)
            return Settings(None, limit, settings.tol, settings.callback, settings.progress)

        # Draws that cross a censored coefficient's kink make the score jump a little.
        tol, full = settings.tol or (1e-4 if kernel.kinked else 1e-8), kernel.with_draws(count)
        done, end = end.iterations, using(full).polish(end.params, left(end.iterations), tol)
        done += end.iterations
        # Where the score is too noisy for that, held centres make it a likelihood's exact slope.
        for _ in range(0 if end.converged else _HELD_CLIMBS):
            end = using(full.held(end.params)).run(end.params, left(done), True)
            done += end.iterations
            if not end.converged:
                break
        return replace(self._settled(search, end), hessian=None, iterations=done)

    def _settled(self, search: Search, end: Optimum) -> Optimum:
        """Put on 0 the spreads that only creep towards it, since their score is 0 there."""
        tiny = self._vanishing(end.params * 100) & search.basis.any(axis=1)
        params = np.where(tiny, 0.0, end.params)
        if not (end.converged and np.allclose(search.params(search.point(params))[tiny], 0, 0, 0)):
            return end
        new = tiny & ~end.binding.any(axis=0)
        binding = np.vstack([end.binding, np.eye(len(params))[new]])
        return replace(end, params=params, binding=binding)

    def _vanishing(self, params: Floats) -> Bools:
        """Mark the spreads that hardly move utility."""
        return (self.kernel.bounds()[0] == 0) & (params * self.scales() < 0.02)

    def warnings(self, params: Floats) -> list[ChoiceWarning]:
        found = list[ChoiceWarning]()
        if (tiny := self._vanishing(params) & (params > 1e-9 / self.scales())).any():
            found.append(
                BoundaryWarning(
                    f"{listing(np.array(self.spec.names)[tiny])} is practically at its bound of "
                    "0, where its standard error and the usual tests do not hold."
                )
            )
        if wide := self._undefined(params, _TAIL):
            found.append(ChoiceWarning(self._domain_advice(wide)))
        if wrong := self._wrong_signs():
            found.append(
                ChoiceWarning(
                    f"The distribution of {listing(wrong)} has the opposite sign to the "
                    "conditional logit's coefficient. Add or remove the minus in front of it, as "
                    "in '-lognormal'."
                )
            )
        return found

    def _wrong_signs(self) -> list[str]:
        """The coefficients that are held to one sign, where a plain logit finds the other."""
        tastes = self.kernel.tastes
        if not (signed := [taste for taste in tastes.tastes if not taste.linear]):
            return []
        try:
            beta = self.logit.start(Restriction.none(tastes.located))
        except (
            SeparationError,
            SpecificationError,
        ):  # the fit's constraints are what gives it a maximum
            return []
        if tastes.price is not None:
            beta[[k for k in tastes.priced if k < len(beta)]] *= -beta[tastes.price]
        return [taste.name for taste in signed if taste.sign * beta[taste.column] < 0]


def _steadily(likelihood: Likelihood, params: Floats, order: int, outer: bool = False) -> Totals:
    """Evaluate with the kernel's steadier Hessian, if it has one."""
    found = likelihood.kernel.steady_hessian(params, likelihood.blocks.total) if order > 1 else None
    if found is None:
        return likelihood(params, order, outer)
    return likelihood(params, 1, outer)._replace(hessian=found[0])


def _gaps(kernel: Mixed, params: Floats, reach: float, block: Block) -> Floats:
    """Count the undefined utilities that each dimension of z gives alone, at either end."""
    ends = reach * np.eye(len(kernel.tastes.tastes))
    z = kernel.tastes.from_normal(np.hstack([ends, -ends])[None])
    v = kernel.varied(params, block, kernel.draw(params, block, z, False), 0).value
    return np.isnan(v).sum(axis=(0, 1)).reshape(2, -1).sum(axis=0)
