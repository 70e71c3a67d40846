"""Cutting a table into partitions, and comparing a fit on them with one in memory."""

from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc

from ..tools import assert_close

FORMULA = "choice ~ x + price | z"
NESTS = {"nests": {"ab": ["a", "b"]}}
MIXED = {"random": {"x": "normal"}, "panel": "id", "draws": 16}
SHARES = {"a": 0.4, "b": 0.3, "c": 0.2, "d": 0.1}


def joined(pieces):
    """A Dask frame with just these partitions, whose divisions are unknown."""
    return dd.from_delayed([dask.delayed(p) for p in pieces], pieces[0][:0], verify_meta=False)


def cut(table, count=3):
    """Cut at rows, whatever cases are there; or at the given positions."""
    inner = np.arange(1, count) * len(table) // count + 1 if np.isscalar(count) else count
    return joined([table.iloc[a:b] for a, b in pairwise([0, *inner, len(table)])])


def scattered(table):
    return table.sample(frac=1, random_state=0)


def assert_same_fit(found, expected, tol=1e-8):
    assert list(found.params.index) == list(expected.params.index)
    assert_close(found.params, expected.params, tol)
    assert_close(found.cov_params(), expected.cov_params(), tol)
    for name, value in vars(expected.model._estimator.facts).items():
        assert_close(getattr(found.model._estimator.facts, name), value, 1e-12)
    assert found.llf == pytest.approx(expected.llf, rel=1e-11)
    assert found.cov_kwds == expected.cov_kwds


def both(table, formula=FORMULA, cls=smc.ConditionalLogit, *, parts=None, fit=None, **options):
    """Fit on partitions and in memory, check that the fits agree, and return them."""
    parts = cut(table) if parts is None else parts
    fits = [cls.from_formula(formula, d, **options).fit(**fit or {}) for d in (parts, table)]
    assert_same_fit(*fits)
    return fits


def assert_same_estimate(found, expected):
    pd.testing.assert_frame_equal(
        found.summary_frame(),
        expected.summary_frame(),
        rtol=1e-7,
        atol=1e-10,
        check_index_type=False,
    )


def assert_same_error(call, table, parts=None):
    with pytest.raises(smc.exceptions.ChoiceError) as expected:
        call(table)
    with pytest.raises(type(expected.value)) as found:
        call(cut(table) if parts is None else parts)
    assert str(found.value) == str(expected.value)
