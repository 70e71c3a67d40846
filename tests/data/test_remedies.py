"""Each remedy that an error offers leads to the right fit."""

import io

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice.exceptions import ChoiceError, DataError

from ..partitioned.tools import cut
from ..tools import assert_close

FORMULA = "choice ~ wait + gcost | income"
CLEAN = smc.datasets.travel_mode().astype({"alt": object})
CAR, FIRST, ONE = CLEAN.alt == "car", ~CLEAN.case.duplicated(), CLEAN.index == 5
CHOSEN = CLEAN.case.map(CLEAN[CLEAN.choice == 1].set_index("case").alt)
TEXT = CLEAN.to_csv(index=False)
logit = smc.ConditionalLogit.from_formula


def fit(data, formula=FORMULA, **options):
    return logit(formula, data, **options).fit()


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def repeated(data, name):
    return data.assign(**{name: data.groupby("case")[name].transform("first")})


def having(**columns):
    return CLEAN.assign(**columns)


EXPECTED = fit(CLEAN)
NO_WAIT = having(wait=CLEAN.wait.mask(CAR))
REPEATING = having(id=CLEAN.case // 5, case=CLEAN.case % 5)
NAMED_NONE = TEXT.replace("car", "None")
COMMAS = having(gcost=CLEAN.gcost / 8).to_csv(index=False, sep=";", decimal=",")

# The data, their options, what the error says, and a fit that follows it.
REMEDIES = {
    "an attribute that one lacks": (
        NO_WAIT,
        {},
        r"alternative 'car'.*wait\.fillna\(0\)",
        lambda d: fit(d, FORMULA.replace("wait", "wait.fillna(0)")),
    ),
    "or nearly always lacks": (
        having(wait=CLEAN.wait.mask(CAR & (CLEAN.case > 3))),
        {},
        "'car'.*with 0",
        lambda d: fit(d.fillna(0)),
    ),
    "the same, with drop": (
        NO_WAIT,
        {"missing": "drop"},
        "'car'.*with 0",
        lambda d: fit(d.fillna(0)),
    ),
    "an offset that one lacks": (
        having(o=np.where(CAR, np.nan, 0)),
        {"offset": "o"},
        "'car'.*with 0",
        lambda d: fit(d.fillna(0), offset="o"),
    ),
    "blank availability": (
        having(av=np.where(CAR, 1, np.nan)),
        {"available": "av"},
        "Put 1 where",
        lambda d: fit(d.fillna(1), available="av"),
    ),
    "odd availability": (
        having(av=2),
        {"available": "av"},
        "with 1 for",
        lambda d: fit(d.assign(av=1), available="av"),
    ),
    "a trait on one row": (
        having(income=CLEAN.income.where(FIRST)),
        {},
        r"\['income'\].transform\('first'\)",
        lambda d: fit(repeated(d, "income")),
    ),
    "a weight on one row": (
        having(w=np.where(FIRST, 1, np.nan)),
        {"weights": "w"},
        "repeat it on every row",
        lambda d: fit(repeated(d, "w"), weights="w"),
    ),
    "a weight on the chosen row": (
        having(w=CLEAN.choice),
        {"weights": "w"},
        "repeat it on all",
        lambda d: fit(d.assign(w=1), weights="w"),
    ),
    "a label on one row": (
        having(choice=CHOSEN.where(FIRST)),
        {},
        "repeat it",
        lambda d: fit(repeated(d, "choice")),
    ),
    "blank for not chosen": (
        having(choice=CLEAN.choice.replace(0, np.nan)),
        {},
        "fill it with 0",
        lambda d: fit(d.fillna(0)),
    ),
    "an id on one row": (
        having(case=CLEAN.case.where(FIRST)),
        {},
        "ffill",
        lambda d: fit(d.ffill()),
    ),
    "a row of totals": (
        pd.concat([CLEAN, CLEAN[["wait"]].sum().to_frame().T]),
        {},
        "totals",
        lambda d: fit(d[:-1]),
    ),
    "codes 1 and 2": (
        having(choice=2 - CLEAN.choice),
        {},
        r"I\(choice == 1\)",
        lambda d: fit(d, FORMULA.replace("choice", "I(choice == 1)")),
    ),
    "other words": (
        having(choice=CLEAN.choice.map({0: "left", 1: "chosen"})),
        {},
        r'I\(choice == "chosen"\)',
        lambda d: fit(d, FORMULA.replace("choice", 'I(choice == "chosen")')),
    ),
    "a mistyped choice": (
        having(choice=CHOSEN.mask(CLEAN.case == 1, "carr")),
        {},
        "'carr'.*Did you mean 'car'",
        lambda d: fit(d.replace("carr", "car")),
    ),
    "a mistyped label": (
        having(alt=CLEAN.alt.mask(ONE, "train.")),
        {},
        "looks like 'train' mistyped",
        lambda d: fit(d.replace("train.", "train")),
    ),
    "no labels": (CLEAN.drop(columns="alt"), {}, "alt=None", lambda d: fit(d, alt=None)),
    "labels that repeat": (
        having(alt=CLEAN.alt.replace("bus", "train")),
        {},
        "^(?!.*Remove).*alt=None",
        lambda d: fit(d, alt=None),
    ),
    "another name for the case": (
        CLEAN.rename(columns={"case": "trip"}),
        {},
        "with case=",
        lambda d: fit(d, case="trip"),
    ),
    "rows entered twice": (
        pd.concat([CLEAN, CLEAN[5:6]]),
        {},
        "Remove any rows",
        lambda d: fit(d.drop_duplicates()),
    ),
    "ids that repeat": (
        REPEATING,
        {},
        r"case=\['id', 'case'\]",
        lambda d: fit(d, case=["id", "case"]),
    ),
    "the label None": (
        read(NAMED_NONE),
        {},
        "keep_default_na=False",
        lambda _: fit(read(NAMED_NONE, keep_default_na=False, na_values=[""])),
    ),
    "letter case": (
        having(alt=CLEAN.alt.mask(ONE, "Train")),
        {},
        r"\.str\.lower\(\)",
        lambda d: fit(d.assign(alt=d.alt.str.strip().str.lower())),
    ),
    "separator": (
        read(TEXT.replace(",", ";")),
        {},
        "sep=';'",
        lambda _: fit(read(TEXT.replace(",", ";"), sep=";")),
    ),
    "decimal commas": (
        read(COMMAS, sep=";"),
        {},
        "decimal=",
        lambda _: fit(read(COMMAS, sep=";", decimal=",")),
    ),
    "title": (
        read("Trips\n" + TEXT),
        {},
        "header=1",
        lambda _: fit(read("Trips\n" + TEXT, header=1)),
    ),
    "titles in a sheet": (
        read(sheet := "Trips" + "," * 10 + "\n" + "," * 10 + "\n" + TEXT.upper()),
        {},
        "header=2",
        lambda _: fit(read(sheet.lower(), header=2)),
    ),
    "a row of units": (
        read(units := TEXT.replace("\n", "\n" + ",".join("-" * CLEAN.shape[1]) + "\n", 1)),
        {},
        r"units.*skiprows=\[1\]",
        lambda _: fit(read(units, skiprows=[1])),
    ),
    "a header twice": (
        pd.concat([CLEAN, CLEAN.wait], axis=1),
        {},
        "Keep one",
        lambda d: fit(d.iloc[:, :-1]),
    ),
    "a name with symbols": (
        CLEAN.rename(columns={"wait": "wait min"}),
        {"formula": "choice ~ wait min"},
        r'Q\("wait min"\)',
        lambda d: fit(d, FORMULA.replace("wait", 'Q("wait min")')),
    ),
    "dates": (
        having(wait=pd.to_timedelta(CLEAN.wait, "min")),
        {},
        "Convert it to numbers",
        lambda d: fit(d.assign(wait=d.wait.dt.total_seconds())),
    ),
    "values for an option": (
        CLEAN,
        {"weights": np.ones(840)},
        r"data.assign\(weights=",
        lambda d: fit(d.assign(weights=1), weights="weights"),
    ),
}


@pytest.mark.parametrize("kind", REMEDIES)
def test_the_remedy_gives_the_clean_fit(kind):
    data, options, message, follow = REMEDIES[kind]
    with pytest.raises(ChoiceError, match=message) as error:
        fit(data, **options)
    assert not any(bad in str(error.value) for bad in ("missing='drop'", "wide_to_long"))
    assert follow(data).llf == pytest.approx(EXPECTED.llf)


@pytest.mark.parametrize(
    "kind", ["an attribute that one lacks", "the same, with drop", "no labels"]
)
def test_partitions_get_the_same_remedy(kind):
    data, options, message, _ = REMEDIES[kind]
    with pytest.raises(DataError, match=message):
        logit(FORMULA, cut(data, 2), **options)


def test_a_title_above_partitions():
    with pytest.raises(DataError, match="title row"):
        logit(FORMULA, cut(read("Trips" + "," * 9 + "\n" + TEXT)))


def test_gaps_in_dichotomies():
    people = having(income=CLEAN.income.mask(CLEAN.case == 1))[CLEAN.choice == 1]
    build, order = smc.NestedDichotomies.from_formula, ["air", "bus", "car", "train"]
    with pytest.raises(DataError, match="missing='drop'") as error:
        build("alt ~ income", people, dichotomies=order)
    assert "available=" not in str(error.value)
    assert build("alt ~ income", people, dichotomies=order, missing="drop").nobs == 209


def test_scattered_gaps_can_be_dropped_or_marked():
    data = having(wait=CLEAN.wait.mask(ONE), av=~ONE)
    with pytest.raises(DataError, match="available= can mark them, and missing='drop'"):
        fit(data)
    assert fit(data, missing="drop").llf == pytest.approx(fit(CLEAN[CLEAN.case != 2]).llf)
    assert fit(data, available="av").llf == pytest.approx(fit(CLEAN[~ONE]).llf)


def test_the_log_of_an_attribute_that_one_lacks():
    with pytest.raises(DataError, match="alternative 'car'") as error:
        fit(CLEAN, "choice ~ np.log(wait)")
    term = str(error.value).split("as in ")[1].split(". ")[0]
    expected = fit(having(wait=CLEAN.wait.mask(CAR, 1)), "choice ~ np.log(wait)")
    assert_close(fit(CLEAN, f"choice ~ {term}").params, expected.params)


def test_a_category_that_one_lacks():
    data = having(seat=pd.Series(np.where(CLEAN.travel % 2, "aisle", "window")).mask(CAR))
    with pytest.raises(DataError, match=r"'car'.*one of its categories"):
        fit(data, "choice ~ seat")
    one, two = (fit(data, f"choice ~ seat.fillna({level!r})") for level in ("aisle", "window"))
    assert one.llf == pytest.approx(two.llf)


def test_counts_and_unlisted_choices():
    twice = having(choice=2 * CLEAN.choice)
    with pytest.raises(DataError, match="counts=True"):
        fit(twice)
    assert_close(fit(twice, counts=True).params, EXPECTED.params)
    with pytest.raises(DataError, match="outside=True"):
        fit(CLEAN[~CAR], "choice ~ wait")
    assert fit(CLEAN[~CAR], "choice ~ wait", outside=True).llf == pytest.approx(
        fit(CLEAN, "choice ~ wait").llf
    )
    named = having(alt=CLEAN.alt.replace("car", "outside"))
    with pytest.raises(DataError, match="pass outside='outside'"):
        fit(named, "choice ~ wait", outside=True)
    assert fit(named, "choice ~ wait", outside="outside").llf == pytest.approx(
        fit(CLEAN, "choice ~ wait").llf
    )


def test_labels_of_another_type_in_new_data():
    numbered = having(alt=CLEAN.index % 4)
    res, text = fit(numbered), numbered.astype({"alt": str})
    with pytest.raises(DataError, match="Convert 'alt'"):
        res.predict(text)
    assert_close(res.predict(text.astype({"alt": int})), EXPECTED.predict())


def test_ranks():
    def ranked(data, **options):
        return smc.RankOrderedLogit.from_formula("rank ~ wait + gcost", data, **options).fit()

    expected = fit(CLEAN, "choice ~ wait + gcost").llf
    coded = having(rank=CLEAN.choice)
    with pytest.raises(DataError, match=r"unranked alternative a missing value.*best='high'"):
        ranked(coded)
    assert ranked(coded.replace({"rank": {0: np.nan}})).llf == pytest.approx(expected)
    assert ranked(coded, best="high").llf == pytest.approx(expected)
    tied = having(rank=2 - CLEAN.choice)
    with pytest.raises(DataError, match="tie for the last place missing"):
        smc.explode_ranks(tied)
    exploded = smc.explode_ranks(tied.replace({"rank": {2: np.nan}}))
    assert fit(exploded, "choice ~ wait + gcost").llf == pytest.approx(expected)


def test_arrays():
    shuffled = CLEAN[["wait"]].sample(frac=1, random_state=0)
    with pytest.raises(DataError, match="same order") as error:
        smc.ConditionalLogit(CLEAN.choice, shuffled, case=CLEAN.case)
    assert "plain arrays" not in str(error.value)  # which would pair the wrong rows
    model = smc.ConditionalLogit(CLEAN.choice, shuffled.loc[CLEAN.index], case=CLEAN.case)
    assert model.fit().llf == pytest.approx(fit(CLEAN, "choice ~ wait | 0").llf)


def test_a_parameters_name_is_not_blamed_on_a_title():
    with pytest.raises(DataError, match=r"no column 'air'(?!.*title)"):
        fit(CLEAN, "choice ~ income[air]")


ORDER = ["air", "bus", "car", "train"]
SPLITS = {"fly": (["air"], ORDER[1:]), "bus": (["bus"], ORDER[2:]), "rail": (["car"], ["train"])}


@pytest.mark.parametrize(
    ("wrong", "message", "right"),
    [
        ({"dichotomies": "continuation"}, "the list of", {"dichotomies": ORDER}),
        ({"dichotomies": ORDER[:3]}, "list each category once", {"dichotomies": ORDER}),
        ({"dichotomies": dict(list(SPLITS.items())[:2])}, "Add one", {"dichotomies": SPLITS}),
        ({"dichotomies": dict(list(SPLITS.items())[1:])}, "Add them", {"dichotomies": SPLITS}),
        ({"dichotomies": ORDER, "case": "size"}, "panel=", {"dichotomies": ORDER, "panel": "size"}),
    ],
)
def test_remedies_for_dichotomies(wrong, message, right):
    people, build = CLEAN[CLEAN.choice == 1], smc.NestedDichotomies.from_formula
    with pytest.raises(ChoiceError, match=message):
        build("alt ~ 1", people, **wrong)
    counts = people.alt.value_counts()
    assert build("alt ~ 1", people, **right).fit().llf == pytest.approx(
        counts @ np.log(counts / 210)
    )
