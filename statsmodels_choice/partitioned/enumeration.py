"""Market shares as sums over partitions."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Floats
from .._util import listing
from ..data import frames
from ..data.layout import CORRECTION
from ..data.sets import ChoiceSets, extend_index
from ..estimation.derived import SOURCE
from ..exceptions import DataError
from ..inference.enumeration import scatter
from ..inference.predictions import contrasts, directions, log_prob, matched
from ..inference.quantity import Quantity
from ..inference.unconditional import Averaged, Cases
from ..kernels.arrays import sum_by
from ..kernels.base import Kernel
from ..kernels.block import Block
from ..kernels.dual import Dual
from ..sampling.choice_based.weighting import SAMPLED, CaseWeights, weighted
from . import parts
from .parts import Cut, Part
from .prediction import plain_model, with_columns
from .reading import Reading
from .sample import merged_segments, names, segment_table
from .survey import labels_of, nothing_left
from .table import Table, by_case
from .tasks import Runner, Task, constant, each

_SEGMENT = "own segment"  # the key in `by_case`; each partition numbers its own
_FREQ, _CHOICES = "own frequency", "own choices"  # and for what the weights have absorbed


class _Notes(NamedTuple):
    """What a partition holds of one scenario. Arrays are by its own segments."""

    shown: list[Any]  # alternatives
    table: pd.DataFrame | None  # of the segments, in the columns' own types
    segments: pd.Index | None
    weight: Floats
    contrasts: Floats


@dataclass
class _Source:
    """A scenario's table, and how to read it."""

    table: Table
    reading: Reading
    also: tuple[Any, ...]  # further columns
    known: bool  # it is the estimation data

    def partitions(self, more: list[Any]) -> list[Task]:
        return self.table.partitions([*self.reading.columns, *self.also, *more])


def shares(
    model: Any, data: Any, baseline: Any, by: Any, weights: Any
) -> tuple[Quantity, Averaged]:
    """The weighted mean of the probabilities, or its change, and how it depends on the cases."""
    plain, kernel = plain_model(model), model._kernel
    if data is None and baseline is None and by is None and weights is None:
        sample = plain._remote
        table = None if model is plain else model._weights
        runner, scenarios = sample.runner, [partial(_on_sample, sample, table)]
        notes = [runner.gather(sample.each(partial(_own_notes, kernel, table)))]
    else:
        runner = Runner() if plain._remote is None or data is not None else plain._remote.runner
        found = _read(model, runner, [data] if baseline is None else [data, baseline], by, weights)
        kept, every = parts.keep(runner, [task for tasks in found for task in tasks])
        spans = [slice(k, k + len(found[0])) for k in range(0, len(kept), len(found[0]))]
        scenarios = [partial(_on_parts, kept[span]) for span in spans]
        notes = [every[span] for span in spans]
    notes = [[one for one in some if one is not None] for some in notes]
    if not notes[0]:
        raise nothing_left()

    segments = None if by is None else merged_segments([one.table for one in notes[0]])
    count = 1 if segments is None else len(segments)
    present = {alt for some in notes for one in some for alt in one.shown}
    new = pd.DataFrame({0: list(present.difference(model.alternatives))}, dtype=object)
    alts = model.alternatives + labels_of([new])
    shown = np.flatnonzero([alt in present for alt in alts])
    totals = [_by_segment(some, segments, "weight") for some in notes]
    for total in totals:
        if not total.all():
            which = "" if segments is None else f" in the segments {listing(segments[total == 0])}"
            raise DataError(f"The weights are all 0{which}, so there is nothing to average.")

    def function(params: Floats, derivatives: bool) -> Dual:
        demand, means = partial(_demand, kernel, params, derivatives, alts, segments), []
        for scenario, total in zip(scenarios, totals, strict=True):
            sums = Dual(*runner.total(scenario(demand))).reshape(count, -1)
            means.append(sums * (1 / total[:, None]))
        return (means[0] - means[1] if len(means) > 1 else means[0])[:, shown].reshape(-1)

    segment, name = np.repeat(np.arange(count), len(shown)), model._layout.alt or "alt"
    differences: Floats = sum(_by_segment(some, segments, "contrasts") for some in notes)
    influence = partial(_influence, kernel, runner, scenarios, alts, segments, shown)
    averaged = Averaged(partial(_cases, runner, scenarios[-1]), influence, weights is None)
    quantity = Quantity.whole(
        "Shares" if baseline is None else "Changes in share",
        extend_index(segments, segment, {name: (alts, np.tile(shown, count))}),
        function,
        groups=segment,
        directions=directions(kernel, differences[segment]),
        probability=baseline is None,
        portable=False,
    )
    return quantity, averaged


def _cases(runner: Runner, scenario: Callable[..., list[Task]]) -> Cases:
    found = [one for one in runner.gather(scenario(_own_cases)) if one is not None]
    index, freq, choices, people, familiar = zip(*found, strict=True)
    codes = None if people[0] is None else pd.factorize(np.concatenate(people))[0]
    every = index[0].append(list(index[1:]))
    return Cases(every, np.concatenate(freq), np.concatenate(choices), codes, all(familiar))


def _influence(
    kernel: Kernel,
    runner: Runner,
    scenarios: Sequence[Callable[..., list[Task]]],
    alts: list[Any],
    segments: pd.Index | None,
    shown: Floats,
    params: Floats,
) -> Floats:
    """The slopes (cases, elements) of the shares by the cases' log weights."""
    count, slopes = 1 if segments is None else len(segments), []
    for scenario in scenarios:
        found = runner.gather(scenario(partial(_case_demand, kernel, params, alts, segments)))
        prob, weight, segment = map(np.concatenate, zip(*filter(None, found), strict=True))
        weight = weight / np.bincount(segment, weight)[segment]
        demand = prob[:, shown] * weight[:, None]
        own = np.zeros((len(prob), count, len(shown)))
        own[np.arange(len(prob)), segment] = (
            demand - weight[:, None] * sum_by(segment, demand, count)[segment]
        )
        slopes.append(own.reshape(len(prob), -1))
    return slopes[0] - slopes[1] if len(slopes) > 1 else slopes[0]


def _by_segment(notes: list[_Notes], segments: pd.Index | None, name: str) -> Floats:
    total = np.zeros(1 if segments is None else len(segments))
    for one in notes:
        total[[0] if segments is None else segments.get_indexer(one.segments)] += getattr(one, name)
    return total


def _on_sample(sample: Any, table: Floats, function: Callable[..., Any]) -> list[Task]:
    return sample.each(partial(_on_own_sets, table, function))


def _on_parts(kept: list[Task], function: Callable[..., Any]) -> list[Task]:
    return each(partial(_on_part, function), kept)


def _source(model: Any, runner: Runner, data: Any) -> _Source:
    plain, layout = plain_model(model), model._layout
    if data is not None:
        table = Table.of(data, runner)
        has_outcome = frames.header(table.meta, layout.outcome.code) is not None
        reading = Reading.of(plain, layout.counts and has_outcome)
        table = with_columns(table, reading)
        return _Source(table, reading, () if model is plain else (*layout.outcome.columns,), False)
    if (sample := plain._remote) is not None:
        source = _Source(sample.table.bare(), sample.reading, sample.also, True)
    else:
        frame = plain._sets.frame
        source = _Source(Table.of(frame, runner), Reading.of(plain, True), (*frame.columns,), True)
    if model is not plain:
        steps = model._scheme.label, partial(weighted, table=model._weights)
        source.reading = replace(source.reading, steps=steps)
    return source


def _read(model: Any, runner: Runner, tables: list[Any], by: Any, weights: Any) -> list[list[Task]]:
    """Read a scenario and any baseline, side by side."""
    layout, sources = model._layout, [_source(model, runner, data) for data in tables]
    by = [] if by is None else names(sources[-1].table, by, "by=")
    given = [] if weights is None else names(sources[-1].table, [weights], "weights=")
    strata = getattr(getattr(model, "_scheme", None), "by", None)
    more = [*by, *given, *([strata] if isinstance(strata, str) else strata or [])]
    found = []
    for source, table in zip(sources, by_case(layout, [s.table for s in sources]), strict=True):
        source.table = table
        marks = [] if source.known else [CORRECTION, SOURCE]
        found.append(each(source.reading.or_none, source.partitions([*more, *marks])))
        if hasattr(model, "_wrapped") and not source.known:
            found[-1] = _weighted_as_sample(model, runner, source.reading, found[-1])
    # A scenario may reweight the population, but it need not repeat the weights.
    named = given or [layout.weights, layout.freq_weights]
    own = any(name in sources[0].table.meta.columns for name in named if name is not None)
    both = each(
        partial(_populations, model._kernel, layout.alt, by, weights, own), *found, skip=False
    )
    return [each(itemgetter(k), both) for k in range(len(found))]


def _weighted_as_sample(
    model: Any, runner: Runner, reading: Reading, sets: list[Task]
) -> list[Task]:
    """Weight a table by Q / H if, taken as a whole, it holds a choice-based sample's cases."""
    weights = model._case_weights
    if weights.cases is None:
        return sets
    shared = runner.keep([constant(weights)]) * len(sets)
    wrapper = {name: getattr(model, name) for name in ("_scheme", "_weights", "alternatives")}
    found = runner.gather(each(partial(_recognise, reading), sets, shared))
    counts, unknown, strangers = np.array([one for one in found if one] or [(0, 1, 1)]).sum(axis=0)
    if unknown or (counts < len(weights.cases) and strangers):
        return sets
    stand_in = SimpleNamespace(_layout=model._layout, **wrapper)
    return each(partial(_apply, stand_in), sets, shared)


# ---- On the workers ----------------------------------------------------------------------------


# pandas fills an index's hash table on first use, and misreads one that another thread is filling.
_LOOKUP = threading.Lock()


def _recognise(reading: Reading, sets: ChoiceSets, weights: Any) -> tuple[int, bool, bool]:
    if weights.cases.nlevels != sets.cases.nlevels:
        return sets.n, True, True
    with _LOOKUP:
        at = weights.cases.get_indexer(sets.cases)
    if (at < 0).any():
        return sets.n, True, True
    model = reading.model()
    model._wrapped = model
    return sets.n, False, weights._are_strangers(sets, at, model)


def _apply(model: Any, sets: ChoiceSets, weights: Any) -> ChoiceSets:
    with _LOOKUP:
        at = weights.cases.get_indexer(sets.cases)
        own = CaseWeights(sets.cases, weights.weights[at], weights.factors[at], weights.chosen[at])
        return own.apply(sets, model)


def _case_weights(sets: ChoiceSets, weights: Any = None) -> Floats:
    if weights is None:
        return sets.weights * sets.freq * (1 if sets.y is None else sets.case_sum(sets.y))
    weight = frames.as_numbers(sets.case_values(weights, "weights="))
    if not (np.isfinite(weight) & (weight >= 0)).all():
        raise DataError("weights= must be finite, and 0 or more.")
    return weight


def _population(sets: ChoiceSets, weight: Floats, segment: Floats) -> ChoiceSets:
    ones = np.ones(sets.n)
    choices = ones if sets.y is None else sets.case_sum(sets.y)
    by_case = {_SEGMENT: segment, _FREQ: sets.freq, _CHOICES: choices}
    by_case |= {key: values for key, values in sets.by_case.items() if key == SAMPLED}
    return replace(sets, y=None, weights=weight, freq=ones, by_case=by_case, by_row={})


def _own_cases(sets: ChoiceSets, own_segments: pd.Index | None) -> Cases:
    people = None if sets.persons is None else sets.persons[sets.person].to_numpy(dtype=object)
    own = sets.by_case
    return Cases(sets.cases, own[_FREQ], own[_CHOICES], people, SAMPLED in own)


def _populations(
    kernel: Kernel, alt: Any, by: list[Any], weights: Any, own: bool, *scenarios: Any
) -> list[Part] | None:
    """A partition of a scenario and of any baseline, whose segments serve both."""
    if not (given := [sets for sets in scenarios if sets is not None]):
        return None
    if len(scenarios) > 1:
        nobody = given[0].take(np.zeros(0, dtype=int))
        scenarios = matched(*(nobody if sets is None else sets for sets in scenarios))
    old, found = scenarios[-1], []
    segment, labels = old.segments(by if len(by) > 1 else by[0]) if by else (0 * old.person, None)
    table = segment_table(by, old) if by else None
    for sets in scenarios:
        weight = _case_weights(sets if own else old, weights)
        listed = set() if alt is None else set(sets.frame[alt].dropna().unique())
        rows = np.bincount(sets.alt, minlength=len(sets.alts))
        shown = [a for a, n in zip(sets.alts, rows, strict=True) if n or a in listed]
        count = np.bincount(segment, contrasts(kernel, sets.sizes))
        notes = _Notes(shown, table, labels, np.bincount(segment, weight), count)
        found.append(Part.of(_population(sets, weight, segment), notes))
    return found


def _own_population(table: Floats, sets: ChoiceSets) -> ChoiceSets:
    weight = _case_weights(sets if table is None else weighted(sets, table))
    return _population(sets, weight, np.zeros(sets.n, dtype=int))


def _own_notes(kernel: Kernel, table: Floats, sets: ChoiceSets) -> _Notes:
    weight, count = _own_population(table, sets).weights, contrasts(kernel, sets.sizes)
    return _Notes(sets.alts, None, None, weight.sum(), count.sum())


def _on_own_sets(table: Floats, function: Callable[..., Any], sets: ChoiceSets) -> Any:
    return function(_own_population(table, sets), None)


def _on_part(function: Callable[..., Any], part: Part) -> Any:
    return function(part.sets, part.notes.segments)


def _places(
    alts: list[Any], segments: pd.Index | None, sets: ChoiceSets, own_segments: pd.Index | None
) -> tuple[Floats, Floats]:
    """The positions of a partition's alternatives and segments among all."""
    alt = pd.Index(alts, dtype=object).get_indexer(pd.Index(sets.alts, dtype=object)).clip(0)
    return alt, np.zeros(1, dtype=int) if segments is None else segments.get_indexer(own_segments)


def _case_demand(
    kernel: Kernel,
    params: Floats,
    alts: list[Any],
    segments: pd.Index | None,
    sets: ChoiceSets,
    own_segments: pd.Index | None,
) -> tuple[Floats, Floats, Floats]:
    """Each case's probabilities (n, J), weight and segment."""
    (alt, segment), prob = (
        _places(alts, segments, sets, own_segments),
        np.zeros((sets.n, len(alts))),
    )
    rows = Cut(kernel.work, kernel.packed).total(
        sets, lambda block: [np.exp(kernel.log_prob(params, block))[block.available]]
    )
    prob[sets.case, alt[sets.alt]] = np.concatenate(rows)
    return prob, sets.weights, segment[sets.by_case[_SEGMENT]]


def _demand(
    kernel: Kernel,
    params: Floats,
    derivatives: bool,
    alts: list[Any],
    segments: pd.Index | None,
    sets: ChoiceSets,
    own_segments: pd.Index | None,
) -> tuple[Floats, Floats]:
    """Sum the weighted probabilities, and their slopes, by (segment, alternative)."""
    alt, segment = _places(alts, segments, sets, own_segments)
    cells = len(alts) * (1 if segments is None else len(segments))

    def part(block: Block) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):  # what is undefined is reported as NaN
            logs = log_prob(kernel, params, derivatives, block)
            weight = np.exp(logs.value) * block.weight[:, None] * block.available
        cell = segment[block.extra[_SEGMENT], None] * len(alts) + alt[block.alt]
        ones = Dual(np.ones(block.shape), logs.slope).reshape(-1)
        return scatter(cell.ravel(), weight.ravel(), ones, cells)

    return Cut(kernel.work + kernel.size, kernel.packed).total(sets, part)
