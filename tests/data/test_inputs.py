"""Data as people bring it: the same result as clean data, or an error that names the cause."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import statsmodels_choice as smc
from statsmodels_choice.exceptions import DataError, SpecificationError, TooLargeError

from ..tools import assert_close, attributes

FORMULA = "choice ~ wait + gcost + slow + slow:gcost | income"
CLEAN = smc.datasets.travel_mode().assign(slow=lambda d: (d.travel > 500).astype(int))
EXPECTED = smc.ConditionalLogit.from_formula(FORMULA, CLEAN).fit()
CHOSEN = CLEAN.case.map(CLEAN[CLEAN.choice == 1].set_index("case").alt)
NUMBERS = {"air": 0, "bus": 1, "car": 2, "train": 3}


def fit(data, formula=FORMULA, **options):
    return smc.ConditionalLogit.from_formula(formula, data, **options).fit()


def reread(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def with_cell(column, value, row=5):
    values = CLEAN[column].astype(object if isinstance(value, str) else float)
    return CLEAN.assign(**{column: values.mask(CLEAN.index == row, value)})


SAME = {
    "dates": lambda d: d.assign(case=pd.Timestamp("2020-01-01") + pd.to_timedelta(d.case, "D")),
    "negative ids": lambda d: d.assign(case=-(d.case**2)),
    "huge ids": lambda d: d.assign(case=d.case.astype("uint64") + np.uint64(2**63)),
    "mixed ids": lambda d: d.assign(case=[n if n % 2 else f"c{n}" for n in d.case]),
    "label 0": lambda d: d.assign(alt=d.alt.map(NUMBERS)),
    "odd labels": lambda d: d.assign(alt=d.alt + ", très vite"),
    "unused levels": lambda d: d.assign(alt=pd.Categorical(d.alt, ["ship", *NUMBERS])),
    "boolean outcome": lambda d: d.assign(choice=d.choice == 1),
    "yes and no": lambda d: d.assign(choice=d.choice.map({0: "No", 1: "YES"})),
    "true and false": lambda d: d.assign(
        choice=d.choice.map({0: "FALSE", 1: "true"}).astype("category")
    ),
    "chosen label": lambda d: d.assign(choice=CHOSEN),
    "chosen number": lambda d: d.assign(choice=CHOSEN.map(NUMBERS), alt=d.alt.map(NUMBERS)),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow dtypes": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "small types": lambda d: d.astype({"wait": "float32", "gcost": "int16", "income": "uint8"}),
    "boolean column": lambda d: d.astype({"slow": bool}),
    "nullable boolean": lambda d: d.astype({"slow": "boolean", "choice": "boolean"}),
    "objects": lambda d: d.astype(object),
    "all text": lambda d: d.astype(str),
    "polars": lambda d: pl.from_pandas(d),
    "arrow table": lambda d: pa.Table.from_pandas(d),
    "dict": lambda d: d.to_dict("list"),
    "empty rows": lambda d: d.reindex([-1, *range(9), -2, *range(9, 840), -3]),
    "shifted": lambda d: d.assign(wait=d.wait + 1e6, income=d.income + 1e6),
}


@pytest.mark.parametrize("kind", SAME)
def test_gives_the_clean_result(kind):
    res = fit(SAME[kind](CLEAN))
    assert res.nobs == 210 and res.llf == pytest.approx(EXPECTED.llf, abs=1e-7)
    assert_close(res.tvalues.iloc[3:], EXPECTED.tvalues.iloc[3:], 1e-6)
    assert_close(res.shares().se, EXPECTED.shares().se, 1e-8)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32 - 1), st.integers(-6, 6), st.permutations(list(NUMBERS)))
def test_order_units_and_labels_never_matter(seed, power, order):
    data = CLEAN.sample(frac=1, random_state=seed)
    data = data.assign(gcost=data.gcost * 10.0**power, alt=pd.Categorical(data.alt, order))
    res = fit(data)
    assert res.model.alternatives == order
    assert_close(res.predict().sort_index(), EXPECTED.predict())


def test_unlabelled_alternatives_are_numbered():
    res = fit(CLEAN.drop(columns="alt"), alt=None, base=4)
    assert res.model.exog_names[:3] == ["Intercept[1]", "Intercept[2]", "Intercept[3]"]
    assert res.llf == pytest.approx(EXPECTED.llf)


def test_part_three_can_be_shifted():
    fits = [fit(CLEAN.assign(gcost=CLEAN.gcost + c), "choice ~ wait | 1 | gcost") for c in (0, 1e6)]
    assert_close(fits[1].bse.iloc[3:], fits[0].bse.iloc[3:], 1e-7)
    assert_close(fits[1].predict(), fits[0].predict(), 1e-7)


def test_extreme_utilities_do_not_overflow():
    prob = EXPECTED.predict(CLEAN.assign(wait=CLEAN.wait * 1e6))
    assert_close(prob.groupby(CLEAN.case).sum(), np.ones(210))
    assert np.isfinite(EXPECTED.model.loglike(EXPECTED.params * 1e4))


def test_subset_and_alternatives():
    rich = CLEAN.income > 20
    clustered = {"cov_type": "cluster", "groups": CLEAN.income}
    masked, cut = (
        r.get_robustcov_results(**clustered) for r in (fit(CLEAN, subset=rich), fit(CLEAN[rich]))
    )
    pd.testing.assert_series_equal(masked.predict(), cut.predict())
    pd.testing.assert_series_equal(masked.bse, cut.bse)
    kept = fit(CLEAN, "choice ~ wait", alternatives=["car", "bus", "train"])
    by_hand = fit(CLEAN[(CLEAN.alt != "air") & (CHOSEN != "air")], "choice ~ wait")
    assert (kept.nobs, kept.llf) == (152, by_hand.llf)
    assert kept.predict().isna().equals(CHOSEN == "air")


def test_weights_given_as_values():
    data = CLEAN.sample(frac=1, random_state=0)
    res, by_case = (
        fit(data, "choice ~ wait | 0", weights=data["size"]),
        data.groupby("case")["size"].first(),
    )
    assert_close(res.shares(data).estimate, res.shares(weights="size").estimate)
    with pytest.raises(DataError, match="weights= names a column"):
        fit(data, weights=data["size"] * 2)
    for weights in (data["size"], by_case[::-1], by_case.to_numpy()):
        model = smc.ConditionalLogit(data.choice, data[["wait"]], case=data.case, weights=weights)
        assert model.fit().llf == pytest.approx(res.llf)


def test_the_array_form_minds_the_index():
    shuffled = CLEAN[["wait"]].sample(frac=1, random_state=0)
    with pytest.raises(DataError, match="indexes of exog and endog differ"):
        smc.ConditionalLogit(CLEAN.choice, shuffled, case=CLEAN.case)
    res = smc.ConditionalLogit(CLEAN.choice, CLEAN[["wait"]], case=CLEAN.case).fit()
    assert_close(res.predict(shuffled).sort_index(), res.predict())


@pytest.mark.parametrize("column", ["wait", "choice", "income", "alt"])
def test_missing_drops_whole_cases(column):
    data = CLEAN.assign(**{column: CLEAN[column].mask(CLEAN.index.isin([5, 6, 40]))})
    formula = "choice ~ center(wait) | income"
    res, expected = (
        fit(data, formula, missing="drop"),
        fit(CLEAN[~CLEAN.case.isin([2, 11])], formula),
    )
    assert_close(res.params, expected.params)
    assert "2 cases with missing values dropped" in " ".join(str(res.summary()).split())
    assert res.predict().isna().sum() == 8


def test_a_transform_can_make_values_missing():
    data = with_cell("gcost", -1.0)
    with pytest.raises(DataError, match=r"'np.log\(gcost\)' has missing values in case 2"):
        fit(data, "choice ~ np.log(gcost)")
    assert fit(data, "choice ~ np.log(gcost)", missing="drop").nobs == 209


ERRORS = {
    "no choice": (with_cell("choice", 0, 7), {}, "No alternative is chosen in case 2"),
    "several": (
        with_cell("choice", 1),
        {},
        "Several .* case 2.*counts=True.*repeats across people",
    ),
    "counts": (with_cell("choice", 3), {}, "holds 3.0.*counts=True"),
    "odd outcome": (with_cell("choice", "maybe"), {}, "holds 'maybe'"),
    "unavailable": (
        CLEAN.assign(av=CLEAN.index != 7),
        {"available": "av"},
        "unavailable in case 2",
    ),
    "absent label": (CLEAN.assign(choice=CHOSEN).drop(7), {}, "unavailable in case 2"),
    "odd available": (CLEAN, {"available": "size"}, "'size' .available=. must be 0/1"),
    "twice": (pd.concat([CLEAN, CLEAN[5:6]]), {}, "'train' appears twice in case 2"),
    "ids repeat": (CLEAN.assign(case=CLEAN.case % 7), {}, "repeats across people"),
    "missing": (
        with_cell("wait", np.nan),
        {},
        "'wait' has missing values in case 2.*missing='drop'",
    ),
    "missing id": (with_cell("case", np.nan), {}, "case id 'case' is missing in rows 5"),
    "infinite": (with_cell("wait", np.inf), {"missing": "drop"}, "'wait' is infinite in case 2"),
    "comma": (with_cell("wait", "1,5"), {}, "'wait' is text.*'1,5'.*decimal="),
    "currency": (CLEAN.assign(gcost="$" + CLEAN.gcost.astype(str)), {}, r"'gcost' is text.*'\$70'"),
    "n/a": (with_cell("slow", "n/a"), {}, "'slow' is text.*'n/a'"),
    "dates": (CLEAN.assign(wait=pd.Timestamp("2020")), {}, "'wait' has type datetime"),
    "spelling": (with_cell("alt", "Train "), {}, "'Train ' and 'train'.*letter case"),
    "near name": (CLEAN.rename(columns={"gcost": "g_cost"}), {}, "no column 'gcost'.*'g_cost'"),
    "separator": (reread(CLEAN.to_csv(sep=";", index=False)), {}, "wrong separator.*sep=';'"),
    "title": (
        reread("Travel survey" + "," * 10 + "\n" + CLEAN.to_csv(index=False)),
        {},
        "title row",
    ),
    "bare title": (reread("Travel survey\n" + CLEAN.to_csv(index=False)), {}, "title row"),
    "negative weight": (CLEAN.assign(w=CLEAN.case - 2), {"weights": "w"}, "negative in case 1"),
    "varying weight": (CLEAN, {"freq_weights": "wait"}, "'wait' .* varies .* cases 1, 2"),
    "no weight": (CLEAN.assign(w=0), {"weights": "w"}, "All the weights are 0"),
    "two people": (CLEAN.assign(id=CLEAN.index // 6), {"panel": "id"}, "two people in cases 2, 5"),
    "no rows": (CLEAN[:0], {}, "No rows"),
    "not a table": ("travel.csv", {}, "not str"),
}


@pytest.mark.parametrize("kind", ERRORS)
def test_gets_an_error_that_names_the_cause(kind):
    data, options, message = ERRORS[kind]
    before = data.copy() if isinstance(data, pd.DataFrame) else None
    with pytest.raises(DataError, match=message):
        fit(data, **options)
    if before is not None:
        pd.testing.assert_frame_equal(data, before)


def test_wide_data_are_noticed():
    with pytest.raises(DataError, match="wide_to_long"):
        fit(smc.datasets.fishing(wide=True), "mode ~ price + catch")


def test_unknown_labels():
    with pytest.raises(SpecificationError, match=r"base=: 'Car'. Did you mean 'car'"):
        fit(CLEAN, base="Car")
    with pytest.raises(SpecificationError, match="alternatives=: 'ship'"):
        fit(CLEAN, alternatives=["car", "ship"])


def test_labels_that_meet_may_differ_in_case_alone():
    res = fit(CLEAN.assign(alt=CLEAN.alt.replace("bus", "Car")))
    assert res.llf == pytest.approx(EXPECTED.llf)


@pytest.mark.parametrize("typo", ["Café", " CAFÉ", "Cafe\u0301"])
def test_misspelt_categories(typo):
    data = CLEAN.assign(stop=np.where(CLEAN.slow, "café", "none"))
    data.loc[2, "stop"] = typo
    with pytest.raises(DataError, match="in column 'stop' differ only in letter case"):
        fit(data, "choice ~ stop")


def test_text_with_many_levels_needs_to_be_asked_for():
    data = CLEAN.assign(note="trip " + CLEAN.index.astype(str))
    with pytest.raises(DataError, match=r"C\(note\)"):
        fit(data, "choice ~ note")


def test_later_changes_to_the_callers_data_do_not_reach_the_model():
    data = CLEAN.astype({"gcost": float})
    res = fit(data)
    data.loc[:, "gcost"] = 0.0
    assert_close(res.elasticities("gcost").estimate, EXPECTED.elasticities("gcost").estimate)


class TestPrediction:
    data = CLEAN.assign(party=CLEAN["size"].clip(upper=3).map({1: "one", 2: "two", 3: "more"}))
    res = fit(data, "choice ~ wait + gcost:party")

    def test_one_case_with_fewer_alternatives_and_levels(self):
        one = self.data[4:7].drop(columns="choice")
        full = self.res.predict()[4:7]
        assert_close(self.res.predict(one), full / full.sum())

    def test_unknown_category(self):
        with pytest.raises(DataError, match="no parameter for 'crowd' in 'party'"):
            self.res.predict(self.data.assign(party="crowd"))

    def test_new_alternative_without_parameters_of_its_own(self):
        res = fit(CLEAN, "choice ~ wait + gcost | 0")
        both = pd.concat([CLEAN, CLEAN[CLEAN.alt == "bus"].assign(alt="coach")])
        shares = res.shares(both).estimate
        assert shares["coach"] == pytest.approx(shares["bus"])
        change = res.shares(both, CLEAN).estimate
        assert change["coach"] == pytest.approx(shares["coach"]) and abs(change.sum()) < 1e-12
        assert_close(res.shares(CLEAN, both).estimate, -change)
        assert res.get_prediction(both, baseline=CLEAN).estimate[1]["air"] < 0

    def test_too_large_a_covariance_is_refused(self):
        data = attributes(25_000)
        res = smc.ConditionalLogit.from_formula("choice ~ x | 0", data).results_at([1], [[1]])
        with pytest.raises(TooLargeError, match=r"100,000 estimates would take 80.0 GB"):
            res.get_prediction().cov()
