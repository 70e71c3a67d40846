import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from statsmodels_choice import datasets
from statsmodels_choice.exceptions import DataError, SpecificationError, TooLargeError
from statsmodels_choice.forecast import fit_margins, synthesize

MARGINS = {"rich": {False: 300, True: 700}, "party": {"alone": 450, "group": 550}}


@pytest.fixture(scope="module")
def trips():
    data = datasets.travel_mode().query("not (alt == 'bus' and choice == 0 and case % 3 == 0)")
    party = pd.cut(data["size"], [0, 1, 9], labels=["alone", "group"])
    return data.assign(rich=data["income"] > 35, party=party).sample(frac=1, random_state=0)


def table(data):
    return data.drop_duplicates("case").groupby(["rich", "party"], observed=True)["weight"].sum()


def test_reweighting_meets_the_margins_and_keeps_the_odds_ratio(trips):
    result = synthesize(trips, MARGINS)
    assert_frame_equal(result.drop(columns="weight"), trips)
    assert (result.groupby("case")["weight"].nunique() == 1).all()
    before, after = (table(data).unstack().to_numpy() for data in (trips.assign(weight=1), result))
    assert_allclose([after.sum(1), after.sum(0)], [[300, 700], [450, 550]])
    odds = [t[0, 0] * t[1, 1] / t[0, 1] / t[1, 0] for t in (before, after)]
    assert_allclose(*odds)


def test_own_weights_are_the_start(trips):
    sample = trips.assign(weight=trips["case"] % 4)
    result = synthesize(sample, MARGINS, weights="weight")
    assert_allclose(table(result), fit_margins(table(sample), MARGINS))
    factor = (result["weight"] / sample["weight"]).groupby([trips["rich"], trips["size"] > 1])
    assert_allclose(factor.min(), factor.max())


@pytest.mark.parametrize("size", [7, 5000])
def test_draw_repeats_whole_cases_in_their_expected_numbers(trips, size):
    population, weighted = synthesize(trips, MARGINS, size), synthesize(trips, MARGINS)
    cases = population.drop_duplicates("case")
    assert cases["case"].tolist() == list(range(1, size + 1))
    assert cases["weight"].sum() == pytest.approx(1000)
    expected = weighted.groupby("case")["weight"].first() * size / 1000
    assert cases["source_case"].value_counts().sub(expected, fill_value=0).abs().max() < 1
    assert table(population).sub(table(weighted), fill_value=0).abs().max() < 1000 / size
    copies = cases[["case", "source_case"]].merge(trips.rename(columns={"case": "source_case"}))
    both = [data.set_index(["case", "alt"]).sort_index() for data in (population, copies)]
    assert_frame_equal(both[0].drop(columns="weight"), both[1], check_like=True)


def test_draw_depends_on_the_seed_and_not_on_the_order_of_rows(trips):
    def draw(data, seed):
        return synthesize(data, MARGINS, 50, seed=seed)["source_case"].tolist()

    assert draw(trips, 1) == draw(trips.sort_index(), 1) != draw(trips, 2)


def test_one_row_for_each_person_and_a_two_way_margin(trips):
    people = trips.drop_duplicates("case").set_index("case").rename_axis(None)
    target = pd.DataFrame([[0.1, 0.2], [0.7, 0]], [False, True], ["alone", "group"])
    population = synthesize(people, {("rich", "party"): target}, 100)
    assert pd.crosstab(population["rich"], population["party"]).to_numpy().tolist() == [
        [10, 20],
        [70, 0],
    ]
    assert_allclose(people.loc[population["source_case"], "income"], population["income"])


def test_case_of_two_columns_and_interval_categories(trips):
    sample = trips.assign(home=trips["case"] // 5, trip=trips["case"] % 5).drop(columns="case")
    sample["band"] = pd.cut(sample["income"], [0, 30, 80])
    target = pd.Series([1, 3], sample["band"].cat.categories.rename("band"))
    population = synthesize(sample, [target], 400, case=["home", "trip"])
    assert (population.groupby(["home", "trip"])["choice"].sum() == 1).all()
    assert (population.query("choice == 1")["income"] <= 30).sum() == 100


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"margins": {"alt": {"air": 1}}}, "'alt' in margins.*varies within cases 1, 2"),
        ({}, {"margins": {"rich": [1, 2]}}, "needs labels"),
        ({}, {"margins": {"rch": {True: 1}}}, "Did you mean 'rich'"),
        ({}, {"margins": MARGINS | {"rich": {False: 0.3, True: 0.7}}}, "disagree"),
        ({"party": "alone"}, {}, "cannot be met.*'group'"),
        ({"party": lambda d: np.where(d["rich"], "group", "alone")}, {}, "cannot be met together"),
        ({"rich": None}, {}, "'rich'.*missing in rows"),
        ({"weight": 1}, {}, "weights='weight'"),
        ({}, {"weights": "gcost"}, "varies within"),
        ({}, {"case": "person"}, "no column 'person'"),
        ({}, {"size": 2.5}, "whole number"),
        ({}, {"size": 10**10}, "GB of memory"),
    ],
)
def test_errors(trips, change, options, message):
    with pytest.raises((DataError, SpecificationError, TooLargeError), match=message):
        synthesize(trips.assign(**change), **{"margins": MARGINS} | options)
