"""The user's functions and labels come back from a file as they were, or not at all."""

import collections
import dataclasses
import datetime
import enum
import fractions
import functools
import importlib
import pathlib
import pickle
import sys

import cloudpickle
import numpy as np
import pandas as pd
import patsy
import pytest

import statsmodels_choice as smc
from statsmodels_choice.exceptions import ChoiceWarning, NotAvailableError
from statsmodels_choice.saved import fingerprints

from ..tools import assert_close
from .test_saving import logit, reloaded

SOURCE = '''
import functools
import numpy as np

UNIT, RATES = 100, {"a": np.ones(2)}

def helper(x):
    return np.log(x)

def cost(x, power=1):
    """As first written."""
    return helper(x) ** power / UNIT * RATES["a"][0]

class Scaler:
    def __call__(self, x):
        return cost(x)

cached, vectorised, scaler = functools.partial(cost, power=1), np.vectorize(cost), Scaler()
anonymous = lambda x: cost(x)
'''
EDITS = [("/ UNIT", "* UNIT"), ("100", "10"), ("np.log", "np.sqrt"), ("ones", "zeros")]


@pytest.fixture
def define(tmp_path, monkeypatch):
    """Write a module of the user's, and import it afresh."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def define(source):
        (tmp_path / "own_code.py").write_text(source)
        sys.modules.pop("own_code", None)
        importlib.invalidate_caches()
        return importlib.import_module("own_code")

    yield define
    sys.modules.pop("own_code", None)


@pytest.mark.parametrize("name", ["cost", "cached", "vectorised", "scaler", "anonymous", "module"])
def test_a_function_that_has_changed_is_refused(travel, define, name):
    module = define(SOURCE)
    function = getattr(module, name, None)  # noqa: F841
    res = logit(
        f"choice ~ {'module.cost' if name == 'module' else 'function'}(gcost)", travel
    ).fit()
    payload, expected = pickle.dumps(res), res.predict()
    for edit in EDITS:
        define(SOURCE.replace(*edit))
        loaded = pickle.loads(payload)
        with pytest.raises(NotAvailableError, match="has changed"):
            loaded.predict(travel)
        assert_close(loaded.bse, res.bse)
    payload = pickle.dumps(loaded)
    define("# A comment, and more.\nother = 1\n" + SOURCE.replace("As first", "Newly"))
    assert_close(pickle.loads(payload).predict(travel), expected)


def test_another_python_compares_the_source(travel, define, monkeypatch, tmp_path):
    cost = define(SOURCE).cost  # noqa: F841
    payload = pickle.dumps(logit("choice ~ cost(gcost)", travel).fit())
    monkeypatch.setattr(fingerprints, "_PYTHON", "another")
    define(SOURCE.replace("As first", "Newly"))
    assert pickle.loads(payload).predict(travel).sum() == pytest.approx(210)
    define(SOURCE.replace("/ UNIT", "*  UNIT"))
    with pytest.raises(NotAvailableError, match="has changed"):
        pickle.loads(payload).predict(travel)
    monkeypatch.setattr(fingerprints, "_source", lambda code: None)
    with pytest.warns(ChoiceWarning, match="no telling"):
        pickle.loads(payload)


def test_a_wrapper_is_not_taken_for_what_it_wraps(travel):
    scaled = functools.wraps(np.sqrt)(lambda x: np.sqrt(x) / 100)  # noqa: F841
    with pytest.raises(NotAvailableError, match="no name of its own"):
        reloaded(logit("choice ~ scaled(gcost)", travel).fit()).predict(travel)


def test_objects_that_pickle_come_back(travel):
    coding, curve = patsy.Treatment(2), np.polynomial.Polynomial([0, 1, 0.01])  # noqa: F841
    fee = collections.defaultdict(float, air=1.0)  # noqa: F841
    formula = (
        "choice ~ curve(wait) + alt.astype(str).map(fee):gcost | C(np.minimum(size, 2), coding)"
    )
    res = logit(formula, travel).fit()
    assert_close(reloaded(res, remove_data=True).predict(travel), res.predict())
    assert_close(pickle.loads(cloudpickle.dumps(res)).predict(travel), res.predict())


NAMES = "air bus car train"
Plain = enum.Enum("Plain", NAMES)
Pair = collections.namedtuple("Pair", "name number")


@dataclasses.dataclass(frozen=True)
class Record:
    name: str


def member(kind):
    return lambda k, name: kind[name]


LABELS = {
    "enum": member(Plain),
    "local enum": member(enum.Enum("Gone", NAMES)),
    "local int enum": member(enum.IntEnum("Gone", NAMES)),
    "local str enum": member(enum.Enum("Gone", {n: n.upper() for n in NAMES.split()}, type=str)),
    "named tuple": lambda k, name: Pair(name, k),
    "dataclass": lambda k, name: Record(name),
    "frozenset": lambda k, name: frozenset([name]),
    "fraction": lambda k, name: fractions.Fraction(k + 1, 7),
    "path": lambda k, name: pathlib.PurePosixPath(name),
    "timedelta": lambda k, name: datetime.timedelta(minutes=k),
    "far date": lambda k, name: datetime.datetime(1 + k, 1, 1),
}


@pytest.mark.parametrize("role", ["alt", "kind"])
@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_kind_come_back(travel, kind, role):
    labels = {name: LABELS[kind](k, name) for k, name in enumerate(NAMES.split())}
    data = travel.assign(**{role: pd.Series([labels[alt] for alt in travel.alt], dtype=object)})
    formula = "choice ~ wait | income" if role == "alt" else "choice ~ wait + C(kind) | 0"
    res = logit(formula, data, **({"base": labels["car"]} if role == "alt" else {})).fit()
    whole = reloaded(reloaded(res))
    assert_close(whole.predict(), res.predict())
    for loaded in (whole, reloaded(res, remove_data=True)):
        assert str(loaded.summary2()) == str(res.summary2())
        assert_close(loaded.predict(data[4:12]), res.predict()[4:12])


class Thing:
    pass


@pytest.mark.parametrize("kind", [Thing, type("Gone", (), {})])
def test_labels_that_equal_only_themselves(travel, kind):
    labels = {name: kind() for name in NAMES.split()}
    res = logit("choice ~ wait", travel.assign(alt=[labels[alt] for alt in travel.alt])).fit()
    assert_close(reloaded(res).predict(), res.predict())


def test_enum_labels_in_options(travel):
    kind = enum.Enum("Gone", NAMES)
    data = travel.assign(alt=pd.Series([kind[alt] for alt in travel.alt], dtype=object))
    options = {"nests": {"ground": list(kind)[1:]}, "shares": dict.fromkeys(kind, 0.25)}
    res = smc.WESML.from_formula("choice ~ wait + gcost", data, model=smc.NestedLogit, **options)
    res = res.results_at([0, 0, 0, -0.05, -0.01, 0.7])
    assert_close(reloaded(res).shares(data).estimate.to_numpy(), res.shares().estimate.to_numpy())
