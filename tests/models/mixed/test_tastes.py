"""A column's whole coefficient, against people who are simulated one by one."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import statsmodels_choice as smc
from statsmodels_choice.exceptions import ChoiceWarning

from ...tools import assert_close, attributes, derivative

LEVELS = {"5%": 0.05, "25%": 0.25, "median": 0.5, "95%": 0.95}


@pytest.fixture(scope="module")
def data():
    table = attributes(120, "abc", ragged=0.2)
    table = table[(table["id"] % 2 == 0) | (table["case"] % 4 == 0)]  # an unbalanced panel
    rng = np.random.default_rng(1)
    return table.assign(z=np.exp(table["z"] / 3), y=rng.normal(size=len(table)))


@pytest.fixture(scope="module")
def people(data):
    found = data.groupby("id")[["z", "w", "f", "region"]].first()
    return found.assign(mass=found["w"] / found["w"].sum())


def at(model_class, terms, data, params, **options):
    options = {"panel": "id", "weights": "w"} | options
    formula = f"choice ~ {terms}" + ("" if "|" in terms else " | 0")
    model = model_class.from_formula(formula, data, **options)
    if not isinstance(params, dict):
        params = np.linspace(*params, len(model.exog_names))
    return model.results_at(params, 0.01 * np.eye(len(params)))


def crowd(people, dimensions=2):
    """The traits of many people, and normal draws for each."""
    u = stats.qmc.Sobol(dimensions + 1, seed=0).random_base2(17).T
    return people["z"].to_numpy()[people["mass"].cumsum().searchsorted(u[0])], special.ndtri(u[1:])


def assert_describes(found, values, tol=0.004):
    want = {name: np.quantile(values, level) for name, level in LEVELS.items()}
    want |= {"mean": values.mean(), "sd": values.std()}
    assert_close(found[list(want)], list(want.values()), tol)
    assert found["share_positive"] == pytest.approx(np.mean(values > 0), abs=0.002)


SHAPES = {
    "normal": ("sd", lambda e: 0.2 + 0.5 * e),
    "-lognormal": ("sd", lambda e: -np.exp(0.2 + 0.5 * e)),
    "censored": ("sd", lambda e: np.maximum(0.2 + 0.5 * e, 0)),
    "uniform": ("spread", lambda e: 0.2 + 0.5 * (2 * special.ndtr(e) - 1)),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("term", ["x:z", "I(x * z)"])
def test_a_random_coefficient_and_its_ratio_to_a_random_price(data, people, shape, term):
    (z, e), (scale, own) = crowd(people), SHAPES[shape]
    params = {"x": 0.2, "price": -0.3, "y": 0.7, term: -0.6, "price:z": -0.2}
    params |= {f"{scale}[x]": 0.5, "sd[price]": 0.4}
    random = {"x": shape, "price": "-lognormal"}
    res = at(smc.MixedLogit, f"x + price + y + {term} + price:z", data, params, random=random)
    x, price = own(e[0]) - 0.6 * z, -np.exp(-0.3 + 0.4 * e[1]) - 0.2 * z
    found = res.random_coefficients().estimate
    assert_describes(found["x"], x)
    assert_describes(found["price"], price)
    assert found["x", "corr[price]"] == pytest.approx(np.corrcoef(x, price)[0, 1], abs=0.002)
    found = res.random_coefficients("price").estimate
    assert_describes(found["x"], -x / price)
    assert_describes(found["y"], -0.7 / price)
    assert_close(res.wtp("price").estimate[["x", "y"]], found.loc[["x", "y"], "mean"])
    assert f"{res.random_coefficients().estimate['x', 'mean']:.4g}" in str(res.summary())


def test_random_interactions(data, people):
    z, e = crowd(people)
    params = {"x": 0.2, "price": -2.0, "x:z": -0.6, "sd[x:z]": 0.4}
    terms, slope = "x + price + x:z", z * (-0.6 + 0.4 * e[1])
    res = at(smc.MixedLogit, terms, data, params, random={"x:z": "normal"})
    assert_describes(res.random_coefficients().estimate["x"], 0.2 + slope)
    params["sd[x]"] = 0.5
    res = at(smc.MixedLogit, terms, data, params, random={"x": "normal", "x:z": "normal"})
    assert_describes(res.random_coefficients("price").estimate["x"], (0.2 + 0.5 * e[0] + slope) / 2)
    res = at(smc.MixedLogit, terms, data, params, random={"x": "lognormal", "x:z": "normal"})
    want = np.mean(np.exp(0.2 + 0.5 * e[0]) + slope) / 2
    assert res.wtp("price").estimate["x"] == pytest.approx(want, abs=1e-3)
    with pytest.warns(ChoiceWarning, match="'x' also enters 'x:z', which is random too"):
        res.random_coefficients()


def test_willingness_to_pay_space(data, people):
    z, e = crowd(people)
    params = {"x": 0.2, "price": -0.3, "x:z": -0.6, "price:z": 0.2, "sd[x]": 0.5, "sd[price]": 0.4}
    options = {"random": {"x": "normal", "price": "-lognormal"}, "wtp_space": "price"}
    res = at(smc.MixedLogit, "x + price + x:z + price:z", data, params, **options)
    found, value = res.random_coefficients().estimate, (0.2 + 0.5 * e[0] - 0.6 * z) / (1 - 0.2 * z)
    assert_describes(found["x"], value)
    assert_describes(found["price"], -np.exp(-0.3 + 0.4 * e[1]) * (1 - 0.2 * z))
    assert res.wtp("price").estimate["x"] == pytest.approx(value.mean(), abs=1e-3)


@pytest.mark.parametrize("latent", [False, True])
def test_a_persons_coefficient_is_the_slope_of_their_utility(data, people, latent):
    """With the interaction in an offset, the posterior is the same and the rest can be added."""
    if latent:
        model, options = smc.LatentClassLogit, {}
        params = {"x[class1]": 0.2, "x[class2]": -1.0}
        extra = {"x:z[class1]": -0.6, "x:z[class2]": -0.6}
        params[smc.LatentClassLogit.from_formula("choice ~ x | 0", data).exog_names[-1]] = 0.3
    else:
        model, options = smc.MixedLogit, {"random": {"x": "lognormal"}, "draws": 32}
        params, extra = {"x": 0.2, "sd[x]": 0.5}, {"x:z": -0.6}
    found = at(model, "x + x:z", data, params | extra, **options).individual_params()
    moved = data.assign(v=-0.6 * data["x"] * data["z"])
    want = at(model, "x", moved, params, offset="v", **options).individual_params()
    assert_close(found["x"], want["x"] - 0.6 * people["z"])
    assert_close(found["sd[x]"], want["sd[x]"])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (smc.MultinomialProbit, {"covariance": "iid", "random": ["x"]}),
        (smc.MixedLogit, {"random": {"x": "normal"}}),
    ],
)
@pytest.mark.parametrize("more", ["", " + price:z"])
def test_mean_willingness_to_pay_and_its_error(data, people, model, options, more):
    res = at(model, "x + price + x:z + x:C(region)" + more, data, (0.9, 0.3), **options)

    def mean(params):
        p = pd.Series(params, res.params.index)
        region = people["region"].map(lambda name: p.get(f"x:C(region)[T.{name}]", 0.0))
        cost = p["price"] + p.get("price:z", 0.0) * people["z"]
        return -people["mass"] @ ((p["x"] + p["x:z"] * people["z"] + region) / cost)

    found = res.wtp("price")
    assert found.estimate["x"] == pytest.approx(mean(res.params))
    assert found.se["x"] == pytest.approx(0.1 * np.linalg.norm(derivative(mean, res.params)))


def test_without_varying_tastes_each_term_has_its_own_ratio(data):
    res = at(smc.ConditionalLogit, "x + price + x:z", data, {"x": 1, "price": -2, "x:z": 3})
    assert res.wtp("price").estimate.to_dict() == {"x": 0.5, "x:z": 1.5}


def test_frequencies_repeat_the_people_of_a_mixture(data, people):
    options = {"random": {"x": "normal"}, "weights": None, "freq_weights": "f"}
    res = at(smc.MixedLogit, "x + x:z", data, {"x": 1.0, "x:z": 2.0, "sd[x]": 1.0}, **options)
    want = 1 + 2 * np.average(people["z"], weights=people["f"])
    assert res.random_coefficients().estimate["x", "mean"] == pytest.approx(want)


def test_categories_and_specific_coefficients(data, people):
    graded = data.assign(grade=pd.qcut(data["x"], 3, labels=list("lmh")))
    res = at(smc.MixedLogit, "price + grade + grade:z | 0 | y + y:z", graded, (0.9, 0.3))
    p, z, found = res.params, people["mass"] @ people["z"], res.wtp("price").estimate
    for own, other in [("grade[T.h]", "grade[T.h]:z"), ("y[b]", "y:z[b]")]:
        assert found[own] == pytest.approx(-(p[own] + z * p[other]) / p["price"])


def test_a_class_is_valued_over_its_own_members(data, people):
    res = at(smc.LatentClassLogit, "x + price + x:z", data, (0.9, 0.3), membership="~ z")
    p = res.params
    weight = people["mass"] * special.expit(p.iloc[-2] + p.iloc[-1] * people["z"])
    whole = p["x[class2]"] + p["x:z[class2]"] * np.average(people["z"], weights=weight)
    assert res.wtp("price").estimate["x[class2]"] == pytest.approx(-whole / p["price[class2]"])


@pytest.mark.parametrize("term", ["x:y", "I(x ** 2)", "x:C(alt)", "I(x > 0)"])
def test_a_coefficient_that_is_not_one_number(data, term):
    res = at(smc.MixedLogit, f"x + price + {term}", data, (0.9, 0.3), random={"x": "normal"})
    res.summary()
    for call in (res.random_coefficients, res.individual_params, lambda: res.wtp("price")):
        with pytest.warns(ChoiceWarning, match="'x' also enters"):
            call()


def test_a_trait_that_changes_and_a_price_that_changes_sign(data):
    trips = data.assign(z=data["case"] % 3)
    res = at(smc.MixedLogit, "x + x:z", trips, (0.9, 0.3), random={"x": "normal"})
    with pytest.warns(ChoiceWarning, match="differs between a person's cases"):
        res.individual_params()
    res = at(smc.MixedLogit, "x + price + price:z", data, {"x": 1, "price": -1, "price:z": 1})
    with pytest.warns(ChoiceWarning, match="changes sign"):
        res.wtp("price")


def test_the_traits_outlast_the_data(data):
    res = at(smc.MixedLogit, "x + price + x:z", data, (0.9, 0.3), random={"x": "normal"})
    file = io.BytesIO()
    res.save(file, remove_data=True)
    file.seek(0)
    bare = type(res).load(file)
    assert_close(
        bare.random_coefficients("price").estimate, res.random_coefficients("price").estimate
    )
    assert_close(bare.individual_params(data), res.individual_params())


def test_many_kinds_of_people_are_merged_with_little_loss():
    data = attributes(3000, "ab", per_person=1)
    params = {"x": 0.2, "x:z": 1.0, "sd[x]": 0.1}
    res = at(smc.MixedLogit, "x + x:z", data, params, random={"x": "normal"})
    want = res.random_coefficients().estimate
    res.remove_data()
    assert_close(res.random_coefficients().estimate, want, 1e-4)


def test_the_people_of_a_dask_table(data):
    table = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=3)
    found, want = (
        at(smc.MixedLogit, "x + price + x:z", source, (0.9, 0.3)).wtp("price").estimate
        for source in (table, data)
    )
    assert_close(found, want)


@pytest.mark.parametrize("space", [None, "price"])
@pytest.mark.parametrize("seed", range(3))
def test_surplus_with_wide_lognormals(seed, space):
    data = attributes(3, "ab")
    params = {"price": 0.8, "x": -1.0, "y": 0.5, "sd[price]": 2.5, "sd[x]": 2.0, "sd[y]": 1.0}
    random = {"price": "-lognormal", "x": "lognormal", "y": "normal"}
    data, options = data.assign(y=data["x"] ** 2), {"seed": seed, "wtp_space": space}
    res = at(smc.MixedLogit, "price + x + y", data, params, random=random, **options)
    money = 1.0 if space else np.exp(-0.8 + 2.5**2 / 2)
    for name, worth in {"price": -1.0, "x": np.exp(1.0) * money, "y": 0.5 * money}.items():
        found = res.surplus(data.assign(**{name: data[name] + 1}), data, "price")
        assert found.estimate.item() == pytest.approx(worth, rel=0.01)


def test_the_loss_of_an_alternative_under_a_wide_lognormal_price():
    data = pd.DataFrame({"case": 1, "alt": ["a", "b"], "choice": [1, 0], "price": [1.0, 2.0]})

    def loss(params):
        def integrand(e):
            worth = np.exp(params[0] + params[1] * e)
            return -np.log1p(np.exp(-worth)) / worth * stats.norm.pdf(e)

        return integrate.quad(integrand, -12, 8)[0]

    model = smc.MixedLogit.from_formula("choice ~ price | 0", data, random={"price": "-lognormal"})
    found = model.results_at([0.5, 3.0], np.eye(2)).surplus(data.head(1), data, "price")
    assert found.estimate.item() == pytest.approx(loss([0.5, 3.0]), rel=0.002)
    slope = derivative(loss, [0.5, 3.0], 1e-3)
    assert found.se.item() == pytest.approx(np.linalg.norm(slope), rel=0.005)


def test_an_interaction_of_another_form_of_the_column_is_not_left_out_in_silence():
    data = smc.datasets.travel_mode()
    formula, random = "choice ~ gcost + center(wait) + wait:income", {"center(wait)": "normal"}
    model = smc.MixedLogit.from_formula(formula, data, random=random, draws=16)
    res = model.results_at(np.full(model.nparams, 0.1))
    with pytest.warns(ChoiceWarning, match=r"'center\(wait\)' also enters 'wait:income'"):
        res.wtp("gcost")
