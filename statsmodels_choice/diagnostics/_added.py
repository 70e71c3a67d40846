"""Tests that the residuals S - R P are uncorrelated with some further columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Floats
from .._util import check_size
from ..comparison.scores import Observed, Scores, moments, project_out
from ..comparison.sides import side_of
from ..exceptions import IdentificationError
from ..inference.fitted import Fitted
from ..inference.hypothesis import HypothesisTest, chi_square, quadratic_form
from ..kernels.arrays import weighted_square
from ..kernels.block import Block
from . import _common

# Given a block and its probabilities: columns (n, S, g) that all alternatives share, and columns
# (n, S, m) that are tested for each alternative apart.
Columns = Callable[[Block, Floats], tuple[Floats, Floats]]


@dataclass
class Added:
    """The model's scores, followed by the sums of the residuals times the columns."""

    scores: Scores
    columns: Columns

    def __call__(self, block: Block, expected: bool) -> tuple[Observed, Floats]:
        kernel, params, (n, slots) = self.scores.kernel, self.scores.params, block.shape
        log_prob, slope = kernel.jacobian(params, block)
        prob, size = np.exp(log_prob), kernel.size
        shared, apart = self.columns(block, prob)
        apart = apart * (block.available.sum(axis=1) > 1)[:, None, None]
        if shared.shape[2]:
            shared = shared - shared[np.arange(n), block.available.argmax(axis=1), None]
            slope = np.concatenate([slope, shared - np.matmul(prob[:, None], shared)], axis=2)
        mean = (apart * prob[..., None]).reshape(n, -1)

        def of_choices(block: Block) -> Observed:
            case, slot = np.nonzero(block.counts)
            own = -mean[case].reshape(len(case), slots, apart.shape[2])
            own[np.arange(len(case)), slot] += apart[case, slot]
            rows = np.hstack([slope[case, slot], own.reshape(len(case), -1)])
            return Observed(rows, case, block.counts[case, slot])

        def of_units(block: Block) -> Observed:
            units, (rows, case, count) = self.scores.of_units(block), of_choices(block)
            sums = np.zeros((len(units.case), rows.shape[1] - size))
            unit = np.searchsorted(units.case, case, "right") - 1
            np.add.at(sums, unit, rows[:, size:] * count[:, None])
            return units._replace(rows=np.hstack([units.rows, sums]))

        if self.scores.repeats:
            return of_units(block), self.scores.simulated(of_units, block)
        total, width = block.counts.sum(axis=1) * block.weight, apart.shape[2]
        mass = prob * total[:, None]
        weighted = np.ascontiguousarray((apart * mass[..., None]).transpose(1, 2, 0))  # (S, m, n)
        cross = np.matmul(weighted, slope.transpose(1, 0, 2)).reshape(-1, slope.shape[2])
        own = -weighted_square(mean, total)
        for slot, square in enumerate(np.matmul(weighted, apart.transpose(1, 0, 2))):
            own[slot * width : (slot + 1) * width, slot * width : (slot + 1) * width] += square
        information = np.block([[weighted_square(slope, mass), cross.T], [cross, own]])
        if not kernel.independent_counts:  # the later places inform the fit, but are no residuals
            information[:size, :size] = -kernel.terms(params, block, 2).second
        whole = kernel.by_person or not kernel.independent_counts
        return (of_units if whole else of_choices)(block), information


def added_test(
    fitted: Fitted, columns: Columns, widths: tuple[int, int], cluster: Any, *words: str
) -> HypothesisTest:
    """Test the columns jointly, leaving out any that the model or the others span.

    `widths` counts the shared columns and those tested apart. `words` are the test's name, its null
    and any note.
    """
    estimator, fit = fitted.estimator, fitted.fit
    count = widths[0] + widths[1] * len(estimator.spec.design.alts)
    size = estimator.kernel.size
    check_size(8 * (count + size) ** 2, f"A test of {count:,} terms", "Test fewer.")
    sandwich = _common.sandwich_for(fitted, estimator, cluster)
    scores = side_of(estimator).scores(fit.params)
    blocks = scores.blocks(estimator, 2 * sum(widths))
    found = moments(Added(scores, columns), blocks, True, sandwich)
    raw = np.diag(found.information)[size:]
    tested = np.eye(len(found.score))[:, size:][:, raw > 0] / np.sqrt(raw[raw > 0])
    left = project_out(found, np.pad(fit.restriction.basis, [(0, count), (0, 0)]), tested)
    values, vectors = np.linalg.eigh(left.information)
    kept = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    if not kept.shape[1]:
        raise IdentificationError(
            "There is nothing to test: the fit itself sets these sums of residuals to 0, because "
            "the model already has such terms."
        )
    _common.check_clusters(sandwich, kept.shape[1])
    statistic, df = quadratic_form(left.score @ kept, kept.T @ left.variance @ kept)
    note = " ".join([*words[2:], _common.robust_note(sandwich)]).strip()
    return chi_square(words[0], words[1], statistic, df, note)
