"""Frequency weights equal repeated cases, and sampling weights keep one scale."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice.exceptions import NotAvailableError, SpecificationError

from .. import gallery
from ..tools import assert_close, expanded

FORMULA = "choice ~ x + price"
logit = smc.ConditionalLogit.from_formula


@pytest.fixture(scope="module")
def pair():
    data = gallery.table()
    return logit(FORMULA, data, freq_weights="f").fit(), logit(FORMULA, expanded(data)).fit()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("hausman_mcfadden", {"size": 2}),
        ("hausman_mcfadden", {"size": 3, "form": "sandwich", "cluster": "id"}),
        ("small_hsiao", {"size": 2}),
        ("small_hsiao", {"drop": "a"}),
    ],
)
def test_each_copy_has_its_own_subset(pair, name, options):
    found, listed = (getattr(smc.diagnostics, name)(res, **options) for res in pair)
    assert found.statistic == pytest.approx(listed.statistic, rel=1e-5)


def test_fractions_of_a_case_have_no_subsets_but_can_drop_alternatives():
    res = logit(FORMULA, gallery.table(), freq_weights="w").fit()
    with pytest.raises(NotAvailableError, match="drop="):
        smc.diagnostics.hausman_mcfadden(res, size=2)
    assert smc.diagnostics.hausman_mcfadden(res, drop="a").df == 4


def test_copies_go_to_different_folds(pair):
    assert_close(*(res.cross_validate(4) for res in pair), 1e-7)


def test_a_person_with_one_repeated_case_is_drawn_whole():
    data = gallery.table().assign(id=lambda d: d.case)
    fits = [
        logit(FORMULA, data, panel="id", freq_weights="f").fit(),
        logit(FORMULA, expanded(data), panel="id").fit(),
    ]
    assert_close(*(res.bootstrap(3, seed=0).params for res in fits), 1e-6)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (smc.LatentClassLogit, {"panel": "id", "shared": ["Intercept", "price"]}),
        (smc.PooledSetLogit, {"zone": "id"}),
    ],
)
def test_the_copies_of_a_person_are_clusters_of_their_own(kind, options):
    data = gallery.table().assign(area=lambda d: d.id // 2)
    models = [
        kind.from_formula(FORMULA, data, freq_weights="f", **options),
        kind.from_formula(FORMULA, expanded(data, people=True), **options),
    ]
    for groups in ["id", "area"]:
        found, listed = (m.fit(cov_type="cluster", cov_kwds={"groups": groups}) for m in models)
        assert_close(found.bse, listed.bse, 1e-4)
        assert found.cov_kwds["n_groups"] == listed.cov_kwds["n_groups"]
    assert str(found.summary().tables[0]) == str(listed.summary().tables[0])


@pytest.mark.parametrize("shares", [None, gallery.SHARES])
def test_held_out_cases_keep_their_weights(shares):
    data = gallery.table().query("case < 30").eval("w = 1000 * w")

    def fit(table):
        model = logit("choice ~ x | 0", table, weights="w")
        return (model if shares is None else smc.WESML(model, shares)).fit()

    res = fit(data)
    weights = data.groupby("case").w.first() / data.groupby("case").w.first().mean()
    weights = weights if shares is None else res.population_weights
    expected = sum(
        weights[case] * np.log(fit(data.drop(held.index)).predict(held)) @ held.choice
        for case, held in data.groupby("case")
    )
    assert res.cross_validate(30).llf.sum() == pytest.approx(expected, rel=1e-6)
    whole = res.prediction_success().counts
    res.remove_data()
    parts = [res.prediction_success(part).counts for _, part in data.groupby(data.w > 1000)]
    assert_close(sum(parts), whole)


def test_a_fold_of_captives_has_no_r_squared():
    data = gallery.table().query("case < 20 and (case > 0 or choice == 1)")
    table = logit("choice ~ x | 0", data).fit().cross_validate(20)
    assert table.prsquared.isna().sum() == 1
    assert table.llf.notna().all()


def test_zones_stay_whole():
    with pytest.raises(SpecificationError, match="Whole zones"):
        gallery.fit("PooledSetLogit").cross_validate(by="case")


def test_a_plain_model_says_that_its_errors_ignore_the_panel():
    model = logit(FORMULA, gallery.table(), panel="id")
    assert "cov_type='cluster'" in str(model.fit(cov_type="HC0").summary())
    assert "cov_type='cluster'" not in str(model.fit(cov_type="cluster").summary())
    assert "cov_type='cluster'" not in str(gallery.fit("LatentClassLogit").summary())


def test_grouped_and_listed_choices_have_the_same_cluster_errors():
    data = gallery.table().query("case < 12")
    data = data.assign(choice=np.random.default_rng(0).integers(1, 9, len(data)))
    chosen = data.loc[data.index.repeat(data.choice), ["case", "alt"]].reset_index(drop=True)
    listed = chosen.rename(columns={"alt": "taken"}).reset_index(names="n").merge(data, on="case")
    listed["choice"] = listed.alt == listed.taken
    how = {"cov_type": "cluster", "cov_kwds": {"groups": "case"}}
    found = logit(FORMULA, data, counts=True).fit(**how)
    pd.testing.assert_series_equal(found.bse, logit(FORMULA, listed, case="n").fit(**how).bse)


def test_copies_that_share_a_sampled_set_are_told():
    data = gallery.table().assign(sampling_correction=0.0)
    with pytest.warns(smc.exceptions.ConsistencyWarning, match="one sampled set"):
        logit(FORMULA, data, freq_weights="f")
