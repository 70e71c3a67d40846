"""The estimators that came before, or beside, maximum likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._types import Floats, Options
from .._util import listing
from ..exceptions import (
    ChoiceWarning,
    ConsistencyWarning,
    ConvergenceWarning,
    DataError,
    NotAvailableError,
    SpecificationError,
)
from ..kernels.block import Block
from . import conclusion, distance, fitting
from .centring import change_back, recentred
from .constraints import Restriction
from .covariance import cluster_meat, correction, covariance
from .estimator import Estimator
from .fit import Fit
from .inequalities import by_equalities
from .likelihood import Likelihood
from .search import Optimum, Search, Settings

Equations = Callable[[Floats, Block], tuple[Floats, ...]]
# The problem, its solution, the middle of the sandwich, and what gives the equations by case
Solution = tuple[Search, Optimum, Floats, Callable[[], Floats]]


def minimum_distance(
    estimator: Estimator, restriction: Restriction, pearson: bool, **options: Any
) -> Fit:
    """Minimise Pearson's G, or else the sum of squares."""
    name = "Minimum chi-square" if pearson else "Least squares"
    kernel, facts, spec = estimator.kernel, estimator.facts, estimator.spec
    warnings = check_grouped(estimator, name) if pearson else []
    tied = facts.choices > facts.cases or estimator.spec.layout.panel is not None
    for refused, why in [
        (estimator.plain is not estimator, "the sample is choice-based"),
        (kernel.is_pooled, "pooled sets depend on the choices"),
        (estimator.spec.ranks, "these are rankings"),
        (kernel.by_person and tied, f"this {spec.title} ties a person's choices together"),
    ]:
        if refused:
            raise NotAvailableError(
                f"{name} is for independent choices in a random sample, but {why}. Use fit."
            )
    fit = with_covariance(
        estimator, restriction, partial(_minimise, pearson), not pearson, **options
    )
    fit.label, fit.recipe = name, ("_fit_distance", {"pearson": pearson})
    fit.warnings += warnings + estimator.warnings(fit.params)
    return fit


def _group_sizes(block: Block) -> Floats:
    total, freq = block.counts.sum(axis=1), block.freq * (block.weight > 0)
    small = total < 5 * block.available.sum(axis=1)
    return (freq * (total > 0)) @ np.column_stack([np.ones(len(total)), total < 1.5, small])


def refuse_best_worst(estimator: Estimator) -> None:
    """None of these estimators has a form for two answers."""
    if estimator.kernel.best_worst:
        raise NotAvailableError(
            "This estimator is for single choices, not best-worst answers. Use fit, or leave out "
            "worst= to fit the best answers alone."
        )


def check_grouped(estimator: Estimator, name: str) -> list[ChoiceWarning]:
    """Refuse ungrouped data, and warn of small groups."""
    refuse_best_worst(estimator)
    cases = single = small = 1.0
    if estimator.spec.layout.counts:
        cases, single, small = estimator.logit.blocks.total(_group_sizes)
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


def solve_linear(equations: Equations, estimator: Estimator, restriction: Restriction) -> Solution:
    estimator.logit.check_identified(restriction)
    search = estimator.logit.search(restriction)
    blocks = estimator.blocks(distance.Distance(estimator.kernel, False, False))
    value, slope, _ = blocks.total(partial(_summed, equations, search.origin))
    params = search.params(np.linalg.solve(search.reduce(slope), value @ search.basis))
    end = Optimum(params, np.nan, -search.reduce(slope), True, 1, np.zeros((0, len(params))))
    meat = blocks.total(partial(_summed, equations, params))[2]
    return search, end, meat, lambda: np.vstack(blocks.total(partial(_listed, equations, params)))


def solve_curved(equations: Equations, estimator: Estimator, restriction: Restriction) -> Solution:
    """Solve the equations of a nonlinear regression by Gauss and Newton's steps."""
    params = fitting.fit(estimator, restriction, cov_type="opg", tol=1e-4).params
    search = estimator.logit.search(restriction)
    blocks = estimator.blocks(distance.Distance(estimator.kernel, False, False))
    value, slope, meat = blocks.total(partial(_summed, equations, params))
    for steps in range(1, 201):  # noqa: B007 - it counts them
        metric = (
            search.basis @ np.linalg.pinv(search.reduce(slope), hermitian=True) @ search.basis.T
        )
        if converged := bool((left := value @ metric @ value) < 1e-14):
            break
        for length in 0.5 ** np.arange(20):
            trial = params + length * (metric @ value)
            sums = blocks.total(partial(_summed, equations, trial))
            if sums[0] @ metric @ sums[0] < left:
                break
        else:
            converged = bool(left < 1e-8)  # all that is left is rounding
            break
        params, (value, slope, meat) = trial, sums
    binding = np.zeros((0, len(params)))
    end = Optimum(params, np.nan, -search.reduce(slope), converged, steps, binding)
    return search, end, meat, lambda: np.vstack(blocks.total(partial(_listed, equations, params)))


def _minimise(
    pearson: bool, estimator: Estimator, restriction: Restriction, change: Floats, cov_type: str
) -> Solution:
    rough, exact = (distance.Distance(estimator.kernel, pearson, e) for e in (False, True))
    blocks, names = estimator.blocks(rough), estimator.spec.names
    # Maximum likelihood checks that the estimates exist, and lands close to these.
    start, steps = fitting.fit(estimator, restriction, cov_type="opg", tol=1e-4).params, 0
    for kernel, settings in [(rough, Settings(maxiter=50, tol=1e-8)), (exact, Settings(tol=1e-11))]:
        objective = Likelihood(kernel, blocks)
        search = Search(
            objective, restriction, kernel.limits(), estimator.scales(), estimator.logit.size, names
        )
        end = search.run(start, settings, True)
        start, steps = end.params, steps + end.iterations
    end.iterations = steps
    expected, meat = blocks.total(partial(exact.moments, end.params, cov_type != "nonrobust"))
    if cov_type == "nonrobust":
        end.hessian = -search.reduce(expected)
    return search, end, meat, partial(objective.by_unit, end.params, 1)


def with_covariance(
    estimator: Estimator,
    restriction: Restriction,
    solve: Callable[..., Solution],
    robust: bool,
    *,
    cov_type: str | None = None,
    cov_kwds: Options | None = None,
    use_t: bool | None = None,
) -> Fit:
    """Solve an estimator's equations on well-conditioned columns, and make their sandwich."""
    refuse_best_worst(estimator)
    if len(restriction.walls):
        options: Options = {"cov_type": cov_type, "cov_kwds": cov_kwds, "use_t": use_t}
        equal = partial(with_covariance, estimator, solve=solve, robust=robust, **options)
        return by_equalities(equal, restriction, estimator.spec.names)
    if cov_type is None and robust and estimator.default_cov_type() == "nonrobust":
        cov_type = "HC0"
    cov_type, cov_kwds = conclusion.covariance_request(estimator, cov_type, cov_kwds)
    if cov_type in ("opg", "expected"):
        raise SpecificationError(
            f"cov_type={cov_type!r} is for maximum likelihood. Use 'nonrobust', 'HC0' or 'cluster'."
        )
    twin, change = recentred(estimator)
    matrix = np.eye(estimator.kernel.size) if change is None else change
    inner = restriction.changed(matrix)
    search, end, meat, by_case = solve(twin, inner, matrix, cov_type)
    kwds = conclusion.kept_options(cov_kwds)
    if cov_type == "cluster":
        meat, kwds["n_groups"] = cluster_meat(by_case(), *estimator.unit_groups(cov_kwds["groups"]))
    assert end.hessian is not None
    information = -end.hessian
    found = covariance(search, information, meat, end.binding, exact=twin.kernel.cheap_hessian)
    # A bounded loss can give up on a few cases and fit the rest perfectly, where the likelihood
    # still has a maximum. The search then stops only because the loss has gone flat.
    values, vectors = np.linalg.eigh(information)
    flat = np.linalg.norm(search.basis @ vectors[:, np.abs(values) < 1e-9 * search.size], axis=1)
    scales = twin.scales()
    runaway = (flat * scales > 0.1) & (np.abs(end.params) * scales > 5)
    if runaway.any() or not end.converged:
        end = replace(end, converged=False)
        why = f": {listing(np.array(search.names)[runaway])} runs away" * bool(runaway.any())
        found.warnings.append(ConvergenceWarning(f"The search did not converge{why}. Use fit."))
    factor = correction(kwds, estimator.facts.choices, estimator.facts.contrasts, len(search.free))
    fit = Fit(end.params, found.matrix * factor, inner, found.held, warnings=found.warnings)
    fit.cov_type, fit.cov_kwds, fit.use_t = cov_type, kwds, bool(use_t)
    fit.maximum_likelihood, fit.converged, fit.iterations = False, end.converged, end.iterations
    if change is not None:
        change_back(fit, change, restriction)
    return fit
