import numpy as np
import pytest

import statsmodels_choice as smc
from statsmodels_choice.diagnostics import existence, rum_consistency
from statsmodels_choice.exceptions import SpecificationError

from .samples import BETA, FORMULA, from_logit, logit

THREE = {"three": ["a", "b", "c"]}


def three(y, params):
    return (y[["a", "b", "c"]] ** (1 / params["l"])).sum() ** params["l"] + y["d"]


@pytest.mark.parametrize("scale", [1.3, 2.5, 4.0])
def test_daly_zachary_against_the_closed_form(scale):
    """The signs of the derivatives of P_a depend only on lambda and the nest's probability."""
    data = from_logit()
    params = [0.2, 0.3, 1.5, 1.5, -0.7, scale]
    results = smc.NestedLogit.from_formula(FORMULA, data, nests=THREE).results_at(params)
    nest = 1 - results.predict()[data["alt"] == "d"].to_numpy()
    report = rum_consistency(results)
    assert not report.everywhere and report.complete and "lambda[three]" in report.faults[0]
    first = scale * nest - (scale - 1)  # by V_b
    within = (scale - 1) * (scale - 2) - 3 * scale * (scale - 1) * nest + 2 * (scale * nest) ** 2
    second = np.minimum(within, first + scale * nest)  # by V_b and V_c, and by V_b and V_d
    for name, margin in [("order 1", first), ("order 2", second)]:
        clear = np.abs(margin) > 0.01
        assert (report.cases[name][clear] == (margin[clear] > 0)).all()
    assert 0 < report.share < 1 and not report and "order 1 in" in str(report)
    generated = smc.GEV.from_formula(FORMULA, data, generator=three, parameters={"l": (1, 0.1, 9)})
    assert (rum_consistency(generated.results_at(params)).cases == report.cases).to_numpy().all()


def test_no_false_alarm_at_any_order():
    """The tree is consistent; only the lambda of a nest that is never offered is out of range."""
    data = smc.datasets.hc()
    nests = {"cool": [{"electric": ["ecc", "erc"]}, "gcc", "hpc"], "off": ["ec", "er"]}
    model = smc.NestedLogit.from_formula("choice ~ ich + och | 0", data, nests=nests)
    results = model.results_at([-0.3, -0.5, 0.6, 0.05, 3.0])
    report = rum_consistency(results, data[(data["alt"] != "er") & (data["case"] < 60)])
    assert report and report.complete and not report.everywhere
    assert not rum_consistency(results, order=1)


def test_global_condition():
    data, tree = from_logit(ragged=0.2), {"outer": [{"inner": ["a", "b"]}, "c"]}
    model = smc.NestedLogit.from_formula(FORMULA, data, nests=tree)
    assert rum_consistency(model.results_at([*BETA, 0.8, 0.5])).everywhere
    assert "exceeds lambda[outer]" in str(rum_consistency(model.results_at([*BETA, 0.5, 0.8])))
    unscaled = smc.NestedLogit.from_formula(FORMULA, data, nests=THREE, scaled=False)
    report = rum_consistency(unscaled.results_at([*BETA, 0.5]))
    assert not report.cases["invariance"].all() and report.cases.iloc[:, 1:].to_numpy().all()
    with pytest.raises(SpecificationError, match="order"):
        rum_consistency(model.results_at([*BETA, 1, 1]), order=0)


def test_existence_gives_a_direction_that_separates():
    data = from_logit(ragged=0.2)
    assert existence(logit(data)) and existence(logit(data).fit()).direction is None
    data["hint"] = data["x"] + data["choice"] * (data["case"] < 9)
    model = logit(data, FORMULA + " + hint")
    report = existence(model)
    assert report.identified and not report.exists and "hint +1" in str(report)
    along = model.predict(report.direction, which="utility")
    gain = (along * data["choice"]).groupby(data["case"]).transform("sum") - along
    assert gain.min() > -1e-8 and gain.max() > 0.5
    assert existence(model, {"hint": 0})
    collinear = existence(logit(data, FORMULA + " + I(2 * x)"))
    assert collinear.exists and collinear.unidentified == ["x", "I(2 * x)"] and not collinear
