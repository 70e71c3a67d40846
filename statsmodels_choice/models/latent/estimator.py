"""The fit of a latent class logit: starts, EM steps, and the numbering of the classes."""

from __future__ import annotations

import copy
import itertools
from dataclasses import replace

import numpy as np
from scipy import optimize

from ..._types import Bools, Floats, Ints
from ..._util import listing
from ...estimation.blocks import Blocks
from ...estimation.constraints import Restriction
from ...estimation.curved import CurvedStage
from ...estimation.estimator import Estimator
from ...estimation.likelihood import Likelihood
from ...estimation.optimize import ascend
from ...estimation.search import Optimum, Search, Settings
from ...exceptions import BoundaryWarning, ChoiceWarning
from ...kernels.block import Block
from .comparison import LatentSide
from .kernel import CompleteData, Latent

_EM_STEPS, _MOST_PERMUTED, _HALVINGS = 8, 6, 8


class LatentEstimator(Estimator):
    """How a latent class logit is fitted."""

    kernel: Latent
    side_class = LatentSide

    default_starts = 5

    def scales(self) -> Floats:
        scales, count = super().scales(), len(self.spec.design.covariates)
        if count:
            spread = self.sample.sets.xs[self.sample.sets.start[:-1], -count:].std(axis=0)
            scales[self.kernel.members[:, 1:]] = np.where(spread > 0, spread, 1.0)
        return scales

    def lift(self, change: Floats, covariate_levels: Floats) -> Floats | None:
        full, members = super().lift(change, covariate_levels), self.kernel.members
        if full is not None:
            full[members[:, :1], members[:, 1:]] = -covariate_levels
        return full

    def logit_restriction(self, restriction: Restriction) -> Restriction:
        """Only a parameter that is fixed, or bounded, in every class is so in the pooled logit."""
        classes, identity = self.kernel.classes, np.eye(self.kernel.utility.size)
        fixed = restriction.fixed[classes].all(axis=0)
        lower, upper = restriction.bounds
        floor = np.append(lower[classes].min(axis=0), -upper[classes].max(axis=0))
        bounded = np.isfinite(floor) & ~np.tile(fixed, 2)
        inequalities = np.vstack([identity, -identity])[bounded], floor[bounded]
        values = restriction.origin[classes].mean(axis=0)[fixed]
        return Restriction(identity[fixed], values, inequalities)

    def start(self, logit: Floats) -> Floats:
        """Spread the classes along the logit's estimates, from keen to indifferent."""
        classes, start = self.kernel.classes, np.zeros(self.kernel.size)
        factor = np.linspace(1.5, 0.5, len(classes))[:, None]
        apart, bent = (classes != classes[0]).any(axis=0), self._bent
        start[classes] = logit * np.where(apart & ~bent, factor, 1.0)
        if isinstance(self.logit, CurvedStage) and not (apart & ~bent).any():
            start[classes] += apart * (factor - 1) * self.logit.widths(logit)
        return self._defined(start, logit)

    @property
    def _bent(self) -> Bools:
        """Mark the powers, scales and the like, of which a multiple is no keener taste."""
        if isinstance(self.logit, CurvedStage):
            return ~self.logit.affine
        return np.zeros(self.kernel.utility.size, dtype=bool)

    def _defined(self, params: Floats, centre: Floats) -> Floats:
        """Draw the classes towards a centre, until all their utilities are defined."""
        if isinstance(stage := self.logit, CurvedStage):
            for own in self.kernel.classes:
                for _ in range(_HALVINGS):
                    if not stage.is_undefined(params[own]):
                        break
                    params[own] = (params[own] + centre) / 2
        return params

    def random_start(self, start: Floats, generator: np.random.Generator) -> Floats:
        classes, moved = self.kernel.classes, start.copy()
        centre = start[classes].mean(axis=0)
        spread = 0.5 * np.maximum(np.abs(centre), 1 / self.logit.scales)
        if isinstance(self.logit, CurvedStage) and not self.logit.is_undefined(centre):
            spread = np.where(self._bent, 0.5 * self.logit.widths(centre), spread)
        apart = (classes != classes[0]).any(axis=0)
        moved[classes] = centre + apart * spread * generator.standard_normal(classes.shape)
        return self._defined(moved, centre)

    def climb(self, search: Search, start: Floats, settings: Settings) -> Optimum:
        # Within a class the choices may be perfectly predictable, and then there is no maximum.
        search, x, steps = copy.copy(search), search.point(start), 0
        search.problem = replace(search.problem, reach=50 * max(np.abs(x).max(initial=0), 1))
        score = search.problem.objective(x, 1).gradient
        if settings.method is None and np.abs(score).max(initial=0) > 1e-2 * np.sqrt(search.size):
            complete = Likelihood(CompleteData(self.kernel), self.blocks(self.kernel))
            problem = search.redirected(complete).problem
            most = _EM_STEPS if settings.maxiter is None else min(_EM_STEPS, settings.maxiter)
            early = ascend(problem, x, "newton", most, 1e-2, lambda *_: None)
            start, steps = search.params(early.x), early.iterations
        if settings.maxiter is not None:
            settings = replace(settings, maxiter=settings.maxiter - steps)
        end = super().climb(search, start, settings)
        ordered = self._by_size(end.params)
        # Constraints and bounds may name the classes, and then the user's numbering stands.
        allowed = np.allclose(search.params(search.point(ordered)), ordered, rtol=1e-10, atol=0)
        if allowed and not len(end.binding) and not np.array_equal(ordered, end.params):
            end = replace(end, params=ordered, hessian=None)
        return replace(end, iterations=end.iterations + steps)

    @property
    def takes_pilots_hessian(self) -> bool:
        return False

    def class_sizes(self, params: Floats) -> Floats:
        """The weighted mean over people of the probability of each class."""
        kernel = self.kernel

        def part(block: Block) -> Floats:
            start = block.person_start
            prior = kernel.log_prior(params, kernel.person_covariates(block), False)
            return block.weight[start] @ np.exp(prior.value)

        sizes = Blocks.of(self.sample.sets, kernel, likelihood=True).total(part)
        return sizes / sizes.sum()

    def _by_size(self, params: Floats) -> Floats:
        return self._renumbered(params, np.argsort(-self.class_sizes(params), kind="stable"))

    def _renumbered(self, params: Floats, order: Ints) -> Floats:
        kernel, ordered = self.kernel, params.copy()
        members = np.pad(params[kernel.members], [(1, 0), (0, 0)])[order]
        ordered[kernel.classes] = params[kernel.classes[order]]
        ordered[kernel.members] = members[1:] - members[0]
        return ordered

    def aligned(self, params: Floats, reference: Floats, restriction: Restriction) -> Floats:
        """Give each class the number of the one that holds the same people."""
        kernel = self.kernel

        def shared(block: Block) -> Floats:
            ours, theirs = kernel.posterior(reference, block), kernel.posterior(params, block)
            return (ours.T * block.weight[block.person_start]) @ theirs

        overlap, own = self.blocks(kernel).total(shared), np.arange(kernel.support)
        orders = [optimize.linear_sum_assignment(overlap, maximize=True)[1]]
        if kernel.support <= _MOST_PERMUTED:  # constraints may allow only some renumberings
            others = map(np.array, itertools.permutations(own))
            orders += sorted(others, key=lambda order: -overlap[own, order].sum())
        candidates = (self._renumbered(params, order) for order in orders)
        return next(filter(restriction.allows, candidates), params)

    def warnings(self, params: Floats) -> list[ChoiceWarning]:
        sizes = self.class_sizes(params)
        least = max(2 / self.people, 0.005)
        empty = [f"class{k + 1}" for k, size in enumerate(sizes) if size < least]
        beta = params[self.kernel.classes] * self.logit.scales
        twins = [
            f"class{k + 1}"
            for k in range(1, len(beta))
            if (np.abs(beta[:k] - beta[k]).max(axis=1) < 1e-3).any()
        ]
        found = [
            (empty, "has emptied, or nearly so"),
            (twins, "is the same as a larger class, and so in effect empty"),
        ]
        return [
            BoundaryWarning(
                f"{listing(which)} {fault}, and its parameters mean little. Fit fewer classes."
            )
            for which, fault in found
            if which
        ]
