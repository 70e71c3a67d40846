"""Errors that include the sample's, against the infinitesimal jackknife and by simulation."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice.exceptions import ChoiceWarning, NotAvailableError, SpecificationError

from .. import gallery
from ..tools import assert_close, attributes, expanded, simulated

FORMULA = "choice ~ x + np.log(price) + price:C(z > 0) | 0"
logit = smc.ConditionalLogit.from_formula


def dearer(data):
    return data.assign(price=data.price * (1 + 0.3 * (data.alt == "a")))


def reports(res, data, **how):
    data = data.assign(half=data.id % 2)
    return [
        res.shares(data, by="half", **how),
        res.shares(dearer(data), data, **how),
        res.elasticities("price", given=["a", "b", "c"], **how),
        res.elasticities("price", data, at="mean", by="half", **how),
        res.get_margeff(method="eydx", variable="x", **how),
        res.diversion_ratios(removal=True, **how),
        res.surplus(dearer(data), None, "x", **how),
    ]


@pytest.mark.filterwarnings("ignore::statsmodels_choice.exceptions.ConsistencyWarning")
@pytest.mark.parametrize("shares", [None, {"a": 0.1, "b": 0.2, ("c", "d"): 0.7}])
def test_errors_are_those_of_refitting_with_each_person_reweighted(shares):
    data = gallery.table().query("case < 48")

    def fit(table):
        model = logit("choice ~ x + np.log(price) | 0", table, weights="w", panel="id")
        return (model if shares is None else smc.WESML(model, shares)).fit()

    def values(person, change):
        table = data.assign(w=data.w * (1 + change * (data.id == person)))
        return np.concatenate([found.estimate for found in reports(fit(table), table)])

    slopes = [(values(k, 1e-3) - values(k, -1e-3)) / 2e-3 for k in data.id.unique()]
    found = np.concatenate([one.se for one in reports(fit(data), data, unconditional=True)])
    np.testing.assert_allclose(found, np.linalg.norm(slopes, axis=0), rtol=2e-3)


@pytest.mark.filterwarnings("ignore::statsmodels_choice.exceptions.ChoiceWarning")
@pytest.mark.parametrize(
    "name", ["NestedDichotomies", "RankOrderedLogit", "LatentClassLogit", "PooledSetLogit"]
)
def test_other_likelihoods_agree_with_refitting(name):
    data = gallery.table(name).assign(area=lambda d: d.id % 6)
    options = gallery.OPTIONS[name] | {"weights": "w"}
    options |= {"shared": "Intercept"} if "shared" in options else {}
    how = {"cov_type": "cluster", "cov_kwds": {"groups": "area", "use_correction": False}}

    def fit(area, change, start=None):
        table = data.assign(w=data.w * (1 + change * (data.area == area)))
        return getattr(smc, name).from_formula("choice ~ x", table, **options).fit(start, **how)

    res = fit(0, 0.0)
    ends = [
        [fit(k, h, res.params).elasticities("x").estimate for h in (1e-2, -1e-2)] for k in range(6)
    ]
    expected = np.linalg.norm([(up - down) / 2e-2 for up, down in ends], axis=0)
    assert_close(res.elasticities("x", unconditional=True).se, expected, 2e-3)


@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("ManskiMcFadden", True),
        ("Cosslett", True),
        ("Cosslett", False),
        ("EstimatedPopulation", True),
        ("EstimatedPopulation", False),
    ],
)
def test_the_other_choice_based_estimators_agree_with_refitting(name, known):
    data = gallery.table().assign(area=lambda d: d.id % 5)
    stratum = data.alt.where(data.choice == 1).groupby(data.case).transform("first")
    how = {"cov_type": "cluster", "cov_kwds": {"groups": "area", "use_correction": False}}

    def forecast(area, change):
        weight = data.w * (1 + change * (data.area == area))
        drawn = [(w * data.choice).groupby(stratum).transform("sum") for w in (data.w, weight)]
        model = logit(
            "choice ~ x + price | 0", data.assign(w=weight * drawn[0] / drawn[1]), weights="w"
        )
        res = getattr(smc, name)(model, gallery.SHARES if known else None).fit(**how)
        return res.elasticities("price", wrt="a")

    slopes = [(forecast(k, 1e-2).estimate - forecast(k, -1e-2).estimate) / 2e-2 for k in range(5)]
    assert_close(forecast(0, 0.0).se, np.linalg.norm(slopes, axis=0), 1e-3)


def test_with_all_constants_the_error_of_a_share_is_that_of_its_source(travel):
    model = logit("choice ~ wait + gcost", travel)
    found = model.fit(cov_type="opg").shares(unconditional=True)
    assert_close(found.se, np.sqrt(found.estimate * (1 - found.estimate) / 210), 1e-6)
    shares = pd.Series({"air": 0.14, "bus": 0.09, "car": 0.64, "train": 0.13})
    assert smc.WESML(model, shares).fit().shares().se.max() < 1e-7
    found = smc.WESML(model, shares, shares_nobs=50).fit().shares()
    assert_close(found.cov(), (np.diag(shares) - np.outer(shares, shares)) / 50, 1e-5)
    for method in ("horowitz", "simulation"):
        limits = found.conf_int(method=method, draws=400)
        assert_close(limits.loc["car"], found.conf_int().loc["car"], 0.03)


def test_other_cases_are_independent_of_the_fit():
    res, other = logit(FORMULA, gallery.table()).fit(), attributes(50, seed=3)
    prob = res.predict(other).groupby([other.case, other.alt]).sum().unstack()
    expected = np.sqrt(res.shares(other).se ** 2 + prob.var(ddof=0) / 50)
    assert_close(res.shares(other, unconditional=True).se, expected)
    weighted = smc.WESML(res.model, gallery.SHARES).fit()
    assert_close(weighted.shares(other).se, weighted.shares(other, unconditional=False).se)


def test_some_of_the_samples_cases_are_a_segment_of_it():
    data = gallery.table()
    res = logit(FORMULA, data).fit()
    expected = res.shares(by="region", unconditional=True).se["east"]
    assert_close(res.shares(data[data.region == "east"], unconditional=True).se, expected)


@pytest.mark.parametrize("own", [True, False])
def test_frequency_weights_are_repeated_cases(own):
    data = gallery.table()
    fits = logit(FORMULA, data, freq_weights="f").fit(), logit(FORMULA, expanded(data)).fit()
    other = attributes(40, seed=2).eval("case = case + 1000")
    tables = (None, None) if own else (other, expanded(other))
    found, listed = (
        res.get_margeff(at="mean", data=table, unconditional=True).se
        for res, table in zip(fits, tables, strict=True)
    )
    assert_close(found, listed, 1e-6)


def test_the_median_has_the_error_of_a_median():
    """With given parameters only the median of x errs, by 1.2533 / sqrt(n)."""
    data = attributes(4000, "ab").assign(x=lambda d: d.x * (d.alt == "a") + 1)
    res = logit("choice ~ x | 0", data).results_at([1.0], [[0.0]])
    found = res.elasticities("x", at="median", of="a", wrt="a", unconditional=True)
    assert found.se.item() == pytest.approx(0.25 * 1.2533 / np.sqrt(4000), rel=0.2)


def test_what_is_refused(travel, tmp_path):
    model = logit("choice ~ wait + gcost", travel)
    with pytest.raises(SpecificationError, match="at='all'"):
        model.fit().elasticities("wait", at="all", unconditional=True)
    with pytest.raises(NotAvailableError, match="results of fit"):
        model.fit_least_squares().shares(unconditional=True)
    res = smc.WESML(model, {"air": 0.14, "bus": 0.09, "car": 0.64, "train": 0.13}).fit()
    res.save(tmp_path / "fit")
    found = res.elasticities("wait")
    res.remove_data()
    assert_close(found.se, smc.load(tmp_path / "fit").elasticities("wait").se, 1e-6)
    with pytest.warns(ChoiceWarning, match="leave out that of the sample"):
        assert not np.allclose(res.elasticities("wait", travel).se, found.se)
    assert res.elasticities("wait", travel, unconditional=False).se["air", "air"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("design", ["random", "choice-based", "surveyed"])
def test_coverage(design):
    """The truth is a population of 200,000 cases, from which samples of 600 are drawn."""
    formula, truth, repeats = "choice ~ x + price", [-0.5, -1.5, 1.0, -0.8], 600
    population = attributes(200_000, "abc").assign(x=lambda d: 2 * d.x)
    population = simulated(smc.ConditionalLogit, formula, population, truth)
    chosen = population.choice.to_numpy().reshape(-1, 3).argmax(axis=1)
    shares = np.bincount(chosen) / len(chosen)

    def report(res, data, **how):
        scenario = data.assign(price=data.price + (data.alt == "a"))
        return res.shares(scenario, **how), res.elasticities("price", wrt="a", **how)

    exact = [
        one.estimate for one in report(logit(formula, population).results_at(truth), population)
    ]
    rng, hits = np.random.default_rng(0), {}
    for number in range(repeats):
        cases = rng.choice(len(chosen), 600)
        if design != "random":
            cases = np.concatenate([rng.choice(np.flatnonzero(chosen == j), 200) for j in range(3)])
        data = population.iloc[(3 * cases[:, None] + np.arange(3)).ravel()]
        data = data.assign(case=np.repeat(np.arange(600), 3))
        model = logit(formula, data)
        if design != "random":
            size = 400 if design == "surveyed" else None
            known = shares if size is None else rng.multinomial(size, shares) / size
            model = smc.WESML(model, dict(zip("abc", known, strict=True)), shares_nobs=size)
        found = report(model.fit(), data, unconditional=True)
        for method in ["delta", "horowitz", "simulation"] if number < 150 else ["delta"]:
            for k, one in enumerate(found):
                limits = one.conf_int(method=method, draws=400)
                inside = exact[k].between(limits.ci_lower, limits.ci_upper)
                hits.setdefault((method, k), []).append(inside.mean())
    for values in hits.values():
        assert abs(np.mean(values) - 0.95) < 3 * np.sqrt(0.95 * 0.05 / len(values))
