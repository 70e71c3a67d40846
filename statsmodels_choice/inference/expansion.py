"""A polynomial that follows a function over the confidence ellipsoid, from a few of its slopes."""

from __future__ import annotations

import numpy as np

from .._types import Floats
from ..estimation.progress import Progress
from ..kernels.dual import Dual
from .ellipsoid import Ellipsoid
from .quantity import Function, Piece

_STEP = 1.5  # along each axis, in standard errors
_MOST_FLOATS = 2**22


def expansion(piece: Piece, ellipsoid: Ellipsoid) -> Function | None:
    """Expand about the estimates, with the slopes at two more points on each axis.

    These give all terms of second order, and those of third in which an axis is repeated. It is
    None where the parameters' bounds leave no room, or the terms are too many.
    """
    size, centre = ellipsoid.size, ellipsoid.centre
    up, down = (np.minimum(ellipsoid.room(side * np.eye(size)), _STEP) for side in (1, -1))
    if len(piece) * size**2 > _MOST_FLOATS or (np.maximum(up, down) < 0.1).any():
        return None
    far = np.where(up >= down, up, -down)
    near = np.where(np.minimum(up, down) < 0.1, far / 2, np.where(up >= down, -down, up))
    here, secants = piece.linear(centre), []
    with Progress("Measuring the curvature") as progress:
        for u, step in zip(np.vstack([np.diag(far), np.diag(near)]), [*far, *near], strict=True):
            slope = piece.function(ellipsoid.params(u), True).gradient
            secants.append((slope - here.gradient) @ ellipsoid.root / step)
            progress.update(len(secants) / (2 * size))
    # Along axis j, slope i changes by second[i, j] t + third[i, j] t^2.
    at_far, at_near = np.split(np.stack(secants, axis=2), 2, axis=2)
    third = (at_far - at_near) / (far - near)
    second = at_far - third * far
    second = (second + second.transpose(0, 2, 1)) / 2
    third[:, range(size), range(size)] /= 3
    sd = np.where(ellipsoid.sd > 0, ellipsoid.sd, np.inf)
    inverse = np.linalg.pinv(ellipsoid.root / sd[:, None]) / sd

    def function(params: Floats, derivatives: bool) -> Dual:
        u = inverse @ (params - centre)
        bend, twist = second @ u, third @ u**2
        value = here.value + here.gradient @ (params - centre) + (bend / 2 + twist) @ u
        if not derivatives:
            return Dual(value)
        return Dual(value, here.gradient + (bend + twist + 2 * (u @ third) * u) @ inverse)

    return function
