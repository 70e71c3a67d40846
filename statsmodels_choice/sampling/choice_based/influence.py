"""How each choice of a choice-based sample moves the estimates, and an average over the sample."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._types import Floats
from ...estimation.fit import Fit
from ...estimation.influence import Clusters, Observations
from ...kernels.arrays import divide, sum_by
from ...kernels.block import Block, single_choices
from .strata import Strata, segment

if TYPE_CHECKING:
    from .model import ChoiceBasedModel, Influence


def influences(
    model: ChoiceBasedModel,
    fit: Fit,
    bread: Floats,
    direct: Floats,
    own_weights: bool,
    clusters: Clusters,
) -> Floats:
    """Rows whose Gram matrix is the covariance of the estimates and of an average's own error.

    `direct` (cases, m) holds the slopes of the average by the cases' log weights.
    """
    scheme, (blocks, equations) = model._scheme, model._influence(fit.params)
    cells, table = scheme.strata, model._weights
    shares = model._share_influence(fit) if own_weights else None
    *parts, stratum, cell, on_shares = model._by_observation(
        partial(_observe, cells, equations, shares and shares[1]), blocks
    )
    seen = Observations(*parts)
    on_params = seen.scores @ bread.T
    direct = seen.shared_out(direct, seen.weight * (table.ravel()[cell] if own_weights else 1.0))
    by_stratum = sum_by(stratum, direct, cells.count) * own_weights
    if shares is not None:
        # The weight of each alternative is an estimate of its share, over its count in the sample.
        log_shares = on_shares + on_params @ shares[0].reshape(table.size, -1).T
        moved = log_shares @ sum_by(cell, direct, table.size)
        direct = _centred(direct, cell, seen.weight) + moved
    rows = _centred(np.hstack([on_params, direct]), stratum, seen.weight)
    rows = clusters.root(rows, seen.case, seen.freq)
    if scheme.shares is None or model._shares_nobs is None:
        return rows
    sums = by_stratum.reshape(*scheme.shares.shape, -1)
    through_weights = sums - scheme.shares[..., None] * sums.sum(axis=1, keepdims=True)
    size = np.sqrt(scheme.shares * model._shares_nobs[:, None])
    surveyed = divide(through_weights, size[..., None])[scheme.shares > 0]
    return np.vstack([rows, np.hstack([model._survey_scores(fit.params) @ bread.T, surveyed])])


def _observe(
    cells: Strata, equations: Influence, on_shares: Influence | None, block: Block
) -> tuple[Floats, ...]:
    block = single_choices(block)
    cell = segment(block) * cells.members.shape[1] + cells.chosen(block)
    moved = np.zeros((len(cell), 1)) if on_shares is None else on_shares(block)
    return block.case, equations(block), block.freq, block.weight, cells.of(block), cell, moved


def _centred(rows: Floats, codes: Floats, weight: Floats) -> Floats:
    """Take from each row its weight's part of the sum in its group."""
    part = divide(weight, np.bincount(codes, weight)[codes])
    return rows - part[:, None] * sum_by(codes, rows, codes.max() + 1)[codes]
