"""The null model, against a fit of the constants alone, and when it is a special case."""

import numpy as np
import pytest
from scipy import stats

import statsmodels_choice as smc
from statsmodels_choice.exceptions import ChoiceWarning

from .. import gallery
from ..tools import attributes, simulated

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_choice.exceptions.BoundaryWarning")
KNOWN = [np.diag([1.0, 2, 1, 0.5]), np.diag([0.0, 0, 1, 0])]
SPLITS = {"dichotomies": list("abcd")}
CLARK = {"integrator": "clark"}


def odd_generator(y, params):
    return (y[["a", "b"]] ** 2).sum() ** 0.5 + y["c"] + y["d"]


def with_offset(name=None):
    data = gallery.table(name)
    return data.assign(off=np.sin(np.arange(len(data))))


@pytest.mark.parametrize(
    ("name", "options", "null", "null_options"),
    [
        ("NestedLogit", {"nests": gallery.NESTS}, "ConditionalLogit", {}),
        (
            "GEV",
            {"generator": gallery.generator, "parameters": {"lam": 0.6}},
            "ConditionalLogit",
            {},
        ),
        ("GEV", {"generator": odd_generator}, "GEV", {"generator": odd_generator}),
        ("MultinomialProbit", CLARK, "MultinomialProbit", CLARK | {"covariance": "iid"}),
        (
            "MultinomialProbit",
            {"draws": 16},
            "MultinomialProbit",
            {"draws": 16, "covariance": "iid"},
        ),
        (
            "MultinomialProbit",
            CLARK | {"covariance": KNOWN},
            "MultinomialProbit",
            CLARK | {"covariance": KNOWN[:1]},
        ),
        ("RankOrderedLogit", {}, "RankOrderedLogit", {}),
        ("PooledSetLogit", {"zone": "id"}, "PooledSetLogit", {"zone": "id"}),
        ("NestedDichotomies", SPLITS, "NestedDichotomies", SPLITS),
    ],
)
def test_every_r_squared_is_about_the_same_model_with_constants_alone(
    name, options, null, null_options
):
    data, common = with_offset(name), {"offset": "off", "weights": "w"}
    model = getattr(smc, name).from_formula("choice ~ price", data, **options, **common)
    at = model.results_at(model._estimator.start(np.full(model._spec.kernel.utility.size, -0.1)))
    alone = getattr(smc, null).from_formula("choice ~ 1", data, **null_options, **common).fit()
    assert at.llnull == pytest.approx(alone.llf, abs=1e-6)

    def squares(results):
        return np.sum(data.w.to_numpy() @ results.resid_response.to_numpy() ** 2)

    assert at.rsquared_response == pytest.approx(1 - squares(at) / squares(alone), abs=1e-5)


@pytest.mark.parametrize("estimator", [smc.WESML, smc.ManskiMcFadden])
def test_a_choice_based_probit_has_a_probit_for_its_null(estimator):
    options = CLARK | {"model": smc.MultinomialProbit, "shares": gallery.SHARES, "offset": "off"}
    alone = smc.WESML.from_formula("choice ~ 1", with_offset(), covariance="iid", **options).fit()
    same = estimator.from_formula("choice ~ 1", with_offset(), covariance="iid", **options)
    model = estimator.from_formula("choice ~ x", with_offset(), covariance="diagonal", **options)
    at = model.results_at(np.full(model.nparams, 0.5))
    assert at.llnull == pytest.approx(same.loglike(alone.params), abs=1e-5)


NEST = smc.NestedLogit, {"nests": gallery.NESTS}
CROSS = smc.CrossNestedLogit, {"nests": {"n": ["a", "b"], "m": ["b", "c"]}}
CLASSES = smc.LatentClassLogit, {"panel": "id", "shared": ["Intercept", "price"]}


@pytest.mark.filterwarnings("ignore::statsmodels_choice.exceptions.ChoiceWarning")
@pytest.mark.parametrize(
    ("kind", "options", "formula", "constraints", "nested"),
    [
        (smc.ConditionalLogit, {"offset": "off"}, "x", None, True),
        (smc.ConditionalLogit, {"offset": "off"}, "x | 0", None, False),
        (smc.ConditionalLogit, {"offset": "z"}, "x | 0", None, True),  # it cancels
        (smc.ConditionalLogit, {}, "x + price", "price = 0", True),
        (smc.ConditionalLogit, {}, "x + price", "price = -x", True),
        (smc.ConditionalLogit, {}, "x + price", "price = -1", False),
        (smc.ConditionalLogit, {}, "x + price", "price <= -2", False),
        (smc.ConditionalLogit, {}, "x + price", "price <= -0.01", True),
        (smc.ConditionalLogit, {}, "x + price", "Intercept[b] = 0", False),
        (*NEST, "x + price", "lambda[n] = 1", True),
        (*NEST, "x + price", "lambda[n] = 0.5", False),
        (*CROSS, "x + price", "alpha[b,n] = 0.3", True),
        (*CLASSES, "x + price", "member:Intercept[class2] = 1", True),
        (*CLASSES, "x + price", "x[class2] = 1", False),
        (smc.MixedLogit, {"random": {"price": "normal"}, "draws": 8}, "price", None, True),
        (smc.MixedLogit, {"random": {"price": "-lognormal"}, "draws": 8}, "price", None, False),
        (smc.GEV, {"generator": odd_generator}, "x | 0", None, False),
        (smc.MultinomialProbit, CLARK | {"covariance": KNOWN[:1]}, "x | 0", None, False),
        (smc.MultinomialProbit, CLARK | {"covariance": [np.eye(4)]}, "x | 0", None, True),
    ],
)
def test_the_llr_has_a_p_value_only_if_the_null_is_nested(
    kind, options, formula, constraints, nested
):
    model = kind.from_formula(f"choice ~ {formula}", with_offset(), **options)
    res = (
        model.fit(starts=1) if constraints is None else model.fit_constrained(constraints, starts=1)
    )
    res.remove_data()
    expected = stats.chi2.sf(res.llr, res.df_model) if nested else np.nan
    assert res.llr_pvalue == pytest.approx(expected, nan_ok=True)
    assert ("no special case" in " ".join(str(res.summary()).split())) != nested


def test_the_likelihood_ratio_test_notices_other_draws():
    options = {"random": {"x": "normal", "price": "normal"}, "panel": "id", "draws": 16}
    data = attributes(400, per_person=8)
    data = simulated(smc.MixedLogit, "choice ~ x + price | 0", data, [1, -1, 2, 1], **options)

    def fit(terms, **changes):
        return smc.MixedLogit.from_formula(f"choice ~ {terms} | 0", data, **options | changes).fit()

    larger = fit("x + price + I(x ** 2)")
    assert not larger.compare_lr_test(fit("price + x")).note
    for changes in [{"random": {"price": "normal", "x": "normal"}}, {"seed": 1}, {"draws": 32}]:
        with pytest.warns(ChoiceWarning, match="different draws"):
            assert "fit_constrained" in larger.compare_lr_test(fit("x + price", **changes)).note
    assert not larger.compare_lr_test(larger.model.fit_constrained("I(x ** 2) = 0")).note
    larger.remove_data()
    with pytest.warns(ChoiceWarning, match="different draws"):
        larger.compare_lr_test(fit("x + price", seed=1))
