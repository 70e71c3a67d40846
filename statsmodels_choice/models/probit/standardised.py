"""A probit's parameters in units of the noise in a typical utility.

The variance that sets their own scale may be a small and uncertain part of that noise, and a
covariance is quadratic in its factor. Averages of probabilities bend far less in these coordinates.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._types import Bools, Floats


@dataclass(frozen=True)
class Standardised:
    """`Coordinates` for utilities whose random part is some columns times normal multipliers."""

    means: int  # the number of coefficients, which are the first parameters
    covariance: Callable[[Floats], Floats]  # the multipliers' (..., Q, Q), from all parameters
    spread: Floats  # (Q, Q) the columns' mean covariance within a case
    independent: float  # the variance of any further, independent errors

    def __call__(self, params: Floats) -> Floats:
        cov = self.covariance(params).reshape(*params.shape[:-1], self.spread.size)
        noise = (cov @ self.spread.ravel() + self.independent)[..., None]
        parts = params[..., : self.means] / np.sqrt(noise), cov / noise, self.independent / noise
        return np.concatenate(parts, axis=-1)


def spread_of(columns: Floats, available: Bools) -> tuple[int, Floats]:
    """The number of cases with a choice, and the sum of the columns' covariances within them."""
    there = available[..., None]
    count = there.sum(axis=1, keepdims=True)
    mean = np.sum(columns, axis=1, where=there, keepdims=True) / count
    gaps = np.where(there, columns - mean, 0.0) / np.sqrt(np.maximum(count - 1, 1))
    return int(np.sum(count > 1)), np.tensordot(gaps, gaps, ((0, 1), (0, 1)))
