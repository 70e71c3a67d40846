import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.discrete.conditional_models import ConditionalLogit as FixedEffectsLogit

import statsmodels_choice as smc
from statsmodels_choice.exceptions import NotAvailableError, SpecificationError

from ...contract import Contract, Entry
from ...references import assert_agrees
from ...tools import assert_close, assert_recovers, attributes, shared_data, simulated

logit = smc.ConditionalLogit.from_formula
TRAVEL = "choice ~ wait + gcost + avinc"


class TestContract(Contract):
    entry = Entry(smc.ConditionalLogit)


def test_travel_mode_agrees_with_mlogit(travel):
    model = logit(TRAVEL, travel, base="car")
    table = {
        "Intercept[air]": (5.207443299, 0.7790551425),
        "Intercept[bus]": (3.163194212, 0.4502659305),
        "Intercept[train]": (3.869042702, 0.443126852),
        "wait": (-0.0961247961, 0.01043984653),
        "gcost": (-0.01550152532, 0.004407993078),
        "avinc": (0.01328702625, 0.010262407),
    }
    assert model.exog_names == list(table)
    assert_agrees(model.fit(), -199.1283687, table)
    assert model.fit(cov_type="HC0").bse["wait"] == pytest.approx(0.01506020288)
    assert model.fit(cov_type="opg").bse["wait"] == pytest.approx(0.008082865895)


def test_three_parts_agree_with_mlogit(fishing, fishing_fit):
    table = {
        "Intercept[boat]": (0.8418448458, 0.2999604729),
        "price": (-0.02528144857, 0.001755098022),
        "income[pier]": (-0.0001355006633, 5.117155485e-05),
        "catch[beach]": (3.117710084, 0.7130481131),
    }
    assert_agrees(fishing_fit, -1199.1434448, table)
    terms = fishing_fit.wald_test_terms().table
    assert terms.loc["income", "statistic"] == pytest.approx(28.613, abs=1e-3)
    small = logit("choice ~ price | 1 | catch", fishing).fit()
    statistic, pvalue, df = fishing_fit.compare_lr_test(small)
    assert (round(statistic, 3), df) == (30.138, 3) and pvalue < 1e-5


def test_clusters_default_to_the_panel():
    model = logit("choice ~ price + time + change + comfort | 0", smc.datasets.train(), panel="id")
    res = model.fit(cov_type="cluster")
    assert_agrees(res, -1724.1500272, {"time": (-1.720551745, 0.1796504282)})
    assert res.llnull == res.llzero == pytest.approx(-2929 * np.log(2))


def test_newton_is_safeguarded():
    res = logit("choice ~ occa + icca + och + ich", smc.datasets.hc()).fit()
    assert_agrees(res, -192.8773701, {"och": (-2.095540318, 0.4482208989)})
    assert res.model.fit(np.full(10, 30.0)).llf == pytest.approx(res.llf)


def test_swissmetro_with_availability():
    data = shared_data("swissmetro")
    res = logit("choice ~ time + cost", data, base="sm", available="available").fit()
    assert_agrees(res, -5331.2520069, {"time": (-1.277860255, 0.05688334527)})
    null = logit("choice ~ 1", data, available="available").fit()
    assert res.llnull == pytest.approx(null.llf, abs=1e-8)


def test_equals_statsmodels_mnlogit(fishing):
    chosen = fishing[fishing.choice == 1]
    theirs = sm.MNLogit(chosen.alt, sm.add_constant(chosen.income)).fit(disp=False)
    ours = logit("choice ~ 0 | income", fishing).fit()
    assert_close(ours.params, theirs.params.to_numpy().ravel())
    assert_close(ours.bse, theirs.bse.to_numpy().ravel())
    for name in ("llf", "llnull", "aic", "bic", "df_model", "prsquared", "llr", "llr_pvalue"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-5)
    np.testing.assert_array_equal(ours.pred_table(), theirs.pred_table())


def test_equals_the_fixed_effects_logit(travel):
    columns = travel[["wait", "gcost"]]
    theirs = FixedEffectsLogit(travel.choice, columns, groups=travel.case).fit(
        method="newton", disp=False
    )
    ours = smc.ConditionalLogit(travel.choice, columns, case=travel.case).fit()
    assert_close(ours.params, theirs.params, 1e-6)
    assert_close(ours.bse, theirs.bse, 1e-5)


@pytest.mark.parametrize("method", ["newton", "bhhh", "bfgs", "lbfgs", "cg", "ncg", "nm", "powell"])
def test_every_optimiser_finds_the_optimum(travel, method, capsys):
    model, steps = logit("choice ~ wait + gcost", travel), []
    res = model.fit(method=method, callback=steps.append)
    assert res.converged and res.mle_settings["optimizer"] == method
    assert_close(res.params, model.fit().params, 1e-3)
    assert_close(res.bse, model.fit().bse, 1e-3)
    assert_close(steps[-1], res.params, 1e-3)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("cov_type", ["nonrobust", "opg", "HC0"])
def test_grouped_counts_equal_listed_choices(cov_type):
    sets = attributes(12, ragged=0.2)
    listed = pd.concat([sets.assign(group=sets.case, case=sets.case * 50 + k) for k in range(30)])
    listed = simulated(smc.ConditionalLogit, "choice ~ x", listed, [0.2, 0, -0.3, 1.0])
    counts = listed.groupby(["group", "alt"]).agg(choice=("choice", "sum"), x=("x", "first"))
    grouped = logit("choice ~ x", counts, case="group", counts=True).fit(cov_type=cov_type)
    expected = logit("choice ~ x", listed).fit(cov_type=cov_type)
    assert grouped.nobs == 12
    for name in ("params", "bse", "llf", "llnull", "llzero"):
        assert_close(getattr(grouped, name), getattr(expected, name))
    assert_close(grouped.shares().estimate, expected.shares().estimate)
    drawn = grouped.model.simulate(grouped.params, seed=0)
    assert (drawn.groupby("group").sum() == 30).all()


def test_offset_is_a_coefficient_fixed_at_one(travel):
    travel["cost"] = travel.gcost * -0.02
    moved = logit("choice ~ wait", travel, offset="cost").fit()
    fixed = logit("choice ~ wait + cost", travel).fit_constrained("cost = 1")
    assert_close(moved.bse, fixed.bse.drop("cost"))
    assert moved.llf == pytest.approx(fixed.llf) and moved.aic == pytest.approx(fixed.aic)
    assert_close(moved.elasticities("cost").se, fixed.elasticities("cost").se)
    assert moved.llnull == pytest.approx(logit("choice ~ 1", travel, offset="cost").fit().llf)


def test_sampling_weights_give_the_textbook_wesml(travel):
    chosen = travel[travel.choice == 1].set_index("case").alt
    weights = pd.Series({"air": 0.14, "train": 0.13, "bus": 0.09, "car": 0.64})
    travel["w"] = travel.case.map(chosen.map(weights / chosen.value_counts()))
    res = logit(TRAVEL, travel, base="car", weights="w").fit()
    assert res.cov_type == "HC0" and np.isnan(res.llr_pvalue)
    assert res.llf == pytest.approx(-147.589553, abs=1e-6)
    assert res.bse["Intercept[air]"] == pytest.approx(1.169642, abs=1e-6)
    assert_close(res.shares().estimate, weights.sort_index())


def test_the_base_changes_only_the_names(travel):
    fits = [logit("choice ~ wait | income", travel, base=base).fit() for base in ("air", "car")]
    assert_close(fits[0].predict(), fits[1].predict())
    assert fits[0].params["income[car]"] == pytest.approx(-fits[1].params["income[air]"])


def test_forms_of_constraints_agree(travel):
    model = logit(TRAVEL, travel)
    rows = np.array([[0, 0, 0, 1, -5, 0], [0, 0, 0, 0, 0, 1], [0, 0, 0, 0, 0, 2]])
    by_text = model.fit_constrained("wait = 5 * gcost, avinc = 0.01")
    by_matrix = model.fit_constrained((rows, [0, 0.01, 0.02]))
    travel["both"], travel["rest"] = 5 * travel.wait + travel.gcost, 0.01 * travel.avinc
    direct = logit("choice ~ both", travel, offset="rest").fit()
    for res in (by_text, by_matrix):
        assert res.bse["gcost"] == pytest.approx(direct.bse["both"])
        assert (res.df_model, res.aic) == pytest.approx((direct.df_model, direct.aic))
    everything = model.fit_constrained(by_text.params.to_dict())
    assert everything.llf == pytest.approx(by_text.llf) and not everything.bse.any()
    for bad, message in [
        ("wiat = 0", "'wiat'. Did you mean 'wait'"),
        ({"Intercept[boat]": 0}, r"Unknown parameter in a constraint: 'Intercept\[boat\]'"),
        ("wait = 0, wait = 1", "contradict"),
    ]:
        with pytest.raises(SpecificationError, match=message):
            model.fit_constrained(bad)


def test_results_at_published_values(travel):
    model = logit(TRAVEL, travel)
    fitted = model.fit()
    bare = model.results_at(fitted.params[::-1])
    assert bare.llf == fitted.llf and "n/a" in str(bare.summary())
    assert_close(bare.shares().estimate, fitted.shares().estimate)
    assert "estimate" in repr(bare.shares())
    with pytest.raises(NotAvailableError, match="no covariance"):
        bare.shares().conf_int()
    full = model.results_at(fitted.params, fitted.cov_params().iloc[::-1])
    assert_close(full.shares().se, fitted.shares().se)
    with pytest.raises(SpecificationError, match="No value is given"):
        model.results_at({"wait": 0})


def test_array_form(travel):
    exog = travel[["wait", "gcost"]].to_numpy()
    model = smc.ConditionalLogit(travel.choice.to_numpy(), exog, case=travel.case, alt=travel.alt)
    res, expected = model.fit(), logit("choice ~ wait + gcost | 0", travel).fit()
    assert model.exog_names == ["x1", "x2"] and model.exog.shape == (840, 2)
    assert_close(res.bse, expected.bse)
    assert_close(
        res.predict(exog * 2),
        expected.predict(travel.assign(wait=travel.wait * 2, gcost=travel.gcost * 2)),
    )
    some = res.predict(exog[:4], case=[0] * 4, alt=travel.alt[:4])
    assert_close(some, expected.predict()[:4])
    assert_close(res.elasticities("x2").se, expected.elasticities("gcost").se)


def test_outside_option_is_a_row_of_zeros():
    data = attributes(500, "abc", ragged=0.2)
    formula = "choice ~ x + price | z"
    truth = {"Intercept[a]": 1, "Intercept[b]": 0.5, "Intercept[c]": 0, "x": 1, "price": -0.5}
    truth |= {"z[a]": 0.3, "z[b]": 0, "z[c]": -0.3}
    data = simulated(smc.ConditionalLogit, formula, data, truth, outside=True)
    res = logit(formula, data, outside=True).fit()
    assert_recovers(res, truth)
    rest = data.groupby("case", as_index=False).agg(z=("z", "first"), choice=("choice", "sum"))
    rest = rest.assign(alt="outside", x=0.0, price=0.0, choice=1 - rest.choice)
    listed = logit(formula, pd.concat([data, rest]), base="outside").fit()
    assert_close(res.cov_params(), listed.cov_params())
    assert (res.nobs, res.llnull, res.llzero) == pytest.approx((500, listed.llnull, listed.llzero))
    assert_close(res.shares().se, listed.shares().se)
    assert_close(res.predict(), listed.predict().iloc[: len(data)])
    assert_close(res.elasticities("price").se, listed.elasticities("price", wrt=list("abc")).se)
    gain = res.surplus(data.assign(price=data.price - 0.01), data, "price").estimate.item()
    assert gain == pytest.approx(0.01 * (1 - res.shares().estimate["outside"]), rel=0.01)
    assert res.diversion_ratios().estimate["outside"].between(0, 1).all()


def test_thousands_of_alternatives():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"case": np.repeat(range(60), 5000), "alt": np.tile(range(5000), 60)})
    data = data.assign(x=rng.normal(size=len(data)), choice=data.alt == 0)
    data = simulated(smc.ConditionalLogit, "choice ~ x | 0", data, [1.5])
    res = logit("choice ~ x | 0", data).fit()
    assert_recovers(res, {"x": 1.5})
    assert len(str(res.summary()).splitlines()) < 60
    assert res.shares().estimate.sum() == pytest.approx(1)


def test_sparse_sets_of_many_alternatives():
    data = simulated(smc.ConditionalLogit, "choice ~ x | 0", attributes(300, ragged=0.3), [1.0])
    scattered = data.assign(alt=np.random.default_rng(0).permutation(len(data)))
    plain, sparse = (logit("choice ~ x | 0", d).fit() for d in (data, scattered))
    assert_close(sparse.bse, plain.bse)
    assert_close(sparse.predict(), plain.predict())
    assert_close(sparse.shares().estimate[scattered.alt], plain.predict() / 300)


def test_options_are_checked(travel):
    with pytest.raises(SpecificationError, match=r"no option 'weight'. Did you mean 'weights'"):
        logit(TRAVEL, travel, weight="size")
    model = logit(TRAVEL, travel)
    for options, message in [
        ({"cov_type": "HC9"}, "Unknown cov_type"),
        ({"method": "gradient"}, "Unknown method"),
        ({"cov_type": "cluster"}, "needs cov_kwds"),
        ({"cov_kwds": {"groups": "size"}}, "cov_type='cluster'"),
        ({"maxitre": 3}, "no option 'maxitre'"),
        ({"start_params": [0, 0]}, "has 6 parameters"),
    ]:
        with pytest.raises(SpecificationError, match=message):
            model.fit(**options)
