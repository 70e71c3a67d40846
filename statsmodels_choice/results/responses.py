"""Results methods for how choices and welfare answer a change: elasticities, values, surplus."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats
from .._util import warn
from ..data.sets import ChoiceSets
from ..exceptions import ConsistencyWarning, NotAvailableError, SpecificationError
from ..inference import diversion, enumeration, moves
from ..inference.estimate import Estimate
from ..inference.quantity import Quantity
from ..inference.transform import transformed
from ..kernels.base import Kernel
from .values import Values


class Responses(Values):
    """Derivatives with respect to the data, and values in money."""

    def _request(self, data: Any, at: str, by: Any, weights: Any) -> moves.Request:
        population = self._population(data, by, weights)
        variation = self._variation(population.sets)

        def varies(name: Any) -> bool:
            # A scenario may set all prices equal; the estimation data know better.
            if variation.varies(name):
                return True
            known = data is not None and self.model._frame is not None
            return known and self._variation(self.model._sets).varies(name)

        return moves.Request(self._kernel, population, variation, at, varies)

    def _respond(
        self,
        request: moves.Request,
        build: Callable[[moves.Request], Quantity],
        weights: Any,
        unconditional: bool | None,
    ) -> Estimate:
        if request.at == "all":
            if unconditional:
                raise SpecificationError(
                    "at='all' keeps every case apart, so there is no sample to allow for. Leave "
                    "out unconditional=."
                )
            return self._estimate(build(request))
        cases = self._over(request.cases.sets, partial(request.influence, build), weights)
        return self._average(build(request), cases, unconditional)

    def elasticities(
        self,
        variable: Any,
        data: Any = None,
        *,
        at: str = "overall",
        of: Any = None,
        wrt: Any = None,
        given: Any = None,
        by: Any = None,
        weights: Any = None,
        unconditional: bool | None = None,
    ) -> Estimate:
        """Return elasticities with respect to a column of the data, by (of, wrt).

        They go through the formula's transforms and interactions.

        Parameters
        ----------
        variable : str or list of str
            Several columns change together, by the same percentage.
        data : DataFrame, optional
            By default the estimation data.
        at : {"overall", "mean", "median", "all"}
            The elasticity of the market share; that at each alternative's mean or median
            attributes; or that of each case.
        of, wrt : label, list or dict, optional
            Whose probability responds, and whose attribute changes: alternatives, or named groups
            such as ``{"transit": ["bus", "train"]}``. A column that is constant within cases has
            one `wrt`, "all".
        given : list, optional
            Condition on a choice among these alternatives.
        by, weights, unconditional : optional
            As in `shares`.
        """
        named = copy.deepcopy({"variable": variable, "of": of, "wrt": wrt, "given": given})
        build = partial(moves.elasticities, **named)
        return self._respond(self._request(data, at, by, weights), build, weights, unconditional)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        *,
        dummy: bool = False,
        variable: Any = None,
        data: Any = None,
        by: Any = None,
        weights: Any = None,
        unconditional: bool | None = None,
    ) -> Estimate:
        """Return marginal effects on the probabilities, by (variable, of, wrt).

        A category gets the change from its first level, named as in ``region[T.valley]``.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            The mean of the cases' effects; the effect in a typical case; or each case's own.
        method : {"dydx", "eyex", "dyex", "eydx"}
            "ey" is a proportional change in the probability, and "ex" one in the variable.
        dummy : bool
            Give columns that hold only 0 and 1 the change from 0 to 1.
        variable : str or list of str, optional
            Columns of the data; by default all that are in the formula.
        data, by, weights, unconditional : optional
            As in `shares`.
        """
        named = {"variable": copy.copy(variable), "method": method, "dummy": dummy}
        build = partial(moves.marginal_effects, **named)
        return self._respond(self._request(data, at, by, weights), build, weights, unconditional)

    def diversion_ratios(
        self,
        variable: Any = None,
        data: Any = None,
        *,
        removal: bool = False,
        by: Any = None,
        weights: Any = None,
        unconditional: bool | None = None,
    ) -> Estimate:
        """Return the part of the share lost by `wrt` that goes to `of`, by (of, wrt).

        The loss comes from a small change in `variable`, such as a price, or by default in
        utility. With `removal`, it comes from taking the alternative away. The other arguments
        are those of `shares`.
        """
        request = self._request(data, "overall", by, weights)
        build = partial(diversion.diversion_ratios, variable=copy.copy(variable), removal=removal)
        return self._respond(request, build, weights, unconditional)

    def surplus(
        self,
        data: Any,
        baseline: Any,
        price: str,
        *,
        by: Any = None,
        weights: Any = None,
        unconditional: bool | None = None,
    ) -> Estimate:
        """Return the mean change in consumer surplus from `baseline` to `data`, in money.

        It is the change in the logsum over the marginal utility of money. `price` is a column
        that enters utility linearly, alike for all alternatives, or else a parameter. Either
        table may be None, for the estimation data. The other arguments are those of `shares`.
        """
        new, old = self._scenarios(data, baseline, by, weights)
        rows = self._price_rows(price, [new.sets, old.sets])
        if (rows @ self._kernel.coefficients(self._fit.params).T > 0).any():
            warn(
                ConsistencyWarning(
                    f"Utility rises with {price!r}, at least for some people, so it is no price to "
                    "them and their surplus has the wrong sign."
                )
            )
        build = partial(enumeration.surplus, self._surplus_kernel(rows), old.sets, rows)
        cases = self._over(new.sets, partial(new.influence, build), weights)
        return self._average(build(new), cases, unconditional)

    def _surplus_kernel(self, rows: Floats) -> Kernel:
        """The kernel to average over tastes with, given the price's `_price_rows`."""
        return self._kernel

    def _price_rows(self, price: Any, scenarios: list[ChoiceSets]) -> Floats:
        """Weights (cases, K) on the utility parameters that give the utility of paying one more."""
        design, utility = self.model._design, self._kernel.utility
        groups = design.groups_with(price)
        if not groups or [group.names for group in groups] == [[price]]:
            return np.eye(utility.size)[self._price(price)]
        rows, tables = np.zeros((scenarios[0].n, utility.size)), []
        for sets in scenarios:
            slope, inside = (
                self._variation(sets).derivative([price], proportional=False),
                sets.source >= 0,
            )
            tables.append((sets.case[inside], slope.x[inside], slope.xs.any()))
        # A case that never has more than the outside option gains nothing, at any price.
        rows[:, utility.generic] = tables[0][1][0]
        for case, x, _ in tables:
            rows[case[:, None], utility.generic] = x
        for case, x, specific in tables:
            if specific or not np.allclose(x, rows[case[:, None], utility.generic], 1e-6, 0):
                raise NotAvailableError(
                    f"Surplus needs one marginal utility of money for each case, but that of "
                    f"{price!r} differs between alternatives or scenarios. Let it enter part one "
                    "linearly, perhaps times a trait of the chooser."
                )
        return rows

    def transform(self, function: Callable[[pd.Series], Any]) -> Estimate:
        """Return any function of the parameters, with its uncertainty.

        `function` takes the parameters as a Series, and returns a number, array, dict or Series.
        """
        return self._estimate(transformed(function, self.params, self._ellipsoid))
