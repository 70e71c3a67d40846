"""Scores and their variance at a restricted fit, for the tests that need no larger one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._types import Floats
from ..estimation.blocks import Blocks, BlockSum
from ..estimation.covariance import cluster_meat
from ..estimation.estimator import Estimator
from ..exceptions import IdentificationError
from ..kernels.arrays import weighted_square
from ..kernels.base import Kernel
from ..kernels.block import Block
from ..models.heteroskedastic.kernel import Heteroskedastic
from ..models.mixed.kernel import Mixed
from ..models.probit.kernel import Probit
from . import variances
from .nesting import Nesting
from .restricting import unidentified
from .variances import Cells

_SIMULATED_PEOPLE = 10_000


class Observed(NamedTuple):
    """The scores of a block's independent observations: single choices, rankings or people."""

    rows: Floats  # (m, Q), unweighted
    case: Floats  # (m,) a case of the block that each belongs to
    count: Floats  # (m,) how often the case holds it


class Moments(NamedTuple):
    """A score, minus its expected derivative, and its variance."""

    score: Floats
    information: Floats
    variance: Floats


@dataclass
class Sandwich:
    """How to find the variance of a score without trusting the model."""

    clusters: Floats | None = None  # (cases,) codes
    strata: Floats | None = None  # (cases,) codes

    def take(self, cases: Floats) -> Sandwich:
        """The same for a selection of the cases, with repeats."""
        return Sandwich(*(None if v is None else v[cases] for v in (self.clusters, self.strata)))

    def part(self, observed: Observed, block: Block) -> tuple[Any, ...]:
        """A block's share of what `variance` needs."""
        rows, case, count = observed
        weight, freq = block.weight[case] * count, block.freq[case] * count
        squares = np.divide(weight**2, freq, out=np.zeros(len(freq)), where=freq > 0)
        if self.clusters is None and self.strata is None:
            return (weighted_square(rows, squares),)
        return weighted_square(rows, squares), [rows * weight[:, None]], [block.case[case]], [freq]

    def variance(self, total: tuple[Any, ...]) -> Floats:
        """The variance of the score, from the sum of the parts."""
        if len(total) == 1:
            return total[0]
        rows, case, freq = map(np.concatenate, total[1:])
        if self.clusters is not None:
            return cluster_meat(rows, self.clusters[case], freq > 0)[0]
        assert self.strata is not None
        stratum = self.strata[case]
        size = np.maximum(np.bincount(stratum, freq), 1e-300)[stratum]
        return total[0] - cluster_meat(rows / np.sqrt(size)[:, None], stratum, freq > 0)[0]


@dataclass
class Scores:
    """A kernel's scores at `params`, with those of covariances for the `dead` elements."""

    kernel: Kernel
    params: Floats
    dead: Cells
    repeats: int = 0  # simulations of each person's choices, if the information has no formula

    @classmethod
    def of(cls, estimator: Estimator, params: Floats, dead: Cells | None = None) -> Scores:
        """Choose the quickest exact way for a model."""
        kernel, cells = estimator.kernel, Cells.of(estimator.kernel)
        dead = cells.where(cells.at < 0) if dead is None else dead
        if isinstance(kernel, Probit):
            return cls(variances.probit_by_covariance(kernel, dead), params, dead)
        if isinstance(kernel, Mixed) and len(dead.at) == len(cells.at) > 0:
            return cls(kernel, params, dead)
        if isinstance(kernel, Heteroskedastic) and (params[kernel.utility.size :] == 1).all():
            return cls(variances.AtEqualScales(kernel), params, dead)
        facts = estimator.facts
        tied = (
            facts.choices > facts.cases or estimator.spec.layout.panel is not None or len(dead.at)
        )
        if not (kernel.by_person and tied) or kernel.is_pooled:
            return cls(kernel, params, dead)
        return cls(kernel, params, dead, int(np.clip(_SIMULATED_PEOPLE // facts.people, 1, 200)))

    def blocks(self, estimator: Estimator, more: int = 0) -> BlockSum:
        """The model's data, cut for a Jacobian and `more` further columns."""
        kernel = self.kernel
        if estimator.sample.frame is None or kernel.is_pooled:
            return estimator.blocks(kernel)
        work, packed = kernel.work + kernel.size + more, kernel.packed and not more
        return Blocks(estimator.sample.sets, work=work, packed=packed, by_person=kernel.by_person)

    def __call__(self, block: Block, expected: bool) -> tuple[Observed, Floats | None]:
        """The block's scores and, on request, its expected information."""
        kernel, params = self.kernel, self.params
        if not kernel.independent_counts or kernel.is_pooled:
            # These are logits given the places above, or the pool, so the Hessian is as expected.
            information = -kernel.terms(params, block, 2).hessian if expected else None
            return self.of_units(block), information
        if self.repeats:
            return self.of_units(block), self.simulated(self.of_units, block) if expected else None
        if isinstance(kernel, Mixed) and len(self.dead.at):
            rows, information = variances.at_logit(kernel, params, self.dead, block)
            observed = Observed(rows, block.person_start, np.ones(len(rows)))
            return observed, information if expected else None
        log_prob, slope = kernel.jacobian(params, block)
        mass = np.exp(log_prob) * (block.counts.sum(axis=1) * block.weight)[:, None]
        information = weighted_square(slope, mass) if expected else None
        case, slot = np.nonzero(block.counts)
        observed = Observed(slope[case, slot], case, block.counts[case, slot])
        # A mixture's likelihood has its own draws, and the fit maximised that.
        return self.of_units(block) if kernel.by_person else observed, information

    def of_units(self, block: Block) -> Observed:
        """The score of each person, or of each case."""
        unweighted = _changed(block, weight=np.ones(block.shape[0]))
        rows = self.kernel.terms(self.params, unweighted, 1).score
        if isinstance(self.kernel, Mixed) and len(self.dead.at):
            found = variances.mixed_scores(self.kernel, self.params, self.dead, unweighted)
            rows[:, self.dead.at] = found
        block.memo.update(unweighted.memo)
        case = block.person_start if self.kernel.by_person else np.arange(len(rows))
        return Observed(rows, case, np.ones(len(case)))

    def simulated(self, observe: Any, block: Block) -> Floats:
        """The mean outer product of the scores of choices drawn from the model, with a set seed."""
        generator = np.random.default_rng(int(block.case[0]))
        total, information = np.round(block.counts.sum(axis=1)).astype(int), 0.0
        for _ in range(self.repeats):
            prob = self.kernel.draw_prob(self.params, block, generator)
            drawn = generator.multinomial(total, prob / prob.sum(axis=1, keepdims=True))
            rows, case, _ = observe(_changed(block, y=drawn.astype(float)))
            information += weighted_square(rows, block.weight[case])
        return information / self.repeats


def _changed(block: Block, **changes: Any) -> Block:
    """A block of the same people, which keeps their draws."""
    twin = replace(block, **changes)
    twin.memo.update(block.memo)
    return twin


def _part(source: Any, expected: bool, sandwich: Sandwich | None, block: Block) -> tuple[Any, ...]:
    observed, information = source(block, expected)
    weight = block.weight[observed.case] * observed.count
    if information is None:
        information = weighted_square(observed.rows, weight)
    return weight @ observed.rows, information, sandwich and sandwich.part(observed, block)


def moments(source: Any, blocks: BlockSum, expected: bool, sandwich: Sandwich | None) -> Moments:
    """Sum a source of scores, such as `Scores`, over the data."""
    score, information, parts = blocks.total(partial(_part, source, expected, sandwich))
    return Moments(score, information, sandwich.variance(parts) if sandwich else information)


def project_out(found: Moments, nuisance: Floats, tested: Floats) -> Moments:
    """The moments along the `tested` directions, less what estimating the `nuisance` explains.

    This is Neyman's C(alpha) form, so the nuisance's own score need not be exactly 0.
    """
    inner = nuisance.T @ found.information @ nuisance
    sd = np.sqrt(np.where(np.diag(inner) > 0, np.diag(inner), 1.0))
    inverse = np.linalg.pinv(inner / np.outer(sd, sd), 1e-13, hermitian=True) / np.outer(sd, sd)
    rest = tested - nuisance @ (inverse @ (nuisance.T @ found.information @ tested))
    return Moments(found.score @ rest, *(rest.T @ matrix @ rest for matrix in found[1:]))


def departure(nesting: Nesting, found: Moments) -> tuple[Moments, Floats]:
    """The moments of the restrictions, and the rows that take their estimates to the edge's."""
    estimator, dead, basis = nesting.estimator, nesting.dead, nesting.basis
    scales, cells = estimator.scales().copy(), Cells.of(estimator.kernel)
    own = cells.at[cells.rows == cells.columns]
    scales[dead.at] = scales[own[dead.rows]] * scales[own[dead.columns]]
    # The floor keeps a score of pure rounding error from being scaled up to look like information.
    floor = 1e-3 * estimator.logit.size * np.sum((basis * scales[:, None]) ** 2, axis=0)
    sd = np.sqrt(np.maximum(np.abs(np.sum(basis * (found.information @ basis), axis=0)), floor))
    nuisance = nesting.tangent[nesting.restriction.free] * sd[:, None]
    tested = np.eye(len(sd))
    if nuisance.shape[1]:
        tested = linalg.qr(nuisance)[0][:, nuisance.shape[1] :]
    basis = basis / sd
    left = project_out(found, basis @ nuisance, basis @ tested)
    values, vectors = np.linalg.eigh(left.information)
    if (flat := np.abs(values) < 1e-10).any():
        lost = np.linalg.norm(tested @ vectors[:, flat], axis=1) > 1e-3
        marked = basis[:, lost].any(axis=1)
        if not marked[: estimator.kernel.utility.size].any():
            unidentified(
                f"{nesting.names(marked)} is", "Fix it with constraints, or compare by aic."
            )
        raise IdentificationError(
            f"The larger model is not identified: {nesting.names(marked)} adds nothing to the "
            "other terms, within cases. Remove it."
        )
    return left, nesting.edge[1] @ basis @ tested
