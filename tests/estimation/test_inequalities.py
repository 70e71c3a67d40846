"""Bounds and inequalities: one that binds is the fit with that equality, and others do nothing."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import statsmodels_choice as smc
from statsmodels_choice.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    SeparationError,
    SpecificationError,
)

from .. import gallery
from ..tools import assert_close, attributes, simulated

METHODS = [None, "newton", "bhhh", "bfgs", "lbfgs", "nm", "powell", "cg", "ncg", "minimize"]


@pytest.fixture(scope="module")
def model():
    data = smc.datasets.travel_mode()
    return smc.ConditionalLogit.from_formula("choice ~ wait + gcost | 0", data)


def assert_same(found, expected, tol=1e-5):
    assert_close(found.params, expected.params, tol)
    assert_close(found.bse, expected.bse, tol)
    assert (found.df_model, found.df_resid) == (expected.df_model, expected.df_resid)


@pytest.mark.parametrize("method", METHODS)
def test_bounds_are_in_the_parameters_units_with_every_optimiser(model, method):
    with pytest.warns(BoundaryWarning, match="gcost <= -0.05"):
        found = model.fit(method=method, bounds=[(None, None), (-1, -0.05)])
    assert found.converged
    assert found.params["gcost"] == -0.05
    assert_same(found, model.fit_constrained("gcost = -0.05"))
    assert "gcost <= -0.05" in str(found.summary())
    assert_same(model.fit(method=method, bounds={"gcost": (-0.02, -0.001)}), model.fit(), 1e-4)


def test_inequalities_agree_with_scipy(travel):
    model = smc.ConditionalLogit.from_formula("choice ~ wait + gcost | income", travel)
    text = "wait >= 2 * gcost, -0.01 <= income[bus] <= income[train], income[car] = 0, wait <= 1"
    with pytest.warns(BoundaryWarning, match=r"wait - 2 \* gcost >= 0"):
        found = model.fit_constrained(text)
    unit = pd.DataFrame(np.eye(model.nparams), model.exog_names) * 1.0
    bus, train, car = (unit.loc[f"income[{alt}]"] for alt in ("bus", "train", "car"))
    rows = [unit.loc["wait"] - 2 * unit.loc["gcost"], bus, train - bus, car]
    scale = model.fit().bse.to_numpy()
    best = optimize.minimize(
        lambda x: -model.loglike(x * scale),
        np.zeros(model.nparams),
        method="SLSQP",
        constraints=[
            optimize.LinearConstraint(rows[:3] * scale, [0, -0.01, 0]),
            optimize.LinearConstraint(rows[3:] * scale, 0, 0),
        ],
        tol=1e-12,
    )
    assert found.llf == pytest.approx(-best.fun, abs=1e-6)
    assert_close(found.params / scale, best.x, 1e-4)


@pytest.mark.filterwarnings("ignore::statsmodels_choice.exceptions.ChoiceWarning")
@pytest.mark.parametrize("name", gallery.OPTIONS)
def test_every_model_takes_bounds(name):
    free, model = gallery.fit(name), gallery.build(name)
    fixed = {next(n for n in model.exog_names if "north" in n): 0.1}
    if name == "PairedCombinatorialLogit":  # these data say next to nothing about some pairs
        fixed |= {n: 0.8 for n in model.exog_names if n.startswith("lambda")}
        free = model.fit_constrained(fixed)
    price = next(n for n in model.exog_names if "price" in n)
    limit = free.params[price] - 0.02
    found = model.fit_constrained(fixed, free.params, bounds={price: (None, limit)})
    assert any(f"{price} <=" in text for text in found.warnings)
    assert_same(found, model.fit_constrained(fixed | {price: limit}, found.params), 1e-3)


def test_a_bound_that_does_not_bind_leaves_intervals_alone(model):
    free = model.fit()
    near = model.fit(bounds={"gcost": (None, free.params["gcost"] + 1e-4)})
    for method in ("horowitz", "simulation"):
        limits = [res.shares().conf_int(method=method, draws=100) for res in (near, free)]
        assert_close(*limits, 1e-6)


def test_replicates_obey_the_inequality_and_not_the_equality(model):
    limit = model.fit().params["gcost"] - 1e-4
    with pytest.warns(BoundaryWarning):
        found = model.fit(bounds={"gcost": (None, limit)})
    drawn = pickle.loads(pickle.dumps(found)).bootstrap(12, seed=0).params["gcost"]
    assert drawn.max() == limit
    assert drawn.min() < limit - 1e-3


def test_a_bound_gives_separated_data_a_maximum(travel):
    data = travel.assign(hint=travel.choice * (travel.case <= 3))
    model = smc.ConditionalLogit.from_formula("choice ~ wait + hint", data)
    with pytest.raises(SeparationError):
        model.fit(bounds={"hint": (0, None)})
    assert smc.diagnostics.existence(model, "hint <= 5").exists
    with pytest.warns(BoundaryWarning):
        assert_same(model.fit(bounds={"hint": (0, 5)}), model.fit_constrained("hint = 5"))


def test_a_bound_too_far_to_reach_does_not_hide_separation(travel):
    data = travel.assign(hint=travel.choice * (travel.case <= 3))
    model = smc.ConditionalLogit.from_formula("choice ~ wait + hint", data)
    with pytest.warns(ConvergenceWarning, match="'hint' seems to run away"):
        model.fit(bounds={"hint": (None, 500)})


def test_bounds_hold_on_columns_far_from_0(travel):
    model = smc.ConditionalLogit.from_formula("choice ~ wait | I(income + 1e5)", travel)
    limit = model.fit().params["Intercept[car]"] + 300
    with pytest.warns(BoundaryWarning):
        found = model.fit(bounds={"Intercept[car]": (limit, None)})
    assert_same(found, model.fit_constrained({"Intercept[car]": limit}))


def test_names_may_hold_operators_and_a_term_bounds_all_its_parameters(travel):
    model = smc.ConditionalLogit.from_formula("choice ~ I(wait <= 30) | income", travel, base="car")
    with pytest.warns(BoundaryWarning):
        found = model.fit_constrained(["I(wait <= 30)[T.True] <= 1"], bounds={"income": (-0.01, 1)})
    assert found.params["I(wait <= 30)[T.True]"] == 1
    assert found.params.filter(like="income").min() == -0.01


def test_equal_limits_fix_a_parameter(model):
    fixed = model.fit_constrained("wait = -0.1")
    assert_same(model.fit(bounds={"wait": (-0.1, -0.1)}), fixed)
    assert_same(model.fit_constrained("wait <= -0.1, 2 * wait >= -0.2"), fixed)


@pytest.mark.parametrize(
    "method", ["least_squares", "minimum_chi2", "linear_probability", "berkson_theil", "sequential"]
)
def test_the_other_estimators_take_inequalities(method):
    kind, options = smc.ConditionalLogit, {"counts": True}
    if method == "sequential":
        kind, options = smc.NestedLogit, {"counts": True, "nests": {"n": ["a", "b"]}}
    data = attributes(40).eval("choice = 100 * choice")
    data = simulated(smc.ConditionalLogit, "choice ~ x + price | 0", data, [1, -1], counts=True)
    fit = getattr(kind.from_formula("choice ~ x + price | 0", data, **options), f"fit_{method}")
    with pytest.warns(BoundaryWarning, match="bound 'x <= 0.5'"):
        found = fit("x <= 0.6, x <= 0.5, price <= 0")
    assert_same(found, fit("x = 0.5"))


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda m: m.fit(bounds=[(0, 1)]), "each of the 2 parameters"),
        (lambda m: m.fit(bounds={"cost": (0, 1)}), "Did you mean 'gcost'"),
        (lambda m: m.fit(bounds={"gcost": (1, 0)}), "rising order"),
        (lambda m: m.fit(bounds={"gcost": 0}), "must be a pair"),
        (lambda m: m.fit_constrained("gcost < 0"), "Write <="),
        (lambda m: m.fit_constrained("gcost <= 0, wait <= gcost, wait >= 1"), "contradict"),
        (lambda m: m.fit_constrained("gcost = 1", bounds={"gcost": (None, 0)}), "contradict"),
        (lambda m: m.fit(method="minimize", constraints=[]), "fit_constrained"),
    ],
)
def test_bad_bounds(model, call, text):
    with pytest.raises(SpecificationError, match=text):
        call(model)
