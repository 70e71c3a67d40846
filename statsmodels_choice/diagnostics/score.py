"""The score, or Lagrange multiplier, test."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util import position
from ..comparison.nesting import nest
from ..comparison.scores import Moments
from ..estimation.constraints import Restriction
from ..estimation.estimator import Estimator
from ..exceptions import SpecificationError
from ..inference.fitted import Fitted
from ..inference.hypothesis import HypothesisTest, quadratic_form
from ..results.front import ModelFront, estimator_of
from ..results.likelihood import LikelihoodResults, fitted_of
from . import _common


def score_test(
    restricted_results: LikelihoodResults,
    larger_model: ModelFront | LikelihoodResults | None = None,
    *,
    information: str = "expected",
    constraints: Any = None,
    cluster: Any = None,
) -> HypothesisTest:
    """Test a fit against a larger model, which is never fitted.

    The larger model may add variables, nests, scales, random coefficients or correlations. The
    values at which it becomes the restricted one are worked out, and checked on the data. With
    sampling weights or a robust covariance the test takes its sandwich form.

    Parameters
    ----------
    restricted_results : results
    larger_model : model or results, optional
        On the same cases. By default the model of a constrained fit, without the constraints.
    information : {"expected", "opg"}
        R's mlogit uses "opg", the outer product of the scores, which is the noisier. Where a mixed
        or latent class logit is still a mixture under the null, the expected information may have
        to be simulated, which is done with a fixed seed.
    constraints : optional
        On the larger model, as for `fit_constrained`. Results bring their own.
    cluster : str or array, optional
        Groups of dependent cases; by default those of the fit.

    Notes
    -----
    At a standard deviation of 0 the plain score is 0, so the test uses that of the variance. It
    is then one-sided (Silvapulle and Silvapulle 1995), and its law is chi-bar-square. Where a
    parameter is not identified under the null, as allocations and further classes are, the test
    does not apply and raises `NotAvailableError`.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.fishing()
    >>> small = smc.ConditionalLogit.from_formula("choice ~ price | 1 | catch", data).fit()
    >>> large = smc.ConditionalLogit.from_formula("choice ~ price | income | catch", data)
    >>> smc.diagnostics.score_test(small, large)
    Score test
    H0: the restricted model holds
    statistic = 29.7103, df = 3, p-value = 1.588e-06
    """
    fitted = _common.require_maximum(restricted_results, "score_test")
    position(information, ["expected", "opg"], "information")
    estimator, restriction = _larger(fitted, larger_model, constraints)
    nesting = nest(fitted, estimator, restriction)
    cone, expected = nesting.edge[0], information == "expected"
    if estimator.plain is not estimator and not cone.size:
        # A choice-based estimator has its own objective, and knows the variance of its score.
        groups = _common.cluster_groups(fitted, estimator, cluster)
        cov_type = fitted.fit.cov_type if groups is None else "cluster"
        meat = estimator.meat(nesting.point, cov_type, groups)[0]
        totals = estimator.likelihood(nesting.point, 2)
        found = Moments(totals.gradient, totals.curvature, meat)
        notes = ["The test takes the sandwich form of the choice-based estimator."]
    else:
        _common.require_weighted_cases(estimator, "a score test on the boundary")
        sandwich = _common.sandwich_for(fitted, estimator, cluster)
        _common.check_clusters(sandwich, nesting.df)
        scores, notes = nesting.scores(), [_common.robust_note(sandwich)]
        found = scores.moments(estimator, expected, sandwich)
        if scores.repeats and expected:
            notes.append("The expected information is simulated.")
    left, rows = nesting.departure(found)
    statistic = quadratic_form(left.score, left.variance, 1e-13)[0]
    if not cone.size:
        return nesting.test("Score test", statistic, None, *notes)
    rows = np.linalg.solve(left.information, rows.T).T
    cov = rows @ left.variance @ rows.T
    kept = statistic - float(cone.distance((rows @ left.score)[None], cov)[0])
    kept = kept if kept > 1e-9 * statistic else 0.0
    return nesting.test("One-sided score test", kept, cov, *notes)


def _larger(fitted: Fitted, larger: object, constraints: Any) -> tuple[Estimator, Restriction]:
    estimator = fitted.estimator
    if isinstance(larger, LikelihoodResults):
        other = fitted_of(larger, "score_test")
        if constraints is None and other is not fitted:
            return other.estimator, other.fit.restriction
        estimator = other.estimator
    elif isinstance(larger, ModelFront):
        estimator = estimator_of(larger)
    elif larger is not None:
        raise SpecificationError(
            f"larger_model must be a model, such as NestedLogit.from_formula(...), not "
            f"{type(larger).__name__!r}."
        )
    elif not len(fitted.fit.restriction.rows):
        raise SpecificationError("The fit has no constraints to test, so pass a larger model.")
    return estimator, estimator.restriction(constraints)
