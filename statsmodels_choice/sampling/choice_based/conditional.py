"""The estimators of Manski and McFadden, and of Cosslett."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from ..._types import Floats
from ..._util import listing
from ...estimation.estimator import Estimator
from ...estimation.fit import Fit
from ...estimation.search import Optimum, Search, Settings
from ...exceptions import BoundaryWarning, ChoiceWarning, IdentificationError
from .kernel import Marginal
from .model import ChoiceBasedModel
from .objective import Cutter, JointEstimator
from .tilted import Tilted

K = TypeVar("K", bound="TiltedEstimator")


class TiltedEstimator(JointEstimator):
    """An estimator that conditions on the attributes, and has a multiplier for each stratum."""

    likelihood: Tilted
    estimates_rates: bool

    def objective(self, kernel: Marginal, cut: Cutter) -> Tilted:
        return Tilted(*self.basis(kernel, cut), self.scheme.shares, self.estimates_rates)

    def described_by(self: K, fit: Fit) -> K:
        if "multipliers" not in fit.extra and self.sample.frame is not None:
            fit.extra["multipliers"] = self.likelihood.multipliers(fit.params)
        return super().described_by(fit)


class ManskiMcFaddenEstimator(TiltedEstimator):
    """The multipliers are H / Q."""

    label, estimates_rates = "Manski-McFadden", False
    no_lr = "the sample's own shares enter the likelihood as if they were known"


class ManskiMcFadden(ChoiceBasedModel):
    """The likelihood of each choice given that it was sampled: equation 41 of McFadden (1977).

    The probabilities are multiplied by H / Q and scaled to sum to 1. For a conditional logit with
    all its constants, that only shifts the constants by log(H / Q). It is usually more precise
    than `WESML`, whose arguments it takes.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> model = smc.ConditionalLogit.from_formula("choice ~ wait + gcost + avinc", data, base="car")
    >>> shares = {"air": 0.14, "train": 0.13, "bus": 0.09, "car": 0.64}
    >>> smc.ManskiMcFadden(model, shares).fit().params.round(3)["Intercept[air]"].item()
    3.705
    """

    _estimator_class = ManskiMcFaddenEstimator
    _needs_shares = True


class CosslettEstimator(TiltedEstimator):
    """The multipliers are estimated."""

    label, estimates_rates = "Cosslett", True

    def climb(self, search: Search, start: Floats, settings: Settings) -> Optimum:
        if self.scheme.shares is None:
            check_identified(self, self.likelihood, search, start)
        return super().climb(search, start, settings)

    def warnings(self, params: Floats) -> list[ChoiceWarning]:
        found = super().warnings(params)
        stuck = ((self.likelihood.rates(params).value == 0) & (self.tally[1] > 0)).any(axis=0)
        if stuck.any():
            labels = listing(self.scheme.labels[k] for k in np.flatnonzero(stuck))
            found.append(
                BoundaryWarning(
                    f"The multiplier of {labels} is 0, where the usual tests do not hold: the "
                    "model can hardly reproduce the shares. Check them, or add constants."
                )
            )
        return found


class Cosslett(ChoiceBasedModel):
    """Maximum likelihood when the population's attributes have an unknown distribution.

    With `shares` it is the saddle point (38) of McFadden (1977), and the most precise estimator.
    Without, it is (42), which estimates the shares. A logit's constants are then not identified,
    unless some subsample covers several alternatives, as a random one does.

    The arguments are those of `WESML`. `loglike` is the objective with the multipliers at their
    solution, which the results have as `multipliers`.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> shares = {"air": 0.14, "train": 0.13, "bus": 0.09, "car": 0.64}
    >>> res = smc.Cosslett.from_formula("choice ~ wait + gcost", data, shares=shares).fit()
    >>> res.multipliers.round(2)["car"].item()
    0.44
    """

    _estimator_class = CosslettEstimator


def check_identified(estimator: Estimator, tilted: Tilted, search: Search, start: Floats) -> None:
    """Raise if some change in the parameters does just what a change in unknown shares would.

    Such a direction exists everywhere or almost nowhere, so one arbitrary point tells.
    """
    if not len(search.free):
        return
    point = search.params(search.point(estimator.random_start(start, np.random.default_rng(0))))
    held, left = map(search.reduce, tilted.information(point))
    if not np.isfinite(left).all():
        return
    values, vectors = np.linalg.eigh(held)
    seen = values > 1e-7 * values[-1]
    root = vectors[:, seen] / np.sqrt(values[seen])
    kept, directions = np.linalg.eigh(root.T @ left @ root)
    null = root @ directions[:, kept < 1e-8]
    null = (search.basis * search.unit) @ (null / np.linalg.norm(null, axis=0))
    if (flat := np.linalg.norm(null, axis=1) > 1e-3).any():
        raise IdentificationError(
            f"{listing(np.array(search.names)[flat], 20)} is not identified when the population's "
            "shares are unknown: a logit's constants do just what the sampling does. Give "
            "shares=, add a random subsample with sample= and covers=, or leave the constants "
            "out. A plain conditional logit with constants still has the right slopes."
        )
