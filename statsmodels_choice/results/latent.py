"""Results of the latent class logit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._util import Array
from ..data.sets import ChoiceSets
from ..inference.estimate import Estimate
from ..inference.quantity import Quantity
from ..kernels.dual import Dual
from ..kernels.latent import Latent
from .panel import PanelResults


class LatentClassResults(PanelResults):
    """A fitted latent class logit. It adds the classes to `ChoiceResults`.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.train()
    >>> model = smc.LatentClassLogit.from_formula("choice ~ price + time | 0", data, panel="id")
    >>> model.fit().posterior().shape
    (235, 2)
    """

    @property
    def _latent(self) -> Latent:
        assert isinstance(self._kernel, Latent)
        return self._kernel

    @property
    def _classes(self) -> pd.Index:
        return pd.Index([f"class{k + 1}" for k in range(self._latent.support)], name="class")

    def _person_rows(self, sets: ChoiceSets) -> tuple[Array, Array]:
        """Each person's membership covariates and weight."""
        order = np.argsort(sets.source[sets.start[:-1]] < 0, kind="stable")  # cases with rows first
        first = order[np.unique(sets.person[order], return_index=True)[1]]
        rows = sets.xs[sets.start[first], sets.xs.shape[1] - len(sets.design.covariates) :]
        return np.column_stack([np.ones(len(first)), rows]), (sets.weights * sets.freq)[first]

    def class_shares(self, data: Any = None) -> Estimate:
        """Return the part of the people in each class. `data` defaults to the estimation data."""
        covariates, weight = np.ones((1, 1)), np.ones(1)
        if data is not None or self.model._design.covariates:
            covariates, weight = self._person_rows(self.model._read(data))

        def function(params: Array, derivatives: bool) -> Dual:
            prior = self._latent.log_prior(params, covariates, derivatives).exp()
            return prior.mix(weight[None] / weight.sum(), 0)[0]

        count = self._latent.members.size
        quantity = Quantity.whole(
            "Class shares", self._classes, function, directions=count, probability=True
        )
        return self._estimate(quantity)

    def posterior(self, data: Any = None) -> pd.DataFrame:
        """Return each person's probability of each class, given their own choices.

        `data` holds choices; by default the estimation data.
        """
        sets = self.model._read(data, outcome=True)
        return pd.DataFrame(self._posterior(sets), self._people(sets), self._classes)

    @property
    def entropy(self) -> float:
        """How well the choices separate the classes, from 0 (not at all) to 1 (for certain)."""
        if self._latent.support == 1:
            return np.nan
        doubt = special.entr(self.posterior().to_numpy()).sum(axis=1)
        mean = np.average(doubt, weights=self._person_rows(self.model._sets)[1])
        return float(1 - mean / np.log(self._latent.support))

    def class_params(self) -> pd.DataFrame:
        """Return the utility parameters with a column for each class."""
        return pd.DataFrame(
            self._fit.params[self._latent.classes.T], self.model._design.names, self._classes
        )

    def individual_params(self, data: Any = None) -> pd.DataFrame:
        """Return each person's conditional mean coefficients, and their ``sd[name]``."""
        posterior, beta = self.posterior(data), self.class_params().T
        mean = posterior @ beta
        gaps = beta.to_numpy() - mean.to_numpy()[:, None]
        spread = np.sqrt(np.einsum("bc,bck->bk", posterior.to_numpy(), gaps**2))
        return mean.join(pd.DataFrame(spread, mean.index, [f"sd[{name}]" for name in mean]))

    def wtp(self, price: str) -> Estimate:
        """Return minus each coefficient over the price's, by class, as in ``time[class1]``."""
        classes, cost, names = self._latent.classes, self._price(price), self.model._design.names
        cells = [(c, k) for c in range(len(classes)) for k in range(len(names)) if k != cost]
        index, identity = (
            pd.Index([f"{names[k]}[class{c + 1}]" for c, k in cells]),
            np.eye(len(self._names)),
        )
        return self._ratios(
            index,
            -identity[[classes[cell] for cell in cells]],
            identity[[classes[c, cost] for c, _ in cells]],
            f"Willingness to pay, in units of {price}",
        )

    def _summary_facts(self) -> list[tuple[str, str]]:
        return [("No. Classes:", str(self._latent.support))]

    def _summary_tables(self) -> list[pd.DataFrame]:
        extra = self._fit.extra
        if "class_shares" not in extra:
            extra["class_shares"] = self.class_shares().estimate.to_numpy()
        shares = pd.Series(extra["class_shares"], self._classes.rename("Class"))
        return [shares.map("{:.4f}".format).to_frame("share")]

    def remove_data(self) -> None:
        """Drop the estimation data, after noting the class shares that the summary shows."""
        self._summary_tables()
        super().remove_data()
