"""Results describe the population, and bad designs are refused."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice.exceptions import (
    DataError,
    IdentificationError,
    NotAvailableError,
    SpecificationError,
)

from ...tools import assert_close, derivative
from ..populations import FORMULA, covers, population

PEOPLE = population()
DATA = PEOPLE.sample({"a": 60, "b": 120, "c": 70})
Q = PEOPLE.shares


@pytest.fixture(scope="module")
def res():
    return smc.WESML.from_formula(FORMULA, DATA, shares=Q).fit()


def test_forecasts_undo_the_sampling(res):
    weight = DATA["survey"].map(pd.Series(Q) / DATA["survey"].value_counts())
    plain = PEOPLE.model(DATA.assign(w=weight), weights="w").results_at(
        res.params, res.cov_params()
    )
    before = DATA.drop(columns=["choice", "survey"]).sample(frac=1, random_state=0)
    after = before.assign(price=before["price"] + (before["alt"] == "a"))
    assert_close(res.shares().estimate, list(Q.values()))
    assert_close(res.population_shares, list(Q.values()))
    assert_close(res.prediction_success().counts, plain.prediction_success().counts)
    held = {"unconditional": False}
    for call in [
        lambda r, w: r.shares(after.assign(**w), **held),
        lambda r, w: r.shares(after, before.assign(**w), by="region", **held),
        lambda r, w: r.shares(after.assign(**w).query("region == 'east' and alt != 'b'"), **held),
        lambda r, w: r.elasticities("price", **held),
        lambda r, w: r.get_margeff(data=after.assign(**w), **held),
        lambda r, w: r.surplus(after, None, "price", **held),
    ]:
        assert_close(call(res, {}).summary_frame(), call(plain, {"w": weight}).summary_frame())
    text = str(res.summary())
    assert "sample share population share" in text and "use wald_test" in text


def test_other_tables_stand_as_they_are(res):
    plain = PEOPLE.model(DATA).results_at(res.params)
    strangers = PEOPLE.sample({"abc": 100}, seed=5)  # their ids are among the sample's
    for table in (PEOPLE.table, strangers):
        assert_close(res.shares(table).estimate, plain.shares(table).estimate)
    assert_close(res.shares(weights=np.ones(250)).estimate, plain.shares().estimate)


def test_errors_allow_for_estimated_weights(tmp_path):
    people = population("no constants")
    data = people.sample({"a": 60, "b": 120, "c": 70})
    model = smc.Cosslett(people.model(data))
    res, dearer = model.fit(), data.assign(price=data["price"] * 1.2)
    given = model.results_at(res.params, res.cov_params())  # whose only errors are the parameters'
    for call in [lambda r: r.shares(), lambda r: r.surplus(dearer, data, "price")]:
        slope = derivative(lambda p, call=call: call(model.results_at(p)).estimate, res.params)
        assert_close(call(given).cov(), slope @ res.cov_params().to_numpy() @ slope.T, 1e-6)
    assert_close(res.shares().estimate, res.population_shares)
    limits = res.shares().conf_int(method="logit")
    assert_close(res.shares().conf_int(method="horowitz"), limits, 0.05)
    res.save(tmp_path / "slim", remove_data=True)
    slim = smc.load(tmp_path / "slim")
    assert_close(
        *(r.shares(dearer, unconditional=False).summary_frame() for r in (slim, res)), 1e-7
    )
    pd.testing.assert_series_equal(slim.multipliers, res.multipliers)


@pytest.mark.parametrize("estimator", [smc.WESML, smc.ManskiMcFadden, smc.EstimatedPopulation])
def test_likelihood_ratio_points_to_the_wald_test(estimator):
    model = estimator(PEOPLE.model(DATA), Q)
    with pytest.raises(NotAvailableError, match="wald_test"):
        model.fit().compare_lr_test(model.fit_constrained({"x": 1}))


def test_bootstrap_keeps_the_quotas():
    """With constants alone, the estimates are the log ratios of the shares in every replicate."""
    rare = PEOPLE.sample({"a": 40, "b": 1, "c": 40})
    res = smc.WESML.from_formula("choice ~ 1", rare, shares=Q).fit()
    replicates = res.bootstrap(10, seed=0).params
    assert_close(replicates, np.tile(np.log([Q["b"] / Q["a"], Q["c"] / Q["a"]]), (10, 1)))
    assert (res.bse < 1e-7).all()


def test_enriched_sample_is_weighted_by_the_pooled_shares():
    data = PEOPLE.sample({"abc": 200, "b": 50})
    model, design = PEOPLE.model(data), covers("abc", "b")
    assert_close(smc.WESML(model, Q, **design).fit().params, smc.WESML(model, Q).fit().params)
    grouped = smc.WESML(model, {("a", "c"): 1 - Q["b"], "b": Q["b"]}, **design).fit()
    weights = grouped.population_weights.groupby(data.query("choice == 1")["alt"].to_numpy())
    assert weights.sum()["b"] / 250 == pytest.approx(Q["b"])
    assert weights.mean()["a"] == pytest.approx(weights.mean()["c"])
    assert list(smc.Cosslett(model, **design).fit().multipliers.index) == ["abc", "b"]


def test_forms_of_a_table_of_shares():
    model, joint = PEOPLE.model(DATA), PEOPLE.joint
    res = smc.WESML(model, joint, by="region").fit()
    assert_close(res.shares().estimate, list(Q.values()))
    for form in (joint.T, joint.stack(), joint.to_dict("index"), joint.iloc[::-1, ::-1]):
        assert smc.WESML(model, form, by="region").loglike(res.params) == pytest.approx(res.llf)
    within = joint.div(joint.sum(axis=1), axis=0)
    res = smc.WESML(model, within, by="region").fit()
    assert_close(res.population_shares, within.stack())
    region = DATA.groupby("case")["region"].first()
    assert_close(res.population_weights.groupby(region).mean(), np.ones(3))


def test_a_segment_may_lack_an_alternative():
    east = DATA["region"] == "east"
    data = DATA[~east | ((DATA["alt"] != "b") & (DATA["survey"] != "b"))]
    table = PEOPLE.joint.copy()
    table.loc["east", "b"] = 0.0
    table /= table.to_numpy().sum()
    for estimator in (smc.WESML, smc.ManskiMcFadden, smc.Cosslett, smc.EstimatedPopulation):
        assert (estimator(PEOPLE.model(data), table, by="region").fit().bse > 0).all()
    with pytest.raises(SpecificationError, match="'b' in the segment 'east' is not positive"):
        smc.WESML(PEOPLE.model(DATA), table, by="region")


def test_array_form(res):
    columns = {"case": DATA["case"], "alt": DATA["alt"]}
    exog = pd.get_dummies(DATA["alt"], drop_first=True, dtype=float).join(DATA[["x", "price"]])
    model = smc.ConditionalLogit(DATA["choice"], exog, **columns)
    again = smc.WESML(model, Q).fit()
    assert_close(again.bse, res.bse)
    assert_close(again.shares(exog).estimate, res.shares().estimate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs shares="),
        ({"shares": [0.2, 0.3, 0.5]}, "must map each alternative"),
        ({"shares": {"a": 0.5, "b": 0.5}}, "no share for 'c'"),
        ({"shares": {"a": 0.5, "b": 0.3, "cc": 0.2}}, "'cc'. Did you mean 'c'"),
        ({"shares": {"a": 0.5, "b": 0.5, "c": 0}}, "'c' is not a positive"),
        ({"shares": {"a": 0.6, "b": 0.5, "c": -0.1}}, "'c' is not a positive"),
        ({"shares": {"a": 0.5, "b": 0.5, "c": np.nan}}, "'c' is not a positive"),
        ({"shares": {"a": 0.5, "b": 0.5, "c": "few"}}, "must hold numbers"),
        ({"shares": {"a": 50, "b": 30, "c": 20}}, "must sum to 1, but they sum to 100"),
        ({"shares": {("a", "b"): 0.5, ("b", "c"): 0.5}}, "counts 'b' more than once"),
        ({"shares": Q, "by": "region"}, "must be a table"),
        ({"shares": PEOPLE.joint}, "name its segments with by="),
        ({"shares": PEOPLE.joint[1:], "by": "region"}, "no row for the segments 'east'"),
        ({"shares": Q, "sample": "survey"}, "go together"),
        ({"shares": Q, **covers("a", "b")}, "could draw 'c'"),
        ({"shares": Q, **covers("a", "bc")}, "subsample, not in covers=: 'b'"),
        ({"shares": {("a", "b"): 0.5, "c": 0.5}, **covers(*"abc")}, "covers only part of"),
        ({"shares": Q, "shares_nobs": 0}, "positive number"),
        ({"shares": Q, "model": "nested"}, "must be a class"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(SpecificationError, match=message):
        smc.WESML.from_formula(FORMULA, DATA, **options)


def test_bad_samples(res):
    for estimator, shares in [(smc.WESML, Q), (smc.Cosslett, None)]:
        with pytest.raises(DataError, match="'b' is absent from the sample"):
            estimator(PEOPLE.model(DATA[DATA["survey"] != "b"]), shares)
    with pytest.raises(DataError, match=r"subsample \('a'\) does not cover"):
        smc.WESML(PEOPLE.model(DATA), Q, sample="survey", covers={"a": "b", "b": None, "c": None})
    with pytest.raises(SpecificationError, match="built but not fitted"):
        smc.WESML(res, Q)
    panel = {"model": smc.MixedLogit, "random": {"x": "normal"}, "panel": "region"}
    with pytest.raises(NotAvailableError, match="ties several choices"):
        smc.WESML.from_formula(FORMULA, DATA, shares=Q, **panel)
    with pytest.raises(NotAvailableError, match="ties several choices"):
        smc.WESML(smc.PooledSetLogit.from_formula(FORMULA, DATA, zone="region"), Q)
    with pytest.raises(NotAvailableError, match="multipliers"):
        _ = res.multipliers


def test_bad_populations():
    model = PEOPLE.model(DATA)
    with pytest.raises(SpecificationError, match="needs population="):
        smc.KnownPopulation(model)
    with pytest.raises(DataError, match="Nobody in the population has 'b'"):
        smc.KnownPopulation(model, PEOPLE.table.query("alt != 'b'"))
    with pytest.raises(SpecificationError, match="reproduce shares="):
        smc.KnownPopulation.from_formula(
            "choice ~ x - 1", DATA, population=PEOPLE.table, shares=Q
        ).fit()


@pytest.mark.parametrize("estimator", [smc.Cosslett, smc.EstimatedPopulation])
def test_unknown_shares_do_not_identify_constants(estimator):
    model = estimator(PEOPLE.model(DATA))
    with pytest.raises(IdentificationError, match=r"^'Intercept\[b\]', 'Intercept\[c\]' is not"):
        model.fit()
    assert model.fit_constrained(PEOPLE.truth[:2]).converged
    # Within a nest, a constant does more than the sampling does.
    with pytest.raises(IdentificationError, match=r"^'Intercept\[c\]' is not identified"):
        estimator(population("nested").model(DATA)).fit()


def test_given_parameters_have_no_unconditional_errors():
    data, shares = (
        smc.datasets.travel_mode(),
        {"air": 0.14, "train": 0.13, "bus": 0.09, "car": 0.64},
    )
    res = smc.WESML.from_formula("choice ~ wait", data, shares=shares).fit()
    with pytest.raises(NotAvailableError, match="needs the results of fit"):
        res.model.results_at(res.params, res.cov_params()).shares(unconditional=True)
    assert res.shares(unconditional=True).se.max() < 1e-6  # the fit reproduces known shares
