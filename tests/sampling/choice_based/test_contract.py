"""Every estimator passes the contract, on a random sample, which is a valid choice-based one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice.exceptions import SpecificationError

from ...contract import Contract, Entry
from ...tools import assert_close, derivative

LOGIT = Entry(smc.ConditionalLogit)
TRUE = LOGIT.model().results_at(LOGIT.truth(LOGIT.model())).shares().estimate.to_dict()


class ChoiceBasedContract(Contract):
    def test_covariances_follow_their_definitions(self):
        res, data = self.entry.fit, self.entry.data
        model = res.model
        scores, bread = self._influences(), np.linalg.inv(-model.hessian(res.params))
        chosen = data[data["choice"] == 1]
        centred = scores - pd.DataFrame(scores).groupby(chosen["alt"].to_numpy()).transform("mean")
        sums = centred.groupby(chosen["id"].to_numpy() // 2).sum()
        n, g, k = res.nobs, len(sums), len(res.params)
        for cov_type, kwds, rows, factor in [
            ("stratified", None, centred, 1),
            ("HC0", None, scores, 1),
            ("cluster", {"groups": data["id"] // 2}, sums, g / (g - 1) * (n - 1) / (n - k)),
        ]:
            again = model.fit(res.params, cov_type=cov_type, cov_kwds=kwds)
            assert again.cov_type == cov_type
            assert_close(
                again.cov_params(), bread @ np.asarray(rows.T @ rows) @ bread * factor, 1e-6
            )
        with pytest.raises(SpecificationError, match="needs a sandwich"):
            model.fit(cov_type="nonrobust")

    def _influences(self):
        return self.entry.fit.model.score_obs(self.entry.fit.params)


class TestWESML(ChoiceBasedContract):
    entry = Entry(smc.WESML, {"shares": TRUE}, drawn_from=LOGIT)


class TestManskiMcFadden(ChoiceBasedContract):
    entry = Entry(smc.ManskiMcFadden, {"shares": TRUE}, drawn_from=LOGIT)


class TestCosslett(ChoiceBasedContract):
    entry = Entry(smc.Cosslett, {"shares": TRUE}, drawn_from=LOGIT)


class TestEstimatedPopulation(ChoiceBasedContract):
    entry = Entry(smc.EstimatedPopulation, {"shares": TRUE}, drawn_from=LOGIT)

    def _influences(self):
        """A case also acts as a member of the population, (40) with its mass times 1 + step."""
        res, data = self.entry.fit, self.entry.data
        chosen = data.loc[data["choice"] == 1, "alt"]
        counts, mass = chosen.value_counts().sort_index(), res.population_weights.to_numpy()

        def effect(params):
            prob = data.assign(p=LOGIT.fit.model.predict(params))
            prob = prob.pivot(index="case", columns="alt", values="p").fillna(0).to_numpy()
            return -mass * (prob / (mass @ prob) @ counts.to_numpy())

        return res.model.score_obs(res.params) + derivative(effect, res.params)


@dataclass
class CensusEntry(Entry):
    """The population is the sample's own attributes, in whatever form a test gives them."""

    def model(self, data=None, formula=None, **options):
        data = self.data if data is None else data
        return super().model(data, formula, population=data, **options)


class TestKnownPopulation(ChoiceBasedContract):
    entry = CensusEntry(smc.KnownPopulation, drawn_from=LOGIT)

    def test_single_alternatives_and_zero_weights_add_nothing(self):
        """A further chooser changes the sample's shares, so only zero weights add nothing."""
        data, few = self.entry.data, self.entry.few
        idle = few.assign(case=few["case"] + 10**6, v=0.0)
        assert self._same(pd.concat([data.assign(v=2.0), idle]), weights="v").nobs == 400


class TestPooledSetLogit(Contract):
    entry = Entry(smc.PooledSetLogit, {"zone": "id"}, drawn_from=LOGIT)
