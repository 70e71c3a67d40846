"""Bringing together the rows that share a key, and ranking keys, across partitions.

Dask's shuffle does not serve. It moves every row, where mostly a few cases at the boundaries need
to. And it promises no order, on which the labels of ``alt=None`` and the rounding of sums depend.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import methodcaller

import numpy as np
import pandas as pd

from .._types import Array, Floats, Ints
from . import keys
from .tasks import Runner, Step, Task, constant, each

Key = Callable[[pd.DataFrame], pd.DataFrame]  # gives the key of each row
Rows = pd.DataFrame | None  # None where there are none
TARGET, ORIGIN, ROW = "<target>", "<origin>", "<row>"
_RADIX = 32  # the most pieces into which one stage of an exchange cuts a partition
_SAMPLE = 17
_GROUP = partial(keys.ids, columns=["group"])


def exchange(tables: Sequence[Task]) -> list[Task]:
    """Send each row to the partition in its column TARGET. Rows keep their order.

    Each stage settles one digit of the target, so the graph grows as n log n rather than n².
    """
    count, stages = len(tables), 1
    while _RADIX**stages < count:
        stages += 1
    radix = next(r for r in range(1, _RADIX + 1) if r**stages >= count)
    nodes, join = dict(enumerate(tables)), Step(keys.stack, skip=False)
    picks = [Step(methodcaller("get", digit)) for digit in range(radix)]
    for unit in (radix**stage for stage in range(stages)):
        split, arrivals = Step(partial(_split, unit, radix)), dict[int, list[Task]]()
        for node in sorted(nodes):
            pieces = split(nodes[node])
            for digit in range(radix):
                target = node + (digit - node // unit % radix) * unit
                arrivals.setdefault(target, []).append(picks[digit](pieces))
        nodes = {node: join(*pieces) for node, pieces in arrivals.items()}
    return each(methodcaller("drop", columns=TARGET), [nodes[node] for node in range(count)])


def _split(unit: int, radix: int, table: pd.DataFrame) -> dict[int, pd.DataFrame]:
    digits = table[TARGET].to_numpy() // unit % radix
    return {int(digit): table[digits == digit] for digit in np.unique(digits)}


def stamped(tables: Sequence[Task]) -> list[Task]:
    """Note each row's partition and position, so that `returned` can find the way back."""
    return each(_stamp, tables, [constant(number) for number in range(len(tables))])


def _stamp(table: pd.DataFrame, number: int) -> pd.DataFrame:
    return table.assign(**{ORIGIN: number}).assign(**{ROW: np.arange(len(table))})


def reply(table: pd.DataFrame, values: Array) -> pd.DataFrame:
    """Address a value to each row of a stamped table."""
    address = {TARGET: table[ORIGIN].to_numpy(), ROW: table[ROW].to_numpy()}
    return pd.DataFrame(address | {"value": values})


def returned(replies: Sequence[Task]) -> list[Task]:
    """Deliver replies, as an array in the order of each original partition."""
    return each(_in_order, exchange(replies))


def _in_order(table: pd.DataFrame) -> Array:
    return table["value"].to_numpy()[np.argsort(table[ROW].to_numpy())]


@dataclass
class Shuffle:
    """A plan that gives each partition a range of keys."""

    key: Key
    limits: pd.DataFrame

    def __call__(self, tables: Sequence[Task]) -> list[Task]:
        return exchange(each(self._address, tables))

    def _address(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(**{TARGET: keys.bucket(self.key(table), self.limits)})


@dataclass
class Moves:
    """A plan that moves just a few keys, each to the first partition that has it."""

    key: Key
    routes: dict[tuple[int, int], pd.DataFrame]  # the keys, by source and target

    def __call__(self, tables: Sequence[Task]) -> list[Task]:
        take, settle = Step(partial(take_rows, self.key)), Step(partial(_settle, self.key), False)
        leaving, arriving = dict[int, list[pd.DataFrame]](), dict[int, list[Task]]()
        for (source, target), moved in sorted(self.routes.items()):
            leaving.setdefault(source, []).append(moved)
            arriving.setdefault(target, []).append(take(tables[source], constant(moved)))
        return [
            settle(table, constant(keys.stack(*leaving.get(k, []))), *arriving.get(k, []))
            if k in leaving or k in arriving
            else table
            for k, table in enumerate(tables)
        ]


def take_rows(key: Key, table: pd.DataFrame, wanted: pd.DataFrame) -> pd.DataFrame:
    """Select the rows that have some keys."""
    return table[keys.find(key(table), wanted) >= 0]


def _settle(key: Key, table: Rows, leaving: Rows, *arriving: Rows) -> Rows:
    if table is not None and leaving is not None:
        table = table[keys.find(key(table), leaving) < 0]
    return keys.stack(table, *arriving)


class _Census:
    """The number of distinct keys in each partition, and an even sample of them."""

    def __init__(self, runner: Runner, tables: Sequence[Task]) -> None:
        found = runner.gather(each(_sample, tables))
        self.counts = np.array([0 if one is None else one[0] for one in found])
        self.live = np.flatnonzero(self.counts)
        self.sizes = np.array([len(found[k][1]) for k in self.live], dtype=int)
        self.sample = keys.concat([found[k][1] for k in self.live] or [pd.DataFrame()])
        self.code = keys.codes(self.sample) if len(self.live) else self.sizes
        # The rows of the sample that hold each partition's least and greatest key.
        self.ends = np.cumsum(self.sizes) - np.array([self.sizes, np.ones_like(self.sizes)])
        low, high = self.code[self.ends]
        self.order = np.lexsort([high, low])
        self.chained = bool((low[self.order][1:] >= high[self.order][:-1]).all())

    def limits(self) -> pd.DataFrame:
        """Keys that cut the whole into as many even ranges as there are partitions."""
        order, count = np.argsort(self.code), len(self.counts)
        below = np.cumsum(np.repeat(self.counts[self.live] / self.sizes, self.sizes)[order])
        at = np.searchsorted(below, below[-1] * np.arange(1, count) / count)
        return self.sample.iloc[order[at]]


def _sample(table: pd.DataFrame) -> tuple[int, pd.DataFrame]:
    rows = keys.first_rows(keys.codes(table))
    at = np.unique(np.linspace(0, len(rows) - 1, _SAMPLE).round().astype(int))
    return len(rows), table.iloc[rows[at]]


def plan(runner: Runner, key: Key, *sources: Sequence[Task]) -> Moves | Shuffle:
    """Find how to bring each key into one partition, which is the same for all the sources."""
    distinct = runner.keep(each(partial(_distinct, key), *sources, skip=False))
    census, most = _Census(runner, distinct), 4 * len(distinct)
    if not len(census.live):
        return Moves(key, {})
    if census.chained:  # the ranges at most touch, so only their ends can be shared
        ends = census.sample.iloc[census.ends.ravel()]
        shared = _shared(most, ends.assign(**{ORIGIN: np.tile(census.live, 2)}))
    else:
        met = Shuffle(_unstamped, census.limits())(stamped(distinct))
        shared = keys.concat(runner.map(partial(_shared, most), met))
    if not len(shared):
        return Moves(key, {})
    if len(shared) > most:
        return Shuffle(key, census.limits())
    moved, source = _unstamped(shared), shared[ORIGIN].to_numpy()
    home = pd.Series(source).groupby(keys.codes(moved)).transform("min").to_numpy()
    routes = {(int(a), int(b)) for a, b in zip(source, home, strict=True) if a != b}
    return Moves(key, {(a, b): moved[(source == a) & (home == b)] for a, b in routes})


def _distinct(key: Key, *tables: Rows) -> Rows:
    found = [key(table) for table in tables if table is not None]
    return keys.stack(keys.distinct(*found)) if found else None


def _unstamped(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns=[ORIGIN, ROW], errors="ignore")


def _shared(most: int, table: pd.DataFrame) -> pd.DataFrame:
    """The keys that are in several partitions: all, or enough to show that they are too many."""
    table = table.drop_duplicates([*_unstamped(table).columns, ORIGIN])
    code = keys.codes(_unstamped(table))
    return table[np.bincount(code)[code] > 1].iloc[: most + 1]


def ranks(runner: Runner, tables: Sequence[Task]) -> list[Task]:
    """Each key's place in the sorted order of all. No key may appear twice."""
    census = _Census(runner, tables)
    if census.chained:
        order, first = census.live[census.order], np.zeros(len(tables), dtype=int)
        first[order] = np.cumsum(census.counts[order]) - census.counts[order]
        return runner.keep(each(_rank, tables, [constant(number) for number in first]))
    met = runner.keep(Shuffle(_unstamped, census.limits())(stamped(tables)))
    counts = np.array([count or 0 for count in runner.gather(each(len, met))])
    first = np.cumsum(counts) - counts
    return runner.keep(returned(each(_rank_reply, met, [constant(number) for number in first])))


def _rank(table: pd.DataFrame, first: int) -> Ints:
    return first + keys.codes(table)


def _rank_reply(table: pd.DataFrame, first: int) -> pd.DataFrame:
    return reply(table, _rank(_unstamped(table), first))


def group_products(runner: Runner, tables: Sequence[Task]) -> tuple[Floats, int]:
    """Sum rows by group. Return the outer product of the sums, and the number of groups in use.

    The tables' columns are "group", "used" and the values.
    """
    tables = runner.keep(each(_group_sums, tables))
    together = plan(runner, _GROUP, tables)(tables)
    return runner.total(each(_product, together))


def _group_sums(table: pd.DataFrame) -> pd.DataFrame:
    groups = _GROUP(table)
    code = keys.codes(groups)
    sums = table.drop(columns="group").groupby(code).sum()
    return sums.assign(group=groups[0].array[keys.first_rows(code)])


def _product(table: pd.DataFrame) -> tuple[Floats, int]:
    table = _group_sums(table)
    sums = table.drop(columns=["group", "used"]).to_numpy(float)
    return sums.T @ sums, int(np.count_nonzero(table["used"]))
