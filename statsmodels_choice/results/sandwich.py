"""What the functions of ``statsmodels.stats.sandwich_covariance`` see of results.

They invert the whole Hessian round the scores, which is right only at a free maximum.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from .._types import Floats
from ..exceptions import NotAvailableError


def view(results: Any) -> Any:
    """The results themselves where those functions are right, and otherwise a stand-in."""
    fit, model = results._fit, results.model
    if not len(fit.restriction.rows) and _is_maximum(model, fit):
        return results
    twin = copy.copy(results)
    twin.model = _Influence(model, fit)
    return twin


def _is_maximum(model: Any, fit: Any) -> bool:
    """Whether the estimates maximise a plain or weighted likelihood, away from any bound."""
    if "_wrapped" in vars(model) and not getattr(model, "_only_weights", False):
        return False
    return not (fit.recipe or fit.held.any() or fit.extra.get("calibrated"))


class _Influence:
    """A model whose scores are each unit's effect on the estimates, so that it needs no bread."""

    def __init__(self, model: Any, fit: Any) -> None:
        self._model, self._estimates = model, fit

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def jac(self, params: Any) -> Floats:
        model, fit = self._model, self._estimates
        if not _is_maximum(model, fit):
            raise NotAvailableError(
                "statsmodels' sandwich functions are for the maximum of a likelihood, away from "
                "any bound, and would be wrong for these estimates. Use get_robustcov_results."
            )
        basis = fit.restriction.basis
        bread = basis @ np.linalg.solve(basis.T @ model.hessian(params) @ basis, basis.T)
        return model.score_obs(params) @ bread

    def hessian(self, params: Any) -> Floats:
        return np.eye(len(params))
