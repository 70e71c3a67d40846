"""All that a fit found, as plain values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .._types import Bools, Floats, Options
from ..exceptions import ChoiceWarning
from .constraints import Restriction


@dataclass
class Fit:
    """What a results object is built from, and what it saves."""

    params: Floats
    cov: Floats | None
    restriction: Restriction  # equalities, among them the inequalities that bind
    held: Bools  # at a bound: NaN in `cov`, and treated as fixed by derived quantities
    llf: float | None = None  # None until someone asks
    cov_type: str = "nonrobust"
    cov_kwds: Options = field(default_factory=dict)
    use_t: bool = False
    method: str = "newton"
    label: str = "Maximum likelihood"
    maximum_likelihood: bool = True  # whether likelihood ratios of these estimates mean anything
    converged: bool = True
    iterations: int = 0
    warnings: list[ChoiceWarning] = field(default_factory=list)
    recipe: tuple[str, Options] | None = None  # the estimator, if not `fit`, and its options
    optima: Floats | None = None  # (optima, 2 + P): log-likelihood, starts that led there, params
    extra: dict[str, Any] = field(default_factory=dict)  # a model's or an estimator's own values
    asked: Restriction | None = None  # as the user gave it, if it has inequalities
    # These two are not saved.
    bread: Floats | None = None  # (P, P) takes the estimating equations to the estimates
    groups: Any = None  # the clusters, as the user gave them

    @property
    def constraints(self) -> Restriction:
        """What a fit to other data must obey."""
        return self.asked or self.restriction
