"""What statsmodels expects of a likelihood model, and no fit of ours uses."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel

from .._types import Floats
from .._util import UnimplementedError


class Inherited(GenericLikelihoodModel):
    """The members of statsmodels' class that would otherwise fail or mislead."""

    def initialize(self) -> None:
        """Do nothing: the model is complete once it is built."""

    @property
    def freq_weights(self) -> Floats:
        """The frequency weight of each row of `score_obs`, for statsmodels' sandwich functions.

        They divide by it, so it is 1 where the weight, and with it the score, is 0.
        """
        if self._frame is None and self._remote is None:
            return None
        sets = self._sets
        first = np.unique(sets.person, return_index=True)[1]
        freq = sets.freq[first] if self._likelihood.kernel.by_person else sets.freq
        return np.where(freq > 0, freq, 1.0)

    def nloglike(self, params: Any) -> float:
        """Return minus the log-likelihood."""
        return -self.loglike(params)

    def expandparams(self, params: Any) -> Floats:
        """Return the parameters as they are: fixed ones are never left out of a vector."""
        return self._vector(params)

    def reduceparams(self, params: Any) -> Floats:
        """Return the parameters as they are: fixed ones are never left out of a vector."""
        return self._vector(params)

    def hessian_factor(self, params: Any, scale: Any = None, observed: bool = True) -> Floats:
        """Not available: use `hessian`."""
        raise UnimplementedError(
            "The Hessian of a choice model does not factor into one weight a row. Use hessian."
        )
