"""What the estimators for choice-based samples share: a wrapped model, weights and covariances."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from ..._types import Floats
from ..._util import listing
from ...data.sets import ChoiceSets
from ...estimation.blocks import BlockSum
from ...estimation.constraints import Restriction
from ...estimation.covariance import cluster_meat
from ...estimation.existence import LogitStage
from ...estimation.fit import Fit
from ...estimation.influence import Clusters
from ...estimation.likelihood import Facts
from ...estimation.search import Optimum, Search, Settings
from ...estimation.stages import Mapped
from ...exceptions import ChoiceWarning, DataError, NotAvailableError, SpecificationError
from ...kernels.base import Kernel
from ...kernels.block import Block
from ...models.base import ChoiceModel
from ...models.logit.model import ConditionalLogit
from . import strata, weighting
from .influence import influences
from .results import results_class
from .scheme import Scheme

Self = TypeVar("Self", bound="ChoiceBasedModel")
Influence = Callable[[Block], Floats]  # each single choice's weighted term in the equations


def _moments(cells: strata.Strata, influence: Influence, block: Block) -> tuple[Floats, ...]:
    block = strata.single_choices(block)
    return cells.moments(influence(block), block)


class ChoiceBasedModel(ChoiceModel):
    """An estimator round a choice model.

    `_wrapped` holds the sample as it was drawn. `_sets` and `_blocks` hold it weighted to the
    population, which is what results describe and what every fit starts from.
    """

    _estimator: ClassVar[str]
    _arguments: ClassVar[tuple[str, ...]] = ("shares", "sample", "covers", "by", "shares_nobs")
    _why_no_lr: ClassVar[str] = ""
    _on_dask: ClassVar[bool] = False
    _needs_shares: ClassVar[bool] = False
    _cov_types = ("stratified", "HC0", "cluster")

    _wrapped: ChoiceModel
    _scheme: Scheme
    _shares_nobs: Floats | None = None  # (G,)
    _implied: Floats | None = None  # (G, J) estimated shares, in the model that results keep

    def __init__(
        self,
        model: Any,
        shares: Any = None,
        *,
        sample: Any = None,
        covers: Any = None,
        by: Any = None,
        shares_nobs: Any = None,
    ) -> None:
        name = type(self).__name__
        if shares is None and self._needs_shares:
            raise SpecificationError(
                f"{name} needs shares=, each alternative's share of the population. "
                "Where they are unknown, use Cosslett; a logit then needs a random subsample, or "
                "no constants."
            )
        if not isinstance(model, ChoiceModel) or isinstance(model, ChoiceBasedModel):
            raise SpecificationError(
                f"{name} takes a choice model that is built but not fitted, such as "
                f"ConditionalLogit.from_formula(...), not {type(model).__name__!r}. Or use "
                f"{name}.from_formula."
            )
        if model._remote is not None and not self._on_dask:
            raise NotAvailableError(f"{name} needs data in memory. On a Dask table use WESML.")
        if _ties_choices(model):
            raise NotAvailableError(
                f"This {model._title} ties several choices together, but {name} is for samples "
                "in which each choice was drawn on its own. Leave out panel= and counts=, or give "
                "the plain model each person's sampling weight in weights=."
            )
        if model._ranks and np.mod(model.endog, 1).any():
            raise DataError(
                f"{name} needs each ranking to have one first place, which is what it was sampled "
                "on, but some have a tie there."
            )
        self._scheme = Scheme.read(model, shares, sample, covers, by)
        self._shares_nobs = weighting.survey_sizes(self._scheme, shares_nobs)
        self._adopt(model)
        self._tally  # noqa: B018 - refuses a sample that misses a stratum

    def _adopt(self, model: ChoiceModel, *, label: bool = True) -> None:
        scheme = self._scheme
        if label and (scheme.by, scheme.sample) != (None, None):
            if model._remote is not None:
                model = model._remote.labelled(model, scheme)
            elif model._frame is not None:
                model = model._with_sets(scheme.label(model._sets))
        self._wrapped = model
        shared = ["formula", "data", "nparams", "k_constant", "_layout", "_design", "_options"]
        shared += ["_kernel", "_frame", "_remote", "_title", "_default_starts"]
        own: Any = model._results_class
        self.__dict__.update({name: getattr(model, name) for name in shared})
        self.__dict__["_results_class"] = results_class(own)

    @classmethod
    def from_formula(
        cls: type[Self], formula: str, data: Any, *, model: Any = ConditionalLogit, **options: Any
    ) -> Self:
        """Build a model of the class `model` from long data, and wrap it.

        The options are this estimator's, such as `shares`, and that model's, such as `nests`.
        """
        if not (isinstance(model, type) and issubclass(model, ChoiceModel)):
            raise SpecificationError("model= must be a class of model, such as NestedLogit.")
        own = {name: options.pop(name) for name in cls._arguments if name in options}
        return cls(model.from_formula(formula, data, **options), **own)  # type: ignore[call-arg]

    def __getattr__(self, name: str) -> Any:
        # The wrapped model's results ask it private questions of their own.
        private = name.startswith("_") and not name.startswith("__")
        if private and not hasattr(type(self), name) and "_wrapped" in vars(self):
            return getattr(self._wrapped, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    # ---- The sample, weighted to the population ------------------------------------------------

    @cached_property
    def _tally(self) -> tuple[Floats, Floats]:
        """The weight of the choices, by alternative (G, J) and by stratum (G, K)."""
        chosen, drawn, offered = self._wrapped._likelihood.blocks.total(self._scheme.strata.tally)
        self._scheme.check(drawn, offered)
        return chosen, drawn

    @cached_property
    def _weights(self) -> Floats:
        """Q / H, by segment and alternative."""
        return self._scheme.weights(self._tally[0], self._implied)

    @cached_property
    def _sets(self) -> ChoiceSets:
        return weighting.weighted(self._wrapped._sets, self._weights)

    @cached_property
    def _case_weights(self) -> weighting.CaseWeights:
        if self._remote is not None:
            return self._remote.case_weights(self._weights)
        return weighting.CaseWeights.of(self._sets)

    @cached_property
    def _facts(self) -> Facts:
        facts, chosen = self._wrapped._facts, (self._tally[0] * self._weights).sum(axis=0)
        return replace(facts, chosen=chosen, llzero=self._llzero)

    def _logit_stage(self, blocks: BlockSum) -> LogitStage:
        return self._wrapped._logit_stage(blocks)

    @cached_property
    def _llzero(self) -> float:
        """The estimator's objective when all alternatives are equally likely."""
        if self._wrapped._ranks:
            return self._guide._facts.llzero
        return self._blocks(self._kernel).total(weighting.equal_shares)

    @property
    def _reweighting(self) -> Callable[[Block], Block]:
        return partial(strata.reweighted, self._weights)

    def _blocks(self, kernel: Kernel) -> BlockSum:
        model = self._wrapped
        same = type(kernel) is type(self._kernel)
        return Mapped(
            model._likelihood.blocks if same else model._blocks(kernel), self._reweighting
        )

    def _read(self, data: Any, *, outcome: bool = False, **columns: Any) -> ChoiceSets:
        if data is None:
            return self._sets
        sets = self._wrapped._read(data, outcome=outcome, **columns)
        return self._case_weights.apply(sets, self)

    @property
    def endog(self) -> Floats:
        """The count of choices on each available row, sorted by case and alternative."""
        return self._wrapped.endog

    def simulate(self, params: Any, data: Any = None, **options: Any) -> pd.Series:
        """Draw choices from the wrapped model, as the population would make them."""
        return self._wrapped.simulate(params, data, **options)

    def _strata(self) -> Floats | None:
        # A person or a group may span strata. Each replicate finds its own H, so that is harmless.
        if self._layout.panel is not None or self._layout.counts:
            return None
        sets, cells = self._wrapped._sets, self._scheme.strata
        within = cells.members.argmax(axis=0)[weighting.first_choices(sets)]
        within = sets.by_case[strata.SUBSAMPLE] if cells.by_subsample else within
        return sets.by_case.get(strata.SEGMENT, 0) * len(cells.members) + within

    # ---- Twins ---------------------------------------------------------------------------------

    def _around(self: Self, model: ChoiceModel) -> Self:
        """The same estimator round another model."""
        twin = object.__new__(type(self))
        twin._scheme, twin._shares_nobs = self._scheme, self._shares_nobs
        twin._adopt(model, label=False)
        return twin

    def _with_sets(self: Self, sets: ChoiceSets | None) -> Self:
        if sets is not None:
            return self._around(self._wrapped._with_sets(weighting.unweighted(sets)))
        twin = self._around(self._wrapped._with_sets(None))
        twin._restore(self._digest())
        return twin

    def _holdout(self, sets: ChoiceSets) -> Any:
        return self._wrapped._holdout(sets)

    def _specific_moments(self) -> tuple[Floats, Floats]:
        return self._wrapped._specific_moments()

    def _shifted(self: Self, level: Floats) -> Self:
        if self._remote is not None:
            return self._around(self._wrapped._shifted(level))
        return super()._shifted(level)

    def _with_options(self: Self, **options: Any) -> Self:
        return self._around(self._wrapped._with_options(**options))

    def _with_implied(self: Self, shares: Floats) -> Self:
        """The same model, weighted to other estimates of the shares."""
        twin = self._around(self._wrapped)
        twin._tally, twin._implied = self._tally, shares
        if self._frame is None:
            twin._restore(self._digest() | {"implied": shares})
            twin._case_weights = self._case_weights.rescaled(self._weights, twin._weights)
        return twin

    def _described_by(self: Self, fit: Fit) -> Self:
        """The model that results keep, whose weights may depend on the estimates."""
        return self

    # ---- Fitting -------------------------------------------------------------------------------

    @cached_property
    def _guide(self) -> ChoiceModel:
        """The wrapped model on the weighted sample, which knows how to start and climb."""
        model = self._wrapped
        guide = model._with_sets(self._sets) if self._remote is None else model._with_options()
        guide._logit = self._logit
        return guide

    def _terms(self) -> dict[str, list[int]]:
        return self._wrapped._terms()

    def _prepare(self, sets: ChoiceSets) -> ChoiceSets:
        return self._wrapped._prepare(sets)

    def _logit_restriction(self, restriction: Restriction) -> Restriction:
        return self._wrapped._logit_restriction(restriction)

    def _scales(self) -> Floats:
        return self._guide._scales()

    def _start(self, logit: Floats) -> Floats:
        return self._guide._start(logit)

    def _random_start(self, start: Floats, generator: np.random.Generator) -> Floats:
        return self._guide._random_start(start, generator)

    def _climb(self, search: Search, start: Floats, settings: Settings) -> Optimum:
        return self._guide._climb(search, start, settings)

    def _aligned(self, params: Floats, reference: Floats, restriction: Restriction) -> Floats:
        return self._guide._aligned(params, reference, restriction)

    def _warnings(self, params: Floats) -> list[ChoiceWarning]:
        return self._guide._warnings(params)

    def _default_cov_type(self) -> str:
        return "stratified"

    def _fit(self, restriction: Restriction, start_params: Any = None, **options: Any) -> Fit:
        if (asked := str(options.get("cov_type")).lower()) in ("nonrobust", "opg"):
            raise SpecificationError(
                f"cov_type={asked!r} is wrong for a choice-based sample, which needs a sandwich: "
                f"choose from {listing(self._cov_types)}."
            )
        fit = super()._fit(restriction, start_params, **options)
        fit.estimator = self._estimator
        return fit

    def _influence(self, params: Floats) -> tuple[BlockSum, Influence]:
        """Unweighted blocks, and each choice's effect on the estimating equations."""
        raise NotImplementedError

    def _meat(self, params: Floats, cov_type: str, groups: Any) -> tuple[Floats, int | None]:
        meat, count = self._spread(*self._influence(params), cov_type, groups)
        surveyed = self._survey_scores(params)
        return meat + surveyed.T @ surveyed, count

    def _spread(
        self, blocks: BlockSum, influence: Influence, cov_type: str, groups: Any
    ) -> tuple[Floats, int | None]:
        """The variance of a sum of influences, and the number of clusters if it has them."""
        moments = blocks.total(partial(_moments, self._scheme.strata, influence))
        if cov_type == "cluster" and self._wrapped._copies_are_clusters(groups):
            return strata.centred_meat(*moments), round(self._people)
        if cov_type == "cluster":
            return self._cluster_meat(blocks, influence, moments[1], groups)
        return moments[0] if cov_type == "HC0" else strata.centred_meat(*moments), None

    def _cluster_meat(
        self, blocks: BlockSum, influence: Influence, sums: Floats, groups: Any
    ) -> tuple[Floats, int]:
        cells, means = self._scheme.strata, strata.stratum_means(sums)

        def centred(block: Block) -> tuple[list[Floats], list[Floats]]:
            block = strata.single_choices(block)
            return [influence(block) - block.weight[:, None] * means[cells.of(block)]], [block.case]

        if self._remote is not None:
            return self._remote.cluster_meat(self._kernel, centred, groups)
        sets, (rows, case) = self._wrapped._sets, map(np.concatenate, blocks.total(centred))
        codes = pd.factorize(sets.case_values(groups, "groups"))[0]
        return cluster_meat(rows, codes[case], (sets.weights * sets.freq > 0)[case])

    def _survey_scores(self, params: Floats) -> Floats:
        """Rows whose Gram matrix the equations' variance gains if the shares come from a survey."""
        shares, rows = self._scheme.shares, []
        if shares is None or self._shares_nobs is None:
            return np.zeros((0, len(params)))
        for g, k in np.argwhere(shares > 0):
            # The multinomial covariance is the sum over k of Q_k (e_k - Q)(e_k - Q)' / n.
            move = np.zeros(shares.shape)
            move[g] = 1e-4 * shares[g, k] * (np.eye(shares.shape[1])[k] - shares[g])
            ends = [self._around(self._wrapped) for _ in range(2)]
            for end, sign in zip(ends, (1, -1), strict=True):
                end._scheme = replace(self._scheme, shares=shares + sign * move)
            slope = (ends[0].score(params) - ends[1].score(params)) / 2e-4
            rows.append(slope / np.sqrt(shares[g, k] * self._shares_nobs[g]))
        return np.array(rows)

    def _share_influence(self, fit: Fit) -> tuple[Floats, Influence | None] | None:
        """If the shares are estimated, their log slopes (G, J, P) and each choice's own effect."""
        return None

    def _influences(
        self, fit: Fit, bread: Floats, direct: Floats, own_weights: bool, clusters: Clusters
    ) -> Floats:
        return influences(self, fit, bread, direct, own_weights, clusters)

    @property
    def _cases(self) -> pd.Index | None:
        return self._case_weights.cases

    def _knows(self, sets: ChoiceSets) -> bool:
        return weighting.SAMPLED in sets.by_case

    # ---- Saving --------------------------------------------------------------------------------

    def _digest(self) -> dict[str, Any]:
        """What results still need when the data are gone."""
        return {
            "tally": self._tally,
            "facts": vars(self._facts),
            "llnull": self._llnull,
            "implied": self._implied,
            "case_weights": vars(self._case_weights),
        }

    def _restore(self, digest: dict[str, Any]) -> None:
        self._tally, self._implied = digest["tally"], digest["implied"]
        self._facts, self._llnull = Facts(**digest["facts"]), digest["llnull"]
        self._case_weights = weighting.CaseWeights(**digest["case_weights"] or {})

    def _state(self) -> dict[str, Any]:
        return {
            "class": type(self),
            "wrapped": self._wrapped._state(),
            "scheme": {f.name: getattr(self._scheme, f.name) for f in fields(Scheme)},
            "shares_nobs": self._shares_nobs,
            "digest": self._digest(),
        }

    @classmethod
    def _from_state(cls: type[Self], saved_state: dict[str, Any]) -> Self:
        model = object.__new__(cls)
        model._scheme = Scheme(**saved_state["scheme"])
        model._shares_nobs = saved_state["shares_nobs"]
        model._adopt(saved_state["wrapped"])
        model._restore(saved_state["digest"])
        return model


def _ties_choices(model: ChoiceModel) -> bool:
    """Tell whether one unit of the likelihood holds several choices."""
    if not model._kernel.by_person:
        return False
    if model._layout.counts and model._facts.choices != model._facts.cases:
        return True
    if model._remote is not None:
        return model._layout.panel is not None and model._remote.repeats
    return len(np.unique(model._sets.person)) < model._sets.n
