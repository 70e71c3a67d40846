"""Counting refuses the constants of alternatives that nobody chose."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice.estimation import existence
from statsmodels_choice.exceptions import BoundaryWarning, SeparationError

logit = smc.ConditionalLogit.from_formula


def table(size, chosen=(0, 1, 2), cases=12):
    alt, case = np.tile(np.arange(size), cases), np.repeat(np.arange(cases), size)
    x = np.random.default_rng(0).normal(size=len(alt))
    choice = alt == np.array(chosen)[case % len(chosen)]
    return pd.DataFrame({"case": case, "alt": alt, "x": x, "z": case, "choice": choice})


@pytest.fixture
def _only_counting(monkeypatch):
    monkeypatch.setattr(existence.optimize, "linprog", None)
    monkeypatch.setattr(existence, "_at_equal_shares", None)  # no Hessian either


@pytest.mark.usefixtures("_only_counting")
@pytest.mark.parametrize(
    ("name", "formula", "size", "options"),
    [
        ("ConditionalLogit", "choice ~ x", 5000, {}),
        ("ConditionalLogit", "choice ~ x | z", 400, {"base": 399}),
        ("ConditionalLogit", "choice ~ x + C(alt) | 0", 200, {}),
        ("NestedLogit", "choice ~ x", 400, {"nests": {"n": [0, 1]}}),
        ("MixedLogit", "choice ~ x", 400, {"random": {"x": "normal"}}),
        ("LatentClassLogit", "choice ~ x", 400, {}),
        ("HeteroskedasticLogit", "choice ~ x", 400, {}),
        ("RankOrderedLogit", "choice ~ x", 400, {}),
    ],
)
def test_they_are_refused_without_a_search(name, formula, size, options):
    data = table(size)
    if name == "RankOrderedLogit":
        data["choice"] = np.where(data.choice, 1, np.nan)
    with pytest.raises(SeparationError, match=f"Nobody chose 3, .* {size - 8:,} more") as error:
        getattr(smc, name).from_formula(formula, data, **options).fit()
    assert len(str(error.value)) < 600


def test_both_remedies():
    data = table(30)
    with pytest.raises(SeparationError, match=r"alternatives=.*\| 0"):
        logit("choice ~ x", data).fit()
    kept = logit("choice ~ x", data, alternatives=[0, 1, 2]).fit()
    far = logit("choice ~ x", data).fit_constrained({f"Intercept[{j}]": -40 for j in range(3, 30)})
    np.testing.assert_allclose(far.params[kept.params.index], kept.params, atol=1e-7)
    assert logit("choice ~ x | 0", data).fit().converged


def test_constraints_and_bounds_that_hold_the_constant():
    model = logit("choice ~ x", table(4))
    fixed = model.fit_constrained({"Intercept[3]": -2})
    with pytest.warns(BoundaryWarning):
        bounded = model.fit(bounds={"Intercept[3]": (-2, None)})
    np.testing.assert_allclose(bounded.params, fixed.params, atol=1e-6)
    assert model.fit_constrained("Intercept[3] = Intercept[2]").converged
    with pytest.raises(SeparationError, match="Nobody chose 3"):
        model.fit(bounds={"Intercept[3]": (None, 0)})


@pytest.mark.usefixtures("_only_counting")
def test_constraints_that_leave_some_free():
    model = logit("choice ~ x", table(5))
    with pytest.raises(SeparationError, match=r"away: Intercept\[4\] to -inf\."):
        model.fit_constrained({"Intercept[3]": -2})
    with pytest.raises(SeparationError, match=r"Intercept\[3\] to -inf, Intercept\[4\] to -inf"):
        model.fit_constrained("Intercept[3] = Intercept[4]")


def test_choices_of_weight_zero_do_not_count():
    data = table(4, chosen=(0, 1, 2, 3))
    with pytest.raises(SeparationError, match="Nobody chose 3"):
        logit("choice ~ x", data.assign(w=data.case % 4 < 3), weights="w").fit()
