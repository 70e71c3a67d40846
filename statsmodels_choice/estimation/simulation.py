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
from .estimator import Estimator
from .search import Optimum, Search

_TOO_LARGE = 0.3  # standard errors, which widens the true error by 4%
_NOISY = 0.05  # beyond which the Hessian is in doubt
_UNSTEADY = 0.1  # a relative change in a standard error
Unit = Callable[[Block], Terms]


class Noise:
    """What one more set of draws shows of a fit at its end.

    Units' draws are independent, so the score's variance over seeds is half the summed squares of
    the changes in their scores.
    """

    def __init__(self, estimator: Estimator, search: Search, end: Optimum) -> None:
        self.estimator, self.search, self.end = estimator, search, end
        own, self.fresh = estimator.likelihood, estimator.with_fresh_draws().likelihood
        terms = own.terms(end.params, 1), self.fresh.terms(end.params, 1)
        self.variance: Floats = own.blocks.total(partial(_squared_changes, *terms)) / 2
        self.warnings: list[ChoiceWarning] = []
        self.information: Floats | None = None  # if it is from the Hessian

    def steady(self, information: Floats) -> Floats:
        """Replace a Hessian that the draws have made indefinite by the scores' outer product.

        With centred draws it is the small difference of two large terms, and so the noisier.
        """
        end, search = self.end, self.search
        if not (end.converged and len(information)) or len(end.binding):
            return information
        if not linalg.lapack.dpotrf(information)[1]:
            self.information = information
            return information
        outer = search.convert(search.objective(end.params, 1, True)).outer
        assert outer is not None
        cov = np.linalg.pinv(outer)
        if not _relative(search.reduce(self.variance), cov, cov).max() > _NOISY:
            return information
        text = (
            "The draws are too noisy to give a Hessian, so the standard errors are from the outer "
            "product of the scores, as with cov_type='opg'. Use more draws."
        )
        self.warnings.append(SimulationWarning(text))
        return outer

    def error(self, bread: Floats, cov: Floats) -> float:
        """The farthest that the draws move an estimate, in standard errors; warn if that is far."""
        errors, advice = _relative(self.variance, bread, cov), self.estimator.simulation_advice
        if _TOO_LARGE < (largest := float(errors.max())) < np.inf:
            # With `advice` the draws miss most people's tastes, and the error falls more slowly.
            enough = self._enough(largest / _TOO_LARGE, 3 if advice else 2)
            text = (
                f"Other draws would move the estimate of {self.search.names[errors.argmax()]!r} by "
                f"about {largest:.2f} of its standard error. draws={enough} should bring that below "
                f"{_TOO_LARGE}.{advice}"
            )
            self.warnings.append(SimulationWarning(text))
        elif largest > _NOISY and self.fresh.kernel.cheap_hessian:
            self._check_hessian(advice)
        return largest

    def _check_hessian(self, advice: str) -> None:
        """Standard errors can be noisy where the estimates are not."""
        if self.information is None:
            return
        basis, other = self.search.basis, self.fresh(self.end.params, 2).curvature
        own, new = (
            np.diag(basis @ np.linalg.pinv(matrix) @ basis.T)
            for matrix in (self.information, self.search.reduce(other))
        )
        gaps = np.abs(np.sqrt(np.abs(divide(new, own))) - 1).clip(max=1) * (own > 0)
        if (largest := gaps.max()) > _UNSTEADY:
            text = (
                f"Other draws change the standard error of {self.search.names[gaps.argmax()]!r} by "
                f"{largest:.0%}. Try draws={self._enough(largest / _UNSTEADY, 2)}.{advice}"
            )
            self.warnings.append(SimulationWarning(text))

    def _enough(self, excess: float, root: int) -> int:
        """The draws that halve the limit, if the error falls with that root of their number."""
        return 2 ** int(
            np.ceil(np.log2(self.estimator.spec.options["draws"] * (2 * excess) ** root))
        )


def _relative(variance: Floats, bread: Floats, cov: Floats) -> Floats:
    """How far the draws move each estimate, in its standard errors; 0 if it has none."""
    bread, known = np.nan_to_num(bread), np.nan_to_num(np.diag(cov))
    return np.sqrt(np.abs(divide(np.diag(bread @ variance @ bread.T), known)))


def _squared_changes(own: Unit, fresh: Unit, block: Block) -> Floats:
    gaps = own(block).first - fresh(block).first
    return gaps.T @ gaps
