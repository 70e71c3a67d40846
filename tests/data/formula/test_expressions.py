"""What a formula may hold: the caller's values, filled gaps, any spacing, very many terms."""

import io
import re
import sys

import numpy as np
import pandas as pd
import patsy
import pytest

import statsmodels_choice as smc
from statsmodels_choice.data.formula.parsing import read_terms
from statsmodels_choice.estimation.constraints import parse_constraints
from statsmodels_choice.exceptions import DataError, NotAvailableError, TooLargeError

from ...partitioned.tools import both, cut
from ...tools import assert_close, attributes

logit = smc.ConditionalLogit.from_formula
CLEAN = smc.datasets.travel_mode()
MIXED_UP = CLEAN.sample(frac=1, random_state=0).assign(
    av=lambda d: (d.choice == 1) | (d.index % 7 > 0)
)
INCOME, ARRAY, LIST = CLEAN.income, MIXED_UP.income.to_numpy(), MIXED_UP.income.tolist()
RATIO = logit("choice ~ wait + I(gcost / income)", MIXED_UP, available="av").fit()
GAPS = CLEAN.assign(wait=CLEAN.wait.where(CLEAN.alt != "car"))


def per_income(values):
    return values / INCOME


@pytest.mark.parametrize(
    "term",
    [
        "I(gcost / CLEAN.income)",
        "I(gcost / MIXED_UP['income'])",
        "I(gcost / INCOME)",
        "I(gcost / ARRAY)",
        "np.divide(gcost, LIST)",
        "I(CLEAN.gcost / INCOME)",
        "np.exp(np.log(gcost) - np.log(INCOME))",
        "per_income(gcost)",
        "I(gcost / INCOME[gcost > 0])",
        "I(gcost / INCOME.loc[gcost > 0])",
    ],
)
def test_values_by_row_are_aligned_and_then_refused(term):
    res = logit(f"choice ~ wait + {term}", MIXED_UP, available="av").fit()
    assert_close(res.params, RATIO.params)
    assert_close(res.elasticities("wait").estimate, RATIO.elasticities("wait").estimate)
    for call in (res.predict, res.shares, lambda _: res.elasticities("gcost")):
        with pytest.raises(DataError, match=r"from the calling code.*in a column"):
            call(MIXED_UP)


def per_first(values, table):
    return values / np.asarray(table)[:, 0]


@pytest.mark.parametrize("typed", ["data", "data[['income']]", "matrix", "matrix[:, :1]"])
def test_a_table_from_the_calling_code_is_named_as_it_was_typed(typed):
    data = CLEAN[["income", "size"]]
    matrix = data.to_numpy()  # noqa: F841
    res = logit(f"choice ~ wait + per_first(gcost, {typed})", CLEAN).fit()
    assert res.params.index[-1] == f"per_first(gcost, {typed})"
    with pytest.raises(DataError, match=re.escape(f"calling code ({typed!r}), and so")):
        res.predict(CLEAN)
    with pytest.raises(DataError, match="takes data from the calling code"):
        logit("choice ~ per_first(gcost, data)", CLEAN.set_index(CLEAN.index + 1000))


def test_values_by_row_follow_subsets_and_files():
    rich = MIXED_UP.income > 20
    res = logit("choice ~ I(gcost / ARRAY)", MIXED_UP, subset=rich).fit()
    assert_close(res.params, logit("choice ~ I(gcost / income)", MIXED_UP[rich]).fit().params)
    res.save(file := io.BytesIO())
    assert_close(smc.load(io.BytesIO(file.getvalue())).predict(), res.predict())
    with pytest.raises(DataError, match="840 values for 400 rows"):
        logit("choice ~ I(gcost / ARRAY)", MIXED_UP[:400])
    with pytest.raises(NotAvailableError, match="add them to it as a column"):
        logit("choice ~ I(gcost / INCOME)", cut(CLEAN))


def test_constants_and_tables_are_not_values_by_row():
    rates, knots = pd.Series({"air": 1, "bus": 2, "car": 3, "train": 4}), np.array([90, 130])  # noqa: F841
    formula = "choice ~ I(wait * alt.map(rates) / CLEAN.wait.mean()) + bs(gcost, knots=knots)"
    res = logit(formula, MIXED_UP.astype({"alt": object})).fit()
    assert_close(res.predict(CLEAN[:8].astype({"alt": object})), res.predict().sort_index()[:8])


@pytest.mark.parametrize(
    "term",
    [
        "wait.fillna(0)",
        "np.nan_to_num(wait)",
        "np.where(alt == 'car', 0, wait)",
        "center(wait.fillna(0))",
    ],
)
def test_a_formula_fills_gaps(term):
    expected = logit("choice ~ gcost + wait", CLEAN).fit()
    res = both(GAPS, f"choice ~ gcost + {term}", missing="drop")[1]
    assert_close(res.params, expected.params)
    assert_close(res.predict(GAPS.convert_dtypes()), expected.predict())
    assert_close(res.elasticities("wait").estimate, expected.elasticities("wait").estimate, 1e-6)


def test_filled_gaps_at_the_mean():
    res, clean = (
        logit("choice ~ gcost + wait.fillna(0)", data).fit().elasticities for data in (GAPS, CLEAN)
    )
    for at in ("mean", "median"):
        found, expected = (one("wait", at=at, unconditional=True) for one in (res, clean))
        assert_close(found.estimate, expected.estimate, 1e-6)
        assert_close(found.se, expected.se, 1e-5)
    with pytest.raises(DataError, match="Fill them in the data"):
        res("gcost", GAPS.assign(wait=GAPS.wait.mask(GAPS.index == 0)), at="mean")


@pytest.mark.parametrize(
    "term", ["I(wait > 30)", "np.where(wait > 30, 1, 0)", "I(wait.fillna(wait) > 3)"]
)
def test_a_comparison_does_not_fill_gaps(term):
    with pytest.raises(DataError, match="missing values"):
        logit(f"choice ~ {term}", GAPS)


class TestSpacing:
    typed, name = "I(gcost/income)", "I(gcost / income)"
    formula = f"choice ~ wait + {typed}"
    res = logit(formula, CLEAN).fit()

    def test_fitting(self):
        model, typed = self.res.model, self.typed
        for constraint in ({typed: -0.1}, f"{typed}=-0.1", ["2*I( gcost/ income ) = -0.2"]):
            assert model.fit_constrained(constraint).params[self.name] == pytest.approx(-0.1)
        for loose in (
            model.fit_constrained(f"{typed}<=5"),
            model.fit({typed: 0}, bounds={typed: (None, 5)}),
        ):
            assert_close(loose.params, self.res.params, 1e-6)
        given = self.res.cov_params().rename(index={self.name: typed}, columns={self.name: typed})
        at = model.results_at(self.res.params.rename({self.name: typed}), given)
        assert_close(at.bse, self.res.bse)

    def test_results(self):
        res, typed, name = self.res, self.typed, self.name
        assert res.t_test(typed).tvalue.item() == pytest.approx(res.tvalues[name])
        assert_close(res.wtp(typed).estimate, res.wtp(name).estimate)
        assert_close(res.conf_int(cols=typed), res.conf_int(cols=name))
        assert_close(res.cov_params(column=[typed]), [[res.bse[name] ** 2]])
        assert_close(res.transform(lambda p: p[typed]).se, [res.bse[name]], 1e-6)
        assert res.wald_test_terms(combine_terms=[typed]).table.df_constraint[typed] == 1

    @pytest.mark.parametrize(
        ("cls", "options"),
        [
            (smc.MixedLogit, lambda t: {"random": {t: "normal"}, "correlated": [t]}),
            (smc.MixedLogit, lambda t: {"random": {"wait": "normal"}, "wtp_space": t}),
            (smc.MultinomialProbit, lambda t: {"random": [t], "correlated": [t]}),
            (smc.LatentClassLogit, lambda t: {"shared": [t]}),
            (smc.UniversalLogit, lambda t: {"variables": [t]}),
        ],
    )
    def test_options(self, cls, options):
        one, two = (
            cls.from_formula(self.formula, CLEAN, **options(t)) for t in (self.typed, self.name)
        )
        assert one.exog_names == two.exog_names


@pytest.mark.parametrize(
    "part",
    [
        "a + b - a + c + 0 + d + 1 - 1 + e",
        "0 + a + (b + 1) + c - b - (c + d) + a:b",
        "-1 + (a + b + c) ** 2 - a:b + d / (e + f) - 0",
        "a + (0 + b) + c - (1 + a) - d + e * f",
        "a - (0 + b) - c + -1 + d",
    ],
)
def test_terms_are_those_of_patsy(part):
    terms = patsy.ModelDesc.from_formula(part).rhs_termlist
    assert read_terms(part) == [tuple(factor.code for factor in term.factors) for term in terms]


def test_two_thousand_terms():
    data, names = attributes(10, "ab"), [f"v{k}" for k in range(2000)]
    values = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 2000)), columns=names)
    limit = sys.getrecursionlimit()
    model = logit(f"choice ~ {' + '.join(names)} | 0", data.join(values))
    assert model.exog_names == names and sys.getrecursionlimit() == limit
    assert_close(model.exog, values)


def test_hundreds_of_constraints():
    names = [f"v{k}" for k in range(600)]
    assert_close(parse_constraints(", ".join(f"{n} = 0" for n in names), names)[0], np.eye(600))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("C(row)", "50,000 levels"),
        ("C(row % 300):C(row % 301)", "parameters"),
        (f"({' + '.join(f'I(x + {k})' for k in range(40))}) ** 9", "terms, and the limit is"),
    ],
    ids=["levels", "crossed levels", "terms"],
)
def test_limits(right, message):
    data = attributes(12_500).assign(row=range(50_000))
    with pytest.raises(TooLargeError, match=message):
        logit(f"choice ~ {right}", data)
