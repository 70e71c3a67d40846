"""Independent extreme value errors, each alternative's with its own scale (Bhat 1995).

With t_j = (V_j - u) / scale_j, the probability of i is the integral over the greatest utility u of
exp(t_i - sum_j exp(t_j)) / scale_i. That integrand is log-concave. On the left it ends in a wall
that may be as steep as the smallest scale, and on the right it fades as slowly as i's own. So we
find the foot of the wall, and use the trapezoidal rule in the logarithm of the distance from it.
The error is relative to each probability, and the nodes grow only as the log of the scales' ratio.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...kernels.arrays import combine, log_softmax
from ...kernels.base import Kernel, Parameter, Terms
from ...kernels.block import Block
from ...kernels.utility import Utility

SMALLEST, LARGEST = 0.01, 100.0  # the bounds of a scale
_DEPTH = 32.0  # the rule spans the u whose log-integrand is within this of its peak
_STEP = 0.085
_NEVER = -1e50  # the t of an unavailable alternative: its exponential is 0, and it is finite


class _Rule(NamedTuple):
    """The law of the greatest utility, given that slot `target` has it; Q nodes for m cases."""

    log_prob: Floats  # (m,)
    mass: Floats  # (m, Q), summing to 1
    t: Floats  # (m, S, Q)
    e: Floats  # exp(t)
    target: Floats  # (m, S) indicator
    scale: Floats  # (m, S)

    def mean(self, values: Floats) -> Floats:
        """Average (m, S, Q) over the nodes."""
        return np.matmul(values, self.mass[:, :, None])[..., 0]

    def slopes(self) -> tuple[Floats, Floats]:
        """The derivatives (m, S) of the log-probability by the utilities and by the scales."""
        by_scale = self.mean(self.e * self.t) - self.target * (1 + self.mean(self.t))
        return (self.target - self.mean(self.e)) / self.scale, by_scale / self.scale

    def curvature(self) -> Floats:
        """Its second derivatives (m, 2S, 2S) by the utilities and then the scales."""
        t, e, slots = self.t, self.e, np.arange(self.t.shape[1])
        gap = self.target[..., None] - e
        first = np.concatenate([gap, -gap * t], axis=1)
        mean = self.mean(first)
        first -= mean[..., None]
        second = np.matmul(first * self.mass[:, None, :], first.transpose(0, 2, 1))
        scales, et = slots + len(slots), e * t
        cross = self.mean(et) - mean[:, slots]
        second[:, slots, slots] -= self.mean(e)
        second[:, slots, scales] += cross
        second[:, scales, slots] += cross
        second[:, scales, scales] += self.target - 2 * mean[:, scales] - self.mean(et * t)
        both = np.tile(self.scale, 2)
        return second / (both[:, :, None] * both[:, None, :])


def _peak(t: Floats, rate: Floats) -> Floats:
    """How far u must rise for ``sum(rate * exp(t - rate * u))`` to be 1.

    The logarithm of that sum is convex, so Newton's steps from the left never overshoot.
    """
    logs = t + np.log(rate)
    u = (logs / rate).max(axis=1)
    for _ in range(60):
        share, excess = log_softmax(logs - rate * u[:, None])
        if not (excess > 1e-6).any():
            break
        u += excess / np.sum(np.exp(share) * rate, axis=1)
    return u


def _foot(t: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """How far left of the peak, where t holds, the log-integrand has sunk; and its slope there."""
    # Each alternative alone takes exp(t) (exp(x) - 1 - x) from it, which bounds x = rate * reach.
    room = np.log(_DEPTH) - t
    reach = (np.logaddexp(0, np.logaddexp(room, (room + np.log(2)) / 2)) / rate).min(axis=1)
    at_peak = np.exp(t).sum(axis=1)
    for _ in range(60):
        e = np.exp(np.minimum(t + rate * reach[:, None], 300.0))
        excess, slope = e.sum(axis=1) - at_peak - reach - _DEPTH, np.sum(e * rate, axis=1) - 1
        if not (excess > 0.1).any():
            break
        reach -= excess / slope
    return reach, slope


def _rule(v: Floats, scale: Floats, slot: Ints) -> _Rule:
    """Integrate for one slot of each row. Distances are in units of that slot's scale."""
    rows = np.arange(len(v))
    rate = scale[rows, slot, None] / scale
    t = np.maximum((v - v[rows, slot, None]) / scale, _NEVER)
    peak = _peak(t, rate)
    t -= rate * peak[:, None]
    reach, slope = _foot(t, rate)
    near, far = 0.4 * _DEPTH / slope, reach + _DEPTH + np.exp(t).sum(axis=1)
    span = np.log1p(far / near)
    span = span[np.isfinite(span)].max(initial=1.0)
    grid = np.arange(0, span + _STEP, _STEP)
    u = near[:, None] * np.expm1(grid) - reach[:, None]
    t = t[..., None] - rate[..., None] * u[:, None, :]
    e = np.exp(np.clip(t, -700.0, 300.0))  # exp is slow where it underflows
    e *= t > -700.0
    log_mass, total = log_softmax(grid - u - e.sum(axis=1))
    log_prob = total - peak + np.log(near * _STEP)
    target = (slot[:, None] == np.arange(v.shape[1])).astype(float)
    return _Rule(np.minimum(log_prob, 0.0), np.exp(log_mass), t, e, target, scale)


class Heteroskedastic(Kernel):
    """Every alternative but the base has a scale."""

    cheap_hessian = True
    work = 128

    def __init__(self, utility: Utility, names: list[str], base: int) -> None:
        super().__init__(utility)
        self.base, self.scaled = base, np.delete(np.arange(len(names)), base)
        self.own = tuple(Parameter(names[j], 1.0, SMALLEST, LARGEST) for j in self.scaled)

    def scale(self, params: Floats) -> Floats:
        """The scales of all alternatives; NaN where one is not positive."""
        scale = np.insert(params[..., self.utility.size :], self.base, 1.0, axis=-1)
        return np.where(scale > 0, scale, np.nan)

    def _rules(
        self, params: Floats, block: Block, wanted: Bools
    ) -> Iterator[tuple[Ints, Ints, _Rule]]:
        """Integrate for the slots that `wanted` marks, one of each case at a time."""
        v = self.utility.value(params, block)
        scale = np.broadcast_to(self.scale(params), block.shape)
        turn = np.cumsum(wanted, axis=1) * wanted
        for number in range(1, turn.max(initial=0) + 1):
            case, slot = np.nonzero(turn == number)
            with np.errstate(invalid="ignore"):  # a scale that is NaN gives NaN
                rule = _rule(v[case], scale[case], slot)
            yield case, slot, rule

    def _slope(self, by_utility: Floats, by_scale: Floats, z: Floats) -> Floats:
        return np.hstack([combine(by_utility, z), by_scale[:, self.scaled]])

    def log_prob(self, params: Floats, block: Block) -> Floats:
        log_prob = np.full(block.shape, -np.inf)
        for case, slot, rule in self._rules(params, block, _contested(block)):
            log_prob[case, slot] = rule.log_prob
        return _certain(log_prob, block)

    def jacobian(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        log_prob, slope = np.full(block.shape, -np.inf), np.zeros((*block.shape, self.size))
        z = self.utility.slopes(params, block)
        for case, slot, rule in self._rules(params, block, _contested(block)):
            log_prob[case, slot] = rule.log_prob
            slope[case, slot] = self._slope(*rule.slopes(), z[case] - z[case, slot, None])
        return _certain(log_prob, block), slope

    def logsum(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        """The expected maximum less Euler's constant, so that equal scales give the logit's."""
        prob, error = np.zeros(block.shape), np.zeros(block.shape)
        for case, slot, rule in self._rules(params, block, block.available):
            prob[case, slot] = np.exp(rule.log_prob)
            error[case, slot] = -prob[case, slot] * rule.mean(rule.t)[np.arange(len(case)), slot]
        v = self.utility.value(params, block)
        top = v.max(axis=1)
        v = np.where(block.available, v - top[:, None], 0.0)
        value = top + np.sum(prob * v + error * self.scale(params), axis=1) - np.euler_gamma
        return value, np.hstack([self.utility.pull(params, block, prob), error[:, self.scaled]])

    def terms(self, params: Floats, block: Block, order: int) -> Terms:
        counts, (n, slots) = block.counts * block.weight[:, None], block.shape
        loglike, score, hessian = np.zeros(n), np.zeros((n, self.size)), np.zeros((self.size,) * 2)
        pull = np.zeros(block.shape)
        dense, size = self.utility.slopes(params, block) if order else None, self.utility.size
        for case, slot, rule in self._rules(params, block, (counts != 0) & _contested(block)):
            weight = counts[case, slot]
            loglike[case] += weight * rule.log_prob
            if dense is None:
                continue
            z = dense[case] - dense[case, slot, None]
            by_utility, by_scale = rule.slopes()
            score[case] += weight[:, None] * self._slope(by_utility, by_scale, z)
            if order > 1:
                pull[case] += weight[:, None] * by_utility
                chain = np.zeros((len(case), 2 * slots, self.size))
                chain[:, :slots, :size] = z
                chain[:, slots + self.scaled, np.arange(size, self.size)] = 1.0
                bent = np.matmul(rule.curvature() * weight[:, None, None], chain)
                hessian += chain.reshape(-1, self.size).T @ bent.reshape(-1, self.size)
        if order < 2:
            return Terms(loglike, score if order else None)
        return Terms(loglike, score, self.add_curvature(hessian, params, block, pull))


def _contested(block: Block) -> Bools:
    """The available slots that have a rival."""
    return block.available & (block.available.sum(axis=1, keepdims=True) > 1)


def _certain(log_prob: Floats, block: Block) -> Floats:
    """Give an alternative without a rival a probability of exactly 1."""
    return np.where(block.available & ~_contested(block), 0.0, log_prob)
