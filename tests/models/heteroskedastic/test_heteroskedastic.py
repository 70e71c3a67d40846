from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

import statsmodels_choice as smc
from statsmodels_choice.exceptions import BoundaryWarning, HessianWarning, SpecificationError

from ...contract import Contract, Entry
from ...tools import assert_close, assert_recovers, attributes, derivative, shared_data, simulated

Model = smc.HeteroskedasticLogit


class TestContract(Contract):
    entry = Entry(Model, own={"scale[b]": 0.7, "scale[c]": 1.4, "scale[d]": 1.1}, cases=1200)


def one_case(v, scale):
    data = pd.DataFrame({"case": 0, "alt": range(len(v)), "v": v, "y": np.arange(len(v)) == 0})
    return Model.from_formula("y ~ v | 0", data).results_at([1.0, *scale[1:]])


def log_prob_by_quad(v, scale, i):
    """Bhat's integral over the error of i, relative to its peak."""
    v, scale = np.array(v, dtype=float), np.array(scale, dtype=float)

    def log_density(w):
        return -w - np.exp(np.minimum((v - v[i] - scale[i] * w) / scale, 500)).sum()

    grid = np.linspace(-10, 3000, 6021)
    near = grid[np.argmax([log_density(w) for w in grid])]
    peak = optimize.minimize_scalar(lambda w: -log_density(w), bounds=(near - 1, near + 1)).x
    cuts = peak + np.array([-300, -100, -30, -10, -3, -1, -0.3, 0, 0.3, 1, 3, 10, 30, 100, 300])
    top = log_density(peak)
    pieces = [
        integrate.quad(lambda w: np.exp(log_density(w) - top), a, b, epsabs=1e-14, epsrel=1e-12)[0]
        for a, b in pairwise(cuts)
    ]
    return top + np.log(sum(pieces))


@pytest.mark.parametrize("scale", [[1, 10, 3], [1, 0.1, 0.1], [1, 0.1, 10], [1, 1, 1.001]])
@pytest.mark.parametrize("v", [[0, 0.3, -0.5], [0, 8, -6], [-40, 0, 25], [3, -30, 3]])
def test_probabilities_are_exact_however_small(v, scale):
    prob = one_case(v, scale).predict()
    expected = np.exp([log_prob_by_quad(v, scale, i) for i in range(3)])
    np.testing.assert_allclose(prob, expected, rtol=1e-10)
    assert prob.sum() == pytest.approx(1, abs=1e-12)


def test_logsum_is_the_expected_maximum():
    v, scale = np.array([0.5, -2.0, 1.0]), np.array([1, 5, 0.5])

    def below(u):
        return np.exp(-np.exp((v - u) / scale).sum())

    mean = integrate.quad(lambda u: 1 - below(u), 0, 300, epsabs=1e-12, limit=200)[0]
    mean -= integrate.quad(below, -30, 0, epsabs=1e-12)[0]
    assert one_case(v, scale).logsum().item() == pytest.approx(mean - np.euler_gamma, abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"outside": True}, {"counts": True, "offset": "x"}])
def test_equal_scales_give_the_logit(options):
    data = attributes(80, ragged=0.3)
    if "counts" in options:
        data["choice"] += np.random.default_rng(0).poisson(1, len(data))
    logit = smc.ConditionalLogit.from_formula("choice ~ price | 0", data, **options).fit()
    model = Model.from_formula("choice ~ price | 0", data, **options)
    res = model.fit_constrained(dict.fromkeys(model.exog_names[1:], 1.0))
    assert res.llf == pytest.approx(logit.llf, abs=1e-9)
    assert res.bse["price"] == pytest.approx(logit.bse["price"], rel=1e-7)
    assert_close(res.logsum(), logit.logsum(), 1e-7)


def test_derivatives_with_far_scales_and_counts():
    data = attributes(40, ragged=0.3)
    data["choice"] += np.random.default_rng(0).poisson(1, len(data))
    model = Model.from_formula("choice ~ x + price | 0", data, counts=True, weights="w", base="c")
    point = np.array([2.0, -1.0, 0.1, 10.0, 0.5])
    assert_close(model.score_obs(point), derivative(model.loglikeobs, point), 1e-8)
    assert_close(model.hessian(point), derivative(model.score, point), 1e-8)


def test_extreme_utilities_stay_finite():
    model = Model.from_formula("choice ~ x | 0", attributes(30, ragged=0.3))
    point = [3000.0, 0.01, 100.0, 1.0]
    assert np.isfinite(model.loglike(point)) and np.isfinite(model.hessian(point)).all()
    assert model.predict(point).sum() == pytest.approx(30, abs=1e-8)


def test_recovers_scales_from_drawn_errors():
    data = attributes(4000, "abc")
    scale = data["alt"].map({"a": 1.0, "b": 3.0, "c": 0.4})
    u = 2 * data["x"] + scale * np.random.default_rng(1).gumbel(size=len(data))
    data["choice"] = u == u.groupby(data["case"]).transform("max")
    res = Model.from_formula("choice ~ x", data).fit()
    assert_recovers(res, {"x": 2, "scale[b]": 3, "scale[c]": 0.4, "Intercept[b]": 0})
    rebased = Model.from_formula("choice ~ x", data, base="b").fit()
    assert rebased.llf == pytest.approx(res.llf, abs=1e-7)
    assert rebased.params["scale[a]"] == pytest.approx(1 / res.params["scale[b]"], rel=1e-6)


def test_bhat_sample():
    data = shared_data("mode_canada").query("noalt == 4 and alt != 'bus'")
    formula = "choice ~ freq + cost + ivt + ovt | urban + income"
    data = data[data.groupby("case")["choice"].transform("sum") == 1]
    res = Model.from_formula(formula, data, base="car").fit()
    assert res.llf == pytest.approx(-1837.7998852, abs=1e-5)
    assert_close(res.params[-2:], [0.6725609, 1.1484424], 1e-5)
    assert_close(res.bse[-2:], [0.1587130, 0.1308232], 1e-4)


@pytest.mark.parametrize("base", ["car", "air"])
def test_a_vanishing_scale_is_named(travel, base):
    with pytest.warns(BoundaryWarning) as caught:
        res = Model.from_formula("choice ~ wait + gcost + avinc", travel, base=base).fit()
    assert any("scale of 'car' runs towards 0" in str(w.message) for w in caught)
    assert res.llf > -187.7 and "scale[car]" in str(res.summary())


def test_scales_that_are_not_identified_or_not_allowed():
    data = attributes(200, "abc")
    data = simulated(smc.ConditionalLogit, "choice ~ 1", data, [0.3, -0.2])
    model = Model.from_formula("choice ~ 1", data)
    with pytest.warns(HessianWarning, match=r"singular.*scale\[b\]"):
        assert model.fit().bse.isna().all()
    with pytest.raises(SpecificationError, match=r"scale\[c\].*outside the range"):
        model.results_at([0, 0, 1, -1])
