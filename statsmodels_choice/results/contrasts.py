"""Contrasts and covariances that a user gives with labels."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats
from ..data.names import find, spelt
from ..exceptions import SpecificationError


def in_order(contrasts: Any, names: list[str]) -> Any:
    """Put one contrast in a Series, or one in each row of a DataFrame, in the order of `names`."""
    if not isinstance(contrasts, pd.Series | pd.DataFrame):
        return contrasts
    labels = contrasts.axes[-1]
    if labels.dtype.kind in "iu":
        return contrasts.to_numpy(float)
    at = [find(label, names, "parameter in a contrast") for label in labels]
    if sorted(at) != list(range(len(names))):
        raise SpecificationError(
            "A Series or a DataFrame holds contrasts, with one weight for every parameter: fill "
            "in zeros with reindex. To test that parameters have given values, pass a dict."
        )
    return contrasts.to_numpy(float)[..., np.argsort(at)]


def square_in_order(cov: Any, names: list[str]) -> Floats:
    """Put a labelled covariance in the order of `names`."""
    if isinstance(cov, pd.DataFrame):
        meant = {name: spelt(name, names) for name in {*cov.index, *cov.columns} - set(names)}
        cov = cov.rename(index=meant, columns=meant)
        if set(names) <= set(cov.index) & set(cov.columns):
            cov = cov.loc[names, names]
    return np.asarray(cov, dtype=float)
