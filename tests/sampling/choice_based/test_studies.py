"""Monte Carlo studies: each estimator recovers the truth, and its intervals cover it."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc

from ..populations import EQUAL, covers, population

pytestmark = pytest.mark.slow


def study(people, quotas, estimators, replications, naive_misses):
    """`estimators` maps names to functions of a model and a random generator."""
    found = {name: [] for name in ["naive", *estimators]}
    for seed in range(replications):
        model, rng = people.model(people.sample(quotas, seed)), np.random.default_rng([1, seed])
        if seed < 30:
            found["naive"].append(model.fit(people.truth))
        for name, build in estimators.items():
            found[name].append(build(model, rng).fit(people.truth))
    report = {}
    for name, fits in found.items():
        tables = [(fit.params - people.truth, fit.bse) for fit in fits]
        if name in ("(36)", "(42)", "(43)"):  # these estimate the shares too
            shares = [fit.shares() for fit in fits]
            tables = [
                (pd.concat([error, s.estimate - pd.Series(people.shares)]), pd.concat([se, s.se]))
                for (error, se), s in zip(tables, shares, strict=True)
            ]
        errors, se = (pd.DataFrame(list(part)) for part in zip(*tables, strict=True))
        z = errors / se
        report[name] = pd.DataFrame(
            {"bias": errors.mean() / errors.std(), "coverage": (z.abs() < 1.96).mean()}
        )
    report = pd.concat(report)
    assert (report.loc["naive"].loc[naive_misses, "bias"].abs() > 1).all()
    report = report.drop("naive")
    assert (report["bias"].abs() < 0.25).all()  # in standard deviations
    assert report["coverage"].between(0.92, 0.98).all()


def with_shares(shares, *classes, **options):
    return {c.__name__: lambda m, _, c=c: c(m, shares, **options) for c in classes}


def test_logit():
    people = population()
    classes = smc.WESML, smc.ManskiMcFadden, smc.Cosslett, smc.EstimatedPopulation
    estimators = with_shares(people.shares, *classes) | {
        "(36)": lambda m, _: smc.KnownPopulation(m, people.table),
        "(37)": lambda m, _: smc.KnownPopulation(m, people.table, people.shares),
    }
    study(people, EQUAL, estimators, 400, ["Intercept[b]", "Intercept[c]"])


def test_logit_without_constants():
    people = population("no constants")
    estimators = with_shares(people.shares, smc.Cosslett) | {
        "(42)": lambda m, _: smc.Cosslett(m),
        "(43)": lambda m, _: smc.EstimatedPopulation(m),
    }
    study(people, {"a": 150, "b": 600, "c": 150}, estimators, 400, ["x"])


def test_nested_logit():
    people = population("nested")
    classes = smc.WESML, smc.ManskiMcFadden, smc.Cosslett, smc.EstimatedPopulation
    estimators = with_shares(people.shares, *classes) | {
        "(36)": lambda m, _: smc.KnownPopulation(m, people.table)
    }
    study(
        people,
        {"a": 300, "b": 900, "c": 600},
        estimators,
        400,
        list(people.truth.index[[0, 2, 3, 4]]),
    )


def test_enriched_sample():
    people, design = population(), covers("abc", "b")
    grouped = {("a", "c"): 1 - people.shares["b"], "b": people.shares["b"]}
    estimators = with_shares(grouped, smc.WESML, **design) | {
        "(42)": lambda m, _: smc.Cosslett(m, **design),
        "(43)": lambda m, _: smc.EstimatedPopulation(m, **design),
    }
    study(people, {"abc": 700, "b": 200}, estimators, 400, ["Intercept[b]"])


def test_stratified_survey_with_shares_from_another():
    people = population()
    quotas = {"abc east": 500, "abc north": 200, "abc west": 200, "b north": 100, "b west": 50}
    quotas |= {"c east": 300}
    within = people.joint.div(people.joint.sum(axis=1), axis=0)

    def surveyed(estimator):
        def build(model, rng):
            shares = within * 0 + rng.multinomial(1000, within) / 1000
            return estimator(
                model, shares, by="region", shares_nobs=dict.fromkeys(within.index, 1000)
            )

        return build

    estimators = with_shares(people.joint, smc.WESML, smc.Cosslett, by="region")
    study(people, quotas, estimators | {"surveyed": surveyed(smc.WESML)}, 400, ["Intercept[b]"])
