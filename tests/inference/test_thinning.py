"""Limits of simulated averages from a few draws for each case, against those from all draws."""

from dataclasses import replace

import dask.dataframe as dd
import numpy as np
import pytest

import statsmodels_choice as smc
from statsmodels_choice.estimation import blocks, progress
from statsmodels_choice.inference import intervals
from statsmodels_choice.inference.estimate import parts_of
from statsmodels_choice.kernels.base import Kernel, Shift
from statsmodels_choice.models.mixed.predictor import Predictor
from statsmodels_choice.results.likelihood import fitted_of

from ..tools import assert_close, attributes

FORMULA = "choice ~ x + price | 0"
TRUTH, RANDOM = [1.0, -0.3, 1.2, 0.6], {"x": "normal", "price": "-lognormal"}
SIMULATION = {"method": "simulation", "draws": 400}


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
        patch.setattr(intervals, "stand_in", lambda piece, *_: piece)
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


def test_limits_are_near_those_from_all_draws(monkeypatch):
    res, data = fit(130)
    found, exact = assert_near_exact(
        res.surplus(dearer(data), data, "price"), monkeypatch, method="horowitz"
    )
    assert (found != exact).all()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"method": "horowitz", "joint": True}, SIMULATION], ids=str)
@pytest.mark.parametrize(
    "average",
    [
        lambda res, data: res.shares(dearer(data), data, by="region", weights="w"),
        lambda res, data: res.shares(unconditional=True),
        lambda res, data: res.elasticities("price", wrt="a"),
        lambda res, data: res.get_margeff(method="eydx", variable="x"),
        lambda res, data: res.diversion_ratios(removal=True),
        lambda res, data: res.surplus(dearer(data), data, "price"),
    ],
    ids=["changes", "unconditional", "elasticities", "effects", "diversion", "surplus"],
)
def test_every_average_is_near_that_from_all_draws(monkeypatch, average, options):
    res, data = fit(480)
    assert_near_exact(average(res.model.fit(TRUTH), data), monkeypatch, **options)


def test_limits_take_few_passes_with_all_draws(full_passes):
    res, data = fit(600)
    change = res.shares(dearer(data), data)
    change.conf_int(method="horowitz"), change.conf_int(method="simulation", draws=60)
    assert sum(full_passes) == 2 * 600 * (1 + 4 + 4)
    full_passes.clear()
    assert len(res.get_margeff().se) == 18 and sum(full_passes) == 600


def test_small_segments_keep_all_the_draws():
    res, data = fit(400)
    assert parts_of(res.shares(data[data["case"] < 99]))[0].piece(0).rough is None
    lopsided = data.assign(w=np.where(data["case"] < 5, 1000.0, 1.0))
    assert parts_of(res.shares(lopsided, weights="w"))[0].piece(0).rough is None
    piece = parts_of(res.shares(data.assign(few=data["case"] % 20 == 3), by="few"))[0].piece(0)
    point = np.add(TRUTH, 0.2)
    gap = np.abs(piece.rough(2**14, np.array(TRUTH))(point, True).value - piece.value(point))
    assert gap[3:].max() < 1e-14 < gap[:3].min() < gap.max() < 1e-3


def test_draws_go_by_the_case_alone(monkeypatch):
    res, data = fit(400)

    def rough(new, old):
        piece = parts_of(res.shares(new, old, by="region", weights="w"))[0].piece(0)
        return piece.rough(2**12, np.array(TRUTH))(np.add(TRUTH, 0.2), True).value

    expected, shuffled = rough(dearer(data), data), data.sample(frac=1, random_state=0)
    assert not rough(shuffled, data).any()
    monkeypatch.setattr(blocks, "BLOCK_FLOATS", 2**14)
    assert_close(rough(dearer(shuffled), data), expected, 1e-12)
    parts = dd.from_pandas(data, npartitions=3)
    assert_close(rough(dearer(parts), parts), expected, 1e-12)


def test_a_stand_in_that_is_wrong_is_not_used():
    quantity, ellipsoid = parts_of(fit(130)[0].shares())
    piece, asked = quantity.piece(0), []
    rough = piece.rough

    def wrong(budget, centre):
        asked.append(budget)
        return rough(budget, centre) and (lambda *at: piece.function(*at) + 0.01)

    piece.rough = lambda budget, centre: wrong(budget // 8, centre)
    assert intervals.stand_in(piece, ellipsoid, 1.96) is piece and asked[1] > asked[0]


@pytest.mark.parametrize(
    "options",
    [
        {"random": RANDOM | {"Intercept[b]": "triangular"}, "offset": "w"},
        {"random": RANDOM, "correlated": True, "wtp_space": "price"},
        {"random": {"x": "censored"}, "error_components": {"ab": ["a", "b"]}},
    ],
    ids=["offset", "wtp", "components"],
)
def test_responses_are_the_differences_of_probabilities(options):
    data = attributes(12, ragged=0.3)
    model = smc.MixedLogit.from_formula("choice ~ x + price | z", data, **options)
    rng = np.random.default_rng(0)
    fitted = fitted_of(model.results_at(rng.uniform(0.2, 0.8, len(model.exog_names))), "")
    kernel, block = fitted.kernel, blocks.Blocks(fitted.estimator.sample.sets)[0]
    groups = np.array([[1, 0, 0, 0], [0, 1, 0, 1], [1, 1, 1, 1]], dtype=bool)
    shifts = [Shift(block, groups), Shift(replace(block, x=0 * block.x), groups[:1])]
    for params in (fitted.params, fitted.params * rng.uniform(0.9, 1, (12, 1))):
        found = kernel.responses(params, block, shifts, True)
        differences = Kernel.responses(kernel, params, block, shifts, True)
        for one, other in zip(found, differences, strict=True):
            assert_close(one.value[block.available], other.value[block.available], 1e-7)
            assert_close(one.slope[block.available], other.slope[block.available], 1e-7)


def test_long_work_shows_a_bar_only_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0.0)
    shares = fit(10)[0].shares()
    shares.conf_int(method="simulation", draws=40)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    shares.conf_int(method="simulation", draws=40)
    shown = capsys.readouterr().err
    assert "Simulating the limits" in shown and "Averaging" not in shown
