"""Remedies for arrays, for values by case, and for rankings."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice import _util

from ..tools import assert_close
from .tools import DATA, FORMULA, best_llf, build, logit, plain, says

X, IDS = DATA[["wait", "gcost"]], {"case": DATA.case, "alt": DATA.alt}
# The chosen mode comes first, and the others in order of their travel time.
RANKED = DATA.assign(choice=DATA.travel.mask(DATA.choice == 1, 0).groupby(DATA.case).rank("first"))
PLACES = ["first", "second", "third"]


def test_arrays():
    right, model = best_llf("wait", "gcost", constants=False), smc.ConditionalLogit
    says("needs case=", model, DATA.choice, X)
    cube = X.to_numpy().reshape(210, 4, 2)
    says("a row for each alternative of each case", model, DATA.choice, cube, **IDS)
    res = model(DATA.choice, cube.reshape(-1, 2), **IDS).fit()
    assert res.llf == right

    says("To name columns, use from_formula", model, DATA.choice, X, case="case")
    assert logit(f"{FORMULA} | 0", case="case").fit().llf == right

    says("reset both indexes", model, DATA.choice, shifted := X.set_index(X.index + 1), **IDS)
    assert model(DATA.choice, shifted.reset_index(drop=True), **IDS).fit().llf == right


def test_values_beside_a_formula():
    weights = DATA.w.to_numpy() / DATA.w.mean()
    says(r"data\.assign\(weights=\.\.\.\)", logit, weights=weights)
    res = logit(data=DATA.assign(weights=weights), weights="weights").fit()
    assert res.llf == best_llf("wait", "gcost", weights=weights)


def test_values_by_case():
    res, by_case = plain(), DATA.groupby("case").w.first()
    right = res.predict().groupby([DATA.w, DATA.alt]).mean()
    for advice, wrong, mended in [
        ("varies within.*one value for each case", DATA.w.mask(DATA.index == 1, 1), [DATA.w]),
        ("is missing within.*one value for each case", by_case[1:], [by_case]),
        ("must be one column", DATA[["w", "size"]], [DATA[["w"]]]),
        ("a column's name, or one value for each", [1, 2], ["w", by_case.values, DATA.w.values]),
        ("Name a column instead", pd.Series(by_case.values, 1000 + np.arange(210)), ["w"]),
    ]:
        says(advice, res.shares, by=wrong)
        for by in mended:
            assert_close(res.shares(by=by).estimate, right)


def ranked(data, formula=FORMULA, **options):
    return build("RankOrderedLogit", formula, data, **options).fit().llf


def exploded(data, **options):
    return logit(data=smc.explode_ranks(data, "choice", **options)).fit().llf


def test_an_infinite_rank():
    data = DATA.assign(choice=DATA.choice.replace(0, np.inf))
    says("Make unranked alternatives missing", ranked, data)
    assert ranked(data.replace(np.inf, np.nan)) == best_llf("wait", "gcost")


def test_exploding_ties():
    tied = DATA.assign(choice=2 - DATA.choice)
    says("Use RankOrderedLogit.*ties='breslow'", exploded, tied)
    assert ranked(tied) == best_llf("wait", "gcost")  # a tie for the last place says nothing
    assert exploded(tied, ties="breslow") == pytest.approx(ranked(tied, ties="breslow"))


def test_exploding_into_taken_names_or_too_many_rows(monkeypatch):
    data, right = RANKED.assign(stage=1), pytest.approx(ranked(RANKED))
    says("'stage'. Rename", exploded, data)
    assert exploded(data.rename(columns={"stage": "wave"})) == right

    monkeypatch.setattr(_util, "MEMORY_LIMIT", 8 * 10_000)
    says("depth=, or RankOrderedLogit", exploded, RANKED)
    assert exploded(RANKED, depth=1) == best_llf("wait", "gcost")
    assert ranked(RANKED) == right


def test_rankings_in_wide_tables():
    wide = RANKED.pivot(index="case", columns="alt", values=["wait", "gcost", "choice"])
    wide.columns = wide.columns.map(".".join)
    ranks, attributes = wide.filter(like="choice"), wide.filter(regex="wait|gcost")
    order = RANKED.pivot(index="case", columns="choice", values="alt").iloc[:, :3]
    places = attributes.join(order.set_axis(PLACES, axis=1))

    def fit(table, choice=PLACES, **options):
        long = smc.wide_to_long(table, choice, **options)
        return ranked(long.rename(columns={"rank": "choice"}))

    right = pytest.approx(ranked(RANKED))
    says("once each", fit, places, ["first", "first", "third"])
    assert fit(places) == right

    top_only = RANKED.assign(choice=RANKED.choice.mask((RANKED.case == 1) & (RANKED.choice > 1)))
    for advice, second in [
        ("make the later places missing", None),
        ("make the repeat and the later places missing", places["first"][1]),
    ]:
        faulty = places.assign(second=places.second.mask(places.index == 1, second))
        says(advice, fit, faulty)
        faulty.loc[1, ["second", "third"]] = None
        assert fit(faulty) == pytest.approx(ranked(top_only))

    numbered = ["pick1", "pick2", "pick3"]
    picks = places.rename(columns=dict(zip(PLACES, numbered, strict=True)))
    says(r"choice=\['pick1', 'pick2', 'pick3'\]", fit, picks, "pick")
    assert fit(picks, numbered) == right

    tied = attributes.join(ranks.clip(upper=2))
    options = {"alternatives": {1: "air", 2: "bus", 3: "car", 4: "train"}}
    says("pass their stem as the choice", fit, tied, list(ranks), **options)
    assert fit(tied, "choice", **options) == best_llf("wait", "gcost")
