import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from statsmodels_choice.data.reshape.wide import wide_to_long
from statsmodels_choice.exceptions import DataError, SpecificationError

MODES = ["bus", "car", "train"]
COST = np.arange(12.0).reshape(4, 3)
TIME = 100 + np.arange(12).reshape(4, 3)
CHOSEN = [1, 0, 2, 1]


def wide(template="{v}.{a}", tags=MODES, codes=None, chosen=CHOSEN):
    columns = {"y": [(codes or tags)[j] for j in chosen], "age": [20, 30, 40, 50]}
    for variable, values in [("cost", COST), ("time", TIME)]:
        columns |= {template.format(v=variable, a=tags[j]): values[:, j] for j in (2, 0, 1)}
    return pd.DataFrame(columns)


def long(labels=MODES, chosen=CHOSEN):
    return pd.DataFrame(
        {
            "case": np.repeat([1, 2, 3, 4], 3),
            "alt": labels * 4,
            "y": np.eye(3, dtype=np.int64)[chosen].ravel(),
            "age": np.repeat([20, 30, 40, 50], 3),
            "cost": COST.ravel(),
            "time": TIME.ravel(),
        }
    )


@pytest.mark.parametrize("template", ["{v}.{a}", "{v}_{a}", "{v}{a}", "{a}_{v}", "{v} {a}"])
@pytest.mark.parametrize(
    "tags", [MODES, ["A", "B", "C"], [1, 2, 3], [0, 1, 11], ["c", "gc", "gcc"]]
)
def test_patterns(template, tags):
    data = wide(template, tags)
    before = data.copy()
    assert_frame_equal(wide_to_long(data, "y"), long(tags))
    assert_frame_equal(data, before)


@pytest.mark.parametrize(
    ("template", "tags", "codes"),
    [
        ("{v}{a}", [1, 2, 3], ["choice1", "choice2", "choice3"]),
        ("{v}_{a}", ["A", "B", "C"], ["Option A", "Option B", "Option C"]),
        ("{a}_{v}", ["BUS", "CAR", "TRAIN"], MODES),
        ("alt{a}_{v}", [1, 2, 3], [1, 2, 3]),
    ],
)
@pytest.mark.parametrize("chosen", [CHOSEN, [0, 1, 1, 0]])
def test_outcome_spelt_unlike_the_columns(template, tags, codes, chosen):
    result = wide_to_long(wide(template, tags, codes, chosen), "y")
    labels = ["TRAIN" if c == "train" and 2 not in chosen else c for c in codes]
    expected = long(labels, chosen).set_index(["case", "alt"])
    assert_frame_equal(result.set_index(["case", "alt"]), expected, check_like=True)


@pytest.mark.parametrize("tags", [["BUS", "CAR", "TRAIN"], [1, 2, 3]])
@pytest.mark.parametrize("codes", [[1, 2, 3], [1.0, 2.0, 3.0], MODES])
def test_codes_mapped_to_labels(tags, codes):
    data = wide("{a}_{v}", tags, codes)
    result = wide_to_long(data, "y", alternatives={1: "bus", 2: "car", 3: "train"})
    assert_frame_equal(result, long())


def test_codes_that_count_from_zero():
    data = wide("{v}{a}", [1, 2, 3], [0, 1, 2])
    for alternatives in (None, [0, 1, 2]):
        with pytest.raises(DataError, match="do not match the alternatives 0, 1, 2"):
            wide_to_long(data, "y", alternatives=alternatives)
    assert_frame_equal(wide_to_long(data, "y", alternatives={0: 1, 1: 2, 2: 3}), long([1, 2, 3]))


def test_codes_without_a_map():
    with pytest.raises(DataError, match=r"train_cost.*alternatives=\{"):
        wide_to_long(wide("{a}_{v}", codes=[1, 2, 3]), "y")


@pytest.mark.parametrize("chosen", [[0, 1, 1, 0], [1, 1, 1, 1]])
@pytest.mark.parametrize(("template", "tags"), [("{v}.{a}", MODES), ("{v}{a}", [1, 2, 3])])
def test_alternatives_that_nobody_chose(template, tags, chosen):
    assert_frame_equal(wide_to_long(wide(template, tags, chosen=chosen), "y"), long(tags, chosen))


def test_many_numbered_alternatives_of_which_few_were_chosen():
    columns = {f"{v}{j}": [j, j, j, j] for v in ("x", "price") for j in range(1, 151)}
    result = wide_to_long(pd.DataFrame({"y": [1, 2, 5, 112], **columns}), "y")
    assert list(result) == ["case", "alt", "y", "x", "price"]
    assert result["alt"].tolist() == result["x"].tolist() == list(range(1, 151)) * 4


def test_columns_that_only_look_like_an_alternatives():
    others = ["cost.chosen", "time.chosen", "cost.limit", "owns.car", "bus_pass", "car_pass"]
    result = wide_to_long(wide().assign(**dict.fromkeys(others, 1)), "y")
    assert_frame_equal(result.drop(columns=others), long())


def test_variable_that_some_alternatives_lack():
    data = wide().assign(**{"wait.bus": 5, "wait.train": 7, "line.bus": "a", "line.train": "b"})
    result = wide_to_long(data, "y")
    np.testing.assert_array_equal(result["wait"], [5, np.nan, 7] * 4)
    assert result["line"].fillna("-").tolist() == ["a", "-", "b"] * 4


def test_opt_out_without_columns():
    data = wide(codes=["bus", "car", "zilch"]).drop(columns=["cost.train", "time.train"])
    result = wide_to_long(data, "y")
    assert result["y"].tolist() == long()["y"].tolist()
    assert result["cost"].isna().tolist() == [False, False, True] * 4


def test_nothing_varies():
    assert_frame_equal(wide_to_long(wide()[["y", "age"]], "y"), long().iloc[:, :4])


@pytest.mark.parametrize(
    "varying",
    [
        ["cost", "time"],
        [f"{v}.{a}" for v in ("cost", "time") for a in MODES],
        {"cost": "cost", "time": ["time.train", "time.bus", "time.car"]},
        {v: {a: f"{v}.{a}" for a in MODES} for v in ("cost", "time")},
    ],
)
@pytest.mark.parametrize("chosen", [CHOSEN, [0, 1, 1, 0]])
def test_varying(varying, chosen):
    result = wide_to_long(wide(chosen=chosen), "y", varying=varying)
    assert_frame_equal(result, long(chosen=chosen))


def test_varying_by_position_reshapes_nothing_else():
    data = wide().rename(columns={"cost.bus": "fare", "cost.car": "fuel"})
    varying = {"price": ["fuel", "fare", None]}
    result = wide_to_long(data, "y", alternatives=["car", "bus", "train"], varying=varying)
    assert result["alt"].tolist()[:3] == ["car", "bus", "train"]
    np.testing.assert_array_equal(result["price"][:3], [1, 0, np.nan])
    assert "time.bus" in result
    with pytest.raises(SpecificationError, match="Cannot tell which"):
        wide_to_long(data, "y", varying=varying)


@pytest.mark.parametrize(("template", "tags"), [("{v}.{a}", MODES), ("{v}{a}", [1, 2, 3])])
@pytest.mark.parametrize("varying", [None, ["cost", "time"]])
def test_rankings(template, tags, varying):
    ranks = np.array([[1, 2, 3], [3, 1, 2], [np.nan, 1, np.nan], [2, 3, 1]])
    columns = {template.format(v="y", a=tag): ranks[:, j] for j, tag in enumerate(tags)}
    data = wide(template, tags).drop(columns="y").assign(**columns)
    expected = long(tags).assign(y=ranks.ravel())
    assert_frame_equal(wide_to_long(data, "y", varying=varying), expected)


def test_no_outcome():
    result = wide_to_long(wide().drop(columns="y"), None, alternatives=MODES)
    assert_frame_equal(result, long().drop(columns="y"))


def test_missing_choice_and_empty_row():
    data = wide().reindex(range(5))
    data.loc[1, "y"] = None
    result = wide_to_long(data, "y")
    assert result["y"].isna().tolist() == [False] * 3 + [True] * 3 + [False] * 6


def test_own_case_ids():
    data = wide().assign(case=list("dcba"))
    expected = long().assign(case=[c for c in "dcba" for _ in MODES])
    assert_frame_equal(wide_to_long(data, "y"), expected)
    assert_frame_equal(wide_to_long(data.set_index("case"), "y"), expected)
    assert_frame_equal(wide_to_long(wide().set_axis([7, 7, 0, 0]), "y"), long())


def test_categorical_outcome_keeps_its_order():
    data = wide().astype({"y": pd.CategoricalDtype(["train", "ship", "bus", "car"])})
    result = wide_to_long(data, "y")
    assert list(result["alt"].cat.categories) == ["train", "bus", "car"]
    assert result["cost"].tolist()[:3] == [2, 0, 1]


def test_other_tables_and_types():
    polars, arrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    columns = wide().to_dict("list")
    for table in (polars.DataFrame(columns), arrow.table(columns)):
        assert_frame_equal(wide_to_long(table, "y"), long())
    for backend in ("numpy_nullable", "pyarrow"):
        result = wide_to_long(wide().convert_dtypes(dtype_backend=backend), "y")
        assert_frame_equal(result, long(), check_dtype=False)


def test_sep_settles_an_ambiguity():
    data = wide().assign(**{f"cost_{mode}": 0 for mode in MODES})
    with pytest.raises(DataError, match=r"ambiguous.*'cost' twice"):
        wide_to_long(data, "y")
    assert_frame_equal(wide_to_long(data, "y", sep=".")[long().columns], long())


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (wide().assign(case=[1, 1, 2, 3]), {}, "'case' must identify"),
        (wide().assign(alt=1), {}, "need the name 'alt'"),
        (wide().assign(cost=1), {}, "would become 'cost'"),
        (wide().rename(columns={"y": "yy"}), {}, "no column 'y'"),
        (wide().rename(columns={"age": "cost.bus"}), {}, "several columns"),
        (wide().iloc[:0], {}, "no rows"),
        (wide().assign(y=["bus", "Bus ", "car", "train"]), {}, "differ only"),
        (
            wide().assign(y=["bus", "buss", "car", "train"]),
            {"alternatives": MODES},
            "cases 2.*'bus'",
        ),
        (wide(chosen=[0, 1, 1, 0]).filter(regex="y|cost"), {}, "ambiguous: nobody chose 'train'"),
        (pd.DataFrame({"y": ["a", "b"], "a_a": 1, "a_b": 1, "b_a": 1, "b_b": 1}), {}, "ambiguous"),
        (wide(), {"alternatives": ["bus", "bus"]}, "different labels"),
        (wide(), {"varying": ["price"]}, "stem 'price'"),
        (wide(), {"varying": {"c": {"bus": "cost.bs"}}}, "Did you mean 'cost.bus'"),
    ],
)
def test_errors(data, options, message):
    with pytest.raises((DataError, SpecificationError), match=message):
        wide_to_long(data, "y", **options)
