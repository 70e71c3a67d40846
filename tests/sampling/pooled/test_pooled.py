"""Pooled sets, against a listing of the tuples."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special

import statsmodels_choice as smc
from statsmodels_choice.exceptions import (
    DataError,
    IdentificationError,
    SpecificationError,
    TooLargeError,
)

from ...tools import assert_close, assert_recovers, attributes, derivative, simulated

FORMULA, TRUTH = "choice ~ x + price - 1", {"x": 1.0, "price": -0.9}


def zones(cases, seed=0, **options):
    data = attributes(cases, "abcdef", seed=seed, **options).rename(columns={"id": "zone"})
    data["x"] = data.groupby(["zone", "alt"])["x"].transform("first")  # as a distance is
    return simulated(smc.ConditionalLogit, FORMULA, data, TRUTH, seed=[1, seed])


def pooled(data):
    return data[data.groupby(["zone", "alt"])["choice"].transform("max") == 1]


@pytest.mark.parametrize("scale", [1, 800])
def test_the_recursion_sums_over_the_tuples(scale):
    data = zones(39, ragged=0.2, per_person=5)
    params, expected = np.array([0.7, 0.4]) * scale, []
    for _, zone in pooled(data).assign(v=data[["x", "price"]] @ params).groupby("zone"):
        v = zone.pivot(index="case", columns="alt", values="v").fillna(-np.inf).to_numpy()
        members, width = v.shape
        tuples = [t for t in product(range(width), repeat=members) if len(set(t)) == width]
        total = special.logsumexp(v[np.arange(members), tuples].sum(axis=1))
        expected.append(zone["v"] @ zone["choice"] - total)
    for table in (data, pooled(data)):
        model = smc.PooledSetLogit.from_formula(FORMULA, table)
        assert_close(model.loglikeobs(params), expected, 1e-12)
        assert_close(model.score(params), derivative(model.loglike, params, 1e-3), 1e-7)


def test_recovers_where_the_plain_fit_does_not():
    data = pooled(zones(6000, per_person=3))
    res = smc.PooledSetLogit.from_formula(FORMULA, data).fit()
    assert_recovers(res, TRUTH, 3)
    naive = smc.ConditionalLogit.from_formula(FORMULA, data).fit()
    assert TRUTH["x"] - naive.params["x"] > 10 * naive.bse["x"]
    assert "No. Zones:" in str(res.summary())


@pytest.mark.slow
def test_intervals_cover():
    fits = [smc.PooledSetLogit.from_formula(FORMULA, zones(800, s)).fit() for s in range(400)]
    covered = pd.DataFrame([(f.params - pd.Series(TRUTH)).abs() < 1.96 * f.bse for f in fits])
    assert covered.mean().between(0.92, 0.98).all()


def test_counts_and_arrays():
    data = zones(60)
    res = smc.PooledSetLogit.from_formula(FORMULA, data).fit()
    columns = {name: data[name].to_numpy() for name in ("case", "alt", "zone")}
    assert_close(
        smc.PooledSetLogit(data["choice"], data[["x", "price"]], **columns).fit().bse, res.bse
    )
    other = data.assign(case=data["case"] + 60, choice=(data["alt"] == "a") * 1)
    listed = smc.PooledSetLogit.from_formula(FORMULA, pd.concat([data, other]))
    counts = data.assign(choice=data["choice"] + other["choice"])
    grouped = smc.PooledSetLogit.from_formula(FORMULA, counts, counts=True)
    assert_close(grouped.score_obs(res.params), listed.score_obs(res.params))


def test_sets_from_two_tables():
    people = pd.DataFrame({"zone": list("nsnsn"), "choice": [7, 2, 3, 2, 7]})
    sets = smc.sample_alternatives(people, pd.DataFrame(index=range(9)), method="pooled", by="zone")
    assert sets.groupby("case")["alt"].agg(list).tolist() == [[3, 7], [2], [3, 7], [2], [3, 7]]
    assert list(sets.columns) == ["case", "alt", "choice", "zone"]


def test_bad_input():
    build, data = smc.PooledSetLogit.from_formula, zones(40)
    wide = attributes(30, range(30)).assign(zone="all")
    with pytest.raises(TooLargeError, match=r"'all' are too large.*30 members chose 30"):
        build(FORMULA, wide.assign(choice=wide["case"] == wide["alt"]))
    with pytest.raises(DataError, match="no column 'area'"):
        build(FORMULA, data, zone="area")
    with pytest.raises(DataError, match="varies within the zones 0"):
        build(FORMULA, data.assign(w=data["case"] + 1), weights="w")
    with pytest.raises(SpecificationError, match="no panel="):
        build(FORMULA, data, panel="zone")
    with pytest.raises(DataError, match="split the zones"):
        build(FORMULA, data).fit(cov_type="cluster", cov_kwds={"groups": "case"})
    with pytest.raises(SpecificationError, match="Whole zones"):
        build(FORMULA, data).fit().bootstrap(by="case")
    pairs = zones(200, per_person=2)
    with pytest.raises(IdentificationError, match=r"T.True.* is not identified from pooled sets"):
        build("choice ~ x + I(alt == 'a') - 1", pairs).fit()
