"""McFadden's (1977) level-by-level estimator of a nested logit.

What a level identifies stays fixed on an affine subspace of the parameters: the null space of
that level's information. So each level is a constrained fit within the last one's null space. If
utility is not linear that may be only a tangent, and the levels are fitted again until the
estimates settle.
"""

from __future__ import annotations

from functools import partial, reduce
from operator import add

import numpy as np

from ..._types import Bools, Floats, Options
from ..._util import listing
from ...estimation import conclusion
from ...estimation.constraints import Restriction
from ...estimation.covariance import cluster_meat, correction
from ...estimation.estimator import Estimator
from ...estimation.fit import Fit
from ...estimation.inequalities import by_equalities
from ...estimation.likelihood import Likelihood
from ...estimation.search import Optimum, Search, Settings
from ...exceptions import (
    BoundaryWarning,
    ChoiceWarning,
    ConvergenceWarning,
    IdentificationError,
    SeparationError,
    SpecificationError,
)
from .kernel import Graph, Level

_PASSES = 50


def _levels(graph: Graph) -> list[list[int]]:
    """Group the nests by their height above the alternatives."""
    height: dict[int, int] = {}
    for k, nest in reversed(list(enumerate(graph.nests))):
        height[k] = 1 + max((height[child] for child in nest.nests), default=0)
    return [[k for k in height if height[k] == level + 1] for level in range(height[0])]


def _identified(information: Floats) -> Bools:
    """Mark a largest independent set of coordinates, preferring coefficients to lambdas."""
    left, marked = information.copy(), np.zeros(len(information), dtype=bool)
    for k in range(len(left)):
        if left[k, k] > 1e-9 * max(information[k, k], 1e-3):
            marked[k] = True
            left -= np.outer(left[k], left[k]) / left[k, k]
    return marked


def _hold(restriction: Restriction, rows: Floats, params: Floats) -> Restriction:
    return Restriction(
        np.vstack([restriction.rows, rows]), np.append(restriction.values, rows @ params)
    )


def fit(
    estimator: Estimator,
    restriction: Restriction,
    *,
    cov_type: str | None = None,
    cov_kwds: Options | None = None,
    use_t: bool | None = None,
) -> Fit:
    """Fit the levels in turn, and carry each one's error into those above (Amemiya 1976)."""
    if len(restriction.walls):
        equal = partial(fit, estimator, cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t)
        return by_equalities(equal, restriction, estimator.spec.names)
    cov_type, cov_kwds = conclusion.covariance_request(estimator, cov_type, cov_kwds)
    if cov_type in ("opg", "expected"):
        raise SpecificationError("A sequential fit has cov_type 'nonrobust', 'HC0' or 'cluster'.")
    graph, logit, names = estimator.kernel, estimator.logit, np.array(estimator.spec.names)
    assert isinstance(graph, Graph)
    inner = estimator.logit_restriction(restriction)
    logit.check_chosen(inner)
    logit.check_identified(inner)
    params, scales = estimator.start(logit.start(inner)), graph.scales(logit.scales)
    iterations = 0
    for _ in range(_PASSES):
        before = params
        params, stages, ends, warnings = _ascend(estimator, graph, restriction, before)
        iterations += sum(end.iterations for end in ends)
        if settled := graph.utility.linear or np.abs((params - before) * scales).max() < 1e-6:
            break
    if not (converged := settled and all(end.converged for end in ends)):
        warnings.append(ConvergenceWarning("The fit of some level did not converge."))

    # The error of the estimates is a sum of each level's score times its `influence`.
    informations = [likelihood(params, 2).curvature for likelihood in stages]
    influence: list[Floats] = []
    for basis, information in zip(
        _bases(informations, restriction, scales, logit.size), informations, strict=True
    ):
        step = basis @ np.linalg.solve(basis.T @ information @ basis, basis.T)
        influence = [*(earlier - step @ information @ earlier for earlier in influence), step]
    kwds = conclusion.kept_options(cov_kwds)
    if cov_type == "nonrobust":
        cov = np.sum([a @ b @ a.T for a, b in zip(influence, informations, strict=True)], axis=0)
    else:
        pairs = zip(stages, influence, strict=True)
        errors = reduce(add, (stage.by_unit(params, 1) @ a.T for stage, a in pairs))
        if cov_type == "cluster":
            cov, kwds["n_groups"] = cluster_meat(errors, *estimator.unit_groups(cov_kwds["groups"]))
        else:
            freq = estimator.sample.sets.freq
            cov = errors.T @ (errors / np.where(freq > 0, freq, 1.0)[:, None])
    facts = estimator.facts
    return Fit(
        params,
        cov * correction(kwds, facts.choices, facts.contrasts, len(restriction.free)),
        restriction,
        np.zeros(len(names), dtype=bool),
        cov_type=cov_type,
        cov_kwds=kwds,
        use_t=bool(use_t),
        label="Sequential",
        maximum_likelihood=False,
        converged=converged,
        iterations=iterations,
        warnings=warnings + estimator.warnings(params),
        recipe=("_fit_sequential", {}),
    )


def _ascend(
    estimator: Estimator, graph: Graph, held: Restriction, params: Floats
) -> tuple[Floats, list[Likelihood], list[Optimum], list[ChoiceWarning]]:
    """Fit each level once. Also return each one's likelihood and where its search ended."""
    logit, names = estimator.logit, np.array(estimator.spec.names)
    scales, stages, ends, warnings = graph.scales(logit.scales), [], [], list[ChoiceWarning]()
    for nests in _levels(graph):
        likelihood = Likelihood(Level(graph, nests), estimator.likelihood.blocks)

        def search(within: Restriction, objective: Likelihood = likelihood) -> Search:
            return Search(objective, within, graph.limits(), scales, logit.size, list(names))

        room = search(held)
        params = room.params(room.point(params))
        moving = _identified(room.reduce(likelihood(params, 2).curvature) / logit.size)
        now = search(_hold(held, np.eye(len(names))[room.free[~moving]], params))
        ends.append(end := now.run(params, Settings(), True))
        params = end.params
        if len(end.binding):
            at_bound = listing(names[end.binding.any(axis=0)])
            warnings.append(
                BoundaryWarning(f"{at_bound} is at a bound, where the errors do not hold.")
            )
        information = room.reduce(likelihood(params, 2).curvature)
        if (lost := moving & ~_identified(information / logit.size)).any():
            raise SeparationError(
                f"Within the nests {listing(graph.nests[k].name for k in nests)} the estimate of "
                f"{listing(names[room.free[lost]])} runs away. Use fit, which pools the levels."
            )
        stages.append(likelihood)
        rows = np.zeros((moving.sum(), len(names)))
        rows[:, room.free] = (
            np.linalg.solve(information[np.ix_(moving, moving)], information[moving]) * room.unit
        )
        rows[np.abs(rows / scales) < 1e-11] = 0.0
        held = _hold(held, rows, params)
    if len(held.free):
        raise IdentificationError(f"No level of the tree identifies {listing(names[~held.fixed])}.")
    return params, stages, ends, warnings


def _bases(
    informations: list[Floats], restriction: Restriction, scales: Floats, size: float
) -> list[Floats]:
    """For each level, the directions that it determines among those that lower ones leave free."""
    room = restriction.basis / np.linalg.norm(restriction.basis * scales[:, None], axis=0)
    bases = []
    for information in informations:
        reduced = room.T @ information @ room / size
        moving = _identified(reduced)
        bases.append(room[:, moving])
        follow = np.linalg.solve(reduced[np.ix_(moving, moving)], reduced[np.ix_(moving, ~moving)])
        room = room[:, ~moving] - room[:, moving] @ follow
    return bases
