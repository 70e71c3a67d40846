"""A graph of nests, which serves the nested, cross-nested and paired logits.

Nest k gives each member the term u = (I + log allocation) / lambda, where I is an alternative's
utility or a lower nest's value. Its inclusive value is L = log sum exp(u), and its own value is
I = lambda L. The unscaled form leaves out the division. Only alternatives have several parents.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._types import Floats
from ...kernels.arrays import log_softmax, weighted_square, weighted_sum
from ...kernels.base import Kernel, Parameter, Terms
from ...kernels.block import Block
from ...kernels.utility import Utility

_LEAST_ALLOCATION = 1e-10  # stands in for 0, whose logarithm has no derivative


@dataclass(frozen=True)
class Nest:
    """Its members are some alternatives, then some nests that come later in the graph."""

    name: str
    alts: Floats
    nests: list[int]
    scale: int | None  # the position of its lambda, if it has one
    # Allocations are linear in the parameters: share + params @ loadings, (alts,) and (P, alts).
    share: Floats = None
    loadings: Floats = None


@dataclass
class Node:
    """One nest in one block. Derivatives have the parameters on their last axis."""

    alts: Floats
    scale: Floats  # lambda, (n,) or a scalar
    divisor: Floats  # lambda, or 1 in the unscaled form
    u: Floats  # (n, members), 0 where a member is absent
    log_q: Floats  # (n, members) log-probabilities within the nest
    q: Floats
    inclusive: Floats  # (n,) minus infinity where the nest is empty
    allocation: Floats
    du: Floats = None
    d_inclusive: Floats = None
    log_reach: Floats = 0.0  # (n,) the log-probability of the nest
    d_reach: Floats = 0.0

    @property
    def level(self) -> Floats:
        """The inclusive value, with 0 for an empty nest."""
        return np.where(np.isfinite(self.inclusive), self.inclusive, 0.0)

    @property
    def value(self) -> Floats:
        """What the nest passes up to its parent."""
        return np.where(np.isfinite(self.inclusive), self.scale * self.level, -np.inf)

    def d_path(self, members: Floats = slice(None)) -> Floats:
        """Derivatives of the log-probability of reaching some members through this nest."""
        return self.du[:, members] + (self.d_reach - self.d_inclusive)[:, None]


class Graph(Kernel):
    """The root is nest 0."""

    cheap_hessian = open_set = True

    def __init__(
        self, utility: Utility, nests: list[Nest], own: list[Parameter], scaled: bool = True
    ) -> None:
        super().__init__(utility)
        self.nests, self.own, self.shift_invariant = nests, tuple(own), scaled
        self.parents = np.bincount(np.concatenate([nest.alts for nest in nests]))
        # Half its needs: the many small steps gain more from long blocks than from the cache.
        self.work = int(self.size * self.parents.mean()) // 2

    def limits(self) -> tuple[Floats, Floats]:
        rows, floor = super().limits()
        for nest in self.nests:
            if nest.loadings is not None:  # the last allocation takes what the others leave
                rest = (nest.loadings < 0).any(axis=0)
                rows = np.vstack([rows, nest.loadings.T[rest]])
                floor = np.append(floor, -nest.share[rest])
        return rows, floor

    def null_point(self, constants: bool) -> Floats:
        point = np.append(np.zeros(self.utility.size), np.full(len(self.own), np.nan))
        point[[nest.scale for nest in self.nests if nest.scale is not None]] = 1.0
        return point

    def nodes(
        self, params: Floats, block: Block, derivatives: bool, *, level: bool = False
    ) -> list[Node]:
        """Evaluate every nest. Inclusive values are up to a constant, unless `level` is set."""
        if self.shift_invariant and not level:
            block = block.levelled()
        # Arrays by member are stored by column, since sums along a short last axis are slow.
        v, slots = self.utility.value(params, block).T, block.shape[1]
        nodes: dict[int, Node] = {}
        for k, nest in reversed(list(enumerate(self.nests))):
            # Alternatives that the fit never saw hang from the root.
            alts = nest.alts if k else np.append(nest.alts, np.arange(len(self.parents), slots))
            own, lower = len(nest.alts), [nodes[child] for child in nest.nests]
            values = np.vstack([v[alts], *(below.value for below in lower)]).T
            allocation = nest.share
            if allocation is not None:
                if nest.loadings is not None:
                    allocation = np.maximum(allocation + params @ nest.loadings, _LEAST_ALLOCATION)
                values[:, :own] += np.log(allocation)
            scale: Floats = np.float64(1.0) if nest.scale is None else params[..., nest.scale]
            divisor: Floats = scale if self.shift_invariant else np.float64(1.0)
            u = values / divisor[..., None]
            log_q, inclusive = log_softmax(u)
            u[np.isneginf(u)] = 0.0
            node = nodes[k] = Node(
                alts, scale, divisor, u, log_q, np.exp(log_q), inclusive, allocation
            )
            if derivatives:
                self._differentiate(node, nest, block, nodes)
        ordered = [nodes[k] for k in range(len(nodes))]
        for nest, node in zip(self.nests, ordered, strict=True):
            for member, child in enumerate(nest.nests, start=len(node.alts)):
                nodes[child].log_reach = node.log_reach + node.log_q[:, member]
                if derivatives:
                    nodes[child].d_reach = node.d_path([member])[:, 0]
        return ordered

    def _differentiate(self, node: Node, nest: Nest, block: Block, nodes: dict[int, Node]) -> None:
        du = np.zeros((*node.u.shape, self.size))
        self.utility.fill(du, block, node.alts)
        for member, child in enumerate(nest.nests, start=len(node.alts)):
            below = nodes[child]
            du[:, member] = below.scale[..., None] * below.d_inclusive
            if (own := self.nests[child].scale) is not None:
                du[:, member, own] += below.level
        if nest.loadings is not None:
            du[:, : len(nest.alts)] += nest.loadings.T / node.allocation[..., None]
        if self.shift_invariant and nest.scale is not None:
            du[..., nest.scale] -= node.u
            du *= 1 / node.divisor[..., None, None]
        node.du, node.d_inclusive = du, np.matmul(node.q[:, None, :], du)[:, 0]

    def _paths(self, nodes: list[Node], shape: tuple[int, int]) -> tuple[Floats, list[Floats]]:
        """The log-probabilities, and each nest's part of each of its alternatives'."""
        paths = [
            node.log_q[:, : len(node.alts)] + np.reshape(node.log_reach, (-1, 1)) for node in nodes
        ]
        log_prob = np.full(shape, -np.inf, order="F")
        tree = self.parents.max() == 1
        for node, path in zip(nodes, paths, strict=True):
            log_prob[:, node.alts] = path if tree else np.logaddexp(log_prob[:, node.alts], path)
        if tree:
            return log_prob, [np.ones((1, 1))] * len(nodes)
        total = np.where(np.isfinite(log_prob), log_prob, 0.0)
        return log_prob, [np.exp(p - total[:, n.alts]) for n, p in zip(nodes, paths, strict=True)]

    def log_prob(self, params: Floats, block: Block) -> Floats:
        return self._paths(self.nodes(params, block, False), block.shape)[0]

    def jacobian(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        nodes = self.nodes(params, block, True)
        log_prob, parts = self._paths(nodes, block.shape)
        slope = np.zeros((*block.shape, self.size))
        for node, part in zip(nodes, parts, strict=True):
            slope[:, node.alts] += part[..., None] * node.d_path(slice(len(node.alts)))
        return log_prob, slope

    def logsum(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        root = self.nodes(params, block, True, level=True)[0]
        return root.inclusive, root.d_inclusive

    def flows(self, nodes: list[Node], block: Block) -> tuple[Floats, list[Floats]]:
        """The weighted log-likelihood, and the weight of choices that pass through each member."""
        counts = block.counts * block.weight[:, None]
        log_prob, parts = self._paths(nodes, block.shape)
        flows: dict[int, Floats] = {}
        for k in reversed(range(len(nodes))):
            lower = (flows[child].sum(axis=1) for child in self.nests[k].nests)
            flows[k] = np.vstack([counts.T[nodes[k].alts] * parts[k].T, *lower]).T
        return weighted_sum(counts, log_prob), [flows[k] for k in range(len(nodes))]

    def terms(self, params: Floats, block: Block, order: int) -> Terms:
        nodes = self.nodes(params, block, order > 0)
        loglike, flows = self.flows(nodes, block)
        if order == 0:
            return Terms(loglike)
        score = sum(conditional_score(node, flow) for node, flow in zip(nodes, flows, strict=True))
        return Terms(loglike, score, self._hessian(nodes, flows, block) if order > 1 else None)

    def pulls(self, nodes: list[Node], flows: list[Floats]) -> list[tuple[Floats, Floats, Floats]]:
        """The likelihood's derivatives in each nest's value, inclusive value and members."""
        on_nest, found = {0: np.zeros(len(flows[0]))}, []
        for k, (nest, node, flow) in enumerate(zip(self.nests, nodes, flows, strict=True)):
            on_inclusive = node.scale * on_nest[k] - flow.sum(axis=1)
            on_value = (flow + on_inclusive[:, None] * node.q) / node.divisor
            on_nest |= {c: on_value[:, m] for m, c in enumerate(nest.nests, start=len(node.alts))}
            found.append((on_nest[k], on_inclusive, on_value))
        return found

    def _hessian(self, nodes: list[Node], flows: list[Floats], block: Block) -> Floats:
        """Add up each step's own curvature, times the likelihood's derivative in its result."""
        hessian = np.zeros((self.size, self.size))
        steps = zip(self.nests, nodes, self.pulls(nodes, flows), strict=True)
        for nest, node, (pull, on_inclusive, on_value) in steps:
            hessian += spread(node, on_inclusive)
            if nest.scale is not None:
                cross = pull @ node.d_inclusive
                if self.shift_invariant:
                    cross -= on_value.ravel() @ node.du.reshape(-1, self.size)
                hessian[nest.scale] += cross
                hessian[:, nest.scale] += cross
            if nest.loadings is not None:
                bend = on_value[:, : len(nest.alts)].sum(axis=0) / node.allocation**2
                hessian -= nest.loadings * bend @ nest.loadings.T
        if self.parents.max() > 1:
            hessian += self._path_spread(nodes, flows, block)
        return hessian

    def _path_spread(self, nodes: list[Node], flows: list[Floats], block: Block) -> Floats:
        """The covariance of the scores of the paths that lead to each chosen alternative."""
        total, mean = np.zeros((self.size, self.size)), np.zeros((*block.shape, self.size))
        for node, flow in zip(nodes, flows, strict=True):
            case, member = np.nonzero(flow[:, : len(node.alts)])
            path = node.du[case, member] + (node.d_reach - node.d_inclusive)[case]
            weighted = path * flow[case, member, None]
            total += weighted.T @ path
            mean[case, node.alts[member]] += weighted
        counts = block.counts * block.weight[:, None]
        mean = mean[counts > 0] / np.sqrt(counts[counts > 0, None])
        return total - mean.T @ mean


def conditional_score(node: Node, flow: Floats) -> Floats:
    """The score (n, P) of the choices among one nest's members."""
    surprise = flow - flow.sum(axis=1, keepdims=True) * node.q
    return np.matmul(surprise[:, None, :], node.du)[:, 0]


def spread(node: Node, weight: Floats) -> Floats:
    """The weighted sum over cases of the covariance of the members' derivatives."""
    mass = node.q * weight[:, None]
    return weighted_square(node.du, mass) - weighted_square(node.d_inclusive, weight)


class Level(Kernel):
    """The likelihood of the choices within some nests of a tree, given the nest.

    Its "Hessian" is minus the information, whose null space is what this level cannot identify.
    """

    cheap_hessian, independent_counts = True, False

    def __init__(self, graph: Graph, nests: list[int]) -> None:
        super().__init__(graph.utility)
        self.graph, self.nests, self.own = graph, nests, graph.own

    def terms(self, params: Floats, block: Block, order: int) -> Terms:
        nodes = self.graph.nodes(params, block, order > 0)
        flows = self.graph.flows(nodes, block)[1]
        pairs = [(nodes[k], flows[k]) for k in self.nests]
        loglike = sum(weighted_sum(flow, node.log_q) for node, flow in pairs)
        if order == 0:
            return Terms(loglike)
        score = sum(conditional_score(node, flow) for node, flow in pairs)
        return Terms(loglike, score, -sum(spread(node, flow.sum(axis=1)) for node, flow in pairs))
