import numpy as np
import pytest
import statsmodels.api as sm

import statsmodels_choice as smc
from statsmodels_choice.diagnostics import goodness_of_fit, residual_test, score_test
from statsmodels_choice.exceptions import ChoiceWarning, DataError, IdentificationError
from tests.tools import assert_close, attributes, derivative, simulated

from .samples import BETA, FORMULA, from_logit, grouped, logit, repeated


def test_binary_residuals_and_g_are_those_of_a_binomial_glm():
    data = attributes(25, "ab")
    data["choice"] *= 80
    data = simulated(smc.ConditionalLogit, FORMULA, data, [0.2, 0.5, -0.4], counts=True)
    wide = data.pivot(index="case", columns="alt")
    gaps = np.column_stack([wide[name]["b"] - wide[name]["a"] for name in ("x", "price")])
    counts = wide["choice"][["b", "a"]].to_numpy()
    glm = sm.GLM(counts, sm.add_constant(gaps), sm.families.Binomial()).fit(tol=1e-12)
    null = sm.GLM(counts, np.ones(25), sm.families.Binomial()).fit(tol=1e-12)
    results, second = logit(data, counts=True).fit(), data["alt"] == "b"
    assert_close(results.resid_response[second], glm.resid_response, 1e-6)
    assert_close(results.resid_transformed[second], glm.resid_pearson, 1e-6)
    assert results.resid_transformed[~second].isna().all()
    test = goodness_of_fit(results)
    assert (test.statistic, test.df) == (pytest.approx(glm.pearson_chi2), glm.df_resid)
    assert results.rsquared_pearson == pytest.approx(1 - glm.pearson_chi2 / null.pearson_chi2)
    efron = 1 - np.sum(glm.resid_response**2) / np.sum(null.resid_response**2)
    assert results.rsquared_response == pytest.approx(efron)


def test_transformed_residuals_are_orthonormal():
    case, rows = attributes(1), []
    for pick in np.eye(4, dtype=int):
        results = logit(case.assign(choice=pick), base="c").results_at(BETA)
        rows.append(results.resid_transformed.drop(2))
    assert_close(np.transpose(rows) * results.predict().to_numpy() @ np.array(rows), np.eye(3))


def test_residuals_follow_the_rows_of_the_data():
    data = from_logit().sample(frac=1, random_state=0)
    data["open"] = ((data["choice"] == 1) | (data["price"] < 3.5)).astype(int)
    results = logit(data, available="open").fit()
    prob, null = results.predict(), logit(data, "choice ~ 1", available="open").fit().predict()
    assert_close(results.resid_response, data["choice"] - prob)
    assert_close(results.resid_pearson, ((data["choice"] - prob) / np.sqrt(prob)).fillna(0))
    sums = [np.sum((data["choice"] - p) ** 2) for p in (prob, null)]
    assert results.rsquared_response == pytest.approx(1 - sums[0] / sums[1])


def test_ungrouped_g_has_no_pvalue():
    results = logit(from_logit()).fit()
    with pytest.warns(ChoiceWarning, match="not grouped"):
        test = goodness_of_fit(results)
    assert np.isnan(test.pvalue) and test.df == 400 * 3 - 5
    assert test.statistic == pytest.approx((results.resid_pearson**2).sum())


def test_g_allows_for_inefficient_estimates():
    data = grouped(size=20_000)
    model = logit(data, counts=True)
    efficient = goodness_of_fit(model.fit())
    for results in (model.fit_least_squares(), logit(data, counts=True, weights="w").fit()):
        assert goodness_of_fit(results).statistic == pytest.approx(efficient.statistic, rel=0.005)
    assert goodness_of_fit(model.results_at(BETA)).df == efficient.df + 5


def test_groups_use_mcfaddens_projection():
    """Equations 39 to 41, from the derivatives of the residuals at the expected counts."""
    data = grouped(ragged=0.2)
    results, member = logit(data, counts=True).fit(), np.eye(3)[data["region"].factorize()[0]]
    exact = logit(data.assign(choice=200 * results.predict()), counts=True)
    slope = derivative(lambda b: exact.results_at(b).resid_transformed.fillna(0), results.params)
    used = results.resid_transformed.notna().to_numpy()
    cov = np.diag(used * 1.0) - slope @ results.cov_params().to_numpy() @ slope.T
    sums = results.resid_transformed.fillna(0) @ member
    test = residual_test(results, "region")
    assert test.statistic == pytest.approx(sums @ np.linalg.solve(member.T @ cov @ member, sums))
    assert test.df == 3


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"freq_weights": "f"}])
def test_exog_is_the_score_test(options):
    data = from_logit(ragged=0.2).eval("square = x * x").sample(frac=1, random_state=0)
    results = logit(data, **options).fit()
    score = score_test(results, logit(data, FORMULA + " + square | region", **options))
    for exog in (["square", "region"], data[["square", "region"]].sort_index()):
        assert_close(tuple(residual_test(results, exog=exog)), tuple(score), 1e-7)


def test_default_cells_treat_frequencies_as_copies():
    data = from_logit(ragged=0.2)
    tests = [residual_test(m.fit()) for m in (logit(data, freq_weights="f"), logit(repeated(data)))]
    assert_close(*map(tuple, tests), 1e-7)


def test_refusals():
    data = from_logit().assign(gap=lambda d: d["x"].mask(d["case"] == 7))
    results = logit(data).fit()
    with pytest.raises(IdentificationError, match="nothing to test"):
        residual_test(results, exog="x")
    with pytest.raises(DataError, match=r"missing.*cases 7"):
        residual_test(results, exog="gap")
    with pytest.raises(DataError, match="exog has 3 rows"):
        residual_test(results, exog=[1, 2, 3])
    with pytest.raises(DataError, match="varies"):
        residual_test(results, "x")
