"""Limits of elements that are undefined, or that do not vary."""

import numpy as np
import pytest

import statsmodels_choice as smc

from ..tools import assert_close, attributes

MODELS = {"logit": (smc.ConditionalLogit, []), "probit": (smc.MultinomialProbit, [0.3, 0.9])}


def results(name, data):
    model, own = MODELS[name]
    built = model.from_formula("choice ~ x + price | 0", data)
    return built.results_at([1.0, -0.7, *own], cov_params=0.01 * np.eye(2 + len(own)))


@pytest.mark.parametrize("name", MODELS)
def test_an_undefined_element_does_not_count_in_a_simulated_band(name):
    data, options = attributes(60, "abc"), {"method": "simulation", "joint": True, "draws": 200}
    res, east = results(name, data), data["region"] == "east"
    fewer = data[~(east & (data["alt"] == "c"))]
    found = res.elasticities("price", fewer, by="region", wrt="a").conf_int(**options).loc["east"]
    alone = res.elasticities("price", fewer[east.loc[fewer.index]], wrt="a").conf_int(**options)
    assert len(found) == 3 and found.iloc[2].isna().all()
    assert_close(found.iloc[:2].to_numpy(), alone.to_numpy())


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_rounding_in_a_constant_is_no_pole(name, seed):
    data = attributes(90, "abc", seed=seed)
    ratios = results(name, data).diversion_ratios(data=data[data["alt"] != "c"], removal=True)
    assert_close(ratios.conf_int(method="horowitz").to_numpy(), np.ones((2, 2)))
