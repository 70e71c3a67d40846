"""Arithmetic on arrays that many kernels need."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._types import Floats, Ints


def weighted_sum(weights: Floats, values: Floats) -> Floats:
    """Sum over the last axis, with 0 times infinity counted as 0."""
    return np.einsum("...s,...s->...", weights, np.where(weights != 0, values, 0.0))


def combine(weights: Floats, rows: Floats) -> Floats:
    """Sum each case's rows (n, S, P) with weights (n, S)."""
    return np.matmul(weights[:, None, :], rows)[:, 0]


def weighted_square(rows: Floats, weights: Floats) -> Floats:
    """Sum the outer products of rows (..., P), with weights (...)."""
    rows, weights = rows.reshape(weights.size, rows.shape[-1]), weights.reshape(-1, 1)
    for sign in (1, -1):
        if (sign * weights >= 0).all():  # a symmetric product takes half the work
            rows = rows * np.sqrt(sign * weights)
            return sign * (rows.T @ rows)
    return (rows * weights).T @ rows


def log_softmax(v: Floats, axis: int = -1) -> tuple[Floats, Floats]:
    """Return log-probabilities and the logsum; a set with nothing in it gives minus infinity."""
    top = v.max(axis=axis, keepdims=True)
    empty = np.isneginf(top)
    shifted = v - np.where(empty, 0.0, top)
    total = np.log(np.exp(shifted).sum(axis=axis, keepdims=True) + empty)
    return shifted - total, (top + total).squeeze(axis)


def divide(top: Floats | float, bottom: Floats) -> Floats:
    """Divide, with 0 where the divisor is 0, as in an empty stratum."""
    shape = np.broadcast_shapes(np.shape(top), np.shape(bottom))
    return np.divide(top, bottom, out=np.zeros(shape), where=bottom != 0)


def tally(codes: Ints, weights: Floats, count: int = 0) -> Floats:
    """Sum numbers by their codes: `np.bincount`, whose stubs say that it gives integers."""
    return np.bincount(codes, weights, count)  # type: ignore[return-value]


def sum_by(codes: Ints, values: Floats, count: int) -> Floats:
    """Sum the rows of `values` by their codes."""
    rows = len(codes)
    members = sparse.csc_matrix((np.ones(rows), codes, np.arange(rows + 1)), (count, rows))
    flat = values.reshape(rows, int(np.prod(values.shape[1:])))
    return (members @ flat).reshape(count, *values.shape[1:])
