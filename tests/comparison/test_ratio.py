import copy

import numpy as np
import pytest
from scipy import optimize, stats

import statsmodels_choice as smc
from statsmodels_choice.comparison.cone import Cone
from statsmodels_choice.exceptions import NotAvailableError, SpecificationError

from ..diagnostics.samples import FORMULA, NESTS, from_mixed, logit, mixed

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_choice.exceptions.ChoiceWarning")
NORMAL = {"x": "normal", "price": "normal"}


@pytest.fixture(scope="module")
def data():
    return from_mixed(sd=0.5)


def test_refuses_other_cases_even_with_the_same_totals(data):
    large, swapped = logit(data, FORMULA + " | z").fit(), data.copy()
    picks = data["choice"].to_numpy().reshape(-1, 4)
    swapped["choice"] = picks[::-1].ravel()
    for other, text in [
        (logit(swapped), "the choices differ"),
        (logit(data[data["case"] > 0]), "399"),
        (logit(data, freq_weights="f"), "different cases"),
    ]:
        with pytest.raises(SpecificationError, match=text):
            large.compare_lr_test(other.fit())
    with pytest.raises(NotAvailableError, match="pseudo-likelihood"):
        large.compare_lr_test(logit(data, weights="w").fit())


def test_refuses_models_that_are_not_nested(data):
    def nested(nests, formula=FORMULA):
        return smc.NestedLogit.from_formula(formula, data, nests=nests).fit()

    plain, wide = logit(data).fit(), logit(data, FORMULA + " | z")
    for large, small in [
        (plain, wide.fit()),
        (logit(data, "choice ~ x | z").fit(), plain),
        (wide.fit_constrained({"x": 0}), plain),
        (wide.fit(), nested(NESTS)),
        (nested({"near": ["a", "c"]}, FORMULA + " | z"), nested(NESTS)),
        (logit(data.assign(x=data["x"] ** 3), FORMULA + " | z").fit(), plain),
        (
            mixed(data, {"x": "lognormal", "price": "normal"}).fit(),
            mixed(data, {"x": "normal"}).fit(),
        ),
    ]:
        with pytest.raises(SpecificationError, match="not nested"):
            large.compare_lr_test(small)
    deep = nested({"outer": [{"inner": ["a", "b"]}, "c"]})
    assert deep.compare_lr_test(nested(NESTS)).df == 1
    assert deep.compare_lr_test(nested({"three": ["a", "b", "c"]})).df == 1
    assert logit(data, "choice ~ bs(x, 4) | 1 | price").fit().compare_lr_test(plain).df == 6


def test_unidentified_parameters_under_the_null(data):
    plain, latent = logit(data).fit(), smc.LatentClassLogit.from_formula
    two = latent(FORMULA, data, panel="id", shared=["Intercept"]).fit(starts=1)
    with pytest.raises(NotAvailableError, match=r"do not apply.*classes"):
        two.compare_lr_test(plain)
    fewer = latent(FORMULA, data, panel="id", shared=["Intercept", "price"]).fit(starts=1)
    assert two.compare_lr_test(fewer).df == 1
    nests = {"near": ["a", "b"], "far": ["b", "c"]}
    crossed = smc.CrossNestedLogit.from_formula(FORMULA, data, nests=nests)
    with pytest.raises(NotAvailableError, match=r"do not apply.*allocations"):
        crossed.fit().compare_lr_test(plain)
    assert crossed.fit_constrained({"alpha[b,near]": 0.3}).compare_lr_test(plain).df == 2


def test_variances_on_the_boundary(data):
    plain, one = logit(data).fit(), mixed(data, {"x": "normal"}).fit()
    test = one.compare_lr_test(plain)
    assert test.statistic == pytest.approx(2 * (one.llf - plain.llf))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    both = mixed(data, NORMAL, correlated=True).fit()
    test = both.compare_lr_test(one)  # Stram and Lee (1994)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, [1, 2]).mean())
    test = both.compare_lr_test(plain)
    low, high = (stats.chi2.sf(test.statistic, df).mean() for df in ([1], [2, 3]))
    assert test.df == 3 and low < test.pvalue < high
    both, plain = copy.deepcopy(both), copy.deepcopy(plain)
    both.remove_data(), plain.remove_data()
    assert both.compare_lr_test(plain).pvalue == pytest.approx(high)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_orthant_law_against_simulation(size):
    rng = np.random.default_rng(size)
    root = np.tril(rng.normal(size=(size, size))) / 2 + np.diag(10.0 ** np.arange(size))
    root[1, 0] = 12
    normal, cone = rng.normal(size=(6000, size + 1)), Cone((1,) * size)
    lost = np.array([optimize.nnls(np.linalg.inv(root), z)[1] ** 2 for z in normal[:, :size]])
    found = cone.distance(normal[:50, :size] @ root.T, root @ root.T)
    np.testing.assert_allclose(found, lost[:50], atol=1e-7)
    tail = np.mean(np.sum(normal**2, axis=1) - lost > 4)
    assert cone.pvalue(4, size + 1, root @ root.T) == pytest.approx(tail, abs=0.015)


def test_semidefinite_law_against_the_circular_cone():
    """With this covariance, 2 by 2 matrices make a circular cone of half-angle 45 degrees."""
    side = np.sqrt(0.5) / 2
    tail = stats.chi2.sf(5, [1, 2, 3]) @ [side, side, 0.5 - side]
    assert Cone((2,)).pvalue(5, 3, np.diag([1, 0.5, 1])) == pytest.approx(tail, rel=0.01)
