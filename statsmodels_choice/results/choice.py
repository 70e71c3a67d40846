"""The results class that every model returns, or extends."""

from __future__ import annotations

from typing import Any

import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary

from .._limits import check_limit
from ..comparison import ratio as comparison
from ..estimation.fit import Fit
from ..exceptions import NotAvailableError
from ..inference.hypothesis import HypothesisTest
from . import resampling, summary
from .residuals import Residuals


class ChoiceResults(Residuals):
    """A fitted choice model: statsmodels' results interface, and all that it predicts.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> res = smc.ConditionalLogit.from_formula("choice ~ wait + gcost", data).fit()
    >>> res.nobs
    210
    >>> res.wtp("gcost").estimate.round(2)["wait"].item()
    -6.15
    """

    def summary(
        self, yname: Any = None, xname: Any = None, title: Any = None, alpha: float = 0.05
    ) -> Summary:
        """Return the tables of the fit, to print or to show in a notebook."""
        return summary.summary(self, yname, xname, title, alpha)

    def summary2(
        self,
        yname: Any = None,
        xname: Any = None,
        title: Any = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> summary2.Summary:
        """Return the same as `summary`, with tables that are DataFrames."""
        return summary.second_summary(self, yname, xname, title, alpha, float_format)

    def _summary_facts(self) -> list[tuple[str, str]]:
        """A model's own lines in the header."""
        return []

    def _summary_tables(self) -> list[pd.DataFrame]:
        """A model's own tables, of text, with the index's name as the heading."""
        return []

    def _summary_notes(self) -> list[str]:
        """A model's own paragraphs."""
        return [self._fit.extra["note"]] if "note" in self._fit.extra else []

    def _summary_shares(self) -> pd.DataFrame:
        """The table of alternatives; a column whose name holds "share" is shown as one."""
        chosen = self.model._facts.chosen
        share = "weighted share" if self.model._is_weighted else "share"
        return pd.DataFrame(
            {"chosen": chosen, share: chosen / chosen.sum()}, self.model.alternatives
        )

    def compare_lr_test(self, restricted: ChoiceResults) -> HypothesisTest:
        """Test a smaller fit against this one by their likelihood ratio.

        It refuses fits on different cases, models that are not nested, and null hypotheses under
        which a parameter is not identified, as allocations and further classes are. Where the null
        puts variances at 0, the p-value is from the chi-bar-square law.
        """
        return comparison.likelihood_ratio(self, restricted)

    def _check_repeatable(self) -> None:
        if self._fit.extra.get("calibrated"):
            raise NotAvailableError(
                "Calibrated results cannot be fitted again. Do this with the original results, and "
                "calibrate afterwards."
            )

    def _refit(self, model: Any, **options: Any) -> Fit:
        self._check_repeatable()
        return super()._refit(model, **options)

    def bootstrap(
        self,
        nrep: int = 100,
        method: str | None = None,
        *,
        by: str | None = None,
        seed: Any = None,
        n_jobs: int = 1,
        disp: bool = False,
        store: bool = True,
        rng: Any = None,
    ) -> resampling.Bootstrap:
        """Refit on resampled cases, or people in a panel, and return (mean, std, params).

        The triple also has ``cov()`` and ``conf_int()``. It does not depend on `n_jobs`.

        Parameters
        ----------
        nrep : int
        method : str, optional
            The optimiser.
        by : {"case", "person"}, optional
            By default people if the model has a panel.
        seed, rng : int or Generator, optional
            Two names for one thing.
        n_jobs : int
            joblib's number of workers.
        disp : bool
            Print a line for each fit.
        store : bool
            Keep the replicates in `bootstrap_results`, as statsmodels does.
        """
        self._check_repeatable()
        check_limit("replicates", nrep, "This bootstrap")
        check_limit("workers", n_jobs or 1, "n_jobs=")
        options = {key: value for key, value in [("method", method), ("disp", disp)] if value}
        found = resampling.bootstrap(
            self, nrep, by, rng if seed is None else seed, n_jobs, **options
        )
        if store:
            self.bootstrap_results = found.params.to_numpy()
        return found

    def cross_validate(
        self, folds: int = 5, *, by: str | None = None, seed: Any = 0, n_jobs: int = 1
    ) -> pd.DataFrame:
        """Refit without each fold of the cases, or people in a panel, and score that fold.

        The table has a row for each fold: `nobs`, `llf`, `llzero`, `llf_per_case`, `prsquared`
        (about `llzero`) and `hit_rate`, the part of the choices that were the likeliest. The
        other arguments are those of `bootstrap`.
        """
        self._check_repeatable()
        check_limit("folds", folds, "This cross-validation")
        check_limit("workers", n_jobs or 1, "n_jobs=")
        return resampling.cross_validate(self, folds, by, seed, n_jobs)
