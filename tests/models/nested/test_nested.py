import numpy as np
import pandas as pd
import pytest
from scipy import special

import statsmodels_choice as smc
from statsmodels_choice.exceptions import (
    BoundaryWarning,
    ConsistencyWarning,
    HessianWarning,
    NotAvailableError,
    SpecificationError,
)

from ...contract import Contract, Entry
from ...references import BHAT, assert_agrees
from ...tools import assert_close, assert_recovers, attributes, derivative, shared_data, simulated

logit, nested = smc.ConditionalLogit.from_formula, smc.NestedLogit.from_formula
crossed = smc.CrossNestedLogit.from_formula
TRAVEL, MODES = "choice ~ wait + gcost + avinc", {"fly": ["air"], "ground": ["train", "bus", "car"]}
HC = "choice ~ occa + icca + och + ich"
PAIRS = ["a,b", "a,c", "a,d", "b,c", "b,d", "c,d"]


class TestTree(Contract):
    entry = Entry(
        smc.NestedLogit,
        {"nests": {"upper": [{"lower": ["a", "b"]}, "c"]}},
        {"lambda[upper]": 0.65, "lambda[lower]": 0.3},
        cases=800,
    )


class TestCrossNested(Contract):
    entry = Entry(
        smc.CrossNestedLogit,
        {"nests": {"left": ["a", "b"], "right": ["b", "c", "d"]}},
        {"lambda[left]": 0.4, "lambda[right]": 0.4, "alpha[b,left]": 0.5},
        cases=1500,
    )


class TestPaired(Contract):
    entry = Entry(
        smc.PairedCombinatorialLogit, {}, {f"lambda[{p}]": 0.4 for p in PAIRS}, cases=3000
    )


def test_travel_mode_in_both_forms(travel):
    res = nested(TRAVEL, travel, base="car", nests=MODES).fit()
    table = {
        "wait": (-0.05978931104, 0.01421489743),
        "lambda[ground]": (0.5170809984, 0.1263083006),
    }
    assert_agrees(res, -194.9439394, table)
    row = res.lambdas().loc["ground"]
    assert row["statistic"] == pytest.approx(res.t_test("lambda[ground] = 1").tvalue.item())
    assert row["correlation"] == pytest.approx(1 - 0.5170809984**2)
    assert "`-- ground (lambda 0.517)" in str(res.summary())
    assert len(res.plot_tree().texts) == 7
    unscaled = nested(TRAVEL, travel, base="car", nests=MODES, scaled=False).fit()
    table = {"wait": (-0.1126174894, 0.01412911748), "lambda[fly]": (0.5860093773, 0.1406211948)}
    assert_agrees(unscaled, -193.6561486, table)
    with pytest.raises(NotAvailableError, match="scaled=True"):
        unscaled.surplus(travel, travel, "gcost")


def test_heating_with_common_and_three_lambdas():
    data, other = smc.datasets.hc(), ["ec", "er", "gc"]
    model = nested(HC, data, nests={"cooling": ["ecc", "erc", "gcc", "hpc"], "other": other})
    res = model.fit()
    assert_agrees(res, -188.0346996, {"lambda[cooling]": (0.3338288322, 0.1401145658)})
    assert res.compare_lr_test(logit(HC, data).fit()).statistic == pytest.approx(9.6853, abs=1e-4)
    wald = model.fit(cov_type="opg").wald_test("lambda[cooling] = 1, lambda[other] = 1")
    assert wald.statistic == pytest.approx(15.3069, abs=1e-3)
    common = model.fit_constrained("lambda[cooling] = lambda[other]")
    assert res.llf - 0.01 < common.llf < res.llf
    tree = {"cooling": [{"electric": ["ecc", "erc"]}, "gcc", "hpc"], "other": other}
    with pytest.warns(ConsistencyWarning, match=r"electric\] = 0.589 exceeds lambda\[cooling\]"):
        deep = nested(HC, data, nests=tree).fit()
    assert_agrees(deep, -187.9263953, {"lambda[electric]": (0.589032046, 0.8161361909)})
    assert "Warning: lambda[electric]" in str(deep.summary())


def test_swissmetro_agrees_with_biogeme():
    nests = {"existing": ["train", "car"], "public": ["train", "sm"]}
    model = crossed(
        "choice ~ time + cost", shared_data("swissmetro"), available="available", nests=nests
    )
    assert_agrees(
        model.fit(), -5214.0491946, {"alpha[train,existing]": (0.4950716215, 0.02892656801)}
    )


def test_pairs_agree_with_mlogit():
    data = shared_data("mode_canada").query(BHAT)
    model = smc.PairedCombinatorialLogit.from_formula("choice ~ freq + cost + ivt + ovt", data)
    res = model.fit_constrained({"lambda[air,train]": 1.0})
    assert_agrees(res, -1902.9526547, {"lambda[air,car]": (0.2712331872, 0.08160189903)})


DEEP = {"top": [{"left": ["a", "b"]}, {"right": ["b", "c"]}], "side": [{"c": 0.25}, "b", "d"]}
DEEP_PARAMS = [0.7, 0.9, 0.4, 0.6, 0.5, 0.2, 0.3]


def test_a_deep_graph_equals_its_generating_function():
    data = attributes(5)
    model = crossed("choice ~ x | 0", data, nests=DEEP)
    assert model.exog_names[1:] == [
        *(f"lambda[{name}]" for name in ("top", "left", "right", "side")),
        "alpha[b,left]",
        "alpha[b,right]",
    ]

    def log_g(v):
        a, b, c, d = np.exp(v)

        def nest(scale, *terms):
            return sum(term ** (1 / scale) for term in terms) ** scale

        top = nest(0.9, nest(0.4, a, 0.2 * b), nest(0.6, 0.3 * b, 0.75 * c))
        return np.log(top + nest(0.5, 0.25 * c, 0.5 * b, d))

    res, v = model.results_at(DEEP_PARAMS), 0.7 * data.x.to_numpy().reshape(5, 4)
    assert_close(res.logsum(), [log_g(row) for row in v])
    assert_close(res.predict(), np.ravel([derivative(log_g, row) for row in v]))


@pytest.mark.parametrize(
    ("build", "options", "params"),
    [
        (crossed, {"nests": DEEP}, DEEP_PARAMS),
        (
            nested,
            {"nests": {"u": [{"l": ["a", "b"]}, "c"], "s": ["d"]}, "scaled": False},
            [1, 0.8, -0.4, 1.2],
        ),
        (nested, {"nests": {"n": ["a", "b"]}, "outside": True}, [0.02, 0.01]),
    ],
)
def test_derivatives_with_counts_and_empty_nests(build, options, params):
    data = attributes(40, ragged=0.45)
    data["choice"] += np.random.default_rng(0).poisson(0.7, len(data))
    model = build("choice ~ x | 0", data, counts=True, weights="w", **options)
    assert_close(model.score_obs(params), derivative(model.loglikeobs, params, 1e-6), 1e-7)
    assert_close(model.hessian(params), derivative(model.score, params, 1e-6), 1e-7)


def test_reductions():
    data = attributes(30, ragged=0.3)
    plain = logit("choice ~ x | 0", data).results_at([0.7])
    paired = smc.PairedCombinatorialLogit.from_formula("choice ~ x | 0", data).results_at(
        [0.7, *[1] * 6]
    )
    for res in (
        paired,
        crossed("choice ~ x | 0", data, nests=DEEP).results_at([0.7, 1, 1, 1, 1, 0.2, 0.3]),
    ):
        assert_close(res.predict(), plain.predict())
        assert_close(res.logsum(), plain.logsum())
    tree = nested("choice ~ x | 0", data, nests={"l": ["a", "b"], "r": ["c", "d"]})
    overlap = crossed("choice ~ x | 0", data, nests={"l": ["a", "b"], "r": ["b", "c", "d"]})
    assert overlap.loglike([0.7, 0.5, 0.6, 1]) == pytest.approx(tree.loglike([0.7, 0.5, 0.6]))


@pytest.mark.parametrize(
    ("model_class", "nests", "own"),
    [
        (smc.NestedLogit, {"u": [{"l": ["a", "b"]}, "c"], "v": ["d", "e"]}, [0.7, 0.35, 0.5]),
        (smc.CrossNestedLogit, {"l": ["a", "b", "c"], "r": ["c", "d", "e"]}, [0.3, 0.5, 0.35]),
        (smc.NestedLogit, {"n": ["a", "b"]}, [0.01]),
    ],
)
def test_recovery(model_class, nests, own):
    truth = [0.2, -0.2, 0.1, 0, 1, -0.7, *own] if min(own) > 0.1 else [0, 0, 0, 0, 1, -0.7, *own]
    data = simulated(
        model_class, "choice ~ x + price", attributes(8000, "abcde", ragged=0.1), truth, nests=nests
    )
    res = model_class.from_formula("choice ~ x + price", data, nests=nests).fit()
    assert_recovers(res, pd.Series(truth, res.params.index))
    assert (res.tvalues.iloc[6:] > 2).all()


def test_nest_probabilities_and_inclusive_values(travel):
    res = nested(TRAVEL, travel, nests=MODES).fit()
    data = travel[:12].drop([4])
    prob, ground = res.predict(data), data.alt != "air"
    by_nest = res.nest_probabilities(data)
    assert (2, "fly") not in by_nest.estimate.index
    assert_close(by_nest.estimate.xs("ground", level="nest"), prob[ground].groupby(data.case).sum())
    assert by_nest.se[1, "ground"] == pytest.approx(res.get_prediction(data).se[1, "air"])
    within = res.conditional_probabilities(data).estimate.xs("ground", level="nest")
    assert_close(within, prob[ground] / prob[ground].groupby(data.case).transform("sum"))
    u = res.predict(data, which="utility")[ground] / res.params["lambda[ground]"]
    values = res.inclusive_values(data)
    assert_close(
        values.estimate.xs("ground", level="nest"), u.groupby(data.case).agg(special.logsumexp)
    )
    slope = derivative(
        lambda p: res.model.results_at(p).inclusive_values(data).estimate, res.params
    )
    assert_close(values.cov(), slope @ res.cov_params().to_numpy() @ slope.T, 1e-6)


def test_a_new_alternative_hangs_from_the_root():
    data = attributes(10)
    res = nested("choice ~ x | 0", data[data.alt != "d"], nests={"n": ["a", "b"]}).results_at(
        [1, 0.5]
    )
    assert_close(
        res.predict(data), nested("choice ~ x | 0", data, nests={"n": ["a", "b"]}).predict([1, 0.5])
    )


def test_several_starts_are_seeded_and_reported(travel):
    model = nested(TRAVEL, travel, nests=MODES)
    first, second = (model.fit(starts=5, seed=1) for _ in range(2))
    pd.testing.assert_frame_equal(first.optima, second.optima)
    assert first.optima.starts.sum() == 5 and first.llf == pytest.approx(first.optima.llf.max())


def test_lambda_at_its_bound_or_unidentified():
    data = simulated(smc.ConditionalLogit, "choice ~ x | 0", attributes(200, "abc"), [1])
    pair = data.alt != "c"
    best = data.x == data.x.where(pair).groupby(data.case).transform("max")
    sharp = data.assign(
        choice=np.where(
            pair, best * (data.choice * pair).groupby(data.case).transform("sum"), data.choice
        )
    )
    with pytest.warns(BoundaryWarning, match=r"'lambda\[n\]' is at a bound"):
        res = nested("choice ~ x | 0", sharp, nests={"n": ["a", "b"]}).fit()
    assert res.converged and res.params["lambda[n]"] == pytest.approx(0.001) and res.bse["x"] > 0
    apart = data.assign(alt=data.alt.mask((data.alt == "a") & (data.case % 2 == 0), "z"))
    with pytest.warns((HessianWarning, ConsistencyWarning), match=r"singular in 'lambda\[n\]', so"):
        res = nested("choice ~ x | 0", apart, nests={"n": ["a", "z"]}).fit()
    assert np.isnan(res.bse["lambda[n]"]) and "n/a" in str(res.summary())
    assert res.bse["x"] == pytest.approx(logit("choice ~ x | 0", data).fit().bse["x"])
    with pytest.raises(NotAvailableError, match="singular"):
        res.shares().summary()


def test_an_allocation_at_its_bound_has_no_error(travel):
    nests = {"ground": ["train", "bus", "car"], "fast": ["air", "car"]}
    with pytest.warns((BoundaryWarning, ConsistencyWarning)):
        res = crossed(TRAVEL, travel, nests=nests).fit()
    assert res.params.iloc[-1] == 0 and np.isnan(res.bse.iloc[-1])
    assert (res.shares().se > 0).all()


@pytest.mark.parametrize(
    ("build", "nests", "message"),
    [
        (nested, None, "nests= must map"),
        (nested, {"n": ["a", "q"]}, "alternative in the nest 'n': 'q'"),
        (nested, {"n": ["a", "a"]}, "twice in the nest 'n'"),
        (nested, {"n": ["a", "b"], "m": ["b", "c"]}, "'b' is in the nests 'n', 'm'"),
        (nested, {"n": ["a", {"m": []}]}, "nest 'm' is empty"),
        (nested, {"n": ["a", "b", "c", "d"]}, "nest 'n' holds every alternative"),
        (nested, {"n": ["a", {"n": ["b", "c"]}]}, "Two nests are called 'n'"),
        (nested, {"n": {"a": 0.5, "b": 1}}, "use CrossNestedLogit"),
        (
            crossed,
            {"n": {"a": 0.5, "b": 1}, "m": {"a": 0.4, "c": 1}},
            "'a' in the nests 'n', 'm' sum to 0.9",
        ),
        (crossed, {"n": {"a": 1, "b": 1}, "m": ["a", "c"]}, "leaves nothing for 'm'"),
        (crossed, {"n": {"a": -1, "b": 1}}, "'a' in the nest 'n' must lie between"),
    ],
)
def test_bad_nests(build, nests, message):
    with pytest.raises(SpecificationError, match=message):
        build("choice ~ x", attributes(5), nests=nests)


def test_a_constraint_outside_the_domain(travel):
    with pytest.raises(SpecificationError, match=r"'lambda\[ground\]' outside the range"):
        nested(TRAVEL, travel, nests=MODES).fit_constrained("lambda[ground] = -1")


class TestSequential:
    def test_equals_two_logits_with_the_corrected_covariance(self, travel):
        res = nested(TRAVEL, travel, base="car", nests=MODES, scaled=True).fit_sequential()
        lower = logit(
            "choice ~ wait + gcost", travel, base="car", alternatives=MODES["ground"]
        ).fit()
        ground, air = travel[travel.alt != "air"], travel[travel.alt == "air"].set_index("case")

        def upper_design(gamma):
            """The air constant, avinc and lambda's column, as air less ground."""
            inclusive = lower.model.results_at(gamma).logsum(ground)
            return np.column_stack(
                [np.ones(210), air.avinc, air[["wait", "gcost"]] @ gamma[2:] - inclusive]
            )

        gamma = lower.params.to_numpy()
        z = upper_design(gamma)
        exog = np.stack([z, 0 * z], axis=1).reshape(420, 3)
        endog = np.column_stack([air.choice, 1 - air.choice]).ravel()
        upper = smc.ConditionalLogit(endog, exog, case=np.repeat(range(210), 2)).fit()
        assert_close(res.params[["Intercept[air]", "avinc", "lambda[ground]"]], upper.params, 1e-7)
        assert res.params["wait"] == pytest.approx(lower.params["wait"] * upper.params.iloc[2])
        p = special.expit(z @ upper.params.to_numpy())
        cross = (z.T * p * (1 - p)) @ derivative(
            lambda g: upper_design(g) @ upper.params.to_numpy(), gamma
        )
        naive = upper.cov_params().to_numpy()
        corrected = naive + naive @ cross @ lower.cov_params().to_numpy() @ cross.T @ naive
        assert_close(
            res.cov_params(column=["Intercept[air]", "avinc", "lambda[ground]"]), corrected, 1e-6
        )
        assert res.llf < res.model.fit().llf and "Sequential" in str(res.summary())

    @staticmethod
    def draw(seed, scaled, cases=3000):
        nests = {"u": [{"l": ["a", "b"]}, "c"], "v": ["d", "e"]}
        truth = np.array([0.2, -0.2, 0.1, 0, 1, -0.7, 0.7, 0.35, 0.5])
        options = {"nests": nests, "scaled": scaled, "panel": "id"}
        data = attributes(cases, "abcde", ragged=0.1)
        data = simulated(smc.NestedLogit, "choice ~ x + price", data, truth, seed=seed, **options)
        return nested("choice ~ x + price", data, **options), truth

    @pytest.mark.parametrize("scaled", [True, False])
    def test_three_levels_constraints_and_sandwiches(self, scaled):
        model, truth = self.draw(0, scaled)
        res = model.fit_sequential()
        assert_recovers(res, pd.Series(truth, model.exog_names))
        for cov_type in ("HC0", "cluster"):
            np.testing.assert_allclose(res.get_robustcov_results(cov_type).bse, res.bse, rtol=0.15)
        common = model.fit_sequential("lambda[l] = lambda[v]")
        assert common.params["lambda[l]"] == pytest.approx(common.params["lambda[v]"])

    @pytest.mark.slow
    @pytest.mark.filterwarnings("ignore::statsmodels_choice.exceptions.ConsistencyWarning")
    @pytest.mark.parametrize("scaled", [True, False])
    def test_coverage(self, scaled):
        hits = []
        for seed in range(300):
            model, truth = self.draw(seed, scaled)
            res = model.fit_sequential()
            hits.append(np.abs(res.params - truth) < 1.96 * res.bse)
        assert (np.abs(np.mean(hits, axis=0) - 0.95) < 0.035).all()
