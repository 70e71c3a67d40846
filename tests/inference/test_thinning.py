"""Limits of simulated averages from a few draws for each case, against those from all draws."""

from dataclasses import replace
from functools import partial

import dask.dataframe as dd
import numpy as np
import pytest

import statsmodels_choice as smc
from statsmodels_choice.estimation import blocks, progress
from statsmodels_choice.inference import intervals, tails
from statsmodels_choice.inference.estimate import parts_of
from statsmodels_choice.inference.stand_ins import StandIn
from statsmodels_choice.kernels.base import Kernel, Shift
from statsmodels_choice.models.mixed.predictor import Predictor
from statsmodels_choice.models.probit.kernel import Probit
from statsmodels_choice.results.likelihood import fitted_of

from ..tools import assert_close, attributes

FORMULA, TRAITS = "choice ~ x + price | 0", "choice ~ x + price | z"
TRUTH, RANDOM = [1.0, -0.3, 1.2, 0.6], {"x": "normal", "price": "-lognormal"}
HOROWITZ, SIMULATION = {"method": "horowitz"}, {"method": "simulation", "draws": 80}


def fit(cases, se=0.08, **options):
    data = attributes(cases, "abc", ragged=0.1)
    model = smc.MixedLogit.from_formula(FORMULA, data, random=RANDOM, **options)
    data = data.assign(choice=model.simulate(TRUTH, seed=0))
    model = smc.MixedLogit.from_formula(FORMULA, data, random=RANDOM, **options)
    return model.results_at(TRUTH, cov_params=se**2 * np.eye(4)), data


def dearer(data):
    return data.assign(price=data["price"] + (data["alt"] == "a").astype(float))


def assert_near_exact(estimate, monkeypatch, **options):
    found = estimate.conf_int(**options).to_numpy()
    with monkeypatch.context() as patch:
        patch.setattr(intervals, "stand_in", lambda piece, *_: StandIn(piece))
        exact = estimate.conf_int(**options).to_numpy()
    assert (np.abs(found - exact) <= 0.02 * np.diff(exact)).all()
    return found, exact


@pytest.fixture
def full_passes(monkeypatch):
    """The numbers of cases that were predicted from all the draws."""
    seen, predict = [], Predictor._predict

    def counted(self, function, params, block, *rest):
        seen.extend([] if self.own_draws else [block.shape[0]])
        return predict(self, function, params, block, *rest)

    monkeypatch.setattr(Predictor, "_predict", counted)
    return seen


@pytest.fixture
def as_if_dense(monkeypatch):
    """Few draws keep the exact limits cheap, but are too sparse for a stand-in to be used."""
    monkeypatch.setattr(tails, "_SPARSE", np.inf)


def stand_ins(estimate):
    """An estimate's piece, and the first of its stand-ins that is no polynomial."""
    quantity, ellipsoid = parts_of(estimate)
    piece = quantity.piece(0)
    stages = [] if piece.rough is None else piece.rough(ellipsoid).stages
    made = ((stage.instant, one) for stage in stages for one in stage.functions())
    return piece, next((one for instant, one in made if not instant), None)


@pytest.mark.usefixtures("as_if_dense")
def test_limits_are_near_those_from_all_draws(monkeypatch):
    res, data = fit(100)
    change = res.surplus(dearer(data), data, "price")
    found, exact = assert_near_exact(change, monkeypatch, method="simulation", draws=40)
    assert (found != exact).all()


@pytest.mark.slow
@pytest.mark.parametrize("alts", ["abcd", "abcde"], ids=["quadrature", "simulated"])
@pytest.mark.usefixtures("as_if_dense")
def test_a_probit_is_near_its_exact_limits(monkeypatch, alts):
    data = attributes(110, alts, ragged=0.2)
    model = smc.MultinomialProbit.from_formula(FORMULA, data, random=["x"], covariance="iid")
    res = model.results_at([1.0, -0.7, 0.8], cov_params=0.004 * np.eye(3))
    found, exact = assert_near_exact(res.shares(), monkeypatch, method="simulation", draws=40)
    assert (found != exact).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("average", "options"),
    [
        (lambda res, data: res.shares(dearer(data), data, by="region", weights="w"), SIMULATION),
        (lambda res, data: res.shares(unconditional=True), HOROWITZ | {"joint": True}),
        (lambda res, data: res.elasticities("price", wrt="a"), HOROWITZ),
        (lambda res, data: res.get_margeff(method="eydx", variable="x"), SIMULATION),
        (lambda res, data: res.diversion_ratios(removal=True), SIMULATION),
        (lambda res, data: res.surplus(dearer(data), data, "price"), HOROWITZ),
    ],
    ids=["changes", "unconditional", "elasticities", "effects", "diversion", "surplus"],
)
@pytest.mark.usefixtures("as_if_dense")
def test_every_average_is_near_that_from_all_draws(monkeypatch, average, options):
    res, data = fit(360, panel="id")
    assert_near_exact(average(res.model.fit(TRUTH), data), monkeypatch, **options)


def vague_probit(cases, seed, constant, own, **options):
    data, build = (
        attributes(cases, "abc", ragged=0.3, seed=seed),
        smc.MultinomialProbit.from_formula,
    )
    truth = [0.3, constant, 1.0, -0.7, *own]
    data["choice"] = build("choice ~ x + price", data, **options).simulate(truth, seed=1)
    return build("choice ~ x + price", data, **options).fit(truth)


@pytest.mark.filterwarnings("ignore::statsmodels_choice.exceptions.BoundaryWarning")
def test_joint_horowitz_limits_hold_where_a_corrected_guide_misleads(monkeypatch):
    res = vague_probit(500, 13, -2.0, [0.3], covariance="iid", random=["price"])
    assert_near_exact(res.elasticities("price", wrt="a"), monkeypatch, **HOROWITZ, joint=True)


@pytest.mark.filterwarnings("ignore::statsmodels_choice.exceptions.BoundaryWarning")
def test_the_ranks_of_a_joint_band_come_from_the_mended_values(monkeypatch):
    res = vague_probit(300, 1, -2.0, [0.5, 0.7], covariance="diagonal")
    options = {"method": "simulation", "draws": 300, "joint": True}
    assert_near_exact(res.elasticities("price", wrt="a"), monkeypatch, **options)


def written(model, utility, b, se, own=(), **options):
    data, params = attributes(300, "abc", ragged=0.2), {"b": b, "c": -0.7}
    built = model.from_utilities(
        f"{utility} + c * price", data, choice="choice", params=params, **options
    )
    return built.results_at([b, -0.7, *own], cov_params=np.diag([se, 0.05, *own]) ** 2)


@pytest.mark.parametrize(
    ("utility", "se", "regular"),
    [
        ("x / b", 0.1, True),
        ("x / b", 0.3, False),
        ("log(b) * x", 0.3, False),
        ("x / (b + c)", 0.1, False),
        ("x / (b + x ** 2)", 0.1, False),
        ("b ** 2 * c * x + exp(b) * x", 1.0, True),
        ("(1 + x ** 2) ** b", 1.0, True),
    ],
)
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (smc.MultinomialProbit, {"covariance": "iid"}),
        (smc.MixedLogit, {"error_components": {"ab": ["a", "b"]}, "own": [0.1]}),
    ],
    ids=["probit", "mixed"],
)
def test_a_pole_counts_only_within_reach_of_the_draws(model, options, utility, se, regular):
    quantity, ellipsoid = parts_of(written(model, utility, 1.0, se, **options).shares())
    assert quantity.piece(0).rough(ellipsoid).regular == regular


@pytest.mark.slow
@pytest.mark.parametrize(("utility", "b", "se"), [("x / b", 1.0, 0.4), ("sqrt(b) * x", 0.5, 0.2)])
def test_limits_hold_where_some_draws_cross_zero(monkeypatch, utility, b, se):
    effects = written(smc.MultinomialProbit, utility, b, se, covariance="iid").elasticities("price")
    assert_near_exact(effects, monkeypatch, method="simulation", draws=600)


@pytest.mark.parametrize(("se", "regular"), [(0.05, True), (0.28, False)])
@pytest.mark.parametrize("price", ["c * price", "c * price * exp(b * z / 9)"])
def test_surplus_has_a_pole_where_money_may_be_worthless(price, se, regular):
    data = attributes(150, "abc", ragged=0.2)
    model = smc.MultinomialProbit.from_utilities(
        f"b * x + {price}", data, choice="choice", params={"b": 1, "c": -0.7}, covariance="iid"
    )
    res = model.results_at([1, -0.7], cov_params=np.diag([0.05, se]) ** 2)
    better = data.assign(x=data["x"] + (data["alt"] == "a"))
    quantity, ellipsoid = parts_of(res.surplus(better, data, "price"))
    assert quantity.piece(0).rough(ellipsoid).regular == regular


@pytest.mark.slow
def test_limits_of_surplus_hold_where_some_draws_cross_its_pole(monkeypatch):
    data = attributes(150, "abc", ragged=0.2)
    model = smc.MultinomialProbit.from_formula(FORMULA, data, covariance="iid")
    res = model.results_at([1, -0.7], cov_params=np.diag([0.1, 0.28]) ** 2)
    change = res.surplus(data.assign(x=data["x"] + (data["alt"] == "a")), data, "price")
    assert_near_exact(change, monkeypatch, method="simulation", alpha=0.1, seed=1)


@pytest.mark.filterwarnings("error")
def test_a_few_undefined_draws_leak_no_warning(monkeypatch):
    options = {"random": {"c": "normal"}, "draws": 128, "own": [0.05]}
    shares = written(smc.MixedLogit, "sqrt(b) * x", 0.5, 0.21, **options).shares()
    assert_near_exact(shares, monkeypatch, method="simulation", draws=200)


def test_with_all_parameters_fixed_the_samples_error_remains(monkeypatch):
    model = smc.MultinomialProbit.from_formula(FORMULA, attributes(120, "abc"), covariance="iid")
    shares = model.fit_constrained("x = 1, price = -0.7").shares(unconditional=True)
    assert_near_exact(shares, monkeypatch, **SIMULATION)
    assert_close(shares.conf_int(**HOROWITZ), shares.conf_int(method="delta"), 1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels_choice.exceptions.ChoiceWarning")
def test_fewer_draws_stand_for_all_only_if_they_agree_at_every_check(monkeypatch):
    """The lognormal's spread is vague, and 64 draws miss its tail at some of the checks."""
    data, truth = attributes(300, "abc", ragged=0.2, seed=0), [1, -0.5, 0.8, 0.5]
    build = partial(smc.MixedLogit.from_formula, FORMULA, random=RANDOM, draws=200)
    data["choice"] = build(data).simulate(truth, seed=1)
    effects = build(data).fit(truth).elasticities("price", wrt="a")
    assert_near_exact(effects, monkeypatch, method="simulation", draws=300)


def test_limits_take_few_passes_with_all_draws(full_passes):
    res, _ = fit(600, se=0.04)
    res.shares().conf_int(method="simulation")
    assert sum(full_passes) == 600 * (1 + 6)
    full_passes.clear()
    assert len(res.get_margeff().se) == 18 and sum(full_passes) == 600


@pytest.mark.slow
@pytest.mark.parametrize("method", ["horowitz", "simulation"])
def test_a_simulated_probit_takes_two_passes_with_all_draws(monkeypatch, method):
    data, seen, law = attributes(600, "abcde"), [], Probit.law
    model = smc.MultinomialProbit.from_formula(FORMULA, data, random=["x"], covariance="iid")
    change = model.results_at([1.0, -0.7, 0.8], cov_params=0.005 * np.eye(3)).shares(
        dearer(data), data
    )
    monkeypatch.setattr(
        Probit, "law", lambda *at: seen.append(at[2].shape[0] * (not at[0].own_draws)) or law(*at)
    )
    change.conf_int(method=method)
    assert sum(seen) == 2 * (2 * 600)  # in each scenario


@pytest.mark.parametrize(("method", "more"), [("horowitz", 9), ("simulation", 7)])
def test_a_small_probits_limits_take_two_passes_for_each_parameter(monkeypatch, method, more):
    model = smc.MultinomialProbit.from_formula(FORMULA, attributes(100), covariance="diagonal")
    res, seen = model.results_at([1, -0.7, 0.5, 0.8, 0.6], cov_params=0.005 * np.eye(5)), []
    law = Probit.law
    monkeypatch.setattr(Probit, "law", lambda *at: seen.append(at[2].shape[0]) or law(*at))
    res.shares().conf_int(method=method)
    assert sum(seen) == 100 * (2 * 5 + more)


def test_few_cases_and_small_segments_keep_all_the_draws():
    res, data = fit(200)
    assert stand_ins(res.shares(data[data["case"] < 99]))[1] is None
    lopsided = data.assign(w=np.where(data["case"] < 5, 1000.0, 1.0))
    assert stand_ins(res.shares(lopsided, weights="w"))[1] is None
    piece, quick = stand_ins(res.shares(data.assign(few=data["case"] % 20 == 3), by="few"))
    point = np.add(TRUTH, 0.2)
    gap = np.abs(quick(point, True).value - piece.value(point))
    assert gap[3:].max() < 1e-14 < gap[:3].min() < gap.max() < 1e-3


@pytest.mark.slow
def test_draws_go_by_the_case_alone(monkeypatch):
    res, data = fit(400)

    def rough(new, old):
        quick = stand_ins(res.shares(new, old, by="region", weights="w"))[1]
        return quick(np.add(TRUTH, 0.2), True).value

    expected, shuffled = rough(dearer(data), data), data.sample(frac=1, random_state=0)
    assert not rough(shuffled, data).any()
    monkeypatch.setattr(blocks, "BLOCK_FLOATS", 2**14)
    assert_close(rough(dearer(shuffled), data), expected, 1e-12)
    parts = dd.from_pandas(data, npartitions=3)
    assert_close(rough(dearer(parts), parts), expected, 1e-12)


def assert_responses_are_differences(model):
    rng = np.random.default_rng(0)
    fitted = fitted_of(model.results_at(rng.uniform(0.4, 0.8, len(model.exog_names))), "")
    kernel, block = fitted.kernel, blocks.Blocks(fitted.estimator.sample.sets)[0]
    groups = np.array([[1, 0, 0, 0], [0, 1, 0, 1], [1, 1, 1, 1]], dtype=bool)
    shifts = [Shift(block, groups), Shift(replace(block, x=0 * block.x), groups[:2])]
    for params in (fitted.params, fitted.params * rng.uniform(0.9, 1, (block.shape[0], 1))):
        found = kernel.responses(params, block, shifts, True)
        differences = Kernel.responses(kernel, params, block, shifts, True)
        for one, other in zip(found, differences, strict=True):
            assert_close(one.value[block.available], other.value[block.available], 1e-7)
            assert_close(one.slope[block.available], other.slope[block.available], 1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"random": RANDOM | {"Intercept[b]": "triangular"}, "offset": "w"},
        {"random": RANDOM, "correlated": True, "wtp_space": "price"},
        {"random": {"x": "censored"}, "error_components": {"ab": ["a", "b"]}},
    ],
    ids=["offset", "wtp", "components"],
)
def test_a_mixed_logits_responses_are_the_differences_of_probabilities(options):
    data = attributes(8, ragged=0.3)
    assert_responses_are_differences(smc.MixedLogit.from_formula(TRAITS, data, **options))


def test_a_probits_responses_are_the_differences_of_probabilities():
    data = attributes(8, ragged=0.3)
    assert_responses_are_differences(smc.MultinomialProbit.from_formula(TRAITS, data))


def test_long_work_shows_a_bar_only_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0.0)
    shares = fit(10)[0].shares()
    shares.conf_int(method="simulation", draws=40)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    shares.conf_int(method="simulation", draws=40)
    shown = capsys.readouterr().err
    assert "Simulating the limits" in shown and "Averaging" not in shown
