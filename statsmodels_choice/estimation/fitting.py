"""The steps of a fit, in their order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._limits import check_limit
from .._types import Floats, Options
from ..exceptions import (
    BoundaryWarning,
    ChoiceWarning,
    ConvergenceWarning,
    HessianWarning,
    NotAvailableError,
    SimulationWarning,
    SpecificationError,
)
from .centring import change_back, recentred
from .climbs import climb_all, distinct, make_search, start_warnings
from .conclusion import conclude, covariance_request
from .constraints import Restriction, as_start
from .estimator import Estimator
from .fit import Fit
from .inequalities import binding_warning, with_bounds
from .progress import Progress
from .search import Settings

_AT_BOUND = "is at a bound, where the usual tests"


def fit(
    estimator: Estimator,
    restriction: Restriction,
    start_params: Any = None,
    *,
    method: str | None = None,
    maxiter: int | None = None,
    cov_type: str | None = None,
    cov_kwds: Options | None = None,
    use_t: bool | None = None,
    disp: bool = False,
    callback: Callable[[Floats], Any] | None = None,
    starts: int | None = None,
    seed: Any = 0,
    tol: float | None = None,
    bounds: Any = None,
    full_output: bool = True,  # statsmodels' users pass it; the output is always full
    **options: Any,
) -> Fit:
    """Maximise a model's likelihood. `ChoiceModel.fit` describes the arguments."""
    settings = Settings(method, maxiter, tol, callback, None, options)
    estimator = estimator.before_fit(cov_type)
    cov_type, cov_kwds = covariance_request(estimator, cov_type, cov_kwds)
    names = estimator.spec.names
    if bounds is not None:
        restriction = with_bounds(restriction, bounds, names, estimator.spec.terms())
    start, asked = None, restriction
    if start_params is not None:
        start = as_start(start_params, names)
    if starts is None:
        starts = estimator.default_starts if start is None else 1
    if starts < 1:
        raise SpecificationError("starts must be 1 or more.")
    check_limit("starts", starts, "This fit")

    twin, change = recentred(estimator)
    inner = restriction
    if change is not None:
        inner = restriction.changed(change)
        start = None if start is None or np.isnan(start).any() else np.linalg.solve(change, start)
        settings.callback = callback and (lambda params: callback(change @ params))
    with Progress(f"Fitting {estimator.name}") as settings.progress:
        search, optima = climb_all(twin, inner, start, settings, starts, seed)
        best, active = optima[0], search.pressed(optima[0], inner)
        if active.any():
            inner, restriction = inner.holding(active), restriction.holding(active)
            search = make_search(twin, inner)
            again = Settings("newton", None if best.converged else 0, tol)
            end = twin.climb(search, best.params, again)
            best = replace(
                end, converged=best.converged and end.converged, iterations=best.iterations
            )
        result = conclude(twin, search, best, inner, cov_type, cov_kwds)
    if starts > 1:
        result.optima = distinct(optima)
        result.optima[0, 2:] = result.params
        for row in result.optima[1:]:
            row[2:] = twin.aligned(row[2:], result.params, inner)
        result.warnings += start_warnings(optima, result.optima)
    if change is not None:
        change_back(result, change, restriction)
    result.restriction = Restriction(restriction.rows, restriction.values)
    result.asked = asked if len(asked.walls) else None
    if active.any():
        result.warnings.append(binding_warning(asked, active, names))
    result.method, result.use_t = method or "newton", bool(use_t)
    estimator.after_fit(result)
    if disp:
        outcome = "Converged" if result.converged else "Stopped without converging"
        print(f"{outcome} after {result.iterations} iterations; log-likelihood {result.llf:.6f}")  # noqa: T201
    return result


def at_estimates(estimator: Estimator, old: Fit, cov_type: str, cov_kwds: Options) -> Fit:
    """The same fit with another covariance, whether or not it had converged."""
    estimator = estimator.before_fit(cov_type)
    cov_type, cov_kwds = covariance_request(estimator, cov_type, cov_kwds)
    twin, change = recentred(estimator)
    inner, point = old.restriction, old.params
    if change is not None:
        inner, point = inner.changed(change), np.linalg.solve(change, point)
    search = make_search(twin, inner)
    if not twin.climb_gives_hessian:
        end = replace(search.run(point, Settings("newton", 0), True), params=point)
    else:
        solution = twin.climb(search, point, Settings()) if old.converged else None
        if solution is None or np.abs((solution.params - point) * twin.scales()).max() > 1e-2:
            raise NotAvailableError(
                "This estimator has a covariance only at a solution of its equations, which these "
                f"estimates are not. Fit again with cov_type={cov_type!r}."
            )
        end = solution
    end = replace(end, converged=old.converged, iterations=old.iterations)
    new = conclude(twin, search, end, inner, cov_type, cov_kwds)
    if change is not None:
        change_back(new, change, old.restriction)
    # What was said of the search still holds; what was said of the covariance may not.
    kept = [
        warning
        for warning in old.warnings
        if type(warning) not in (ChoiceWarning, HessianWarning, SimulationWarning)
        and _AT_BOUND not in str(warning)
        and not any(
            str(warning) in str(other) for other in new.warnings if type(other) is BoundaryWarning
        )
    ]
    fresh = [w for w in new.warnings if not isinstance(w, ConvergenceWarning)]
    changes = {
        name: getattr(new, name)
        for name in ("cov", "held", "cov_type", "cov_kwds", "extra", "bread", "groups")
    }
    new = replace(old, **changes, warnings=list({str(w): w for w in kept + fresh}.values()))
    estimator.after_fit(new)
    return new
