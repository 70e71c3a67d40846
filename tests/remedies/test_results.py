"""The advice of results, tests of specification and forecasts leads to the right number."""

import re

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice import _util, diagnostics, forecast

from ..tools import assert_close
from .tools import (
    DATA,
    FORMULA,
    GROUND,
    SHARES,
    best_llf,
    build,
    is_test,
    logit,
    nested,
    plain,
    says,
)

DEARER = DATA.assign(gcost=DATA.gcost + 10)


@pytest.mark.parametrize("alpha", [0.05, 0.06, 0.007])
def test_too_few_draws(alpha):
    estimate = plain().wtp("gcost")
    text = says("at least", estimate.conf_int, alpha, "simulation", draws=5)
    draws = int(re.search(r"at least (\d+)", text)[1])
    limits = estimate.conf_int(alpha, "simulation", draws=draws)
    assert (limits.ci_lower < estimate.estimate).all()


def test_intervals_and_regions():
    ratio = plain().transform(lambda b: b["wait"] / b["gcost"])
    says("Use 'horowitz' or 'simulation'", ratio.conf_int, method="logit")
    assert_close(*(ratio.conf_int(method=name) for name in ("simulation", "horowitz")), 0.1)
    prediction, even = plain().get_prediction(), [0.25] * 4
    says("case=..., or predict for one", prediction.test, even)
    alone = plain().get_prediction(DATA[DATA.case == 3]).test(even)
    assert prediction.test(even, case=3).statistic == pytest.approx(alone.statistic)


def test_requests_that_are_too_large(monkeypatch):
    res, few = plain(), DATA[:8]
    monkeypatch.setattr(_util, "MEMORY_LIMIT", 8 * 2000)
    says("Use .se, or ask for fewer", res.get_prediction().cov)
    assert_close(np.diag(res.get_prediction(few).cov()), res.get_prediction().se[:8] ** 2)
    says("of= and wrt=, or use at='overall'", res.elasticities, "gcost", at="all")
    assert len(res.elasticities("gcost", at="all", of="bus", wrt="car")) == 210


def test_tables_of_very_many_alternatives():
    alt = np.arange(100_000)
    data = pd.DataFrame({"case": 1, "alt": alt, "x": np.sin(alt), "choice": alt == 0})
    res = logit("choice ~ x | 0", data).results_at([2.0], [[1.0]])
    prob = np.exp(2 * data.x) / np.exp(2 * data.x).sum()
    says("Name fewer", res.elasticities, "x")
    assert_close(res.elasticities("x", of=1, wrt=2).estimate, [-2 * data.x[2] * prob[2]])
    says("Use shares instead", res.prediction_success)
    assert_close(res.shares().estimate, prob)
    for options in ({"variable": "x"}, {"removal": True}):
        says(r"Use shares\(baseline=\)", res.diversion_ratios, **options)
    gains = res.shares(data[1:], baseline=data).estimate
    assert_close(gains[1:] / prob[0], prob[1:] / (1 - prob[0]), 1e-6)


def test_effects():
    data = DATA.assign(party=np.where(DATA["size"] > 1, "group", "alone"))
    res = logit(FORMULA + " | party", data).fit()
    says("get_margeff gives its discrete change", res.elasticities, "party")
    group, alone = (res.predict(data.assign(party=level)) for level in ("group", "alone"))
    for method, change in [("dydx", group - alone), ("eydx", np.log(group / alone))]:
        effects = res.get_margeff(method=method, variable="party").estimate
        assert_close(effects, change.groupby(data.alt).mean(), 1e-6)
    says("with alt=", res.plot_probability, "gcost")
    assert len(res.plot_probability("gcost", alt="car").lines) >= 4
    says("data.assign", plain().shares, DATA[4:], baseline=DATA)


def test_values_in_money():
    unscaled = build("NestedLogit", nests=GROUND, scaled=False).fit()
    says("scaled=True", unscaled.surplus, DEARER, DATA, "gcost")
    assert_close(nested().surplus(DEARER, DATA, "gcost").estimate, [-10])

    curved = logit(FORMULA + " + I(gcost ** 2)").fit()
    says("Use transform", curved.wtp, "gcost")
    says("times a trait of the chooser", curved.surplus, DEARER, DATA, "gcost")
    res = logit("choice ~ wait + I(gcost / income)").fit()
    assert_close(res.surplus(DEARER, DATA, "gcost").estimate, [-10], 1e-6)

    by_mode = logit("choice ~ wait | 1 | gcost").fit()
    says("Name the parameter", by_mode.wtp, "gcost")
    ratio = by_mode.params["wait"] / by_mode.params["gcost[car]"]
    assert abs(by_mode.wtp("gcost[car]").estimate["wait"]) == pytest.approx(abs(ratio))

    universal = build("UniversalLogit", variables=["gcost"]).fit()
    says("Use a nested or mixed logit", universal.logsum)
    probit = build("MultinomialProbit", covariance="iid", random=["gcost"], integrator="clark")
    says("Take it out of random=", probit.results_at([*plain().params, 0.01]).wtp, "gcost")
    fixed = build("MultinomialProbit", covariance="iid").results_at(plain().params)
    assert_close(fixed.wtp("gcost").estimate, plain().wtp("gcost").estimate)


def test_comparisons():
    small = logit("choice ~ wait").fit()
    says("on the fit with more parameters", small.compare_lr_test, plain())
    gain = best_llf("wait", "gcost").expected - best_llf("wait").expected
    assert plain().compare_lr_test(small)[0] == pytest.approx(2 * gain)

    weighted = logit(weights="w").fit()
    says("Use wald_test", weighted.compare_lr_test, logit("choice ~ wait", weights="w").fit())
    assert weighted.wald_test("gcost = 0").statistic == pytest.approx(weighted.tvalues.gcost**2)
    says("by aic, bic or cross_validate", plain().compare_lr_test, logit("choice ~ vcost").fit())
    assert plain().aic == pytest.approx(10 - 2 * best_llf("wait", "gcost").expected)

    gaps = DATA.assign(gcost=DATA.gcost.where(DATA.case > 5))
    large = logit(data=gaps, missing="drop").fit()
    says("Fit both to the same data", large.compare_lr_test, small)
    assert large.compare_lr_test(logit("choice ~ wait", gaps[gaps.case > 5]).fit())[2] == 1

    says("Write the differences out", plain().t_test_pairwise, "Intercept")
    gap = plain().params["Intercept[bus]"] - plain().params["Intercept[car]"]
    assert_close(plain().t_test("Intercept[bus] = Intercept[car]").effect, [gap])


def test_parameters_that_the_null_leaves_undefined():
    latent = build("LatentClassLogit")
    says("Use compare_classes", diagnostics.score_test, plain(), latent)
    assert latent.compare_classes([1]).llf[1] == best_llf("wait", "gcost")

    free = build("CrossNestedLogit", nests={"a": ["bus", "train"], "b": ["bus", "car"]})
    says("Fix them, as in nests=", diagnostics.score_test, plain(), free)
    nests = {"a": {"bus": 0.5, "train": 1}, "b": {"bus": 0.5, "car": 1}}
    assert is_test(diagnostics.score_test(plain(), build("CrossNestedLogit", nests=nests)), 2)
    says("Remove it", diagnostics.score_test, plain(), logit(FORMULA + " + vcost + income"))
    assert is_test(diagnostics.score_test(plain(), logit(FORMULA + " + vcost")), 1)


def test_results_that_cannot_be_refitted():
    calibrated = forecast.calibrate(plain(), SHARES)
    says("calibrate afterwards", calibrated.get_robustcov_results)
    robust = forecast.calibrate(plain().get_robustcov_results(), SHARES)
    assert robust.bse.gcost == pytest.approx(logit().fit(cov_type="HC0").bse.gcost)

    bare = logit().fit()
    bare.remove_data()
    says("Pass data to the call", bare.shares)
    assert_close(bare.shares(DATA).estimate, DATA.groupby("alt").choice.mean())
    says("needs a model with panel=", plain().bootstrap, by="person")
    tied = build("LatentClassLogit", classes=1, panel="person").fit()
    says("use by='person'", tied.bootstrap, by="case")
    by_person = logit(panel="person").fit().bootstrap(2, by="person", seed=0).params
    assert_close(tied.bootstrap(2, by="person", seed=0).params, by_person, 1e-5)


def test_tests_of_iia():
    hausman = diagnostics.hausman_mcfadden
    says(r"Call fit\(\) first", hausman, logit(), "air")
    says(r"Use the results of fit\(\)", hausman, logit().fit_linear_probability(), "air")
    says("score_test or residual_test", hausman, nested(), "air")
    assert is_test(diagnostics.residual_test(nested(), exog=["vcost"]), 1)
    larger = build("NestedLogit", FORMULA + " + vcost", nests=GROUND)
    assert is_test(diagnostics.score_test(nested(), larger), 1)

    weighted = logit(weights="w").fit()
    says("Use hausman_mcfadden", diagnostics.small_hsiao, weighted, "air")
    says("Use form='sandwich'", hausman, weighted, "air", form="expected")
    says("Use form='sandwich'", hausman, plain(), size=2, form="expected")
    assert is_test(hausman(weighted, "air", form="sandwich"))
    assert is_test(hausman(plain(), size=2, form="sandwich"))

    by_name, by_value = (
        logit().fit(cov_type="cluster", cov_kwds={"groups": groups})
        for groups in ("person", DATA.person.to_numpy())
    )
    says("as cluster=", hausman, by_value, "air")
    again = hausman(by_value, "air", cluster=DATA.person.to_numpy())
    assert again.statistic == pytest.approx(hausman(by_name, "air").statistic)
    says("Use hausman_mcfadden", diagnostics.small_hsiao, by_value, "air")


def test_tests_on_rankings():
    rng = np.random.default_rng(0)
    data = DATA.assign(u=rng.gumbel(size=len(DATA)) - DATA.gcost / 50)
    data["choice"] = data.groupby("case").u.rank(ascending=False)
    ranked = build("RankOrderedLogit", data=data).fit()
    says("explode_ranks", diagnostics.hausman_mcfadden, ranked, "air")
    exploded = logit(data=smc.explode_ranks(data, "choice")).fit()
    assert exploded.llf == pytest.approx(ranked.llf)
    assert diagnostics.hausman_mcfadden(exploded, "air").pvalue > 0.01

    data["choice"] = data.choice.clip(lower=2) - 1
    tied = build("RankOrderedLogit", data=data).fit()
    says("Use score_test", diagnostics.residual_test, tied, exog=["vcost"])
    larger = build("RankOrderedLogit", FORMULA + " + vcost", data)
    ratio = larger.fit().compare_lr_test(tied)[0]
    assert diagnostics.score_test(tied, larger).statistic == pytest.approx(ratio, rel=0.1, abs=0.05)


def test_goodness_of_fit_on_single_choices():
    says("See residual_test", diagnostics.goodness_of_fit, plain())
    assert is_test(diagnostics.residual_test(plain(), exog=["vcost"]), 1)
    says("Fill it", diagnostics.residual_test, plain(), exog=DATA.vcost.where(DATA.case > 1))


def test_calibration():
    says("formula that keeps them", forecast.calibrate, logit(FORMULA + " | 0").fit(), SHARES)
    three = {"air": 0.2, "train": 0.2, "car": 0.6}
    says("leave its rows out of data=", forecast.calibrate, plain(), three | {"bus": 0})
    left = DATA[DATA.alt != "bus"]
    for shares in (three, three | {"bus": 0}):
        found = forecast.calibrate(plain(), shares, left).shares(left).estimate
        assert_close(found[list(three)], list(three.values()), 1e-6)


def test_margins():
    seed = pd.DataFrame([[1.0, 2.0], [0.0, 0.0]], ["young", "old"], ["f", "m"])
    seed = seed.rename_axis(index="age", columns="sex")
    margins = {"age": {"young": 60, "old": 40}, "sex": {"f": 50, "m": 50}}
    says("small positive seed", forecast.fit_margins, seed, margins)
    says("Rescale one", forecast.fit_margins, seed + 1, margins | {"sex": {"f": 5, "m": 5}})
    says("0 if it is to vanish", forecast.fit_margins, seed + 1, {"age": {"young": 60}})
    assert_close(
        forecast.fit_margins(seed + 1, {"age": {"young": 60, "old": 0}}).sum(axis=1), [60, 0]
    )
    diagonal = seed * 0 + np.eye(2)
    says("small positive seed", forecast.fit_margins, diagonal, margins)
    for table in (seed, diagonal):
        found = forecast.fit_margins(table.replace(0.0, 1e-3), margins)
        assert_close([found.sum(axis=1), found.sum(axis=0)], [[60, 40], [50, 50]], 1e-6)


def test_synthetic_populations():
    sample, margins = DATA.assign(weight=DATA.w), {"w": {1: 30, 2: 70}}
    says("pass weights='weight'", forecast.synthesize, sample, margins)
    says("Leave out size", forecast.synthesize, DATA, margins, 10**10)
    for found in (
        forecast.synthesize(sample, margins, weights="weight"),
        forecast.synthesize(DATA, margins),
    ):
        totals = found.groupby("w").weight.sum()
        assert_close(totals / totals.sum(), [0.3, 0.7], 1e-6)


def test_moments_of_ragged_sets():
    ragged = DATA[(DATA.alt != "air") | (DATA.case > 50)]
    moments = forecast.clark_shares(plain(), ragged)
    says("data with one set, or give only mean=", lambda: moments.attribute_cov)
    again = forecast.clark_shares(plain(), ragged, mean=moments.attribute_mean)
    assert_close(again.estimate, moments.estimate)
    one = forecast.clark_shares(plain(), ragged[ragged.case > 50]).attribute_cov
    buses = DATA.gcost[(DATA.alt == "bus") & (DATA.case > 50)]
    assert one.loc[("bus", "gcost"), ("bus", "gcost")] == pytest.approx(buses.var(ddof=0))


def test_shares_from_moments():
    says(r"use res.shares\(data\)", forecast.clark_shares, nested())
    moments = forecast.clark_shares(plain())
    mean, cov = moments.attribute_mean, moments.attribute_cov
    says("leave out data", forecast.clark_shares, plain(), DATA, mean=mean, cov=cov)
    says("Give cov too", forecast.clark_shares, plain(), DATA[DATA.alt != "air"], mean=mean)
    assert_close(forecast.clark_shares(plain(), mean=mean, cov=cov).estimate, moments.estimate)


def test_a_contrast_with_gaps():
    contrast = pd.Series({"wait": 1.0, "gcost": -1.0})
    says("fill in zeros with reindex", plain().wald_test, contrast)
    full = contrast.reindex(plain().params.index, fill_value=0.0)
    variance = full @ plain().cov_params() @ full
    assert plain().wald_test(full).statistic == pytest.approx(
        (full @ plain().params) ** 2 / variance
    )


def test_draws_that_all_fall_outside_the_bounds():
    model = build("MixedLogit", "choice ~ C(person % 8):gcost | 0", draws=2)
    random = dict.fromkeys(model.exog_names, "normal")
    model = build("MixedLogit", model.formula, random=random, draws=2)
    signs = np.r_[np.zeros(8), (-1.0) ** np.arange(8)]  # the spreads, at 0, move against each other
    res = model.results_at(np.zeros(16), np.outer(signs, signs) + np.diag(1 - np.abs(signs)))
    first = res.transform(lambda b: b.iloc[0])
    says("Use method='horowitz'", first.conf_int, method="simulation", draws=50)
    assert_close(first.conf_int(method="horowitz"), [[-1.959964, 1.959964]], 1e-5)


def test_consistency_of_too_high_an_order():
    alt = np.tile(np.arange(40), 2)
    data = pd.DataFrame({"case": np.repeat([1, 2], 40), "alt": alt, "x": np.sin(alt)})
    model = build("NestedLogit", "alt == 0 ~ x | 0", data, nests={"n": list(range(20))})
    res = model.results_at([1.0, 1.01])
    says("lower order=", diagnostics.rum_consistency, res, order=30)
    assert diagnostics.rum_consistency(res, order=1).at_data


def test_ratios_of_dichotomies():
    people = DATA[DATA.choice == 1].rename(columns={"alt": "mode"})
    res = build("NestedDichotomies", "mode ~ income", people, dichotomies=list(SHARES)).fit()
    says("use transform", res.wtp, "income")
    ratio = res.transform(lambda b: b.iloc[0] / b.iloc[1]).estimate
    assert_close(ratio, [res.params.iloc[0] / res.params.iloc[1]])
