"""The conditional logit."""

from __future__ import annotations

import numpy as np

from .._types import Bools, Floats
from .arrays import log_softmax, weighted_sum
from .base import Kernel, Terms
from .block import Block


class Logit(Kernel):
    """Probabilities proportional to exp(V)."""

    packed = open_set = mixes_logits = cheap_hessian = True

    def log_prob(self, params: Floats, block: Block) -> Floats:
        return log_softmax(self.utility.value(params, block))[0]

    def jacobian(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        log_prob = self.log_prob(params, block)
        z = self.utility.dense(block)
        z -= self.utility.combine(np.exp(log_prob), block)[:, None, :]
        return log_prob, z

    def logsum(self, params: Floats, block: Block) -> tuple[Floats, Floats]:
        log_prob, logsum = log_softmax(self.utility.value(params, block))
        return logsum, self.utility.combine(np.exp(log_prob), block)

    def terms(self, params: Floats, block: Block, order: int) -> Terms:
        utility, counts = self.utility, block.counts * block.weight[:, None]
        log_prob = self.log_prob(params, block)
        loglike = weighted_sum(counts, log_prob)
        if order == 0:
            return Terms(loglike)
        prob, total = np.exp(log_prob), counts @ np.ones(counts.shape[1])
        expected = prob * total[:, None]
        score = utility.combine(counts - expected, block)
        if order == 1:
            return Terms(loglike, score)
        # Centring the generic columns first keeps a large common level from cancelling digits.
        mean = utility.combine(prob, block)
        centred = block.x - mean[:, None, utility.generic]
        mean[:, utility.generic] = 0.0
        mean *= np.sqrt(total)[:, None]
        return Terms(loglike, score, mean.T @ mean - utility.gram(expected, centred, block.xs))

    def response(
        self, params: Floats, block: Block, direction: Block, where: Bools, derivatives: bool
    ) -> tuple[Floats, Floats | None]:
        change = self.utility.value(params, direction, absent=0.0) * where
        prob = np.exp(self.log_prob(params, block))
        rate = change - np.sum(prob * change, axis=1, keepdims=True)
        if not derivatives:
            return rate, None
        centred = self.jacobian(params, block)[1]
        moved = self.utility.dense(direction) * where[..., None]
        mean = np.matmul(prob[:, None, :], moved) + np.matmul((prob * change)[:, None, :], centred)
        return rate, moved - mean

    def demand_slopes(
        self, params: Floats, block: Block, direction: Block, weight: Floats, derivatives: bool
    ) -> tuple[Floats, Floats | None]:
        """Sum the response of each probability to a move in each slot, (S, S) and (S, S, P).

        This is `response` for every slot at once, in a few matrix products.
        """
        prob = np.exp(self.log_prob(params, block))
        change = self.utility.value(params, direction, absent=0.0)
        pull, demand = prob * change, prob * weight[:, None]
        value = np.diag(weight @ pull) - demand.T @ pull
        if not derivatives:
            return value, None
        centred = self.utility.dense(block)
        centred -= self.utility.combine(prob, block)[:, None, :]
        n, slots, size = centred.shape
        d_pull = self.utility.dense(direction)
        d_pull += centred * change[..., None]
        d_pull *= prob[..., None]
        centred *= demand[..., None]
        d_pull, d_demand = d_pull.reshape(n, -1), centred.reshape(n, -1)
        slope = -(demand.T @ d_pull).reshape(slots, slots, size)
        slope -= (pull.T @ d_demand).reshape(slots, slots, size).transpose(1, 0, 2)
        slope[np.arange(slots), np.arange(slots)] += (weight @ d_pull).reshape(slots, size)
        return value, slope
