"""Simulated samples for the tests of specification."""

import statsmodels_choice as smc
from tests.tools import attributes, simulated

FORMULA = "choice ~ x + price"
BETA = [0.2, 0.3, -0.2, 0.7, -0.7]
NESTS = {"near": ["a", "b"]}


def logit(data, formula=FORMULA, **options):
    return smc.ConditionalLogit.from_formula(formula, data, **options)


def mixed(data, random, formula=FORMULA, **options):
    options = {"panel": "id", "draws": 64} | options
    return smc.MixedLogit.from_formula(formula, data, random=random, **options)


def from_logit(cases=400, **options):
    return simulated(smc.ConditionalLogit, FORMULA, attributes(cases, **options), BETA, seed=7)


def from_mixed(cases=400, sd=0.8, **options):
    data, random = attributes(cases, **options), {"x": "normal"}
    return simulated(smc.MixedLogit, FORMULA, data, [*BETA, sd], seed=7, random=random, panel="id")


def grouped(cases=30, size=200, seed=0, **options):
    data = attributes(cases, **options)
    data["choice"] *= size
    return simulated(smc.ConditionalLogit, FORMULA, data, BETA, seed=seed, counts=True)


def repeated(data):
    """List each case as often as its frequency weight says."""
    copies = data.loc[data.index.repeat(data["f"])]
    return copies.assign(case=copies["case"] * 10 + copies.groupby(level=0).cumcount())
