"""Forecasts that average over cases, each with the way in which it depends on them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats
from ..data.frames import is_dask
from ..data.sets import ChoiceSets
from ..inference import enumeration, moves
from ..inference.fitted import Fitted
from ..inference.quantity import Quantity
from ..inference.unconditional import Averaged
from .sample_error import cases_of

Average = tuple[Quantity, Averaged]


def over(
    fitted: Fitted, sets: ChoiceSets, influence: Callable[[Floats], Floats], weights: Any
) -> Averaged:
    """Describe an average over some sets."""
    return Averaged(partial(cases_of, fitted.estimator, sets), influence, weights is None)


def is_partitioned(fitted: Fitted, data: Any, baseline: Any = None) -> bool:
    """Tell whether a call is about a Dask table."""
    own = data is None and fitted.estimator.sample.distributed
    return own or is_dask(data) or is_dask(baseline)


def shares(fitted: Fitted, data: Any, baseline: Any, by: Any, weights: Any) -> Average:
    """`ChoiceResults.shares` describes the arguments."""
    if is_partitioned(fitted, data, baseline):
        from .. import partitioned  # Dask is optional, and slow to import

        return partitioned.shares(fitted.estimator, data, baseline, by, weights)
    if baseline is None:
        new, old = fitted.population(data, by, weights), None
    else:
        new, old = fitted.scenarios(data, baseline, by, weights)
    alts, name = new.sets.alts, fitted.spec.alt_name
    shown = np.zeros(len(alts), dtype=bool)
    for sets in (population.sets for population in (new, old) if population):
        shown[sets.alt] = True
        if not shown.all() and fitted.spec.layout.alt in sets.frame.columns:
            shown |= pd.Index(alts, dtype=object).isin(sets.frame[name].unique())
    arguments = fitted.kernel, new, old, np.flatnonzero(shown)
    cases = over(fitted, new.sets, partial(enumeration.share_influence, *arguments), weights)
    return enumeration.shares(*arguments, name), cases


def request(fitted: Fitted, data: Any, at: str, by: Any, weights: Any) -> moves.Request:
    """The cases and the point at which elasticities or marginal effects are wanted."""
    population = fitted.population(data, by, weights)
    variation = fitted.variation(population.sets)

    def varies(name: Any) -> bool:
        # A scenario may set all prices equal; the estimation data know better.
        if variation.varies(name):
            return True
        known = data is not None and fitted.estimator.sample.frame is not None
        return known and fitted.variation(fitted.estimator.sample.sets).varies(name)

    return moves.Request(fitted.kernel, population, variation, at, varies)
