"""Orthant probabilities against scipy, quadrature and finite differences."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from statsmodels_choice.models.probit.bivariate import log_cdf
from statsmodels_choice.models.probit.normal_choice import Integrator, Normal

from ...tools import assert_close, derivative


def covariances(rng, count, size):
    """Random matrices about the identity."""
    root = rng.normal(size=(count, size, 2 * size))
    return root @ root.transpose(0, 2, 1) / (2 * size)


def scipy_probabilities(mean, cov):
    """The chance that each utility is the largest."""
    found, identity = [], np.eye(len(mean))
    for j in range(len(mean)):
        rows = np.delete(identity - identity[j], j, axis=0)
        law = stats.multivariate_normal(rows @ mean, rows @ cov @ rows.T, seed=0)
        found.append(law.cdf(np.zeros(len(rows))))
    return np.array(found)


def log_integral(function, low, high, *edges):
    """Integrate the exponential of a concave function, on panels that shrink to its features."""
    mode = optimize.minimize_scalar(lambda x: -function(x), bounds=(low, high)).x
    steps = np.geomspace(1e-9, 12, 60)
    cuts = np.concatenate([x + s * steps for x in (mode, high, *edges) for s in (-1, 0, 1)])
    cuts = np.unique(np.clip(cuts, mode - 12, min(high, mode + 12)))
    nodes, weights = special.roots_sh_legendre(30)
    width = np.diff(cuts)[:, None]
    return special.logsumexp(function(cuts[:-1, None] + width * nodes), b=width * weights)


def test_bivariate_matches_scipy():
    h, k, rho = np.array(
        np.meshgrid([-3, -0.4, 0, 1.5], [-2, 0, 0.4, 4], [-0.99, -0.5, 0, 0.3, 0.95])
    ).reshape(3, -1)
    expected = [
        stats.multivariate_normal([0, 0], [[1, r], [r, 1]], seed=0).cdf([a, b])
        for a, b, r in zip(h, k, rho, strict=True)
    ]
    assert_close(np.exp(log_cdf(h, k, rho)), expected, 1e-12)


def test_bivariate_keeps_its_digits_in_the_tails():
    rng = np.random.default_rng(0)
    h, k = rng.normal(size=(2, 300)) * rng.choice([1, 3, 10, 40], 300)
    k[:60] = rng.normal(-h[:60], 0.01)  # a thin wedge, when the correlation is near -1
    rho = np.tanh(2 * rng.normal(size=300)).clip(-0.99999, 0.99999)

    def truth(a, b, r):
        def integrand(x):
            return stats.norm._logpdf(x) + special.log_ndtr((b - r * x) / np.sqrt(1 - r**2))

        return log_integral(integrand, -500, a, b / r)

    expected = [truth(*point) for point in zip(h, k, rho, strict=True)]
    np.testing.assert_allclose(log_cdf(h, k, rho), expected, rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize("method", [None, "ghk", "clark"])
@pytest.mark.parametrize("size", [1, 2, 3, 5])
@pytest.mark.parametrize("spread", [1, 20])
def test_orthant_derivatives(method, size, spread):
    rng, integrator = np.random.default_rng(size), Integrator(method, draws=32)
    upper, cov = spread * rng.normal(size=(40, size)), covariances(rng, 40, size)
    move, bend, units = rng.normal(size=upper.shape), covariances(rng, 40, size), np.arange(40)

    def value(t):
        return integrator.orthant(upper + t[0] * move, cov + t[1] * bend, False, units).value

    found = integrator.orthant(upper, cov, True, units)
    slopes = np.c_[np.sum(found.upper * move, axis=1), np.sum(found.cov * bend, axis=(1, 2))]
    np.testing.assert_allclose(slopes, derivative(value, [0, 0]), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(
    ("method", "size", "tolerance"),
    [(None, 3, 1e-12), ("clark", 3, 1e-12), ("ghk", 3, 1e-4), (None, 5, 1e-3), ("clark", 5, 0.02)],
)
def test_probabilities_match_scipy(method, size, tolerance):
    rng = np.random.default_rng(1)
    law = Normal(rng.normal(size=(4, size)), covariances(rng, 4, size), np.ones((4, size), bool))
    expected = [scipy_probabilities(*case) for case in zip(law.mean, law.cov, strict=True)]
    found = np.exp(Integrator(method).log_prob(law, False).value)
    np.testing.assert_allclose(found, expected, atol=tolerance, rtol=0)
    np.testing.assert_allclose(
        Integrator(method, draws=2**14).frequencies(law), expected, atol=4e-3
    )


def test_ghk_is_accurate_in_the_far_tail():
    # With equal correlations of 1/2 the orthant is an integral over one common factor.
    upper = np.array([[1.0, 0.0, 2.0, -40.0], [-9.0, -12.0, -10.0, -11.0], [-30.0, 3.0, -1.0, 0.0]])

    def truth(limits):
        def integrand(x):
            given = special.log_ndtr(np.sqrt(2) * limits - np.asarray(x)[..., None])
            return stats.norm._logpdf(x) + given.sum(axis=-1)

        return log_integral(integrand, -100, 100)

    cov = np.tile((np.eye(4) + 1) / 2, (3, 1, 1))
    found = Integrator("ghk").orthant(upper, cov, False).value
    np.testing.assert_allclose(found, [truth(limits) for limits in upper], atol=0.005, rtol=0)


def test_clark_follows_the_published_moments():
    # max(X, Y) of independent standard normals has mean 1/sqrt(pi) and variance 1 - 1/pi.
    found = Integrator("clark").orthant(np.array([[0.0, 0.0, 0.7]]), np.eye(3)[None], False)
    expected = stats.norm(np.pi**-0.5, np.sqrt(1 - 1 / np.pi)).cdf(0) * stats.norm.cdf(0.7)
    assert np.exp(found.value[0]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("method", "tolerance"), [(None, 1e-4), ("clark", 0.02)])
def test_expected_maximum(method, tolerance):
    available = np.arange(5) < np.arange(1, 6)[:, None]
    law = Normal(np.full((5, 5), 2.0), np.tile(np.eye(5), (5, 1, 1)), available)
    found = Integrator(method, draws=4096).maximum(law)
    order_statistics = np.array([0, 0.5641895835, 0.8462843753, 1.0293753730, 1.1629644736])
    assert_close(found.value[:3], 2 + order_statistics[:3], 1e-10)
    assert_close(found.value, 2 + order_statistics, tolerance)
    assert_close(found.mean, available / available.sum(axis=1, keepdims=True), 3 * tolerance)


@pytest.mark.parametrize("method", [None, "ghk", "clark"])
@pytest.mark.parametrize("spread", [1, 1e3, 1e8])
def test_extreme_utilities_and_nearly_singular_errors(method, spread):
    rng = np.random.default_rng(2)
    root = rng.normal(size=(60, 5, 2))
    cov = root @ root.transpose(0, 2, 1) + rng.choice([1e-8, 1], (60, 1, 1)) * np.eye(5)
    available = np.arange(5) < rng.integers(1, 6, (60, 1))
    law = Normal(spread * rng.normal(size=(60, 5)), cov, available)
    found = Integrator(method).log_prob(law, True)
    assert all(np.isfinite(part[available]).all() for part in found)
    assert_close(np.exp(found.value).sum(axis=1), np.ones(60), 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("size", [4, 6, 10])
def test_the_documented_errors(size):
    """Print the rows of the table in docs/probit.md, and hold them to it."""
    rng, count = np.random.default_rng(size), 100
    mean, cov = rng.normal(size=(count, size)), covariances(rng, count, size)
    expected = np.array([scipy_probabilities(*case) for case in zip(mean, cov, strict=True)])
    law, small = Normal(mean, cov, np.ones(mean.shape, bool)), (expected > 1e-3) & (expected < 0.01)
    for method, most in [("clark", 0.017), ("ghk", 0.001)]:
        found = np.exp(Integrator(method).log_prob(law, False).value)
        error, relative = np.abs(found - expected), np.abs(found[small] / expected[small] - 1)
        print(size, method, error.mean(), error.max(), relative.mean())  # noqa: T201
        assert error.max() < most
