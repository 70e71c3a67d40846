"""Clark's aggregation against sample enumeration, closed forms and finite differences."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import statsmodels_choice as smc
from statsmodels_choice.exceptions import DataError, NotAvailableError, SpecificationError
from statsmodels_choice.forecast.clark import clark_shares

from ..tools import assert_close, attributes, derivative

FORMULA = "choice ~ x + price | z"


def given(model_class, formula, data, **options):
    """Results at arbitrary parameters, whose covariance is the identity."""
    model = model_class.from_formula(formula, data, **options)
    values = np.random.default_rng(0).uniform(0.3, 0.9, model.nparams)
    return model.results_at(values, np.eye(model.nparams))


@pytest.fixture(scope="module")
def logit():
    return given(smc.ConditionalLogit, FORMULA, attributes(50))


def test_normal_attributes_give_the_enumerated_shares():
    data, rng = attributes(20_000, "abc", ragged=0.15, per_person=1), np.random.default_rng(1)
    data["price"] = rng.normal(2 + (data["alt"] == "b"), 0.7) + 0.5 * data["z"] * (
        data["alt"] == "a"
    )
    res = given(smc.MultinomialProbit, FORMULA, data, weights="w")
    found = clark_shares(res)
    assert_close(found.estimate, res.shares().estimate, 0.005)
    assert_close(found.se, res.shares().se, 0.03)
    assert_close(found.elasticities("price").estimate, res.elasticities("price").estimate, 0.02)


def test_identical_cases_give_their_own_probabilities():
    options = {
        "integrator": "clark",
        "random": ["x", "z[b]"],
        "correlated": True,
        "offset": "price",
    }
    res = given(smc.MultinomialProbit, "choice ~ x | z", attributes(9), outside=True, **options)
    one = attributes(1)
    found, expected = clark_shares(res, one), res.shares(one)
    pd.testing.assert_frame_equal(found.summary_frame(), expected.summary_frame())
    by_mean = clark_shares(res, mean=found.attribute_mean, cov=0)
    assert_close(by_mean.cov(), expected.cov())
    for variable in ("x", "z", "price"):
        truth = res.elasticities(variable, one).summary_frame()
        for source in (found, by_mean):
            table = source.elasticities(variable).summary_frame()
            pd.testing.assert_frame_equal(table, truth, atol=1e-6)


def test_binary_shares_have_a_closed_form():
    data = attributes(20, "ab")
    mean = pd.DataFrame({"x": [1.0, 2.0], "z": 3.0}, ["a", "b"])
    labels = pd.MultiIndex.from_tuples([("a", "x"), ("b", "x"), ("all", "z")])
    cov = pd.DataFrame([[1, 0.5, 0], [0.5, 2, 0.3], [0, 0.3, 4]], labels, labels)
    slopes, params = np.array([-0.8, 0.8, -0.2]), {"Intercept[b]": 0.3, "x": 0.8, "z[b]": -0.2}
    # A random slope on a difference of mean 1 and variance 2 adds its variance times 1 + 2.
    for model_class, options, own, error in [
        (smc.ConditionalLogit, {}, {}, np.pi**2 / 3),
        (smc.MultinomialProbit, {}, {}, 1),
        (smc.MultinomialProbit, {"random": ["x"]}, {"sd[x]": 0.5}, 1 + 0.25 * 3),
    ]:
        res = model_class.from_formula("choice ~ x | z", data, **options).results_at(params | own)
        expected = stats.norm.cdf(0.5 / np.sqrt(slopes @ cov @ slopes + error))
        assert clark_shares(res, mean=mean, cov=cov).estimate["b"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model_class", "options"),
    [(smc.ConditionalLogit, {}), (smc.MultinomialProbit, {"random": ["x", "z[c]"]})],
)
def test_errors_and_elasticities_match_differences(model_class, options):
    data = attributes(60, ragged=0.1)
    res = given(model_class, "choice ~ x + np.log(price) + price:z | z", data, **options)
    for call in (clark_shares, lambda r: clark_shares(r).elasticities("price", wrt="b")):
        slope = derivative(lambda p, f=call: f(res.model.results_at(p)).estimate, res.params, 1e-3)
        assert_close(call(res).cov(), slope @ slope.T, 1e-6)

    def log_shares(rise):
        price = data["price"] * (1 + rise[0] * data["alt"].isin(["b", "c"]))
        return np.log(clark_shares(res, data.assign(price=price)).estimate)

    found = clark_shares(res).elasticities("price", wrt={"both": ["b", "c"]})
    assert_close(found.estimate, derivative(log_shares, [0.0], 1e-4)[:, 0], 1e-7)


def test_moments_stand_in_for_data(logit):
    found, data = clark_shares(logit), attributes(50)
    assert_close(found.attribute_mean, data.groupby("alt")[["x", "price", "z"]].mean())
    wide = data.pivot(index="case", columns="alt", values=["x", "price", "z"]).swaplevel(axis=1)
    slim = smc.ConditionalLogit.from_formula(FORMULA, data).results_at(logit.params)
    slim.remove_data()
    again = clark_shares(slim, mean=wide.mean(), cov=wide.cov(ddof=0))
    assert_close(again.estimate, found.estimate)
    assert_close(again.elasticities("price").estimate, found.elasticities("price").estimate)
    assert_close(clark_shares(logit, cov=found.attribute_cov).estimate, found.estimate)
    limits = found.conf_int(method="horowitz")
    assert ((limits["ci_lower"] < found.estimate) & (found.estimate < limits["ci_upper"])).all()


def test_a_new_mean_shifts_every_case(logit):
    data = attributes(80, ragged=0.05)
    mean = clark_shares(logit, data).attribute_mean
    mean.loc["b", "price"] += 1
    moved = data.assign(price=data["price"] + (data["alt"] == "b")).query("alt != 'd'")
    found = clark_shares(logit, data, mean=mean.drop("d")).estimate
    assert list(found.index) == ["a", "b", "c"]
    # Without d, sets that differed only in d merge in the data, but not in the moments.
    assert_close(found, clark_shares(logit, moved).estimate, 0.01)
    moved = data.assign(price=data["price"] + (data["alt"] == "b"))
    assert_close(clark_shares(logit, data, mean=mean).estimate, clark_shares(logit, moved).estimate)


def test_weights_repeat_cases(logit):
    data = attributes(30, ragged=0.1)
    copies = [data[data["f"] > k].assign(case=lambda d, k=k: d["case"] * 4 + k) for k in range(3)]
    expected = clark_shares(logit, pd.concat(copies)).estimate
    assert_close(clark_shares(logit, data, weights="f").estimate, expected)


def test_bad_input(logit):
    found = clark_shares(logit)
    mean, cov, data = found.attribute_mean, found.attribute_cov, attributes(20)
    for options, error, message in [
        ({"mean": mean.to_numpy()}, SpecificationError, "must be a DataFrame"),
        ({"mean": mean.drop(columns="z")}, SpecificationError, "no column 'z'"),
        ({"mean": mean.rename({"a": "e"})}, SpecificationError, "alternative in mean: 'e'"),
        ({"mean": mean.assign(x=np.nan)}, DataError, "missing or infinite values in 'x'"),
        ({"mean": mean.assign(x="high")}, DataError, "only numbers"),
        ({"mean": mean, "data": data.query("alt != 'a'")}, SpecificationError, "have no 'a'"),
        ({"cov": cov.to_numpy()}, SpecificationError, r"\(alternative, attribute\)"),
        ({"cov": cov.iloc[1:]}, SpecificationError, "same labels"),
        ({"cov": -cov}, DataError, "positive semi-definite"),
        ({"mean": mean, "cov": cov, "data": data}, SpecificationError, "leave out data"),
    ]:
        with pytest.raises(error, match=message):
            clark_shares(logit, **options)
    with pytest.raises(SpecificationError, match="Did you mean 'price'"):
        found.elasticities("prise")
    with pytest.raises(NotAvailableError, match="different choice sets"):
        _ = clark_shares(logit, attributes(20, ragged=0.3)).attribute_cov
    curved = given(smc.ConditionalLogit, "choice ~ np.log(price) | region", data)
    with pytest.raises(NotAvailableError, match="with data alone"):
        clark_shares(curved, cov=0).elasticities("price")
    with pytest.raises(SpecificationError, match="category"):
        clark_shares(curved).elasticities("region")


def test_other_models_are_refused(logit):
    nested = given(smc.NestedLogit, FORMULA, attributes(20), nests={"n": ["a", "b"]})
    with pytest.raises(NotAvailableError, match=r"NestedLogit.*res\.shares"):
        clark_shares(nested)
    with pytest.raises(NotAvailableError, match="needs the results"):
        clark_shares(logit.model)
