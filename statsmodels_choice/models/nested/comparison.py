"""Graphs of nests in tests between fits."""

from __future__ import annotations

import numpy as np

from ..._types import Floats, Label
from ..._util import listing
from ...comparison.sides import Lift, Side, unidentified
from ...estimation.constraints import Restriction
from ...exceptions import NotAvailableError
from .kernel import Graph, Nest


class GraphSide(Side):
    """Nests are matched by their members, and where they overlap also by their names."""

    kernel: Graph
    kind = Graph

    def lift(self, lift: Lift, params: Floats) -> Floats:
        """A nest takes the lambda of its counterpart, and vanishes if it has none."""
        small, large, point = lift.small.kernel, self.kernel, lift.by_name(params)
        theirs: dict[Label, Nest] = {}
        if isinstance(small, Graph):
            if small.parents.max() > 1 or large.parents.max() > 1:
                theirs = {nest.name: nest for nest in small.nests[1:]}
            for nest, members in zip(small.nests[1:], _members(small)[1:], strict=True):
                theirs[frozenset(lift.order[list(members)])] = nest
        above = {0: 1.0}
        for k, (nest, members) in enumerate(zip(large.nests, _members(large), strict=True)):
            twin, value = theirs.get(members, theirs.get(nest.name)), above[k]
            if nest.scale is not None:
                if twin is not None and twin.scale is not None:
                    value = params[twin.scale]
                point[nest.scale] = value
            above |= dict.fromkeys(nest.nests, value if large.shift_invariant else 1.0)
            if nest.loadings is not None and twin is not None:
                share = np.zeros(len(lift.order))
                share[lift.order[twin.alts]] = 1.0 if twin.share is None else twin.share
                if twin.loadings is not None:
                    share[lift.order[twin.alts]] += params @ twin.loadings
                at, member = np.nonzero(nest.loadings > 0)
                point[at] = share[nest.alts[member]]
        return lift.matched(params, point)

    def check_null(self, restriction: Restriction, point: Floats, tangent: Floats) -> None:
        """Refuse allocations that have no effect, or none to first order, under the null."""
        graph, names = self.kernel, np.array(self.spec.names)
        allocation, acts, edge = (np.zeros(len(point), dtype=bool) for _ in range(3))
        for nest in graph.nests:
            if nest.share is None or nest.loadings is None:
                continue
            own = nest.loadings.any(axis=1)
            allocation |= own
            acts |= own & (nest.scale is not None and abs(point[nest.scale] - 1) > 1e-12)
            still = ~(tangent.T @ nest.loadings).any(axis=0)
            empty = still & (nest.share + point @ nest.loadings < 1e-9)
            edge |= nest.loadings[:, empty].any(axis=1)
        idle = allocation & ~acts
        point[idle & restriction.fixed] = restriction.origin[idle & restriction.fixed]
        if (idle := idle & ~restriction.fixed).any():
            unidentified(
                f"the allocations {listing(names[idle])} are",
                "Fix them, as in nests={'public': {'train': 0.5, 'bus': 1}}, or compare by aic.",
            )
        if (edge := edge & ~restriction.fixed).any():
            raise NotAvailableError(
                f"The usual tests do not apply: the null hypothesis puts {listing(names[edge])} at "
                "the end of its range, where the likelihood is not smooth. Compare the fits by aic."
            )


def _members(graph: Graph) -> list[frozenset[int]]:
    """The alternatives below each nest."""
    found: dict[int, frozenset[int]] = {}
    for k, nest in reversed(list(enumerate(graph.nests))):
        found[k] = frozenset(nest.alts.tolist()).union(*(found[child] for child in nest.nests))
    return [found[k] for k in range(len(graph.nests))]
