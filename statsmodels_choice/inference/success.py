"""McFadden's (1977) prediction success table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._types import Floats, Label
from .._util import check_size
from ..data.sets import ChoiceSets
from ..estimation.blocks import Blocks
from ..kernels.base import Kernel
from ..kernels.block import Block
from . import plots, tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def success_counts(
    kernel: Kernel, params: Floats, sets: ChoiceSets, rule: str, threshold: float = 0.5
) -> Floats:
    """Count choices by observed and predicted alternative. Ties for the "max" share a case."""
    width = len(sets.alts)
    check_size(4 * width**2, f"A table of {width:,} alternatives", "Use shares instead.")

    def part(block: Block) -> Floats:
        prob = np.exp(kernel.log_prob(params, block))
        if rule == "threshold":
            prob = np.eye(2)[(prob[:, 1] > threshold).astype(int)]
        elif rule == "max":
            prob = prob >= prob.max(axis=1, keepdims=True)
            prob = prob / prob.sum(axis=1, keepdims=True)
        return (block.counts * block.weight[:, None]).T @ prob

    return Blocks(sets, work=kernel.work).total(part)


class PredictionSuccess:
    """Observed against predicted choices: Table 4 of McFadden (1977).

    Attributes
    ----------
    counts : DataFrame
        Weighted choices, observed in the rows and predicted in the columns.
    observed_share, predicted_share : Series
    share_error : Series
        The predicted share less the observed one.
    proportion_correct : Series
        The part of those predicted to choose an alternative who do.
    success_index : Series
        `proportion_correct` less `predicted_share`, which is what chance would give.
    normalized_success_index : Series
        The same, scaled to a maximum of 1.
    overall_correct, overall_index, normalized_overall_index : float
        The last three over all alternatives.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> res = smc.ConditionalLogit.from_formula("choice ~ wait + gcost", data).fit()
    >>> round(res.prediction_success().overall_index, 2)
    0.25
    """

    def __init__(self, counts: Floats, alts: list[Label]) -> None:
        labels = pd.Index(alts, tupleize_cols=False)
        self.counts = pd.DataFrame(counts, labels.rename("observed"), labels.rename("predicted"))
        total, hits = counts.sum(), pd.Series(np.diag(counts), labels)
        self.observed_share = pd.Series(counts.sum(axis=1) / total, labels)
        self.predicted_share = share = pd.Series(counts.sum(axis=0) / total, labels)
        self.share_error = share - self.observed_share
        self.proportion_correct = hits / (share * total)
        self.success_index = self.proportion_correct - share
        self.normalized_success_index = self.success_index / (1 - share)
        chance = float(share @ share)
        self.overall_correct = float(hits.sum() / total)
        self.overall_index = self.overall_correct - chance
        self.normalized_overall_index = self.overall_index / (1 - chance) if chance < 1 else np.nan

    def summary(self) -> tables.FrameSummary:
        """Return the whole table, to print."""

        def row(values: pd.Series, digits: int, *overall: float) -> list[str]:
            cells = [f"{round(value, digits) + 0.0:.{digits}f}" for value in [*values, *overall]]
            return cells + [""] * (len(self.counts) + 2 - len(cells))

        observed = zip(self.counts.iterrows(), self.observed_share, strict=True)
        rows = {
            f"Chose {alt}": [*row(counts, 1, counts.sum())[:-1], f"{share:.3f}"]
            for (alt, counts), share in observed
        }
        rows["Predicted count"] = row(self.counts.sum(), 1, self.counts.sum().sum())
        rows["Predicted share"] = row(self.predicted_share, 3, 1.0)
        rows["Proportion correct"] = row(self.proportion_correct, 3, self.overall_correct)
        rows["Success index"] = row(self.success_index, 3, self.overall_index)
        rows["Normalised index"] = row(
            self.normalized_success_index, 3, self.normalized_overall_index
        )
        rows["Error in share"] = row(self.share_error, 3)
        summary = tables.FrameSummary()
        summary.add_title("Prediction success: observed by predicted")
        columns = [*map(str, self.counts.columns), "Overall", "Share"]
        summary.add_df(pd.DataFrame(list(rows.values()), list(rows), columns))
        return summary

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the table as a heat map, and return the axes."""
        return plots.success(self.counts, self.overall_index, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
