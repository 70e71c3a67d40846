"""Tests of specification."""

from .conditions import ConsistencyReport, ExistenceReport, existence, rum_consistency
from .iia import iia_tests, universal_logit
from .residuals import goodness_of_fit, residual_test
from .score import score_test
from .subsets import hausman_mcfadden, small_hsiao

__all__ = [
    "ConsistencyReport",
    "ExistenceReport",
    "existence",
    "goodness_of_fit",
    "hausman_mcfadden",
    "iia_tests",
    "residual_test",
    "rum_consistency",
    "score_test",
    "small_hsiao",
    "universal_logit",
]
