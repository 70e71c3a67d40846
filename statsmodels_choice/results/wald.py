"""Wald tests, as statsmodels' results have them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .._types import Floats
from .._util import listing
from ..data.names import find, occurs, spelt
from ..estimation.constraints import parse_constraints
from ..exceptions import NotAvailableError, SpecificationError
from ..inference.hypothesis import quadratic_form


def in_order(contrasts: Any, names: list[str]) -> Any:
    """Put one contrast in a Series, or one in each row of a DataFrame, in the order of `names`."""
    if not isinstance(contrasts, pd.Series | pd.DataFrame):
        return contrasts
    labels = contrasts.axes[-1]
    if labels.dtype.kind in "iu":
        return contrasts.to_numpy(float)
    at = [find(label, names, "parameter in a contrast") for label in labels]
    if sorted(at) != list(range(len(names))):
        raise SpecificationError(
            "A Series or a DataFrame holds contrasts, with one weight for every parameter: fill "
            "in zeros with reindex. To test that parameters have given values, pass a dict."
        )
    return contrasts.to_numpy(float)[..., np.argsort(at)]


def square_in_order(cov: Any, names: list[str]) -> Floats:
    """Put a labelled covariance in the order of `names`."""
    if isinstance(cov, pd.DataFrame):
        meant = {name: spelt(name, names) for name in {*cov.index, *cov.columns} - set(names)}
        cov = cov.rename(index=meant, columns=meant)
        if set(names) <= set(cov.index) & set(cov.columns):
            cov = cov.loc[names, names]
    return np.asarray(cov, dtype=float)


class WaldTests:
    """The tests of linear hypotheses."""

    def _plain(self: Any, cov: Floats) -> LikelihoodModelResults:
        plain = LikelihoodModelResults(self.model, self._fit.params, cov)
        plain.df_resid, plain.use_t = self.df_resid_inference, self.use_t
        return plain

    def _contrasts(self: Any, hypotheses: Any, cov_p: Any) -> tuple[Floats, Floats, Floats]:
        """R, q, and a covariance in which only the parameters that R leaves out may be unknown."""
        names = list(self._names)
        pair = isinstance(hypotheses, tuple) and len(hypotheses) == 2
        if pair and isinstance(hypotheses[0], pd.Series | pd.DataFrame):
            hypotheses = in_order(hypotheses[0], names), np.asarray(hypotheses[1])
        rows, values = parse_constraints(in_order(hypotheses, names), names)
        cov = self._cov if cov_p is None else square_in_order(cov_p, names)
        if (unknown := np.isnan(np.diag(cov)) & rows.any(axis=0)).any():
            raise NotAvailableError(
                f"{listing(self._names[unknown])} has no standard error, so it cannot be tested. "
                "See the fit's warnings."
            )
        return rows, values, np.nan_to_num(cov)

    def t_test(
        self: Any, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses one by one. Write them as for `fit_constrained`, or as R."""
        rows, values, cov = self._contrasts(r_matrix, cov_p)
        return self._plain(cov).t_test((rows, values), use_t=use_t)

    def wald_test(
        self: Any,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly. Write them as for `fit_constrained`, or as R."""
        rows, values, cov = self._contrasts(r_matrix, cov_p)
        gap = rows @ self._fit.params - values
        spread = rows @ cov @ rows.T
        # What the fit's own constraints hold still has no variance, but for rounding.
        still = np.diag(spread) <= 1e-15 * (rows**2 @ np.diag(cov))
        statistic, df = quadratic_form(gap, spread * np.outer(~still, ~still), 1e-13)
        if invcov is not None:
            statistic, df = float(gap @ np.asarray(invcov) @ gap), len(gap)
        if not df:
            raise SpecificationError("The fit's constraints fix all of this, so it has no test.")
        df = df_constraints or df
        value = statistic if scalar is not False else np.array([[statistic]])
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=value / df, df_denom=self.df_resid_inference, df_num=df)
        return ContrastResults(
            chi2=value, df_denom=df, statistic=value, distribution="chi2", distargs=(df,)
        )

    def f_test(self: Any, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
        """Return `wald_test` as an F test."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self: Any,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of the formula, over all its levels and alternatives, against 0."""
        terms, identity = self.model._terms(), np.eye(len(self._names))
        tests = [(name, identity[at]) for name, at in terms.items() if len(at) > skip_single]
        for text in combine_terms or []:
            found = [k for term, at in terms.items() if occurs(text, term) for k in at]
            tests.append((text, identity[found]))
        table = {}
        for name, rows in [*tests, *(extra_constraints or [])]:
            try:
                test = self.wald_test(rows)
            except SpecificationError:
                if name not in terms:
                    raise
                continue  # the constraints fix the whole term
            degrees = [test.df_num, test.df_denom] if self.use_t else [test.df_denom]
            table[name] = [float(test.statistic), float(test.pvalue), *degrees]
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"][: 3 + self.use_t]
        frame = pd.DataFrame(list(table.values()), list(table), columns)
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=frame)

    def t_test_pairwise(self: Any, *args: Any, **kwargs: Any) -> Any:
        """Not available: write the differences out for `t_test`."""
        raise NotAvailableError("Write the differences out, as in t_test('x[a] = x[b]').")
