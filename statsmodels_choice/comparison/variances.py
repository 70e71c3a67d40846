"""Scores for variances at their restricting values: random coefficients at 0, and scales at 1.

Where a column of the Cholesky factor L is 0, the likelihood is flat in its elements. They are
*dead*, and L[a, b] is replaced by the covariance of a and b, whose score is half the expected
second derivative of the likelihood in the coefficients (Chesher 1984), twice over if a != b.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Floats
from ..kernels.arrays import log_softmax, weighted_square
from ..kernels.base import Kernel
from ..kernels.block import Block
from ..kernels.logit import Logit
from ..models.heteroskedastic.kernel import Heteroskedastic
from ..models.mixed.kernel import Mixed
from ..models.mixed.tastes import Drawn
from ..models.probit.kernel import Factored, Probit


class Cells(NamedTuple):
    """Elements of L: their positions among the parameters, their rows and their columns."""

    at: Floats
    rows: Floats
    columns: Floats

    @classmethod
    def of(cls, kernel: Kernel) -> Cells:
        """All the elements; none if the kernel has no random coefficients."""
        if isinstance(kernel, Probit):
            at = np.arange(kernel.size)[kernel.of_tastes]
            return cls(at, kernel.tastes.rows, kernel.tastes.columns)
        tastes = kernel.tastes.tastes if isinstance(kernel, Mixed) else []
        found = [(at, a, b) for a, taste in enumerate(tastes) for b, at in taste.loadings.items()]
        return cls(*np.array(found, dtype=int).reshape(-1, 3).T)

    def where(self, mask: Floats) -> Cells:
        """Some of the elements."""
        return Cells(*(part[mask] for part in self))

    @property
    def half(self) -> Floats:
        """The factor on each one's second derivative."""
        return np.where(self.rows == self.columns, 0.5, 1.0)


@dataclass(frozen=True)
class _ByCovariance(Factored):
    dead: Floats

    def pull(self, params: Floats, slope: Floats) -> Floats:
        direct = slope[..., self.rows, self.columns] * np.where(self.rows == self.columns, 1, 2)
        return np.where(self.dead, direct, super().pull(params, slope))


def probit_by_covariance(kernel: Probit, dead: Cells) -> Probit:
    """The same probit, whose derivatives in the dead elements are those in the covariances."""
    tastes = _ByCovariance(**vars(kernel.tastes), dead=np.isin(Cells.of(kernel).at, dead.at))
    parts = kernel.random, kernel.integrator, kernel.width
    return Probit(kernel.utility, kernel.errors, tastes, *parts)


class AtEqualScales(Kernel):
    """A heteroskedastic logit whose scales are all 1, where its derivatives need no integral."""

    def __init__(self, kernel: Heteroskedastic) -> None:
        super().__init__(kernel.utility)
        self.own, self.scaled = kernel.own, kernel.scaled

    def jacobian(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        log_prob, slope = Logit(self.utility).jacobian(params, block)
        # Raising the scale of k acts like raising its utility by Euler's constant - 1 - log P_k.
        own = log_prob[:, self.scaled]
        shift = np.where(np.isfinite(own), np.euler_gamma - 1 - own, 0.0)
        pull = np.eye(block.shape[1])[:, self.scaled] - np.exp(own)[:, None]
        return log_prob, np.concatenate([slope, pull * shift[:, None]], axis=2)


def _moves(kernel: Mixed, design: Floats, drawn: Drawn, dimension: int) -> Floats:
    """The rate (b, rows, R) at which one taste's m + L z moves the utilities.

    The curvature of a lognormal, or of the product with the price, is left out: it would only add
    multiples of the scores of the locations.
    """
    tastes = kernel.tastes
    taste, price = tastes.tastes[dimension], tastes.price
    rate = taste.sign * np.ones((1, drawn.values.shape[2]))
    if not taste.linear:
        rate = rate * tastes._slope(taste.column, drawn.natural)
    if price == taste.column:
        return np.matmul(design, drawn.values * (rate / drawn.natural[:, price])[:, None])
    if price is not None:
        rate = -rate * drawn.natural[:, price]
    return design[..., [taste.column]] * rate[:, None]


def mixed_scores(kernel: Mixed, params: Floats, dead: Cells, block: Block) -> Floats:
    """Each person's unweighted score (people, dead) for the covariances."""
    scores = np.zeros((len(block.person_start), len(dead.at)))
    for panel, z in kernel._panels(params, block):
        _, posterior, runs = kernel._weigh(params, panel, z, 1)
        total = 1.0 if panel.total is None else panel.total
        for run, drawn, prob in runs:
            moves, mean, slope = {}, {}, {}
            for a in {*dead.rows, *dead.columns}:
                move = _moves(kernel, panel.design, drawn, a)
                moves[a] = move.reshape(len(move), panel.cases, -1, move.shape[2])
                mean[a] = np.sum(prob * moves[a], axis=2)  # (b, T, R); the choice's own move is 0
                slope[a] = -np.sum(total * mean[a], axis=1)
                if panel.others is not None:
                    slope[a] += np.matmul(panel.others, move)[:, 0]
            for k, (a, b) in enumerate(zip(dead.rows, dead.columns, strict=True)):
                cov = np.sum(prob * moves[a] * moves[b], axis=2) - mean[a] * mean[b]
                second = slope[a] * slope[b] - np.sum(total * cov, axis=1)
                scores[panel.people, k] += np.sum(second * posterior[:, run], axis=1)
    return scores * dead.half


def at_logit(kernel: Mixed, params: Floats, dead: Cells, block: Block) -> tuple[Floats, Floats]:
    """Scores (people, P) and expected information of a mixed logit whose elements are all dead.

    A person's choices are then independent. A covariance's score has a term for each choice and
    a term for each pair of choices, and the pairs are uncorrelated with all else.
    """
    tastes, count = kernel.tastes, len(kernel.tastes.tastes)
    drawn, identity = tastes.draw(params, np.zeros((1, count, 1)), True), np.eye(tastes.width)
    beta, z = tastes.fixed(params), kernel.design(block)
    beta[tastes.varying] = drawn.values[0, :, 0]
    v = z @ beta + (0.0 if block.offset is None else block.offset)
    prob = np.exp(log_softmax(np.where(block.available, v, -np.inf))[0])
    z -= np.matmul(prob[:, None], z)
    slope = z @ (identity[:, tastes.column] * drawn.rates[0, tastes.rate, 0] @ tastes.gather)
    moves = z @ np.hstack([_moves(kernel, identity[None], drawn, a)[0] for a in range(count)])
    cov = np.matmul(moves.transpose(0, 2, 1), moves * prob[..., None])  # (n, D, D)
    a, b, total, start = dead.rows, dead.columns, block.counts.sum(axis=1), block.person_start
    slope[..., dead.at] = (moves[..., a] * moves[..., b] - cov[:, None, a, b]) * dead.half
    information = weighted_square(slope, prob * (total * block.weight)[:, None])
    scores, first = (
        np.add.reduceat(np.matmul(block.counts[:, None], values)[:, 0], start)
        for values in (slope, moves)
    )
    by_person = np.add.reduceat(cov * total[:, None, None], start)
    scores[:, dead.at] = (first[:, a] * first[:, b] - by_person[:, a, b]) * dead.half

    def squared(matrices: Floats, weights: Floats) -> Floats:
        flat = weighted_square(matrices.reshape(len(matrices), -1), weights)
        return flat.reshape((count,) * 4)

    pairs = squared(by_person, block.weight[start])
    pairs -= squared(cov, block.weight * total)
    both = pairs[a[:, None], a, b[:, None], b] + pairs[a[:, None], b, b[:, None], a]
    information[np.ix_(dead.at, dead.at)] += both * np.outer(dead.half, dead.half)
    return scores, information
