"""Whatever is found by differences must not depend on units, ranges or bounds."""

import numpy as np
import pytest
from scipy import special

import statsmodels_choice as smc
from statsmodels_choice._differences import differentiate
from statsmodels_choice.exceptions import ChoiceWarning

from ..tools import assert_close, attributes, derivative

MODELS = {
    "logit": (smc.ConditionalLogit, {}),
    "nested": (smc.NestedLogit, {"nests": {"n": ["a", "b"]}}),
    "mixed": (smc.MixedLogit, {"random": {"x": "normal"}, "draws": 16}),
    "probit": (smc.MultinomialProbit, {"covariance": "iid"}),
    "latent": (smc.LatentClassLogit, {}),
    "heteroskedastic": (smc.HeteroskedasticLogit, {}),
}


def results(name, data, unit=1.0, formula="choice ~ price + x | z"):
    """Results at fixed parameters, where `z` and `price` are in some unit."""
    model_class, options = MODELS[name]
    data = data.assign(z=data["z"] * unit, price=data["price"] * unit)
    model = model_class.from_formula(formula, data, **options)
    size = np.array([1 / unit if n.startswith(("z", "price")) else 1 for n in model.exog_names])
    params = np.linspace(0.3, 0.8, len(size)) * size
    return model.results_at(params, np.diag(0.01 * size**2)), data


@pytest.mark.parametrize("name", MODELS)
def test_effect_of_a_trait_at_the_mean_of_unequal_sets(name):
    for seed in range(3):  # it turns on rounding
        data = attributes(60, "abc", seed=seed, ragged=0.3)
        res, data = results(name, data.assign(z=data["z"] + 2))
        typical = data.groupby("alt", as_index=False)[["price", "x"]].mean().assign(case=1)
        z = data.groupby("case")["z"].first().mean()
        slope = derivative(lambda at: res.predict(typical.assign(z=at[0])), [z], 1e-3)  # noqa: B023
        found = res.get_margeff(at="mean")
        assert_close(found.estimate["z"], slope[:, 0], 1e-6)
        assert (found.se["z"] > 0).all()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_elasticities_and_curvature_have_no_units(name, unit):
    data = attributes(20, "abc", ragged=0.3)
    plain, scaled = (results(name, data, size)[0] for size in (1.0, unit))
    for column in ("z", "price"):
        want, found = (res.elasticities(column) for res in (plain, scaled))
        assert_close(found.estimate, want.estimate, 1e-6)
        assert_close(found.se, want.se, 1e-5)
    want, found = (r.model.hessian(r.params) * np.outer(r.bse, r.bse) for r in (plain, scaled))
    assert_close(found, want, 1e-5)


@pytest.mark.parametrize("level", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("spread", [0.0, 1e-15, 1.0])
def test_a_transformed_column_that_hardly_varies(level, spread):
    data = attributes(8, "ab")
    model = smc.ConditionalLogit.from_formula("choice ~ np.log(price) | 0", data)
    new = data.assign(price=level * (1 + spread * data["price"]))
    res = model.results_at([-1.5])
    found = res.elasticities("price", data=new, at="all").estimate
    own = found[found.index.get_level_values(-1) == found.index.get_level_values(-2)]
    assert_close(own, -1.5 * (1 - res.predict(new)), 1e-6)


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e12])
def test_transform_in_any_units(size):
    model = smc.ConditionalLogit.from_formula("choice ~ x + price | 0", attributes(8))
    res = model.results_at([size, 1e-3], np.diag([size / 10, 1.0]) ** 2)
    found = res.transform(lambda p: [np.log(p["x"]), np.log(p["price"])])
    np.testing.assert_allclose(found.se, [0.1, 1e3], rtol=1e-5)


def test_transform_stays_within_a_bound():
    model = smc.MixedLogit.from_formula("choice ~ x | 0", attributes(8), random={"x": "normal"})

    def function(params):
        assert params["sd[x]"] >= 0
        return params["x"] + np.exp(2 * params["sd[x]"])

    found = model.results_at([1.0, 0.0], np.eye(2)).transform(function)
    assert found.se.item() == pytest.approx(np.sqrt(5), rel=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_an_effect_through_the_root_of_0_is_nan_and_spoils_no_other(name):
    data = attributes(30, "abc", ragged=0.2).assign(late=lambda d: d["case"] >= 15)
    at_zero = (data["alt"] == "b") & (data["case"] >= 25)
    res = results(name, data, formula="choice ~ np.sqrt(price) + x")[0]
    new = data.assign(price=data["price"].mask(at_zero, 0.0))
    near = data.assign(price=data["price"].mask(at_zero, 1e-22))
    with pytest.warns(ChoiceWarning, match="no finite slope in 'price' on some rows of 'b'"):
        found = res.get_margeff(data=new, by="late").summary_frame()
    undefined = found.eval("late and variable == 'price' and wrt == 'b'")
    assert undefined.sum() == 3 and found[undefined].isna().all(axis=None)
    expected = res.get_margeff(data=near, by="late").summary_frame()
    with pytest.warns(ChoiceWarning, match="no finite slope"):
        each = res.get_margeff(at="all", variable="price", data=new).estimate
    assert_close(found[~undefined], expected[~undefined], 1e-7)
    assert each.isna().equals(each.to_frame().eval("case >= 25 and wrt == 'b'"))
    assert_close(res.elasticities("price", data=new).se, res.elasticities("price", data=near).se)


@pytest.mark.parametrize("term", ["price**p", "boxcox(price, p)", "sqrt(p * price)"])
@pytest.mark.parametrize(
    ("model", "options", "own"),
    [
        (smc.ConditionalLogit, {}, []),
        (smc.MultinomialProbit, {"covariance": "iid"}, []),
        (smc.MixedLogit, {"random": {"c": "normal"}}, [0.5]),
    ],
    ids=["logit", "probit", "mixed"],
)
def test_so_is_one_through_a_written_power_of_0(term, model, options, own):
    data = attributes(30, "abc", ragged=0.2).assign(late=lambda d: d["case"] >= 15)
    at_zero = (data["alt"] == "b") & (data["case"] >= 25)
    utilities = dict.fromkeys("abc", f"b * {term} + c * x")
    built = model.from_utilities(utilities, data, params=["b", "p", "c"], **options)
    res = built.results_at([-1.0, 0.5, 1.0, *own], cov_params=0.01 * np.eye(3 + len(own)))
    new, near = (data.assign(price=data["price"].mask(at_zero, level)) for level in (0.0, 1e-22))
    with pytest.warns(ChoiceWarning, match="no finite slope in 'price' on some rows of 'b'"):
        found = res.get_margeff(data=new, by="late").summary_frame()
    undefined = found.eval("late and variable == 'price' and wrt == 'b'")
    assert undefined.sum() == 3 and found[undefined].isna().all(axis=None)
    expected = res.get_margeff(data=near, by="late").summary_frame()
    assert_close(found[~undefined], expected[~undefined], 1e-7)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (np.sqrt, np.nan),
        (lambda x: special.xlogy(x, x), np.nan),
        (lambda x: x**1.5, 0.0),
        (lambda x: 1 + np.maximum(x, -2 * x), -0.5),
        (lambda x: 1e3 + 3 * x + (x > 0), 3.0),
        (lambda x: np.log(x + 1e-7), 1e7),
    ],
)
def test_only_a_slope_without_bound_is_nan(function, expected):
    step = np.array([1e-5])
    found = differentiate(
        lambda shift: function(shift)[:, None], step, 0 * step, np.zeros(1), strict=True
    )
    assert found.item() == pytest.approx(expected, rel=1e-3, abs=1e-2, nan_ok=True)


def test_the_slope_of_a_logarithm_very_near_0():
    data = attributes(20, "ab")
    data.loc[:3, "price"] = [1e-30, 2e-30, 1e-17, 3e-17]
    res = results("logit", data, formula="choice ~ np.log(price) | 0")[0]
    own = res.elasticities("price", at="all", of="a", wrt="a").estimate
    assert_close(own, 0.3 * (1 - res.predict()[data["alt"] == "a"]), 1e-7)
