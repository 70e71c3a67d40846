"""One small model of every class, on ragged, weighted sets."""

from functools import cache

import statsmodels_choice as smc

from .tools import attributes, simulated

FORMULA = "choice ~ center(x) + price | region"
SHARES = {"a": 0.3, "b": 0.3, "c": 0.2, "d": 0.2}
NESTS = {"n": ["a", "b"]}


def generator(y, params):
    return (y[["a", "b"]] ** (1 / params["lam"])).sum() ** params["lam"] + y["c"] + y["d"]


OPTIONS = {
    "ConditionalLogit": {},
    "NestedLogit": {"nests": NESTS},
    "CrossNestedLogit": {"nests": {"n": {"a": 1, "b": 0.5}, "m": {"b": 0.5, "c": 1}}},
    "PairedCombinatorialLogit": {},
    "GEV": {"generator": generator, "parameters": {"lam": (1, 0.01, None)}},
    "HeteroskedasticLogit": {},
    "RankOrderedLogit": {},
    "NestedDichotomies": {"dichotomies": list("abcd")},
    "MixedLogit": {"random": {"center(x)": "normal"}, "panel": "id", "draws": 16},
    "MultinomialProbit": {"covariance": "diagonal", "integrator": "clark"},
    "LatentClassLogit": {"panel": "id", "shared": ["Intercept", "price", "region"]},
    "UniversalLogit": {"variables": ["price"]},
    "PooledSetLogit": {"zone": "id"},
    "WESML": {"shares": SHARES, "model": smc.NestedLogit, "nests": NESTS},
    "ManskiMcFadden": {"shares": SHARES},
    "Cosslett": {"shares": SHARES},
    "KnownPopulation": {},
    "EstimatedPopulation": {"shares": SHARES},
}


@cache
def table(name=None):
    """The data that a class takes."""
    options = {"random": {"x": "normal"}, "error_components": NESTS, "panel": "id"}
    data = attributes(160, ragged=0.15)
    data = simulated(smc.MixedLogit, "choice ~ x + price | 0", data, [1, -1, 1.5, 1], **options)
    if name == "RankOrderedLogit":
        ranks = smc.RankOrderedLogit.from_formula("choice ~ x + price | 0", data.assign(choice=1))
        return data.assign(choice=ranks.simulate([1, -1], seed=0))
    if name == "NestedDichotomies":
        return data[data.choice == 1].assign(choice=data.alt).drop(columns="alt")
    return data


def build(name):
    data, options = table(name), OPTIONS[name] | {"weights": "w"}
    if name == "KnownPopulation":
        options["population"] = data
    formula = "choice ~ center(x) + price + region" if name == "NestedDichotomies" else FORMULA
    return getattr(smc, name).from_formula(formula, data, **options)


@cache
def fit(name):
    """A fit with one coefficient fixed."""
    model = build(name)
    return model.fit_constrained({next(n for n in model.exog_names if "north" in n): 0.1})
