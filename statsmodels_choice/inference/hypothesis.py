"""The one type that every test returns."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._types import Floats


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The outcome of a test. Like statsmodels' tuples, it unpacks as (statistic, pvalue, df).

    Attributes
    ----------
    name : str
    null : str
        The null hypothesis, in words.
    statistic : float
    df : int
    pvalue : float
        NaN where the statistic has no known distribution.
    note : str
        Anything that the reader should know before trusting the p-value.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> small = smc.ConditionalLogit.from_formula("choice ~ wait", data).fit()
    >>> large = smc.ConditionalLogit.from_formula("choice ~ wait | income", data).fit()
    >>> large.compare_lr_test(small).df
    3
    """

    name: str
    null: str
    statistic: float
    df: int
    pvalue: float
    note: str = ""

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue, self.df))

    def __getitem__(self, number: int) -> float:
        return tuple(self)[number]

    def __repr__(self) -> str:
        figures = f"statistic = {self.statistic:.4f}, df = {self.df}, p-value = {self.pvalue:.4g}"
        lines = [self.name, f"H0: {self.null}", figures, self.note]
        return "\n".join(textwrap.fill(line, 78) for line in lines if line)


def chi_square(name: str, null: str, statistic: float, df: int, note: str = "") -> HypothesisTest:
    """A test whose statistic is chi-square under the null."""
    pvalue = float(stats.chi2.sf(statistic, df))
    return HypothesisTest(name, null, float(statistic), int(df), pvalue, note)


def quadratic_form(gap: Floats, cov: Floats, tol: float = 1e-10) -> tuple[float, int]:
    """Return ``gap @ inv(cov) @ gap`` and the rank, with a pseudo-inverse that ignores units."""
    sd = np.sqrt(np.abs(np.diag(cov)))
    sd = np.where(sd > 0, sd, np.inf)
    values, vectors = np.linalg.eigh(cov / np.outer(sd, sd))
    keep = np.abs(values) > tol
    return float(np.sum((gap / sd @ vectors[:, keep]) ** 2 / values[keep])), int(keep.sum())
