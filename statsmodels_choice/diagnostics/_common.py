"""What the tests share: who may take them, and when they must be robust."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..comparison.nesting import unwrapped
from ..comparison.scores import Sandwich, is_pooled
from ..exceptions import NotAvailableError, SpecificationError
from ..kernels.logit import Logit
from ..results.likelihood import ResultsCore


def require_results(results: Any, test: str) -> None:
    """Refuse anything but the results of a fit."""
    if not isinstance(results, ResultsCore):
        raise SpecificationError(
            f"{test} takes the results of a fit, not {type(results).__name__!r}. Call fit() first."
        )


def require_maximum(results: Any, test: str) -> None:
    """Refuse estimates whose errors the tests cannot allow for."""
    require_results(results, test)
    if not results._fit.maximum_likelihood:
        raise NotAvailableError(
            f"{test} needs maximum likelihood estimates, and these are not "
            f"({results._fit.estimator.lower()}). Use the results of fit()."
        )
    if not results.converged:
        raise NotAvailableError(f"{test} needs a fit that converged. Raise maxiter, and fit again.")


def require_weighted_cases(model: Any, test: str) -> None:
    """Refuse a choice-based estimator unless it is a weighted fit to single choices."""
    if unwrapped(model) is model:
        return
    if model._estimator != "WESML" or model._layout.counts or model._shares_nobs is not None:
        raise NotAvailableError(
            f"On a choice-based sample, {test} needs a fit by WESML to single choices, with "
            "shares that are known exactly."
        )


def require_logit(results: Any, test: str) -> None:
    """Refuse a fit whose IIA is not in question."""
    require_results(results, test)
    model = results.model
    if model._ranks:
        raise NotAvailableError(
            f"{test} is for single choices. Take the rankings apart with explode_ranks, and fit a "
            "ConditionalLogit."
        )
    if is_pooled(model._kernel):
        raise NotAvailableError(f"{test} needs sets that do not depend on the choices.")
    if type(model._kernel) is not Logit:
        raise NotAvailableError(
            f"{test} tests the independence of irrelevant alternatives, which a {model._title} "
            "does not assume. Pass a ConditionalLogit, or use score_test or residual_test."
        )
    require_maximum(results, test)
    require_weighted_cases(model, test)
    if len(model._design.alts) < 3:
        raise SpecificationError(
            "With two alternatives none is irrelevant, so there are too few to test IIA."
        )


def cluster_groups(results: Any, model: Any, cluster: Any) -> Any:
    """The clusters that a test must allow for: those given, the fit's, or none."""
    if cluster is not None:
        return cluster
    if results.cov_type != "cluster":
        return model._layout.panel if getattr(unwrapped(model), "_is_composite", False) else None
    if (groups := results._fit.cov_kwds.get("groups")) is not None:
        return groups
    raise SpecificationError(
        "The fit has a cluster covariance, but keeps only a column's name. Pass the groups again, "
        "as cluster=."
    )


def sandwich_for(results: Any, model: Any, cluster: Any) -> Sandwich | None:
    """The robust variance that goes with a fit, or None if the model's own will do."""
    groups = cluster_groups(results, model, cluster)
    if groups is not None:
        plain = unwrapped(model)
        plain._unit_groups(groups)  # refuses clusters that split a person
        if plain._copies_are_clusters(groups):
            return Sandwich()
        return Sandwich(clusters=pd.factorize(plain._sets.case_values(groups, "cluster"))[0])
    if results.cov_type == "stratified" and (strata := model._strata()) is not None:
        return Sandwich(strata=np.unique(strata, return_inverse=True)[1])
    if results.cov_type in ("nonrobust", "opg") and not model._is_weighted:
        return None
    return Sandwich()


def robust_note(sandwich: Sandwich | None) -> str:
    """Say which robust form a test took."""
    if sandwich is None:
        return ""
    if sandwich.clusters is not None:
        return "The test is robust to correlation within clusters."
    return "The test takes its robust (sandwich) form."


def check_clusters(sandwich: Sandwich | None, df: int) -> None:
    """Refuse a variance that has too few clusters to be inverted."""
    if sandwich and sandwich.clusters is not None and (count := sandwich.clusters.max() + 1) <= df:
        raise NotAvailableError(
            f"{count} clusters are too few for a robust test of {df} restrictions. Test fewer."
        )
