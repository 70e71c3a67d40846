"""Forecasts that average over cases, each with the way in which it depends on them."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._types import Floats
from ..data.frames import is_dask
from ..data.sets import ChoiceSets
from ..estimation.blocks import Blocks
from ..inference import enumeration, moves, thinning
from ..inference.budgets import Thinning, effective_sizes
from ..inference.enumeration import Population
from ..inference.fitted import Fitted
from ..inference.quantity import Quantity
from ..inference.unconditional import Averaged
from ..kernels.arrays import tally
from ..kernels.base import Kernel
from ..kernels.block import Block
from ..kernels.money import Money
from .sample_error import cases_of

T = TypeVar("T")
Average = tuple[Quantity, Averaged]


def over(
    fitted: Fitted, sets: ChoiceSets, influence: Callable[[Floats], Floats], weights: Any
) -> Averaged:
    """Describe an average over some sets."""
    return Averaged(partial(cases_of, fitted.estimator, sets), influence, weights is None)


def quick(
    build: Callable[..., Quantity],
    kernel: Kernel,
    *populations: Population,
    price: Money | None = None,
) -> Quantity:
    """Return ``build(kernel, *populations)``, with stand-ins. The populations share their cases."""
    if not kernel.costly:
        return build(kernel, *populations)
    sets, segment = populations[0].sets, populations[0].segment
    squares = np.array([tally(one.segment, one.weight**2) for one in populations])

    def rough(plan: Thinning) -> Quantity:
        factors = plan.factors(sets, segment)
        fewer = (population.thinned(factors) for population in populations)
        return build(plan.kernel(kernel, sets, segment), *fewer)

    def total(function: Callable[[Block], T]) -> T:
        return Blocks.of(sets, kernel).total(function)

    sizes = effective_sizes(np.ones_like(squares), squares)
    return thinning.offer(build(kernel, *populations), kernel, sizes, rough, total, price)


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
    kernel, places = fitted.kernel, np.flatnonzero(shown)
    influence = partial(enumeration.share_influence, kernel, new, old, places)

    def build(kernel: Kernel, new: Population, old: Population | None = None) -> Quantity:
        return enumeration.shares(kernel, new, old, places, name)

    quantity = quick(build, kernel, *([new, old] if old else [new]))
    return quantity, over(fitted, new.sets, influence, weights)


def surplus(
    fitted: Fitted, kernel: Kernel, new: Population, old: Population, price: Money, weights: Any
) -> Average:
    """The change in surplus under a kernel."""

    def build(kernel: Kernel, new: Population) -> Quantity:
        return enumeration.surplus(kernel, old.sets, price, new)

    influence = partial(new.influence, partial(build, kernel))
    return quick(build, kernel, new, price=price), over(fitted, new.sets, influence, weights)


def response(
    fitted: Fitted, request: moves.Request, build: Callable[[moves.Request], Quantity], weights: Any
) -> Average:
    """What `build` makes of a request that does not keep every case apart."""

    def under(kernel: Kernel, population: Population) -> Quantity:
        twin = copy(request)
        twin.kernel, twin.population = kernel, population
        return build(twin)

    cases = over(fitted, request.cases.sets, partial(request.influence, build), weights)
    return quick(under, request.kernel, request.population), cases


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

    return moves.Request(fitted.kernel, population, variation, at, varies, params=fitted.params)
