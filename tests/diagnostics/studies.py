"""Rejection rates at the 5% level. ``python -m tests.diagnostics.studies`` prints the manual's."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import statsmodels_choice as smc
from statsmodels_choice import diagnostics as tests
from statsmodels_choice.exceptions import ChoiceWarning
from tests.tools import attributes

from .samples import BETA, FORMULA, NESTS, logit, mixed

NORMAL = {"x": "normal", "price": "normal"}


def nested(data, **options):
    return smc.NestedLogit.from_formula(FORMULA, data, nests=NESTS, **options)


def iia(data, seed):
    fit, weighted = logit(data).fit(), logit(data, weights="w").fit()
    return {
        "score, nest": tests.score_test(fit, nested(data)),
        "score, nest, opg": tests.score_test(fit, nested(data), information="opg"),
        "score, nest, weighted": tests.score_test(weighted, nested(data, weights="w")),
        "hausman, classic": tests.hausman_mcfadden(fit, "a"),
        "hausman, expected": tests.hausman_mcfadden(fit, "a", form="expected"),
        "hausman, sandwich": tests.hausman_mcfadden(fit, "a", form="sandwich"),
        "hausman, weighted": tests.hausman_mcfadden(weighted, "a"),
        "hausman, random, classic": tests.hausman_mcfadden(fit, seed=seed),
        "hausman, random, sandwich": tests.hausman_mcfadden(fit, seed=seed, form="sandwich"),
        "small-hsiao": tests.small_hsiao(fit, "a", seed=seed),
        "universal": tests.universal_logit(fit),
        "universal, weighted": tests.universal_logit(weighted),
        "residuals": tests.residual_test(fit),
        "residuals, weighted": tests.residual_test(weighted),
        "residuals, groups": tests.residual_test(fit, "keen"),
    }


def halves(data, seed):
    fit = logit(data).fit()
    return {
        "small-hsiao": tests.small_hsiao(fit, "a", seed=seed),
        "hausman, random": tests.hausman_mcfadden(fit, seed=seed, form="sandwich"),
    }


def tastes(data, seed):
    fit, one = logit(data).fit(), mixed(data, {"x": "normal"}, draws=32)
    both = mixed(data, NORMAL, correlated=True, draws=32)
    return {
        "score, sd": tests.score_test(fit, one),
        "score, sd, opg": tests.score_test(fit, one, information="opg"),
        "score, sd, no panel": tests.score_test(fit, mixed(data, {"x": "normal"}, panel=None)),
        "score, chol": tests.score_test(fit, both),
        "lr, sd": one.fit().compare_lr_test(fit),
        "lr, chol": both.fit().compare_lr_test(fit),
    }


def correlation(data, seed):
    fit = mixed(data, {"x": "normal"}, draws=32).fit()
    return {
        "score, second sd": tests.score_test(fit, mixed(data, NORMAL, draws=32)),
        "residuals, panel mixture": tests.residual_test(fit),
    }


def groups(data, seed):
    return {"pearson": tests.goodness_of_fit(logit(data, counts=True).fit())}


@cache
def rates(study, departs, repeats, cases=1000):
    """How often each test rejects: under its null, or where the data depart from it."""
    data = attributes(cases)
    data["keen"] = data["case"].map(
        data.pivot(index="case", columns="alt", values="x").idxmax(axis=1)
    )
    if study is tastes:
        source, params = mixed(data, {"x": "normal"}), [*BETA, 0.5 * departs]
    elif study is correlation:
        source, params = mixed(data, NORMAL), [*BETA, 0.7, 0.7 * departs]
    else:
        data["choice"] *= 100 if study is groups else 1
        source, params = nested(data, counts=True), [*BETA, 0.4 if departs else 1.0]
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ChoiceWarning)  # a variance at its bound
        for seed in range(repeats):
            found = study(data.assign(choice=source.simulate(params, seed=seed)), 10**6 + seed)
            rows.append({name: test.pvalue for name, test in found.items()})
    assert np.isfinite(pd.DataFrame(rows)).all(axis=None)
    return (pd.DataFrame(rows) < 0.05).mean()


# The study, its cases, and its samples under the null and under the alternative.
PLAN = [
    (iia, 1000, 400, 60),
    (tastes, 600, 200, 30),
    (correlation, 600, 60, 15),
    (groups, 30, 400, 40),
]

if __name__ == "__main__":
    for study, cases, nulls, others in PLAN:
        size, power = rates(study, False, nulls, cases), rates(study, True, others, cases)
        print(pd.DataFrame({"size": size, "power": power}).round(3))  # noqa: T201
