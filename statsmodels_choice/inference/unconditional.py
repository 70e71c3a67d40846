"""Estimates whose errors include that of the cases that they average over.

The quantity is a(theta) + e, where theta and the sample's own error e are jointly normal.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Floats, Ints
from ..kernels.dual import Dual
from .ellipsoid import Ellipsoid
from .estimate import Estimate, parts_of
from .quantity import Function, Piece, Quantity


@dataclass(frozen=True)
class Cases:
    """The cases that an average is over."""

    index: pd.Index
    freq: Floats  # how many alike each stands for
    choices: Floats  # how many choices each holds
    people: Ints | None  # codes, if the table has a panel
    familiar: bool  # where their ids are the estimation sample's, they are the same people


class Averaged(NamedTuple):
    """How a quantity depends on its cases. Both parts are found only when they are needed."""

    cases: Callable[[], Cases]
    influence: Callable[[Floats], Floats]  # at some parameters, the slopes (n, m) by log weight
    own_weights: bool  # the weights are the model's


class UnconditionalEstimate(Estimate):
    """`spread` gives rows whose Gram matrix is the covariance of (theta, e), or None for no e."""

    _given: Estimate

    def __init__(
        self, quantity: Quantity, ellipsoid: Ellipsoid, spread: Callable[[], Floats | None]
    ) -> None:
        self._given, self._spread = Estimate(quantity, ellipsoid), spread

    @cached_property
    def estimate(self) -> pd.Series:
        """The value at the estimated parameters."""
        return self._given.estimate

    def __len__(self) -> int:
        return len(self._given)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the joint form, which needs none of the fit's data but those averaged over."""
        return copy.copy, (Estimate(*self._joint),)

    @cached_property
    def _joint(self) -> tuple[Quantity, Ellipsoid]:
        quantity, ellipsoid = parts_of(self._given)
        own = ellipsoid.size  # refuses estimates that have no covariance
        if (rows := self._spread()) is None:
            return quantity, ellipsoid
        size, piece = len(ellipsoid.centre), quantity.piece(0)
        root = np.transpose(np.linalg.qr(np.where(np.isfinite(rows), rows, 0.0), mode="r"))
        count, error = root.shape[1], root[size:]
        # The further parameters are the coordinates of the ball, in which e is linear.
        root = np.vstack([root[:size], np.eye(count)])
        joint = replace(
            ellipsoid,
            names=ellipsoid.names + ["the sample"] * count,
            centre=np.append(ellipsoid.centre, np.zeros(count)),
            cov=root @ root.T,
            free=np.append(ellipsoid.free, np.ones(count, dtype=bool)),
            rank=count,
            limits=(np.pad(ellipsoid.limits[0], [(0, 0), (0, count)]), ellipsoid.limits[1]),
            known_root=root,
        )
        ranks = np.array([_rank(error[piece.groups == g]) for g in range(piece.groups.max() + 1)])
        directions = np.minimum(piece.directions, own) + ranks[piece.groups]
        widen = partial(_widened, error, bool(quantity.probability))
        whole = Piece(widen(piece.function), piece.groups, directions)
        if (rough := piece.rough) is not None:
            whole.rough = lambda _: rough(ellipsoid).map(widen)
        return replace(quantity, piece=lambda _: whole), joint

    @property
    def _quantity(self) -> Quantity:  # type: ignore[override]  # found late, and never set
        return self._joint[0]

    @property
    def _ellipsoid(self) -> Ellipsoid:  # type: ignore[override]  # found late, and never set
        return self._joint[1]


def _rank(matrix: Floats) -> int:
    sizes = np.linalg.svd(matrix, compute_uv=False)
    return int((sizes > 1e-7 * sizes.max(initial=0.0)).sum())


def _widened(error: Floats, probability: bool, function: Function) -> Function:
    return partial(_with_error, function, error, probability)


def _with_error(
    function: Callable[..., Dual],
    error: Floats,
    probability: bool,
    point: Floats,
    derivatives: bool,
) -> Dual:
    size = len(point) - error.shape[1]
    found = function(point[:size], derivatives)
    value = found.value + error @ point[size:]
    total = Dual(value, np.hstack([found.gradient, error]) if derivatives else None)
    return total.clip(0, 1) if probability else total
