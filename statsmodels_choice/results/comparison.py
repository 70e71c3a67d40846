"""The likelihood ratio test."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..exceptions import NotAvailableError, SpecificationError
from ..inference.hypothesis import HypothesisTest, chi_square

if TYPE_CHECKING:
    from .results import ChoiceResults


def likelihood_ratio(larger: ChoiceResults, restricted: ChoiceResults) -> HypothesisTest:
    """Test a fit against a larger one on the same cases."""
    if reason := larger._why_no_lr or restricted._why_no_lr:
        raise NotAvailableError(
            f"A likelihood ratio test is not valid, since {reason}. Use wald_test."
        )
    if larger.nobs != restricted.nobs or not np.isclose(larger.llzero, restricted.llzero, 1e-12):
        raise SpecificationError("The two fits are on different cases, so they cannot be compared.")
    df = larger.df_modelwc - restricted.df_modelwc
    if df <= 0:
        raise SpecificationError("The models are not nested: call this on the larger fit.")
    statistic = 2 * (larger.llf - restricted.llf)
    return chi_square("Likelihood ratio test", "the restricted model holds", statistic, df)
