"""What a model knows: its data, its design and its kernel."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from .. import saved
from .._limits import check_limit
from .._types import Floats
from .._util import as_list, check_size, listing, nearest
from ..data import arrays, frames, reader, tidy
from ..data.formula import borrowed
from ..data.formula.design import Design
from ..data.formula.parsing import Formula
from ..data.layout import CORRECTION, Layout
from ..data.names import positions
from ..data.rows import subset_mask
from ..data.sets import ChoiceSets
from ..estimation import derived, state
from ..estimation.blocks import Blocks, BlockSum
from ..estimation.existence import LogitStage
from ..estimation.likelihood import Facts, Likelihood
from ..estimation.null import Null, null_kernel
from ..exceptions import DataError, NotAvailableError, SpecificationError
from ..kernels.base import Kernel
from ..kernels.block import Block
from ..kernels.logit import Logit
from ..kernels.utility import Utility
from .inherited import Inherited

Self = TypeVar("Self", bound="ModelCore")
COMMON_OPTIONS = [field.name for field in fields(Layout) if field.name not in ("outcome", "ranks")]


class ModelCore(Inherited):
    """A model's data and specification. Nothing here changes once the model is built."""

    _title: ClassVar[str] = "Choice Model"
    _defaults: ClassVar[dict[str, Any]] = {}  # the model's own options
    _ranks: ClassVar[bool] = False
    _climb_gives_hessian = False  # the covariance needs what only a climb finds
    # These depend on the data.
    _cached = ("_sets", "_facts", "_logit", "_likelihood", "_null", "_llnull", "exog")

    formula: str | None
    _layout: Layout
    _design: Design
    _options: dict[str, Any]
    _frame: pd.DataFrame | None
    _remote: Any = None  # the partitions, where the data are on a Dask cluster

    # ---- What a new model supplies -------------------------------------------------------------

    def _make_kernel(self, utility: Utility) -> Kernel:
        """Check ``self._options`` against ``self._design``, and build the kernel."""
        raise NotImplementedError

    def _parameter_names(self) -> list[str]:
        return self._design.names + [parameter.name for parameter in self._kernel.own]

    def _terms(self) -> dict[str, list[int]]:
        """The positions of the parameters of each term of the formula."""
        return self._design.terms()

    def _parameters_of(self, key: Any, option: str) -> list[str]:
        """The utility parameters that a name stands for: itself, or all those of a term."""
        names, terms = self._design.names, self._design.terms()
        return [names[k] for k in positions(key, names, terms, f"parameter in {option}")]

    def _prepare(self, sets: ChoiceSets) -> ChoiceSets:
        """Adapt freshly read sets, for estimation or prediction, to the model's needs."""
        return sets

    def _parse(self, formula: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> Formula:
        return Formula.parse(formula, frame, scope)

    # ---- Building ------------------------------------------------------------------------------

    def _take_options(self, options: dict[str, Any]) -> dict[str, Any]:
        """Keep the model's own options, and return the common ones."""
        known = [*COMMON_OPTIONS, *self._defaults, "subset"]
        if unknown := [name for name in options if name not in known]:
            raise SpecificationError(
                f"{type(self).__name__} has no option {listing(unknown)}."
                f"{nearest(unknown[0], known)} Its options are {listing(known, 30)}."
            )
        own = {name: options.get(name, default) for name, default in self._defaults.items()}
        self._options = copy.deepcopy(own)
        common = {name: value for name, value in options.items() if name in COMMON_OPTIONS}
        if common.get("alternatives") is not None:
            common["alternatives"] = as_list(common["alternatives"])
        return copy.deepcopy(common)

    def _build(
        self, frame: pd.DataFrame, formula: Formula, common: dict[str, Any], subset: Any
    ) -> None:
        self._layout = Layout(formula.outcome, ranks=self._ranks, **common)
        mask = None if subset is None else subset_mask(frame, subset)
        formula.labels = tidy.words_in(self._options)
        frame = borrowed.attach(frame, formula.borrowed, mask)
        sets = self._read_table(frame, formula, outcome=True, strict=True)
        self._frame = sets.frame
        self._specify(sets.design)
        self._sets = self._for_estimation(self._prepare(sets))
        self._check_sampled_sets()

    def _check_sampled_sets(self) -> None:
        """Warn if the data come from `sample_alternatives`, and this model cannot use them."""
        derived.check_fit(self._sets, self._layout, self._kernel, self._title)

    def _read_table(self, frame: pd.DataFrame, design: Design | Formula, **how: Any) -> ChoiceSets:
        return reader.read(frame, self._layout, design, **how)

    def _specify(self, design: Design) -> None:
        self._design = design
        if len(design.alts) < 2:
            raise DataError(
                f"A choice needs two alternatives, but only {listing(design.alts)} is left."
            )
        self._kernel = self._make_kernel(Utility(*design.positions()))
        names = self._parameter_names()
        check_limit("parameters", len(names), "This model")
        if twice := list(pd.Index(names)[pd.Index(names).duplicated()].unique()):
            raise SpecificationError(
                f"The parameters {listing(twice)} appear twice. Put each term in only one part "
                "of the formula."
            )
        if not names:
            raise SpecificationError("The formula has no terms and no constants.")
        outcome = self._layout.outcome.code
        self.data = SimpleNamespace(
            xnames=names, param_names=names, cov_names=names, ynames=outcome
        )
        self.k_constant, self.nparams = 0, len(names)

    def _for_estimation(self, sets: ChoiceSets) -> ChoiceSets:
        """Rescale the sampling weights to mean 1 among the cases that count."""
        total = sets.freq @ sets.weights
        if not total > 0:
            raise DataError("All the weights are 0, so no case counts.")
        return sets.rescaled(sets.freq @ (sets.weights > 0) / total)

    def _with_sets(self: Self, sets: ChoiceSets | None) -> Self:
        """The same model on other choice sets, or with no data at all."""
        twin = object.__new__(type(self))
        twin.__dict__.update({k: v for k, v in vars(self).items() if k not in self._cached})
        if sets is not None:
            twin._sets = twin._for_estimation(sets)
        else:
            twin._frame = None
            twin._facts, twin._llnull = self._facts, self._llnull
        return twin

    def _holdout(self, sets: ChoiceSets) -> Any:
        """The model that scores some of the estimation cases, with the weights that they have."""
        twin = self._with_sets(sets)
        twin._sets = sets
        return twin

    def _specific_moments(self) -> tuple[Floats, Floats]:
        """Roughly the mean and the standard deviation of each specific column."""
        sets = self._sets
        inside = sets.source >= 0
        sample = sets.xs[np.flatnonzero(inside)[:: 1 + len(inside) // 50_000]]
        return sample.mean(axis=0), sample.std(axis=0)

    def _shifted(self: Self, level: Floats) -> Self:
        """The same model with `level` taken from the specific columns."""
        sets = self._sets
        return self._with_sets(replace(sets, xs=sets.xs - np.outer(sets.source >= 0, level)))

    def _with_options(self: Self, **options: Any) -> Self:
        """The same data and design, with other values of the model's own options."""
        twin = self._with_sets(self._sets)
        twin._options = self._options | options
        twin._specify(self._design)
        return twin

    # ---- The data ------------------------------------------------------------------------------

    @cached_property
    def _sets(self) -> ChoiceSets:
        if self._frame is None:
            raise NotAvailableError(
                "This needs the estimation data, which remove_data has taken away. Pass data "
                "to the call, or fit the model again."
            )
        sets = self._read_table(self._frame, self._design, outcome=True)
        return self._for_estimation(self._prepare(sets))

    def _read(self, data: Any, *, outcome: bool = False, **columns: Any) -> ChoiceSets:
        """Read new data as the estimation data were read; None gives those."""
        correct = partial(
            derived.corrected, layout=self._layout, kernel=self._kernel, title=self._title
        )
        if data is None:
            return self._sets if outcome else correct(self._sets, tell=False)
        if self.formula is None:
            frame = self._array_frame(data, columns)
        elif columns:
            raise SpecificationError(f"A model built from a formula takes no {listing(columns)}.")
        else:
            frame = frames.to_frame(data)
        if self._layout.offset == CORRECTION and frames.header(frame, CORRECTION) is None:
            frame[CORRECTION] = 0.0  # full sets need none
        sets = self._read_table(frame, self._design, outcome=outcome, strict=False)
        if len(sets.alts) > len(self._design.alts) and not self._kernel.open_set:
            raise DataError(
                f"The model has no parameters for the alternative "
                f"{listing(sets.alts[len(self._design.alts) :])}: a {self._title} knows the errors "
                "of only the alternatives that it was fitted to."
            )
        if derived.is_drawn(frame) and not derived.is_drawn(self._frame):
            sets = derived.as_drawn(sets, self._layout)
        return self._prepare(correct(sets, tell=not outcome))

    def _array_frame(self, exog: Any, columns: dict[str, Any]) -> pd.DataFrame:
        """New `exog` for the array form, with the old ids if it has as many rows and no others."""
        arrays.check_aligned(exog, columns)
        frame = arrays.exog_frame(exog, self._design.variables)
        for role, values in columns.items():
            if role not in arrays.ROLES or getattr(self._layout, role) is None:
                raise SpecificationError(f"The model was built without {role}=.")
            arrays.attach(frame, getattr(self._layout, role), values)
        old = self._frame
        if self._layout.case_columns[0] not in frame and old is not None and len(old) == len(frame):
            labelled = isinstance(exog, pd.Series | pd.DataFrame) and frame.index.is_unique
            if labelled and old.index.is_unique and frame.index.isin(old.index).all():
                old = old.loc[frame.index]
            for name in old.columns.difference([*frame.columns, *self._design.variables]):
                arrays.attach(frame, name, old[name])
        return frame

    def _blocks(self, kernel: Kernel) -> BlockSum:
        """The estimation data, cut for a kernel's likelihood."""
        return Blocks.of(self._sets, kernel, likelihood=True)

    @property
    def _cases(self) -> pd.Index | None:
        """The ids of the estimation cases."""
        return self._sets.cases if self._remote is None else self._remote.cases

    def _case_values(self, groups: Any) -> pd.Series:
        if self._remote is not None:
            return self._remote.case_values(groups)
        return self._sets.case_values(groups, "groups")

    def _case_people(self) -> Floats | None:
        """Code the person of each case, if the cases have any."""
        if self._remote is None:
            return None if self._sets.persons is None else self._sets.person
        panel = self._layout.panel
        return None if panel is None else pd.factorize(self._case_values(panel))[0]

    def _by_observation(
        self, function: Callable[[Block], tuple[Floats, ...]], blocks: BlockSum
    ) -> list[Floats]:
        """Join a function's arrays over the blocks. The first holds positions of cases."""
        if self._remote is not None:
            return self._remote.joined(self._kernel, function)
        parts = blocks.total(lambda block: [function(block)])
        return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]

    def _knows(self, sets: ChoiceSets) -> bool:
        """Tell whether cases that have the sample's ids agree with it in some varying column."""
        if self._frame is None or self._sets.cases.nlevels != sets.cases.nlevels:
            return False
        at = self._sets.cases.get_indexer(sets.cases)
        ours, theirs = (
            np.hstack([s.x[s.start[:-1]], s.xs[s.start[:-1]]]) for s in (self._sets, sets)
        )
        return bool(((ours[at] == theirs).all(axis=0) & (np.ptp(theirs, axis=0) > 0)).any())

    @cached_property
    def _facts(self) -> Facts:
        return Facts.of(self._sets, self._kernel.by_person)

    @cached_property
    def _logit(self) -> LogitStage:
        return self._logit_stage(self._blocks(Logit(self._kernel.utility)))

    def _logit_stage(self, blocks: BlockSum) -> LogitStage:
        """The logit whose identification and existence decide this model's."""
        return LogitStage(self._design, blocks)

    @cached_property
    def _likelihood(self) -> Likelihood:
        plain = type(self._kernel) is Logit
        return Likelihood(self._kernel, self._logit.blocks if plain else self._blocks(self._kernel))

    @cached_property
    def _null(self) -> Null:
        kernel = null_kernel(self._kernel, self._design)
        return Null.fit(kernel, self._blocks(kernel), float(self._facts.chosen.sum()))

    @property
    def _null_is_shares(self) -> bool:
        """Whether the constants alone give every case the sample's shares."""
        facts, kernel = self._facts, null_kernel(self._kernel, self._design)
        alike = facts.rows == facts.cases * len(facts.chosen) and self._layout.offset is None
        return alike and kernel.independent_counts and not kernel.by_person

    @cached_property
    def _llnull(self) -> float:
        if not self._design.has_constants:
            return self._facts.llzero
        if self._null_is_shares:
            chosen = self._facts.chosen[self._facts.chosen > 0]
            return float(chosen @ np.log(chosen / chosen.sum()))
        return self._null.value

    @property
    def _people(self) -> float:
        """The number of people; where a person is one unit, frequency weights repeat them."""
        return self._facts.repeated or self._facts.people

    @property
    def _is_weighted(self) -> bool:
        """Whether sampling weights make the likelihood a pseudo-likelihood."""
        return self._layout.weights is not None

    # ---- statsmodels' attributes ---------------------------------------------------------------

    @property
    def nobs(self) -> float:
        """The number of cases."""
        cases = self._facts.cases
        return int(cases) if cases == int(cases) else cases

    @property
    def df_model(self) -> int:
        """The number of parameters beyond the constants."""
        return self.nparams - len(self._design.in_part(0))

    @property
    def df_resid(self) -> float:
        """The number of cases less the number of parameters."""
        return self.nobs - self.nparams

    @property
    def alternatives(self) -> list[Any]:
        """The alternatives, in the order of the parameters."""
        return list(self._design.alts)

    @property
    def endog(self) -> Floats:
        """The count of choices on each available row, sorted by case and alternative."""
        return None if self._frame is None else np.array(self._sets.y)

    @cached_property
    def exog(self) -> Floats:
        """A column for each utility parameter, on the rows of `endog`. It is built on request."""
        if self._frame is None and self._remote is None:
            return None
        sets, utility = self._sets, self._kernel.utility
        check_size(len(sets.alt) * utility.size, "The full design", "No fit needs it.")
        blocks = Blocks(sets, work=utility.size, packed=True)
        return np.vstack(blocks.map(lambda block: utility.dense(block)[block.available]))

    # ---- Saving --------------------------------------------------------------------------------

    def _state(self) -> dict[str, Any]:
        return {
            "class": type(self),
            "formula": self.formula,
            "layout": state.layout_state(self._layout),
            "design": state.design_state(self._design),
            "options": self._options,
            "frame": self._frame,
            "facts": vars(self._facts),
            "llnull": self._llnull,
        }

    @classmethod
    def _from_state(cls: type[Self], saved_state: dict[str, Any]) -> Self:
        model = object.__new__(cls)
        model.formula, model._options = (
            saved_state["formula"],
            cls._defaults | saved_state["options"],
        )
        model._layout = state.layout_from(saved_state["layout"])
        model._frame = saved_state["frame"]
        model._facts, model._llnull = Facts(**saved_state["facts"]), saved_state["llnull"]
        model._specify(state.design_from(saved_state["design"]))
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return saved._reduce(self._state(), None)

    def __copy__(self: Self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __deepcopy__(self: Self, memo: dict[int, Any]) -> Self:
        """Copy what a user can change, and share the rest."""
        twin = memo[id(self)] = self.__copy__()
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        twin.__dict__.update(copy.deepcopy(public, memo))
        return twin

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula or 'from arrays'}, {self.nobs:,} cases>"
