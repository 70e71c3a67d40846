from functools import cached_property
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import special
from statsmodels.duration.hazard_regression import PHReg

import statsmodels_choice as smc
from statsmodels_choice.exceptions import (
    DataError,
    IdentificationError,
    SeparationError,
    SpecificationError,
)

from ...contract import Contract, Entry
from ...tools import assert_close, assert_recovers, attributes, derivative, shared_data

Model = smc.RankOrderedLogit
FORMULA = "rank ~ x + price | 0"


class Rankings(Entry):
    @cached_property
    def data(self):
        data = attributes(self.cases, seed=self.seed, ragged=0.15).assign(choice=1)
        model = self.model(data)
        rank = model.simulate(self.truth(model), seed=1)
        # Some rankings stop early, and in some the second and third places are not told apart.
        rank = rank.mask((data["case"] % 3 == 0) & (rank > 2))
        return data.assign(choice=rank.mask((data["case"] % 3 == 1) & (rank == 3), 2))


class TestContract(Contract):
    entry = Rankings(Model)


def rankings(cases=150, alts="abcde", seed=0, ragged=0.2):
    data = attributes(cases, alts, seed=seed, ragged=ragged).drop(columns="choice")
    u = data["x"] - 0.8 * data["price"] + np.random.default_rng(seed + 1).gumbel(size=len(data))
    return data.assign(rank=u.groupby(data["case"]).rank(ascending=False))


def tied(data):
    """Pool places, in a pattern that differs from case to case, and leave the fifth unranked."""
    rank = data["rank"].where(data["rank"] < 5)
    return data.assign(rank=np.ceil((rank + data["case"] % 2) / (1 + data["case"] % 3)))


def test_game_reference():
    res = Model.from_formula("rank ~ own | hours + age", shared_data("game"), base="PC").fit()
    assert res.nobs == 91 and res.llf == pytest.approx(-516.5520271, abs=1e-6)
    assert res.params["own"] == pytest.approx(0.9633669897, abs=1e-7)
    assert res.bse["own"] == pytest.approx(0.1903960698, abs=1e-7)
    assert res.llzero == pytest.approx(-91 * np.log(720))


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_regression(ties):
    data = tied(rankings())
    res = Model.from_formula(FORMULA, data, ties=ties).fit()
    time, event = data["rank"].fillna(9), data["rank"].notna()
    cox = PHReg(time, data[["x", "price"]], event, strata=data["case"], ties=ties).fit()
    assert_close(res.params, cox.params, 1e-7)
    assert_close(res.bse, cox.bse, 1e-7)
    assert res.llf == pytest.approx(cox.llf)
    assert res.llzero == pytest.approx(cox.model.loglike(np.zeros(2)))


@pytest.mark.parametrize("size", [1.0, 30.0])
def test_exact_ties_sum_over_all_orders(size):
    data = tied(rankings(12))
    expected = []
    for _, case in data.groupby("case"):
        v, rank = size * (case["x"] - case["price"]).to_numpy(), case["rank"].fillna(9).to_numpy()
        orders = [
            list(o) for o in permutations(range(len(v))) if (np.diff(rank[list(o)]) >= 0).all()
        ]
        logs = [np.sum(v[o] - np.logaddexp.accumulate(v[o][::-1])[::-1]) for o in orders]
        expected.append(special.logsumexp(logs))
    found = Model.from_formula(FORMULA, data).loglikeobs([size, -size])
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-11)


@pytest.mark.parametrize(("top", "total"), [(5, 6), (30, 31), (30, 60), (200, 203), (3, 400)])
def test_large_ties(top, total):
    data = attributes(1, range(total)).assign(rank=np.where(np.arange(total) < top, 1, np.nan))
    llzero = Model.from_formula(FORMULA, data).loglike([0, 0])
    assert llzero == pytest.approx(-np.log(special.comb(total, top)), abs=1e-9)


@pytest.mark.parametrize("ties", ["exact", "efron", "breslow"])
def test_derivatives_with_ties(ties):
    model = Model.from_formula(
        "rank ~ x", tied(rankings(30)), ties=ties, weights="w", offset="price"
    )
    point = np.array([0.2, -0.3, 0.5, 0.0, 0.8])
    assert_close(model.score_obs(point), derivative(model.loglikeobs, point), 1e-8)
    assert_close(model.hessian(point), derivative(model.score, point), 1e-8)
    assert np.isfinite(model.hessian(point * 2000)).all()


def test_only_exact_ties_are_consistent():
    data = rankings(1500, ragged=0)
    data["rank"] = np.ceil(data["rank"] / 3)
    assert_recovers(Model.from_formula(FORMULA, data).fit(), {"x": 1, "price": -0.8})
    assert Model.from_formula(FORMULA, data, ties="breslow").fit().params["x"] < 0.6


def test_only_the_order_matters():
    data = tied(rankings(30))
    llf = Model.from_formula(FORMULA, data).loglike([1, -1])
    for rank, best in [(data["rank"] ** 2 + 0.5, "low"), (1 - data["rank"], "high")]:
        assert (
            Model.from_formula(FORMULA, data.assign(rank=rank), best=best).loglike([1, -1]) == llf
        )
    last = Model.from_formula(FORMULA, data.fillna({"rank": 99}))
    assert last.loglike([1, -1]) == pytest.approx(llf)
    arrays = Model(data["rank"], data[["x", "price"]], case=data["case"])
    assert arrays.loglike([1, -1]) == pytest.approx(llf)
    full = rankings(30)
    from_0, from_1 = (
        Model.from_formula(FORMULA, full.assign(rank=full["rank"] - k)) for k in (1, 0)
    )
    assert from_0.loglike([1, -1]) == from_1.loglike([1, -1])


@pytest.mark.parametrize("ties", ["raise", "breslow"])
def test_exploded_rankings_give_the_same_fit(ties):
    data = rankings() if ties == "raise" else tied(rankings())
    data = data.assign(rank=data["rank"].where(data["rank"] < 4)).sample(frac=1, random_state=0)
    before, long = data.copy(), smc.explode_ranks(data, ties=ties)
    pd.testing.assert_frame_equal(data, before)
    plain = {"use_correction": False}
    logit = smc.ConditionalLogit.from_formula("choice ~ x + price | z", long, panel="ranking")
    logit = logit.fit(cov_type="cluster", cov_kwds=plain)
    res = Model.from_formula("rank ~ x + price | z", data, ties="breslow").fit(cov_type="HC0")
    for name in ("llf", "llnull", "llzero", "params", "bse"):
        assert_close(getattr(res, name), getattr(logit, name), 1e-7)
    assert res.nobs == 150 == long["ranking"].nunique()
    first = logit.predict(data)
    assert_close(res.predict(), first, 1e-7)


def test_explode_options():
    data = pd.DataFrame(
        {"id": [7, 7, 7, 7, 8, 8], "task": 1, "score": [5, 9, 7, 1, 2, 3], "av": [1, 1, 0, 1, 1, 1]}
    )
    options = {"case": ["id", "task"], "alt": None, "available": "av", "best": "high"}
    long = smc.explode_ranks(data, "score", **options)
    assert long[["case", "stage", "alt", "choice"]].to_numpy().T.tolist() == [
        [1, 1, 1, 2, 2, 3, 3],
        [1, 1, 1, 2, 2, 1, 1],
        [1, 2, 4, 1, 4, 1, 2],
        [0, 1, 0, 1, 0, 0, 1],
    ]
    assert long["ranking"].tolist() == [(7, 1)] * 5 + [(8, 1)] * 2
    assert smc.explode_ranks(data, "score", depth=1, **options)["stage"].tolist() == [1] * 5
    with pytest.raises(DataError, match="needs the names 'stage'"):
        smc.explode_ranks(data.assign(stage=1), "score", **options)
    with pytest.raises(DataError, match="'rank' has ties in cases 1, 2"):
        smc.explode_ranks(tied(rankings(3, ragged=0)))


def test_existence_is_that_of_the_rankings():
    data = rankings(200, "abc", ragged=0)
    never_first = data[data["case"].isin(data.query("alt == 'c' and rank > 1")["case"])]
    res = Model.from_formula("rank ~ x", never_first).fit()
    assert res.converged and np.isfinite(res.bse).all() and res.llzero < res.llnull < res.llf
    always_last = data[data["case"].isin(data.query("alt == 'c' and rank == 3")["case"])]
    for start in (None, [0, 0, 0]):
        with pytest.raises(SeparationError, match=r"Intercept\[c\] to -inf"):
            Model.from_formula("rank ~ x", always_last).fit(start)

    # Under exact ties, only what sets the tied apart from the rest counts.
    pairs = data.assign(rank=np.where(data["rank"] < 3, 1, 2))
    with pytest.raises(SeparationError, match=r"tell to \+inf"):
        tell = pairs["x"].abs() * (pairs["rank"] == 1)
        Model.from_formula("rank ~ tell | 0", pairs.assign(tell=tell)).fit()
    with pytest.raises(IdentificationError):
        Model.from_formula(FORMULA, data.assign(rank=1)).fit()


def test_simulate():
    data = rankings(40).assign(av=lambda d: d["alt"] != "e")
    model = Model.from_formula(FORMULA, data, available="av")
    full, top = (model.simulate([1, -1], seed=0, depth=depth) for depth in (None, 2))
    pd.testing.assert_series_equal(full, full.groupby(data["case"]).rank())
    pd.testing.assert_series_equal(top, full.where(full <= 2))
    assert full.isna().equals(~data["av"])
    high = Model.from_formula(FORMULA, data, available="av", best="high").simulate([1, -1], seed=0)
    pd.testing.assert_series_equal(high.groupby(data["case"]).rank(ascending=False), full)


def test_a_list_ends_at_the_outside_option():
    data = rankings(1000, "abc")
    model = Model.from_formula(FORMULA, data, outside=True)
    data["rank"] = model.simulate([1, -0.3], seed=5)
    assert data.groupby("case")["rank"].count().min() == 0
    res = Model.from_formula(FORMULA, data, outside=True).fit()
    assert_recovers(res, {"x": 1, "price": -0.3})
    place = data.groupby("case", as_index=False)["rank"].count().eval("rank = rank + 1")
    spelt = pd.concat([data, place.assign(alt="none", x=0, price=0)])
    assert Model.from_formula(FORMULA, spelt).loglike(res.params) == pytest.approx(res.llf)


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        (lambda r: r.where(r < 3, 0), {}, DataError, "0 or less in cases.*missing value"),
        (lambda r: r.where(r < 3, -99), {}, DataError, "0 or less"),
        (lambda r: r.where(r < 3, np.inf), {}, DataError, "'rank' is infinite"),
        (lambda r: r.where(r.index > 4), {}, DataError, "No alternative is ranked in case 0"),
        (lambda r: r.astype(str).replace("2.0", "2nd"), {}, DataError, "'2nd'"),
        (lambda r: r, {"ties": "efrom"}, SpecificationError, "Did you mean 'efron'"),
        (lambda r: r, {"best": 1}, SpecificationError, "value of best"),
        (lambda r: r, {"counts": True}, SpecificationError, "freq_weights"),
    ],
)
def test_bad_input(change, options, error, message):
    data = rankings(10, ragged=0)
    with pytest.raises(error, match=message):
        Model.from_formula(FORMULA, data.assign(rank=change(data["rank"])), **options)
