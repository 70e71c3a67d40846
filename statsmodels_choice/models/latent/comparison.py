"""The latent class logit in tests between fits."""

from __future__ import annotations

import numpy as np

from ..._types import Floats
from ...comparison.sides import Lift, Side, not_nested, unidentified
from .kernel import Latent


class LatentSide(Side):
    """Only models with equally many classes can be tested against each other."""

    kernel: Latent

    def check_pair(self, small: Side, large: Side) -> None:
        pair = small.kernel, large.kernel
        theirs, ours = (len(k.classes) if isinstance(k, Latent) else 1 for k in pair)
        if theirs > ours:
            not_nested("the restricted one has more classes")
        if theirs < ours:
            unidentified("the sizes of the further classes are", "Use compare_classes.")

    def lift(self, lift: Lift, params: Floats) -> Floats:
        kernel, small, point = self.kernel, lift.small, np.zeros(self.kernel.size)
        if len(kernel.classes) == 1:
            return super().lift(lift, params)
        point[kernel.classes] = list(map(lift.coefficients, small.kernel.coefficients(params)))
        named = dict(zip(small.spec.names, params, strict=True))
        for at in kernel.members.ravel():
            point[at] = named.get(self.spec.names[at], 0.0)
        return point
