"""Sampled alternatives: the laws of the sets, their corrections, and recovery."""

from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import statsmodels_choice as smc
from statsmodels_choice.exceptions import (
    ConsistencyWarning,
    DataError,
    SpecificationError,
    TooLargeError,
)

from ...tools import assert_close, assert_recovers, attributes

OFFSET = {"offset": "sampling_correction"}
FORMULA, TRUTH = "choice ~ quality + rent:poor - 1", {"quality": 1.0, "rent:poor": -0.8}
RNG = np.random.default_rng(0)
HOMES = pd.DataFrame({"alt": np.arange(300) * 3, "quality": RNG.normal(size=300)})
HOMES = HOMES.assign(
    rent=RNG.normal(size=300), fame=np.exp(HOMES["quality"]), top=HOMES["quality"] > 1
)
BY_ZONE = pd.DataFrame(np.exp(np.outer([0, -1], HOMES["rent"])), [0, 1], HOMES["alt"])
METHODS = {
    "uniform": {"size": 8},
    "independent": {"probability": 0.03},
    "unequal inclusion": {"method": "independent", "size": 8, "weights": "fame"},
    "stratified": {"strata": "top", "size": {True: 5, False: 3}},
    "importance": {"weights": "fame", "size": 8},
    "importance by zone": {"weights": BY_ZONE, "by": "poor", "size": 8},
}
PROB = special.softmax(HOMES["quality"].to_numpy() - np.outer([0, 0.8], HOMES["rent"]), axis=1)


@cache
def choosers(count=2000, seed=0):
    rng = np.random.default_rng(seed)
    poor = rng.integers(2, size=count)
    chosen = np.choose(poor, [rng.choice(HOMES["alt"], count, p=p) for p in PROB])
    return pd.DataFrame({"poor": poor, "choice": chosen})


def fit(sets, **options):
    return smc.ConditionalLogit.from_formula(FORMULA, sets, **options).fit()


@pytest.mark.parametrize("method", METHODS)
def test_each_method_recovers_the_truth(method):
    sets = smc.sample_alternatives(choosers(), HOMES, seed=1, **METHODS[method])
    assert_recovers(fit(sets, **OFFSET), TRUTH, 3)
    assert list(sets.query("choice == 1")["alt"]) == list(choosers()["choice"])
    again = smc.sample_alternatives(choosers(), HOMES, seed=1, **METHODS[method])
    pd.testing.assert_frame_equal(sets, again)
    if method not in ("uniform", "independent"):
        with pytest.warns(ConsistencyWarning, match="pass offset="):
            naive = fit(sets)
        assert ((naive.params - pd.Series(TRUTH)).abs() / naive.bse).max() > 10


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover(method):
    covered = []
    for seed in range(400):
        sets = smc.sample_alternatives(
            choosers(400, seed), HOMES, seed=[1, seed], **METHODS[method]
        )
        res = fit(sets, **OFFSET)
        covered.append((res.params - pd.Series(TRUTH)).abs() < 1.96 * res.bse)
    assert pd.DataFrame(covered).mean().between(0.92, 0.98).all()


FIVE = pd.DataFrame({"w": [1, 1, 2, 4, 8], "p": [0.1, 0.3, 0.5, 0.8, 1], "s": list("xyxyy")})


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize(
    "options",
    [{"size": 2}, {"size": 4}, {"probability": "p"}, {"strata": "s"}, {"weights": "w", "size": 3}],
)
def test_the_correction_is_the_log_probability_of_the_set(options, long):
    """Among those who got a set, their choices are in proportion to exp(correction)."""
    people = pd.DataFrame({"case": range(10_000), "choice": np.arange(10_000) % 5})
    if long:
        data = people.merge(FIVE.rename_axis("alt").reset_index(), how="cross")
        sets = smc.sample_alternatives(data, seed=0, **options)
        sets["choice"] = (sets["choice"] == sets["alt"]) * 1
    else:
        sets = smc.sample_alternatives(people, FIVE, seed=0, **options)
    odds = np.exp(sets["sampling_correction"])
    sets["expected"] = odds / odds.groupby(sets["case"]).transform("sum")
    sets["set"] = (2 ** sets["alt"]).groupby(sets["case"]).transform("sum")
    table = sets.groupby(["set", "alt"])[["choice", "expected"]].sum()
    statistic = ((table["choice"] - table["expected"]) ** 2 / table["expected"]).sum()
    assert stats.chi2.sf(statistic, len(table) - sets["set"].nunique()) > 0.005


def test_uniform_sets_are_equally_likely():
    people = pd.DataFrame({"choice": np.full(11_000, 4)})
    sets = smc.sample_alternatives(people, pd.DataFrame(index=range(12)), size=3, seed=0)
    counts = Counter(map(tuple, sets["alt"].to_numpy().reshape(-1, 3)))
    assert len(counts) == 55 and stats.chisquare(list(counts.values())).pvalue > 0.01


def test_the_centre_and_one_suburb():
    """By (54), a suburb's utility gains log J over the centre's."""
    places = pd.DataFrame({"centre": [True, *[False] * 7]})
    sets = smc.sample_alternatives(pd.DataFrame({"choice": [0, 3]}), places, strata="centre")
    assert_close(sets["sampling_correction"], [0, np.log(7)] * 2)


def test_long_data_keep_their_rows():
    data = attributes(200, "abcdefgh", ragged=0.4).sample(frac=1, random_state=0)
    data["open"] = (data["choice"] == 1) | (data["alt"] != "h")
    before = data.copy()
    sets = smc.sample_alternatives(data, size=4, available="open", seed=0)
    pd.testing.assert_frame_equal(data, before)
    pd.testing.assert_frame_equal(sets[data.columns], data[data.index.isin(sets.index)])
    assert sets["open"].all() and sets["choice"].sum() == 200
    assert sets.groupby("case").size().equals(data.groupby("case")["open"].sum().clip(upper=4))


@pytest.mark.parametrize("method", METHODS)
def test_forecasts(method):
    res = fit(smc.sample_alternatives(choosers(), HOMES, size=8, seed=0), **OFFSET)
    kinds = pd.DataFrame({"case": [0, 1], "poor": [0, 1]})
    full = kinds.merge(HOMES, how="cross")
    assert_close(
        res.predict(full),
        special.softmax(
            res.model.results_at(res.params).predict(full, "utility").to_numpy().reshape(2, -1),
            axis=1,
        ).ravel(),
    )
    everything = smc.sample_alternatives(kinds, HOMES, size=300, choice=None)
    assert_close(res.predict(everything), res.predict(full))
    # Sets drawn without the choice estimate the sum of exp(V) without bias.
    rich = pd.DataFrame({"poor": np.zeros(3000, dtype=int)})
    sets = smc.sample_alternatives(rich, HOMES, choice=None, seed=0, **METHODS[method])
    mean = np.exp(res.logsum(sets)).sum() / 3000
    assert mean == pytest.approx(np.exp(res.logsum(full)[0]), rel=0.03)


def test_other_models_warn():
    sets = smc.sample_alternatives(attributes(50), size=3, seed=0)
    with pytest.warns(ConsistencyWarning, match="conditional logit only"):
        smc.NestedLogit.from_formula("choice ~ x", sets, nests={"n": ["a", "b"]}, **OFFSET)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, SpecificationError, "size= must be a whole number, 2 or more"),
        ({"size": 2.5}, SpecificationError, "whole number"),
        ({"size": 5, "method": "unifrom"}, SpecificationError, "Did you mean 'uniform'"),
        ({"size": 5, "method": "importance"}, SpecificationError, "needs weights="),
        ({"size": 5, "method": "uniform", "weights": "fame"}, SpecificationError, "does not use"),
        ({"size": 5, "probability": 0.1}, SpecificationError, "either probability="),
        ({"probability": 1.5}, SpecificationError, "at most 1"),
        ({"strata": "top", "size": {True: 2}}, SpecificationError, "size for False"),
        ({"size": 5, "weights": BY_ZONE}, SpecificationError, "with by="),
        ({"size": 5, "weights": BY_ZONE[1:], "by": "poor"}, DataError, "no single row for 0"),
        ({"size": 5, "weights": "quality"}, DataError, "positive and finite"),
        ({"size": 5, "weights": "fam"}, DataError, "Did you mean 'fame'"),
        ({"size": 5, "case": "person"}, DataError, "no column 'person'"),
        ({"size": 10**7, "weights": "fame"}, TooLargeError, "GB"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        smc.sample_alternatives(choosers(), HOMES, **options)


@pytest.mark.parametrize(
    ("people", "homes", "message"),
    [
        (choosers().assign(choice=1), HOMES, "choices 1 in column 'choice' are not among"),
        (choosers().assign(rent=1), HOMES, "Both tables have the columns 'rent'"),
        (choosers().assign(case=1), HOMES, "choosers needs one row for each"),
        (choosers(), pd.concat([HOMES, HOMES[:1]]), "alternatives needs one row for each"),
        (attributes(5).assign(choice=0), None, "(?i)no .*cho"),
        (attributes(5).assign(sampling_correction=0), None, "sampled already"),
    ],
)
def test_bad_tables(people, homes, message):
    with pytest.raises(DataError, match=message):
        smc.sample_alternatives(people, homes, size=3)
