"""The base class of every model: its public interface, and the hooks that shape a fit."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from .._types import Floats
from .._util import listing, outside_depth, warn
from ..data import arrays, frames
from ..data.sets import ChoiceSets
from ..estimation import fitting, state
from ..estimation.blocks import Blocks
from ..estimation.classical import MinimumDistance
from ..estimation.constraints import Restriction, as_matrix, as_vector
from ..estimation.covariance import cluster_meat
from ..estimation.fit import Fit
from ..estimation.inequalities import read_constraints
from ..estimation.influence import Clusters, Observations, observe
from ..estimation.search import Optimum, Search, Settings
from ..exceptions import ChoiceWarning, DataError, SpecificationError
from ..results.choice import ChoiceResults
from .core import ModelCore

Self = TypeVar("Self", bound="ChoiceModel")


class ChoiceModel(ModelCore, MinimumDistance):
    """What all choice models share.

    Build a model with `from_formula`, or from arrays as ``Model(endog, exog, case=..., alt=...)``.
    The array form takes the same options, with arrays in place of column names, and uses `exog`
    as it stands: it adds no constants.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> model = smc.ConditionalLogit(data.choice, data[["wait"]], case=data.case, alt=data.alt)
    >>> model.exog_names
    ['wait']
    """

    _results_class: ClassVar[type[ChoiceResults]] = ChoiceResults
    _cov_types: ClassVar[tuple[str, ...]] = ("nonrobust", "opg", "HC0", "cluster")
    _default_starts: ClassVar[int] = 1

    def __init__(self, endog: Any, exog: Any, **options: Any) -> None:
        frame, formula, options = arrays.from_arrays(endog, exog, options)
        self.formula = None
        self._build(frame, formula, self._take_options(options), options.get("subset"))

    @classmethod
    def from_formula(cls: type[Self], formula: str, data: Any, **options: Any) -> Self:
        """Build a model from long data, with one row for each alternative of each case.

        Parameters
        ----------
        formula : str
            ``outcome ~ generic | individual | alternative-specific``, each part a patsy formula.
        data : DataFrame
            A pandas, Polars, Arrow or Dask table.
        case : str or list of str, default "case"
            What identifies one choice.
        alt : str or None, default "alt"
            The alternative's label. With None, alternatives are numbered by position from 1.
        base : label, optional
            The reference alternative; by default the first, in sorted or a Categorical's order.
        available : str, optional
            A 0/1 column. An unavailable row acts as if it were absent.
        panel : str, optional
            What identifies the person.
        weights : str, optional
            Sampling weights, rescaled to mean 1. The default covariance becomes "HC0".
        freq_weights : str, optional
            How many times each case occurs; in a mixture with a panel, each person.
        counts : bool, default False
            The outcome counts repeated choices from one set.
        offset : str, optional
            A column that is added to utility.
        outside : bool or label, default False
            An option of utility 0, which a case with no chosen row took. True labels it "outside".
            A label names it: it may then be a row of each case, whose attributes are not read, or
            a value of the outcome. Write the labels 0 and 1 as ``[0]`` and ``[1]``.
        missing : {"raise", "drop"}, default "raise"
            "drop" leaves out whole cases.
        subset : array of bool, optional
            The rows to use.
        alternatives : list, optional
            Keep only these alternatives, and the cases that chose one of them.
        **options
            The model's own options, which its class describes.
        """
        caller = sys._getframe(outside_depth())
        scope = {**caller.f_globals, **caller.f_locals}
        if frames.is_dask(data):
            partitioned = importlib.import_module("statsmodels_choice.partitioned")
            return partitioned.from_formula(cls, formula, data, scope, options)
        model = object.__new__(cls)
        model.formula = formula
        frame = frames.to_frame(data)
        common = model._take_options(arrays.as_names(frame, options))
        parsed = model._parse(formula, frame, scope)
        model._build(frame, parsed, common, options.get("subset"))
        return model

    # ---- The likelihood ------------------------------------------------------------------------

    def _vector(self, params: Any) -> Floats:
        return as_vector(params, self.data.xnames)

    def loglike(self, params: Any) -> float:
        """Return the log-likelihood. `params` is in the order of `exog_names`, or by name."""
        return self._likelihood(self._vector(params), 0).value

    def loglikeobs(self, params: Any) -> Floats:
        """Return the weighted log-likelihood of each case, in sorted order of id.

        In mixed and latent class models with a panel there is one value for each person.
        """
        return self._by_unit(params, 0)

    def score(self, params: Any) -> Floats:
        """Return the first derivatives of the log-likelihood."""
        return self._likelihood(self._vector(params), 1).score

    def score_obs(self, params: Any) -> Floats:
        """Return the first derivatives of `loglikeobs`."""
        return self._by_unit(params, 1)

    def _by_unit(self, params: Any, order: int) -> Floats:
        if self._remote is not None:
            raise self._remote.refusal()
        return self._likelihood.by_unit(self._vector(params), order)

    def hessian(self, params: Any) -> Floats:
        """Return the second derivatives of the log-likelihood."""
        return self._likelihood(self._vector(params), 2).hessian

    def information(self, params: Any) -> Floats:
        """Return the observed information, which is minus the Hessian."""
        return -self.hessian(params)

    # ---- Fitting -------------------------------------------------------------------------------

    def fit(
        self,
        start_params: Any = None,
        method: str | None = None,
        *,
        maxiter: int | None = None,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        callback: Callable[[Floats], Any] | None = None,
        **options: Any,
    ) -> Any:
        """Maximise the likelihood, and return the results.

        Parameters
        ----------
        start_params : array, Series or dict, optional
            Parameters that a dict leaves out get the model's own start.
        method : str, optional
            By default safeguarded Newton steps, after BHHH and BFGS where Hessians are dear.
            Also "newton", "bhhh", and statsmodels' "bfgs", "lbfgs", "nm", "powell", "cg", "ncg",
            "basinhopping" and "minimize", which take further keywords.
        maxiter : int, optional
        cov_type : {"nonrobust", "opg", "HC0", "cluster"}, optional
            By default "nonrobust", or "HC0" with sampling weights.
        cov_kwds : dict, optional
            "groups": a column's name, or one value for each row or for each case in sorted order;
            by default the panel. "use_correction": False drops the cluster factor.
            "small_sample": True applies McFadden's (1974) factor. "scaling_factor": any other.
        use_t : bool, optional
            Use Student's t in place of the normal distribution.
        disp : bool
            Print one line when done.
        callback : callable, optional
            Called with the parameters after each step.
        bounds : dict or list, optional
            Pairs (lower, upper) in the parameters' own units, with None for no limit: by the name
            of a parameter or a term, or one for each parameter. A bound that binds is reported,
            and acts as an equality in all inference.
        starts : int, optional
            Climb from this many starts, and keep the best; ``results.optima`` lists them all.
        seed : int, default 0
            For the further starts.
        tol : float, optional
            Stop when the squared distance to the maximum, in standard errors, is below this.
        """
        options |= {"maxiter": maxiter, "cov_type": cov_type, "cov_kwds": cov_kwds, "use_t": use_t}
        options |= {"disp": disp, "callback": callback, "method": method}
        return self._results(self._fit(Restriction.none(self.nparams), start_params, **options))

    def fit_constrained(self, constraints: Any, start_params: Any = None, **options: Any) -> Any:
        """Fit under linear equalities and inequalities. The other arguments are those of `fit`.

        `constraints` is text such as ``"wait = 2 * gcost, income[air] <= 0"``, a dict of values,
        or ``(R, q)``. A parameter that is fixed keeps its name, and has zero variance. An
        inequality that binds is reported, and acts as an equality in all inference.
        """
        return self._results(self._fit(self._restriction(constraints), start_params, **options))

    def results_at(self, params: Any, cov_params: Any = None) -> Any:
        """Return results at given parameters, such as published ones, without fitting."""
        vector, names = self._vector(params), self.data.xnames
        rows, floor = self._kernel.limits()
        wrong = ~np.isfinite(vector) | rows[rows @ np.nan_to_num(vector) < floor - 1e-9].any(axis=0)
        if wrong.any():
            raise SpecificationError(
                f"The value of {listing(np.array(names)[wrong])} is outside the range in which "
                "the model is defined."
            )
        cov = None if cov_params is None else as_matrix(cov_params, names)
        fit = Fit(vector, cov, Restriction.none(len(names)), np.zeros(len(names), dtype=bool))
        fit.cov_type, fit.method, fit.estimator = "given", "none", "Given parameters"
        fit.maximum_likelihood = False
        return self._results(fit)

    def predict(self, params: Any, exog: Any = None, **options: Any) -> Any:
        """Return ``results_at(params).predict(exog, **options)``."""
        return self.results_at(params).predict(exog, **options)

    def simulate(self, params: Any, data: Any = None, *, seed: Any = None) -> pd.Series:
        """Draw choices, as a 0/1 column on the index of the data.

        Grouped data keep their totals, if they have the outcome.
        """
        vector, generator = self.results_at(params).params.to_numpy(), np.random.default_rng(seed)
        sets = self._read_with_totals(data)
        blocks = Blocks.of(sets, self._kernel, likelihood=True)
        drawn = []
        for block in (blocks[number] for number in range(len(blocks))):
            prob = self._kernel.draw_prob(vector, block, generator)
            total = block.counts.sum(axis=1) if self._layout.counts and sets.y is not None else 1
            counts = generator.multinomial(np.round(total).astype(int), prob / prob.sum(1)[:, None])
            drawn.append(counts[block.available])
        values = np.nan_to_num(blocks.sets.on_frame(np.concatenate(drawn), 0.0)).astype(int)
        return pd.Series(values, sets.frame.index, name=self.endog_names)

    def _read_with_totals(self, data: Any) -> ChoiceSets:
        """Read data, with nothing of the outcome but how many choices each grouped case makes."""
        sets, layout = self._read(data), self._layout
        if data is None or not layout.counts:
            return sets
        known = None if self._frame is None else self._sets
        if known is not None and not sets.cases.isin(known.cases).all():
            known = None
        totals = None
        if all(frames.header(sets.frame, name) is not None for name in layout.outcome.columns):
            inside, counts = sets.shown_at >= 0, np.zeros(len(sets.alt))
            rows = sets.frame.iloc[sets.shown_at[inside]].reset_index(drop=True)
            table = {c: frames.column(rows, c, "the outcome") for c in layout.outcome.columns}
            counts[inside] = frames.as_numbers(pd.Series(layout.outcome.raw(table)))
            totals = np.maximum(sets.case_sum(np.nan_to_num(counts)), self._design.outside)
            if known is not None:
                # The fitted counts, with rows added or removed, are a scenario for the same people.
                fitted = pd.Series(known.y, known.row_index()).reindex(sets.row_index()).to_numpy()
                known = None if (inside & (np.abs(fitted - counts) > 0)).any() else known
        if known is not None:
            totals = known.case_sum(known.y)[known.cases.get_indexer(sets.cases)]
        return sets if totals is None else sets.with_totals(totals)

    def _restriction(self, constraints: Any) -> Restriction:
        return read_constraints(constraints, self.data.xnames)

    def _fit(self, restriction: Restriction, start_params: Any = None, **options: Any) -> Fit:
        """Fit without issuing the warnings, which the result carries."""
        return fitting.fit(self, restriction, start_params, **options)

    def _results(self, fit: Fit) -> Any:
        for warning in fit.warnings:
            warn(warning)
        return self._results_class(self, fit)

    def _results_from_state(self, fit: dict[str, Any]) -> ChoiceResults:
        return self._results_class(self, state.fit_from(fit))

    def _reduce_results(self, fit: Fit) -> dict[str, Any]:
        return state.fit_state(fit)

    # ---- Hooks that shape a fit ----------------------------------------------------------------

    def _logit_restriction(self, restriction: Restriction) -> Restriction:
        """The constraints that also hold in the logit from which the fit starts."""
        return restriction.within(self._kernel.utility.size)

    def _scales(self) -> Floats:
        """How far one unit of each parameter moves utility."""
        return self._likelihood.kernel.scales(self._logit.scales)

    def _lift(self, change: Floats, covariate_levels: Floats) -> Floats | None:
        """The change of all parameters that undoes a centring of columns, if there is one."""
        return self._kernel.lift(change)

    def _start(self, logit: Floats) -> Floats:
        """The default start, given the conditional logit's estimates."""
        return np.append(logit, [parameter.start for parameter in self._kernel.own])

    def _random_start(self, start: Floats, generator: np.random.Generator) -> Floats:
        """Another start, given the default one."""
        noise = generator.normal(0, 0.5, len(start))
        positive = (self._kernel.bounds()[0] >= 0) & (start > 0)
        shift = 0.5 * noise / self._scales()
        return np.where(positive, start * np.exp(noise), start + shift)

    def _climb(self, search: Search, start: Floats, settings: Settings) -> Optimum:
        """Go from one start to a maximum."""
        return search.run(start, settings, self._likelihood.kernel.cheap_hessian)

    def _aligned(self, params: Floats, reference: Floats, restriction: Restriction) -> Floats:
        """Of all the parameters that describe the same model, those most like `reference`."""
        return params

    def _warnings(self, params: Floats) -> list[ChoiceWarning]:
        """Whatever is wrong with these estimates, beyond convergence and bounds."""
        return []

    def _default_cov_type(self) -> str:
        return "HC0" if self._is_weighted else "nonrobust"

    def _meat(self, params: Floats, cov_type: str, groups: Any) -> tuple[Floats, int | None]:
        """The middle of a sandwich covariance, and the number of clusters if it has them."""
        if cov_type == "HC0":
            return self._likelihood.meat(params), None
        if self._copies_are_clusters(groups):
            return self._likelihood.meat(params), round(self._people)
        codes, used = self._unit_groups(groups)
        return cluster_meat(self.score_obs(params), codes, used)

    @property
    def _groups_people(self) -> Any:
        """The column that says which cases share one unit of the likelihood, if any do."""
        return self._layout.panel if self._kernel.by_person else None

    def _copies_are_clusters(self, groups: Any) -> bool:
        """Tell whether the clusters are people, whom frequency weights repeat as further people."""
        if self._layout.freq_weights is None or self._groups_people is None:
            return False
        if self._frame is None:
            return isinstance(groups, str) and groups == self._groups_people
        codes, used = self._unit_groups(groups)
        return len(np.unique(codes[used])) == used.sum()

    def _unit_groups(self, groups: Any) -> tuple[Floats, Floats]:
        """Code the cluster of each row of `score_obs`, and mark the rows that have weight."""
        sets = self._sets
        codes = pd.factorize(sets.case_values(groups, "groups"))[0]
        used = sets.weights * sets.freq > 0
        if not self._likelihood.kernel.by_person:
            return codes, used
        _, first, person = np.unique(sets.person, return_index=True, return_inverse=True)
        if (split := codes != codes[first][person]).any():
            raise DataError(
                f"The clusters split a person, in cases {listing(sets.cases[split])}. A cluster "
                "must hold whole people."
            )
        return codes[first], used[first]

    def _rotation(self, params: Floats) -> Floats:
        """What turns the estimating equations so that their derivative is the Hessian."""
        return np.eye(len(params))

    def _influences(
        self, fit: Fit, bread: Floats, direct: Floats, own_weights: bool, clusters: Clusters
    ) -> Floats:
        """Rows whose Gram matrix is the covariance of the estimates and an average's own error.

        `direct` (cases, m) holds the slopes of the average by the cases' log weights.
        """
        rows = self._by_observation(
            partial(observe, self._kernel, fit.params), self._likelihood.blocks
        )
        seen = Observations(*rows)
        both = np.hstack([seen.scores @ bread.T, seen.shared_out(direct, seen.freq)])
        return clusters.root(both, seen.case, seen.freq)

    def _strata(self) -> Floats | None:
        """The stratum of each case, if the sample was drawn with quotas."""
        return None
