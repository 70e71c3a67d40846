"""McFadden's (1974) residuals, and the R-squared of each of his two papers."""

from __future__ import annotations

import numpy as np

from .._types import Floats, Ints
from ..data.sets import ChoiceSets
from ..inference.fitted import Fitted
from ..inference.predictions import by_row


def pearson(sets: ChoiceSets, prob: Floats) -> Floats:
    """(S - R P) / sqrt(R P) on each row; 0 where nothing is expected and nothing seen."""
    expected = np.repeat(sets.case_sum(sets.counts), sets.sizes) * prob
    return (sets.counts - expected) / np.sqrt(np.maximum(expected, 1e-300))


def reference_rows(sets: ChoiceSets) -> Ints:
    """The row of each case that holds the base, or else its first."""
    rows, base = sets.start[:-1].copy(), np.flatnonzero(sets.alt == sets.design.base)
    rows[sets.case[base]] = base
    return rows


def transformed(fitted: Fitted) -> Floats:
    """Equation 38 of McFadden (1974) on each row; NaN on each case's reference row."""
    sets = fitted.estimator.sample.sets
    prob, first = fitted.row_prob(sets), reference_rows(sets)
    plain = pearson(sets, prob)
    lead = plain[first] / (1 + np.sqrt(prob[first]))
    values = plain - np.sqrt(prob) * np.repeat(lead, sets.sizes)
    values[first] = np.nan
    return values


def null_prob(fitted: Fitted) -> Floats:
    """The probabilities of the model behind `llnull`."""
    estimator, sets = fitted.estimator, fitted.estimator.sample.sets
    if not len(estimator.spec.design.constants):
        return np.repeat(1 / sets.sizes, sets.sizes)
    if estimator.null_is_shares:
        return (estimator.facts.chosen / estimator.facts.chosen.sum())[sets.alt]
    return by_row(estimator.null.kernel, sets, estimator.null.prob)


def rsquared(fitted: Fitted, power: int) -> float:
    """One less the ratio of sums of squared Pearson residuals, each times P ** `power`."""
    sets = fitted.estimator.sample.sets
    left, null = (
        (sets.weights * sets.freq) @ sets.case_sum(pearson(sets, prob) ** 2 * prob**power)
        for prob in (fitted.row_prob(sets), null_prob(fitted))
    )
    return float(1 - left / null) if null else np.nan
