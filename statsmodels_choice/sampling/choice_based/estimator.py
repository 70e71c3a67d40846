"""What the estimators for choice-based samples share: a wrapped estimator, and weights."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from ..._types import Array, Floats, Ints
from ..._util import listing
from ...data.frames import refuse_named_table
from ...data.sets import ChoiceSets
from ...estimation.blocks import BlockSum
from ...estimation.constraints import Restriction
from ...estimation.covariance import MODEL_BASED
from ...estimation.estimator import Estimator
from ...estimation.existence import LogitStage
from ...estimation.fit import Fit
from ...estimation.influence import Clusters, Observations
from ...estimation.likelihood import Facts
from ...estimation.sample import Sample
from ...estimation.search import Optimum, Search, Settings
from ...exceptions import ChoiceWarning, SpecificationError
from ...kernels.arrays import divide, sum_by
from ...kernels.block import Block, single_choices
from . import strata, weighting
from .sample import WeightedSample
from .scheme import Scheme
from .strata import Influence, Strata, segment
from .weighting import CaseWeights

C = TypeVar("C", bound="ChoiceBasedEstimator")


class ChoiceBasedEstimator(Estimator):
    """An estimator round a plain one.

    `wrapped` holds the sample as it was drawn. `sample` holds it weighted to the population,
    which is what results describe and what every fit starts from.
    """

    label: ClassVar[str]
    no_lr: ClassVar[str] = ""  # why its likelihood ratios are not chi-square
    cov_types = ("stratified", "HC0", "cluster")

    def __init__(
        self, front: type, wrapped: Estimator, scheme: Scheme, shares_nobs: Floats | None
    ) -> None:
        super().__init__(wrapped.spec, WeightedSample(wrapped, self._table))
        self._front, self.wrapped, self.default_starts = front, wrapped, wrapped.default_starts
        self.scheme, self.shares_nobs = scheme, shares_nobs  # the last is (G,)
        self.implied: Floats | None = None  # (G, J) estimated shares, in the twin that results keep

    @property
    def front(self) -> type:
        return self._front

    @property
    def plain(self) -> Estimator:
        return self.wrapped

    @property
    def sampling(self) -> Hashable:
        return self.front, None if self.scheme.shares is None else self.scheme.shares.tobytes()

    @property
    def only_weights(self) -> bool:
        return False

    @property
    def why_no_lr(self) -> str:
        surveyed = "" if self.shares_nobs is None else "the shares have errors of their own"
        return self.no_lr or surveyed or self.wrapped.why_no_lr

    # ---- The sample, weighted to the population ------------------------------------------------

    @cached_property
    def tally(self) -> tuple[Floats, Floats]:
        """The weight of the choices, by alternative (G, J) and by stratum (G, K)."""
        chosen, drawn, offered = self.wrapped.likelihood.blocks.total(self.scheme.strata.tally)
        self.scheme.check(drawn, offered)
        return chosen, drawn

    @cached_property
    def weights(self) -> Floats:
        """Q / H, by segment and alternative."""
        return self.scheme.weights(self.tally[0], self.implied)

    def _table(self) -> Floats:
        return self.weights

    @cached_property
    def case_weights(self) -> CaseWeights:
        """Each case's weight, by which the sample is recognised in a scenario."""
        return CaseWeights.join(
            self.wrapped.sample.each(partial(CaseWeights.of, table=self.weights))
        )

    @property
    def weighting(self) -> weighting.SampleWeighting:
        return weighting.SampleWeighting(self.spec, self.scheme, self.weights, self.case_weights)

    @cached_property
    def facts(self) -> Facts:
        facts, chosen = self.wrapped.facts, (self.tally[0] * self.weights).sum(axis=0)
        return replace(facts, chosen=chosen, llzero=self.llzero)

    def logit_stage(self, blocks: BlockSum) -> LogitStage:
        return self.wrapped.logit_stage(blocks)

    @cached_property
    def llzero(self) -> float:
        """The estimator's objective when all alternatives are equally likely."""
        if self.wrapped.spec.ranks:
            return self.guide.facts.llzero
        return self.blocks(self.kernel).total(weighting.equal_shares)

    def read(self, data: Any, /, *, outcome: bool = False, **columns: Any) -> ChoiceSets:
        if data is None:
            refuse_named_table(columns)
            return self.sample.sets
        sets = self.wrapped.read(data, outcome=outcome, **columns)
        return self.weighting.apply(sets, self.sample.frame)

    @property
    def cases(self) -> pd.Index | None:
        return self.case_weights.cases

    def knows(self, sets: ChoiceSets) -> bool:
        return weighting.SAMPLED in sets.by_case

    def strata(self) -> Ints | None:
        # A person or a group may span strata. Each replicate finds its own H, so that is harmless.
        if self.spec.layout.panel is not None or self.spec.layout.counts:
            return None
        sets, cells = self.wrapped.sample.sets, self.scheme.strata
        within = cells.members.argmax(axis=0)[weighting.first_choices(sets)]
        within = sets.by_case[strata.SUBSAMPLE] if cells.by_subsample else within
        return sets.by_case.get(strata.SEGMENT, 0) * len(cells.members) + within

    # ---- Twins ---------------------------------------------------------------------------------

    def around(self: C, wrapped: Estimator) -> C:
        """The same estimator round another."""
        return type(self)(self.front, wrapped, self.scheme, self.shares_nobs)

    def on(self: C, sample: Sample) -> C:
        return self.around(self.wrapped.on(sample))

    def with_sets(self: C, sets: ChoiceSets) -> C:
        return self.around(self.wrapped.with_sets(weighting.unweighted(sets)))

    def holdout(self, sets: ChoiceSets) -> Estimator:
        return self.wrapped.holdout(sets)

    def with_options(self: C, **options: Any) -> C:
        return self.around(self.wrapped.with_options(**options))

    def without_data(self: C) -> C:
        twin = self.around(self.wrapped.without_data())
        twin.restore(self.digest())
        return twin

    def with_implied(self: C, shares: Floats) -> C:
        """The same model, weighted to other estimates of the shares."""
        twin = self.around(self.wrapped)
        twin.tally, twin.implied = self.tally, shares
        if not self.sample.has_data:
            twin.restore(self.digest() | {"implied": shares})
            twin.case_weights = self.case_weights.rescaled(self.weights, twin.weights)
        return twin

    def described_by(self: C, fit: Fit) -> C:
        """The model that results keep, whose weights may depend on the estimates."""
        return self

    # ---- Fitting -------------------------------------------------------------------------------

    @cached_property
    def guide(self) -> Estimator:
        """The wrapped estimator on the weighted sample, which knows how to start and climb."""
        guide = self.wrapped.on(
            self.sample if self.sample.frame is not None else self.wrapped.sample
        )
        guide.logit = self.logit
        return guide

    def before_fit(self, cov_type: str | None) -> Estimator:
        if (asked := str(cov_type).lower()) in MODEL_BASED:
            raise SpecificationError(
                f"cov_type={asked!r} is wrong for a choice-based sample, which needs a sandwich: "
                f"choose from {listing(self.cov_types)}."
            )
        return self

    def logit_restriction(self, restriction: Restriction) -> Restriction:
        return self.wrapped.logit_restriction(restriction)

    def scales(self) -> Floats:
        return self.guide.scales()

    def start(self, logit: Floats) -> Floats:
        return self.guide.start(logit)

    def random_start(self, start: Floats, generator: np.random.Generator) -> Floats:
        return self.guide.random_start(start, generator)

    def climb(self, search: Search, start: Floats, settings: Settings) -> Optimum:
        return self.guide.climb(search, start, settings)

    @property
    def takes_pilots_hessian(self) -> bool:
        return self.only_weights and self.guide.takes_pilots_hessian

    def aligned(self, params: Floats, reference: Floats, restriction: Restriction) -> Floats:
        return self.guide.aligned(params, reference, restriction)

    def warnings(self, params: Floats) -> list[ChoiceWarning]:
        return self.guide.warnings(params)

    def after_fit(self, fit: Fit) -> None:
        fit.label = self.label

    # ---- Covariances ---------------------------------------------------------------------------

    def default_cov_type(self) -> str:
        return "stratified"

    def influence(self, params: Floats) -> tuple[BlockSum, Influence]:
        """Unweighted blocks, and each choice's effect on the estimating equations."""
        raise NotImplementedError

    def meat(self, params: Floats, cov_type: str, groups: Any) -> tuple[Floats, int | None]:
        meat, count = self.spread(*self.influence(params), cov_type, groups)
        surveyed = self.survey_scores(params)
        return meat + surveyed.T @ surveyed, count

    def spread(
        self, blocks: BlockSum, influence: Influence, cov_type: str, groups: Any
    ) -> tuple[Floats, int | None]:
        """The variance of a sum of influences, and the number of clusters if it has them."""
        moments = blocks.total(partial(_moments, self.scheme.strata, influence))
        if cov_type == "cluster" and self.wrapped.copies_are_clusters(groups):
            return strata.centred_meat(*moments), round(self.people)
        if cov_type == "cluster":
            return self._cluster_meat(blocks, influence, moments[1], groups)
        return moments[0] if cov_type == "HC0" else strata.centred_meat(*moments), None

    def _cluster_meat(
        self, blocks: BlockSum, influence: Influence, sums: Floats, groups: Any
    ) -> tuple[Floats, int]:
        cells, means = self.scheme.strata, strata.stratum_means(sums)

        def centred(block: Block) -> tuple[Ints, Floats]:
            block = single_choices(block)
            return block.case, influence(block) - block.weight[:, None] * means[cells.of(block)]

        return self.wrapped.sample.cluster_meat(blocks, centred, groups)

    def survey_scores(self, params: Floats) -> Floats:
        """Rows whose Gram matrix the equations' variance gains if the shares come from a survey."""
        shares, rows = self.scheme.shares, []
        if shares is None or self.shares_nobs is None:
            return np.zeros((0, len(params)))
        for g, k in np.argwhere(shares > 0):
            # The multinomial covariance is the sum over k of Q_k (e_k - Q)(e_k - Q)' / n.
            move = np.zeros(shares.shape)
            move[g] = 1e-4 * shares[g, k] * (np.eye(shares.shape[1])[k] - shares[g])
            ends = [self.around(self.wrapped) for _ in range(2)]
            for end, sign in zip(ends, (1, -1), strict=True):
                end.scheme = replace(self.scheme, shares=shares + sign * move)
            up, down = (end.likelihood(params, 1).gradient for end in ends)
            rows.append((up - down) / 2e-4 / np.sqrt(shares[g, k] * self.shares_nobs[g]))
        return np.array(rows)

    def share_influence(self, fit: Fit) -> tuple[Floats, Influence | None] | None:
        """If the shares are estimated, their log slopes (G, J, P) and each choice's own effect."""
        return None

    def influences(
        self, fit: Fit, bread: Floats, direct: Floats, own_weights: bool, clusters: Clusters
    ) -> Floats:
        scheme, (blocks, equations) = self.scheme, self.influence(fit.params)
        cells, table = scheme.strata, self.weights
        shares = self.share_influence(fit) if own_weights else None
        *parts, stratum, cell, on_shares = self.wrapped.sample.joined(
            blocks, partial(_observe, cells, equations, shares and shares[1])
        )
        seen = Observations(*parts)
        on_params = seen.scores @ bread.T
        direct = seen.shared_out(
            direct, seen.weight * (table.ravel()[cell] if own_weights else 1.0)
        )
        by_stratum = sum_by(stratum, direct, cells.count) * own_weights
        if shares is not None:
            # The weight of each alternative is its estimated share over its count in the sample.
            log_shares = on_shares + on_params @ shares[0].reshape(table.size, -1).T
            moved = log_shares @ sum_by(cell, direct, table.size)
            direct = _centred(direct, cell, seen.weight) + moved
        rows = _centred(np.hstack([on_params, direct]), stratum, seen.weight)
        rows = clusters.root(rows, seen.case, seen.freq)
        if scheme.shares is None or self.shares_nobs is None:
            return rows
        sums = by_stratum.reshape(*scheme.shares.shape, -1)
        through_weights = sums - scheme.shares[..., None] * sums.sum(axis=1, keepdims=True)
        size = np.sqrt(scheme.shares * self.shares_nobs[:, None])
        surveyed = divide(through_weights, size[..., None])[scheme.shares > 0]
        return np.vstack([rows, np.hstack([self.survey_scores(fit.params) @ bread.T, surveyed])])

    # ---- Saving --------------------------------------------------------------------------------

    def digest(self) -> dict[str, Any]:
        """What results still need when the data are gone."""
        return {
            "tally": self.tally,
            "facts": vars(self.facts),
            "llnull": self.llnull,
            "implied": self.implied,
            "case_weights": vars(self.case_weights),
        }

    def restore(self, digest: dict[str, Any]) -> None:
        self.tally, self.implied = digest["tally"], digest["implied"]
        self.facts, self.llnull = Facts(**digest["facts"]), digest["llnull"]
        self.case_weights = weighting.CaseWeights(**digest["case_weights"] or {})

    def resume(self, state: dict[str, Any]) -> None:
        """Take back from a saved state what the constructor does not."""
        self.restore(state["digest"])

    def state(self) -> dict[str, Any]:
        return {
            "class": self.front,
            "wrapped": self.wrapped.state(),
            "scheme": {f.name: getattr(self.scheme, f.name) for f in fields(Scheme)},
            "shares_nobs": self.shares_nobs,
            "digest": self.digest(),
        }


def _moments(cells: strata.Strata, influence: Influence, block: Block) -> tuple[Floats, ...]:
    block = single_choices(block)
    return cells.moments(influence(block), block)


def _observe(
    cells: Strata, equations: Influence, on_shares: Influence | None, block: Block
) -> tuple[Array, ...]:
    block = single_choices(block)
    cell = segment(block) * cells.members.shape[1] + cells.chosen(block)
    moved = np.zeros((len(cell), 1)) if on_shares is None else on_shares(block)
    return block.case, equations(block), block.freq, block.weight, cells.of(block), cell, moved


def _centred(rows: Floats, codes: Ints, weight: Floats) -> Floats:
    """Take from each row its weight's part of the sum in its group."""
    part = divide(weight, sum_by(codes, weight, codes.max() + 1)[codes])
    return rows - part[:, None] * sum_by(codes, rows, codes.max() + 1)[codes]
