"""Errors and warnings. Every error is a ``ValueError``."""

from statsmodels.tools import sm_exceptions

__all__ = [
    "BoundaryWarning",
    "ChoiceError",
    "ChoiceWarning",
    "ConsistencyWarning",
    "ConvergenceWarning",
    "DataError",
    "HessianWarning",
    "IdentificationError",
    "NotAvailableError",
    "SeparationError",
    "SpecificationError",
    "TooLargeError",
]


class ChoiceError(ValueError):
    """Base class of the package's errors."""


class DataError(ChoiceError):
    """The data cannot be read as choices."""


class SpecificationError(ChoiceError):
    """A formula, option or argument is wrong, or names something that does not exist."""


class IdentificationError(ChoiceError):
    """The data cannot tell some parameters apart."""


class SeparationError(ChoiceError):
    """The likelihood has no maximum, because some choices are predicted perfectly."""


class NotAvailableError(ChoiceError):
    """The call makes no sense for this model, or needs data or a covariance that is absent."""


class TooLargeError(ChoiceError):
    """The request would not fit in memory, or would never finish."""


class ChoiceWarning(UserWarning):
    """Base class of the package's warnings."""


class ConvergenceWarning(ChoiceWarning, sm_exceptions.ConvergenceWarning):
    """The optimiser stopped short of a maximum, or found several."""


class HessianWarning(ChoiceWarning, sm_exceptions.HessianInversionWarning):
    """The Hessian is singular or indefinite, so some standard errors do not exist."""


class BoundaryWarning(ChoiceWarning):
    """A parameter is at a bound, where the usual inference does not hold."""


class ConsistencyWarning(ChoiceWarning):
    """The estimates conflict with utility maximisation, or the estimator with the data."""


class SimulationWarning(ChoiceWarning):
    """Other draws would give noticeably different estimates."""
