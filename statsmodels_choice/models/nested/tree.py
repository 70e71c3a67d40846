"""The nested logit's likelihood, on the factored design.

It has the derivatives of `Graph.terms`, but never builds a row of them for each alternative. That
is possible because each alternative has one parent and no allocation.
"""

from __future__ import annotations

import numpy as np

from ..._types import Floats
from ...kernels.arrays import weighted_square
from ...kernels.base import Terms
from ...kernels.block import Block
from ...kernels.utility import LinearUtility
from .kernel import Graph, Node


class Tree(Graph):
    """A graph whose nests do not overlap."""

    stretch = 4

    def terms(self, params: Floats, block: Block, order: int) -> Terms:
        block = block.levelled() if self.levels_cancel else block
        nodes = self.nodes(params, block, False)
        loglike, flows = self.flows(nodes, block)
        if order == 0:
            return Terms(loglike)
        pulls = self.pulls(nodes, flows)
        on_utility = np.zeros(block.shape, order="F")
        score = np.zeros((block.shape[0], self.size))
        for nest, node, (pull, _, on_member) in zip(self.nests, nodes, pulls, strict=True):
            on_utility[:, node.alts] = on_member[:, : len(node.alts)]
            if nest.scale is not None:
                through_terms = np.sum(on_member * node.u, axis=1) if self.shift_invariant else 0.0
                score[:, nest.scale] = pull * node.level - through_terms
        linear, design = self.utility.tangent(params, block)
        score[:, : linear.size] = linear.combine(np.ascontiguousarray(on_utility), design)
        if order == 1:
            return Terms(loglike, score)
        hessian = self._tree_hessian(nodes, pulls, linear, design)
        return Terms(loglike, score, self.add_curvature(hessian, params, block, on_utility))

    def _tree_hessian(
        self,
        nodes: list[Node],
        pulls: list[tuple[Floats, Floats, Floats]],
        utility: LinearUtility,
        block: Block,
    ) -> Floats:
        size = utility.size
        hessian, borders = np.zeros((self.size, self.size)), np.zeros((len(nodes), self.size))
        # The weights of each alternative's row: in its square, and against its nest's lambda.
        square, against = (np.zeros(block.shape, order="F") for _ in range(2))
        d_value: dict[int, Floats] = {}  # (n, P) for each nest
        for k, nest in reversed(list(enumerate(self.nests))):
            node, (pull, on_inclusive, on_member) = nodes[k], pulls[k]
            own, weight = len(node.alts), on_inclusive / node.divisor**2
            mass, mean = node.q * weight[:, None], np.zeros((block.shape[0], self.size))
            square[:, node.alts] = mass[:, :own]
            if own:
                within = np.zeros(block.shape)
                within[:, node.alts] = node.q[:, :own]
                mean[:, :size] = utility.combine(within, block)
            for member, child in enumerate(nest.nests, start=own):
                mean += node.q[:, [member]] * d_value[child]
                hessian += weighted_square(d_value[child], mass[:, member])
            hessian -= weighted_square(mean, weight)
            d_value[k] = mean
            if nest.scale is None:
                continue
            if self.shift_invariant:  # lambda also divides each member's value
                mean_u = np.sum(node.q * node.u, axis=1)
                gap = node.u - mean_u[:, None]
                rate = mass * gap + on_member / node.divisor
                against[:, node.alts] = rate[:, :own]
                for member, child in enumerate(nest.nests, start=own):
                    borders[k] -= rate[:, member] @ d_value[child]
                mean[:, nest.scale] -= mean_u
                borders[k, nest.scale] += np.sum(on_member * node.u) / node.divisor
                hessian[nest.scale, nest.scale] += np.sum(mass * gap**2)
            borders[k] += pull @ mean / node.divisor
            if not self.shift_invariant:
                mean *= node.scale
            mean[:, nest.scale] += node.level
        hessian[:size, :size] += utility.gram(np.ascontiguousarray(square), block.x, block.xs)
        generic = np.matmul(against.T[:, None, :], block.x.transpose(1, 0, 2))[:, 0]
        specific = np.einsum("ns,nsk->sk", against, block.xs)[utility.slot, utility.column]
        for nest, node, border in zip(self.nests, nodes, borders, strict=True):
            if nest.scale is not None:
                border[utility.generic] -= generic[node.alts].sum(axis=0)
                border[utility.placed] -= specific * np.isin(utility.slot, node.alts)
                hessian[nest.scale] += border
                hessian[:, nest.scale] += border
        return hessian
