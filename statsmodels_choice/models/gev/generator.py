"""A user's generating function: its description, and McFadden's (1977) conditions on it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..._types import Floats
from ..._util import listing
from ...exceptions import SpecificationError
from ...kernels.base import Parameter
from .generating import Generating, probes

_BOX = 7  # the most alternatives in one mixed derivative


@dataclass(frozen=True)
class Generator:
    """A generating function G and its parameters, for `GEV`.

    Parameters
    ----------
    function : callable
        ``function(y, params)`` returns G for one case. `y` is a NumPy vector with exp(V) for each
        of the model's alternatives, and 0 for one that is unavailable; `params` is a vector too.
        Both also take labels, as in ``y["air"]``, ``y[["bus", "train"]]`` and ``params["lambda"]``.
    params : dict, optional
        Each parameter's name, with its start or with ``(start, lower, upper)``. None is no bound.
    gradient : callable, optional
        ``gradient(y, params)`` returns the derivatives of G by `y`. It helps only a function that
        cannot be differentiated exactly; see `GEV.derivatives`.

    Examples
    --------
    >>> def ground(y, params):
    ...     lam = params["lambda"]
    ...     return y["air"] + (y[["bus", "car", "train"]] ** (1 / lam)).sum() ** lam
    >>> Generator(ground, {"lambda": (0.8, 0.01, None)}).params
    {'lambda': (0.8, 0.01, inf)}
    """

    function: Callable[..., Any]
    params: Mapping[str, Any] | None = None
    _: KW_ONLY
    gradient: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        if not callable(self.function) or not (self.gradient is None or callable(self.gradient)):
            raise SpecificationError(
                "A GEV model needs generator=, a function G(y, params) or a Generator that holds "
                "one. A gradient, if there is one, is a function of the same arguments."
            )
        given = {} if self.params is None else self.params
        if not isinstance(given, Mapping | pd.Series):
            raise SpecificationError(
                "Give the generator's parameters as a dict, such as {'lambda': (0.8, 0.01, 1)}."
            )
        object.__setattr__(self, "params", {k: _triple(k, v) for k, v in given.items()})


def _triple(name: Any, given: Any) -> tuple[float, float, float]:
    try:
        first, low, high = given if np.iterable(given) else (given, None, None)
        start = float(first)
        lower = -np.inf if low is None else float(low)
        upper = np.inf if high is None else float(high)
    except (TypeError, ValueError):
        start = np.nan
    if not isinstance(name, str) or not np.isfinite(start):
        raise SpecificationError(
            f"The generator's parameter {name!r} needs a name that is text, and a start or "
            f"(start, lower, upper), not {given!r}."
        )
    if not (lower <= start <= upper and lower < upper):
        raise SpecificationError(
            f"The generator's parameter {name!r} must start between its bounds, which must "
            f"differ; it has {given!r}. To fix a parameter, use fit_constrained."
        )
    return start, lower, upper


def near_start(own: tuple[Parameter, ...]) -> Floats:
    """Parameters a little way from the start, at which G often has special properties."""
    generator, values = np.random.default_rng(0), []
    for p in own:
        rooms = [p.lower - p.start, p.upper - p.start]
        room = rooms[0] if -rooms[0] >= min(rooms[1], 0.1) else rooms[1]
        reach = np.sign(room) * min(abs(room), abs(p.start) or 0.5)
        values.append(p.start + reach * generator.uniform(0.05, 0.15))
    return np.array(values)


def not_positive(g: Generating, own: Floats) -> str:
    """Say how G fails to be a positive number, if it does."""
    values = g.value(*probes(g.width, own, 12))
    bad = values[~(np.isfinite(values) & (values > 0))]
    return f"G is {bad[0]:.3g} at some positive y" if len(bad) else ""


def not_homogeneous(g: Generating, own: Floats) -> str:
    """Say how G(a y) differs from a G(y), if it does."""
    y, own = probes(g.width, own, 12)
    factor = np.resize([0.5, 2.0, 3.0], len(y))
    with np.errstate(all="ignore"):
        degree = np.log(g.value(y * factor[:, None], own) / g.value(y, own)) / np.log(factor)
    degree = degree[np.isfinite(degree)]
    if not (np.abs(degree - 1) > 1e-9).any():
        return ""
    if np.ptp(degree) < 1e-9 and abs(degree[0]) > 1e-9:
        return f"G is homogeneous of degree {degree[0]:.6g}, not 1: take that root of it"
    return "G is not homogeneous of degree 1: G(2 y) must be 2 G(y)"


def not_increasing(g: Generating, own: Floats) -> str:
    """Name the alternatives whose probability is negative somewhere, or 0 everywhere."""
    y, own = probes(g.width, own, 12)
    y[6:] **= 3
    prob = g.demand(y, own, *np.nonzero(y)).reshape(y.shape) / g.value(y, own)[:, None]
    alts = pd.Index(g.alts, tupleize_cols=False)
    if (negative := np.any(prob < -1e-9, axis=0)).any():
        return f"the first derivative of G by {listing(alts[negative])} is negative at some y"
    if (unused := np.all(np.abs(prob) <= (g.method == "differences") * 1e-12, axis=0)).any():
        return f"G does not depend on {listing(alts[unused])}, whose probability would be 0"
    return ""


def not_alternating(g: Generating, own: Floats) -> str:
    """Name the lowest mixed derivative that has the wrong sign.

    A mixed difference over a box is the integral of the mixed derivative, so it has the same sign
    however large the box is, and only rounding limits its accuracy.
    """
    generator, size = np.random.default_rng(0), min(g.width, _BOX)
    corners = np.array(list(product([0, 1], repeat=size)))
    order = corners.sum(axis=1)
    boxes = int(np.clip(6 * (g.width / size) ** 2, 24, 400 if g.method == "exact" else 48))
    faults: list[tuple[int, list[int]]] = []
    for number in range(boxes):
        slots = np.sort(generator.choice(g.width, size, replace=False))
        y = np.tile(np.exp(generator.normal(0, 0.5 + number % 3, g.width)), (len(corners), 1))
        y[:, slots] *= (1.3 if number % 2 else 4.0) ** corners
        values = g.value(y / y.max(), np.tile(own, (len(y), 1)))
        differences = values.reshape((2,) * size)
        for axis in range(size):
            differences = np.diff(differences, axis=axis, prepend=0.0)
        wrong = (differences.ravel() * (-1.0) ** order > 1e-10 * np.abs(values).max()) & (order > 1)
        faults += [(order[k], list(slots[corners[k] > 0])) for k in np.flatnonzero(wrong)]
    if not faults:
        return ""
    count, where = min(faults)
    found, wanted = ("negative", "positive") if count % 2 else ("positive", "negative")
    return (
        f"the cross-derivative of G by {listing((g.alts[j] for j in where), _BOX)} is {found} at "
        f"some y, but one of order {count} must be {wanted} or 0"
    )


CONDITIONS = {
    "positive": not_positive,
    "homogeneous": not_homogeneous,
    "increasing": not_increasing,
    "alternating signs": not_alternating,
}
