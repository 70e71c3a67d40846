"""Pickling a quantity, which is made of closures.

These travel as bytecode, which only the same Python and release can run. So the values go with
them, and stand in wherever the closures cannot be brought back or no longer give those values.
"""

from __future__ import annotations

import contextlib
import pickle
import sys
from functools import partial
from typing import Any

import numpy as np

from .._types import Floats
from ..exceptions import NotAvailableError
from ..kernels.dual import Dual
from .quantity import Piece, Quantity

_MOST_SLOPES = 10**7


def _runtime() -> tuple[str, str]:
    return sys.implementation.cache_tag, sys.modules[__name__.partition(".")[0]].__version__


def pack(quantity: Quantity, centre: Floats) -> dict[str, Any]:
    """Return what `unpack` needs, in a form that pickles."""
    import joblib

    closures = None
    if quantity.portable:
        with contextlib.suppress(Exception):  # the user's function may hold anything
            closures = pickle.dumps(joblib.wrap_non_picklable_objects(quantity, keep_wrapper=False))
    slopes = closures is None or len(quantity.index) * len(centre) <= _MOST_SLOPES

    def record(piece: Piece) -> tuple[Any, ...]:
        slope = piece.linear(centre).slope if slopes else None
        return piece.value(centre), slope, piece.groups, np.array(piece.directions)

    return {
        "closures": closures,
        "runtime": _runtime(),
        "title": quantity.title,
        "index": quantity.index,
        "pieces": quantity.map(record),
        "flags": {name: getattr(quantity, name) for name in ("probability", "linear_log_ratios")},
    }


def unpack(packed: dict[str, Any], centre: Floats) -> Quantity:
    """Return the quantity itself if possible, and otherwise its values and slopes."""
    records = packed["pieces"]
    if packed["closures"] is not None and packed["runtime"] == _runtime():
        with contextlib.suppress(Exception):  # a module of the user's may be gone
            quantity = pickle.loads(packed["closures"])
            values = quantity.gather(lambda piece: piece.value(centre))
            expected = np.concatenate([record[0] for record in records])
            if np.allclose(values, expected, rtol=1e-9, atol=1e-14, equal_nan=True):
                return quantity
    pieces = [Piece(partial(_recorded, centre, *record[:2]), *record[2:]) for record in records]
    index = packed["index"]
    return Quantity(
        packed["title"], lambda: index, pieces.__getitem__, len(pieces), **packed["flags"]
    )


def _recorded(
    centre: Floats, value: Floats, slope: Floats | None, params: Floats, derivatives: bool
) -> Dual:
    if not np.array_equal(params, centre) or (derivatives and slope is None):
        raise NotAvailableError(
            "This needs the function behind the estimate, which was not unpickled: it ran on "
            "Dask, or under another Python or release, or uses code that has changed. Ask the "
            "results for the estimate again."
        )
    return Dual(value, slope if derivatives else None)
