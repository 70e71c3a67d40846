"""Stray spaces in headers and labels fit with a warning."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice.data import frames
from statsmodels_choice.exceptions import ChoiceWarning, DataError

from ..partitioned.tools import assert_same_fit, cut
from ..tools import assert_close
from .test_remedies import CHOSEN, CLEAN, EXPECTED, FORMULA, ONE, fit, having, logit

STRAYS = {
    "spaces in headers": lambda d: d.rename(columns=" {} ".format),
    "capitals": lambda d: d.rename(columns=str.upper),
    "byte order mark": lambda d: d.rename(columns={"case": "\ufeffcase"}),
    "alternative": lambda d: d.assign(alt=d.alt.mask(ONE, "train\xa0")),
    "half the table": lambda d: d.assign(alt=d.alt.mask(d.case > 105, " " + d.alt)),
    "categorical": lambda d: d.assign(alt=d.alt.mask(ONE, " train").astype("category")),
    "accent": lambda d: d.assign(stop=d.stop.mask(d.case > 105, d.stop.str.normalize("NFD"))),
    "case id": lambda d: d.assign(
        case=d.case.map("c{:03}".format) + np.where(d.index == 420, " ", "")
    ),
}


@pytest.mark.parametrize("kind", STRAYS)
def test_strays_fit_with_a_warning(kind):
    formula, options = (
        "choice ~ np.log(gcost) + stop | income",
        {"available": "av", "weights": "size"},
    )
    clean = having(stop=np.where(CLEAN.travel % 2, "café", "gare"), av=CLEAN.index != 1)
    expected, data = fit(clean, formula, **options), STRAYS[kind](clean)
    before = data.copy()
    for table in (data, cut(data, [420 + (kind == "case id")])):
        with pytest.warns(ChoiceWarning, match="is read as"):
            model = logit(formula, table, **options)
        assert_same_fit(model.fit(), expected)
        with pytest.warns(ChoiceWarning, match="is read as"):
            prob = np.asarray(expected.predict(table))
        assert_close(prob, expected.predict())
    pd.testing.assert_frame_equal(data, before)


def test_options_and_formulas_find_padded_labels():
    padded = having(alt=" " + CLEAN.alt, choice=CHOSEN + " ")
    options = {"base": "car", "nests": {"ground": ["bus", "train", "car"]}}
    with pytest.warns(ChoiceWarning, match="is read as"):
        model = smc.NestedLogit.from_formula("choice ~ I(wait * (alt == 'air'))", padded, **options)
    assert model.alternatives == EXPECTED.model.alternatives


def test_headers_that_could_mean_something_else_are_not_guessed():
    with pytest.raises(DataError, match="no column 'wait'"):
        fit(having(WAIT=0).rename(columns={"wait": "Wait"}))
    gcost = 2  # noqa: F841
    with pytest.raises(DataError, match="no column 'gcost'"):
        logit(FORMULA, CLEAN.rename(columns={"gcost": "GCost"}))


def test_strays_in_dichotomies():
    people = CLEAN[CLEAN.choice == 1].reset_index(drop=True)
    stray = people.assign(alt=people.alt.mask(people.index == 0, "car ")).rename(columns=str.title)
    order = ["air", "bus", "car", "train"]
    expected = smc.NestedDichotomies.from_formula("alt ~ income", people, dichotomies=order)
    with pytest.warns(ChoiceWarning, match="is read as"):
        found = smc.NestedDichotomies.from_formula("alt ~ income", stray, dichotomies=order)
    assert found.fit().llf == pytest.approx(expected.fit().llf)


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "category"])
@pytest.mark.parametrize("order", ["runs", "shuffled", "an empty row"])
@pytest.mark.parametrize(("row", "stray"), [(0, " c001"), (1, "\uff43001"), (839, "c210\u200b")])
def test_one_stray_id_is_found_wherever_it_stands(dtype, order, row, stray):
    data = having(case=CLEAN.case.map("c{:03}".format).mask(CLEAN.index == row, stray))
    data = data.sample(frac=1, random_state=0) if order == "shuffled" else data
    data = data.reindex(range(841)) if order == "an empty row" else data
    with pytest.warns(ChoiceWarning, match=f"is read as 'c{CLEAN.case[row]:03}'"):
        model = logit(FORMULA, data.astype({"case": dtype}))
    assert model.loglike(EXPECTED.params) == pytest.approx(EXPECTED.llf)


def test_clean_ids_are_not_tidied_one_by_one(monkeypatch):
    seen, bare_text = [], frames.bare_text
    monkeypatch.setattr(frames, "bare_text", lambda text: seen.append(text) or bare_text(text))
    logit(FORMULA, having(case=CLEAN.case.map("case {}".format)))
    assert "car" in seen
    assert "case 1" not in seen
