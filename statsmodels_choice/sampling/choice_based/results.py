"""Results from a choice-based sample."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import linalg, special

from ..._types import Floats, Label
from ...data.sets import extend_index
from ...estimation.fit import Fit
from ...exceptions import NotAvailableError
from ...inference.ellipsoid import Ellipsoid
from ...inference.estimate import Estimate, conditional, parts_of
from ...inference.quantity import Piece
from ...inference.transform import transformed
from ...inference.unconditional import UnconditionalEstimate
from ...results.choice import ChoiceResults
from ...results.front import ModelFront, estimator_of, with_estimator
from .estimator import ChoiceBasedEstimator
from .kernel import safe_log

Method = TypeVar("Method", bound=Callable[..., Estimate])
_DESCRIPTIONS = {
    "stratified": "Standard errors are a sandwich, with scores centred within the strata.",
    "HC0": "Standard errors are a sandwich (HC0) that ignores the strata and can overstate them.",
    "cluster": "Standard errors allow for the strata, and for correlation within clusters.",
}


def _weighted_for(estimator: ChoiceBasedEstimator, fit: Fit, point: Floats) -> ChoiceBasedEstimator:
    """The estimator, weighted to the shares at a point of the joint ellipsoid."""
    extra, size = fit.extra, len(fit.params)
    change = (
        extra["share_slopes"] @ (point[:size] - fit.params) + extra["share_noise"] @ point[size:]
    )
    return estimator.with_implied(special.softmax(safe_log(extra["shares"]) + change, axis=1))


def _with_moving_weights(method: Method) -> Method:
    """Make a forecast's errors allow for weights that are estimated along with the parameters.

    The plain call of `shares` then gives the estimated shares themselves.
    """

    @wraps(method)
    def forecast(self: ChoiceBasedResults, *args: Any, **kwargs: Any) -> Estimate:
        held = getattr(super(ChoiceBasedResults, self), method.__name__)(*args, **kwargs)
        given = [*args, *(value for key, value in kwargs.items() if key != "unconditional")]
        plain = method.__name__ == "shares" and all(value is None for value in given)
        if "share_slopes" not in self._fitted.fit.extra:
            return held
        if isinstance(held, UnconditionalEstimate) and not plain:
            return held
        held = conditional(held)
        quantity, size = parts_of(held)[0], len(self._fitted.names)
        if quantity.count > 1:
            return held
        # remove_data may change these results later.
        model, estimator, fit = self.model, self._sampled, self._fitted.fit
        args, kwargs = copy.deepcopy((args, kwargs))

        def value(point: Floats, params: Floats) -> Floats:
            twin = _weighted_for(estimator, fit, point)
            if plain:
                chosen = np.sum(twin.tally[0] * twin.weights, axis=0)
                return chosen / chosen.sum()
            results = self._plain_class(with_estimator(model, twin), fit)
            again = getattr(results, method.__name__)(*args, **kwargs)
            return parts_of(again)[0].gather(lambda piece: piece.value(params))

        ellipsoid = self._joint_ellipsoid()
        centre, se = ellipsoid.centre, np.ones(len(ellipsoid.centre))
        se[:size] = np.nan_to_num(self.bse.to_numpy())
        moved = value(centre + se * np.linspace(0.5, 1, len(se)), centre[:size])
        if not plain and np.allclose(moved, held.estimate, 1e-11, 0, equal_nan=True):
            return held  # the weights play no part
        point = pd.Series(centre)
        moving = transformed(lambda p: value(p.to_numpy(), p.to_numpy()[:size]), point, ellipsoid)
        piece = Piece(moving.piece(0).function, quantity.piece(0).groups)
        return Estimate(replace(quantity, piece=lambda _: piece, log_odds=None), ellipsoid)

    return cast(Method, forecast)


class ChoiceBasedResults(ChoiceResults):
    """A fit to a choice-based sample. It also has the methods of the wrapped model's results.

    Shares, elasticities, surplus and prediction success describe the population: they weight
    the sample, and any table that holds its cases, by Q / H. On those cases their errors include
    the sample's own, unless ``unconditional=False``.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> shares = {"air": 0.14, "train": 0.13, "bus": 0.09, "car": 0.64}
    >>> data = smc.datasets.travel_mode()
    >>> res = smc.WESML.from_formula("choice ~ wait + gcost", data, shares=shares).fit()
    >>> res.sample_shares.round(2)["car"].item(), res.shares().estimate.round(2)["car"].item()
    (0.28, 0.64)
    """

    _describes_population = True
    _plain_class: ClassVar[type[ChoiceResults]] = ChoiceResults  # of the wrapped model's results

    def __init__(self, model: ModelFront, fit: Fit) -> None:
        estimator = estimator_of(model)
        assert isinstance(estimator, ChoiceBasedEstimator)
        described = estimator.described_by(fit)
        super().__init__(model if described is estimator else with_estimator(model, described), fit)
        self.cov_kwds["description"] = _DESCRIPTIONS.get(fit.cov_type, self.cov_kwds["description"])

    @property
    def _sampled(self) -> ChoiceBasedEstimator:
        assert isinstance(self._fitted.estimator, ChoiceBasedEstimator)
        return self._fitted.estimator

    def _by_segment(
        self, values: Floats, labels: list[Label], level: Label, name: str
    ) -> pd.Series:
        segment, inner = np.indices(values.shape).reshape(2, -1)
        index = extend_index(self._sampled.scheme.segments, segment, {level: (labels, inner)})
        return pd.Series(values.ravel(), index, name=name)

    def _shares_of(self, chosen: Floats, name: str) -> pd.Series:
        shares = chosen / chosen.sum(axis=1, keepdims=True)
        return self._by_segment(
            shares, self._fitted.spec.design.alts, self._fitted.spec.alt_name, name
        )

    @property
    def sample_shares(self) -> pd.Series:
        """H, each alternative's share of the sample; with `by`, of each segment."""
        return self._shares_of(self._sampled.tally[0], "sample share")

    @property
    def population_shares(self) -> pd.Series:
        """Q, each alternative's share of the population, given or estimated."""
        return self._shares_of(self._sampled.tally[0] * self._sampled.weights, "population share")

    @property
    def population_weights(self) -> pd.Series:
        """The weight of each case in the population: Q / H, times any `weights`."""
        sets = self._fitted.estimator.sample.sets
        return pd.Series(sets.weights.copy(), sets.cases.copy(), name="weight")

    @property
    def multipliers(self) -> pd.Series:
        """Each stratum's lambda, the rate at which it was sampled: H / Q, or an estimate of it."""
        if "multipliers" not in self._fitted.fit.extra:
            raise NotAvailableError("Only ManskiMcFadden and Cosslett have multipliers.")
        scheme = self._sampled.scheme
        level = scheme.sample if scheme.strata.by_subsample else self._fitted.spec.alt_name
        return self._by_segment(
            self._fitted.fit.extra["multipliers"], scheme.labels, level, "multiplier"
        )

    shares = _with_moving_weights(ChoiceResults.shares)
    elasticities = _with_moving_weights(ChoiceResults.elasticities)
    get_margeff = _with_moving_weights(ChoiceResults.get_margeff)
    diversion_ratios = _with_moving_weights(ChoiceResults.diversion_ratios)
    surplus = _with_moving_weights(ChoiceResults.surplus)

    def _joint_ellipsoid(self) -> Ellipsoid:
        """That of the parameters, and of the further, independent errors of the shares."""
        own, count = self._fitted.ellipsoid, self._fitted.fit.extra["share_noise"].shape[-1]
        rows, floor = own.limits
        return replace(
            own,
            names=own.names + ["the shares"] * count,
            centre=np.append(own.centre, np.zeros(count)),
            cov=None if own.cov is None else linalg.block_diag(own.cov, np.eye(count)),
            free=np.append(own.free, np.ones(count, dtype=bool)),
            rank=own.rank + count,
            limits=(np.pad(rows, [(0, 0), (0, count)]), floor),
        )

    @property
    def llr_pvalue(self) -> float:
        """NaN, since `llr` is not chi-square in a choice-based sample. Use `wald_test`."""
        return np.nan

    def _summary_facts(self) -> list[tuple[str, str]]:
        strata = np.count_nonzero(self._sampled.tally[1])
        return [("No. Strata:", f"{strata:,}"), *super()._summary_facts()]

    def _summary_shares(self) -> pd.DataFrame:
        chosen, population = self._sampled.tally[0].sum(axis=0), self._fitted.estimator.facts.chosen
        columns = {
            "chosen": chosen,
            "sample share": chosen / chosen.sum(),
            "population share": population / population.sum(),
        }
        return pd.DataFrame(columns, self._fitted.spec.design.alts)

    def _summary_notes(self) -> list[str]:
        scheme = self._sampled.scheme
        source = "estimated" if scheme.shares is None else "given"
        note = f"The sample is choice-based, and forecasts weight it to the {source} shares."
        if scheme.by is not None and scheme.sizes is None:
            note += " The segments keep the sizes that they have in the sample."
        return [note, *super()._summary_notes()]


_CLASSES: dict[type[ChoiceResults], type[ChoiceResults]] = {ChoiceResults: ChoiceBasedResults}


def results_class(wrapped: type[ChoiceResults]) -> type[ChoiceResults]:
    """The class that has the methods of a model's own results as well."""
    namespace = {
        "__doc__": ChoiceBasedResults.__doc__,
        "__module__": __name__,
        "_plain_class": wrapped,
    }
    if wrapped not in _CLASSES:
        name = f"ChoiceBased{wrapped.__name__}"
        _CLASSES[wrapped] = type(name, (ChoiceBasedResults, wrapped), namespace)
    return _CLASSES[wrapped]
