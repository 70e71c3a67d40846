"""Results methods for the value of an attribute in money."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._util import Array, listing, position, warn
from ..exceptions import ChoiceWarning, NotAvailableError, SpecificationError
from ..inference.estimate import Estimate
from ..inference.quantity import Quantity, RatioPiece
from .forecasts import Forecasts


class Values(Forecasts):
    """Willingness to pay."""

    def _price(self, price: Any) -> int:
        """Find the one utility parameter that is the price's coefficient."""
        design = self.model._design
        names = design.names
        if price not in names and price in design.variables:
            raise SpecificationError(
                f"{price!r} has no single coefficient. Name the parameter that measures money, "
                f"one of {listing(name for name in names if str(price) in name)}."
            )
        at = position(price, names, "price, or one that is not in the model")
        groups = [group for group in design.groups if group.part == 1 and price in group.names]
        if len(groups) == 1 and len(groups[0].codes) == 1 == len(groups[0].names):
            columns = design.factors[groups[0].codes[0]].columns
            if len(columns) == 1 and (
                others := [g.term for g in design.groups_with(columns[0]) if g is not groups[0]]
            ):
                warn(
                    ChoiceWarning(
                        f"{columns[0]!r} also enters {listing(others)}, so the coefficient of "
                        f"{price!r} alone is not the marginal utility of money. Use transform to "
                        "write out the ratio that you mean."
                    )
                )
        return at

    def wtp(self, price: str) -> Estimate:
        """Return the value of one more unit of each term: minus its coefficient over the price's.

        `price` names a parameter. ``method="horowitz"`` then gives Fieller's interval, which is
        unbounded when the price's coefficient is not significant.
        """
        cost, identity = self._price(price), np.eye(len(self._names))
        others = [k for k in range(self._kernel.utility.size) if k != cost]
        title = f"Willingness to pay, in units of {price}"
        return self._ratios(
            self._names[others], -identity[others], identity[[cost] * len(others)], title
        )

    def _ratios(
        self,
        index: pd.Index,
        numerators: Array,
        denominators: Array,
        title: str,
    ) -> Estimate:
        if not len(index):
            raise NotAvailableError("The model has nothing but the price to put a value on.")
        piece = RatioPiece(numerators, denominators)
        return self._estimate(Quantity(title, lambda: index, lambda _: piece))
