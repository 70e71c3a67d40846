"""The estimates and statsmodels' results interface."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModelResults

from .. import saved
from .._types import Floats
from .._util import UnimplementedError, as_list, check_level, warn
from ..data.names import find, spelt
from ..estimation.covariance import DESCRIPTIONS
from ..estimation.fit import Fit
from ..estimation.null import is_nested
from ..exceptions import BoundaryWarning, NotAvailableError
from ..inference.ellipsoid import Ellipsoid
from ..inference.estimate import Estimate
from ..inference.quantity import Quantity
from . import sandwich
from .wald import WaldTests, in_order, square_in_order


class ResultsCore(WaldTests, GenericLikelihoodModelResults):
    """The parameters, their covariance, the fit's statistics, Wald tests and saving."""

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model, self._fit = model, fit
        self._names = pd.Index(model.data.xnames)
        self.use_t, self.scale, self.k_constant = fit.use_t, 1.0, 0
        self.cov_type = fit.cov_type
        self.cov_kwds = fit.cov_kwds | {"description": DESCRIPTIONS.get(fit.cov_type, "")}
        self.converged = fit.converged
        self.mle_retvals = {"converged": fit.converged, "iterations": fit.iterations}
        self.mle_settings = {"optimizer": fit.method}

    # ---- The parameters ------------------------------------------------------------------------

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return pd.Series(self._fit.params.copy(), self._names)

    @property
    def _cov(self) -> Floats:
        if self._fit.cov is None:
            raise NotAvailableError(
                "These results have no covariance. Pass cov_params= to results_at."
            )
        return self._fit.cov

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        return pd.DataFrame(self._cov.copy(), self._names, self._names)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the estimates, of some of them, or of linear combinations."""
        if r_matrix is None and column is None and cov_p is None and other is None:
            return self.normalized_cov_params * (scale or 1.0)
        if column is not None and np.asarray(column).dtype.kind in "UO":
            own = [spelt(name, self._names) for name in as_list(column)]
            column = own[0] if isinstance(column, str) else own
            return self.normalized_cov_params.loc[column, column]
        names = list(self._names)
        r_matrix, other = in_order(r_matrix, names), in_order(other, names)
        cov_p = None if cov_p is None else square_in_order(cov_p, names)
        return self._plain(self._cov).cov_params(r_matrix, column, scale, cov_p, other)

    @property
    def bse(self) -> pd.Series:
        """The standard errors: 0 for a fixed parameter, NaN where there is none."""
        cov = self._fit.cov
        return pd.Series(np.nan if cov is None else np.sqrt(np.diag(cov).clip(0)), self._names)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self.params / self.bse.where(self.bse > 0)

    @property
    def _law(self) -> Any:
        return stats.t(self.df_resid_inference) if self.use_t else stats.norm

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against 0."""
        return pd.Series(2 * self._law.sf(self.tvalues.abs().to_numpy()), self._names)

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Return confidence limits for the parameters, in columns 0 and 1."""
        check_level(alpha)
        half = self._law.isf(alpha / 2) * self.bse
        table = pd.DataFrame({0: self.params - half, 1: self.params + half})
        if cols is None:
            return table
        return table.iloc[
            [find(c, self._names, "parameter") if isinstance(c, str) else c for c in as_list(cols)]
        ]

    @property
    def _ellipsoid(self) -> Ellipsoid:
        fit, limits = self._fit, self.model._kernel.limits()
        df = self.df_resid_inference if self.use_t else None
        names, root = list(self._names), fit.extra.get("root")
        return Ellipsoid(names, fit.params, fit.cov, ~fit.held, self.df_modelwc, limits, df, root)

    def _estimate(self, quantity: Quantity) -> Estimate:
        return Estimate(quantity, self._ellipsoid)

    # ---- The fit -------------------------------------------------------------------------------

    @property
    def nobs(self) -> float:
        """The number of cases."""
        return self.model.nobs

    @property
    def df_modelwc(self) -> int:
        """The number of free parameters."""
        return len(self._fit.restriction.free)

    @property
    def df_model(self) -> int:
        """The number of free parameters beyond the constants."""
        restriction, constants = self._fit.restriction, self.model._design.in_part(0)
        if len(restriction.rows) and len(constants) and self.df_modelwc:
            return self.df_modelwc - int(np.linalg.matrix_rank(restriction.basis[constants]))
        return max(self.df_modelwc - len(constants), 0)

    @property
    def df_resid(self) -> float:
        """The number of cases less the number of free parameters."""
        return self.nobs - self.df_modelwc

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of t and F tests; with clusters, their number less one."""
        groups = self._fit.cov_kwds.get("n_groups")
        return groups - 1 if groups and self.cov_kwds.get("df_correction", True) else self.df_resid

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        if self._fit.llf is None:
            self._fit.llf = self.model.loglike(self._fit.params)
        return float(self._fit.llf)

    @property
    def llzero(self) -> float:
        """The log-likelihood of equal shares."""
        return self.model._facts.llzero

    @property
    def llnull(self) -> float:
        """The log-likelihood of the constants alone, with any offset; without any, `llzero`."""
        return self.model._llnull

    @property
    def prsquared(self) -> float:
        """McFadden's R-squared, about `llnull`."""
        return 1 - self.llf / self.llnull if self.llnull else np.nan

    @property
    def llr(self) -> float:
        """The likelihood ratio statistic against `llnull`."""
        return 2 * (self.llf - self.llnull)

    @property
    def _why_no_lr(self) -> str:
        """The reason why likelihood ratios are not chi-square here, if there is one."""
        if not self._fit.maximum_likelihood:
            return f"these estimates ({self._fit.estimator.lower()}) do not maximise a likelihood"
        return "sampling weights make it a pseudo-likelihood" if self.model._is_weighted else ""

    @property
    def _null_is_nested(self) -> bool:
        model = self.model
        if (
            model._layout.offset is not None
            and not model._design.has_constants
            and model._facts.has_offset
        ):
            return False
        return is_nested(model._kernel, model._design.in_part(0), self._fit.restriction)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`; NaN with sampling weights, or if the null is no special case."""
        valid = not self._why_no_lr and self.df_model > 0 and self._null_is_nested
        return float(stats.chi2.sf(self.llr, self.df_model)) if valid else np.nan

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self.df_modelwc

    @property
    def bic(self) -> float:
        """Schwarz's information criterion, with the number of cases."""
        return float(-2 * self.llf + np.log(self.nobs) * self.df_modelwc)

    @property
    def optima(self) -> pd.DataFrame:
        """Where the starts ended, best first: `llf`, how many `starts`, and the parameters."""
        rows = self._fit.optima
        rows = [np.append([self.llf, 1], self._fit.params)] if rows is None else rows
        return pd.DataFrame(rows, columns=["llf", "starts", *self._names]).astype({"starts": int})

    @property
    def warnings(self) -> list[str]:
        """What the fit warned about."""
        return [str(warning) for warning in self._fit.warnings]

    @property
    def endog(self) -> Floats:
        """The model's `endog`."""
        return self.model.endog

    @property
    def exog(self) -> Floats:
        """The model's `exog`."""
        return self.model.exog

    @cached_property
    def covjac(self) -> Floats:
        """The covariance from the outer product of the scores."""
        return self._with_covariance("opg", {}).cov

    @cached_property
    def covjhj(self) -> Floats:
        """The sandwich covariance."""
        return self._with_covariance("HC0", {}).cov

    def get_robustcov_results(
        self, cov_type: str = "HC0", use_t: bool | None = None, **cov_kwds: Any
    ) -> Any:
        """Return the same estimates with another covariance; the keywords are `cov_kwds`."""
        given = cov_kwds.pop("cov_kwds", None) or {}
        fit = self._with_covariance(cov_type, given | cov_kwds)
        fit.use_t = self.use_t if use_t is None else bool(use_t)
        for warning in fit.warnings:
            if str(warning) not in self.warnings and not isinstance(warning, BoundaryWarning):
                warn(warning)
        return type(self)(self.model, fit)

    def _with_covariance(self, cov_type: str, cov_kwds: dict[str, Any]) -> Fit:
        if self._fit.cov_type == "given":
            raise NotAvailableError("These parameters were given, not fitted. Fit the model.")
        # The estimators that have a recipe take no start, and always end at the same point.
        at = {} if self._fit.recipe else {"_at": self._fit}
        return self._refit(self.model, cov_type=cov_type, cov_kwds=cov_kwds, **at)

    def _refit(self, model: Any, **options: Any) -> Fit:
        """Apply the same estimator, with the same constraints, to another model's data."""
        if self._fit.recipe is not None:
            method, own = self._fit.recipe
            return getattr(model, method)(self._fit.constraints, **own | options)
        return model._fit(self._fit.constraints, self._fit.params, **options)

    # ---- The rest of what statsmodels expects --------------------------------------------------

    def initialize(self, *args: Any, **kwargs: Any) -> None:
        """Not available: results never change."""
        raise NotAvailableError("Results never change. For other parameters use model.results_at.")

    def get_nlfun(self, fun: Any) -> Any:
        """Not available: use `transform`."""
        raise UnimplementedError("For a function of the parameters use transform(function).")

    @property
    def _results(self) -> Any:
        """What statsmodels' sandwich functions read in place of these results."""
        return sandwich.view(self)

    # ---- Saving --------------------------------------------------------------------------------

    def remove_data(self) -> None:
        """Drop the estimation data from these results, which can still predict on new data."""
        self._fit.llf = self.llf
        self.model = self.model._with_sets(None)
        self.__dict__.pop("_cache", None)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the results to a path or an open file. A failed save leaves an earlier file whole.

        `remove_data` leaves the data out of the file; these results keep theirs.
        """
        results = copy.copy(self)
        if remove_data:
            results.remove_data()
        saved._write(results, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Read saved results. The file is a pickle, so open only files that you trust."""
        return saved._read(fname)

    def __reduce__(self) -> tuple[Any, ...]:
        fit = replace(self._fit, llf=self.llf, use_t=self.use_t)
        return saved._reduce(self.model._state(), self.model._reduce_results(fit))

    def __copy__(self) -> Any:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self), _fit=replace(self._fit))
        return twin

    def __deepcopy__(self, memo: Any) -> Any:
        twin = self.__copy__()
        own = {k: v for k, v in vars(self).items() if k == "_fit" or not k.startswith("_")}
        twin.__dict__.update(copy.deepcopy(own, memo))
        return twin

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {repr(self.model)[1:-1]}; see .summary()>"
