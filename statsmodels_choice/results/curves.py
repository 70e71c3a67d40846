"""The probabilities of a typical case along one variable."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._limits import check_limit
from .._util import listing, position
from ..exceptions import SpecificationError
from ..inference import predictions
from ..inference.estimate import Estimate
from ..inference.fitted import Fitted
from ..inference.typical import Typical


def typical_case(fitted: Fitted, variable: Any, data: Any, alt: Any, values: Any) -> Estimate:
    """Probabilities by (value, alt). `ChoiceResults.plot_probability` describes the arguments."""
    population = fitted.population(data)
    sets, observed = population.sets, fitted.variation(population.sets)
    position(variable, observed.variables, "variable, or one that is not in the model")
    sets.design.check_movable(variable)
    if alt is None and observed.varies(variable):
        raise SpecificationError(
            f"{variable!r} differs between alternatives. Say whose to vary with alt=, one of "
            f"{listing(sets.alts)}."
        )
    moved = np.ones(observed.rows, dtype=bool)
    if alt is not None:
        moved = sets.alt[observed.inside] == position(alt, sets.alts, "alternative in alt=")
    if values is None:
        seen = observed.column(variable)[moved]
        continuous = observed.is_continuous(variable)
        values = np.linspace(seen.min(), seen.max(), 41) if continuous else sorted(seen.unique())
    check_limit("points", len(values), "This plot")
    typical = Typical(population, observed, "mean")
    mean = typical.variation.column(variable)
    points = [
        typical.collapse(
            typical.variation.with_values({variable: mean.mask(moved, value)}).rebuilt()
        )
        for value in values
    ]
    grid = points[0].take(np.zeros(len(points), dtype=int))
    stacked: dict[str, Any] = {
        name: np.concatenate([getattr(point, name) for point in points])
        for name in ("x", "xs", "offset")
        if getattr(grid, name) is not None
    }
    grid = replace(grid, cases=pd.Index(values, name="value"), **stacked)
    return fitted.estimate(predictions.predictions(fitted.kernel, grid, "prob", "alt"))
