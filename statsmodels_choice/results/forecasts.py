"""Results methods that predict: probabilities, shares and their plots."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._limits import check_limit
from .._types import Floats
from .._util import listing, position
from ..data.formula.variation import Variation
from ..data.frames import is_dask
from ..data.sets import ChoiceSets
from ..estimation.blocks import Blocks
from ..exceptions import NotAvailableError, SpecificationError
from ..inference import enumeration, plots, predictions
from ..inference.enumeration import Population
from ..inference.estimate import Estimate
from ..inference.quantity import Quantity
from ..inference.success import PredictionSuccess, success_counts
from ..inference.typical import Typical
from ..inference.unconditional import Averaged, UnconditionalEstimate
from ..kernels.base import Kernel
from . import averaging
from .likelihood import ResultsCore


class Forecasts(ResultsCore):
    """Everything here works through the kernel's probabilities, so it serves every model."""

    _describes_population = False  # the errors of averages include the sample's by default

    @property
    def _kernel(self) -> Kernel:
        return self.model._kernel

    @property
    def _alt_name(self) -> Any:
        return self.model._layout.alt or "alt"

    def _variation(self, sets: ChoiceSets) -> Variation:
        return Variation(sets, self.model._layout.offset)

    def _partitioned(self, data: Any, baseline: Any = None) -> Any:
        """The module that handles Dask tables, if a call involves one."""
        if is_dask(data) or is_dask(baseline) or (data is None and self.model._remote is not None):
            return importlib.import_module("statsmodels_choice.partitioned")
        return None

    def _row_prob(self, sets: ChoiceSets) -> Floats:
        kernel, params = self._kernel, self._fit.params
        return predictions.by_row(
            kernel, sets, lambda block: np.exp(kernel.log_prob(params, block))
        )

    def predict(self, exog: Any = None, which: str = "prob", **columns: Any) -> Any:
        """Return probabilities or utilities, as a Series on the index of the data.

        Parameters
        ----------
        exog : DataFrame, optional
            Long data, which need no outcome. By default the estimation data.
        which : {"prob", "utility"}
            "mean" is "prob". An unavailable row has probability 0 and utility minus infinity;
            the rows of a case that was dropped for missing values have NaN.
        **columns
            For a model built from arrays: `case`, `alt` and the like, for the rows of `exog`.
        """
        position(which, ["prob", "mean", "utility"], "value of which")
        if not columns and (partitioned := self._partitioned(exog)):
            return partitioned.predict(self.model, self._fit.params, exog, which)
        sets, kernel, params = self.model._read(exog, **columns), self._kernel, self._fit.params
        if which == "utility":
            values = predictions.by_row(kernel, sets, lambda b: kernel.mean_utility(params, b))
            return pd.Series(sets.on_frame(values, -np.inf), sets.frame.index, name="utility")
        return pd.Series(sets.on_frame(self._row_prob(sets), 0.0), sets.frame.index, name="prob")

    @property
    def fittedvalues(self) -> Any:
        """The probabilities on the estimation data."""
        return self.predict()

    def logsum(self, data: Any = None) -> pd.Series:
        """Return each case's expected maximum utility, up to a constant."""
        sets, kernel, params = self.model._read(data), self._kernel, self._fit.params
        values = Blocks.of(sets, kernel).map(lambda block: kernel.logsum(params, block)[0])
        return pd.Series(np.concatenate(values), sets.cases, name="logsum")

    def get_prediction(
        self, exog: Any = None, which: str = "prob", *, baseline: Any = None, **columns: Any
    ) -> Estimate:
        """Return probabilities with their uncertainty, by (case, alt).

        `which="logit"` gives log-odds. With `baseline`, other data for the same cases, it gives
        the change in probability from there. The other arguments are those of `predict`.
        """
        position(which, ["prob", "mean", "logit"], "value of which")
        sets = self.model._read(exog, **columns)
        if baseline is None:
            return self._estimate(
                predictions.predictions(self._kernel, sets, which, self._alt_name)
            )
        if which == "logit":
            raise SpecificationError("With baseline=, only changes in probability are offered.")
        before = self.model._read(baseline, **columns)
        return self._estimate(predictions.changes(self._kernel, sets, before, self._alt_name))

    def _population(self, data: Any, by: Any = None, weights: Any = None) -> Population:
        return Population.of(self.model._read_with_totals(data), by, weights)

    def _scenarios(self, data: Any, baseline: Any, by: Any, weights: Any) -> list[Population]:
        """A scenario and its baseline. The baseline's segments serve both."""
        new, old = predictions.matched(*map(self.model._read_with_totals, (data, baseline)))
        layout = self.model._layout
        names = [layout.weights, layout.freq_weights] if weights is None else [weights]
        names = [name for name in names if isinstance(name, str)]
        has = [sum(name in sets.frame.columns for name in names) for sets in (new, old)]
        segment, labels = (np.zeros(old.n, dtype=int), None) if by is None else old.segments(by)

        def weighted(sets: ChoiceSets) -> Population:
            found = Population.of(sets, pd.Series(segment, old.cases), weights)
            return replace(found, segments=labels)

        # A scenario may reweight the population, but one side need not repeat the other's weights.
        if 0 < has[0] == has[1]:
            if old.y is not None and layout.counts:
                new = new.with_totals(old.case_sum(old.y))
            return [weighted(new), weighted(old)]
        shared = weighted(new if has[0] > has[1] else old)
        return [replace(shared, sets=new), replace(shared, sets=old)]

    def _average(self, quantity: Quantity, cases: Averaged, unconditional: bool | None) -> Estimate:
        """An average over cases, with their own error if that is asked for or is the default."""
        default = self._describes_population and self._fit.maximum_likelihood
        if not (default if unconditional is None else unconditional):
            return self._estimate(quantity)
        averaging.check_estimator(self)
        results = type(self)(self.model, self._fit)  # remove_data may change these results later
        spread = averaging.Spread(results, cases, len(quantity.index), bool(unconditional))
        return UnconditionalEstimate(quantity, self._ellipsoid, spread)

    def _over(
        self, sets: ChoiceSets, influence: Callable[[Floats], Floats], weights: Any
    ) -> Averaged:
        return Averaged(partial(averaging.cases_of, self.model, sets), influence, weights is None)

    def shares(
        self,
        data: Any = None,
        baseline: Any = None,
        *,
        by: Any = None,
        weights: Any = None,
        unconditional: bool | None = None,
    ) -> Estimate:
        """Return market shares, the weighted mean of the probabilities, by alternative.

        Parameters
        ----------
        data : DataFrame, optional
            A scenario, which may add or remove alternatives. By default the estimation data.
        baseline : DataFrame, optional
            Other data for the same cases. The result is then the change from it.
        by : str or list of str, optional
            Columns that define segments; the result is then by (segment, alternative).
        weights : str or array, optional
            One for each case. By default the model's weights, where the data have them.
        unconditional : bool, optional
            Count the cases as a sample too, so that the errors are about the population that they
            were drawn from. Otherwise they are taken as given, and the errors are those of the
            parameters. It is the default only for a choice-based fit on its own cases.
        """
        if partitioned := self._partitioned(data, baseline):
            quantity, cases = partitioned.shares(self.model, data, baseline, by, weights)
            return self._average(quantity, cases, unconditional)
        both: list[Any] = [None, None]
        if baseline is None:
            both[0] = self._population(data, by, weights)
        else:
            both = self._scenarios(data, baseline, by, weights)
        alts = both[0].sets.alts
        shown = np.zeros(len(alts), dtype=bool)
        for sets in (population.sets for population in both if population):
            shown[sets.alt] = True
            if not shown.all() and self.model._layout.alt in sets.frame.columns:
                shown |= pd.Index(alts, dtype=object).isin(sets.frame[self._alt_name].unique())
        arguments = self._kernel, both[0], both[1], np.flatnonzero(shown)
        cases = self._over(both[0].sets, partial(enumeration.share_influence, *arguments), weights)
        return self._average(enumeration.shares(*arguments, self._alt_name), cases, unconditional)

    def _observed(self, data: Any) -> ChoiceSets:
        """Read choices, with any sampling weights on the scale of the fit's."""
        sets, weights = self.model._read(data, outcome=True), self.model._layout.weights
        raw = data is not None and weights is not None and weights in sets.frame.columns
        return sets.rescaled(self.model._facts.scale) if raw else sets

    def prediction_success(self, data: Any = None, rule: str = "probability") -> PredictionSuccess:
        """Return McFadden's table of observed against predicted choices.

        `data` is a holdout with the outcome; by default the estimation data. With
        ``rule="probability"`` each choice is spread over the predictions, and with ``"max"`` it
        goes to the likeliest.
        """
        position(rule, ["probability", "max"], "rule")
        sets = self._observed(data)
        return PredictionSuccess(
            success_counts(self._kernel, self._fit.params, sets, rule), sets.alts
        )

    def pred_table(self, threshold: float = 0.5) -> Floats:
        """Count choices by observed (rows) and likeliest (columns) alternative.

        With two alternatives, the second is predicted if its probability exceeds `threshold`.
        """
        sets = self.model._read(None)
        if len(sets.alts) > 2 and threshold != 0.5:
            raise NotAvailableError(
                "A threshold applies only to a choice between two alternatives."
            )
        rule = "threshold" if len(sets.alts) == 2 else "max"
        return success_counts(self._kernel, self._fit.params, sets, rule, threshold)

    def plot_calibration(self, data: Any = None, ax: Any = None, *, bins: int = 10) -> Any:
        """Draw observed against predicted frequencies, and return the axes."""
        sets = self._observed(data)
        weight = np.repeat(sets.weights * sets.freq, sets.sizes)
        total = np.repeat(sets.case_sum(sets.y), sets.sizes) * weight
        used = total > 0
        return plots.calibration(
            self._row_prob(sets)[used], (sets.y * weight)[used], total[used], bins, ax
        )

    def plot_probability(
        self,
        variable: Any,
        data: Any = None,
        *,
        alt: Any = None,
        values: Any = None,
        alpha: float = 0.05,
        method: str = "logit",
        joint: bool = False,
        ax: Any = None,
    ) -> Any:
        """Draw the probabilities of a typical case against one variable, and return the axes.

        Parameters
        ----------
        variable : str
            A column, of numbers or categories. All others are at their means.
        data : DataFrame, optional
            The cases to average, perhaps just one. By default the estimation data.
        alt : label, optional
            The alternative whose attribute varies. Needed unless the column describes choosers.
        values : array, optional
            Where to evaluate; by default over the range of the data.
        alpha, method, joint
            For the band, as in `Estimate.conf_int`.
        ax : Axes, optional
        """
        population = self._population(data)
        sets, observed = population.sets, self._variation(population.sets)
        position(variable, observed.variables, "variable, or one that is not in the model")
        sets.design.check_movable(variable)
        if alt is None and observed.varies(variable):
            raise SpecificationError(
                f"{variable!r} differs between alternatives. Say whose to vary with alt=, one of "
                f"{listing(sets.alts)}."
            )
        moved = np.ones(observed.rows, dtype=bool)
        if alt is not None:
            moved = sets.alt[observed.inside] == position(alt, sets.alts, "alternative in alt=")
        if values is None:
            seen = observed.column(variable)[moved]
            continuous = observed.is_continuous(variable)
            values = (
                np.linspace(seen.min(), seen.max(), 41) if continuous else sorted(seen.unique())
            )
        check_limit("points", len(values), "This plot")
        typical = Typical(population, observed, "mean")
        mean = typical.variation.column(variable)
        points = [
            typical.collapse(
                typical.variation.with_values({variable: mean.mask(moved, value)}).rebuilt()
            )
            for value in values
        ]
        grid = points[0].take(np.zeros(len(points), dtype=int))
        stacked: dict[str, Any] = {
            name: np.concatenate([getattr(point, name) for point in points])
            for name in ("x", "xs", "offset")
            if getattr(grid, name) is not None
        }
        grid = replace(grid, cases=pd.Index(values, name="value"), **stacked)
        estimate = self._estimate(predictions.predictions(self._kernel, grid, "prob", "alt"))
        table = estimate.estimate.to_frame()
        if self._fit.cov is not None:
            table = estimate.summary_frame(alpha, method, joint=joint)
        lines = {label: part.droplevel(1) for label, part in table.groupby(level=1, sort=False)}
        label = str(variable) if alt is None else f"{variable} of {alt}"
        return plots.curves(lines, label, "probability", ax)
