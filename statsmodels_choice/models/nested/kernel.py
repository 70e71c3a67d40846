"""A graph of nests, which serves the nested, cross-nested and paired logits.

Nest k gives each member the term u = (I + log allocation) / lambda, where I is an alternative's
utility or a lower nest's value. Its inclusive value is L = log sum exp(u), and its own value is
I = lambda L. The unscaled form leaves out the division. Only alternatives have several parents.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from ..._types import Floats, Ints
from ...kernels.arrays import combine, log_softmax, weighted_square, weighted_sum
from ...kernels.base import Kernel, Parameter, Terms
from ...kernels.block import Block
from ...kernels.dual import Dual
from ...kernels.utility import Utility

_LEAST_ALLOCATION = 1e-10  # stands in for 0, whose logarithm has no derivative
_ONE: Floats = np.ones(())


@dataclass(frozen=True)
class Nest:
    """Its members are some alternatives, then some nests that come later in the graph."""

    name: str
    alts: Ints
    nests: list[int]
    scale: int | None  # the position of its lambda, if it has one
    # Allocations are linear in the parameters: share + params @ loadings, (alts,) and (P, alts).
    share: Floats | None = None
    loadings: Floats | None = None


@dataclass
class Node:
    """One nest in one block. Derivatives have the parameters on their last axis."""

    alts: Ints
    scale: Floats  # lambda, (n,) or a scalar
    divisor: Floats  # lambda, or 1 in the unscaled form
    u: Floats  # (n, members), 0 where a member is absent
    log_q: Floats  # (n, members) log-probabilities within the nest
    q: Floats
    inclusive: Floats  # (n,) minus infinity where the nest is empty
    allocation: Floats
    sloped: bool  # the derivatives were asked for
    du: Floats = field(init=False)
    d_inclusive: Floats = field(init=False)
    log_reach: Floats = field(init=False)  # (n,) the log-probability of the nest
    d_reach: Floats = field(init=False)

    @property
    def level(self) -> Floats:
        """The inclusive value, with 0 for an empty nest."""
        return np.where(np.isfinite(self.inclusive), self.inclusive, 0.0)

    @property
    def value(self) -> Floats:
        """What the nest passes up to its parent."""
        return np.where(np.isfinite(self.inclusive), self.scale * self.level, -np.inf)

    def logsum(self) -> Dual:
        """The inclusive value (n, 1)."""
        return Dual(self.inclusive, self.d_inclusive if self.sloped else None)[:, None]

    def reached(self) -> Dual:
        """The log-probability (n, 1) of the nest."""
        return Dual(self.log_reach, self.d_reach if self.sloped else None)[:, None]

    def within(self) -> Dual:
        """The log-probabilities (n, members) given the nest."""
        return Dual(self.log_q, self.du - self.d_inclusive[:, None] if self.sloped else None)

    def d_path(self, members: slice | list[int]) -> Floats:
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
            if nest.share is not None and nest.loadings is not None:
                # The last allocation takes what the others leave.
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
        if self.levels_cancel and not level:
            block = block.levelled()
        # Arrays by member are stored by column, since sums along a short last axis are slow.
        v, slots = self.utility.value(params, block).T, block.shape[1]
        tangent = self.utility.tangent(params, block) if derivatives else None
        nodes: dict[int, Node] = {}
        for k, nest in reversed(list(enumerate(self.nests))):
            # Alternatives that the fit never saw hang from the root.
            alts = nest.alts if k else np.hstack([nest.alts, np.arange(len(self.parents), slots)])
            own, lower = len(nest.alts), [nodes[child] for child in nest.nests]
            values = np.vstack([v[alts], *(below.value for below in lower)]).T
            allocation = _ONE if nest.share is None else nest.share
            if nest.share is not None:
                if nest.loadings is not None:
                    allocation = np.maximum(allocation + params @ nest.loadings, _LEAST_ALLOCATION)
                values[:, :own] += np.log(allocation)
            scale = _ONE if nest.scale is None else params[..., nest.scale]
            divisor = scale if self.shift_invariant else _ONE
            u = values / divisor[..., None]
            log_q, inclusive = log_softmax(u)
            u[np.isneginf(u)] = 0.0
            node = nodes[k] = Node(
                alts, scale, divisor, u, log_q, np.exp(log_q), inclusive, allocation, derivatives
            )
            if tangent is not None:
                node.du = np.zeros((*u.shape, self.size))
                linear, design = tangent
                linear.fill(node.du, design, alts)
                self._differentiate(node, nest, nodes)
        nodes[0].log_reach, nodes[0].d_reach = np.zeros(1), np.zeros(1)
        ordered = [nodes[k] for k in range(len(nodes))]
        for nest, node in zip(self.nests, ordered, strict=True):
            for member, child in enumerate(nest.nests, start=len(node.alts)):
                nodes[child].log_reach = node.log_reach + node.log_q[:, member]
                if derivatives:
                    nodes[child].d_reach = node.d_path([member])[:, 0]
        return ordered

    def _differentiate(self, node: Node, nest: Nest, nodes: dict[int, Node]) -> None:
        """Complete a nest's derivatives, given those of its alternatives' utilities."""
        du = node.du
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
        node.d_inclusive = combine(node.q, du)

    def _paths(self, nodes: list[Node], shape: tuple[int, int]) -> tuple[Floats, list[Floats]]:
        """The log-probabilities, and each nest's part of each of its alternatives'."""
        paths = [node.log_q[:, : len(node.alts)] + node.log_reach[:, None] for node in nodes]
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
        score = reduce(np.add, map(_conditional_score, nodes, flows))
        return Terms(
            loglike, score, self._hessian(params, nodes, flows, block) if order > 1 else None
        )

    def pulls(self, nodes: list[Node], flows: list[Floats]) -> list[tuple[Floats, Floats, Floats]]:
        """The likelihood's derivatives in each nest's value, inclusive value and members."""
        on_nest: dict[int, Floats] = {0: np.zeros(len(flows[0]))}
        found = []
        for k, (nest, node, flow) in enumerate(zip(self.nests, nodes, flows, strict=True)):
            on_inclusive = node.scale * on_nest[k] - flow.sum(axis=1)
            on_value = (flow + on_inclusive[:, None] * node.q) / node.divisor
            on_nest |= {c: on_value[:, m] for m, c in enumerate(nest.nests, start=len(node.alts))}
            found.append((on_nest[k], on_inclusive, on_value))
        return found

    def _hessian(
        self, params: Floats, nodes: list[Node], flows: list[Floats], block: Block
    ) -> Floats:
        """Add up each step's own curvature, times the likelihood's derivative in its result."""
        hessian, on_utility = np.zeros((self.size, self.size)), np.zeros(block.shape, order="F")
        steps = zip(self.nests, nodes, self.pulls(nodes, flows), strict=True)
        for nest, node, (pull, on_inclusive, on_value) in steps:
            hessian += _spread(node, on_inclusive)
            on_utility[:, node.alts] += on_value[:, : len(node.alts)]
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
        return self.add_curvature(hessian, params, block, on_utility)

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


def _conditional_score(node: Node, flow: Floats) -> Floats:
    """The score (n, P) of the choices among one nest's members."""
    surprise = flow - flow.sum(axis=1, keepdims=True) * node.q
    return combine(surprise, node.du)


def _spread(node: Node, weight: Floats) -> Floats:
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
        nodes, flows = [nodes[k] for k in self.nests], [flows[k] for k in self.nests]
        loglike = reduce(np.add, map(weighted_sum, flows, [node.log_q for node in nodes]))
        if order == 0:
            return Terms(loglike)
        score = reduce(np.add, map(_conditional_score, nodes, flows))
        spreads = map(_spread, nodes, [flow.sum(axis=1) for flow in flows])
        return Terms(loglike, score, -reduce(np.add, spreads))
