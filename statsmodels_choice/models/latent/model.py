"""The latent class logit."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import optimize

from ..._limits import check_limit
from ..._types import Floats
from ..._util import as_list, listing
from ...data.formula.parsing import Formula
from ...data.sets import ChoiceSets
from ...estimation.blocks import Blocks
from ...estimation.constraints import Restriction
from ...estimation.likelihood import Likelihood
from ...estimation.optimize import ascend
from ...estimation.search import Optimum, Search, Settings
from ...exceptions import BoundaryWarning, ChoiceWarning, DataError, SpecificationError
from ...kernels.base import Parameter
from ...kernels.block import Block
from ...kernels.utility import Utility
from ..panel import PanelModel
from .kernel import CompleteData, Latent
from .results import LatentClassResults

_EM_STEPS, _MOST_PERMUTED = 8, 6


class LatentClassLogit(PanelModel):
    """A logit for each of a few classes of people, whose membership is not observed.

    It has the options of `from_formula`, and these. With `panel`, a person stays in one class.
    `fit` climbs from five seeded starts by default, and numbers the classes by falling size.

    Parameters
    ----------
    classes : int, default 2
        Each has its own parameters, such as ``price[class1]``.
    membership : str, optional
        A formula such as ``"~ income"``, in traits of the person. Its parameters are such as
        ``member:income[class2]``, and class 1 is the reference.
    shared : list, optional
        Parameters, or whole terms, that are the same in every class, and keep their plain names.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> model = smc.LatentClassLogit.from_formula("choice ~ wait", data, shared=["Intercept"])
    >>> model.exog_names[3:]
    ['wait[class1]', 'wait[class2]', 'member:Intercept[class2]']
    """

    _title = "Latent Class Logit"
    _results_class = LatentClassResults
    _default_starts = 5
    _kernel: Latent
    _defaults: ClassVar[dict[str, Any]] = {"classes": 2, "membership": None, "shared": None}

    def _parse(self, formula: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> Formula:
        covariates = (self._options["membership"] or "1").strip().removeprefix("~")
        return Formula.parse(formula, frame, scope, covariates)

    def _make_kernel(self, utility: Utility) -> Latent:
        count, names = self._options["classes"], self._design.names
        if not isinstance(count, int | np.integer) or count < 1:
            raise SpecificationError(f"classes must be a whole number, 1 or more, not {count!r}.")
        check_limit("classes", int(count), "This latent class logit")
        if self._options["membership"] and self.formula is None:
            raise SpecificationError("membership= is a formula, so it needs from_formula.")
        count, keys = int(count), as_list(self._options["shared"] or [])
        shared = {name for key in keys for name in self._parameters_of(key, "shared=")}
        apart = [k for k, name in enumerate(names) if name not in shared]
        if not apart and count > 1:
            raise SpecificationError("Every parameter is shared, so the classes do not differ.")
        classes, own = np.tile(np.arange(len(names)), (count, 1)), list[Parameter]()
        for number in range(1, count):
            classes[number, apart] = len(names) + len(own) + np.arange(len(apart))
            own += [Parameter(f"{names[k]}[class{number + 1}]") for k in apart]
        covariates = ["Intercept", *self._design.covariates]
        members = len(names) + len(own) + np.arange((count - 1) * len(covariates))
        own += [Parameter(f"member:{c}[class{k + 1}]") for k in range(1, count) for c in covariates]
        self._first_names = [name if name in shared else f"{name}[class1]" for name in names]
        return Latent(utility, classes, members.reshape(count - 1, len(covariates)), own)

    def _parameter_names(self) -> list[str]:
        return self._first_names + [parameter.name for parameter in self._kernel.own]

    def _terms(self) -> dict[str, list[int]]:
        kernel = self._kernel
        terms = {
            k: np.unique(kernel.classes[:, v]).tolist() for k, v in self._design.terms().items()
        }
        groups = [group for group in self._design.groups if group.part == 4]
        for column, term in enumerate((g.term for g in groups for _ in g.names), start=1):
            terms.setdefault(f"member:{term}", []).extend(kernel.members[:, column])
        return terms

    def _prepare(self, sets: ChoiceSets) -> ChoiceSets:
        names = self._design.covariates
        if names:
            inside = sets.source >= 0
            values, person = sets.xs[inside, -len(names) :], sets.person[sets.case[inside]]
            _, first, code = np.unique(person, return_index=True, return_inverse=True)
            varies = ~np.isclose(values, values[first][code], rtol=1e-12, atol=0)
            if varies.any():
                cases = sets.cases[np.unique(sets.case[inside][varies.any(axis=1)])]
                raise DataError(
                    f"{listing(np.array(names)[varies.any(axis=0)])} in membership= varies within "
                    f"a person, in cases {listing(cases)}. Membership depends only on traits of "
                    "the person."
                )
        return sets

    def _scales(self) -> Floats:
        scales, count = super()._scales(), len(self._design.covariates)
        if count:
            spread = self._sets.xs[self._sets.start[:-1], -count:].std(axis=0)
            scales[self._kernel.members[:, 1:]] = np.where(spread > 0, spread, 1.0)
        return scales

    def _lift(self, change: Floats, covariate_levels: Floats) -> Floats | None:
        full, members = super()._lift(change, covariate_levels), self._kernel.members
        if full is not None:
            full[members[:, :1], members[:, 1:]] = -covariate_levels
        return full

    def _logit_restriction(self, restriction: Restriction) -> Restriction:
        """Only a parameter that is fixed, or bounded, in every class is so in the pooled logit."""
        classes, identity = self._kernel.classes, np.eye(self._kernel.utility.size)
        fixed = restriction.fixed[classes].all(axis=0)
        lower, upper = restriction.bounds
        floor = np.append(lower[classes].min(axis=0), -upper[classes].max(axis=0))
        bounded = np.isfinite(floor) & ~np.tile(fixed, 2)
        inequalities = np.vstack([identity, -identity])[bounded], floor[bounded]
        values = restriction.origin[classes].mean(axis=0)[fixed]
        return Restriction(identity[fixed], values, inequalities)

    def _start(self, logit: Floats) -> Floats:
        """Spread the classes along the logit's estimates, from keen to indifferent."""
        classes, start = self._kernel.classes, np.zeros(self.nparams)
        factor = np.linspace(1.5, 0.5, len(classes))[:, None]
        start[classes] = logit * np.where((classes == classes[0]).all(axis=0), 1.0, factor)
        return start

    def _random_start(self, start: Floats, generator: np.random.Generator) -> Floats:
        classes, moved = self._kernel.classes, start.copy()
        centre = start[classes].mean(axis=0)
        spread = 0.5 * np.maximum(np.abs(centre), 1 / self._logit.scales)
        apart = (classes != classes[0]).any(axis=0)
        moved[classes] = centre + apart * spread * generator.standard_normal(classes.shape)
        return moved

    def _climb(self, search: Search, start: Floats, settings: Settings) -> Optimum:
        # Within a class the choices may be perfectly predictable, and then there is no maximum.
        search, x, steps = copy.copy(search), search.point(start), 0
        search.problem = replace(search.problem, reach=50 * max(np.abs(x).max(initial=0), 1))
        score = search.problem.objective(x, 1).score
        if settings.method is None and np.abs(score).max(initial=0) > 1e-2 * np.sqrt(search.size):
            em = copy.copy(search)
            em.objective = Likelihood(CompleteData(self._kernel), self._blocks(self._kernel))
            problem = replace(search.problem, objective=em._evaluate)
            most = _EM_STEPS if settings.maxiter is None else min(_EM_STEPS, settings.maxiter)
            early = ascend(problem, x, "newton", most, 1e-2, lambda *_: None)
            start, steps = search.params(early.x), early.iterations
        if settings.maxiter is not None:
            settings = replace(settings, maxiter=settings.maxiter - steps)
        end = super()._climb(search, start, settings)
        ordered = self._by_size(end.params)
        # Constraints and bounds may name the classes, and then the user's numbering stands.
        allowed = np.allclose(search.params(search.point(ordered)), ordered, rtol=1e-10, atol=0)
        if allowed and not len(end.binding) and not np.array_equal(ordered, end.params):
            end = replace(end, params=ordered, hessian=None)
        return replace(end, iterations=end.iterations + steps)

    def _class_sizes(self, params: Floats) -> Floats:
        """The weighted mean over people of the probability of each class."""
        kernel = self._kernel

        def part(block: Block) -> Floats:
            start = block.person_start
            prior = kernel.log_prior(params, kernel.person_covariates(block), False)
            return block.weight[start] @ np.exp(prior.value)

        sizes = Blocks.of(self._sets, kernel, likelihood=True).total(part)
        return sizes / sizes.sum()

    def _by_size(self, params: Floats) -> Floats:
        return self._renumbered(params, np.argsort(-self._class_sizes(params), kind="stable"))

    def _renumbered(self, params: Floats, order: Floats) -> Floats:
        kernel, ordered = self._kernel, params.copy()
        members = np.pad(params[kernel.members], [(1, 0), (0, 0)])[order]
        ordered[kernel.classes] = params[kernel.classes[order]]
        ordered[kernel.members] = members[1:] - members[0]
        return ordered

    def _aligned(self, params: Floats, reference: Floats, restriction: Restriction) -> Floats:
        """Give each class the number of the one that holds the same people."""
        kernel = self._kernel

        def shared(block: Block) -> Floats:
            ours, theirs = kernel.posterior(reference, block), kernel.posterior(params, block)
            return (ours.T * block.weight[block.person_start]) @ theirs

        overlap, own = self._blocks(kernel).total(shared), np.arange(kernel.support)
        orders = [optimize.linear_sum_assignment(overlap, maximize=True)[1]]
        if kernel.support <= _MOST_PERMUTED:  # constraints may allow only some renumberings
            others = map(np.array, itertools.permutations(own))
            orders += sorted(others, key=lambda order: -overlap[own, order].sum())
        candidates = (self._renumbered(params, order) for order in orders)
        return next(filter(restriction.allows, candidates), params)

    def _warnings(self, params: Floats) -> list[ChoiceWarning]:
        sizes = self._class_sizes(params)
        least = max(2 / self._people, 0.005)
        empty = [f"class{k + 1}" for k, size in enumerate(sizes) if size < least]
        beta = params[self._kernel.classes] * self._logit.scales
        twins = [
            f"class{k + 1}"
            for k in range(1, len(beta))
            if (np.abs(beta[:k] - beta[k]).max(axis=1) < 1e-3).any()
        ]
        found = [
            (empty, "has emptied, or nearly so"),
            (twins, "is the same as a larger class, and so in effect empty"),
        ]
        return [
            BoundaryWarning(
                f"{listing(which)} {fault}, and its parameters mean little. Fit fewer classes."
            )
            for which, fault in found
            if which
        ]

    def compare_classes(
        self, classes: Iterable[int] = (1, 2, 3, 4), **options: Any
    ) -> pd.DataFrame:
        """Fit each number of classes, and tabulate the fits. The options are those of `fit`.

        The columns are `llf`, `parameters`, `aic`, `bic`, `entropy` (1 when the choices reveal
        everyone's class), `smallest_class`, and `warnings`, which holds those of the fit. The
        likelihood ratio is not chi-square here, so there is no p-value.
        """
        # All are built first, so that a mistyped number is refused before any time is spent.
        rows, models = {}, {count: self._with_options(classes=count) for count in classes}
        for count in list(models):
            model = models.pop(count)
            fit = model._fit(Restriction.none(model.nparams), **options)
            results = LatentClassResults(model, fit)
            rows[count] = {
                "llf": results.llf,
                "parameters": model.nparams,
                "aic": results.aic,
                "bic": results.bic,
                "entropy": results.entropy,
                "smallest_class": model._class_sizes(fit.params).min(),
                "warnings": " ".join(results.warnings),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("classes")
