"""The joint error of the estimates and of the cases that a forecast averages over."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from .._types import Floats, Ints
from .._util import warn
from ..data.sets import ChoiceSets
from ..estimation.covariance import correction
from ..estimation.estimator import Estimator
from ..estimation.influence import Clusters
from ..exceptions import ChoiceWarning, NotAvailableError, TooLargeError
from ..inference.fitted import Fitted
from ..inference.unconditional import Averaged, Cases

_MOST_INFLUENCES, _MOST_WORK = 2e8, 1e12  # floats, and operations to factor them


def cases_of(estimator: Estimator, sets: ChoiceSets) -> Cases:
    """Describe sets that a model has read."""
    choices = sets.case_sum(sets.y) if estimator.spec.layout.counts and sets.y is not None else 1.0
    people = None if sets.persons is None else sets.person
    return Cases(sets.cases, sets.freq, choices * np.ones(sets.n), people, estimator.knows(sets))


def check_estimator(fitted: Fitted) -> None:
    """Refuse estimates whose dependence on each case is not known."""
    fit = fitted.fit
    # A choice-based sample's error depends on its strata, and on how the estimates do.
    given = fit.label == "Given parameters" and fitted.estimator.sampling is None
    if not fit.maximum_likelihood and not given:
        raise NotAvailableError(
            f"unconditional=True needs the results of fit(), and these are not "
            f"({fit.label.lower()}). Leave it out, for the error of the parameters alone."
        )


@dataclass
class Spread:
    """Rows whose Gram matrix is the covariance of the estimates and of the average's own error."""

    fitted: Fitted
    averaged: Averaged
    count: int  # of the quantity's elements
    asked: bool  # or else it is the default, which applies only to the estimation cases

    def __call__(self) -> Floats | None:
        try:
            return self._rows()
        except (NotAvailableError, TooLargeError) as error:
            if self.asked:
                raise
            warn(
                ChoiceWarning(
                    "These errors leave out that of the sample's own cases, and are too small. "
                    f"{error} Pass unconditional=False to accept them."
                )
            )
            return None

    def _rows(self) -> Floats | None:
        estimator, fit, cases = self.fitted.estimator, self.fitted.fit, self.averaged.cases()
        at = self._positions(cases)
        if at is None and not self.asked:
            return None
        own = None if at is None else estimator.cases
        sides = len(cases.index if own is None else own), self.count + len(fit.params)
        if sides[0] * sides[1] > _MOST_INFLUENCES or sides[0] * sides[1] * min(sides) > _MOST_WORK:
            raise TooLargeError(
                f"The effects of {sides[0]:,} cases on {self.count:,} estimates are too many to "
                "hold. Ask for fewer estimates."
            )
        if at is None:
            return self._independent(cases)
        clusters, bread = self._clusters(), self._bread()
        direct = np.zeros((sides[0], self.count))
        direct[at] = np.nan_to_num(self.averaged.influence(fit.params))
        rows = estimator.influences(fit, bread, direct, self.averaged.own_weights, clusters)
        facts, free = estimator.facts, len(fit.restriction.free)
        return rows * np.sqrt(correction(fit.cov_kwds, facts.choices, facts.contrasts, free))

    def _positions(self, cases: Cases) -> Ints | None:
        """Where the cases are in the estimation sample, if they are part of it."""
        if self.fitted.fit.cov_type == "given":
            return None
        own = self.fitted.estimator.cases
        if own is None or own.nlevels != cases.index.nlevels:
            return None
        at = own.get_indexer(cases.index)
        return at if (at >= 0).all() and (len(at) == len(own) or cases.familiar) else None

    def _independent(self, cases: Cases) -> Floats:
        tied, direct = self.fitted.kernel.by_person, self.averaged.influence
        freq = cases.freq if tied else cases.freq * cases.choices
        rows = Clusters(cases.people, tied).root(
            direct(self.fitted.fit.params), np.arange(len(freq)), freq
        )
        return linalg.block_diag(self.fitted.ellipsoid.root.T, rows)

    def _clusters(self) -> Clusters:
        estimator, fit = self.fitted.estimator, self.fitted.fit
        if fit.cov_type != "cluster":
            return Clusters(estimator.sample.people(), estimator.kernel.by_person)
        groups = fit.cov_kwds.get("groups", fit.groups)
        if groups is None:
            raise NotAvailableError(
                "Saved results keep their clusters only as a column's name. Give them again, with "
                "get_robustcov_results('cluster', groups=...)."
            )
        codes = pd.factorize(estimator.sample.case_values(groups))[0]
        return Clusters(codes, estimator.copies_are_clusters(groups))

    def _bread(self) -> Floats:
        """The matrix that takes the estimating equations to the estimates."""
        bread = self.fitted.fit.bread
        if bread is None:
            bread = self.fitted.with_covariance("HC0", {}).bread
        assert bread is not None
        return bread
