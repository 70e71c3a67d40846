"""One typical case for each segment: the mean, median or zero of each alternative's attributes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._util import Array
from ..data.sets import ChoiceSets
from ..data.variation import Variation
from .enumeration import Population


class Typical:
    """Numbers are averaged before they go through the formula, and categories after it."""

    def __init__(self, population: Population, variation: Variation, at: str) -> None:
        sets, self.at = population.sets, at
        self.segment, self.weight = population.segment, population.weight
        key = self.segment[sets.case] * len(sets.alts) + sets.alt
        self.cells, self.cell = np.unique(key, return_inverse=True)
        self.row_weight = self.weight[sets.case] + 1e-300  # a cell may hold only cases of weight 0
        inside, columns = variation.inside, {}
        for name in variation.variables:
            if not variation.is_continuous(name):
                continue
            values = variation.numbers(name)
            if at == "zero":
                columns[name] = np.zeros(len(values))
            elif variation.varies(name):
                cell = np.unique(self.cell[inside], return_inverse=True)[1]
                columns[name] = self._centre(values, cell, self.row_weight[inside])[cell]
            else:
                case = sets.case[inside]
                cases, first = np.unique(case, return_index=True)
                cell = np.unique(self.segment[cases], return_inverse=True)[1]
                centre = self._centre(values[first], cell, self.weight[cases] + 1e-300)
                columns[name] = centre[cell[np.searchsorted(cases, case)]]
        codes = {
            code: 0 if at == "zero" else variation.value(code)
            for code, factor in sets.design.factors.items()
            if factor.levels is not None and (at == "zero" or columns.keys() & set(factor.columns))
        }
        self.variation = variation.with_values(columns, codes)
        ones, numbers = np.ones(population.count), np.arange(population.count)
        typical = self.collapse(self.variation.rebuilt())
        self.population = Population(typical, ones, numbers, population.segments)

    def _centre(self, values: Array, cell: Array, weight: Array) -> Array:
        total = np.bincount(cell, weight)
        if self.at != "median":
            return np.bincount(cell, weight * values) / total
        order = np.lexsort((values, cell))
        below = np.cumsum((weight / total[cell])[order])
        half = np.arange(len(total)) + 0.5
        sides = [values[order][np.searchsorted(below, half + side)] for side in (-1e-10, 1e-10)]
        return (sides[0] + sides[1]) / 2

    def collapse(self, sets: ChoiceSets) -> ChoiceSets:
        """Reduce sets that have the original rows to one case for each segment."""

        def centre(matrix: Array) -> Array:
            columns = [self._centre(column, self.cell, self.row_weight) for column in matrix.T]
            return np.reshape(columns, (-1, len(self.cells))).T.copy()

        segment, alt = np.divmod(self.cells, len(sets.alts))
        count = segment[-1] + 1
        return replace(
            sets,
            cases=pd.RangeIndex(count),
            start=np.searchsorted(segment, np.arange(count + 1)),
            alt=alt,
            source=np.full(len(alt), -1),
            x=centre(sets.x),
            xs=centre(sets.xs),
            y=None,
            offset=None if sets.offset is None else centre(sets.offset[:, None])[:, 0],
            weights=np.ones(count),
            freq=np.ones(count),
            person=np.arange(count),
            anchor=np.full(count, -1),
            by_case={},
            by_row={},
        )
