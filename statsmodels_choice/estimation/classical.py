"""The estimators that came before, or beside, maximum likelihood."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._types import Floats
from .._util import listing
from ..comparison.scores import is_pooled
from ..exceptions import (
    ChoiceWarning,
    ConsistencyWarning,
    ConvergenceWarning,
    DataError,
    NotAvailableError,
    SpecificationError,
)
from ..kernels.block import Block
from . import distance, fitting
from .constraints import Restriction, as_vector
from .covariance import cluster_meat, correction, covariance
from .fit import Fit
from .inequalities import by_equalities
from .likelihood import Likelihood
from .search import Optimum, Search, Settings

Equations = Callable[[Floats, Block], tuple[Floats, ...]]


class MinimumDistance:
    """The methods of every model that bring its probabilities close to the observed choices."""

    def fit_minimum_chi2(
        self: Any,
        constraints: Any = None,
        *,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> Any:
        """Minimise Pearson's G on grouped data (McFadden 1974).

        As the groups grow this is as efficient as `fit`, and has the same covariance; with small
        groups it is inconsistent. `constraints` are as for `fit_constrained`, and `cov_type` is
        "nonrobust", "HC0" or "cluster".
        """
        options = {"cov_type": cov_type, "cov_kwds": cov_kwds, "use_t": use_t}
        return self._results(self._fit_distance(restrict(self, constraints), True, **options))

    def fit_least_squares(
        self: Any,
        constraints: Any = None,
        *,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> Any:
        """Minimise the sum of (S - R P) ** 2 / R over all alternatives (McFadden 1977).

        This is consistent, less efficient than `fit`, and less moved by a few very unlikely
        choices. The covariance is always a sandwich: its middle comes from the residuals with
        "HC0", the default, or "cluster", and from the model with "nonrobust". `constraints` are as
        for `fit_constrained`.
        """
        options = {"cov_type": cov_type, "cov_kwds": cov_kwds, "use_t": use_t}
        return self._results(self._fit_distance(restrict(self, constraints), False, **options))

    def _fit_distance(self: Any, restriction: Restriction, pearson: bool, **options: Any) -> Fit:
        name, kernel, facts = (
            "Minimum chi-square" if pearson else "Least squares",
            self._kernel,
            self._facts,
        )
        warnings = _check_grouped(self, name) if pearson else []
        tied = facts.choices > facts.cases or self._layout.panel is not None
        for refused, why in [
            ("_wrapped" in vars(self), "the sample is choice-based"),
            (is_pooled(kernel), "pooled sets depend on the choices"),
            (self._ranks, "these are rankings"),
            (kernel.by_person and tied, f"this {self._title} ties a person's choices together"),
        ]:
            if refused:
                raise NotAvailableError(
                    f"{name} is for independent choices in a random sample, but {why}. Use fit."
                )
        fit = _with_covariance(
            self, restriction, partial(_minimise, pearson), not pearson, **options
        )
        fit.estimator, fit.recipe = name, ("_fit_distance", {"pearson": pearson})
        fit.warnings += warnings + self._warnings(fit.params)
        return fit


def restrict(model: Any, constraints: Any) -> Restriction:
    """Read optional constraints."""
    return (
        Restriction.none(model.nparams) if constraints is None else model._restriction(constraints)
    )


def linear_probability(
    model: Any, restriction: Restriction, start: Any = None, **options: Any
) -> Fit:
    """Take one Newton step; `ConditionalLogit.fit_linear_probability` describes it."""
    if str(options.get("cov_type")).lower() == "nonrobust":
        raise SpecificationError(
            "The errors of a linear probability model are heteroskedastic, so cov_type is 'HC0' or "
            "'cluster'."
        )
    point = np.zeros(model.nparams)
    if start is not None:
        point = as_vector(start, model.data.xnames, point)

    def solve(twin: Any, inner: Restriction, change: Floats, cov_type: str) -> tuple[Any, ...]:
        equations = partial(
            distance.linear_probability, twin._kernel, np.linalg.solve(change, point)
        )
        return _solve_linear(equations, twin, inner)

    fit = _with_covariance(model, restriction, solve, True, **options)
    fit.estimator, fit.recipe = "Linear probability", ("_fit_linear_probability", {"start": point})
    if not point.any():
        fit.extra["note"] = (
            "These estimates are one Newton step from 0. They understate the logit's coefficients "
            "unless the probabilities are nearly equal; predictions put them into the logit."
        )
    return fit


def berkson_theil(
    model: Any, restriction: Restriction, weighted: bool, haldane: bool | None, **options: Any
) -> Fit:
    """Regress the log-odds; `ConditionalLogit.fit_berkson_theil` describes it."""
    warnings = _check_grouped(model, "The Berkson-Theil estimator")
    empty = model._logit.blocks.total(_with_empty_cells)
    if empty and haldane is not None and not haldane:
        cases = "" if model._frame is None else f" in cases {listing(model._sets.cases[empty])}"
        raise DataError(
            f"Some counts are 0{cases}, so their log-odds are infinite. Pass haldane=True, which "
            "adds 1/2 to every count."
        )
    haldane = bool(haldane or empty)

    def solve(twin: Any, inner: Restriction, change: Floats, cov_type: str) -> tuple[Any, ...]:
        base = None if weighted else twin._design.base
        return _solve_linear(
            partial(distance.log_odds, twin._kernel, base, haldane / 2), twin, inner
        )

    fit = _with_covariance(model, restriction, solve, False, **options)
    fit.estimator = "Berkson-Theil"
    fit.recipe = ("_fit_berkson_theil", {"weighted": bool(weighted), "haldane": haldane})
    fit.extra["note"] = (
        f"The regression of the log-odds is {'weighted' if weighted else 'unweighted'}"
        f"{', and adds 1/2 to every count (Haldane)' * haldane}."
    )
    fit.warnings += warnings
    return fit


def _with_empty_cells(block: Block) -> list[int]:
    used = block.counts.sum(axis=1) * block.weight > 0
    return block.case[used & (block.available & (block.counts == 0)).any(axis=1)].tolist()


def _group_sizes(block: Block) -> Floats:
    total, freq = block.counts.sum(axis=1), block.freq * (block.weight > 0)
    small = total < 5 * block.available.sum(axis=1)
    return (freq * (total > 0)) @ np.column_stack([np.ones(len(total)), total < 1.5, small])


def _check_grouped(model: Any, name: str) -> list[ChoiceWarning]:
    """Refuse ungrouped data, and warn of small groups."""
    cases = single = small = 1.0
    if model._layout.counts:
        cases, single, small = model._logit.blocks.total(_group_sizes)
    if single >= cases / 2:
        raise DataError(
            f"{name} needs grouped data, with many choices from each set, but these are ungrouped: "
            "it would be inconsistent. Pool identical cases and pass counts=True, or use fit."
        )
    text = (
        f"Most cases have fewer than 5 choices for each alternative. {name} is biased in such "
        "small groups, however many there are; fit is not."
    )
    return [ConsistencyWarning(text)] if small > cases / 2 else []


def _summed(equations: Equations, params: Floats, block: Block) -> tuple[Floats, ...]:
    by_case, slope, variance = equations(params, block)
    return by_case.sum(axis=0), slope, variance


def _listed(equations: Equations, params: Floats, block: Block) -> list[Floats]:
    return [equations(params, block)[0]]


def _solve_linear(equations: Equations, model: Any, restriction: Restriction) -> tuple[Any, ...]:
    model._logit.check_identified(restriction)
    search = model._logit.search(restriction)
    blocks = model._blocks(distance.Distance(model._kernel, False, False))
    value, slope, _ = blocks.total(partial(_summed, equations, search.origin))
    params = search.params(np.linalg.solve(search.reduce(slope), value @ search.basis))
    end = Optimum(params, np.nan, -search.reduce(slope), True, 1, np.zeros((0, len(params))))
    meat = blocks.total(partial(_summed, equations, params))[2]
    return search, end, meat, lambda: np.vstack(blocks.total(partial(_listed, equations, params)))


def _minimise(
    pearson: bool, model: Any, restriction: Restriction, change: Floats, cov_type: str
) -> tuple[Any, ...]:
    rough, exact = (distance.Distance(model._kernel, pearson, e) for e in (False, True))
    blocks, names = model._blocks(rough), model.data.xnames
    # Maximum likelihood checks that the estimates exist, and lands close to these.
    start, steps = model._fit(restriction, cov_type="opg", tol=1e-4).params, 0
    for kernel, settings in [(rough, Settings(maxiter=50, tol=1e-8)), (exact, Settings(tol=1e-11))]:
        objective = Likelihood(kernel, blocks)
        search = Search(
            objective, restriction, kernel.limits(), model._scales(), model._logit.size, names
        )
        end = search.run(start, settings, True)
        start, steps = end.params, steps + end.iterations
    end.iterations = steps
    expected, meat = blocks.total(partial(exact.moments, end.params, cov_type != "nonrobust"))
    if cov_type == "nonrobust":
        end.hessian = -search.reduce(expected)
    return search, end, meat, partial(objective.by_unit, end.params, 1)


def _with_covariance(
    model: Any,
    restriction: Restriction,
    solve: Callable[..., tuple[Any, ...]],
    robust: bool,
    *,
    cov_type: str | None = None,
    cov_kwds: dict[str, Any] | None = None,
    use_t: bool | None = None,
) -> Fit:
    """Solve an estimator's equations on well-conditioned columns, and make their sandwich."""
    if len(restriction.walls):
        options: dict[str, Any] = {"cov_type": cov_type, "cov_kwds": cov_kwds, "use_t": use_t}
        equal = partial(_with_covariance, model, solve=solve, robust=robust, **options)
        return by_equalities(equal, restriction, model.data.xnames)
    if cov_type is None and robust and model._default_cov_type() == "nonrobust":
        cov_type = "HC0"
    cov_type, cov_kwds = fitting.covariance_request(model, cov_type, cov_kwds)
    if cov_type == "opg":
        raise SpecificationError(
            "cov_type='opg' is for maximum likelihood. Use 'nonrobust', 'HC0' or 'cluster'."
        )
    twin, change = fitting._recentred(model)
    matrix = np.eye(model.nparams) if change is None else change
    inner = restriction.changed(matrix)
    search, end, meat, by_case = solve(twin, inner, matrix, cov_type)
    kwds = fitting.kept_options(cov_kwds)
    if cov_type == "cluster":
        meat, kwds["n_groups"] = cluster_meat(by_case(), *model._unit_groups(cov_kwds["groups"]))
    found = covariance(search, -end.hessian, meat, end.binding, exact=twin._kernel.cheap_hessian)
    if not end.converged:
        found.warnings.append(ConvergenceWarning("The search did not converge. Use fit."))
    factor = correction(kwds, model._facts.choices, model._facts.contrasts, len(search.free))
    fit = Fit(end.params, found.matrix * factor, inner, found.held, warnings=found.warnings)
    fit.cov_type, fit.cov_kwds, fit.use_t = cov_type, kwds, bool(use_t)
    fit.maximum_likelihood, fit.converged, fit.iterations = False, end.converged, end.iterations
    if change is not None:
        fitting._change_back(fit, change, restriction)
    return fit
