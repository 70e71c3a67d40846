"""Limits of costly averages from a part of the cases, against those from all."""

import itertools

import dask.dataframe as dd
import numpy as np
import pytest

import statsmodels_choice as smc
from statsmodels_choice.inference.budgets import Thinning
from statsmodels_choice.inference.estimate import parts_of
from statsmodels_choice.models.probit.kernel import Probit

from ..tools import assert_close, attributes
from .test_thinning import FORMULA, HOROWITZ, SIMULATION, assert_near_exact, dearer

CASES, POINT = 3000, np.array([1.0, -0.7, 0.5, 0.8])


def probit(data, se):
    model = smc.MultinomialProbit.from_formula(FORMULA, data)
    return model.results_at(POINT, cov_params=se**2 * np.eye(4))


@pytest.fixture(scope="module")
def data():
    return attributes(CASES, "abc", ragged=0.1)


@pytest.fixture
def passes(monkeypatch):
    """The parts of the cases that the probit was given."""
    seen, law = [], Probit.law
    monkeypatch.setattr(Probit, "law", lambda *at: seen.append(at[2].shape[0] / CASES) or law(*at))
    return seen


def thinned(estimate, plan):
    return parts_of(estimate)[0].piece(0).rough.build(plan).piece(0)


AVERAGES = {
    "changes": lambda res, data: res.shares(dearer(data), data, weights="w"),
    "elasticities": lambda res, data: res.elasticities("price", data=data, weights="w"),
    "effects": lambda res, data: res.get_margeff(
        method="eydx", variable="x", data=data, weights="w"
    ),
    "diversion": lambda res, data: res.diversion_ratios(data=data, removal=True, weights="w"),
    "surplus": lambda res, data: res.surplus(dearer(data), data, "price", weights="w"),
}


@pytest.mark.parametrize("name", AVERAGES)
def test_a_thinned_average_is_that_of_the_cases_that_it_keeps(data, name):
    res, plan = probit(data, 0.05), Thinning(np.zeros(1, dtype=int), np.array([0.2]))
    sets = res.model._estimator.sample.sets
    kept = data["case"].isin(sets.cases[plan.factors(sets, np.zeros(CASES, dtype=int)) > 0])
    assert 0.17 < kept.mean() < 0.23
    expected = parts_of(AVERAGES[name](res, data[kept]))[0].piece(0).linear(POINT)
    if name in ("changes", "surplus"):  # the others are ratios of sums
        weight = data["w"][data["choice"] == 1]
        expected = expected * (weight[kept].sum() / weight.sum() / 0.2)
    found = thinned(AVERAGES[name](res, data), plan).linear(POINT)
    assert_close(found.value, expected.value, 1e-10)
    assert_close(found.slope, expected.slope, 1e-8)


def test_the_cases_that_are_kept_go_by_their_labels(data):
    res, plan = probit(data, 0.05), Thinning(np.zeros(2, dtype=int), np.array([0.02, 1.0]))
    data = data.assign(late=data["case"] >= CASES - 50)
    parts = dd.from_pandas(data, npartitions=1).repartition(divisions=[0, 9, 4000, len(data) - 1])
    first, *others = (
        thinned(res.shares(dearer(table), table, by="late", weights="w"), plan).linear(POINT)
        for table in (data, data.sample(frac=1, random_state=0), parts)
    )
    for other in others:
        assert_close(other.value, first.value, 1e-12)
        assert_close(other.slope, first.slope, 1e-12)
    exact = res.shares(dearer(data), data, by="late", weights="w").estimate.to_numpy()
    assert np.abs(first.value - exact)[3:].max() < 1e-14 < np.abs(first.value - exact)[:3].min()


@pytest.mark.parametrize("method", ["horowitz", "simulation"])
def test_a_well_known_probit_takes_nine_passes(data, passes, method):
    probit(data, 0.015).shares(dearer(data), data).conf_int(method=method)
    assert 7 < sum(passes) / 2 < 9


@pytest.mark.slow
def test_what_hangs_on_a_few_cases_keeps_them(data, monkeypatch):
    res, few = probit(data, 0.1), data["case"] % 1000 == 7
    change = res.shares(data.where(~few, dearer(data)), data)
    quantity, ellipsoid = parts_of(change)
    stages = quantity.piece(0).rough(ellipsoid).stages
    made = [stage.sampled for stage in stages for _ in stage.functions()]
    assert made and not any(made)
    assert_near_exact(change, monkeypatch, method="horowitz")


def test_a_part_of_the_cases_mends_a_polynomial_that_fails(data, passes):
    quantity, ellipsoid = parts_of(probit(data, 0.21).shares(dearer(data), data))
    piece, points = quantity.piece(0), ellipsoid.draw(30, 0)
    made = (stage.functions()[0] for stage in piece.rough(ellipsoid).stages)
    _, polynomial, _, mended = itertools.islice(
        made, 4
    )  # the quadratic, and an eleventh of the cases
    exact = np.array([piece.value(point) for point in points])
    passes.clear()
    before, after = (
        np.std([function(point, False).value for point in points] - exact)
        for function in (polynomial, mended)
    )
    assert after < before / 2.5 and sum(passes) / 2 < 0.1 * len(points)


@pytest.mark.slow
@pytest.mark.parametrize("se", [0.03, 0.2])
@pytest.mark.parametrize("options", [HOROWITZ, SIMULATION], ids=["horowitz", "simulation"])
@pytest.mark.parametrize("name", AVERAGES)
def test_every_average_is_near_that_from_all_cases(data, monkeypatch, name, options, se):
    assert_near_exact(AVERAGES[name](probit(data, se), data), monkeypatch, **options)


@pytest.mark.slow
@pytest.mark.parametrize("shift", range(0, 120_000, 20_000))
def test_limits_of_a_vague_probit_hold_whichever_cases_are_kept(monkeypatch, shift):
    """The upper limit for "c" lies far from where its slopes at the estimates point."""
    data = attributes(1500, "abc", ragged=0.1)
    data["case"] += shift
    change = probit(data, 0.2).shares(dearer(data), data)
    assert_near_exact(change, monkeypatch, method="simulation", draws=1000)
