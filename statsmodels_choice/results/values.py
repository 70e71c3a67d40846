"""Results methods for the value of an attribute in money."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats
from .._util import listing, position, warn
from ..data.formula.interactions import Interactions
from ..data.names import spelt
from ..data.sets import ChoiceSets
from ..exceptions import ChoiceWarning, NotAvailableError, SpecificationError
from ..inference.estimate import Estimate
from ..inference.quantity import Quantity, RatioPiece
from ..inference.transform import transformed
from .forecasts import Forecasts

_KEPT_KINDS = 1024  # of people, once the data are removed


class Values(Forecasts):
    """Willingness to pay, and the whole coefficients that it is a ratio of."""

    @cached_property
    def _interactions(self) -> Interactions:
        """The traits that multiply attributes, over the sample's people."""
        model, links = self.model, Interactions.unknown(self.model._design)
        if not len(links.target):
            return links
        if not self._has_people:
            kept = self._fit.extra.get("interactions")
            return links if kept is None else Interactions(**kept)
        if partitioned := self._partitioned(None):
            return partitioned.interactions(model)
        how = {"by_person": self._kernel.by_person, "counts": model._layout.counts}
        return Interactions.join([Interactions.of_people(model._sets, **how)])

    @property
    def _has_people(self) -> bool:
        return self.model._remote is not None or self.model._frame is not None

    def _by_person(self, sets: ChoiceSets, columns: Sequence[int]) -> Interactions:
        """The traits of each person of some sets, with the links that hold in the sample."""
        links = Interactions.unknown(self.model._design)
        person = np.unique(sets.person, return_inverse=True)[1]
        if not len(links.target):
            return replace(links, mass=np.ones(person.max() + 1))
        found = Interactions.of(sets, np.ones(sets.n)).merged(person)
        if self._has_people or "interactions" in self._fit.extra:
            found.traits[:, ~self._interactions.defined] = np.nan
        return self._whole(columns, table=found)

    def _whole(
        self, columns: Sequence[int], price: int | None = None, table: Interactions | None = None
    ) -> Interactions:
        """The links that make up some whole coefficients, with a warning about any others."""
        known = table is not None or self._has_people or "interactions" in self._fit.extra
        table = self._interactions if table is None else table
        wanted = np.isin(table.target, [*columns, -1 if price is None else price])
        missed = wanted & ~table.defined & (table.expected | (table.target == price))
        reason = "which is not its product with a trait of the chooser"
        self._leave_out(table, missed, reason if known else "whose data have been removed")
        table = table.keep(wanted & table.defined)
        if self._kernel.by_person and table.shifting.any():
            names = self._names[np.unique(table.source[table.shifting])]
            warn(
                ChoiceWarning(
                    f"The trait in {listing(names)} differs between a person's cases, so a person "
                    "has no one coefficient. Each of their cases counts equally here."
                )
            )
        return table

    def _leave_out(self, table: Interactions, links: Floats, reason: str) -> Interactions:
        """Drop some links, and say so."""
        term = {k: name for name, own in self.model._design.terms().items() for k in own}
        parts: dict[str, dict[str, None]] = {}
        for target, source in zip(table.target[links], table.source[links], strict=True):
            parts.setdefault(term[target], {})[term[source]] = None
        if parts:
            found = "; ".join(f"{own!r} also enters {listing(rest)}" for own, rest in parts.items())
            warn(
                ChoiceWarning(
                    f"{found}, {reason}. That part of the coefficient is left out here. Use "
                    "transform to write out what you mean."
                )
            )
        return table.keep(~links)

    def _of_one_sign(self, table: Interactions, price: int, values: Floats) -> Interactions:
        """Drop the price's links unless its whole coefficients (..., G) keep clear of 0."""
        if ((values > 0).all(axis=-1) | (values < 0).all(axis=-1)).all():
            return table
        reason = "with which its coefficient changes sign among people, so no ratio has a mean"
        return self._leave_out(table, table.target == price, reason)

    def _own_price(self, price: Any) -> int:
        """Find the utility parameter that is the price's own coefficient."""
        design = self.model._design
        names = design.names
        price = spelt(price, names)
        if price not in names and price in design.variables:
            raise SpecificationError(
                f"{price!r} has no single coefficient. Name the parameter that measures money, "
                f"one of {listing(name for name in names if str(price) in name)}."
            )
        return position(price, names, "price, or one that is not in the model")

    def _price(self, price: Any) -> int:
        """Find the price's parameter, with a warning unless that is its whole coefficient."""
        at, links = self._own_price(price), Interactions.unknown(self.model._design)
        reason = "so this parameter alone is not the marginal utility of money"
        self._leave_out(links, links.target == at, reason)
        return at

    def wtp(self, price: str) -> Estimate:
        """Return the value of one more unit of each term: minus its coefficient over the price's.

        `price` names a parameter. ``method="horowitz"`` then gives Fieller's interval, which is
        unbounded when the price's coefficient is not significant.
        """
        cost, size = self._price(price), self._kernel.utility.size
        if size == 1:
            raise NotAvailableError("The model has nothing but the price to put a value on.")
        rows, title = (
            np.eye(size, len(self._names)),
            f"Willingness to pay, in units of {self._names[cost]}",
        )
        top, bottom = -np.delete(rows, cost, axis=0), rows[[cost] * (size - 1)]
        return self._ratios(self._names[:size].delete(cost), top, bottom, title)

    def _mean_ratios(
        self,
        index: pd.Index,
        price: int,
        classes: Floats,
        prior: Callable[[Floats, Floats], Floats] | None = None,
        varies: bool = False,
    ) -> Estimate:
        """Willingness to pay where ``classes @ params`` (C, K) are the coefficients.

        `prior` gives the probabilities (G, C) of the classes, if they depend on covariates.
        `varies` says that the coefficients are the means of random ones.
        """
        size = classes.shape[1]
        others = np.delete(np.arange(size), price)
        if not len(others):
            raise NotAvailableError("The model has nothing but the price to put a value on.")
        table = self._whole(list(others), price)
        costs = [table.whole(beta)[:, price] for beta in classes @ self._fit.params]
        table = self._of_one_sign(table, price, np.array(costs))
        varies = varies or bool(len(table.target))
        kind = "Mean willingness to pay over people" if varies else "Willingness to pay"
        title = f"{kind}, in units of {self.model._design.names[price]}"
        if price not in table.target and not (prior and len(table.target)):
            top = -(table.mean_rows(size)[others] @ classes).reshape(len(index), -1)
            return self._ratios(index, top, np.repeat(classes[:, price], len(others), 0), title)

        def means(params: Floats) -> pd.Series:
            share = prior(params, table.covariates).T if prior else np.ones((len(classes), 1))
            found = []
            for beta, weight in zip(classes @ params, share * table.mass, strict=True):
                whole = table.whole(beta)
                found.append(-(weight / whole[:, price]) @ whole[:, others] / weight.sum())
            return pd.Series(np.concatenate(found), index)

        return self._of_params(title, means)

    def _ratios(
        self, index: pd.Index, numerators: Floats, denominators: Floats, title: str
    ) -> Estimate:
        piece = RatioPiece(numerators, denominators)
        return self._estimate(Quantity(title, lambda: index, lambda _: piece))

    def _of_params(self, title: str, function: Callable[[Floats], pd.Series]) -> Estimate:
        quantity = transformed(lambda p: function(p.to_numpy()), self.params, self._ellipsoid)
        return self._estimate(replace(quantity, title=title, probability=False))

    def remove_data(self) -> None:
        """Drop the estimation data from these results, which can still predict on new data."""
        if self._has_people and len(self._interactions.target):
            self._fit.extra["interactions"] = vars(self._interactions.thinned(_KEPT_KINDS))
        self.__dict__.pop("_interactions", None)
        super().remove_data()
