import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import statsmodels_choice as smc
from statsmodels_choice.exceptions import NotAvailableError, SpecificationError

from ..tools import assert_close, attributes, simulated

logit = smc.ConditionalLogit.from_formula


def horowitz_example(x):
    data = pd.DataFrame({"case": 1, "alt": [1, 2], "choice": [0, 1], "x": [0, x]})
    return logit("choice ~ x | 0", data).results_at([3.0], [[1.0]]).get_prediction()


@pytest.mark.parametrize(
    ("x", "prob", "linear", "exact", "bound"),
    [
        (0.1, 0.425557, (0.377645, 0.473470), (0.378482, 0.474023), 0.0138),
        (1.0, 0.047426, (-0.041119, 0.135970), (0.006964, 0.261143), 0.436),
    ],
)
def test_horowitz_binary_example(x, prob, linear, exact, bound):
    found = horowitz_example(x)
    assert found.estimate.iloc[0] == pytest.approx(prob, abs=1e-6)
    assert list(found.conf_int().iloc[0]) == pytest.approx(linear, abs=1e-6)
    for options in [
        {"method": "logit"},
        {"method": "horowitz"},
        {"method": "horowitz", "joint": True},
    ]:
        assert list(found.conf_int(**options).iloc[0]) == pytest.approx(exact, abs=1e-6)
    drawn = found.conf_int(method="simulation", draws=20_000, seed=1)
    assert list(drawn.iloc[0]) == pytest.approx(exact, rel=0.06)
    assert float(f"{found.level_error_bound().iloc[0]:.3g}") == bound


def test_limits_stay_exact_where_a_probability_rounds_to_one():
    found = horowitz_example(15.0)
    assert found.estimate.iloc[1] == 1
    for method in ("logit", "horowitz"):
        lower = found.conf_int(method=method).iloc[1, 0]
        assert lower == pytest.approx(special.expit(15 * (3 - stats.norm.isf(0.025))), abs=1e-12)


def test_bonferroni_counts_each_cases_own_alternatives(fishing, fishing_fit):
    found = fishing_fit.get_prediction(fishing[:7])
    half = (found.conf_int(joint=True).ci_upper - found.estimate) / found.se
    assert_close(half, stats.norm.isf(0.025 / np.repeat([4, 3], [4, 3])))


def sphere(count, size):
    u = np.random.default_rng(0).normal(size=(count, size))
    return u / np.linalg.norm(u, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("alts", "formula"), [("abcd", "choice ~ x + price"), ("abcdefg", "choice ~ x + price | 0")]
)
def test_joint_limits_are_the_global_extremes(alts, formula):
    """With errors this wide the least probability has several local optima."""
    model = logit(formula, attributes(30, alts))
    size = len(model.exog_names)
    params = np.linspace(-0.5, 0.5, size)
    limits = (
        model.results_at(params, np.eye(size))
        .get_prediction()
        .conf_int(method="horowitz", joint=True)
    )
    df = min(len(alts) - 1, size)
    ball = sphere(40_000, df) * stats.chi2.isf(0.05, df) ** 0.5
    ball = np.vstack([ball, ball * np.random.default_rng(1).random((len(ball), 1))])
    for z, found in zip(
        model.exog.reshape(30, len(alts), size), limits.to_numpy().reshape(30, -1, 2), strict=True
    ):
        gap = z - z[0]
        directions = np.linalg.svd(gap)[2][:df]
        odds = special.logit(special.softmax((params + ball @ directions) @ gap.T, axis=1))
        extremes = np.column_stack([odds.min(axis=0), odds.max(axis=0)])
        beyond = (special.logit(found) - extremes) * [-1, 1]
        assert (beyond > -1e-7).all() and (beyond < 0.03).all()


def test_shares_use_the_ellipsoid_of_all_parameters(travel):
    res = logit("choice ~ wait + gcost | 0", travel).fit()
    scenario = travel.assign(gcost=travel.gcost * np.where(travel.alt == "car", 1.5, 1))
    angle = np.linspace(0, 2 * np.pi, 2000)
    ring = np.column_stack([np.cos(angle), np.sin(angle)]) * stats.chi2.isf(0.05, 2) ** 0.5
    points = res.params.to_numpy() + ring @ np.linalg.cholesky(res.cov_params()).T

    def prob(data):
        z = data.sort_values(["case", "alt"])[["wait", "gcost"]].to_numpy().reshape(210, 4, 2)
        return special.softmax(z @ points.T, axis=1)

    change = prob(scenario) - prob(travel)
    for found, values in [
        (res.shares(), prob(travel).mean(axis=0)),
        (res.shares(scenario, travel), change.mean(axis=0)),
        (res.get_prediction(scenario[:8], baseline=travel[:8]), change[:2].reshape(8, -1)),
    ]:
        expected = np.column_stack([values.min(axis=1), values.max(axis=1)])
        assert_close(found.conf_int(method="horowitz", joint=True), expected, 1e-5)


def test_ratios_get_fiellers_interval(travel):
    res = logit("choice ~ wait + gcost + travel + vcost", travel).fit()
    (a, b), cov = (
        res.params[["wait", "travel"]],
        res.cov_params(column=["wait", "travel"]).to_numpy(),
    )
    k = stats.chi2.isf(0.05, 1)
    roots = np.sort(
        np.roots([b**2 - k * cov[1, 1], 2 * (a * b - k * cov[0, 1]), a**2 - k * cov[0, 0]])
    )
    assert_close(res.wtp("travel").conf_int(method="horowitz").loc["wait"], roots)
    own = res.transform(lambda p: -p["wait"] / p["travel"])
    assert_close(own.conf_int(method="horowitz").iloc[0], roots, 1e-6)
    assert own.se.item() == pytest.approx(res.wtp("travel").se["wait"], rel=1e-6)


@pytest.mark.filterwarnings("ignore:Utility rises with")
@pytest.mark.slow
def test_an_unbounded_interval_is_reported(travel):
    res = logit("choice ~ wait + gcost + avinc", travel).fit()
    assert res.pvalues["avinc"] > 0.05
    for found in (
        res.wtp("avinc"),
        res.transform(lambda p: p["wait"] / p["avinc"]),
        res.surplus(travel.assign(wait=travel.wait * 2), travel, "avinc"),
    ):
        assert list(found.conf_int(method="horowitz").iloc[-1]) == [-np.inf, np.inf]
    assert "unbounded" in str(res.wtp("avinc").summary(method="horowitz"))
    square = res.transform(
        lambda p: {"a": p["avinc"] ** 2, "b": p["avinc"] ** -2, "c": np.exp(800 * p["avinc"])}
    )
    limits, upper = square.conf_int(method="horowitz"), res.conf_int().loc["avinc", 1]
    assert limits.loc["a", "ci_lower"] == pytest.approx(0, abs=1e-10)
    assert list(limits.loc["b"]) == pytest.approx([upper**-2, np.inf])
    assert limits.loc["c", "ci_upper"] == pytest.approx(np.exp(800 * upper))


def test_intervals_respect_bounds(travel):
    model = smc.NestedLogit.from_formula("choice ~ wait | 0", travel, nests={"n": ["bus", "car"]})
    res = model.results_at([-0.1, 0.2], [[1.0, 0.18], [0.18, 0.04]])
    found = res.transform(lambda p: p)
    limits = found.conf_int(method="horowitz")
    assert limits.loc["lambda[n]", "ci_lower"] == pytest.approx(0.001)
    # The least first parameter lies where the ellipse meets the bound.
    z = -0.199 / 0.2
    corner = -0.1 + 0.9 * z - np.sqrt((stats.chi2.isf(0.05, 1) - z**2) * (1 - 0.81))
    assert limits.loc["wait", "ci_lower"] == pytest.approx(corner)
    assert found.conf_int(method="simulation").loc["lambda[n]", "ci_lower"] > 0.001


def test_the_simultaneous_band_holds_whole_draws(fishing_fit):
    found = fishing_fit.shares()
    band = found.conf_int(method="simulation", joint=True, draws=1500, seed=3)
    draws = np.random.default_rng(0).multivariate_normal(found.estimate, found.cov(), 20_000)
    inside = ((draws >= band.ci_lower.to_numpy()) & (draws <= band.ci_upper.to_numpy())).all(axis=1)
    assert inside.mean() == pytest.approx(0.95, abs=0.02)


def test_chi_square_region_and_density(fishing, fishing_fit):
    three = fishing[:3]
    found, values = fishing_fit.get_prediction(three), np.array([0.15, 0.5, 0.35])
    z = fishing_fit.model.exog[:3]
    gap = z[:2] - z[2]
    error = gap @ fishing_fit.params - np.log(values[:2] / values[2])
    expected = error @ np.linalg.solve(gap @ fishing_fit.cov_params().to_numpy() @ gap.T, error)
    test = found.test(dict(zip(three.alt[::-1], values[::-1], strict=True)))
    assert (test.statistic, test.df) == pytest.approx((expected, 2))
    assert fishing_fit.get_prediction(fishing[:8].drop(3)).test(values, case=1) == test
    a, b = np.meshgrid(np.linspace(0.02, 0.25, 200), np.linspace(0.35, 0.74, 200))
    density = found.density(np.stack([a, b, 1 - a - b], axis=-1))
    assert integrate.trapezoid(integrate.trapezoid(density, a[0]), b[:, 0]) == pytest.approx(
        1, abs=1e-4
    )
    with pytest.raises(SpecificationError, match="several cases"):
        fishing_fit.get_prediction().test(values)
    with pytest.raises(SpecificationError, match="sum to 1"):
        found.test([0.5, 0.5, 0.5])


def test_errors_name_the_cause(fishing, fishing_fit):
    with pytest.raises(SpecificationError, match=r"interval method: 'horovitz'. Did you mean"):
        fishing_fit.shares().conf_int(method="horovitz")
    with pytest.raises(SpecificationError, match="between 0 and 1"):
        fishing_fit.shares().conf_int(95)
    with pytest.raises(NotAvailableError, match="for probabilities and shares"):
        fishing_fit.wtp("price").conf_int(method="logit")
    with pytest.raises(SpecificationError, match="parameter in the function: 'cost'"):
        fishing_fit.transform(lambda p: p["cost"])


@pytest.mark.slow
def test_coverage_with_a_rare_alternative():
    data, truth = attributes(300, "abc"), [0.0, -2.5, 1.0]
    model = logit("choice ~ x", data)
    case = pd.DataFrame({"case": 0, "alt": list("abc"), "x": [1.0, 0.5, -2.0]})
    true = model.predict(truth, case).to_numpy()
    hits = []
    for seed in range(1500):
        res = logit(
            "choice ~ x", simulated(smc.ConditionalLogit, "choice ~ x", data, truth, seed=seed)
        ).fit()
        found = res.get_prediction(case)
        boxes = [
            found.conf_int(method=m, joint=j).to_numpy()
            for m, j in [("horowitz", True), ("delta", True), ("delta", False), ("horowitz", False)]
        ]
        inside = [(box[:, 0] <= true) & (true <= box[:, 1]) for box in boxes]
        hits.append(
            [
                inside[0].all(),
                inside[1].all(),
                inside[2][2],
                inside[3][2],
                found.test(true).pvalue > 0.05,
            ]
        )
    joint, bonferroni, delta, pointwise, region = np.mean(hits, axis=0)
    assert joint >= 0.95 and 0.935 < pointwise < 0.965 and 0.935 < region < 0.965
    assert bonferroni < 0.93 and delta < 0.92
