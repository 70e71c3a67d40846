"""The estimators that average the probabilities over a population, known or estimated."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._types import Floats
from ..._util import listing
from ...data import frames
from ...data.sets import ChoiceSets
from ...estimation.estimator import Estimator
from ...estimation.likelihood import Totals
from ...estimation.search import Optimum, Search, Settings
from ...exceptions import (
    ChoiceWarning,
    ConvergenceWarning,
    DataError,
    NotAvailableError,
    SpecificationError,
)
from ...kernels.arrays import divide, sum_by
from .conditional import check_identified
from .kernel import Marginal, safe_log
from .marginal import OverPopulation, OverSample, Penalty
from .model import ChoiceBasedModel
from .objective import Cutter, JointEstimator
from .strata import SEGMENT
from .tilted import Tilted

K = TypeVar("K", bound="KnownPopulationEstimator")
_STIFFNESS = [1e2, 1e3, 1e4, 1e5, *[1e6] * 8]  # of the penalty, round by round


class KnownPopulationEstimator(JointEstimator):
    """The likelihood of the attributes given the stratum, in a known population."""

    likelihood: OverPopulation
    label = "Known population"
    table: pd.DataFrame | None = None  # of the population
    level: Floats | float = 0.0  # what has been taken from the specific columns

    @cached_property
    def population(self) -> ChoiceSets:
        if self.table is None:
            raise NotAvailableError("This needs the population, which remove_data has taken away.")
        sets, scheme = self.wrapped.read(self.table), self.scheme
        if new := sets.alts[len(self.spec.design.alts) :]:
            raise DataError(f"The population has {listing(new)}, which the sample does not.")
        where, weight = scheme.segment_codes(sets), sets.weights * sets.freq
        offered = np.zeros(self.tally[0].shape)
        np.add.at(offered, (where[sets.case], sets.alt), weight[sets.case])
        if (absent := (offered @ scheme.members.T == 0) & (self.tally[1] > 0)).any():
            raise DataError(
                f"Nobody in the population has {scheme.describe(absent)} to choose, though the "
                "sample does. Give a table that covers all that the sample covers."
            )
        return replace(
            sets,
            xs=sets.xs - np.outer(sets.source >= 0, self.level),
            y=np.zeros(len(sets.alt)),
            weights=divide(weight, sum_by(where, weight, len(offered))[where]),
            freq=np.ones(sets.n),
            by_case=sets.by_case | {SEGMENT: where},
        )

    def objective(self, kernel: Marginal, cut: Cutter) -> OverPopulation:
        return OverPopulation(*self.basis(kernel, cut), cut(self.population))

    @property
    def climb_gives_hessian(self) -> bool:
        return self.scheme.shares is not None

    def climb(self, search: Search, start: Floats, settings: Settings) -> Optimum:
        if (target := self.scheme.shares) is None:
            return super().climb(search, start, settings)
        objective, steps = self.likelihood, 0
        multipliers: Floats = np.zeros(target.shape)
        for stiffness in _STIFFNESS:
            penalised = replace(objective, penalty=Penalty(target, multipliers, stiffness))
            inner = search.redirected(penalised)
            if stiffness == _STIFFNESS[0]:
                end = super().climb(inner, start, settings)
            else:
                end = inner.run(end.params, settings, objective.kernel.cheap_hessian)
            steps, reached = steps + end.iterations, objective.of_strata(end.params, 0)[0]
            gap = (safe_log(reached) - safe_log(target)) * (objective.drawn > 0)
            multipliers = multipliers + stiffness * objective.drawn * gap
            if np.abs(gap).max() < 1e-9 or not end.converged:
                break
        if np.abs(gap).max() > 1e-4 and (end.converged or stiffness > _STIFFNESS[0]):
            raise SpecificationError(
                "No parameters make this model reproduce shares= in the population; it misses "
                f"{self.scheme.describe(np.abs(gap) > 1e-4)}. Add constants, or leave out shares=."
            )
        # Under so stiff a penalty, the inverse Hessian is that along the constraints.
        last = replace(objective, penalty=Penalty(reached, multipliers, _STIFFNESS[-1]))
        totals = last(end.params, 2)
        hessian = -search.reduce(totals.curvature)
        return replace(end, value=totals.value, hessian=hessian, iterations=steps)

    def around(self: K, wrapped: Estimator) -> K:
        twin = super().around(wrapped)
        twin.table, twin.level = self.table if wrapped.sample.has_data else None, self.level
        return twin

    def shifted(self: K, level: Floats) -> K:
        twin = super().shifted(level)
        twin.level = self.level + level
        return twin

    def resume(self, state: dict[str, Any]) -> None:
        super().resume(state)
        self.table = state["population"]

    def state(self) -> dict[str, Any]:
        return super().state() | {"population": self.table}


class KnownPopulation(ChoiceBasedModel):
    """Maximum likelihood when the population's attributes are known: (36) of McFadden (1977).

    Parameters
    ----------
    model : model
        Any choice model, built on the sample from a formula.
    population : DataFrame
        Long data on the population, such as a census, which need no outcome. They may have the
        model's column of weights. The covariance takes them as exact.
    shares : dict, Series or DataFrame, optional
        As for `WESML`. The fit then reproduces them exactly in `population` (37).
    sample, covers, by : optional
        As for `WESML`.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> shares = {"air": 0.14, "train": 0.13, "bus": 0.09, "car": 0.64}
    >>> census = data.drop(columns="choice").assign(case=data["case"] + 1000)
    >>> model = smc.ConditionalLogit.from_formula("choice ~ wait + gcost", data)
    >>> res = smc.KnownPopulation(model, census, shares).fit()
    >>> res.shares(census).estimate.round(4)["car"].item()
    0.64
    """

    _estimator_class = KnownPopulationEstimator
    _estimator: KnownPopulationEstimator
    _arguments = ("population", "shares", "sample", "covers", "by")

    def __init__(
        self,
        model: Any,
        population: Any = None,
        shares: Any = None,
        *,
        sample: Any = None,
        covers: Any = None,
        by: Any = None,
    ) -> None:
        super().__init__(model, shares, sample=sample, covers=covers, by=by)
        if population is None or self.formula is None:
            raise SpecificationError(
                "KnownPopulation needs population=, long data on the population's attributes, "
                "and a model with a formula to read them by. Otherwise use EstimatedPopulation."
            )
        self._estimator.table = frames.to_frame(population)
        self._estimator.population  # noqa: B018 - refuses a table that cannot be used


class EstimatedPopulationEstimator(JointEstimator):
    """The same, with the weighted sample for the population."""

    label = "Estimated population"
    no_lr = "the population in the likelihood is itself an estimate"

    def objective(self, kernel: Marginal, cut: Cutter) -> OverSample:
        known = None if self.scheme.shares is None else self.weights
        return OverSample(*self.basis(kernel, cut), self.tally[0], known)

    def before_fit(self, cov_type: str | None) -> Estimator:
        # The climb leaves `turns` for the covariance, so it works on a twin.
        checked = super().before_fit(cov_type)
        return checked if self.scheme.shares is not None else self.around(self.wrapped)

    @cached_property
    def turns(self) -> dict[bytes, Floats]:
        """The rotation (P, P) of the equations at each root that a climb has found."""
        return {}

    @cached_property
    def unsolved(self) -> set[bytes]:
        """The points at which a climb has stopped short of a root."""
        return set()

    @property
    def climb_gives_hessian(self) -> bool:
        return self.scheme.shares is None

    def climb(self, search: Search, start: Floats, settings: Settings) -> Optimum:
        if self.scheme.shares is not None or not len(search.free):
            return super().climb(search, start, settings)
        # The equations may have several roots. The right one lies near Cosslett's estimate.
        own = self.likelihood
        tilted = Tilted(own.kernel, own.blocks, own.strata, own.drawn, None, True)
        check_identified(self, tilted, search, start)
        near = super().climb(search.redirected(tilted), start, settings)
        spread = np.linalg.pinv(search.reduce(tilted.outer(near.params)), hermitian=True)
        distance = partial(self._distance, search.basis @ spread @ search.basis.T)
        newton = replace(settings, method="newton", options={}, maxiter=settings.maxiter or 50)
        end = search.redirected(distance).run(near.params, newton, own.kernel.cheap_hessian)
        solved = end.converged and (end.value > -1e-6 or len(end.binding) > 0)
        if not solved:
            self.unsolved.add(end.params.tobytes())
        left, sizes, right = np.linalg.svd(search.reduce(own(end.params, 2).curvature))
        # A rotation of the equations makes their Jacobian symmetric, as a covariance needs.
        self.turns[end.params.tobytes()] = (
            search.basis @ left @ right @ np.linalg.pinv(search.basis)
        )
        return replace(
            end,
            value=near.value,
            hessian=-right.T * sizes @ right,
            converged=solved,
            iterations=near.iterations + end.iterations,
        )

    def warnings(self, params: Floats) -> list[ChoiceWarning]:
        found = super().warnings(params)
        if params.tobytes() in self.unsolved:
            found.append(
                ConvergenceWarning(
                    "The equations for the parameters and the shares have no solution near "
                    "Cosslett's estimate. The model may fit badly; use Cosslett, or give shares=."
                )
            )
        return found

    def _distance(self, metric: Floats, params: Floats, order: int, outer: bool = False) -> Totals:
        """Minus half the squared length of the score, with Gauss and Newton's derivatives."""
        totals = self.likelihood(params, 2 if order else 1)
        value = -float(totals.gradient @ metric @ totals.gradient) / 2
        if not order:
            return Totals(value)
        slope = totals.curvature  # of minus the score
        return Totals(value, totals.gradient @ metric @ slope, -slope.T @ metric @ slope)

    def rotation(self, params: Floats) -> Floats:
        return self.turns.get(params.tobytes(), np.eye(len(params))).T


class EstimatedPopulation(ChoiceBasedModel):
    """Equation 40 of McFadden (1977), in which the weighted sample stands for the population.

    Without `shares`, it estimates them too, by (43). The estimates are then the root of `score`,
    which holds the shares still, and need the same conditions as `Cosslett`. The arguments are
    those of `WESML`.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> model = smc.ConditionalLogit.from_formula("choice ~ gcost + travel - 1", data)
    >>> shares = {"air": 0.14, "train": 0.13, "bus": 0.09, "car": 0.64}
    >>> smc.EstimatedPopulation(model, shares).fit().converged
    True
    """

    _estimator_class = EstimatedPopulationEstimator
