"""McFadden's (1974) residuals, and the R-squared of each of his two papers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats
from ..data.sets import ChoiceSets
from ..inference.predictions import by_row
from ..models.dichotomies.kernel import Dichotomies
from .responses import Responses


def pearson(sets: ChoiceSets, prob: Floats) -> Floats:
    """(S - R P) / sqrt(R P) on each row; 0 where nothing is expected and nothing seen."""
    expected = np.repeat(sets.case_sum(sets.y), sets.sizes) * prob
    return (sets.y - expected) / np.sqrt(np.maximum(expected, 1e-300))


def reference_rows(sets: ChoiceSets) -> Floats:
    """The row of each case that holds the base, or else its first."""
    rows, base = sets.start[:-1].copy(), np.flatnonzero(sets.alt == sets.design.base)
    rows[sets.case[base]] = base
    return rows


class Residuals(Responses):
    """Observed choices S against the expected R P. For a ranking, the choice is the first place."""

    def _on_data(self, values: Floats, absent: float, name: str) -> Any:
        sets = self.model._sets
        if not isinstance(self._kernel, Dichotomies):
            return pd.Series(sets.on_frame(values, absent), sets.frame.index, name=name)
        table = np.full((len(sets.frame), len(sets.alts)), np.nan)
        table[sets.source[sets.start[:-1]]] = values.reshape(sets.n, -1)
        return pd.DataFrame(table, sets.frame.index, pd.Index(sets.alts, tupleize_cols=False))

    @property
    def resid_response(self) -> Any:
        """S - R P, laid out as `predict` lays out P; 0 where unavailable."""
        sets = self.model._sets
        expected = np.repeat(sets.case_sum(sets.y), sets.sizes) * self._row_prob(sets)
        return self._on_data(sets.y - expected, 0.0, "resid_response")

    @property
    def resid_pearson(self) -> Any:
        """(S - R P) / sqrt(R P), equation 31 of McFadden (1974); 0 where unavailable."""
        sets = self.model._sets
        return self._on_data(pearson(sets, self._row_prob(sets)), 0.0, "resid_pearson")

    @property
    def resid_transformed(self) -> Any:
        """A case's J - 1 uncorrelated residuals of unit variance: equation 38 of McFadden (1974).

        The row of the base, or else the case's first, is NaN. The variance is 1 at the true
        parameters and less after a fit, which ``diagnostics.residual_test`` allows for.
        """
        sets = self.model._sets
        prob, first = self._row_prob(sets), reference_rows(sets)
        plain = pearson(sets, prob)
        lead = plain[first] / (1 + np.sqrt(prob[first]))
        values = plain - np.sqrt(prob) * np.repeat(lead, sets.sizes)
        values[first] = np.nan
        return self._on_data(values, np.nan, "resid_transformed")

    def _null_prob(self) -> Floats:
        """The probabilities of the model behind `llnull`."""
        model, sets = self.model, self.model._sets
        if not model._design.has_constants:
            return np.repeat(1 / sets.sizes, sets.sizes)
        if model._null_is_shares:
            return (model._facts.chosen / model._facts.chosen.sum())[sets.alt]
        return by_row(model._null.kernel, sets, model._null.prob)

    def _rsquared(self, power: int) -> float:
        """One less the ratio of sums of squared Pearson residuals, each times P ** `power`."""
        sets = self.model._sets
        fitted, null = (
            (sets.weights * sets.freq) @ sets.case_sum(pearson(sets, prob) ** 2 * prob**power)
            for prob in (self._row_prob(sets), self._null_prob())
        )
        return float(1 - fitted / null) if null else np.nan

    @property
    def rsquared_pearson(self) -> float:
        """1 - G / G0 for Pearson's G, equation 37 of McFadden (1974), about the model of `llnull`.

        On ungrouped data one unlikely choice can make it negative.
        """
        return self._rsquared(0)

    @property
    def rsquared_response(self) -> float:
        """1 - SS / SS0 for the sum of (S - R P) ** 2 / R, equation 61 of McFadden (1977).

        SS0 is that of the model behind `llnull`: with constants and full sets, the sample shares.
        """
        return self._rsquared(1)
