"""A specification on a sample: its likelihood, and the hooks that shape its fit."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property, partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from .._types import Bools, Floats, Ints
from ..data import frames
from ..data.formula.interactions import Interactions
from ..data.formula.pieces import Labelled
from ..data.sets import ChoiceSets
from ..exceptions import ChoiceWarning
from ..kernels.base import Kernel
from ..kernels.block import Block
from ..kernels.logit import Logit
from .best_worst import BestWorstStage
from .blocks import BlockSum
from .constraints import Restriction
from .curved import CurvedStage
from .existence import LogitStage
from .fit import Fit
from .inequalities import read_constraints
from .influence import Clusters, Observations, observe
from .likelihood import Facts, Likelihood
from .null import Null, null_kernel
from .sample import MemorySample, Sample
from .search import Optimum, Search, Settings
from .specification import Specification
from .state import design_state, layout_state
from .weighting import Weighting

E = TypeVar("E", bound="Estimator")


class Estimator:
    """The working part of a model. It never changes: other data or options make a twin.

    A family that needs its own starts, climb or warnings has a subclass, and so has each
    estimator for choice-based samples.
    """

    cov_types: ClassVar[tuple[str, ...]] = ("nonrobust", "expected", "opg", "HC0", "cluster")
    default_starts = 1
    side_class: ClassVar[type | None] = None  # a family's own subclass of `comparison.sides.Side`

    def __init__(self, spec: Specification, sample: Sample) -> None:
        self.spec, self.sample = spec, sample

    @property
    def kernel(self) -> Kernel:
        """The specification's."""
        return self.spec.kernel

    @property
    def front(self) -> type:
        """The class that users build."""
        return self.spec.family.front

    @property
    def name(self) -> str:
        """That class's name."""
        return self.front.__name__

    @property
    def plain(self) -> Estimator:
        """This, or the one inside an estimator for choice-based samples."""
        return self

    @property
    def sampling(self) -> Hashable:
        """What tells apart the ways of treating a choice-based sample; None for a random one."""
        return None

    @property
    def weighting(self) -> Weighting | None:
        """How to weight tables that hold a choice-based sample's cases; None for a random one."""
        return None

    # ---- Twins ---------------------------------------------------------------------------------

    def on(self: E, sample: Sample) -> E:
        """The same estimator on another sample, as that was drawn."""
        return type(self)(self.spec, sample)

    def with_sets(self: E, sets: ChoiceSets) -> E:
        """The same estimator on a selection of its sets."""
        return self.on(MemorySample(self.spec, self.spec.for_estimation(sets)))

    def holdout(self, sets: ChoiceSets) -> Estimator:
        """What scores some of the estimation cases, with the weights that they have."""
        return self.on(MemorySample(self.spec, sets))

    def shifted(self: E, level: Floats) -> E:
        """The same estimator with `level` taken from the specific columns."""
        return self.on(self.plain.sample.shifted(level))

    def with_options(self: E, **options: Any) -> E:
        """The same data and design, with other values of the model's own options."""
        return type(self)(self.spec.with_options(**options), self.sample)

    def without_data(self: E) -> E:
        """The same estimator with only what a summary needs."""
        twin = self.on(Sample())
        twin.facts, twin.llnull = self.facts, self.llnull
        return twin

    # ---- The data ------------------------------------------------------------------------------

    def read(self, data: Any, /, *, outcome: bool = False, **columns: Any) -> ChoiceSets:
        """Read new data as the estimation data were read; None gives those."""
        if data is not None:
            return self.spec.read(data, self.sample.frame, columns, outcome=outcome)
        frames.refuse_named_table(columns)
        return self.sample.sets if outcome else self.spec.corrected(self.sample.sets, tell=False)

    def read_with_totals(self, data: Any) -> ChoiceSets:
        """Read data, with nothing of the outcome but how many choices each grouped case makes."""
        sets, layout = self.read(data), self.spec.layout
        if data is None or not layout.counts:
            return sets
        known = None if self.sample.frame is None else self.sample.sets
        if known is not None and not sets.cases.isin(known.cases).all():
            known = None
        totals = None
        if all(frames.header(sets.frame, name) is not None for name in layout.outcome.columns):
            inside, counts = sets.shown_at >= 0, np.zeros(len(sets.alt))
            rows = sets.frame.iloc[sets.shown_at[inside]].reset_index(drop=True)
            table = {c: frames.column(rows, c, "the outcome") for c in layout.outcome.columns}
            raw = layout.outcome.raw(Labelled.of(table, sets.alt[inside], sets.alts))
            counts[inside] = frames.as_numbers(pd.Series(raw))
            totals = np.maximum(sets.case_sum(np.nan_to_num(counts)), self.spec.design.outside)
            if known is not None:
                # The fitted counts, with rows added or removed, are a scenario for the same people.
                fitted = pd.Series(known.y, known.row_index()).reindex(sets.row_index()).to_numpy()
                known = None if (inside & (np.abs(fitted - counts) > 0)).any() else known
        if known is not None:
            totals = known.case_sum(known.counts)[known.cases.get_indexer(sets.cases)]
        return sets if totals is None else sets.with_totals(totals)

    def knows(self, sets: ChoiceSets) -> bool:
        """Tell whether cases that have the sample's ids agree with it in some varying column."""
        if self.sample.frame is None or self.sample.sets.cases.nlevels != sets.cases.nlevels:
            return False
        at = self.sample.sets.cases.get_indexer(sets.cases)
        ours, theirs = (
            np.hstack([s.x[s.start[:-1]], s.xs[s.start[:-1]]]) for s in (self.sample.sets, sets)
        )
        return bool(((ours[at] == theirs).all(axis=0) & (np.ptp(theirs, axis=0) > 0)).any())

    @property
    def cases(self) -> pd.Index | None:
        """The ids of the estimation cases."""
        return self.sample.cases

    def blocks(self, kernel: Kernel) -> BlockSum:
        """The estimation data, cut for a kernel's likelihood."""
        return self.sample.blocks(kernel)

    @cached_property
    def facts(self) -> Facts:
        """What a summary says of the sample."""
        return self.sample.facts

    @cached_property
    def interactions(self) -> Interactions:
        """The traits that multiply attributes, over the sample's people."""
        return self.sample.interactions()

    @property
    def people(self) -> float:
        """The number of people; where a person is one unit, frequency weights repeat them."""
        return self.facts.repeated or self.facts.people

    def strata(self) -> Ints | None:
        """The stratum of each case, if the sample was drawn with quotas."""
        return None

    # ---- The likelihood ------------------------------------------------------------------------

    @cached_property
    def likelihood(self) -> Likelihood:
        kernel = self.kernel.guided(lambda: self.logit.first_step)
        plain = type(kernel) is Logit
        return Likelihood(kernel, self.logit.blocks if plain else self.blocks(kernel))

    @cached_property
    def logit(self) -> LogitStage:
        blocks = self.blocks(Logit(utility := self.kernel.utility))
        if utility.linear:
            return self.logit_stage(blocks)
        return CurvedStage(self.spec.design, utility, blocks, self.logit_stage)

    def logit_stage(self, blocks: BlockSum) -> LogitStage:
        """The logit whose identification and existence decide this model's."""
        if self.kernel.best_worst is not None:
            return BestWorstStage(self.spec.design, blocks, self.kernel.best_worst)
        return LogitStage(self.spec.design, blocks)

    @cached_property
    def null(self) -> Null:
        kernel = null_kernel(self.kernel, self.spec.design)
        return Null.fit(kernel, self.blocks(kernel), float(self.facts.chosen.sum()))

    @property
    def null_is_shares(self) -> bool:
        """Whether the constants alone give every case the sample's shares."""
        facts, kernel = self.facts, null_kernel(self.kernel, self.spec.design)
        alike = facts.rows == facts.cases * len(facts.chosen) and not self.spec.has_offset
        alike &= self.spec.design.has_constants
        return alike and kernel.independent_counts and not kernel.by_person

    @cached_property
    def llnull(self) -> float:
        if not len(self.spec.design.constants):
            return self.facts.llzero
        if self.null_is_shares:
            chosen = self.facts.chosen[self.facts.chosen > 0]
            return float(chosen @ np.log(chosen / chosen.sum()))
        return self.null.value

    @property
    def is_weighted(self) -> bool:
        """Whether sampling weights make the likelihood a pseudo-likelihood."""
        return self.spec.layout.weights is not None

    @property
    def is_composite(self) -> bool:
        """Whether the likelihood ignores what links a person's choices."""
        return False

    @property
    def why_no_lr(self) -> str:
        """The reason why likelihood ratios are not chi-square here, if there is one."""
        return "sampling weights make it a pseudo-likelihood" if self.is_weighted else ""

    @property
    def only_weights(self) -> bool:
        """Whether the errors are those of a plain or a weighted likelihood."""
        return True

    def restriction(self, constraints: Any) -> Restriction:
        """Read a user's constraints, which may be None."""
        if constraints is None:
            return Restriction.none(self.kernel.size)
        return read_constraints(constraints, self.spec.names)

    # ---- Hooks that shape a fit ----------------------------------------------------------------

    def before_fit(self, cov_type: str | None) -> Estimator:
        """The estimator to climb with, once it has checked the type of covariance."""
        return self

    def logit_restriction(self, restriction: Restriction) -> Restriction:
        """The constraints that also hold in the logit from which the fit starts."""
        return restriction.within(self.kernel.utility.size)

    def scales(self) -> Floats:
        """How far one unit of each parameter moves utility."""
        return self.likelihood.kernel.scales(self.logit.scales)

    def lift(self, change: Floats, covariate_levels: Floats) -> Floats | None:
        """The change of all parameters that undoes a centring of columns, if there is one."""
        return self.kernel.lift(change)

    def start(self, logit: Floats) -> Floats:
        """The default start, given the conditional logit's estimates."""
        return np.append(logit, [parameter.start for parameter in self.kernel.own])

    def random_start(self, start: Floats, generator: np.random.Generator) -> Floats:
        """Another start, given the default one."""
        noise = generator.normal(0, 0.5, len(start))
        positive = (self.kernel.bounds()[0] >= 0) & (start > 0)
        shift = 0.5 * noise / self.scales()
        return np.where(positive, start * np.exp(noise), start + shift)

    def climb(self, search: Search, start: Floats, settings: Settings) -> Optimum:
        """Go from one start to a maximum."""
        return search.run(start, settings, self.likelihood.kernel.cheap_hessian)

    @property
    def takes_pilots_hessian(self) -> bool:
        """Whether `climb` is one run of Newton steps, on a likelihood like that of a subsample."""
        return self.only_weights

    def refuse_undefined(self, params: Floats) -> None:
        """Raise if some utility has no value at a start."""
        for beta in self.kernel.coefficients(params):
            self.logit.refuse_undefined(beta)

    def aligned(self, params: Floats, reference: Floats, restriction: Restriction) -> Floats:
        """Of all the parameters that describe the same model, those most like `reference`."""
        return params

    def warnings(self, params: Floats) -> list[ChoiceWarning]:
        """Whatever is wrong with these estimates, beyond convergence and bounds."""
        return []

    @property
    def simulation_advice(self) -> str:
        """A remedy for a large simulation error, beside more draws."""
        return ""

    def after_fit(self, fit: Fit) -> None:
        """Add what else the estimator has found."""

    # ---- Covariances ---------------------------------------------------------------------------

    @property
    def climb_gives_hessian(self) -> bool:
        """Whether the covariance needs what only a climb finds."""
        return False

    def with_fresh_draws(self: E) -> E:
        """The same simulated estimator, with draws that are independent of its own."""
        return self.with_options(seed=(*np.ravel(self.spec.options["seed"]).tolist(), 1))

    def default_cov_type(self) -> str:
        """The covariance of a fit that asks for none."""
        return "HC0" if self.is_weighted else "nonrobust"

    @property
    def why_unlisted(self) -> str:
        """Why the outcomes cannot be listed for the expected information, if they cannot."""
        if self.kernel.is_pooled:
            return "a pooled set ties a zone's choices together"
        tied = self.spec.layout.counts or self.people < self.facts.cases * (1 - 1e-12)
        text = f"this {self.spec.title} ties a person's choices together"
        return text if self.kernel.by_person and tied else ""

    def meat(self, params: Floats, cov_type: str, groups: Any) -> tuple[Floats, int | None]:
        """The middle of a sandwich covariance, and the number of clusters if it has them."""
        if cov_type == "HC0":
            return self.likelihood.meat(params), None
        if self.copies_are_clusters(groups):
            return self.likelihood.meat(params), round(self.people)
        scores = partial(_scores, self.likelihood.kernel, params)
        return self.sample.cluster_meat(self.likelihood.blocks, scores, groups)

    def copies_are_clusters(self, groups: Any) -> bool:
        """Tell whether the clusters are people, whom frequency weights repeat as further people."""
        layout = self.spec.layout
        if layout.freq_weights is None or not self.kernel.by_person:
            return False
        if self.sample.frame is None:
            return isinstance(groups, str) and groups == layout.panel
        codes, used = self.unit_groups(groups)
        return self.sample.sets.persons is not None and len(np.unique(codes[used])) == used.sum()

    def unit_groups(self, groups: Any) -> tuple[Ints, Bools]:
        """Code the cluster of each unit of the likelihood, and mark the units that have weight."""
        sets, codes = self.sample.sets, pd.factorize(self.sample.case_values(groups))[0]
        self.spec.check_clusters(sets, codes)
        used = sets.weights * sets.freq > 0
        if not self.likelihood.kernel.by_person:
            return codes, used
        first = np.unique(sets.person, return_index=True)[1]
        return codes[first], used[first]

    def rotation(self, params: Floats) -> Floats:
        """What turns the estimating equations so that their derivative is the Hessian."""
        return np.eye(len(params))

    def influences(
        self, fit: Fit, bread: Floats, direct: Floats, own_weights: bool, clusters: Clusters
    ) -> Floats:
        """Rows whose Gram matrix is the covariance of the estimates and an average's own error.

        `direct` (cases, m) holds the slopes of the average by the cases' log weights.
        """
        each = partial(observe, self.likelihood.kernel, fit.params)
        seen = Observations(*self.sample.joined(self.likelihood.blocks, each))
        both = np.hstack([seen.scores @ bread.T, seen.shared_out(direct, seen.freq)])
        return clusters.root(both, seen.case, seen.freq)

    def state(self) -> dict[str, Any]:
        """What a saved file holds of it."""
        spec = self.spec
        return {
            "class": self.front,
            "formula": spec.formula,
            "layout": layout_state(spec.layout),
            "design": design_state(spec.design),
            "options": spec.options,
            "frame": self.sample.frame,
            "facts": vars(self.facts),
            "llnull": self.llnull,
        }


def _scores(kernel: Kernel, params: Floats, block: Block) -> tuple[Ints, Floats]:
    case = block.case[block.person_start] if kernel.by_person else block.case
    return case, kernel.terms(params, block, 1).first
