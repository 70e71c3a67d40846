"""Each test holds its size under its null, and rejects where the data depart from it."""

import pytest
from scipy import stats

from statsmodels_choice.diagnostics import residual_test

from .samples import from_mixed, mixed
from .studies import PLAN, halves, iia, rates

pytestmark = pytest.mark.slow
TOO_OFTEN = ["hausman, classic"]  # as its docstring says
WEAK = ["hausman, random, classic", "hausman, random, sandwich", "small-hsiao"]  # see `halves`
# Each case's own residuals hardly show a second random coefficient; an omitted variable they do.
WEAK += ["residuals, panel mixture"]


@pytest.mark.parametrize(("study", "cases", "nulls", "others"), PLAN)
def test_size(study, cases, nulls, others):
    size = rates(study, False, nulls, cases).drop(TOO_OFTEN, errors="ignore")
    low, high = stats.binom.interval(0.999, nulls, 0.05)
    assert size.between(low / nulls, high / nulls).all(), size


@pytest.mark.parametrize(("study", "cases", "nulls", "others"), PLAN)
def test_power(study, cases, nulls, others):
    power = rates(study, True, others, cases).drop(WEAK, errors="ignore")
    assert (power > 0.5).all(), power


def test_the_weak_tests_gain_power_in_large_samples():
    assert (rates(halves, True, 20, 30_000) > 0.7).all()


def test_residuals_of_a_panel_mixture_show_an_omitted_variable():
    results = mixed(from_mixed(), {"x": "normal"}, "choice ~ x").fit()
    assert residual_test(results, exog="price").pvalue < 1e-6


def test_the_classic_hausman_form_rejects_too_often():
    assert (rates(iia, False, 400, 1000)[TOO_OFTEN] > 0.07).all()
