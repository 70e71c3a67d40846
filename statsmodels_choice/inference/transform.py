"""A user's own function of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._util import Array, position
from ..exceptions import SpecificationError
from ..kernels.dual import Dual
from .quantity import Quantity


def transformed(function: Callable[[pd.Series], Any], params: pd.Series, se: Array) -> Quantity:
    """Differentiate by central differences, with steps that are small beside the errors."""

    def call(point: Array) -> pd.Series:
        value = function(pd.Series(point, params.index))
        if isinstance(value, pd.DataFrame):
            return pd.Series(value.to_numpy().ravel(), pd.MultiIndex.from_product(value.axes))
        return pd.Series(value if isinstance(value, pd.Series | Mapping) else np.ravel(value))

    try:
        index = call(params.to_numpy()).astype(float).index
    except KeyError as error:
        position(error.args[0], params.index, "parameter in the function")
        raise
    except TypeError as error:
        raise SpecificationError(f"The function must return numbers: {error}") from error

    def evaluate(point: Array, derivatives: bool) -> Dual:
        value = call(point).to_numpy(float)
        if not derivatives:
            return Dual(value)
        slope = np.zeros((len(value), len(point)))
        for k in np.flatnonzero(se > 0):
            move = np.zeros(len(point))
            move[k] = max(1e-4 * np.clip(abs(point[k]), 1e-2 * se[k], se[k]), 1e-8 * abs(point[k]))
            up, down = (call(point + side * move).to_numpy(float) for side in (1, -1))
            slope[:, k] = (up - down) / (2 * move[k])
        return Dual(value, slope)

    return Quantity.whole("Function of the parameters", index, evaluate, probability=None)
