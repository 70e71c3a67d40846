"""Evaluating a user's generating function G, with the best derivatives that it allows.

A point is a row of J utilities, minus infinity where unavailable, and then M parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..._types import Array, Bools, Floats, Ints, Label
from ..._util import position
from ...kernels.jet import LOG_ZERO, Jet, Tape

Bounds = tuple[Floats, Floats]
# First derivatives from 3 and from 5 equally spaced values: at the first, the middle and the last.
_STENCILS = {
    3: np.array([[-3, 4, -1], [-1, 0, 1], [1, -4, 3]]) / 2,
    5: np.array([[-25, 48, -36, 16, -3], [1, -8, 0, 8, -1], [3, -16, 36, -48, 25]]) / 12,
}


class Labelled(np.ndarray):
    """A vector that also takes labels as indices. Whole numbers are labels if any label is one."""

    labels: tuple[Label, ...] | None = None

    @classmethod
    def of(cls, values: Array, labels: Sequence[Label]) -> Labelled:
        """Label a copy of some values."""
        vector = np.array(values).view(cls)
        vector.labels = tuple(labels)
        return vector

    def __array_finalize__(self, source: Any) -> None:
        if getattr(source, "shape", None) == self.shape:
            self.labels = getattr(source, "labels", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array.shape != self.shape:
            return np.asarray(array)[()]
        return Labelled.of(array, self.labels) if self.labels is not None else array

    def __iter__(self) -> Iterator[Any]:
        return iter(np.asarray(self))

    def _index(self, key: Any) -> Any:
        if self.labels is None or isinstance(key, slice) or key is None or key is Ellipsis:
            return key
        if isinstance(key, list | np.ndarray):
            flags = all(isinstance(item, bool | np.bool_) for item in key)
            return np.asarray(key, bool if len(key) else int) if flags else [*map(self._index, key)]
        if isinstance(key, tuple):
            named = any(isinstance(label, tuple) for label in self.labels)
            return self.labels.index(key) if named and key in self.labels else key
        if isinstance(key, int | np.integer) and not any(isinstance(x, int) for x in self.labels):
            return key
        return position(key, self.labels, "label in the generator")

    def __getitem__(self, key: Any) -> Any:
        index = self._index(key)
        found = np.asarray(self)[index]
        if self.labels is None or not isinstance(found, np.ndarray) or found.ndim != 1:
            return found
        return Labelled.of(found, [self.labels[k] for k in np.arange(len(self))[index]])

    def __setitem__(self, key: Any, value: Any) -> None:
        np.asarray(self)[self._index(key)] = value


class Generating:
    """G called case by case on plain numbers, and differentiated numerically."""

    method = "differences"
    step, nodes = 4e-3, 5  # for differencing what `logs` returns
    work = 1

    def __init__(
        self, function: Callable[..., Any], alts: list[Label], names: list[str], bounds: Bounds
    ) -> None:
        self.function, self.alts, self.names, self.width = function, alts, names, len(alts)
        self.bounds = bounds

    def call(self, function: Callable[..., Any], y: Floats, own: Floats) -> Any:
        """Call one of the user's functions for one case."""
        return function(Labelled.of(y, self.alts), Labelled.of(own, self.names))

    def value(self, y: Floats, own: Floats) -> Floats:
        """G at each row of `y` (n, J) and `own` (n, M)."""
        with np.errstate(all="ignore"):
            found = [self.call(self.function, *row) for row in zip(y, own, strict=True)]
        return np.array(found, dtype=y.dtype).reshape(len(y))

    def demand(self, y: Floats, own: Floats, case: Ints, slot: Ints) -> Floats:
        """y_i G_i for some slots of some cases."""
        y, own, moved = y[case], own[case], slot[:, None] == np.arange(self.width)
        pairs = [(k, w) for k, w in enumerate(_STENCILS[5][1], start=-2) if w]
        step = self.step / 2
        terms = (w * self.value(y * np.exp(k * step * moved), own) for k, w in pairs)
        return sum(terms, np.zeros(len(y))) / step

    def logs(self, point: Floats, wanted: Bools, derivatives: bool) -> tuple[Floats, Floats | None]:
        """log(y_i G_i) in the `wanted` slots (n, J) and then log G; and their slopes (n, J + 1, D).

        The other slots hold anything.
        """
        if derivatives:
            function = partial(self._logs, wanted=wanted)
            return function(point), self.differentiate(function, point)
        return self._logs(point, wanted), None

    def _logs(self, point: Floats, wanted: Bools) -> Floats:
        y, own = np.exp(point[:, : self.width]), point[:, self.width :]
        values = np.ones((len(y), self.width + 1))
        values[:, -1] = self.value(y, own)
        case, slot = np.nonzero(wanted)
        values[case, slot] = self.demand(y, own, case, slot)
        # What underflows, or is lost in rounding, is a tiny probability and not a negative one.
        lost = np.abs(values) <= np.where(values < 0, 1e-11 * values[:, -1:], 1e-300)
        with np.errstate(all="ignore"):
            return np.log(np.where(lost, 1e-300, values))

    def differentiate(self, function: Callable[[Floats], Floats], point: Floats) -> Floats:
        """Difference a function (n, E) along each coordinate, within the bounds: (n, E, D)."""
        weights, half, columns = _STENCILS[self.nodes], self.nodes // 2, []
        for k in range(point.shape[1]):
            step, side = np.full(len(point), self.step), np.ones(len(point), dtype=int)
            if (own := k - self.width) >= 0:
                low, high, x = self.bounds[0][own], self.bounds[1][own], point[:, k]
                step = np.minimum(step * np.maximum(np.abs(x) / 2, 0.05), (high - low) / 8)
                side += (x + half * step > high).astype(int) - (x - half * step < low)
            total = 0.0
            for node in np.flatnonzero(weights[side].any(axis=0)):
                moved = point.copy()
                moved[:, k] += (node - half * side) * step
                total = total + function(moved) * (weights[side, node] / step)[:, None]
            columns.append(total)
        return np.stack(columns, axis=-1)


class Given(Generating):
    """The user supplies G_i."""

    method = "gradient"
    step = 1e-3

    def __init__(self, plain: Generating, gradient: Callable[..., Any]) -> None:
        super().__init__(plain.function, plain.alts, plain.names, plain.bounds)
        self.gradient = gradient

    def demand(self, y: Floats, own: Floats, case: Ints, slot: Ints) -> Floats:
        slopes = np.zeros(y.shape)
        with np.errstate(all="ignore"):
            for number in np.unique(case):
                found = self.call(self.gradient, y[number], own[number])
                slopes[number] = [found[a] for a in self.alts] if hasattr(found, "keys") else found
        return y[case, slot] * slopes[case, slot]


class _Traced(Generating):
    """G recorded on a tape, which gives exact derivatives for all cases at once."""

    method = "exact"
    step, nodes = 1e-5, 3

    def __init__(self, plain: Generating) -> None:
        super().__init__(plain.function, plain.alts, plain.names, plain.bounds)
        self.tape = tape = Tape(self.width + len(self.names))
        inputs = np.array(tape.inputs, dtype=object)
        total = tape.symbol(self.call(self.function, inputs[: self.width], inputs[self.width :]))
        slopes = tape.gradient(total, self.width)
        self.outputs = [*(y * slope for y, slope in zip(inputs, slopes, strict=False)), total]
        self.work = 1 + len(tape.steps) * (len(inputs) + 2) // (8 * self.width)

    def _inputs(self, point: Floats, derivatives: bool) -> list[Jet]:
        slopes = np.eye(point.shape[1])[..., None] if derivatives else [None] * point.shape[1]
        jets = []
        for k, (x, slope) in enumerate(zip(point.T, slopes, strict=True)):
            if k < self.width:
                jets.append(Jet(np.maximum(x, LOG_ZERO), np.float64(1), slope))
            else:
                jets.append(Jet(0.0, x[:1] if (x == x[0]).all() else x, slope))
        return jets

    def value(self, y: Floats, own: Floats) -> Floats:
        with np.errstate(all="ignore"):
            inputs = self._inputs(np.hstack([np.log(y), own]), False)
            return self.tape.run(inputs, self.outputs[-1:])[0].plain()[0] + np.zeros(len(y))

    def demand(self, y: Floats, own: Floats, case: Ints, slot: Ints) -> Floats:
        with np.errstate(all="ignore"):
            jets = self.tape.run(self._inputs(np.hstack([np.log(y), own]), False), self.outputs)
            return np.array([jet.plain()[0] + np.zeros(len(y)) for jet in jets])[slot, case]

    def logs(self, point: Floats, wanted: Bools, derivatives: bool) -> tuple[Floats, Floats | None]:
        logs = np.empty((len(point), self.width + 1))
        slopes = np.zeros((*logs.shape, point.shape[1])) if derivatives else None
        with np.errstate(all="ignore"):
            for k, jet in enumerate(self.tape.run(self._inputs(point, derivatives), self.outputs)):
                log, slope = jet.logarithm()
                logs[:, k] = np.where(jet.value < 0, np.nan, log)
                if slopes is not None and slope is not None:
                    slopes[:, k] = slope.T
        return logs, slopes


def probes(width: int, own: Floats, count: int, *, absent: float = 0.0) -> tuple[Floats, Floats]:
    """The same rows of y every time, with a part of them `absent`, and `own` beside each."""
    generator = np.random.default_rng(0)
    y = np.exp(generator.uniform(-1.5, 0, (count, width)))
    noise = generator.random(y.shape)
    y[(noise < absent) & (noise < noise.max(axis=1, keepdims=True))] = 0.0
    return y, np.tile(own, (count, 1))


def agree(first: Generating, second: Generating, own: Floats) -> Bools:
    """For each alternative, whether G and its derivative match wherever the second has them."""
    y, own = probes(first.width, own, 6)
    case, slot = np.nonzero(y)
    found = [(g.value(y, own)[case], g.demand(y, own, case, slot)) for g in (first, second)]
    known = np.isfinite(found[1]).all(axis=0)
    close = np.abs(np.subtract(found[0], found[1])) <= 1e-4 * np.abs(found[1][0])
    return np.bincount(slot, known & ~close.all(axis=0), first.width) == 0


def best(plain: Generating, gradient: Callable[..., Any] | None, own: Floats) -> Generating:
    """The most accurate way to differentiate that reproduces the plain function near `own`."""
    # A function that cannot take symbols may fail in any way at all.
    with suppress(Exception):
        if agree(traced := _Traced(plain), plain, own).all():
            return traced
    return plain if gradient is None else Given(plain, gradient)
