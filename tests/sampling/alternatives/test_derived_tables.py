"""Sampled sets bring their correction to any forecast, and drawn populations their weights."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice.exceptions import ConsistencyWarning

from ...tools import assert_close, attributes, simulated

logit = smc.ConditionalLogit.from_formula
RNG = np.random.default_rng(0)
SHOPS = pd.DataFrame({"floor": RNG.lognormal(size=40), "x": RNG.normal(size=40)})
SHOPS = SHOPS.assign(draw=np.exp(SHOPS["x"] / 2), big=(SHOPS["floor"] > 1) * 1)
SHOPS["size"] = np.log(SHOPS["floor"])
PEOPLE = pd.DataFrame({"choice": RNG.integers(40, size=60)})
FULL = SHOPS.rename_axis("alt").reset_index().assign(case=0)
METHODS = {
    "uniform": {"size": 20},
    "independent": {"method": "independent", "size": 20, "weights": "draw"},
    "stratified": {"strata": "big", "size": {0: 6, 1: 14}},
    "importance": {"size": 30, "weights": "draw"},
}
UNEVEN = list(METHODS)[1:]


def sampled(method, people=PEOPLE, **options):
    return smc.sample_alternatives(people, SHOPS, seed=0, **METHODS[method], **options)


def for_forecasts(method, count=60):
    return sampled(method, pd.DataFrame(index=range(count)), choice=None)


@pytest.mark.parametrize("method", UNEVEN)
def test_only_an_offset_that_holds_the_correction_is_taken_for_it(method):
    sets = sampled(method)
    for part in (sets["size"], 0.5 * np.log(sets["floor"]), 0.0):
        with pytest.warns(ConsistencyWarning, match="does not seem to hold their correction"):
            logit("choice ~ x | 0", sets.assign(v=part), offset="v")
        both = sets.assign(v=part + sets["sampling_correction"])
        res = logit("choice ~ x | 0", both, offset="v").results_at([1.0])
        assert_close(res.predict(both, "utility"), both["x"] + both["v"])


@pytest.mark.parametrize("offset", [None, "size"])
@pytest.mark.parametrize("method", METHODS)
def test_sets_drawn_for_a_forecast_stand_for_the_full_sets(method, offset):
    res = logit("choice ~ x + big | 0", sampled("uniform"), offset=offset).results_at([0.5, 0.3])
    some = for_forecasts(method, 3000)
    assert np.exp(res.logsum(some)).mean() == pytest.approx(np.exp(res.logsum(FULL)[0]), rel=0.015)
    want = res.predict(FULL)
    # A row's probability is that of all the alternatives that it stands for.
    own = res.predict(some) / np.exp(some["sampling_correction"])
    assert np.median(own / want[some["alt"]].to_numpy()) == pytest.approx(1, abs=0.05)


def test_shares_approach_those_of_the_full_sets():
    res = logit("choice ~ x | 0", sampled("uniform")).results_at([1.0])
    people, want, errors = pd.DataFrame(index=range(2000)), res.predict(FULL), []
    for size in (5, 15, 35, 40):
        some = smc.sample_alternatives(people, SHOPS, size=size, choice=None, seed=0)
        errors.append(np.abs(res.shares(some).estimate - want).sum())
    assert errors == sorted(errors, reverse=True) and errors[-1] < 1e-12


@pytest.mark.parametrize("offset", [None, "size"])
def test_every_forecast_has_the_correction(offset):
    def with_it(table):
        total = table["sampling_correction"] + table.get(offset, 0.0)
        return table.assign(v=total).drop(columns="sampling_correction")

    sets, some, formula = sampled("uniform"), for_forecasts("importance", 5), "choice ~ x + big | 0"
    res = logit(formula, sets, offset=offset).results_at([-0.5, 0.3])
    twin = logit(formula, with_it(sets), offset="v").results_at([-0.5, 0.3])
    for call in [
        lambda r, table: r.elasticities("x", table),
        lambda r, table: r.get_margeff(dummy=True, variable="big", data=table),
        lambda r, table: r.get_margeff(at="mean", variable="x", data=table),
    ]:
        assert_close(call(res, some).estimate, call(twin, with_it(some)).estimate)
    assert res.surplus(sets.assign(x=sets["x"] + 1), None, "x").estimate.item() == pytest.approx(-1)
    holdout = sampled("importance")
    want = twin.prediction_success(with_it(holdout)).counts
    assert_close(res.prediction_success(holdout).counts, want)


def test_other_models_on_sets_drawn_for_a_forecast():
    data = attributes(20)
    some = smc.sample_alternatives(data, size=3, weights="price", choice=None, seed=0)
    plain = smc.MixedLogit.from_formula("choice ~ x | 0", data, random={"x": "normal"})
    want = some["x"] + some["sampling_correction"]
    assert_close(plain.results_at([1.0, 1.0]).predict(some, "utility"), want)
    nested = smc.NestedLogit.from_formula("choice ~ x | 0", data, nests={"n": ["a", "b"]})
    with pytest.warns(ConsistencyWarning, match="These sets were sampled"):
        nested.results_at([1.0, 0.5]).shares(some)


def drawn(data):
    return smc.forecast.synthesize(
        data, {"region": {"east": 1, "north": 1, "west": 4}}, 80, weights="w"
    )


@pytest.mark.parametrize("options", [{"weights": "w"}, {"freq_weights": "f"}, {"shares": True}])
def test_a_drawn_population_is_not_weighted_again(options):
    data = simulated(smc.ConditionalLogit, "choice ~ x | 0", attributes(80), [1.0])
    data["case"] += 1  # the ids that the draw gives to others
    if "shares" in options:
        shares = {"a": 0.7, "b": 0.1, "c": 0.1, "d": 0.1}
        res = smc.WESML.from_formula("choice ~ x", data, shares=shares).fit()
    else:
        res = logit("choice ~ x", data, **options).fit()
    population = drawn(data)
    want = res.predict(population).groupby(population["alt"]).mean()
    assert_close(res.shares(population).estimate, want)
    moved = population.assign(x=0.0)
    change = res.predict(moved).groupby(moved["alt"]).mean() - want
    assert_close(res.shares(moved, population).estimate, change)


def test_dask_tables():
    dask = pytest.importorskip("dask.dataframe")
    res = logit("choice ~ x | 0", sampled("uniform")).results_at([1.0])
    some = for_forecasts("importance")
    assert_close(res.predict(dask.from_pandas(some, npartitions=2)).compute(), res.predict(some))
    res = logit("choice ~ x | 0", attributes(80), weights="w").results_at([1.0])
    population = drawn(attributes(80))
    found = res.shares(dask.from_pandas(population, npartitions=2))
    assert_close(found.estimate, res.shares(population).estimate)


@pytest.mark.parametrize("method", METHODS)
def test_a_change_between_sampled_and_full_sets_warns(method):
    res = logit("choice ~ x | 0", sampled(method), offset="sampling_correction").results_at([-1.0])
    full = pd.concat([FULL.assign(case=case) for case in PEOPLE.index])
    dearer = full.assign(x=full["x"] + 1)
    for call in (partial(res.surplus, price="x"), res.shares):
        with pytest.warns(ConsistencyWarning, match="full sets as both data and baseline"):
            call(dearer, sampled(method))
    with pytest.warns(ConsistencyWarning, match="full sets as both data and baseline"):
        res.surplus(dearer, None, "x")
    assert res.surplus(dearer, full, "x").estimate.item() == pytest.approx(-1)
