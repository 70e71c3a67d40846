"""What models with a simulated likelihood share."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._limits import check_limit
from ..estimation.progress import Progress
from ..exceptions import SpecificationError
from ..results.choice import ChoiceResults


class SimulatedResults(ChoiceResults):
    """Results that depend on draws, which the model's option `seed` fixes."""

    def simulation_error(self, nrep: int = 5) -> pd.DataFrame:
        """Refit with fresh draws, and show how far the estimates move.

        The table has a row for each parameter: `estimate`, `se`, `simulation_sd`, which is the
        standard deviation over this fit and `nrep` refits, and `ratio`, which is that over `se`.
        A ratio of 0.3 widens the true error by 4%; for a larger one, use more draws.
        """
        if nrep < 1:
            raise SpecificationError("nrep must be 1 or more.")
        check_limit("refits", nrep, "nrep=")
        seed, found = self._fitted.spec.options["seed"], [self._fitted.params]
        with Progress("Refitting with fresh draws") as progress:
            for number in range(1, nrep + 1):
                twin = self._fitted.estimator.with_options(seed=(seed, number))
                found.append(self._fitted.refit(twin).params)
                progress.update(number / nrep)
        table = pd.DataFrame({"estimate": self.params, "se": self.bse})
        table["simulation_sd"] = np.std(found, axis=0, ddof=1)
        return table.assign(ratio=table["simulation_sd"] / table["se"].where(table["se"] > 0))
