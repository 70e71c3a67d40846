"""Polynomials from a few slopes, against the functions that they follow."""

import numpy as np
import pytest

import statsmodels_choice as smc
from statsmodels_choice.estimation.blocks import Blocks
from statsmodels_choice.inference.charts import Natural, Slanted
from statsmodels_choice.inference.ellipsoid import Ellipsoid
from statsmodels_choice.inference.estimate import parts_of
from statsmodels_choice.inference.expansion import Survey, can_survey
from statsmodels_choice.inference.quantity import Piece
from statsmodels_choice.kernels.dual import Dual
from statsmodels_choice.results.likelihood import fitted_of

from ..tools import assert_close, attributes, derivative


def cubic(params, derivatives):
    a, b = (Dual(params[[k]], np.eye(2)[[k]] if derivatives else None) for k in range(2))
    return a * a * b - 2 * b * b * b + a * b + a


def ellipse(floor=-np.inf):
    cov, limits = np.array([[0.04, 0.01], [0.01, 0.09]]), (np.eye(2)[1:], np.array([floor]))
    return Ellipsoid(["a", "b"], np.array([1.0, 0.5]), cov, np.ones(2, dtype=bool), 2, limits)


def ratios(size=8, wave=0.0, count=3):
    """Linear functions over an uncertain scale, with their ellipsoid and a log of the passes."""
    rows, passes = np.random.default_rng(0).normal(size=(count, size)), []

    def function(params, derivatives):
        passes.append(derivatives)
        top, bottom = rows @ params, 1 + 0.15 * params.sum() / np.sqrt(size)
        slope = (rows - top[:, None] / bottom * 0.15 / np.sqrt(size)) / bottom
        ripple = np.arange(size) % 3 - 1.0
        slope += wave * np.cos(ripple @ params) * ripple
        return Dual(top / bottom + wave * np.sin(ripple @ params), slope if derivatives else None)

    limits = np.zeros((0, size)), np.zeros(0)
    ball = Ellipsoid([""] * size, np.zeros(size), np.eye(size), np.ones(size, bool), size, limits)
    return Piece(function, np.zeros(count, dtype=int)), ball, passes


def polynomials(piece, ellipsoid, natural=None, degree=3):
    return Survey(piece, ellipsoid).polynomials(piece.linear(ellipsoid.centre), natural, degree)


def assert_same(found, function, point):
    assert_close(found(point, True).value, function(point, True).value, 1e-7)
    assert_close(found(point, True).slope, function(point, True).slope, 1e-7)


@pytest.mark.parametrize("floor", [-np.inf, 0.3, 0.5])
def test_the_expansion_of_a_cubic_is_exact_and_stays_within_bounds(floor):
    def bounded(params, derivatives):
        assert params[1] >= floor - 1e-12
        return cubic(params, derivatives)

    piece = Piece(bounded, np.zeros(1, dtype=int))
    assert can_survey(piece, ellipse(floor))
    found = polynomials(piece, ellipse(floor))
    assert_same(
        next(one for one in found if not one.chart.slant.any()), cubic, np.array([0.3, 1.4])
    )


def test_a_quadratic_takes_one_pass_for_each_axis_and_a_cubic_one_more():
    piece, ball, passes = ratios()
    survey, here = Survey(piece, ball), piece.linear(ball.centre)
    assert not survey.polynomials(here, None, 2)[0].third.any() and len(passes) == 1 + 8
    assert survey.polynomials(here, None, 3)[0].third.any() and len(passes) == 1 + 16


def test_ratios_are_close_to_exact_in_the_slanted_chart_which_comes_first():
    piece, ball, _ = ratios()
    slanted, plain = polynomials(piece, ball)
    point = np.linspace(-2.0, 0.5, 8)
    errors = [abs(one(point, False).value - piece.value(point)).max() for one in (plain, slanted)]
    assert slanted.chart.slant.any() and errors[1] < errors[0] / 20
    assert_close(slanted(point, True).slope, derivative(lambda p: slanted(p, False).value, point))


def test_what_is_linear_in_a_natural_chart_is_exact():
    def coordinates(params):
        return np.stack([np.exp(params[..., 0]) * params[..., 1], params[..., 1] ** 3], axis=-1)

    def function(params, derivatives):
        weights = np.array([[2.0, -1.0]])
        slope = weights @ derivative(coordinates, params)
        return Dual(weights @ coordinates(params), slope if derivatives else None)

    natural = Natural.of(coordinates, ellipse())
    best = polynomials(Piece(function, np.zeros(1, dtype=int)), ellipse(), natural)[0]
    assert best.chart is natural
    assert_close(
        best(np.array([1.6, 1.2]), False).value, function(np.array([1.6, 1.2]), 0).value, 1e-5
    )


def test_an_undefined_element_leaves_the_others_alone():
    def function(params, derivatives):
        found = cubic(params, derivatives)
        return Dual.join([found * np.nan, found, found * 0.0])

    piece, point = Piece(function, np.zeros(3, dtype=int)), np.array([0.3, 1.4])
    found = Survey(piece, ellipse()).polynomial(
        piece.linear(ellipse().centre), Slanted(np.zeros(2)), 3
    )
    assert np.isnan(found(point, False).value[0])
    assert_same(lambda *at: found(*at)[1:], lambda *at: function(*at)[1:], point)


@pytest.mark.parametrize("shift", [0.5, 0.4999])
def test_coordinates_that_fold_make_no_chart(shift):
    assert Natural.of(lambda params: (params - [0.0, shift]) ** 2, ellipse()) is None


FORMULA = "choice ~ x + price | 0"
PROBITS = {
    "tastes": ({"random": ["x", "price"], "covariance": "iid"}, [2.0, -1.5, 1.6, 1.2]),
    "full": ({}, [1.0, -0.7, 0.5, 0.8]),
    "diagonal": ({"covariance": "diagonal", "random": ["x"]}, [1.0, -0.7, 0.5, 0.8, 0.9]),
}


def kernel_and_blocks(res):
    fitted = fitted_of(res, "")
    return fitted.kernel, Blocks.of(fitted.estimator.sample.sets, fitted.kernel)


@pytest.mark.parametrize("name", PROBITS)
def test_a_probits_coordinates_are_in_units_of_the_noise_in_its_utilities(name):
    (options, point), data = PROBITS[name], attributes(120, "abc", ragged=0.3)
    model = smc.MultinomialProbit.from_formula(FORMULA, data, **options)
    point, (kernel, blocks) = np.array(point), kernel_and_blocks(model.results_at(point))
    law, halves = kernel.law(point, blocks[0])[0], []
    for cov, there in zip(law.cov, law.available, strict=True):
        own = cov[np.ix_(there, there)]
        differences = np.add.outer(np.diag(own), np.diag(own)) - 2 * own
        halves += [differences[np.triu_indices(len(own), 1)].mean() / 2] if len(own) > 1 else []
    found = kernel.coordinates(blocks.total)(point)
    assert_close(found[:2], point[:2] / np.sqrt(np.mean(halves)))


def test_a_vague_probit_is_closer_in_its_own_coordinates():
    data, build = attributes(800, "abcd", ragged=0.1), smc.MultinomialProbit.from_formula
    data["choice"] = build(FORMULA, data).simulate([1, -0.7, 0.5, 1.4, 0.5, 0.6, 1.3], seed=0)
    res = build(FORMULA, data).fit()
    scenario = data.assign(price=data["price"] + (data["alt"] == "a"))
    quantity, ellipsoid = parts_of(res.shares(scenario, data))
    kernel, blocks = kernel_and_blocks(res)
    piece, natural = quantity.piece(0), Natural.of(kernel.coordinates(blocks.total), ellipsoid)
    points, (best, *others) = ellipsoid.draw(30, 0), polynomials(piece, ellipsoid, natural, 2)
    exact = np.array([piece.value(point) for point in points])
    least, *errors = (
        np.std([one(point, False).value for point in points] - exact) for one in (best, *others)
    )
    assert best.chart is natural and least < min(errors) / 2
