"""From a maximum to a fit: its covariance, and what is wrong with it."""

from __future__ import annotations

import copy
from functools import partial

import numpy as np

from .._types import Bools, Options
from .._util import listing, position
from ..exceptions import (
    BoundaryWarning,
    ChoiceWarning,
    ConvergenceWarning,
    NotAvailableError,
    SpecificationError,
)
from .climbs import is_concave
from .constraints import Restriction
from .covariance import Covariance, correction, covariance
from .estimator import Estimator
from .fit import Fit
from .search import Optimum, Search
from .simulation import Noise

_COV_KEYS = ["groups", "use_correction", "small_sample", "scaling_factor", "df_correction"]


def covariance_request(
    estimator: Estimator, cov_type: str | None, cov_kwds: Options | None
) -> tuple[str, Options]:
    """Check the covariance's options before any time is spent."""
    cov_type, cov_kwds = cov_type or estimator.default_cov_type(), dict(cov_kwds or {})
    if cov_type.lower() in ("robust", "sandwich", "hc1", "hc2", "hc3"):
        raise SpecificationError(f"Unknown cov_type {cov_type!r}. The sandwich is called 'HC0'.")
    cov_type = {name.lower(): name for name in estimator.cov_types}.get(cov_type.lower(), cov_type)
    position(cov_type, estimator.cov_types, f"cov_type for {estimator.name}")
    for key in cov_kwds:
        position(key, _COV_KEYS, "key in cov_kwds")
    if cov_type == "expected" and (why := estimator.why_unlisted):
        raise NotAvailableError(
            f"cov_type='expected' sums over all that each case could have answered, but {why}. "
            "Use 'nonrobust', the observed information, or 'opg'."
        )
    if cov_type == "cluster":
        if cov_kwds.get("groups") is None:
            cov_kwds["groups"] = estimator.spec.layout.panel
        if cov_kwds["groups"] is None:
            raise SpecificationError(
                "cov_type='cluster' needs cov_kwds={'groups': ...}, or a model with panel=. Pass "
                "groups= in get_robustcov_results."
            )
    elif cov_kwds.get("groups") is not None:
        raise SpecificationError("cov_kwds names groups, so pass cov_type='cluster' as well.")
    return cov_type, cov_kwds


def kept_options(cov_kwds: Options) -> Options:
    """What results remember of the covariance's options: groups only as a column's name."""
    return {k: value for k, value in cov_kwds.items() if k != "groups" or isinstance(value, str)}


def conclude(
    estimator: Estimator,
    search: Search,
    optimum: Optimum,
    restriction: Restriction,
    cov_type: str,
    cov_kwds: Options,
) -> Fit:
    """Add the covariance and the warnings to an optimum."""
    params, likelihood = optimum.params, estimator.likelihood
    kwds = kept_options(cov_kwds)
    meat, exact, turn = None, likelihood.kernel.cheap_hessian, estimator.rotation(params)
    noise = Noise(estimator, search, optimum) if estimator.kernel.simulated else None
    if cov_type == "opg":
        outer = likelihood(params, 1, True).outer
        assert outer is not None
        information, exact = search.reduce(outer), True
    elif cov_type == "expected":
        expected = likelihood.blocks.total(partial(likelihood.kernel.information, params))
        information, exact = search.reduce(expected), True
    else:
        steadier, sure = likelihood.kernel.steady_hessian(params, likelihood.blocks.total) or (
            None,
            False,
        )
        if steadier is not None:
            optimum.hessian = search.reduce(steadier)
        elif optimum.hessian is None:
            optimum.hessian = -search.reduce(likelihood(params, 2).curvature)
        information = -optimum.hessian if noise is None else noise.steady(-optimum.hessian, sure)
        if cov_type != "nonrobust":
            meat, kwds["n_groups"] = estimator.meat(params, cov_type, cov_kwds.get("groups"))
            meat = turn @ meat @ turn.T
    found = covariance(search, information, meat, optimum.binding, exact=exact)
    facts, extra, warnings = estimator.facts, {}, list[ChoiceWarning]()
    factor = correction(kwds, facts.choices, facts.contrasts, len(search.free))
    warnings += _convergence_warnings(estimator, search, optimum, restriction, found)
    warnings += _one_on_bounds(found.warnings + estimator.warnings(params))
    if noise is not None and (np.diag(found.matrix) > 0).any():
        extra["simulation_error"] = noise.error(found.bread @ turn, found.matrix * factor)
        warnings += noise.warnings
    if (clusters := kwds.get("n_groups")) is not None and clusters <= len(search.free):
        warnings.append(
            ChoiceWarning(
                f"With {clusters} clusters for {len(search.free)} parameters the covariance is "
                "singular, and its standard errors are too small."
            )
        )
    return Fit(
        params,
        found.matrix * factor,
        restriction,
        found.held,
        llf=likelihood(params, 0).value,
        cov_type=cov_type,
        cov_kwds={key: value for key, value in kwds.items() if value is not None},
        converged=optimum.converged,
        iterations=optimum.iterations,
        warnings=warnings,
        extra=extra,
        bread=None if cov_type in ("opg", "expected") else found.bread @ turn,
        groups=copy.copy(cov_kwds.get("groups")),
    )


def _convergence_warnings(
    estimator: Estimator,
    search: Search,
    optimum: Optimum,
    restriction: Restriction,
    found: Covariance,
) -> list[ChoiceWarning]:
    remedy = "Raise maxiter, or try other starts."
    if (runaway := _runaway(estimator, optimum, restriction, found)).any():
        remedy = (
            f"{listing(np.array(search.names)[runaway], 10)} seems to run away, as happens when "
            "some people's choices are predicted perfectly. Simplify the model, or try other "
            "starts."
        )
    if optimum.converged:
        return [ConvergenceWarning(remedy)] if runaway.any() else []
    text = (
        f"The fit did not converge in {optimum.iterations} iterations, so the estimates "
        f"and their standard errors are unreliable. {remedy}"
    )
    return [ConvergenceWarning(text)]


def _runaway(
    estimator: Estimator, optimum: Optimum, restriction: Restriction, found: Covariance
) -> Bools:
    """The parameters that decide choices on their own, so that the data cannot tell their size."""
    size, sd = np.abs(optimum.params), np.sqrt(np.abs(np.diag(found.matrix)))
    if not is_concave(estimator):
        large = (size * estimator.scales() > 5) & ~restriction.fixed & ~found.held
        return large & (~(sd < 100 * size) | (not optimum.converged))
    # The existence of a concave likelihood's maximum is proved, if only by a distant bound.
    if len(restriction.walls) and estimator.logit.has_drifted(optimum):
        unbounded = Restriction(restriction.rows, restriction.values)
        if (direction := estimator.logit.separating_direction(unbounded)) is not None:
            return direction != 0
    return np.zeros(len(size), dtype=bool)


def _one_on_bounds(warnings: list[ChoiceWarning]) -> list[ChoiceWarning]:
    """Join what the search and the model have to say of bounds, which is mostly one matter."""
    texts = [str(warning) for warning in warnings if isinstance(warning, BoundaryWarning)]
    others = [warning for warning in warnings if not isinstance(warning, BoundaryWarning)]
    return [BoundaryWarning(" ".join(texts)), *others] if texts else others
