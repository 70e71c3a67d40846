"""Results of the mixed logit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._util import Array
from ..data.sets import ChoiceSets
from ..estimation.blocks import Blocks
from ..exceptions import NotAvailableError, SpecificationError
from ..inference import laws, plots
from ..inference.estimate import Estimate
from ..inference.transform import transformed
from ..kernels.block import Block
from ..kernels.mixed import Mixed
from ..kernels.tastes import Tastes
from .panel import PanelResults
from .simulated import SimulatedResults


class MixedResults(PanelResults, SimulatedResults):
    """A fitted mixed logit. It adds the distribution of tastes to `ChoiceResults`.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> random = {"wait": "normal"}
    >>> model = smc.MixedLogit.from_formula("choice ~ wait + gcost", data, random=random)
    >>> model.fit().random_coefficients().estimate.round(1)["wait", "median"].item()
    -0.2
    """

    @property
    def _mixed(self) -> Mixed:
        assert isinstance(self._kernel, Mixed)
        return self._kernel

    @property
    def _tastes(self) -> Tastes:
        return self._mixed.tastes

    def _check_divisor(self, column: int) -> None:
        """Refuse to divide by a coefficient that comes near 0 for some people."""
        taste, params = self._tastes.random.get(column), self._fit.params
        spread = np.linalg.norm(params[list(taste.loadings.values())]) if taste else 0.0
        if taste is None or taste.shape == "lognormal" or not spread:
            return
        if taste.shape in ("normal", "censored") or spread >= abs(params[column]):
            raise NotAvailableError(
                f"The coefficient of {taste.name!r} is {taste.shape} and reaches 0, so a ratio to "
                "it has no mean. Make it fixed or '-lognormal', or use wtp_space=."
            )

    def _divisor(self, price: str | None) -> tuple[int | None, int | None]:
        """The price's column, and that again unless the parameters are already in its units."""
        if price is None:
            return None, None
        column, space = self._price(price), self._tastes.price
        if space is None:
            self._check_divisor(column)
            return column, column
        if column != space:
            raise SpecificationError(
                f"The model is in units of {self._names[space]!r} (wtp_space=)."
            )
        return column, None

    def _laws(self, params: Array, price: str | None) -> dict[str, laws.Law]:
        """The laws of all that varies over people, as it is or in units of the price."""
        tastes, (cost, divisor) = self._tastes, self._divisor(price)
        names = {taste.column: taste.name for taste in tastes.tastes}
        if divisor in tastes.random:
            names = dict(enumerate(self._names[: tastes.located])) | names
        names.pop(cost, None)  # type: ignore[arg-type]
        if not names:
            raise NotAvailableError("No coefficient of this model varies over people.")
        return dict(
            zip(names.values(), laws.laws(tastes, params, list(names), divisor), strict=True)
        )

    def _of_params(self, title: str, function: Any) -> Estimate:
        quantity = transformed(lambda p: function(p.to_numpy()), self.params, self._ellipsoid)
        return self._estimate(replace(quantity, title=title, probability=False))

    def random_coefficients(
        self, price: str | None = None, quantiles: Sequence[float] = (0.05, 0.25, 0.75, 0.95)
    ) -> Estimate:
        """Describe how the coefficients vary over people, by (coefficient, statistic).

        The statistics are "mean", "median", "sd", the `quantiles` (as "5%"), "share_positive",
        and for correlated pairs "cov[other]" and "corr[other]". With `price`, they describe
        willingness to pay: minus the coefficient over the price's.
        """
        if not all(0 < level < 1 for level in quantiles):
            raise SpecificationError("quantiles must lie between 0 and 1.")
        named, tastes = self._laws(self._fit.params, price), self._tastes
        shared = self._divisor(price)[1] in tastes.random
        loads = {taste.name: taste.loadings.keys() for taste in tastes.tastes}
        pairs = {
            frozenset((a, b)) for a, b in combinations(named, 2) if shared or loads[a] & loads[b]
        }

        def describe(params: Array) -> pd.Series:
            found = laws.statistics(self._laws(params, price), list(quantiles), pairs)
            return pd.Series(found).rename_axis(["coefficient", "statistic"])

        return self._of_params(
            "Random coefficients" + (f" in units of {price}" if price else ""), describe
        )

    def wtp(self, price: str) -> Estimate:
        """Return the mean over people of minus each coefficient over the price's.

        It refuses a price whose coefficient can be near 0, since the ratio then has no mean.
        ``random_coefficients(price)`` gives the median and the rest of the distribution.
        """
        tastes, (cost, divisor) = self._tastes, self._divisor(price)
        others = [k for k in range(tastes.located) if k != cost]
        title, index = (
            f"Mean willingness to pay over people, in units of {price}",
            self._names[others],
        )
        linear = all(taste.linear for taste in tastes.tastes) and cost not in tastes.random
        if not others or (linear and divisor is not None):
            signs = np.diag(
                [
                    t.sign if (t := tastes.random.get(k)) and k < tastes.located else 1.0
                    for k in range(len(self._names))
                ]
            )
            return self._ratios(index, -signs[others], signs[np.full(len(others), cost)], title)

        def means(params: Array) -> pd.Series:
            return pd.Series(
                [law.mean for law in laws.laws(tastes, params, others, divisor)], index
            )

        return self._of_params(title, means)

    def _price_rows(self, price: Any, scenarios: list[ChoiceSets]) -> Array:
        rows = super()._price_rows(price, scenarios)
        used = np.flatnonzero(np.atleast_2d(rows).any(axis=0))
        if len(used) > 1 and self._tastes.random.keys() & set(used):
            raise NotAvailableError(
                f"{price!r} has several coefficients, some of them random, so the marginal utility "
                "of money can be near 0 and surplus has no mean. Give it one coefficient."
            )
        self._check_divisor(int(used[0]))
        return rows

    def individual_params(self, data: Any = None) -> pd.DataFrame:
        """Return each person's coefficients, given their own choices.

        The columns are the conditional mean of each random coefficient, under its name, and its
        conditional standard deviation, ``sd[name]``. `data` holds choices; by default the
        estimation data. The parameters are taken as known.
        """
        sets, kernel, params = self.model._read(data, outcome=True), self._mixed, self._fit.params
        tastes, names = self._tastes, list(self._laws(params, None))
        places = [tastes.place[taste.column] for taste in tastes.tastes]

        def part(block: Block) -> Array:
            z = kernel.person_draws(block.person[block.person_start])
            values, weights = (
                tastes.draw(params, z, False).natural[:, places],
                kernel.posterior(params, block),
            )
            mean = np.einsum("bkr,br->bk", values, weights)
            spread = np.einsum("bkr,br->bk", (values - mean[..., None]) ** 2, weights)
            return np.hstack([mean, np.sqrt(spread)])

        table = np.vstack(Blocks.of(sets, kernel, likelihood=True).map(part))
        return pd.DataFrame(table, self._people(sets), names + [f"sd[{name}]" for name in names])

    def plot_densities(self, price: str | None = None, ax: Any = None) -> Any:
        """Draw the density of each random coefficient, and return the axes.

        `price` is as in `random_coefficients`. Each gets a panel, unless `ax` is one Axes. The
        part of a censored coefficient that lies at 0 is stated, not drawn.
        """
        curves = {}
        for name, law in self._laws(self._fit.params, price).items():
            low, high = law.quantile(0.005), law.quantile(0.995)
            if high > low:
                edges = np.linspace(low, high, 161)
                mass = -np.diff([law.above(edge) for edge in edges])
                if law.shape == "censored":
                    zero = 1 - law.above(0.0) - replace(law, factor=-law.factor).above(0.0)
                    name = f"{name} ({zero:.0%} at 0)"
                    mass[(edges[:-1] <= 0) & (edges[1:] >= 0)] = np.nan
                curves[name] = ((edges[:-1] + edges[1:]) / 2, mass / np.diff(edges))
        return plots.densities(curves, f"in units of {price}" if price else "coefficient", ax)

    def _summary_facts(self) -> list[tuple[str, str]]:
        draws = self._mixed.draws
        return [("Draws:", f"{draws.count:,} {draws.sequence}")] if draws.dimensions else []

    def _summary_tables(self) -> list[pd.DataFrame]:
        if not self._tastes.tastes:
            return []
        found = pd.Series(laws.statistics(self._laws(self._fit.params, None), [], set()))
        rows = {
            taste.name: [
                "-" * (taste.sign < 0) + taste.shape,
                *found[taste.name].map("{:.4g}".format),
            ]
            for taste in self._tastes.tastes
        }
        columns = ["distribution", "mean", "median", "sd", "share > 0"]
        return [pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="Random"), columns)]

    def _summary_notes(self) -> list[str]:
        notes = []
        if (price := self._tastes.price) is not None:
            notes.append(f"All other utility parameters are in units of {self._names[price]}.")
        if not all(taste.linear and taste.sign > 0 for taste in self._tastes.tastes):
            notes.append(
                "The first table has the location and scale of the underlying variable; the "
                "second describes the coefficients themselves."
            )
        return notes
