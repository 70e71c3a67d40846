"""Every call on every model class, fresh and reloaded: it works, or says why it cannot."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice import diagnostics, forecast
from statsmodels_choice.estimation import climbs
from statsmodels_choice.exceptions import ChoiceError, NotAvailableError

from .. import gallery

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_choice.exceptions.ChoiceWarning")
# statsmodels' own plumbing, and calls that the contract suite and other tests cover.
ELSEWHERE = {"initialize", "get_nlfun", "load", "save", "remove_data", "bootstrap"}
ELSEWHERE |= {"cross_validate", "simulation_error"}


def calls(name):
    data = gallery.table(name)
    few = data[data.case < 8]
    arguments = {
        "variable": "price",
        "price": "price",
        "data": few.assign(price=few.price + 0.1),
        "baseline": few,
        "function": np.exp,
        "r_matrix": np.eye(len(gallery.fit(name).params))[:1],
        "restricted": gallery.fit(name),
    }

    def call(res, attribute):
        value = getattr(res, attribute)
        if not inspect.ismethod(value):
            return value
        parameters = inspect.signature(value).parameters.values()
        needed = [p.name for p in parameters if p.default is p.empty and p.name in arguments]
        options = {"alt": "a"} if attribute == "plot_probability" and "alt" in data else {}
        return value(*(arguments[key] for key in needed), **options)

    public = {a for a in dir(type(gallery.fit(name))) if not a.startswith("_")} - ELSEWHERE
    found = {a: lambda res, a=a: call(res, a) for a in sorted(public)}
    for test in ("goodness_of_fit", "residual_test", "rum_consistency", "score_test", "iia_tests"):
        found[test] = getattr(diagnostics, test)
    return found | {
        "existence": lambda res: diagnostics.existence(res.model),
        "calibrate": lambda res: forecast.calibrate(res, gallery.SHARES).params,
        "clark_shares": forecast.clark_shares,
        "clark elasticities": lambda res: forecast.clark_shares(res).elasticities("price"),
        "new data": lambda res: res.get_prediction(few),
    }


def is_array(value):
    return isinstance(value, np.ndarray) and value.size > 0


def is_recorded(estimate):
    """Whether an estimate has lost its function, and holds only values."""
    return "_recorded" in repr(estimate._quantity.piece(0).function)


def outcome(call, res, pickled=False):
    """What a call gives, as text to six digits, or the package's error."""
    try:
        value = call(res)
        if pickled and not hasattr(np.ravel([value])[0] if is_array(value) else value, "figure"):
            value = pickle.loads(pickle.dumps(value))
            assert not isinstance(value, smc.Estimate) or not is_recorded(value)
        value = value.summary_frame() if isinstance(value, smc.Estimate) else value
    except ChoiceError as error:
        return error
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.to_csv(float_format="%.6f").replace("-0.000000", "0.000000")
    return type(value).__name__ if " at 0x" in str(value) or "Date:" in str(value) else str(value)


QUICK = ("ConditionalLogit", "NestedLogit", "RankOrderedLogit", "MultinomialProbit", "WESML")
NAMES = [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in gallery.OPTIONS]


@pytest.mark.parametrize("name", NAMES)
def test_every_call(name):
    res = gallery.fit(name)
    whole, slim = (pickle.loads(pickle.dumps(res)) for _ in range(2))
    slim.remove_data()
    slim = pickle.loads(pickle.dumps(slim))
    refused = set()
    for label, call in calls(name).items():
        fresh = outcome(call, res)
        assert str(outcome(call, whole, pickled=True)) == str(fresh), label
        if isinstance(fresh, ChoiceError):
            refused.add(label)
            continue
        bare = outcome(call, slim)
        if isinstance(bare, NotAvailableError):
            assert "data" in str(bare) and label not in ("summary", "new data"), label
        elif label not in ("endog", "exog"):
            assert bare == fresh, label
    assert not refused & {"summary", "shares", "elasticities", "get_margeff", "prediction_success"}


@pytest.mark.parametrize("name", NAMES)
def test_a_pilot_changes_only_the_path(name, monkeypatch):
    model = gallery.build(name)
    plain = model.fit(starts=1)
    monkeypatch.setattr(climbs, "_PILOT_PEOPLE", 2)
    monkeypatch.setattr(climbs, "_PILOT_PART", 0.7)
    monkeypatch.setattr(climbs, "_PILOT_ERROR", np.inf)
    piloted = model.fit(starts=1)
    # Estimates at a bound may be one of several local maxima.
    assert piloted.llf == pytest.approx(plain.llf, abs=1 if plain.warnings else 1e-6)


def test_the_gallery_holds_every_model():
    classes = {name: getattr(smc, name) for name in smc.__all__}
    assert {name for name, item in classes.items() if hasattr(item, "from_formula")} == set(
        gallery.OPTIONS
    )
