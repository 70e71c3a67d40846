"""Models whose data are the partitions of a Dask DataFrame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from dask.base import tokenize

from .._types import Floats
from ..data import arrays, frames, tidy
from ..data.formula import borrowed
from ..data.formula.parsing import Formula
from ..data.layout import CORRECTION, Layout
from ..data.sets import ChoiceSets
from ..estimation.blocks import BlockSum
from ..estimation.likelihood import Facts
from ..exceptions import NotAvailableError
from ..kernels.base import Kernel
from ..kernels.block import Block
from ..models.base import ChoiceModel
from ..models.dichotomies.model import NestedDichotomies
from ..models.latent.model import LatentClassLogit
from ..models.ranks.model import RankOrderedLogit
from ..sampling.pooled.model import PooledSetLogit
from . import survey
from .reading import Reading, role_columns
from .sample import Sample, by_person
from .table import Table, by_case
from .tasks import Runner

_IN_MEMORY_ONLY = (LatentClassLogit, NestedDichotomies, PooledSetLogit, RankOrderedLogit)


def check_supported(cls: type) -> None:
    """Refuse a model that needs more of its data than sums over blocks."""
    if issubclass(cls, _IN_MEMORY_ONLY):
        raise NotAvailableError(
            f"{cls.__name__} needs data in memory, not a Dask table. Pass data.compute(), or a "
            "sample of the cases."
        )


def from_formula(
    cls: type[ChoiceModel],
    formula: str,
    data: Any,
    scope: Mapping[str, Any],
    options: dict[str, Any],
) -> Any:
    """Build a model on the workers of the current client, or else on Dask's threads."""
    plain: Any = getattr(cls, "_plain_class", cls)
    check_supported(plain)
    table = _subset(Table.of(data, Runner()), options.get("subset"))
    model: Any = object.__new__(_on_partitions(plain))
    model.formula = formula
    common = model._take_options(_as_names(data, table.meta, options))
    model._build(table, model._parse(formula, table.meta, scope), common, None)
    return model


def _as_names(data: Any, meta: pd.DataFrame, options: dict[str, Any]) -> dict[str, Any]:
    """Let a column of the frame stand for its name, and refuse other values, as in memory."""
    stand_ins = {}
    for role in arrays.ROLES:
        if frames.is_dask(options.get(role)):
            name = getattr(options[role], "name", None)
            own = name in data.columns and tokenize(data[name]) == tokenize(options[role])
            stand_ins[role] = meta[name] if own else np.zeros(0)
    return arrays.as_names(meta, options | stand_ins)


def _subset(table: Table, mask: Any) -> Table:
    """Keep the rows that a Dask Series marks."""
    if mask is None:
        return table
    if not frames.is_dask(mask):
        raise NotAvailableError(
            "Values in subset= need data in memory. With a Dask table give a Dask Series."
        )
    return Table.of(table.data[mask if mask.dtype.kind == "b" else mask == 1], table.runner)


@cache
def _on_partitions(cls: type[ChoiceModel]) -> type:
    """The subclass in which the model's own methods come first, and ours before the core's."""
    namespace = {"__doc__": cls.__doc__, "__module__": cls.__module__, "_plain_class": cls}
    return type(cls.__name__, (cls, PartitionedModel), namespace)


class PartitionedModel(ChoiceModel):
    """Replaces the ways in which a model reaches its data."""

    _plain_class: ClassVar[type[ChoiceModel]]
    _remote: Sample

    def _build(self, table: Table, formula: Formula, common: dict[str, Any], subset: Any) -> None:
        self._layout = layout = Layout(formula.outcome, **common)
        self._frame = None
        for factor in [formula.outcome, *formula.factors.values()]:
            if factor.borrowed:
                raise borrowed.in_memory_only(factor.code)
        formula.labels = tidy.words_in(self._options)
        table = table.with_headers(tidy.columns_read(layout, formula, True))
        roles = role_columns(layout)
        for (role, _), name in roles.items():
            frames.column(table.meta, name, f"{role}=", exact=True)
        factors = [formula.outcome, *formula.factors.values()]
        columns = [*roles.values(), *(name for factor in factors for name in factor.columns)]

        table = by_case(layout, [table])[0].holding(columns)
        kind = survey.find_outcome_kind(table, layout, formula)
        self._specify(survey.learn_design(table, layout, formula, kind))
        reading = Reading.of(self, True, kind)
        if self._kernel.by_person and layout.panel is not None:
            table, reading = table.by_person(layout), replace(reading, steps=(by_person,))
        self._remote = Sample.read(table, reading)
        if CORRECTION in table.meta.columns:
            self._check_some_sampled_sets()

    def _check_some_sampled_sets(self) -> None:
        remote, model = self._remote, self._remote.reading.model()
        (frame,) = remote.runner.gather(remote.again(_first_cases, [CORRECTION])[:1])
        model._sets = remote.reading(frame)
        model._check_sampled_sets()

    @property
    def _sets(self) -> ChoiceSets:  # type: ignore[override]
        raise self._remote.refusal()

    @property
    def endog(self) -> Floats:
        """Not available: it needs data in memory."""
        raise self._remote.refusal()

    @cached_property
    def _facts(self) -> Facts:
        return self._remote.facts

    def _blocks(self, kernel: Kernel) -> BlockSum:
        return self._remote.blocks(kernel)

    def _specific_moments(self) -> tuple[Floats, Floats]:
        return self._remote.moments

    def _meat(self, params: Floats, cov_type: str, groups: Any) -> tuple[Floats, int | None]:
        if cov_type != "cluster" or self._copies_are_clusters(groups):
            return super()._meat(params, cov_type, groups)
        kernel = self._likelihood.kernel
        return self._remote.cluster_meat(kernel, partial(_scores, kernel, params), groups)

    # ---- Twins ---------------------------------------------------------------------------------

    def _with_sample(self, sample: Sample | None) -> Any:
        """The same model on other partitions; with none, an ordinary model without data."""
        twin: Any = object.__new__(self._plain_class if sample is None else type(self))
        vars(twin).update({k: v for k, v in vars(self).items() if k not in self._cached})
        twin._remote = sample
        return twin

    def _with_sets(self, sets: ChoiceSets | None) -> Any:
        twin = self._with_sample(None)
        if sets is None:
            twin._facts, twin._llnull = self._facts, self._llnull
            return twin
        twin._frame = sets.frame
        return twin._with_sets(sets)

    def _shifted(self, level: Floats) -> Any:
        return self._with_sample(replace(self._remote, level=level))

    def _with_options(self, **options: Any) -> Any:
        twin = self._with_sample(self._remote)
        twin._options = self._options | options
        twin._specify(self._design)
        return twin

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"class": self._plain_class}


def _scores(kernel: Kernel, params: Floats, block: Block) -> tuple[list[Floats], list[Floats]]:
    case = block.case[block.person_start] if kernel.by_person else block.case
    return [kernel.terms(params, block, 1).score], [case]


def _first_cases(sets: ChoiceSets) -> pd.DataFrame:
    rows = sets.source[: sets.start[min(sets.n, 200)]]
    return sets.frame.iloc[np.sort(rows[rows >= 0])]
