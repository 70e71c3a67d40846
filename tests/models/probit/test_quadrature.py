"""The default integrator: its quadratures, its Hessian, and when it says that it uses draws."""

import pickle
from functools import partial

import numpy as np
import pytest
from scipy import special, stats

from statsmodels_choice import MultinomialProbit, saved
from statsmodels_choice.models.probit.bivariate import log_cdf
from statsmodels_choice.models.probit.independent import independent
from statsmodels_choice.models.probit.trivariate import trivariate

from ...tools import assert_close, attributes, derivative, simulated
from .test_normal_choice import covariances, log_integral, scipy_probabilities
from .test_probit import BETA, PLAIN


def check_slopes(rule, upper, cov, move, bend):
    def value(t):
        return rule(upper + t[0] * move, cov + t[1] * bend, False).value

    found = rule(upper, cov, True)
    slopes = np.c_[np.sum(found.upper * move, axis=1), np.sum(found.cov * bend, axis=(1, 2))]
    np.testing.assert_allclose(slopes, derivative(value, [0, 0], 1e-4), rtol=1e-6, atol=1e-6)


def differences(variance):
    """The covariances of independent errors, less the first."""
    return variance[:, :1, None] + variance[:, 1:, None] * np.eye(variance.shape[1] - 1)


@pytest.mark.parametrize(
    ("rivals", "spread"), [(3, 1), (5, 1), (5, 20), pytest.param(40, 1, marks=pytest.mark.slow)]
)
def test_independent_errors_match_a_fine_quadrature(rivals, spread):
    rng = np.random.default_rng(rivals)
    sd = np.exp(rng.uniform(-2, 2, (15, rivals + 1)))  # one may be 50 times another
    upper, cov = spread * rng.normal(size=(15, rivals)) * sd.mean(), differences(sd**2)

    def truth(limits, sd):
        def integrand(x):
            given = special.log_ndtr((limits + sd[0] * np.asarray(x)[..., None]) / sd[1:])
            return stats.norm._logpdf(x) + given.sum(axis=-1)

        return log_integral(integrand, -10, 1e4, *(-limits / sd[0])[:5])

    expected = [truth(*row) for row in zip(upper, sd, strict=True)]
    np.testing.assert_allclose(independent(upper, cov, False).value, expected, 1e-11, 1e-8)
    bend = differences(sd**2 * rng.normal(size=sd.shape))
    check_slopes(independent, upper, cov, rng.normal(size=upper.shape) * sd[:, 1:], bend)


def test_the_two_quadratures_agree_in_every_derivative():
    rng = np.random.default_rng(0)
    upper, cov = 4 * rng.normal(size=(100, 3)), differences(rng.uniform(0.1, 2, (100, 4)))
    for one, other in zip(independent(upper, cov, True), trivariate(upper, cov, True), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-7, atol=1e-8)


def test_trivariate_matches_sheppards_formula():
    root = np.random.default_rng(0).normal(size=(200, 3, 2))
    cov = root @ root.transpose(0, 2, 1) + np.geomspace(1e-6, 1, 200)[:, None, None] * np.eye(3)
    sd = np.sqrt(np.einsum("mdd->md", cov))
    rho = (cov / sd[:, :, None] / sd[:, None])[:, [0, 0, 1], [1, 2, 2]]
    expected = 1 / 8 + np.arcsin(rho).sum(axis=1) / (4 * np.pi)
    assert_close(np.exp(trivariate(np.zeros((200, 3)), cov, False).value), expected, 1e-10)


@pytest.mark.parametrize("spread", [1, 15])
def test_trivariate_keeps_its_digits_in_the_tails(spread):
    rng = np.random.default_rng(spread)
    upper, cov = spread * rng.normal(size=(40, 3)), covariances(rng, 40, 3)

    def truth(limits, cov):
        lean = cov[0, 1:] / cov[0, 0] ** 0.5
        rest = cov[1:, 1:] - np.outer(lean, lean)
        sd = np.sqrt(np.diag(rest))

        def integrand(x):
            h, k = ((limits[1:] - lean * np.reshape(x, (-1, 1))) / sd).T
            given = log_cdf(h, k, np.full(len(h), rest[0, 1] / sd.prod()))
            return stats.norm._logpdf(x) + given.reshape(np.shape(x))

        return log_integral(integrand, -500, limits[0] / cov[0, 0] ** 0.5)

    expected = [truth(*row) for row in zip(upper[:6], cov, strict=False)]
    np.testing.assert_allclose(trivariate(upper, cov, False).value[:6], expected, 1e-10, 1e-9)
    check_slopes(trivariate, upper, cov, rng.normal(size=upper.shape), covariances(rng, 40, 3))


def ragged(**options):
    """Sets of two to six alternatives, and parameters away from the start."""
    data = attributes(12, "abcdef", ragged=0.35, seed=3)
    model = MultinomialProbit.from_formula(PLAIN, data, **options)
    own = [parameter.start or 0.4 for parameter in model._spec.kernel.own]
    noise = np.random.default_rng(0).uniform(0.7, 1.3, len(own))
    return data, model.results_at([*BETA.values(), *(own * noise)])


@pytest.mark.parametrize(("covariance", "sd"), [("diagonal", False), ("full", True)])
def test_ragged_sets_match_scipy(covariance, sd):
    data, res = ragged(covariance=covariance, random=["x"] if sd else None)
    errors, expected = np.zeros((6, 6)), []
    errors[1:, 1:] = res.error_covariance().estimate.unstack()
    for _, case in data.groupby("case"):
        slots, x = ["abcdef".index(alt) for alt in case["alt"]], case["x"].to_numpy()
        cov = errors[np.ix_(slots, slots)] + res.params.get("sd[x]", 0) ** 2 * np.outer(x, x)
        expected += list(scipy_probabilities(case[list(BETA)].to_numpy() @ res.params[:2], cov))
    expected, size = np.array(expected), data.groupby("case")["alt"].transform("size")
    exact, chosen = (size <= 4) | (not sd), data["choice"] == 1
    assert {3, 4, 5, 6} <= set(size)
    assert_close(res.predict()[exact], expected[exact], 3e-5)  # scipy's own error
    assert_close(res.predict(), expected, 5e-4)
    assert_close(np.exp(res.model.loglikeobs(res.params)), expected[chosen], 1e-3)


@pytest.mark.parametrize("scale", [1, pytest.param(30, marks=pytest.mark.slow)])
@pytest.mark.parametrize("covariance", ["iid", "full"])
def test_the_simulated_hessian_is_the_derivative_of_the_score(covariance, scale):
    res = ragged(covariance=covariance, random=["x"], draws=8, weights="w")[1]
    model, point = res.model, res.params.to_numpy().copy()
    point[:2] *= scale
    move = np.random.default_rng(0).normal(size=len(point))
    slope = derivative(lambda t: model.loglike(point + t * move), [0])
    assert_close([model.score(point) @ move], slope, 1e-8)
    bend = derivative(lambda t: model.score(point + t * move), [0])[:, 0]
    assert_close(model.hessian(point) @ move, bend, 1e-7)


@pytest.mark.parametrize(
    ("alts", "options", "simulates"),
    [
        ("abcd", {"random": ["x"]}, False),
        ("abcdef", {"covariance": "diagonal"}, False),
        ("abcdef", {"covariance": "iid"}, False),
        ("abcde", {}, True),
        ("abcde", {"covariance": "iid", "random": ["x"]}, True),
        ("abcd", {"covariance": "iid", "integrator": "ghk4"}, True),
        ("abc", {"integrator": "ghk4"}, False),
        ("abc", {"integrator": "ghk"}, True),
    ],
)
def test_draws_are_reported_when_the_seed_matters(alts, options, simulates):
    build = partial(MultinomialProbit.from_formula, PLAIN, attributes(5, alts), draws=8, **options)
    one, other = build(), build(seed=1)
    point = [*BETA.values(), *(parameter.start for parameter in one._spec.kernel.own)]
    assert (one.loglike(point) != other.loglike(point)) == simulates == one._spec.kernel.simulated
    text = str(one.results_at(point).summary())
    assert ("GHK" in text, "Draws:" in text, "exact" not in text) == (simulates,) * 3


def test_a_fit_by_quadrature_has_no_simulation_error():
    data = simulated(MultinomialProbit, PLAIN, attributes(60, "abcde"), BETA, covariance="iid")
    res = MultinomialProbit.from_formula(PLAIN, data, covariance="iid").fit()
    table = res.simulation_error()
    assert table["se"].equals(res.bse) and (table[["simulation_sd", "ratio"]] == 0).all(axis=None)


@pytest.mark.parametrize("version", [1, 2])
def test_older_files_keep_simulating_sets_of_four(version):
    new, old = (ragged(covariance="iid", integrator=name)[1] for name in (None, "ghk4"))
    state = new.__reduce__()[1][0]
    opened = pickle.loads(pickle.dumps(saved.restore(state | {"version": version})))
    assert opened.predict().equals(old.predict())
    assert opened.model.loglike(old.params) == old.llf != new.llf
    assert saved.restore(state).model.loglike(new.params) == new.llf
