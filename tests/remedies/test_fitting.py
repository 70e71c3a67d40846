"""The advice of models and of fitting leads to the right fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_choice as smc

from ..tools import assert_close, assert_recovers, attributes, simulated
from .tools import DATA, FORMULA, GROUND, best_llf, build, logit, nested, plain, says

BEST = best_llf("wait", "gcost")
BY_MODE = [f"income * (alt == {alt!r})" for alt in ("bus", "car", "train")]
TWO = DATA[DATA.alt.isin(["car", "train"])]
TWO = TWO[TWO.groupby("case").choice.transform("sum") == 1]


def test_a_trait_in_part_one():
    says(r"'\.\.\. \| income', or interact", logit(FORMULA + " + income").fit)
    assert logit(FORMULA + " | income").fit().llf == best_llf("wait", "gcost", *BY_MODE)
    right = best_llf("wait", "gcost", "income * gcost")
    assert logit(FORMULA + " + income:gcost").fit().llf == right


def test_a_trait_among_arrays():
    ids = {"case": DATA.case, "alt": DATA.alt}
    model = smc.ConditionalLogit(DATA.choice, DATA[["wait", "income"]], **ids)
    says("multiply it by a dummy", model.fit)
    exog = DATA[["wait"]].assign(**{f"x{k}": DATA.eval(text) for k, text in enumerate(BY_MODE)})
    right = best_llf("wait", *BY_MODE, constants=False)
    assert smc.ConditionalLogit(DATA.choice, exog, **ids).fit().llf == right


@pytest.mark.parametrize(
    "column", [DATA.wait + DATA.gcost, DATA.choice * (DATA.case < 9)], ids=["collinear", "perfect"]
)
def test_terms_without_an_estimate(column):
    model = logit(FORMULA + " + extra", DATA.assign(extra=column))
    says("Remove .* fit_constrained", model.fit)
    assert model.fit_constrained({"extra": 0}).llf == BEST
    assert plain().llf == BEST


def test_a_column_that_is_zero_for_one_alternative():
    model = logit("choice ~ gcost | 1 | wait")
    says(r"'wait\[car\]'.*fix the parameter", model.fit)
    by_mode = [f"wait * (alt == {alt!r})" for alt in ("air", "bus", "train")]
    assert model.fit_constrained("wait[car] = 0").llf == best_llf("gcost", *by_mode)


def test_a_term_in_two_parts():
    says("only one part", logit, "choice ~ wait | gcost | gcost")
    by_mode = [f"gcost * (alt == {alt!r})" for alt in DATA.alt.unique()]
    assert logit("choice ~ wait | 1 | gcost").fit().llf == best_llf("wait", *by_mode)


def test_options_of_the_search():
    says("Raise maxiter", logit().fit, maxiter=1)
    assert logit().fit(maxiter=50).llf == BEST
    says("statsmodels' optimisers: .*'bfgs'", logit().fit, gtol=1e-9)
    assert logit().fit(method="bfgs", gtol=1e-9).llf == BEST
    says("Pass them to fit_constrained", logit().fit, constraints="gcost = 0")
    assert logit().fit_constrained("gcost = 0").llf == best_llf("wait")
    says("Write <= for <", logit().fit_constrained, "gcost < 0")
    assert logit().fit_constrained("gcost <= 0").llf == BEST
    says(r"\{'gcost': \(None, 0\)\}", logit().fit, bounds=[(None, 0)])
    assert logit().fit(bounds={"gcost": (None, 0)}).llf == BEST
    says("Did you mean 'gcost'", logit().fit_constrained, "gcots = 0")


def test_options_of_the_covariance():
    """With two alternatives, statsmodels' own logit gives the truth."""
    pair = TWO.pivot(index="case", columns="alt", values=["choice", "gcost", "person"])
    table = pd.DataFrame({"y": pair.choice.train, "x": pair.gcost.train - pair.gcost.car})
    binary, model = smf.logit("y ~ x", table), logit("choice ~ gcost", TWO)
    says("called 'HC0'", model.fit, cov_type="robust")
    assert_close(model.fit(cov_type="HC0").bse, binary.fit(disp=0, cov_type="HC0").bse, 1e-6)

    right = binary.fit(disp=0, cov_type="cluster", cov_kwds={"groups": pair.person.car}).bse
    says(r"cov_kwds=\{'groups'.* panel=", model.fit, cov_type="cluster")
    says("cov_type='cluster' as well", model.fit, cov_kwds={"groups": "person"})
    says("groups= in get_robustcov_results", model.fit().get_robustcov_results, "cluster")
    for res in (
        model.fit(cov_type="cluster", cov_kwds={"groups": "person"}),
        logit("choice ~ gcost", TWO, panel="person").fit(cov_type="cluster"),
        model.fit().get_robustcov_results("cluster", groups="person"),
    ):
        assert_close(res.bse, right, 1e-2)  # the two count parameters differently


def test_given_parameters():
    params, se = plain().params, plain().bse.to_numpy()
    says(r"np.diag\(se \*\* 2\)", logit().results_at, params, se)
    assert_close(logit().results_at(params, np.diag(se**2)).bse, se)
    says("Pass cov_params=", logit().results_at(params).cov_params)
    says("Pass cov_params=.*estimate", lambda: logit().results_at(params).shares().se)
    assert_close(logit().results_at(params).shares().estimate, DATA.groupby("alt").choice.mean())
    assert_close(logit().results_at(params, plain().cov_params()).shares().se, plain().shares().se)


def test_nests():
    says("Leave some alternative outside", build, "NestedLogit", nests={"all": [*DATA.alt[:4]]})
    says("or remove it", build, "NestedLogit", nests=GROUND | {"none": []})
    says("must map names to members", build, "NestedLogit", nests=[GROUND["ground"]])
    assert nested().model.fit_constrained("lambda[ground] = 1").llf == BEST
    for nests in (
        {"public": ["bus", "train"], "road": ["bus", "car"]},
        {"public": {"bus": 0.5, "train": 1}, "road": {"bus": 0.5, "car": 1}},
    ):
        says("use CrossNestedLogit", build, "NestedLogit", nests=nests)
        model = build("CrossNestedLogit", nests=nests)
        own = {name: 1 if "lambda" in name else 0.5 for name in model.exog_names[5:]}
        assert model.loglike({**plain().params, **own}) == BEST
    says("Use ConditionalLogit", build, "PairedCombinatorialLogit", data=TWO)
    assert logit(data=TWO).fit().llf == best_llf("wait", "gcost", data=TWO)


def test_a_lambda_out_of_range():
    says("Try other nests", build("NestedLogit", nests={"n": ["air", "car"]}).fit)
    assert smc.diagnostics.rum_consistency(nested()).everywhere


def test_a_sequential_fit_that_runs_away():
    data = DATA.assign(hint=DATA.gcost)
    inside = DATA.alt.isin(["bus", "train"])
    data["hint"] = np.where(inside, DATA.choice * (DATA.case < 60), DATA.case % 3 == 0)
    model = build("NestedLogit", FORMULA + " + hint", data, nests={"n": ["bus", "train"]})
    says("Use fit", model.fit_sequential, "lambda[n] = 1")
    right = best_llf("wait", "gcost", "hint", data=data)
    assert model.fit_constrained("lambda[n] = 1").llf == right


def test_generators():
    def generator(y, params):
        return (y[GROUND["ground"]] ** (1 / params["lam"])).sum() ** params["lam"] + y["air"]

    options = {"generator": generator, "parameters": {"lam": (0.8, 0.01, 1)}}
    says("as a dict", build, "GEV", generator=generator, parameters=[0.8])
    says("or leave it out", build, "GEV", **options, gradient=lambda y, params: y * 0 + 1)
    assert build("GEV", **options).fit().llf == pytest.approx(nested().llf)
    says("use fit_constrained", build, "GEV", generator=generator, parameters={"lam": (1, 1, 1)})
    assert build("GEV", **options).fit_constrained("lam = 1").llf == BEST


def test_mixed_logits():
    data = attributes(400, per_person=8)
    options = {"panel": "id", "draws": 32, "formula": "choice ~ x + price | 0"}
    random = {"x": "normal", "price": "-lognormal"}
    truth = {"x": 1.0, "price": 0.0, "sd:x": 0.8, "sd:price": 0.5}
    names = build("MixedLogit", data=data, random=random, **options).exog_names
    truth = dict(zip(names, truth.values(), strict=True))
    data = simulated(smc.MixedLogit, options["formula"], data, truth, random=random, panel="id")

    def mixed(**more):
        return build("MixedLogit", data=data, **options, **more)

    says("Add or remove the minus", mixed(random={"price": "lognormal"}).fit, maxiter=5)
    says("fixed or '-lognormal'", mixed, random={"price": "normal"}, wtp_space="price")
    normal = mixed(random={"price": "normal"})
    advice = says("fixed or '-lognormal'", normal.results_at([1, -1, 1]).wtp, "price")
    assert "or use wtp_space" not in advice  # which does not take a normal price either
    assert_recovers(res := mixed(random=random).fit(), truth)
    assert_recovers(mixed(random=random, wtp_space="price").fit(), {names[1]: 0.0})
    assert np.isfinite(res.wtp("price").estimate).all()

    three = {"formula": "choice ~ x + price + x:z | 0", "data": data}
    three["random"] = random | {"x:z": "uniform"}
    says(r"correlated=\[", build, "MixedLogit", **three, correlated=True)
    assert build("MixedLogit", **three, correlated=["x", "price"]).nparams == 7


@pytest.mark.parametrize("name", ["MixedLogit", "LatentClassLogit"])
def test_weights_that_vary_within_a_person(name):
    own = {"classes": 1} if name == "LatentClassLogit" else {"random": {"wait": "normal"}}
    says("each person one weight", build, name, panel="person", weights="w", **own)
    data = DATA.assign(w=DATA.groupby("person").w.transform("mean"))
    model = build(name, data=data, panel="person", freq_weights="w", **own)
    params = [*logit(data=data, freq_weights="w").fit().params, 0][: model.nparams]
    assert model.loglike(params) == best_llf("wait", "gcost", data=data, weights=data.w.to_numpy())


def test_scales_that_run_away():
    model = build("HeteroskedasticLogit")
    says("Tie or fix some of them", model.fit)
    assert model.fit_constrained(dict.fromkeys(model.exog_names[5:], 1)).llf == BEST


def test_a_start_where_the_likelihood_is_not_finite():
    model = build("UniversalLogit", variables=["gcost"])
    with np.errstate(all="ignore"):
        says("Try other start_params", model.fit, {"gcost": 1e308})
    assert model.fit({"gcost": 0}).llf == pytest.approx(model.fit().llf)


def test_a_parameter_that_the_data_cannot_find():
    """The nest's members never meet, so nothing shows their lambda."""
    taken = DATA.case.map(DATA[DATA.choice == 1].set_index("case").alt)
    other = np.where((taken == "bus") | ((taken != "train") & (DATA.w == 1)), "train", "bus")
    data = DATA[DATA.alt != other]
    says("simplify the model", build("NestedLogit", data=data, nests={"n": ["bus", "train"]}).fit)
    assert np.isfinite(logit(data=data).fit().bse).all()


def test_too_many_classes():
    twins = [*plain().params, *plain().params, 0]
    says("Fit fewer classes", build("LatentClassLogit").fit, twins)
    assert build("LatentClassLogit", classes=1).fit().llf == BEST


def test_probit_covariances():
    def probit(covariance, formula=FORMULA, **options):
        options |= {"covariance": covariance, "integrator": "clark"}
        return build("MultinomialProbit", formula, **options)

    params, eye, block = plain().params / 2, np.eye(4), np.outer(*2 * [[0, 1, 1, 0]])
    right = pytest.approx(probit("iid").loglike(params))
    says("list of one", probit, eye)
    says("Remove it", probit, [eye, np.ones((4, 4))])
    says("Remove one", probit, [eye, 2 * eye])
    assert probit([eye / 2]).loglike(params) == right
    says("such as the identity", probit, [block])
    says("with its diagonal", probit, [eye, block - np.diag(np.diag(block))])
    assert probit([eye, block]).loglike([*params, 0]) == pytest.approx(
        probit([eye]).loglike(params)
    )

    says("use covariance='iid'", probit("full", "choice ~ 1").fit)
    shares = probit("iid", "choice ~ 1").fit().shares().estimate
    assert_close(shares, DATA.groupby("alt").choice.mean(), 0.02)
    says("Take it out of random=", probit("full", random=["Intercept[bus]"]).fit)
    says("MixedLogit takes other", probit, "iid", random={"wait": "-lognormal"})
    assert build("MixedLogit", random={"wait": "-lognormal"}).nparams == 6


def test_the_frequency_simulator():
    says(r"predict\(integrator='frequency'\)", build, "MultinomialProbit", integrator="frequency")
    res = build("MultinomialProbit", covariance="iid").results_at(plain().params / 2)
    assert_close(res.predict(DATA[:8], integrator="frequency"), res.predict(DATA[:8]), 0.02)


def test_repeated_rankings_and_outcomes():
    data = DATA.assign(choice=DATA.choice.where(DATA.choice == 1))
    says("use freq_weights=", build, "RankOrderedLogit", data=data, counts=True)
    right = best_llf("wait", "gcost", weights=DATA.w.to_numpy())
    assert build("RankOrderedLogit", data=data, freq_weights="w").fit().llf == right

    people = (
        TWO[TWO.choice == 1].rename(columns={"alt": "mode"}).assign(twice=lambda d: 2 * d.income)
    )

    def split(formula, **options):
        return build("NestedDichotomies", formula, people, dichotomies=["car", "train"], **options)

    says("use freq_weights=", split, "mode ~ income", counts=True)
    says("has one part", split, "mode ~ 0 | income")
    repeated = people.loc[people.index.repeat(people.w)]
    right = smf.logit("I(1 * (mode == 'train')) ~ income", repeated).fit(disp=0).llf
    assert split("mode ~ income", freq_weights="w").fit().llf == pytest.approx(right)
    model = split("mode ~ income + twice", freq_weights="w")
    says("fit_constrained", model.fit)
    assert model.fit_constrained({model.exog_names[-1]: 0}).llf == pytest.approx(right)


def test_estimators_for_grouped_data():
    data = pd.DataFrame({"case": np.repeat(range(3), 2), "alt": ["a", "b"] * 3})
    data = data.assign(x=[0, 1, 0, 2, 0, -1], n=[10, 30, 0, 40, 30, 10])
    model = logit("n ~ x | 0", data, counts=True)
    says("haldane=True", model.fit_berkson_theil, haldane=False)
    odds = np.log((data.n[1::2].to_numpy() + 0.5) / (data.n[::2].to_numpy() + 0.5))
    res = model.fit_berkson_theil(haldane=True, weighted=False)
    assert res.params["x"] == pytest.approx(odds @ [1, 2, -1] / 6)

    says("counts=True, or use fit", logit().fit_minimum_chi2)
    assert_recovers(model.fit_minimum_chi2(), model.fit().params, 1)
    says("'nonrobust', 'HC0' or 'cluster'", model.fit_minimum_chi2, cov_type="opg")
    says("'HC0' or 'cluster'", model.fit_linear_probability, cov_type="nonrobust")
    assert (model.fit_linear_probability(cov_type="HC0").bse > 0).all()
    for fit in (model.fit_minimum_chi2, model.fit_least_squares, model.fit_berkson_theil):
        assert all((fit(cov_type=name).bse > 0).all() for name in ("nonrobust", "HC0"))


def test_a_dichotomy_that_is_predicted_perfectly():
    people = TWO[TWO.choice == 1].rename(columns={"alt": "mode"})
    people["hint"] = 1.0 * ((people["mode"] == "car") & (people.case < 30))
    model = build("NestedDichotomies", "mode ~ income + hint", people, dichotomies=["car", "train"])
    says("fix the parameters with fit_constrained", model.fit)
    right = smf.logit("I(1 * (mode == 'train')) ~ income", people).fit(disp=0).llf
    assert model.fit_constrained({model.exog_names[-1]: 0}).llf == pytest.approx(right)
