"""Each call works on each class of model, or says why it does not apply."""

import pickle

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice import diagnostics
from statsmodels_choice.exceptions import NotAvailableError
from tests.tools import assert_close, attributes, simulated

from .test_score import ground

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_choice.exceptions.ChoiceWarning")
SHARES = {"a": 0.2, "b": 0.3, "c": 0.3, "d": 0.2}
RANDOM = {"random": {"x": "normal"}, "draws": 32}
CROSSED = {"p": {"a": 1, "b": 0.5}, "q": {"b": 0.5, "c": 1}}
# The class, its options, and the calls that it refuses.
MODELS = {
    "logit": (smc.ConditionalLogit, {}, ""),
    "nested": (smc.NestedLogit, {"nests": {"near": ["a", "b"]}}, "iia"),
    "crossed": (smc.CrossNestedLogit, {"nests": CROSSED}, "iia"),
    "gev": (smc.GEV, {"generator": ground, "parameters": {"l": (1, 0.01, None)}}, "iia"),
    "heteroskedastic": (smc.HeteroskedasticLogit, {}, "iia"),
    "mixed": (smc.MixedLogit, RANDOM, "iia"),
    "wtp": (smc.MixedLogit, RANDOM | {"panel": "id", "wtp_space": "price"}, "iia squares"),
    "latent": (
        smc.LatentClassLogit,
        {"panel": "id", "shared": ["Intercept", "price", "u"]},
        "iia squares",
    ),
    "probit": (smc.MultinomialProbit, {"covariance": "iid", "integrator": "clark"}, "iia"),
    "ranks": (smc.RankOrderedLogit, {}, "iia squares"),
    "dichotomies": (smc.NestedDichotomies, {"dichotomies": list("abcd")}, "iia rum"),
    "universal": (smc.UniversalLogit, {"variables": "x"}, "iia rum"),
    "pooled": (smc.PooledSetLogit, {"zone": "id"}, "iia squares residuals"),
    "wesml": (smc.WESML, {"shares": SHARES}, "lr squares"),
    "manski": (smc.ManskiMcFadden, {"shares": SHARES}, "lr iia squares residuals"),
    "cosslett": (smc.Cosslett, {"shares": SHARES}, "iia squares residuals"),
    "known": (smc.KnownPopulation, {}, "iia squares residuals"),
}


@pytest.fixture(scope="module")
def data():
    data = attributes(320)
    data["u"] = np.random.default_rng(1).normal(size=len(data))
    formula, params = "choice ~ x + price", [0.2, 0.3, -0.2, 0.7, -0.7]
    data = simulated(smc.MixedLogit, formula, data, [*params, 0.7], panel="id", **RANDOM)
    ranking = smc.RankOrderedLogit.from_formula(formula, data, best="high")
    return data.assign(rank=5 - ranking.simulate(params, seed=1))


def build(name, data, terms):
    kind, options, _ = MODELS[name]
    outcome = {"ranks": "rank", "dichotomies": "alt"}.get(name, "choice")
    if "shared" in options:
        options = options | {"shared": [k for k in options["shared"] if k != "u" or "u" in terms]}
    if name == "known":
        options = {"population": data}
    rows = data[data["choice"] == 1] if name == "dichotomies" else data
    return kind.from_formula(f"{outcome} ~ {terms}", rows, **options)


@pytest.mark.parametrize("name", MODELS)
def test_works_or_refuses(data, name):
    small, large = (build(name, data, f"x + price{more}").fit() for more in ("", " + u"))
    wald = large.wald_test_terms().table.loc["u"]

    def near_wald(test):
        return test.df == wald["df_constraint"] and abs(test.statistic - wald["statistic"]) < 0.3

    def least_squares():
        fitted = small.model.fit_least_squares()
        return fitted.converged and fitted.rsquared_response > small.rsquared_response

    calls = {
        "score": lambda: near_wald(diagnostics.score_test(small, large.model)),
        "lr": lambda: near_wald(large.compare_lr_test(small)),
        "iia": lambda: diagnostics.iia_tests(small, ["a"])["pvalue"].count() >= 3,
        "residuals": lambda: diagnostics.residual_test(small, "region", exog="u").df >= 4,
        "rum": lambda: len(diagnostics.rum_consistency(small).cases) == 320,
        "existence": lambda: diagnostics.existence(small.model),
        "g": lambda: np.isnan(diagnostics.goodness_of_fit(small).pvalue),
        "squares": least_squares,
    }
    for key, call in calls.items():
        if key in MODELS[name][2].split():
            with pytest.raises(NotAvailableError):
                call()
        else:
            assert call(), key
    assert small.resid_pearson.shape == small.predict().shape
    known = pd.Series([0.4, 0.3, 0.2, 0.1], list("abcd"))
    shares = pickle.loads(pickle.dumps(smc.forecast.calibrate(small, known))).shares()
    assert_close(shares.estimate, known, 1e-7)
    assert shares.se.max() < 1e-6
