import numpy as np
import pytest

import statsmodels_choice as smc
from statsmodels_choice.diagnostics import (
    hausman_mcfadden,
    iia_tests,
    score_test,
    small_hsiao,
    universal_logit,
)
from statsmodels_choice.exceptions import (
    IdentificationError,
    NotAvailableError,
    SpecificationError,
    TooLargeError,
)
from tests.tools import assert_close, attributes, simulated

from .samples import FORMULA, NESTS, from_logit, grouped, logit, repeated

TRAVEL = "choice ~ wait + gcost + avinc"


@pytest.fixture(scope="module")
def data():
    return from_logit(ragged=0.15)


@pytest.mark.parametrize("base", ["air", "car"])
def test_hausman_mcfadden_reference_whatever_the_base(travel, base):
    test = hausman_mcfadden(logit(travel, TRAVEL, base=base).fit(), drop=["air"])
    assert (test.statistic, test.df) == (pytest.approx(33.33665, abs=1e-4), 4)


def test_hausman_mcfadden_against_two_fits(data):
    formula = "choice ~ x | z | price"
    full = logit(data, formula, base="d").fit()
    part = logit(data, formula, base="d", alternatives=["b", "c", "d"]).fit()
    names = part.params.index
    gap, cov = part.params - full.params[names], part.cov_params() - full.cov_params(column=names)
    for form in ("classic", "expected", "sandwich"):
        tests = [hausman_mcfadden(logit(data, formula, base=b).fit(), "a", form=form) for b in "ad"]
        assert_close(tuple(tests[0]), tuple(tests[1]), 1e-5)
        assert tests[0].df == 8
    by_hand = gap @ np.linalg.solve(cov, gap)
    assert hausman_mcfadden(full, "a").statistic == pytest.approx(by_hand, rel=1e-4)
    assert hausman_mcfadden(full.model.fit_constrained({"x": 0.7}), "a").df == 7


def test_negative_statistic_is_explained(travel):
    results = logit(travel, TRAVEL).fit()
    tests = {alt: hausman_mcfadden(results, alt) for alt in results.model.alternatives}
    alt = min(tests, key=lambda alt: tests[alt].statistic)
    assert tests[alt].statistic < 0 and tests[alt].pvalue == 1 and "negative" in tests[alt].note
    for form in ("expected", "sandwich"):
        assert hausman_mcfadden(results, alt, form=form).statistic > 0


def test_frequency_weights_are_copies(data):
    weighted, copies = logit(data, freq_weights="f").fit(), logit(repeated(data)).fit()
    for form in ("classic", "expected", "sandwich"):
        tests = [tuple(hausman_mcfadden(res, "b", form=form)) for res in (weighted, copies)]
        assert_close(*tests, 1e-5)
    assert_close(tuple(universal_logit(weighted)), tuple(universal_logit(copies)), 1e-7)


def test_small_hsiao_by_hand(data):
    first = data["case"].map(dict(enumerate(np.random.default_rng(3).permutation(400) < 200)))
    a, b = (logit(data[half]).fit().params for half in (first, ~first))
    part = logit(data[~first], alternatives=["a", "b", "c"])
    blend = (a / np.sqrt(2) + b * (1 - 1 / np.sqrt(2)))[part.exog_names]
    test = small_hsiao(logit(data).fit(), ["d"], seed=3)
    assert test.statistic == pytest.approx(2 * (part.fit().llf - part.loglike(blend)), rel=1e-4)
    assert test.df == 4


def test_random_subsets_are_seeded(data):
    for results in (logit(data).fit(), logit(grouped(), counts=True).fit()):
        for test in (hausman_mcfadden, small_hsiao):
            one, same, other = (test(results, size=2, seed=seed) for seed in (1, 1, 2))
            assert one == same and one != other and one.df == 5


@pytest.mark.parametrize("ragged", [0.0, 0.2])
def test_universal_logit_is_a_logit_with_rivals_columns(ragged):
    data = from_logit(ragged=ragged)
    wide, terms = data.pivot(index="case", columns="alt", values="x").fillna(0.0), []
    model = smc.UniversalLogit.from_formula(FORMULA, data, variables=["x"])
    for name in model.exog_names[5:]:
        terms.append(f"x_{name[2]}{name[4]}")
        data[terms[-1]] = data["case"].map(wide[name[4]]) * (data["alt"] == name[2])
    by_hand, small = logit(data, " + ".join([FORMULA, *terms])), logit(data).fit()
    fitted = model.fit()
    assert_close(fitted.params, by_hand.fit().params, 1e-7)
    assert_close(fitted.bse, by_hand.fit().bse, 1e-7)
    assert_close(tuple(universal_logit(small, "x")), tuple(score_test(small, by_hand)), 1e-7)
    assert fitted.compare_lr_test(small).df == 11
    small, by_hand = (logit(data, m.formula, weights="w") for m in (small.model, by_hand))
    assert_close(tuple(universal_logit(small.fit(), "x")), tuple(score_test(small.fit(), by_hand)))


def test_universal_logit_with_many_alternatives_or_large_levels():
    data = simulated(smc.ConditionalLogit, FORMULA + " | 0", attributes(600, range(11)), [1, -1])
    test = universal_logit(logit(data, FORMULA + " | 0").fit())
    assert test.df == 109 and "fitted sum" in test.note
    data = from_logit()
    tests = [universal_logit(logit(data.assign(x=data["x"] + c)).fit()) for c in (0, 1e6)]
    assert_close(*map(tuple, tests), 1e-6)
    many = simulated(smc.ConditionalLogit, FORMULA + " | 0", attributes(60, range(80)), [1, -1])
    results = logit(many, FORMULA + " | 0").fit()
    with pytest.raises(TooLargeError, match="cross effects"):
        universal_logit(results)
    assert iia_tests(results)["pvalue"].isna().tolist() == [False, False, True, False]


def test_table(data):
    results = logit(data).fit()
    table = iia_tests(results, ["a", ["b", "c"]], seed=4)
    expected = [hausman_mcfadden(results, drop, form="expected") for drop in ("a", ["b", "c"])]
    expected += [small_hsiao(results, drop, seed=4) for drop in ("a", ["b", "c"])]
    expected += [universal_logit(results), smc.diagnostics.residual_test(results)]
    assert_close(table[["statistic", "pvalue", "df"]], [tuple(test) for test in expected])
    assert table["holm"].min() == pytest.approx(min(1, 6 * table["pvalue"].min()))
    weighted = iia_tests(logit(data, weights="w").fit())
    assert len(weighted) == 10 and weighted.loc["Small-Hsiao", "note"].str.contains("weights").all()


def test_table_prints_its_figures_and_then_its_notes(data):
    lines = str(iia_tests(logit(data, weights="w").fit(), ["a"])).splitlines()
    assert lines[0].split() == ["statistic", "df", "pvalue", "holm"]
    assert lines[6].startswith("Small-Hsiao: ")


def test_refusals(data):
    results, weighted = logit(data).fit(), logit(data, weights="w").fit()
    nested = smc.NestedLogit.from_formula(FORMULA, data, nests=NESTS).fit_constrained(
        "lambda[near]=1"
    )
    for test in (hausman_mcfadden, small_hsiao, iia_tests):
        with pytest.raises(SpecificationError, match="too few alternatives"):
            test(results, [["a", "b", "c"]] if test is iia_tests else ["a", "b", "c"])
        with pytest.raises(SpecificationError, match="Unknown alternative in drop: 'A'"):
            test(results, ["A"])
    for test in (hausman_mcfadden, small_hsiao, universal_logit, iia_tests):
        with pytest.raises(NotAvailableError, match="does not assume"):
            test(nested)
        with pytest.raises(SpecificationError, match="two alternatives"):
            test(logit(data, alternatives=["a", "b"]).fit())
    for call, error, text in [
        (lambda: hausman_mcfadden(results, size=4), SpecificationError, "below 4"),
        (lambda: hausman_mcfadden(results, "a", size=2), SpecificationError, "not both"),
        (lambda: hausman_mcfadden(results, form="expected"), NotAvailableError, "sandwich"),
        (lambda: hausman_mcfadden(weighted, "a", form="classic"), NotAvailableError, "sandwich"),
        (lambda: small_hsiao(weighted, "a"), NotAvailableError, "sampling weights"),
        (lambda: universal_logit(results, "prize"), SpecificationError, "Did you mean 'price'"),
        (lambda: universal_logit(results, cluster="region"), NotAvailableError, "3 clusters"),
        (lambda: universal_logit(logit(data, "choice ~ 0 | z").fit()), SpecificationError, "none"),
        (
            lambda: hausman_mcfadden(logit(from_logit(), "choice ~ 1").fit(), "a"),
            IdentificationError,
            "nothing to test",
        ),
    ]:
        with pytest.raises(error, match=text):
            call()
