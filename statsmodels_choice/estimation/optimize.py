"""Safeguarded Newton, BHHH and BFGS ascent under linear inequalities.

The caller scales the problem so that one unit of each coordinate moves utility by about one, and
one unit of `size` is one observation. Every test below is then indifferent to the data's units.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from .._types import Bools, Floats
from .likelihood import Objective, Totals

_BHHH_STEPS = 4  # before BFGS takes over from the outer product
_FLAT = 1e-13  # curvature for each observation below which a direction counts as flat


@dataclass
class Problem:
    """Maximise ``objective(x)`` subject to ``rows @ x >= floor``."""

    objective: Objective
    rows: Floats
    floor: Floats
    size: float
    reach: float = np.inf  # a climb that gets this far from 0 has run away
    kinked: bool = False  # the score need not vanish at the maximum, so a stall is convergence
    blur: float = 0.0  # how far the score may be from the value's slope, in standard errors

    def slack(self, x: Floats) -> Floats:
        """How far each inequality is from binding."""
        return self.rows @ x - self.floor


@dataclass
class Ascent:
    """Where an optimiser stopped."""

    x: Floats
    totals: Totals
    converged: bool
    iterations: int
    binding: Bools  # which inequalities stop it from going on


Watcher = Callable[[Floats, float, float], None]  # gets x, the value, and the gain still expected


def ascend(
    problem: Problem,
    x: Floats,
    method: str,
    maxiter: int,
    tol: float,
    watch: Watcher,
    known: Totals | None = None,
) -> Ascent:
    """Climb with "newton", "bhhh", "bfgs" or "secant" until twice the expected gain is below `tol`.

    That gain is the squared distance to the maximum, measured in standard errors. "secant" is BFGS
    from the Hessian at the start, or from the outer product if that is not definite.
    """

    def evaluate(point: Floats, iteration: int) -> Totals:
        outer = method == "bhhh" or (method == "bfgs" and iteration <= _BHHH_STEPS)
        exact = method == "newton" or (method == "secant" and not iteration)
        return problem.objective(point, 2 if exact else 1, outer)

    wary, smooth = False, method == "newton" and not problem.kinked
    now = known or evaluate(x, 0)
    curvature: Floats = np.eye(len(x))
    iteration, converged, stall = 0, False, 0.1 if problem.kinked else 1e-6
    while True:
        if method == "newton":
            curvature = now.curvature
        elif method == "secant" and not iteration:
            curvature = _definite(problem, x, now.curvature)
        elif now.outer is not None:
            curvature = now.outer
        if not (np.isfinite(now.value + now.gradient.sum()) and np.isfinite(curvature).all()):
            return Ascent(x, now, False, iteration, problem.slack(x) < 1e-9)
        step, binding = best_step(problem, x, now.gradient, curvature)
        gain = float(now.gradient @ step)
        if gain < tol:
            converged = True
            # So short a step cannot change the Hessian, and it doubles the correct digits.
            if method in ("newton", "secant") and np.abs(step).max(initial=0.0) < 1e-4:
                x = x + step
            break
        if iteration >= maxiter or np.abs(x).max() > problem.reach:
            break
        step *= min(1.0, max(5.0, np.abs(x).max()) / np.abs(step).max())
        iteration += 1
        slope, length = float(now.gradient @ step), 1.0
        noise = 1e-14 * abs(now.value) + (1e-7 if gain < 1e-6 and smooth else 0.0)
        # Derivatives come with the first try, unless the last step suggests that it will fail.
        trial = problem.objective(x + step, 0) if wary else evaluate(x + step, iteration)
        least = 1e-4 * slope - problem.blur * np.sqrt(abs(slope))
        while not trial.value >= now.value + length * least - noise:
            shortfall = now.value + length * slope - trial.value
            length *= float(np.clip(np.nan_to_num(length * slope / (2 * shortfall)), 0.1, 0.5))
            if length < (0.02 if problem.blur else 1e-12):
                return Ascent(x, now, gain < stall, iteration, binding)
            trial = problem.objective(x + length * step, 0)
        step *= length
        if trial.score is None:
            trial = evaluate(x + step, iteration)
        wary = length < 1
        if method in ("bfgs", "secant"):
            curvature = _bfgs(curvature, step, now.gradient - trial.gradient)
        x, now, rise = x + step, trial, trial.value - now.value
        watch(x, now.value, gain)
        if converged := problem.kinked and length < 1 and rise < 1e-6 and gain < stall:
            break
    return Ascent(x, now, converged, iteration, binding | (problem.slack(x) < 1e-9))


def best_step(
    problem: Problem, x: Floats, score: Floats, curvature: Floats
) -> tuple[Floats, Bools]:
    """Maximise the quadratic model; also return which inequalities bind.

    A step goes at most 90% of the way to a bound until it is very close, since likelihoods are
    often wild near their bounds.
    """
    root = _inverse_root(curvature, problem.size)
    step = root @ (root.T @ score)
    slack = np.maximum(problem.slack(x), 0.0)
    room = np.where(slack > 1e-5, 0.9 * slack, slack)
    excess = -room - problem.rows @ step
    if not (excess > 0).any():
        return step, np.zeros(len(slack), dtype=bool)
    move, binding = least_distance(problem.rows @ root, excess)
    step = step + root @ move
    # Along the bounds the curvature may need no repair, and then convergence is quadratic.
    onto = np.linalg.lstsq(problem.rows[binding], -room[binding], rcond=None)[0]
    along = linalg.null_space(problem.rows[binding])
    root = along @ _inverse_root(along.T @ curvature @ along, problem.size)
    exact = onto + root @ (root.T @ (score - curvature @ onto))
    if (problem.rows @ exact + room >= -1e-12).all() and score @ exact >= 0:
        return exact, binding
    step = onto + along @ (along.T @ step)
    moves = problem.rows @ step
    past = ~binding & (moves < -room)
    return step * np.min(-room[past] / moves[past], initial=1.0), binding


def least_distance(rows: Floats, floor: Floats) -> tuple[Floats, Bools]:
    """The shortest z with ``rows @ z >= floor`` (Lawson and Hanson 1974), and which rows bind."""
    norms = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
    unit = np.max(floor / norms)
    stacked = np.vstack([rows.T, floor / unit]) / norms
    target = np.append(np.zeros(rows.shape[1]), 1.0)
    multipliers = optimize.nnls(stacked, target, maxiter=100 * len(floor))[0]
    residual = stacked @ multipliers - target
    return -unit * residual[:-1] / min(residual[-1], -1e-300), multipliers > 0


def _inverse_root(curvature: Floats, size: float) -> Floats:
    """A root of the inverse, after turning wrong curvature round and lifting what is flat."""
    if not len(curvature):
        return curvature
    factor, failed = linalg.lapack.dpotrf(curvature, lower=True)
    if not failed and np.diag(factor).min() ** 2 > _FLAT * size:
        return linalg.lapack.dtrtri(factor, lower=True)[0].T
    values, vectors = np.linalg.eigh(curvature)
    floor = max(_FLAT * size, -1e-3 * values[0])
    return vectors / np.sqrt(np.maximum(np.abs(values), floor))


def _definite(problem: Problem, x: Floats, curvature: Floats) -> Floats:
    """The curvature if it is definite, and otherwise the outer product of the scores."""
    if not len(x) or not linalg.lapack.dpotrf(curvature)[1]:
        return curvature
    outer = problem.objective(x, 1, True).outer
    assert outer is not None
    return outer


def _bfgs(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """Update with Powell's damping, which keeps the matrix positive definite."""
    pushed = curvature @ step
    expected, found = step @ pushed, step @ change
    if not expected > 0:
        return curvature
    if found < 0.2 * expected:
        mix = 0.8 * expected / (expected - found)
        change, found = mix * change + (1 - mix) * pushed, 0.2 * expected
    return curvature + np.outer(change, change) / found - np.outer(pushed, pushed) / expected
