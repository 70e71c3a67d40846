"""Results from a choice-based sample."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._util import Array
from ..data.sets import extend_index
from ..estimation.fit import Fit
from ..exceptions import NotAvailableError
from ..inference.estimate import Estimate
from ..inference.transform import transformed
from ..results.results import ChoiceResults

_DESCRIPTIONS = {
    "stratified": "Standard errors are a sandwich, with scores centred within the strata.",
    "HC0": "Standard errors are a sandwich (HC0) that ignores the strata and can overstate them.",
    "cluster": "Standard errors allow for the strata, and for correlation within clusters.",
}


class ChoiceBasedResults(ChoiceResults):
    """A fit to a choice-based sample. It also has the methods of the wrapped model's results.

    Shares, elasticities, surplus and prediction success describe the population: they weight
    the sample, and any table that holds its cases, by Q / H.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> shares = {"air": 0.14, "train": 0.13, "bus": 0.09, "car": 0.64}
    >>> data = smc.datasets.travel_mode()
    >>> res = smc.WESML.from_formula("choice ~ wait + gcost", data, shares=shares).fit()
    >>> res.sample_shares.round(2)["car"].item(), res.shares().estimate.round(2)["car"].item()
    (0.28, 0.64)
    """

    def __init__(self, model: Any, fit: Fit) -> None:
        super().__init__(model._described_by(fit), fit)
        self.cov_kwds["description"] = _DESCRIPTIONS.get(fit.cov_type, self.cov_kwds["description"])

    def _by_segment(self, values: Array, labels: list[Any], level: Any, name: str) -> pd.Series:
        segment, inner = np.indices(values.shape).reshape(2, -1)
        index = extend_index(self.model._scheme.segments, segment, {level: (labels, inner)})
        return pd.Series(values.ravel(), index, name=name)

    def _shares_of(self, chosen: Array, name: str) -> pd.Series:
        shares = chosen / chosen.sum(axis=1, keepdims=True)
        return self._by_segment(shares, self.model.alternatives, self._alt_name, name)

    @property
    def sample_shares(self) -> pd.Series:
        """H, each alternative's share of the sample; with `by`, of each segment."""
        return self._shares_of(self.model._tally[0], "sample share")

    @property
    def population_shares(self) -> pd.Series:
        """Q, each alternative's share of the population, given or estimated."""
        return self._shares_of(self.model._tally[0] * self.model._weights, "population share")

    @property
    def population_weights(self) -> pd.Series:
        """The weight of each case in the population: Q / H, times any `weights`."""
        sets = self.model._sets
        return pd.Series(sets.weights.copy(), sets.cases.copy(), name="weight")

    @property
    def multipliers(self) -> pd.Series:
        """Each stratum's lambda, the rate at which it was sampled: H / Q, or an estimate of it."""
        if "multipliers" not in self._fit.extra:
            raise NotAvailableError("Only ManskiMcFadden and Cosslett have multipliers.")
        scheme = self.model._scheme
        level = scheme.sample if scheme.strata.by_subsample else self._alt_name
        return self._by_segment(self._fit.extra["multipliers"], scheme.labels, level, "multiplier")

    def shares(
        self, data: Any = None, baseline: Any = None, *, by: Any = None, weights: Any = None
    ) -> Estimate:
        """Return the population's market shares; the arguments are as for any model.

        Where the weights are estimated, the errors of the plain call allow for their moving with
        the parameters. Those of scenarios and segments hold them still.
        """
        model = self.model
        if model._implied is None or any(v is not None for v in (data, baseline, by, weights)):
            return super().shares(data, baseline, by=by, weights=weights)
        index = pd.Index(model.alternatives, name=self._alt_name, tupleize_cols=False)
        model._sets  # noqa: B018 - says at once if the data are gone
        values = transformed(
            lambda params: pd.Series(model._predicted_shares(params.to_numpy()), index),
            self.params,
            self.bse.to_numpy(),
        )
        return self._estimate(replace(values, title="Shares", probability=True))

    @property
    def llzero(self) -> float:
        """The estimator's objective when all alternatives are equally likely."""
        return self.model._llzero

    @property
    def llr_pvalue(self) -> float:
        """NaN, since `llr` is not chi-square in a choice-based sample. Use `wald_test`."""
        return np.nan

    @property
    def _why_no_lr(self) -> str:
        surveyed = "" if self.model._shares_nobs is None else "the shares have errors of their own"
        return self.model._why_no_lr or surveyed or super()._why_no_lr

    def _summary_facts(self) -> list[tuple[str, str]]:
        strata = np.count_nonzero(self.model._tally[1])
        return [("No. Strata:", f"{strata:,}"), *super()._summary_facts()]

    def _summary_shares(self) -> pd.DataFrame:
        chosen, population = self.model._tally[0].sum(axis=0), self.model._facts.chosen
        columns = {
            "chosen": chosen,
            "sample share": chosen / chosen.sum(),
            "population share": population / population.sum(),
        }
        return pd.DataFrame(columns, self.model.alternatives)

    def _summary_notes(self) -> list[str]:
        scheme = self.model._scheme
        source = "estimated" if scheme.shares is None else "given"
        note = f"The sample is choice-based, and forecasts weight it to the {source} shares."
        if scheme.by is not None and scheme.sizes is None:
            note += " The segments keep the sizes that they have in the sample."
        return [note, *super()._summary_notes()]


@cache
def results_class(wrapped: type[ChoiceResults]) -> type[ChoiceResults]:
    """The class that has the methods of a model's own results as well."""
    if wrapped is ChoiceResults:
        return ChoiceBasedResults
    namespace = {"__doc__": ChoiceBasedResults.__doc__, "__module__": __name__}
    return type(f"ChoiceBased{wrapped.__name__}", (ChoiceBasedResults, wrapped), namespace)
