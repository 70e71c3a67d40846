"""How far the draws of a simulated likelihood move its estimates."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._types import Floats
from ..exceptions import SimulationWarning
from ..kernels.base import Terms
from ..kernels.block import Block
from .estimator import Estimator
from .fit import Fit

_TOO_LARGE, _AIM = 0.3, 0.2  # in standard errors; the first widens the true error by 4%
Unit = Callable[[Block], Terms]


def add_simulation_error(estimator: Estimator, fit: Fit, change: Floats | None) -> None:
    """Record the largest deviation that fresh draws would cause, in standard errors.

    Units' draws are independent, so half the summed squares of the changes in their scores is the
    score's variance over seeds. `change` takes the estimator's parameters to the fit's.
    """
    if not estimator.kernel.simulated or fit.cov is None:
        return
    change = np.eye(len(fit.params)) if change is None else change
    params, options = np.linalg.solve(change, fit.params), estimator.spec.options
    fresh = estimator.with_options(seed=(*np.ravel(options["seed"]).tolist(), 1))
    both = [one.likelihood.terms(params, 1) for one in (estimator, fresh)]
    variance = estimator.likelihood.blocks.total(partial(_squared_changes, *both)) / 2
    bread = np.nan_to_num(fit.cov if fit.bread is None else fit.bread) @ np.linalg.inv(change).T
    squares, known = np.diag(bread @ variance @ bread.T), np.diag(fit.cov) > 0
    ratios = np.sqrt(squares[known].clip(0) / np.diag(fit.cov)[known])
    if not len(ratios) or not np.isfinite(ratios).all():
        return
    fit.extra["simulation_error"] = largest = float(ratios.max())
    if largest > _TOO_LARGE:
        name = np.array(estimator.spec.names)[known][ratios.argmax()]
        enough = 2 ** int(np.ceil(np.log2(options["draws"] * (largest / _AIM) ** 2)))
        fit.warnings.append(
            SimulationWarning(
                f"Other draws would move the estimate of {str(name)!r} by about {largest:.2f} of "
                f"its standard error. draws={enough} should bring that below {_TOO_LARGE}."
                + estimator.simulation_advice
            )
        )


def _squared_changes(own: Unit, fresh: Unit, block: Block) -> Floats:
    gaps = own(block).first - fresh(block).first
    return gaps.T @ gaps
