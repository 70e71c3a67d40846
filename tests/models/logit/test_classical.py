import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import statsmodels_choice as smc
from statsmodels_choice.exceptions import (
    ConsistencyWarning,
    DataError,
    IdentificationError,
    SeparationError,
    SpecificationError,
)

from ...diagnostics.samples import BETA, FORMULA, NESTS, from_logit, grouped, logit, repeated
from ...tools import assert_close, attributes, derivative, simulated

METHODS = ["fit_linear_probability", "fit_berkson_theil", "fit_minimum_chi2", "fit_least_squares"]


def binary(successes, size):
    data = pd.DataFrame({"case": 1, "alt": ["a", "b"], "choice": [size - successes, successes]})
    return logit(data, "choice ~ 1", counts=True)


@pytest.mark.parametrize(
    ("truth", "size", "row"),
    [
        (1.0, 20, [0.9981, 1.06643, 0.30950, 0.30826, 0.92423]),
        (0.5, 50, [1.0, 0.51101, 0.08955, 0.08922, 0.48984]),
    ],
)
def test_figure_two_by_enumeration(truth, size, row):
    mass = stats.binom.pmf(np.arange(size + 1), size, 1 / (1 + np.exp(-truth)))
    models = [binary(count, size) for count in range(size + 1)]
    exists = np.array([bool(smc.diagnostics.existence(model)) for model in models])
    factor = {"small_sample": True}  # the figure's calculated variance has it
    fits = [model.fit(cov_kwds=factor) for model, has in zip(models, exists, strict=True) if has]
    estimate, se = np.array([[fit.params.iloc[0], fit.bse.iloc[0]] for fit in fits]).T
    given = mass[exists] / mass[exists].sum()
    linear = mass @ [model.fit_linear_probability().params.iloc[0] for model in models]
    mean = given @ estimate
    found = [mass[exists].sum(), mean, given @ (estimate - mean) ** 2, given @ se**2, linear]
    np.testing.assert_allclose(found, row, atol=2e-5)
    with pytest.raises(SeparationError):
        models[0].fit()


def test_small_sample_factor():
    data = grouped(size=3, ragged=0.2)
    model, n = logit(data, counts=True), 3 * (len(data) - 30)
    corrected = model.fit(cov_kwds={"small_sample": True})
    assert_close(corrected.cov_params(), model.fit().cov_params() * n / (n - 5))


def test_linear_probability_is_least_squares_on_centred_columns():
    data = from_logit(ragged=0.2)
    model, sizes = logit(data), data.groupby("case")["x"].transform("size").to_numpy()
    z = pd.DataFrame(model.exog)
    z -= z.groupby(data["case"]).transform("mean")
    kwds = {"groups": data["case"], "use_correction": False}
    ols = sm.WLS(sizes * data["choice"] - 1, z, 1 / sizes).fit(cov_type="cluster", cov_kwds=kwds)
    results = model.fit_linear_probability()
    assert_close(results.params, ols.params)
    assert_close(results.cov_params(), ols.cov_params())
    assert "Newton step" in str(results.summary()) and np.isnan(results.llr_pvalue)
    best = model.fit().params
    assert_close(model.fit_linear_probability(start_params=best).params, best)


@pytest.mark.parametrize("haldane", [False, True])
def test_berkson_theil_is_a_regression_of_log_odds(haldane):
    data = grouped(size=2000, ragged=0.2)
    model, counts = logit(data, counts=True), data["choice"].to_numpy() + haldane / 2
    first = data.index.to_series().groupby(data["case"]).transform("min").to_numpy()
    difference = (np.eye(len(data)) - np.eye(len(data))[first])[first != data.index]
    y, z, cov = (
        difference @ np.log(counts),
        difference @ model.exog,
        difference / counts @ difference.T,
    )
    gls, results = sm.GLS(y, z, cov).fit(), model.fit_berkson_theil(haldane=haldane)
    assert_close(results.params, gls.params)
    assert_close(results.cov_params(), gls.normalized_cov_params)
    plain, inverse = model.fit_berkson_theil(weighted=False, haldane=haldane), np.linalg.pinv(z)
    assert_close(plain.params, inverse @ y)
    assert_close(plain.cov_params(), inverse @ cov @ inverse.T)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("pearson", [False, True])
def test_distances_against_scipy(nested, pearson):
    data = grouped(ragged=0.2)
    model = logit(data, counts=True)
    if nested:
        model = smc.NestedLogit.from_formula(FORMULA, data, nests=NESTS, counts=True)
        data["choice"] = model.simulate([*BETA, 0.7], seed=2)
        model = smc.NestedLogit.from_formula(FORMULA, data, nests=NESTS, counts=True)

    def residuals(params):
        expected = 200 * model.predict(params).to_numpy()
        return (data["choice"] - expected) / np.sqrt(expected if pearson else 200)

    best = model.fit()
    found = optimize.least_squares(residuals, best.params, xtol=1e-13, ftol=1e-13)
    method = model.fit_minimum_chi2 if pearson else model.fit_least_squares
    results = method(cov_type="cluster", cov_kwds={"groups": "case", "use_correction": False})
    assert_close(results.params, found.x, 1e-6)

    def by_case(params):
        return np.bincount(data["case"], residuals(params) ** 2)

    scores = derivative(by_case, found.x)
    bread = np.linalg.inv(derivative(lambda b: derivative(by_case, b, 1e-3).sum(0), found.x, 1e-3))
    assert_close(results.cov_params(), bread @ scores.T @ scores @ bread, 1e-4)
    ratio = method(cov_type="nonrobust").bse / best.bse
    assert (abs(ratio - 1) < 0.03).all() if pearson else (ratio > 1).all()


def test_least_squares_resists_an_outlier():
    data = from_logit()
    spoilt = data.assign(x=data["x"].mask((data["choice"] == 1) & (data["case"] == 0), -60))
    shifts = [
        abs(getattr(logit(spoilt), name)().params["x"] - getattr(logit(data), name)().params["x"])
        for name in ("fit_least_squares", "fit")
    ]
    assert shifts[0] < shifts[1] / 10


@pytest.mark.parametrize("name", METHODS)
def test_invariances_and_the_results_interface(name):
    data, formula = grouped(40, ragged=0.2, per_person=1), FORMULA + " | z"

    def fit(data, *constraints, **options):
        return getattr(logit(data, formula, counts=True, **options), name)(*constraints)

    results, copies = fit(data, freq_weights="f"), fit(repeated(data))
    assert_close(results.params, copies.params, 1e-6)
    assert_close(results.bse, copies.bse, 1e-6)
    moved = fit(data.assign(x=data["x"] * 1e6, z=data["z"] + 1e6), freq_weights="f")
    assert_close(moved.tvalues[3:], results.tvalues[3:], 1e-5)
    tied = fit(data, "x = -price, z[b] = 0")
    assert tied.params["x"] == pytest.approx(-tied.params["price"]) and tied.bse["z[b]"] == 0
    again = pickle.loads(pickle.dumps(tied)).get_robustcov_results("cluster", groups="case")
    assert_close(again.params, tied.params, 1e-7)
    draws = tied.bootstrap(5, seed=0).params
    assert draws["x"].std() > 0 and (draws["z[b]"] == 0).all()


def test_refusals():
    for data, options in [(from_logit(), {}), (from_logit(), {"counts": True})]:
        for name in ("fit_berkson_theil", "fit_minimum_chi2"):
            with pytest.raises(DataError, match="needs grouped data"):
                getattr(logit(data, **options), name)()
    thin = logit(grouped(size=8), counts=True)
    with pytest.raises(DataError, match=r"counts are 0 in cases 0.*haldane=True"):
        thin.fit_berkson_theil(haldane=False)
    with pytest.warns(ConsistencyWarning, match="small groups"):
        assert "Haldane" in str(thin.fit_berkson_theil().summary())
    with pytest.raises(SpecificationError, match="heteroskedastic"):
        thin.fit_linear_probability(cov_type="nonrobust")
    with pytest.raises(SpecificationError, match="opg"):
        thin.fit_least_squares(cov_type="opg")
    for name in METHODS:
        with pytest.raises(IdentificationError, match="'z'"):
            getattr(logit(grouped(), FORMULA + " + z", counts=True), name)()


@pytest.mark.slow
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("name", METHODS)
def test_standard_errors_match_the_spread(name, weights):
    size = 500 if name in ("fit_berkson_theil", "fit_minimum_chi2") else 1
    data = attributes(30 if size > 1 else 600, ragged=0.2)
    data["choice"] *= size
    fits = []
    for seed in range(300):
        drawn = simulated(smc.ConditionalLogit, FORMULA, data, BETA, seed=seed, counts=True)
        fits.append(getattr(logit(drawn, counts=size > 1, weights=weights), name)())
    params, se = (np.array([getattr(fit, key) for fit in fits]) for key in ("params", "bse"))
    assert np.abs(se.mean(axis=0) / params.std(axis=0) - 1).max() < 0.15
    if name != "fit_linear_probability":
        assert 0.92 < np.mean(np.abs(params - BETA) < 1.96 * se) < 0.98
