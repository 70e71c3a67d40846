"""Travel data, and a way to meet a message before following its advice."""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import statsmodels_choice as smc
from statsmodels_choice.exceptions import ChoiceError, ChoiceWarning

DATA = smc.datasets.travel_mode().astype({"alt": str})
DATA = DATA.assign(person=DATA.case // 3, w=1 + DATA.case % 2)
FORMULA = "choice ~ wait + gcost"
SHARES = {"air": 0.14, "train": 0.13, "bus": 0.09, "car": 0.64}
GROUND = {"ground": ["bus", "car", "train"]}


def build(name="ConditionalLogit", formula=FORMULA, data=DATA, **options):
    return getattr(smc, name).from_formula(formula, data, **options)


def logit(formula=FORMULA, data=DATA, **options):
    return build("ConditionalLogit", formula, data, **options)


@cache
def plain():
    return logit().fit()


@cache
def nested():
    return build("NestedLogit", nests=GROUND).fit()


def without_choosers_of(alt):
    return DATA[~DATA.case.isin(DATA.case[(DATA.alt == alt) & (DATA.choice == 1)])]


def says(advice, call, *args, **options):
    """Make a call whose error or warning must give this advice, and return its text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ChoiceWarning)
        try:
            call(*args, **options)
        except ChoiceError as error:
            texts = [str(error)]
        else:
            texts = [str(warning.message) for warning in caught]
    found = [text for text in texts if re.search(advice, text)]
    assert found, texts
    return found[0]


def best_llf(*columns, data=DATA, constants=True, weights=None):
    """The greatest log-likelihood of a conditional logit, from outside the package."""
    x = pd.concat([data.eval(column) for column in columns], axis=1).to_numpy(float)
    if constants:
        x = np.column_stack([x, pd.get_dummies(data.alt, drop_first=True).to_numpy(float)])
    cases = data.case.nunique()
    x, y = (x / x.std(axis=0)).reshape(cases, -1, x.shape[1]), data.choice.to_numpy()
    y = (y if weights is None else y * weights).reshape(cases, -1)

    def loss(beta):
        log_prob = special.log_softmax(x @ beta, axis=1)
        residual = y - y.sum(axis=1, keepdims=True) * np.exp(log_prob)
        return -(y * log_prob).sum(), -np.einsum("nj,njk->k", residual, x)

    found = optimize.minimize(loss, np.zeros(x.shape[2]), jac=True, options={"gtol": 1e-7})
    return pytest.approx(-found.fun, abs=1e-5)


def is_test(test, df=None):
    """A test of a hypothesis gave a p-value."""
    return 0 <= test.pvalue <= 1 and (df is None or test.df == df)
