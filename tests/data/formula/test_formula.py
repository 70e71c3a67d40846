import numpy as np
import patsy
import pytest

import statsmodels_choice as smc
from statsmodels_choice.exceptions import DataError, SpecificationError

from ...tools import assert_close, attributes, simulated

logit = smc.ConditionalLogit.from_formula
CONSTANTS = ["Intercept[b]", "Intercept[c]"]


@pytest.fixture(scope="module")
def data():
    data = attributes(200, "abc")
    data["brand"] = np.random.default_rng(1).choice(["k", "m", "n"], len(data))
    return simulated(smc.ConditionalLogit, "choice ~ x", data, [0, 0, 1])


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("x", [*CONSTANTS, "x"]),
        ("x - 1", ["x"]),
        ("x + 0 | z", ["x", "z[b]", "z[c]"]),
        ("x | 0", ["x"]),
        ("x | z - 1", ["x", "z[b]", "z[c]"]),
        ("0 | z", [*CONSTANTS, "z[b]", "z[c]"]),
        ("1 | 1 | 0", CONSTANTS),
        ("0 | 0 | x", ["x[a]", "x[b]", "x[c]"]),
        ("brand | 0", ["brand[T.m]", "brand[T.n]"]),
        ("brand - 1", ["brand[T.m]", "brand[T.n]"]),
        ("0 | 0 + C(z > 0)", [f"C(z > 0)[{v}][{a}]" for v in (False, True) for a in "bc"]),
        ("0 | C(z > 0)", [*CONSTANTS, "C(z > 0)[T.True][b]", "C(z > 0)[T.True][c]"]),
        ("C(alt):z", [*CONSTANTS, "C(alt)[T.b]:z", "C(alt)[T.c]:z"]),
        ("x:region | 0", ["x:region[east]", "x:region[north]", "x:region[west]"]),
        ("I((x > 0) | (price > 3)) | 0", ["I((x > 0) | (price > 3))[T.True]"]),
        ("0 | 0 | I(x > 0)", [f"I(x > 0)[T.True][{a}]" for a in "abc"]),
    ],
)
def test_names_and_identified_codings(data, right, names):
    assert list(logit(f"choice ~ {right}", data).fit().params.index) == names


def test_interaction_of_categories_is_identified(data):
    res = logit("choice ~ brand:region | 0", data).fit()
    assert len(res.params) == 6 and (res.bse < 1).all()


@pytest.mark.parametrize(
    "terms",
    [
        "x * brand + np.log(price)",
        "bs(price, df=4) + center(x):C(brand, Sum) + standardize(x)",
        "C(brand, Treatment('m')) * cr(price, df=3, constraints='center')",
        "C(brand, levels=['n', 'k', 'm']) + I(x ** 2)",
    ],
)
def test_columns_equal_patsy(data, terms):
    model = logit(f"choice ~ {terms} | 0", data)
    expected = patsy.dmatrix(terms, data.astype({"brand": object}), return_type="dataframe").iloc[
        :, 1:
    ]
    assert model.exog_names == list(expected.columns)
    assert_close(model.exog, expected, 1e-12)
    params = np.linspace(-1, 1, len(model.exog_names))
    one = data[data.case == 5]
    assert_close(model.predict(params, one), model.predict(params)[one.index])


def test_the_callers_names_are_found(data):
    scale = 10  # noqa: F841

    def halve(values):
        return values / 2

    spaced = data.rename(columns={"x": "in vehicle", "price": "price.eur"})
    res = logit("I(choice > 0) ~ I(halve(Q('in vehicle')) / scale) + price.eur", spaced).fit()
    assert res.params.iloc[2] == pytest.approx(
        20 * logit("choice ~ x + price", data).fit().params["x"]
    )


def test_a_variable_of_the_callers_never_replaces_a_column(data):
    cost = np.arange(len(data))  # noqa: F841
    with pytest.raises(DataError, match="no column 'cost'"):
        logit("choice ~ cost", data)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + price", "A formula reads"),
        ("choice ~ x | z | price | w", "at most three parts"),
        ("choice ~ x +", "Cannot read"),
        ("choice ~ 0 | 0", "no terms"),
        ("choice ~ lg(x)", "calls 'lg'"),
        ("choice ~ 0 | x | x", "appear twice"),
    ],
)
def test_bad_formulas(data, formula, message):
    with pytest.raises(SpecificationError, match=message):
        logit(formula, data)
