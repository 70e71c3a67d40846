import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from statsmodels_choice.exceptions import DataError, SpecificationError
from statsmodels_choice.forecast import fit_margins

SEED = pd.DataFrame(
    [[4, 1], [1, 4]], pd.Index(["poor", "rich"], name="income"), pd.Index([0, 1], name="cars")
)
INCOME = pd.Series({"rich": 70, "poor": 30}).rename_axis("income")
CARS = pd.Series({1: 60, 0: 40}).rename_axis("cars")


def test_two_by_two_keeps_its_odds_ratio():
    corner = min(np.roots([15, -1150, 16 * 1200]))  # a (30 + a) = 16 (30 - a) (40 - a)
    expected = np.array([[corner, 30 - corner], [40 - corner, 30 + corner]])
    for margins in (
        {"income": INCOME, "cars": CARS.to_dict()},
        [CARS, INCOME],
        {1: [40, 60], 0: [30, 70]},
        [[30, 70], [40, 60]],
    ):
        pd.testing.assert_frame_equal(fit_margins(SEED, margins), 0 * SEED + expected, rtol=1e-9)
    assert_allclose(fit_margins(SEED.to_numpy(), [[30, 70], [40, 60]]), expected)
    assert_allclose(fit_margins(SEED.stack(), [CARS, INCOME]).unstack(), expected)


def test_overlapping_margins_equal_a_poisson_log_linear_model():
    rng = np.random.default_rng(0)
    shape = (3, 4, 2, 3)
    seed, truth = rng.gamma(2, size=shape), rng.poisson(30, shape)
    cells = pd.MultiIndex.from_product(map(range, shape), names=list("abcd"))
    data = pd.DataFrame({"n": truth.ravel(), "seed": seed.ravel()}, cells)
    formula = "n ~ C(a) * C(b) + C(b) * C(c) + C(a) * C(c) + C(d)"
    expected = smf.poisson(formula, data.reset_index(), exposure=seed.ravel()).fit(disp=0).predict()

    by_axis = {(0, 1): truth.sum((2, 3)), (2, 1): truth.sum((0, 3)).T, (0, 2): truth.sum((1, 3))}
    assert_allclose(fit_margins(seed, by_axis | {3: truth.sum((0, 1, 2))}).ravel(), expected)
    ab, cb, ac, d = (data["n"].groupby(list(dims)).sum() for dims in ("ab", "cb", "ac", "d"))
    assert_allclose(fit_margins(data["seed"], [ab.unstack(), cb, ac[::-1], d]), expected)
    named = {("b", "a"): ab, ("c", "b"): cb.to_dict(), ("a", "c"): ac, "d": d}
    assert_allclose(
        fit_margins(data["seed"].unstack(["c", "d"]), named).to_numpy().ravel(), expected
    )


@pytest.mark.parametrize("corner", [1e-3, 1e-7, 0])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_margins_that_all_but_empty_a_cell(corner, unit):
    truth = unit * np.array([[corner, 1], [1, 0]])
    fitted = fit_margins([[1, 1], [1, 0]], [truth.sum(1), truth.sum(0)])
    assert_allclose(fitted, truth, atol=1e-9 * unit)


def test_sparse_seeds_meet_any_margins_that_can_be_met():
    rng = np.random.default_rng(1)
    for _ in range(15):
        seed = rng.gamma(0.5, size=(5, 4, 4)) * (rng.random((5, 4, 4)) < 0.7)
        truth = rng.poisson(0.8, seed.shape) * (seed > 0)
        margins = {(0, 1): truth.sum(2), (0, 2): truth.sum(1), (1, 2): truth.sum(0)}
        fitted = fit_margins(seed, margins)
        assert (fitted[seed == 0] == 0).all()
        for axis in range(3):
            assert_allclose(fitted.sum(axis), truth.sum(axis), rtol=1e-8)


def test_rounded_shares():
    fitted = fit_margins(np.ones((3, 2)), [[0.3333333] * 3, [0.5, 0.5]])
    assert_allclose(fitted, np.full((3, 2), 1 / 6), rtol=1e-6)


def test_margins_that_agree_in_pairs_but_not_together():
    same, opposite = np.array([[9, 1], [1, 9]]), np.array([[1, 9], [9, 1]])
    with pytest.raises(DataError, match="cannot be met together"):
        fit_margins(np.ones((2, 2, 2)), {(0, 1): same, (1, 2): same, (0, 2): opposite})


@pytest.mark.parametrize(
    ("seed", "margins", "message"),
    [
        (SEED, [INCOME, 2 * CARS], "'income' and of 'cars' disagree.* 100 and 200"),
        (SEED, [INCOME, 10 * SEED], "disagree.*'income' = 'rich' are 70 and 50"),
        (SEED * np.eye(2), [INCOME, CARS], "cannot be met together.*misses"),
        (SEED * [1, 0], [INCOME, CARS], "'cars' cannot be met.* fill 1"),
        (SEED, {"income": {"poor": 1, "rich": 1, "middle": 1}}, "fill 'middle'"),
        (SEED, {"income": {"poor": 1, "Rich": 1}}, "no total for 'rich'.*Did you mean 'Rich'"),
        (SEED, {"incme": INCOME}, "Did you mean 'income'"),
        (SEED, {"income": [1, 2, 3]}, r"needs \(2,\)"),
        (SEED, {("income", "cars"): INCOME}, "labelled by 1"),
        (SEED, [pd.concat([INCOME, INCOME])], "repeats 'rich'"),
        (SEED, [-INCOME], "not negative"),
        (SEED * np.nan, [INCOME], "finite"),
        (SEED.assign(x="a"), [INCOME], "numbers only"),
        (SEED, {}, "empty"),
    ],
)
def test_errors(seed, margins, message):
    with pytest.raises((DataError, SpecificationError), match=message):
        fit_margins(seed, margins)
