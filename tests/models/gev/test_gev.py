import math
import pickle
import sys

import numpy as np
import pytest
from scipy import special

import statsmodels_choice as smc
from statsmodels_choice.exceptions import (
    BoundaryWarning,
    ChoiceWarning,
    ConsistencyWarning,
    NotAvailableError,
    SpecificationError,
)

from ...contract import Contract, Entry
from ...tools import assert_close, attributes, derivative, simulated

LAMBDA = {"lam": (1.0, 0.01, None)}
FORMULA = "choice ~ x + price | 0"


def nested(y, p):
    return y["a"] + y["d"] + np.sum(y[["b", "c"]] ** (1 / p["lam"])) ** p["lam"]


def by_logs(y, p):
    (lam,) = p
    return y[0] + y[-1] + np.exp(lam * np.log(sum(np.exp(np.log(y[1:3]) / lam))))


def by_matrix(y, p):
    members = np.array([[1, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]])
    powers = y ** (1 / p[0])
    return ((members @ powers) ** p[0]).sum(axis=-1)


def branching(y, p):
    nest = y[["b", "c"]]
    return y["a"] + y["d"] + (nest[nest > 0] ** (1 / p["lam"])).sum() ** p["lam"]


def scalar(y, p):
    return y[0] + y[3] + math.pow(math.pow(y[1], 1 / p[0]) + math.pow(y[2], 1 / p[0]), p[0])


def gradient(y, p):
    nest = (y[1:3] ** (1 / p[0])).sum()
    inner = y[1:3] ** (1 / p[0] - 1) * nest ** (p[0] - 1) if nest else [0, 0]
    return [1, *inner, 1]


def build(generator, data=None, formula=FORMULA, **options):
    data = attributes(30, ragged=0.35).sample(frac=1, random_state=0) if data is None else data
    return smc.GEV.from_formula(formula, data, generator=generator, **options)


class TestContract(Contract):
    entry = Entry(smc.GEV, {"generator": smc.Generator(nested, LAMBDA)}, {"lam": 0.5})


@pytest.mark.parametrize(
    ("function", "given", "method"),
    [
        (nested, None, "exact"),
        (by_logs, None, "exact"),
        (by_matrix, None, "exact"),
        (branching, None, "differences"),
        (scalar, gradient, "gradient"),
        (scalar, None, "differences"),
    ],
)
def test_every_way_of_writing_a_nest_gives_the_nested_logit(function, given, method):
    data = simulated(smc.ConditionalLogit, FORMULA, attributes(16, ragged=0.4), [1, -1])
    model = build(function, data, parameters=LAMBDA, gradient=given, weights="w")
    truth = smc.NestedLogit.from_formula(FORMULA, data, nests={"n": ["b", "c"]}, weights="w")
    point = np.array([0.7, -0.5, 0.6])
    assert model.derivatives == method
    assert_close(model.loglikeobs(point), truth.loglikeobs(point), 1e-10)
    assert_close(model.score_obs(point), truth.score_obs(point), 1e-7)
    assert_close(model.hessian(point), truth.hessian(point), 1e-6)
    ours, theirs = (m.results_at(point, np.eye(3)) for m in (model, truth))
    assert_close(ours.logsum(), theirs.logsum(), 1e-12)
    assert_close(ours.get_prediction().se, theirs.get_prediction().se, 1e-7)


def test_travel_mode_reference(travel):
    def ground(y, p):
        return y["air"] + (y[["bus", "car", "train"]] ** (1 / p["lam"])).sum() ** p["lam"]

    res = build(smc.Generator(ground, LAMBDA), travel, "choice ~ wait + gcost + avinc").fit()
    assert res.llf == pytest.approx(-194.9439394, abs=1e-6)
    assert res.model.check_generator(res.params)["holds"].all()


@pytest.mark.parametrize("point", [[1.0, -1.0, 0.01], [900.0, -500.0, 0.05]])
def test_nothing_overflows_or_underflows(point):
    data = attributes(40, ragged=0.3)
    model = build(nested, data, parameters=LAMBDA)
    truth = smc.NestedLogit.from_formula(FORMULA, data, nests={"n": ["b", "c"]})
    assert_close(model.loglikeobs(point), truth.loglikeobs(point), 1e-12)
    assert_close(model.score_obs(point), truth.score_obs(point), 1e-9)


def test_hessian_at_a_small_lambda():
    data, point = attributes(200, ragged=0.3), [1.0, -1.0, 0.01]
    truth = smc.NestedLogit.from_formula(FORMULA, data, nests={"n": ["b", "c"]})
    assert_close(build(nested, data, parameters=LAMBDA).hessian(point), truth.hessian(point), 1e-6)


def test_cross_nests_with_an_allocation():
    def crossed(y, p):
        first = y["a"] ** (1 / p["one"]) + (p["share"] * y["b"]) ** (1 / p["one"])
        second = ((1 - p["share"]) * y["b"]) ** (1 / p["two"]) + y["c"] ** (1 / p["two"])
        return first ** p["one"] + second ** p["two"] + y["d"]

    data, bounds = attributes(40, ragged=0.3), (0.8, 0.01, 1)
    model = build(crossed, data, parameters={"one": bounds, "two": bounds, "share": (0.5, 0, 1)})
    nests = {"one": ["a", "b"], "two": ["b", "c"]}
    truth = smc.CrossNestedLogit.from_formula(FORMULA, data, nests=nests)
    point = [0.7, -0.5, 0.4, 1.0, 0.3]
    assert_close(model.score_obs(point), truth.score_obs(point), 1e-10)
    assert_close(model.hessian(point), truth.hessian(point), 1e-6)
    for share in (0.0, 1.0):
        assert model.loglike([*point[:4], share]) == pytest.approx(
            truth.loglike([*point[:4], share])
        )
        assert np.isfinite(model.hessian([*point[:4], share])).all()


@pytest.mark.parametrize("weight", [0.0, 0.4])
def test_negative_terms_and_a_weight_of_zero(weight):
    def galambos(y, p):
        return y.sum() - p["weight"] * (y[:2] ** -p["power"]).sum() ** (-1 / p["power"])

    model = build(galambos, parameters={"weight": (0.5, 0, 1), "power": (1, 0.1, 10)})
    point = np.array([0.7, -0.5, weight, 1.5])
    assert model.check_generator(point)["holds"].all()
    assert model.predict(point).sum() == pytest.approx(30)
    assert_close(model.score_obs(point), derivative(model.loglikeobs, point), 1e-8)
    assert_close(model.hessian(point), derivative(model.score, point), 1e-6)


def test_differences_warn_of_very_unlikely_choices():
    model = build(scalar, attributes(8), parameters=LAMBDA)
    with pytest.warns(ChoiceWarning, match="by differences"):
        model.fit_constrained({"x": 8, "lam": 1})


def test_a_special_function():
    def husler_reiss(y, p):
        gap = np.log(y["a"] / y["b"]) / p[0]
        return y["a"] * special.ndtr(p[0] / 2 + gap) + y["b"] * special.ndtr(p[0] / 2 - gap)

    data = attributes(25, "ab")
    model = build(husler_reiss, data, parameters={"spread": (1, 0.1, None)})
    assert model.derivatives == "differences"
    v = (0.6 * data["x"] - 0.3 * data["price"]).to_numpy().reshape(-1, 2)
    demand = np.exp(v) * special.ndtr(0.75 + (v - v[:, ::-1]) / 1.5)
    assert_close(model.predict([0.6, -0.3, 1.5]), (demand / demand.sum(1)[:, None]).ravel(), 1e-10)


def test_integer_labels_outside_option_and_counts():
    data = attributes(60, [3, 0, 7], ragged=0.2)
    data["choice"] = np.random.default_rng(0).poisson(0.6, len(data))
    options = {"outside": True, "counts": True, "offset": "z"}
    model = build(lambda y, p: y[[7, 0]].sum() + y[3] + y["outside"], data, **options)
    res, logit = model.fit(), smc.ConditionalLogit.from_formula(FORMULA, data, **options).fit()
    assert_close(res.params, logit.params, 1e-6)
    assert_close(res.bse, logit.bse, 1e-6)
    with pytest.raises(SpecificationError, match="Unknown label in the generator: 1"):
        build(lambda y, p: y[0] + y[1], data, **options)


def test_array_form():
    data = attributes(30, ragged=0.3)
    model = smc.GEV(
        data["choice"], data[["x", "price"]], case=data["case"], alt=data["alt"],
        generator=smc.Generator(nested, LAMBDA),
    )  # fmt: skip
    point = [1, -1, 0.5]
    assert model.loglike(point) == build(nested, data, parameters=LAMBDA).loglike(point)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda y, p: (y**2).sum(), "homogeneous of degree 2, not 1"),
        (lambda y, p: y.sum() + 1, "not homogeneous"),
        (lambda y, p: y[0] + (y[1:] ** (1 / p[0])).sum(), "at lam = 0.*not homogeneous"),
        (lambda y, p: -y.sum(), "G is -"),
        (lambda y, p: y[:3].sum(), "does not depend on 'd'"),
        (lambda y, p: y[:3].sum() - 0.01 * y["d"], "first derivative of G by 'd' is negative"),
        (lambda y, p: y["e"], "Unknown label in the generator: 'e'"),
        (lambda y, p: y.sum() * p["lamb"], "Did you mean 'lam'"),
        (lambda y, p: y, "must return one number"),
        (lambda y: y.sum(), r"TypeError.*function\(y, params\)"),
        (lambda y, p: sum(math.exp(math.log(x)) for x in y), "lack some alternatives"),
        (None, "needs generator="),
    ],
)
def test_a_function_that_is_no_generator(function, message):
    with pytest.raises(SpecificationError, match=message):
        build(function, parameters=LAMBDA)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"lam": (2, 0, 1)}}, "'lam' must start between"),
        ({"parameters": {"lam": (0, 1)}}, "'lam' needs"),
        ({"parameters": ["lam"]}, "as a dict"),
        ({"parameters": LAMBDA | {"x": 1}}, "'x' is also a term"),
        ({"parameters": LAMBDA, "gradient": lambda y, p: np.ones(4)}, "derivative by 'b', 'c'"),
        ({"parameters": LAMBDA, "generator": smc.Generator(nested)}, "holds its own"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(SpecificationError, match=message):
        build(**{"generator": nested} | options)


def test_wrong_signs_are_named():
    model = build(nested, parameters=LAMBDA)
    assert model.check_generator([0, 0, 0.02])["holds"].all()
    table = model.check_generator([0, 0, 1.001])
    assert table["holds"].tolist() == [True, True, True, False]
    assert "by 'b', 'c' is positive" in table.loc["alternating signs", "fault"]

    # Every pair is a substitute, but the joint term takes more than the pairs give.
    def third(y, p):
        def joint(*k):
            return 1 / sum(1 / y[j] for j in k)

        return 2 * y.sum() - joint(0, 1) - joint(0, 2) - joint(1, 2) - 0.05 * joint(0, 1, 2)

    fault = build(third).check_generator().loc["alternating signs", "fault"]
    assert "by 'a', 'b', 'c' is negative" in fault and "order 3" in fault


def test_estimates_outside_the_range_or_at_a_bound_warn():
    options = {"generator": nested, "parameters": LAMBDA}
    data = simulated(smc.GEV, FORMULA, attributes(400), [1, -1, 2.0], **options)
    with pytest.warns(ConsistencyWarning, match="cross-derivative of G by 'b', 'c'.*'lam'"):
        res = build(nested, data, parameters=LAMBDA).fit()
    assert res.params["lam"] > 1.5 and "cross-derivative" in res.warnings[0]
    with pytest.warns(BoundaryWarning, match="'lam' is at a bound"):
        assert build(nested, data, parameters={"lam": (0.5, 0.1, 1)}).fit().params["lam"] == 1


def test_estimates_open_without_the_function(monkeypatch):
    res = TestContract.entry.fit
    payload = pickle.dumps(res)
    assert b"Generator" not in payload
    monkeypatch.delattr(sys.modules[__name__], "nested")
    for _ in range(2):
        loaded = pickle.loads(payload)
        assert loaded.summary2().as_text() == res.summary2().as_text()
        assert_close(loaded.wtp("price").se, res.wtp("price").se)
        with pytest.raises(NotAvailableError, match=r"generator, saved as .*test_gev:nested"):
            loaded.predict()
        payload = pickle.dumps(loaded)
