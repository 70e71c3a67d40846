"""From a model to its maxima: checks, a pilot, starts, and the climbs from them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Floats
from ..exceptions import (
    ChoiceError,
    ChoiceWarning,
    ConvergenceWarning,
    SpecificationError,
)
from ..kernels.best_worst import BestWorstLogit
from ..kernels.logit import Logit
from .constraints import Restriction
from .estimator import Estimator
from .search import Optimum, Search, Settings

_PILOT_PEOPLE, _PILOT_PART = 800, 1 / 16  # for each parameter, before a pilot pays; its size
_PILOT_ERROR = 0.25  # in utility; from vaguer estimates the climb may find another maximum


def make_search(estimator: Estimator, restriction: Restriction) -> Search:
    """The problem of maximising the model's likelihood."""
    kernel, logit = estimator.likelihood.kernel, estimator.logit
    scales, names = estimator.scales(), estimator.spec.names
    return Search(estimator.likelihood, restriction, kernel.limits(), scales, logit.size, names)


def climb_all(
    estimator: Estimator,
    restriction: Restriction,
    start: Floats | None,
    settings: Settings,
    starts: int,
    seed: Any,
) -> tuple[Search, list[Optimum]]:
    """Check that the estimates exist, and climb from every start. The best comes first."""
    logit, inner = estimator.logit, estimator.logit_restriction(restriction)
    if not estimator.facts.chosen.all():
        logit.check_chosen(inner)
    logit.check_identified(inner)
    search = make_search(estimator, restriction)
    if start is None and starts == 1 and settings.method is None:
        start, hessian = _pilot(estimator, restriction) or (None, None)
        settings = replace(settings, hessian=hessian)
    if is_concave(estimator):
        start = None if start is None else np.nan_to_num(start)
        return search, [logit.fit(restriction, settings, start)]
    checked = start is None or np.isnan(start).any()
    unaided = start is None and settings.maxiter is None
    kernel, size = estimator.likelihood.kernel, estimator.kernel.utility.size
    if start is None or checked:
        known = np.full(size, np.nan) if start is None else start[:size]
        # Where tastes vary, the parameters of that name mean something else than the logit's.
        partly = type(kernel) is Logit or (kernel.through_utility and not np.isnan(known).all())
        default = estimator.start(logit.start(inner, known if partly else None))
        start = default if start is None else np.where(np.isnan(start), default, start)
    generator = np.random.default_rng(seed)
    points = [start] + [estimator.random_start(start, generator) for _ in range(starts - 1)]
    optima = [estimator.climb(search, point, settings) for point in points]
    if unaided and type(kernel) is Logit and not any(end.converged for end in optima):
        again = estimator.climb(search, logit.start(inner), settings)
        optima[0] = again if again.converged else optima[0]
    optima.sort(key=lambda end: (not end.converged, -np.nan_to_num(end.value, nan=-np.inf)))
    if not np.isfinite(optima[0].value):
        estimator.refuse_undefined(search.params(search.point(start)))
        raise SpecificationError(
            "The log-likelihood is not finite at the start. Try other start_params, and check "
            "the constraints."
        )
    if not (checked and kernel.utility.linear) and logit.has_drifted(optima[0]):
        logit.check_exists(inner)
    return search, optima


def is_concave(estimator: Estimator) -> bool:
    """Tell whether the model is the plain logit of linear utilities, for one answer or two."""
    kernel = estimator.likelihood.kernel
    return type(kernel) in (Logit, BestWorstLogit) and kernel.utility.linear


def _pilot(estimator: Estimator, restriction: Restriction) -> tuple[Floats, Floats | None] | None:
    """On large data, estimates from a small part of the people: they save most of the steps.

    Where the estimator can use it, the Hessian of one observation comes with them.
    """
    enough = _PILOT_PEOPLE * max(estimator.kernel.size, 20)
    if estimator.sample.frame is None or estimator.facts.people < enough:
        return None
    sets = estimator.sample.sets
    person = np.unique(sets.person, return_inverse=True)[1]
    drawn = np.random.default_rng(0).random(person.max() + 1) < _PILOT_PART
    try:
        small = estimator.with_sets(sets.take(np.flatnonzero(drawn[person])))
        end = climb_all(small, restriction, None, Settings(maxiter=50, tol=1e-2), 1, 0)[1][0]
    except ChoiceError:  # what is rare may be absent from the pilot
        return None
    if len(end.binding) or end.hessian is None or small.logit.has_drifted(end):
        return None
    kept = small.sample.sets
    unequal = kept.freq @ kept.weights**2 / (kept.freq @ kept.weights)
    variance = unequal * np.diag(np.linalg.inv(-end.hessian)).max(initial=0.0)
    if variance > _PILOT_ERROR**2 and not is_concave(estimator):
        return None
    return end.params, end.hessian / small.logit.size if estimator.takes_pilots_hessian else None


def start_warnings(optima: list[Optimum], heights: Floats) -> list[ChoiceWarning]:
    """What is amiss with several starts, given their `distinct` heights."""
    if higher := sum(end.value > optima[0].value + 1e-4 for end in optima):
        text = (
            f"{higher} of the {len(optima)} starts climbed above this maximum without converging, "
            "so the likelihood may have no highest point. Consider a simpler model."
        )
    elif len(heights) > 1 and heights[0, 1] == 1:
        text = (
            f"The {len(optima)} starts ended at {len(heights)} different points, and only one "
            "reached the best. See .optima, and try more starts."
        )
    else:
        return []
    return [ConvergenceWarning(text)]


def distinct(optima: list[Optimum]) -> Floats:
    """One row for each height reached: the value, how many starts reached it, the parameters."""
    rows: list[Floats] = []
    for end in optima:
        if rows and abs(rows[-1][0] - end.value) < 1e-4:
            rows[-1][1] += 1
        elif np.isfinite(end.value) and (end.converged or not rows):
            rows.append(np.append([end.value, 1], end.params))
    return np.array(rows)
