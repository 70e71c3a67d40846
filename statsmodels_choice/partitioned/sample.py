"""The estimation data, kept on the workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add, attrgetter, or_
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Floats
from .._util import as_list, listing
from ..data import frames
from ..data.sets import ChoiceSets
from ..estimation.likelihood import Facts
from ..exceptions import DataError, NotAvailableError
from ..kernels.base import Kernel
from ..kernels.block import Block
from ..sampling.choice_based.strata import SEGMENT
from ..sampling.choice_based.weighting import CaseWeights, weighted
from . import keys, parts, routing, transforms
from .parts import CASE, PERSON, Cut, Part
from .reading import Emptied, Reading
from .survey import nothing_left
from .table import Table
from .tasks import Runner, Task, each

Scores = Callable[[Block], tuple[list[Floats], list[Floats]]]  # rows, and the case of each


class _Notes(NamedTuple):
    facts: Facts  # with the weights as they were given
    weight: float
    moments: tuple[int, Floats, Floats]  # of the specific columns
    repeats: bool


@dataclass(frozen=True)
class Sample:
    """Partitions that have been read into choice sets. This is a model's `_remote`."""

    table: Table
    reading: Reading
    live: list[int]  # the partitions that have any cases
    parts: list[Task]  # for each of those
    labels: list[Task] | None  # for each, arrays by case that depend on the whole sample
    facts: Facts
    scale: float  # brings the sampling weights to mean 1
    moments: tuple[Floats, Floats]  # the mean and standard deviation of the specific columns
    repeats: bool  # some person has several cases in a partition
    level: Floats = None  # taken from the specific columns
    also: tuple[Any, ...] = ()  # columns for the steps of `reading`

    @classmethod
    def read(cls, table: Table, reading: Reading) -> Sample:
        """Read every partition once, and leave it where it is."""
        runner = table.runner
        read = each(partial(_part, reading), table.partitions(reading.columns))
        kept, found = parts.keep(runner, read)
        live = [k for k, one in enumerate(found) if isinstance(one, _Notes)]
        if not live:
            raise nothing_left()
        notes, kept = [found[k] for k in live], [kept[k] for k in live]
        facts, weight = reduce(add, (one.facts for one in notes)), sum(n.weight for n in notes)
        if not weight > 0:
            raise DataError("All the weights are 0, so no case counts.")
        scale = facts.cases / weight
        facts = replace(
            facts,
            chosen=scale * facts.chosen,
            llzero=scale * facts.llzero,
            scale=scale,
            dropped=facts.dropped + sum(one for one in found if isinstance(one, int)),
        )
        kernel, panel = reading.specification["_kernel"], reading.layout.panel is not None
        if panel and not kernel.by_person:  # people may span partitions
            facts = replace(facts, people=routing.group_products(runner, each(_people, kept))[1])
        count, mean, square = transforms.pooled(*zip(*(n.moments for n in notes), strict=True))
        return cls(
            replace(table, held=None),
            reading,
            live,
            kept,
            _numbers(table, reading, kept),
            replace(facts, people=float(facts.people)),
            scale,
            (mean, np.sqrt(square / count)),
            any(one.repeats for one in notes),
        )

    @property
    def runner(self) -> Runner:
        """The scheduler."""
        return self.table.runner

    @staticmethod
    def refusal() -> NotAvailableError:
        """The error for a call that does not work on partitions."""
        return NotAvailableError(
            "This needs data in memory, but the model was built on a Dask table. Give the call a "
            "pandas DataFrame, such as a sample of the cases, or build the model on one."
        )

    def each(self, function: Callable[..., Any], *more: Sequence[Task]) -> list[Task]:
        """Apply a function to the choice sets of each partition."""
        labels = [] if self.labels is None else [self.labels]
        return each(
            partial(_on_sets, self.scale, function, len(labels)), self.parts, *labels, *more
        )

    def again(self, function: Callable[[ChoiceSets], Any], columns: Sequence[Any]) -> list[Task]:
        """Apply a function to choice sets that are read again, to have further columns."""
        every = self.table.partitions([*self.reading.columns, *self.also, *columns])
        return each(partial(_on_frame, self.reading, function), [every[k] for k in self.live])

    def blocks(self, kernel: Kernel) -> RemoteBlocks:
        """The data, cut for a kernel's likelihood."""
        return RemoteBlocks(self, Cut(kernel.work, kernel.packed, kernel.by_person, self.level))

    def cluster_meat(self, kernel: Kernel, scores: Scores, groups: Any) -> tuple[Floats, int]:
        """The outer product of the scores summed by cluster, and the number of clusters."""
        (name,) = names(self.table, [groups], "groups")
        clusters = self.again(partial(_clusters, name, kernel.by_person), [name])
        tables = self.each(partial(_scores, self.blocks(kernel).cut, scores), clusters)
        return routing.group_products(self.runner, tables)

    @property
    def cases(self) -> pd.Index:
        """The ids of all the cases, partition by partition."""
        first, *rest = self.runner.gather(self.each(attrgetter("cases")))
        return first.append(rest)

    def case_values(self, groups: Any) -> pd.Series:
        """A column's value in each of those cases."""
        (name,) = names(self.table, [groups], "groups")
        found = self.runner.gather(self.again(partial(_clusters, name, False), [name]))
        return pd.concat([values.astype(object) for values in found])

    def joined(
        self, kernel: Kernel, function: Callable[[Block], tuple[Floats, ...]]
    ) -> list[Floats]:
        """Collect a function's arrays over all blocks. The first holds positions in `cases`."""
        found = self.runner.gather(self.each(partial(_joined, self.blocks(kernel).cut, function)))
        for (_, arrays), before in zip(found, np.cumsum([0, *(n for n, _ in found)]), strict=False):
            arrays[0] = arrays[0] + before
        return [np.concatenate(some) for some in zip(*(a for _, a in found), strict=True)]

    # ---- For choice-based samples --------------------------------------------------------------

    def segments(self, by: Any) -> pd.Index:
        """The values that some columns take."""
        by = names(self.table, by, "by=")
        return merged_segments(self.runner.gather(self.again(partial(segment_table, by), by)))

    def labelled(self, model: Any, scheme: Any) -> Any:
        """The model, with each case's segment and subsample attached to its data."""
        also = names(self.table, [] if scheme.by is None else scheme.by, "by=")
        also += names(self.table, [] if scheme.sample is None else scheme.sample, "sample=")
        reading = replace(self.reading, steps=(*self.reading.steps, scheme.label))
        sample = replace(self, reading=reading, also=(*self.also, *also))
        labels = sample.again(_by_case, [])
        labels = self.runner.keep(each(or_, self.labels, labels) if self.labels else labels)
        self.runner.gather(each(len, labels))  # raises any fault now
        return model._with_sample(replace(sample, labels=labels))

    def case_weights(self, table: Floats) -> CaseWeights:
        """Collect each case's weight, by which the sample is recognised in a scenario."""
        found = self.runner.gather(self.each(partial(_case_weights, table)))
        arrays = {
            name: np.concatenate([getattr(one, name) for one in found])
            for name in ("weights", "factors", "chosen", SEGMENT)
            if np.ndim(getattr(found[0], name))
        }
        return CaseWeights(found[0].cases.append([one.cases for one in found[1:]]), **arrays)


@dataclass(frozen=True)
class RemoteBlocks:
    """A sum over blocks in which only the function and the sums travel."""

    sample: Sample
    cut: Cut

    def total(self, function: Callable[[Block], Any]) -> Any:
        """Add up the function's results, with `add`, in a fixed order."""
        tasks = self.sample.each(partial(self.cut.total, function=function))
        return self.sample.runner.total(tasks)


def names(table: Table, given: Any, role: str) -> list[Any]:
    """Check that an argument names columns, since values for each case would be in memory."""
    found = as_list(given) if isinstance(given, list) else [given]
    if not all(np.isscalar(name) for name in found):
        raise NotAvailableError(
            f"On a Dask table {role} must name a column: values need data in memory."
        )
    for name in found:
        frames.column(table.meta, name, role)
    return found


def segment_table(by: list[Any], sets: ChoiceSets) -> pd.DataFrame:
    """A row for each of a partition's segments, in the columns' own types."""
    return pd.DataFrame({name: sets.case_values(name, "by=") for name in by}).drop_duplicates()


def merged_segments(tables: list[pd.DataFrame]) -> pd.Index:
    """The segments of all partitions, in order."""
    every: Any = keys.distinct(keys.stack(*tables))
    coded = {name or "segment": frames.factorize(every[name]) for name in every.columns}
    levels = [labels[codes].rename(name) for name, (codes, labels) in coded.items()]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def _numbers(table: Table, reading: Reading, kept: list[Task]) -> list[Task] | None:
    """Number people or cases as they would be in memory, where their draws depend on it."""
    layout, specification = reading.layout, reading.specification
    by_person = specification["_kernel"].by_person
    if not by_person and "draws" not in specification["_options"]:
        return None
    people = by_person and layout.panel is not None
    dtypes = [
        table.meta[name].dtype for name in ([layout.panel] if people else layout.case_columns)
    ]
    ranks = routing.ranks(table.runner, each(partial(_units, people, dtypes), kept))
    return table.runner.keep(each(partial(_number_labels, people), kept, ranks))


# ---- On the workers ----------------------------------------------------------------------------


def by_person(sets: ChoiceSets) -> ChoiceSets:
    """Put the cases in order of person, once and for all."""
    if (np.diff(sets.person) >= 0).all():
        return sets
    return sets.take(np.argsort(sets.person, kind="stable"))


def _part(reading: Reading, frame: pd.DataFrame) -> Part:
    try:
        sets = reading(frame)
    except Emptied as empty:
        return Part(None, empty.n_dropped)
    if weight := float(sets.freq @ sets.weights):
        reading.model()._for_estimation(sets)  # for its checks; the scale is that of the whole
    inside = np.flatnonzero(sets.source >= 0)
    _, mean, square = transforms.moments(sample := sets.xs[inside[:: 1 + len(inside) // 50_000]])
    moments = len(inside), mean, square * len(inside) / len(sample)
    facts = Facts.of(sets, reading.specification["_kernel"].by_person)
    return Part.of(sets, _Notes(facts, weight, moments, sets.n > sets.person.max() + 1))


def _on_sets(
    scale: float, function: Callable[..., Any], labelled: int, part: Part, *more: Any
) -> Any:
    sets = part.sets
    by_case = sets.by_case | (more[0] if labelled else {})
    return function(replace(sets, weights=scale * sets.weights, by_case=by_case), *more[labelled:])


def _on_frame(reading: Reading, function: Callable[[ChoiceSets], Any], frame: pd.DataFrame) -> Any:
    return function(reading(frame))


def _people(part: Part) -> pd.DataFrame:
    sets = part.sets
    used = np.bincount(sets.person, sets.freq * (sets.weights > 0))
    return pd.DataFrame({"group": sets.persons, "used": used})


def _units(people: bool, dtypes: list[Any], part: Part) -> pd.DataFrame:
    table = keys.of_index(part.sets.persons if people else part.sets.cases)
    for column, dtype in enumerate(dtypes):
        # Categories that Dask knows sort in their own order, and others by value.
        if isinstance(dtype, pd.CategoricalDtype):
            code = dtype.categories.get_indexer(table[column])
            table[column] = code if (code >= 0).all() else table[column]
    return table


def _number_labels(people: bool, part: Part, ranks: Floats) -> dict[str, Floats]:
    return {PERSON: ranks[part.sets.person]} if people else {PERSON: ranks, CASE: ranks}


def _by_case(sets: ChoiceSets) -> dict[str, Floats]:
    return sets.by_case


def _case_weights(table: Floats, sets: ChoiceSets) -> CaseWeights:
    return CaseWeights.of(weighted(sets, table))


def _clusters(name: Any, whole_people: bool, sets: ChoiceSets) -> pd.Series:
    values = sets.case_values(name, "groups")
    code = pd.factorize(values)[0]
    if whole_people and (split := code != code[keys.first_rows(sets.person)][sets.person]).any():
        raise DataError(
            f"The clusters split a person, in cases {listing(sets.cases[split])}. A cluster must "
            "hold whole people."
        )
    return values


def _scores(cut: Cut, scores: Scores, sets: ChoiceSets, clusters: pd.Series) -> pd.DataFrame:
    rows, case = map(np.concatenate, cut.total(sets, scores))
    if CASE in sets.by_case:
        case = pd.Index(sets.by_case[CASE]).get_indexer(case)
    used = (sets.weights * sets.freq > 0)[case].astype(float)
    return pd.DataFrame(rows).assign(group=clusters.array[case], used=used)


def _joined(
    cut: Cut, function: Callable[[Block], tuple[Floats, ...]], sets: ChoiceSets
) -> tuple[int, list[Floats]]:
    found = cut.total(sets, lambda block: [function(block)])
    arrays = [np.concatenate(some) for some in zip(*found, strict=True)]
    if CASE in sets.by_case:
        arrays[0] = pd.Index(sets.by_case[CASE]).get_indexer(arrays[0])
    return sets.n, arrays
