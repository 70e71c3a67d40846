import copy

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice.exceptions import DataError, NotAvailableError, SpecificationError
from statsmodels_choice.forecast import calibrate
from tests.diagnostics.samples import BETA, FORMULA, NESTS, from_logit, logit
from tests.tools import assert_close, derivative

KNOWN = pd.Series({"a": 0.6, "b": 0.25, "c": 0.149, "d": 0.001})


@pytest.fixture(scope="module")
def data():
    return from_logit(ragged=0.1)


def test_constants_alone_become_log_odds():
    calibrated = calibrate(logit(from_logit(), "choice ~ 1").fit(), KNOWN, shares_nobs=5000)
    assert_close(calibrated.params, np.log(KNOWN[1:] / KNOWN["a"]))
    counts = 5000 * KNOWN
    assert_close(calibrated.cov_params(), np.diag(1 / counts[1:]) + 1 / counts["a"])


def test_covariance_is_that_of_the_recalibrated_constants(data):
    model = smc.NestedLogit.from_formula(FORMULA, data, nests=NESTS)
    results = model.results_at([*BETA, 0.6], np.eye(6) / 100 + 0.002)
    other = data[data["case"] < 60]

    def moved(params):
        return calibrate(model.results_at(params), KNOWN, other, weights="w").params

    calibrated, slope = (
        calibrate(results, KNOWN, other, weights="w"),
        derivative(moved, results.params, 1e-3),
    )
    assert_close(calibrated.cov_params(), slope @ results.cov_params().to_numpy() @ slope.T, 1e-6)
    assert (calibrated.params[3:] == results.params[3:]).all()
    assert_close(calibrated.shares(other, weights="w").estimate, KNOWN)
    assert calibrated.llf == model.loglike(calibrated.params)
    assert calibrated.shares(other.assign(x=0.0), weights="w").se["a"] > 1e-3


def test_latent_classes_move_alike(data):
    model = smc.LatentClassLogit.from_formula(FORMULA, data, panel="id")
    results = model.results_at([*BETA, 1, -1, 0.5, 2, -2, 0.3])
    shift = (calibrate(results, KNOWN).params - results.params).to_numpy()
    assert_close(shift[:3], shift[5:8])
    assert not shift[[3, 4, 8, 9, 10]].any()


def test_outside_option_has_the_remainder(data):
    results = logit(data[data["alt"] != "a"], outside=True).fit()
    shares = calibrate(results, {"b": 0.01, "c": 0.02, "d": 0.03}).shares().estimate
    assert_close(shares, [0.01, 0.02, 0.03, 0.94])


def test_withdrawn_base_constraints_and_removed_data(data):
    results = logit(data).fit_constrained("Intercept[b] = 0, x = -price")
    slim, rest, known = (
        copy.deepcopy(results),
        data[data["alt"] != "a"],
        {"b": 0.5, "c": 0.3, "d": 0.2},
    )
    slim.remove_data()
    calibrated = calibrate(slim, known, rest)
    assert_close(calibrated.shares(rest).estimate, list(known.values()))
    assert calibrated.df_modelwc == 4 and "Calibrated" in str(calibrated.summary())
    assert results.params["Intercept[b]"] == 0


def test_refusals(data):
    results = logit(data).fit()
    for shares, error, text in [
        (KNOWN * 100, SpecificationError, "sum to 100"),
        (KNOWN[:3], SpecificationError, "no value for 'd'"),
        (KNOWN.rename({"a": "A"}), SpecificationError, "Did you mean 'a'"),
        ({"a": 0.5, "b": 0.5, "c": 0, "d": 0}, SpecificationError, "must be positive"),
        ({"a": 0.97, "b": 0.01, "c": 0.01, "d": 0.01}, DataError, "'a' cannot be 0.97"),
        (list(KNOWN), SpecificationError, "must map"),
    ]:
        with pytest.raises(error, match=text):
            calibrate(results, shares)
    apart = data[(data["case"] % 2 == 0) | data["alt"].isin(["c", "d"])]
    with pytest.raises(DataError, match="No constants give these shares"):
        calibrate(results, {"a": 0.35, "b": 0.35, "c": 0.15, "d": 0.15}, apart)
    with pytest.raises(NotAvailableError, match="no constants"):
        calibrate(logit(data, FORMULA + " | 0").fit(), KNOWN)
    calibrated = calibrate(results, KNOWN)
    for call in (calibrated.bootstrap, calibrated.cross_validate, calibrated.get_robustcov_results):
        with pytest.raises(NotAvailableError, match="calibrate afterwards"):
            call()


def test_calibrated_results_carry_over_no_figure_of_the_fit():
    order = ["not.work", "parttime", "fulltime"]
    data = smc.datasets.womenlf()
    res = smc.NestedDichotomies.from_formula("partic ~ hincome", data, dichotomies=order).fit()
    res.summary()
    moved = smc.forecast.calibrate(res, dict(zip(order, [0.2, 0.3, 0.5], strict=True)))
    assert moved.dichotomy_fits()["llf"].sum() == pytest.approx(moved.llf)
