"""The choice among stand-ins, and limits from a guide, on functions that are cheap and known."""

from functools import partial

import numpy as np
import pytest

from statsmodels_choice.inference import intervals
from statsmodels_choice.inference.extremes import Extremes
from statsmodels_choice.inference.quantity import Ladder, Piece, Stage
from statsmodels_choice.inference.stand_ins import StandIn, stand_in
from statsmodels_choice.inference.tails import Tails
from statsmodels_choice.kernels.dual import Dual

from .test_expansion import cubic, ellipse, ratios


def offering(piece, *functions, instant=True, faithful=None, passes=0.0, regular=True):
    stages = [Stage(lambda one=one: [one], passes, instant) for one in functions]
    piece.rough = lambda _: Ladder(stages, faithful, regular)
    return piece


def shifted(function, by):
    return lambda *at: function(*at) + by


def chosen(*functions, **options):
    piece = offering(Piece(cubic, np.zeros(1, dtype=int)), *functions, **options)
    tails = Tails(ellipse().draw(2000, 0), 1.96, lambda _: np.array([[50], [1949]]))
    return stand_in(piece, ellipse(), tails)


def assert_within(found, exact, part):
    assert (np.abs(found - exact)[:2] <= part * (exact[1] - exact[0])).all()


def test_the_first_stand_in_that_agrees_is_used():
    off, near, undefined = (shifted(cubic, by) for by in (0.1, 1e-3, np.nan))
    assert chosen(off, undefined, near, cubic, instant=False).piece.function is near
    found = chosen(undefined, shifted(cubic, 1.0))
    assert found.piece.function is cubic and found.guide is None


@pytest.mark.parametrize(("error", "trusted"), [(1e-3, True), (0.05, False), (np.nan, False)])
def test_a_faithful_function_must_agree_with_the_piece(error, trusted):
    faithful = shifted(cubic, error)
    found = chosen(shifted(cubic, 1.0), faithful=faithful)
    assert found.piece.function is (faithful if trusted else cubic)
    for point, truth in found.passes:
        assert truth.value == found.piece.value(point)


@pytest.mark.parametrize(("passes", "goes_on"), [(1.0, True), (100.0, False)])
def test_a_guide_is_used_once_that_is_cheaper_than_the_next_stage(passes, goes_on):
    found = chosen(shifted(cubic, 0.05), shifted(cubic, 1e-3), passes=passes)
    assert (found.guide is None) == goes_on


@pytest.mark.parametrize("joint", [False, True])
def test_a_stand_in_that_fails_still_picks_the_draws_that_matter(joint):
    piece, ball, passes = ratios()
    draws, guess = ball.draw(2000, 0), ratios(wave=0.3)[0].function
    exact = intervals.simulation(piece, ball, draws, 0.05, joint)
    passes.clear()
    found = intervals.simulation(offering(piece, shifted(guess, 0.25)), ball, draws, 0.05, joint)
    assert 7 < len(passes) < 400
    assert_within(found, exact, 0.02)


@pytest.mark.parametrize(("count", "exact"), [(60, True), (4000, False)])
def test_sparse_draws_get_passes_however_good_the_stand_in(count, exact):
    piece, ball, _ = ratios(count=1)
    draws = ball.draw(count, 0)
    truth = intervals.simulation(piece, ball, draws, 0.05, False)
    offering(piece, shifted(piece.function, 1e-3))
    found = intervals.simulation(piece, ball, draws, 0.05, False)
    assert found == pytest.approx(truth + (0.0 if exact else 1e-3), abs=1e-12)


@pytest.mark.parametrize(("count", "at_risk"), [(41, {0, 1, 2, 3, 37, 38, 39, 40}), (401, set())])
def test_draws_within_reach_of_a_limit_are_at_risk_only_if_sparse(count, at_risk):
    tails = Tails(np.zeros((count, 1)), 1.96, lambda _: np.array([[1], [count - 2]]))
    values = np.linspace(0, 40, count)[:, None]
    assert tails.at_risk(values, spreads=np.array([0.6])) == at_risk


def test_a_poor_guides_doubtful_draws_get_passes_though_far_from_the_limits():
    """It puts the 30 lowest draws in the middle, and its rival differs only a little there."""
    piece, ball, _ = ratios(count=1)
    draws, function = ball.draw(2000, 0), piece.function
    exact = intervals.simulation(piece, ball, draws, 0.05, False)
    order = np.argsort([piece.value(draw)[0] for draw in draws])
    wild = {draws[k].tobytes(): -piece.value(draws[k]) for k in order[:30]}

    def guess(params, derivatives):
        return function(params, derivatives) + wild.get(params.tobytes(), 0.0) + 0.3

    def rival(params, derivatives):
        return guess(params, derivatives) + (0.02 if params.tobytes() in wild else 0.01)

    piece.rough = lambda _: Ladder([Stage(lambda: [guess, rival], 0.0, True)])
    assert_within(intervals.simulation(piece, ball, draws, 0.05, False), exact, 1e-9)


def test_a_polynomial_is_not_trusted_with_draws_that_may_cross_a_pole():
    """It is right but for the 20 lowest draws, which in truth lie above all the others."""
    piece, ball, _ = ratios(count=1)
    draws, smooth = ball.draw(2000, 0), piece.function
    edge = np.sort([piece.value(draw)[0] for draw in draws])[20]

    def function(params, derivatives):
        found = smooth(params, derivatives)
        return found + np.where(found.value < edge, 1e3, 0.0)

    piece = Piece(function, piece.groups)
    exact = intervals.simulation(piece, ball, draws, 0.05, False)
    offering(piece, smooth, regular=False)
    assert_within(intervals.simulation(piece, ball, draws, 0.05, False), exact, 1e-9)


def test_draws_on_which_two_guides_differ_get_a_pass():
    """The guide puts 20 draws of the middle beyond the upper limit, which its rival does not."""
    piece, ball, _ = ratios(count=1)
    draws, function = ball.draw(2000, 0), piece.function
    exact = intervals.simulation(piece, ball, draws, 0.05, False)
    middle = np.argsort([abs(piece.value(draw)[0]) for draw in draws])[:20]
    wild = {draws[k].tobytes() for k in middle}

    def guess(params, derivatives):
        return function(params, derivatives) + (8.0 if params.tobytes() in wild else 0.75)

    piece.rough = lambda _: Ladder([Stage(lambda: [guess, shifted(function, 0.76)], 0.0, True)])
    assert_within(intervals.simulation(piece, ball, draws, 0.05, False), exact, 1e-9)


@pytest.mark.parametrize("wave", [0.0, 0.1])
@pytest.mark.parametrize("count", [3, 6])
def test_a_stand_in_that_fails_still_starts_the_search(wave, count):
    piece, ball, passes = ratios(count=count)
    exact = intervals.horowitz(piece, ball, 0.05, False)
    passes.clear()
    guess = shifted(ratios(wave=wave, count=count)[0].function, 0.06)
    found = intervals.horowitz(offering(piece, guess), ball, 0.05, False)
    assert len(passes) <= 2 * count * (2 if wave else 1)
    assert_within(found, exact, 0.002)


def test_each_of_a_few_horowitz_limits_gets_a_pass_however_good_the_guide():
    piece, ball, _ = ratios(count=4)
    exact = intervals.horowitz(piece, ball, 0.05, False)
    found = intervals.horowitz(offering(piece, shifted(piece.function, 0.02)), ball, 0.05, False)
    assert_within(found, exact, 1e-6)


def test_the_checks_look_at_both_sides():
    """The guess bends most at the upper limits, and is right only there."""
    rows, ball = 1 + 0.3 * np.random.default_rng(0).normal(size=(9, 8)), ratios()[1]

    def function(params, derivatives, lower=0.0):
        index = Dual(rows @ params / 3, rows / 3 if derivatives else None)
        below = index.where(index.value < 0)
        return (index * 0.4).exp() + below * below * lower

    piece = Piece(function, np.zeros(9, dtype=int))
    exact = intervals.horowitz(piece, ball, 0.05, False)
    offering(piece, lambda *at: function(*at, lower=-0.03))
    assert_within(intervals.horowitz(piece, ball, 0.05, False), exact, 0.005)


def test_a_corrected_guide_that_leads_downhill_is_left():
    """The guide bends up across the true peak, so that a small tilt sends its climb far away."""

    def function(params, derivatives, bend):
        a, b = (Dual(params[[k]], np.eye(2)[[k]] if derivatives else None) for k in range(2))
        return a + b * 0.2 + b * b * bend

    ball, groups = ratios(size=2)[1], np.zeros(1, dtype=int)
    piece, guide = (Piece(partial(function, bend=bend), groups) for bend in (-2.0, 2.0))
    extremes, start = Extremes(ball, groups, np.ones(1), np.full(1, 2.0)), np.array([[2.0, 0.0]])
    angle = np.linspace(0, 2 * np.pi, 100_001)
    exact = np.max(2 * np.cos(angle) + 0.4 * np.sin(angle) - 8 * np.sin(angle) ** 2)
    found = extremes.finish(StandIn(piece), extremes.signed(guide), start, np.full(1, 1e-4))[0]
    assert found == pytest.approx(exact, abs=1e-6)
