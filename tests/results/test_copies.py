"""Copies and workers get the objects themselves, and whatever a call returns can be pickled."""

import copy
import pickle

import cloudpickle
import joblib
import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice.exceptions import NotAvailableError
from statsmodels_choice.inference import pickling

from .. import gallery
from ..tools import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_choice.exceptions.ChoiceWarning")


def again(value):
    return pickle.loads(pickle.dumps(value))


def to_a_worker(value):
    return pickle.loads(cloudpickle.dumps(value))


@pytest.mark.parametrize("name", gallery.OPTIONS)
def test_copies_keep_a_function_that_no_file_could(name):
    center = lambda x: x - 1  # noqa: E731, F841
    fit, data = gallery.fit(name), gallery.table(name)
    options = gallery.OPTIONS[name] | ({"population": data} if name == "KnownPopulation" else {})
    model = type(fit.model).from_formula(fit.model.formula, data, **options)
    res = model.results_at(fit.params)
    for duplicate in (copy.copy, copy.deepcopy, to_a_worker):
        twin = duplicate(res)
        assert type(twin) is type(res) and duplicate(model) is not model
        assert_close(duplicate(model).predict(fit.params, data[:20]), res.predict(data[:20]))
        assert_close(twin.predict(data[:20]), res.predict(data[:20]))
        twin.remove_data()
    assert res.model.endog is not None


def test_a_deep_copy_is_independent(travel):
    res = smc.ConditionalLogit.from_formula("choice ~ wait", travel).fit()
    res.notes = ["mine"]
    twin = copy.deepcopy(res)
    twin.notes.append("more")
    twin.model.exog_names[0] = twin.cov_kwds["description"] = "other"
    assert (res.notes, twin.notes) == (["mine"], ["mine", "more"])
    assert "other" not in (res.model.exog_names[0], res.cov_kwds["description"])


@pytest.mark.slow
def test_the_users_own_workers_can_predict(travel):
    damped = lambda x: np.sqrt(x)  # noqa: E731, F841
    res = smc.ConditionalLogit.from_formula("choice ~ damped(wait)", travel).fit()
    (found,) = joblib.Parallel(2)([joblib.delayed(type(res).shares)(res, travel[:40])])
    assert_close(
        found.conf_int(method="horowitz"), res.shares(travel[:40]).conf_int(0.05, "horowitz")
    )


def test_an_estimate_keeps_its_values_where_its_function_is_lost(fishing_fit, monkeypatch):
    shares = fishing_fit.shares()
    payload = pickle.dumps(shares)
    monkeypatch.setattr(pickling, "_runtime", lambda: ("another", "release"))
    for loaded in (pickle.loads(payload), again(pickle.loads(payload))):
        pd.testing.assert_frame_equal(loaded.summary_frame(), shares.summary_frame())
        assert_close(loaded.cov(), shares.cov())
        assert_close(loaded.conf_int(joint=True), shares.conf_int(joint=True))
        for method in ("horowitz", "simulation"):
            with pytest.raises(NotAvailableError, match="Ask the results"):
                loaded.conf_int(method=method)
    assert_close(copy.deepcopy(shares).se, shares.se)
