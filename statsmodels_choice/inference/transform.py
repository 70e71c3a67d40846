"""A user's own function of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._differences import differentiate
from .._types import Floats
from .._util import position
from ..data.names import spelt
from ..exceptions import SpecificationError
from ..kernels.dual import Dual
from .ellipsoid import Ellipsoid
from .quantity import Quantity


class _Parameters(pd.Series):
    """Parameters that answer to their names in any spacing."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, list):
            key = [spelt(name, self.index) for name in key]
        elif isinstance(key, str) and key not in self.index:
            key = spelt(key, self.index)
        return super().__getitem__(key)


def transformed(
    function: Callable[[pd.Series], Any], params: pd.Series, ellipsoid: Ellipsoid
) -> Quantity:
    """Differentiate along the ellipsoid's axes, with steps that are small beside the errors.

    Steps in one parameter at a time would lose all digits where estimates are closely correlated,
    as with the constant beside a column that is far from 0.
    """

    def call(point: Floats) -> pd.Series:
        value = function(_Parameters(point, params.index))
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

    def evaluate(point: Floats, derivatives: bool) -> Dual:
        value = call(point).to_numpy(float)
        if not derivatives:
            return Dual(value)
        root, (rows, floor) = ellipsoid.root, ellipsoid.limits
        slope, slack = np.zeros((len(value), root.shape[1])), rows @ point - floor
        for k, axis in enumerate(root.T):

            def along(shift: Floats, axis: Floats = axis) -> Floats:
                return (call(point + shift * axis).to_numpy(float) if shift.any() else value)[None]

            moves = axis != 0
            step = max(1e-5, 1e-9 * np.abs(point[moves] / axis[moves]).min(initial=1e20))
            up, down = ((slack + side * step * rows @ axis >= 0).all() for side in (1, -1))
            steps, lean = np.array([step]), np.array([int(up) - int(down)])
            slope[:, k] = differentiate(along, steps, 1e-7 * steps, lean)[0]
        return Dual(value, slope @ ellipsoid.inverse)

    return Quantity.whole("Function of the parameters", index, evaluate, probability=None)
