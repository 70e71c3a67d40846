"""How far the draws of a simulated likelihood move its estimates."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg

from .._types import Floats
from ..exceptions import ChoiceWarning, SimulationWarning
from ..kernels.arrays import divide
from ..kernels.base import Terms
from ..kernels.block import Block
from .likelihood import Likelihood
from .search import Optimum, Search

_TOO_LARGE = 0.3  # standard errors, which widens the true error by 4%
_NOISY = 0.05
Unit = Callable[[Block], Terms]


def score_variance(own: Likelihood, fresh: Likelihood, params: Floats) -> Floats:
    """The score's variance over seeds, from one more set of draws.

    Units' draws are independent, so it is half the summed squares of the changes in their scores.
    """
    changes = partial(_squared_changes, own.terms(params, 1), fresh.terms(params, 1))
    return own.blocks.total(changes) / 2


def relative_errors(variance: Floats, bread: Floats, cov: Floats) -> Floats:
    """How far the draws move each estimate, in its standard errors; 0 if it has none."""
    bread, known = np.nan_to_num(bread), np.nan_to_num(np.diag(cov))
    return np.sqrt(np.abs(divide(np.diag(bread @ variance @ bread.T), known)))


def steady_information(
    search: Search, end: Optimum, information: Floats, variance: Floats
) -> tuple[Floats, list[ChoiceWarning]]:
    """Replace a Hessian that noisy draws have made indefinite by the outer product of the scores.

    With centred draws it is the small difference of two large terms, and noisier than the score.
    """
    if not end.converged or len(end.binding) or not linalg.lapack.dpotrf(information)[1]:
        return information, []
    outer = search.convert(search.objective(end.params, 1, True)).outer
    assert outer is not None
    cov = np.linalg.pinv(outer)
    if not relative_errors(search.reduce(variance), cov, cov).max() > _NOISY:
        return information, []
    text = (
        "The draws are too noisy to give a Hessian, so the standard errors are from the outer "
        "product of the scores, as with cov_type='opg'. Use more draws."
    )
    return outer, [SimulationWarning(text)]


def too_large(errors: Floats, names: list[str], draws: int, advice: str) -> list[ChoiceWarning]:
    """Warn of a large error.

    It falls at least with the square root of the number of draws. `advice` is for draws that miss
    most people's tastes, and then it falls more slowly: about with the cube root.
    """
    if not _TOO_LARGE < (largest := errors.max()) < np.inf:
        return []
    factor = (2 * largest / _TOO_LARGE) ** (3 if advice else 2)  # aims at half the limit
    enough = 2 ** int(np.ceil(np.log2(draws * factor)))
    text = (
        f"Other draws would move the estimate of {names[errors.argmax()]!r} by about {largest:.2f} "
        f"of its standard error. draws={enough} should bring that below {_TOO_LARGE}.{advice}"
    )
    return [SimulationWarning(text)]


def _squared_changes(own: Unit, fresh: Unit, block: Block) -> Floats:
    gaps = own(block).first - fresh(block).first
    return gaps.T @ gaps
