"""The estimators against published numbers, and against their equations written out plainly."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import statsmodels_choice as smc
from statsmodels_choice.exceptions import BoundaryWarning, ChoiceWarning, ConvergenceWarning
from statsmodels_choice.results.front import estimator_of, with_estimator

from ...tools import assert_close, assert_recovers, derivative
from ..populations import FORMULA, NESTS, covers, population

TRAVEL = {"air": 0.14, "train": 0.13, "bus": 0.09, "car": 0.64}
SMALL = {"a": 60, "b": 120, "c": 70}
WITH_SHARES = [smc.WESML, smc.ManskiMcFadden, smc.Cosslett, smc.EstimatedPopulation]


@pytest.fixture
def logit(travel):
    return smc.ConditionalLogit.from_formula("choice ~ wait + gcost + avinc", travel, base="car")


def test_wesml_on_the_travel_data(logit):
    model = smc.WESML(logit, TRAVEL)
    res = model.fit()
    assert res.cov_type == "stratified" and res.llf == pytest.approx(-147.589553, abs=1e-6)
    for found, published in [
        (res.params, [6.594033, 3.321808, 3.618954, -0.134047, -0.013333, -0.001076]),
        (res.bse, [1.150087, 0.589542, 0.590659, 0.017775, 0.004650, 0.009909]),
        (
            model.fit(cov_type="HC0").bse,
            [1.169642, 0.621407, 0.601460, 0.018370, 0.004899, 0.00996],
        ),
    ]:
        np.testing.assert_allclose(found, published, atol=2e-6, rtol=0)


@pytest.mark.parametrize("estimator", [smc.ManskiMcFadden, smc.Cosslett])
def test_a_logit_with_constants_only_shifts_them(logit, estimator):
    plain, res = logit.fit(), estimator(logit, TRAVEL).fit()
    counts = pd.Series({"air": 58, "bus": 30, "car": 59, "train": 63})
    rates = counts / 210 / pd.Series(TRAVEL)
    assert_close(res.multipliers, rates)
    assert_close(plain.params - res.params, [*np.log(rates / rates["car"]).drop("car"), 0, 0, 0])


class Plain:
    """A logit without constants, in arrays."""

    def __init__(self):
        self.people = people = population("no constants")
        data = people.sample(SMALL)
        self.model, self.q = people.model(data), np.array(list(people.shares.values()))
        self.z, self.census = (
            d[["x", "price"]].to_numpy().reshape(-1, 3, 2) for d in (data, people.table)
        )
        self.chosen = data["choice"].to_numpy().reshape(-1, 3).argmax(axis=1)
        self.counts = np.bincount(self.chosen)

    def prob(self, beta, z=None):
        return special.softmax((self.z if z is None else z) @ np.asarray(beta), axis=1)

    def own(self, beta):
        return np.log(self.prob(beta)[np.arange(len(self.z)), self.chosen]).sum()

    def tilted(self, beta, rates):
        return self.own(beta) - np.log(self.prob(beta) @ rates).sum()

    def weighted_shares(self, beta, q):
        return (q / self.counts)[self.chosen] @ self.prob(beta)

    def eq40(self, beta, q):
        return self.own(beta) - self.counts @ np.log(self.weighted_shares(beta, q))


@pytest.fixture(scope="module")
def plain():
    return Plain()


def maximum(function, start):
    gradient = lambda x: -derivative(function, x, 1e-4)  # noqa: E731
    return optimize.minimize(lambda x: -function(x), start, jac=gradient, tol=1e-7).x


def test_equation_41(plain):
    rates = plain.counts / plain.q
    expected = maximum(lambda b: plain.tilted(b, rates), [1, -1])
    assert_close(smc.ManskiMcFadden(plain.model, plain.people.shares).fit().params, expected, 1e-6)


def test_equation_38_is_a_saddle_point(plain):
    def objective(x):
        rates = np.append(1, x[2:])
        return plain.tilted(x[:2], rates) + plain.counts.sum() * np.log(rates @ plain.q)

    res = smc.Cosslett(plain.model, plain.people.shares).fit()
    point = np.append(res.params, res.multipliers[1:] / res.multipliers["a"])
    assert objective(point) == pytest.approx(res.llf, abs=1e-9)
    assert np.abs(derivative(objective, point)).max() < 1e-6
    curvature = derivative(lambda x: derivative(objective, x, 1e-3), point, 1e-3)
    assert (np.linalg.eigvalsh(curvature[2:, 2:]) > 0).all()
    assert_close(
        np.linalg.inv(res.model.hessian(res.params)), np.linalg.inv(curvature)[:2, :2], 1e-5
    )
    assert (res.bse <= smc.ManskiMcFadden(plain.model, plain.people.shares).fit().bse).all()


def test_equation_42_is_a_logit_whose_constants_are_the_multipliers(plain):
    res, free = (
        smc.Cosslett(plain.model).fit(),
        population().model(plain.people.sample(SMALL)).fit(),
    )
    assert_close(res.params, free.params[2:])
    assert_close(np.log(res.multipliers[1:] / res.multipliers["a"]), free.params[:2])
    assert_close(res.population_shares, res.sample_shares / res.multipliers)
    smaller = res.model.fit_constrained({"x": 1})
    expected = free.compare_lr_test(free.model.fit_constrained({"x": 1})).statistic
    assert res.compare_lr_test(smaller).statistic == pytest.approx(expected)


def test_equation_36(plain):
    def objective(beta):
        return plain.own(beta) - plain.counts @ np.log(plain.prob(beta, plain.census).mean(axis=0))

    res = smc.KnownPopulation(plain.model, plain.people.table).fit()
    assert_close(res.params, maximum(objective, [1, -1]), 1e-6)
    assert_close(res.population_shares, res.shares(plain.people.table).estimate)


def test_equation_37():
    people = population()
    model = people.model(people.sample(SMALL))

    def gap(params):
        return model.results_at(params).shares(people.table).estimate.to_numpy()[1:] - shares

    shares = np.array(list(people.shares.values()))[1:]
    res = smc.KnownPopulation(model, people.table, people.shares).fit()
    slopes = derivative(gap, res.params)
    assert np.abs(gap(res.params)).max() < 1e-9
    along = np.linalg.svd(slopes)[2][2:]
    assert np.abs(along @ model.score(res.params)).max() < 1e-5
    assert (res.shares(people.table).se < 1e-6).all() and (res.bse > 1e-2).all()


def test_equations_40_and_43(plain):
    known = smc.EstimatedPopulation(plain.model, plain.people.shares).fit()
    assert_close(known.params, maximum(lambda b: plain.eq40(b, plain.q), [1, -1]), 1e-6)
    res = smc.EstimatedPopulation(plain.model).fit()
    q = res.population_shares.to_numpy()
    assert_close(plain.weighted_shares(res.params, q), q, 1e-10)
    assert_close(res.params, maximum(lambda b: plain.eq40(b, q), [1, -1]), 1e-6)


def designs(people, model):
    """Every objective, on strata that overlap and cross the regions."""
    both = covers("abc", "b", "bc") | {"by": "region"}
    return [
        *(estimator(model, people.joint, **both) for estimator in WITH_SHARES),
        smc.KnownPopulation(model, people.table[:450], **both),
        smc.Cosslett(model, **both),
        smc.EstimatedPopulation(model, **both),
    ]


@pytest.mark.parametrize("number", range(7))
def test_stratified_covariance_is_the_infinitesimal_jackknife(number):
    """A cluster's influence is the estimates' derivative in its frequency, quotas held."""
    people = population()
    data = people.sample({"abc": 500, "b": 150, "bc": 150})
    data = data.assign(f=1.0, w=1 + data["case"] % 2, group=data["case"] % 5)
    model = designs(people, people.model(data, freq_weights="f", weights="w"))[number]
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "group", "use_correction": False})
    estimator = estimator_of(model)
    sets, stratum, moves = estimator.sample.sets, estimator.strata(), []
    own = sets.case_values("w", "w").to_numpy()
    for group in range(5):
        push = (sets.case_values("group", "group") == group).to_numpy(float)
        push -= (np.bincount(stratum, push * own) / np.bincount(stratum, own))[stratum]
        ends = [estimator.with_sets(replace(sets, freq=1 + step * push)) for step in (1e-3, -1e-3)]
        up, down = (reported(with_estimator(model, end).fit(res.params)) for end in ends)
        moves.append((up - down) / 2e-3)
    cov = np.transpose(moves) @ np.array(moves)
    assert_close(res.cov_params(), cov[:4, :4], 1e-4)
    if number > 3:
        assert_close(res.shares().cov(), cov[4:, 4:], 1e-4)


def reported(res):
    return np.append(res.params, res.shares().estimate)


@pytest.mark.parametrize("number", range(7))
def test_derivatives_round_a_nested_logit(number):
    people = population("nested")
    model = designs(people, people.model(people.sample({"abc": 150, "b": 50, "bc": 50})))[number]
    point = people.truth.to_numpy() * 0.9
    assert_close(model.hessian(point), derivative(model.score, point), 1e-6)
    assert_close(model.score_obs(point).sum(axis=0), model.score(point), 1e-9)
    if number < 6:  # with (43), the score holds the shares still
        assert_close(model.score_obs(point), derivative(model.loglikeobs, point), 1e-6)
    assert pickle.loads(pickle.dumps(model)).loglike(point) == model.loglike(point)


MODELS = {
    "nested": (smc.NestedLogit, {"nests": NESTS}),
    "mixed": (smc.MixedLogit, {"random": {"x": "normal"}, "draws": 16}),
    "probit": (smc.MultinomialProbit, {"covariance": "iid"}),
    "latent": (smc.LatentClassLogit, {"shared": ["price"]}),
    "ranks": (smc.RankOrderedLogit, {}),
    "heteroskedastic": (smc.HeteroskedasticLogit, {}),
}


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("estimator", [*WITH_SHARES, smc.KnownPopulation])
def test_derivatives_round_other_models(estimator, kind):
    people, (model_class, options) = population(), MODELS[kind]
    data = people.sample({"a": 10, "b": 15, "c": 10})
    if kind == "ranks":
        data["choice"] = (data["x"] - 99 * data["choice"]).groupby(data["case"]).rank()
    known = {"shares": people.shares}
    known = {"population": people.table[:90]} if estimator is smc.KnownPopulation else known
    model = estimator.from_formula(
        "choice ~ x + price - 1", data, model=model_class, **known | options
    )
    point = np.linspace(0.5, 0.8, model.nparams)
    assert_close(model.score(point), derivative(model.loglike, point), 1e-6)
    assert_close(model.hessian(point), derivative(model.score, point), 1e-5)
    assert "population share" in str(model.results_at(point).summary())


@pytest.mark.parametrize("estimator", [smc.WESML, smc.ManskiMcFadden])
def test_mixed_logit_keeps_its_own_methods(estimator):
    people = population()
    options = {"model": smc.MixedLogit, "random": {"x": "normal"}, "draws": 32}
    data = people.sample({"a": 100, "b": 100, "c": 100}, 1)
    model = estimator.from_formula(FORMULA, data, shares=people.shares, **options)
    res = model.fit_constrained({"sd[x]": 0.2})
    assert_recovers(res, people.truth)
    assert isinstance(res, smc.MixedResults) and isinstance(res, smc.ChoiceBasedResults)
    assert res.simulation_error(1)["ratio"].max() < 0.5
    assert type(pickle.loads(pickle.dumps(res))) is type(res)


def test_models_that_are_fitted_in_stages():
    women = smc.datasets.womenlf()
    shares = pd.Series({"not.work": 0.3, "parttime": 0.3, "fulltime": 0.4})
    women["w"] = women["partic"].astype(str).map(shares / women["partic"].value_counts())
    options = {"dichotomies": list(shares.index)}
    ranked = smc.datasets.travel_mode()
    ranked["rank"] = (
        (ranked["wait"] + ranked["gcost"] - 999 * ranked["choice"])
        .groupby(ranked["case"])
        .rank("first")
    )
    first = ranked["alt"].astype(str).where(ranked["choice"] == 1)
    weight = first.map(pd.Series(TRAVEL) / first.value_counts())
    ranked["w"] = weight.groupby(ranked["case"]).transform("max")
    for model_class, formula, data, q, own in [
        (smc.NestedDichotomies, "partic ~ hincome", women, shares, options),
        (smc.RankOrderedLogit, "rank ~ wait", ranked, TRAVEL, {}),
    ]:
        res = smc.WESML.from_formula(formula, data, model=model_class, shares=q, **own).fit(
            cov_type="HC0"
        )
        weighted = model_class.from_formula(formula, data, weights="w", **own).fit()
        for name in ("params", "bse", "llf", "llnull", "llzero"):
            assert_close(getattr(res, name), getattr(weighted, name))
        other = smc.Cosslett.from_formula(formula, data, model=model_class, shares=q, **own).fit()
        assert other.converged and other.llf > other.llnull


@pytest.mark.parametrize("estimator", WITH_SHARES)
def test_grouped_choices_are_their_members(estimator):
    people = population()
    counts = np.random.default_rng(0).multinomial(8, people.prob[:60]) * [1, 3, 1]
    kinds = people.table[:180].assign(n=counts.ravel())
    rows = kinds.loc[kinds.index.repeat(kinds["n"]), ["case", "alt"]].reset_index(drop=True)
    listed = rows.rename(columns={"alt": "choice"}).reset_index().merge(kinds, on="case")
    grouped = estimator.from_formula(
        "n ~ x + price", kinds, counts=True, shares=people.shares
    ).fit()
    single = estimator.from_formula(FORMULA, listed, case="index", shares=people.shares).fit()
    for name in ("params", "bse", "llf", "llzero"):
        assert_close(getattr(grouped, name), getattr(single, name), 1e-6)
    assert_close(grouped.shares().estimate, single.shares().estimate, 1e-6)
    assert_close(grouped.shares(kinds).estimate, single.shares().estimate, 1e-6)
    assert_close(grouped.prediction_success().counts, single.prediction_success().counts, 1e-6)


def test_shares_from_a_survey_add_their_own_variance(logit):
    q = pd.Series(TRAVEL)
    for estimator in WITH_SHARES:
        slope = derivative(
            lambda s, e=estimator: e(logit, q * 0 + s / s.sum()).fit().params, q, 1e-3
        )
        added = slope @ (np.diag(q) - np.outer(q, q)) @ slope.T / 500
        exact, surveyed = (estimator(logit, q, shares_nobs=n).fit() for n in (None, 500))
        assert_close(surveyed.cov_params() - exact.cov_params(), added, 1e-4)


def test_a_model_that_fits_badly_is_reported(travel):
    model = smc.ConditionalLogit.from_formula("choice ~ wait + gcost + avinc - 1", travel)
    with pytest.warns(ConvergenceWarning) as caught:
        smc.EstimatedPopulation(model).fit()
    assert any("no solution near" in str(w.message) for w in caught)
    model = smc.ConditionalLogit.from_formula("choice ~ gcost - 1", travel)
    with pytest.warns(ChoiceWarning) as caught:
        smc.Cosslett(model, {"air": 0.01, "train": 0.01, "bus": 0.97, "car": 0.01}).fit()
    assert any("can hardly reproduce the shares" in str(w.message) for w in caught)
    noise = population().table[:120].assign(n=np.random.default_rng(0).poisson(2, 120))
    noise["n"] += noise["alt"] == "a"
    options = {"counts": True, "shares": population().shares}
    with pytest.warns(BoundaryWarning, match="share of 'b' has run away"):
        smc.EstimatedPopulation.from_formula("n ~ x + price", noise, **options).fit()
