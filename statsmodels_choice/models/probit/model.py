"""The multinomial probit."""

from __future__ import annotations

from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._limits import check_limit
from ..._types import Floats
from ..._util import check_size, listing, position
from ...data.sets import ChoiceSets
from ...estimation.blocks import Blocks
from ...estimation.search import Optimum, Search, Settings
from ...exceptions import BoundaryWarning, ChoiceWarning, IdentificationError, SpecificationError
from ...kernels.block import Block
from ...kernels.draws import Draws
from ...kernels.utility import Utility
from ..base import ChoiceModel
from .covariance import differencing, errors_of, tastes_of
from .kernel import Probit
from .normal_choice import Integrator
from .results import ProbitResults


class MultinomialProbit(ChoiceModel):
    """The multinomial probit: the errors, and any random coefficients, are jointly normal.

    `from_formula` lists the options that all models share. With two alternatives and no random
    coefficients this is statsmodels' ``Probit`` on the differences of the attributes.

    Parameters
    ----------
    covariance : {"full", "diagonal", "iid"}, list or dict, default "full"
        "full" estimates ``chol[row,column]``, the Cholesky factor of the covariance of the errors
        differenced against the base, whose first element is 1. "diagonal" has independent errors
        with ``variance[alt]``; the base's is 1 less the first of these. "iid" gives each error
        a variance of 1/2. With known matrices, each an array in the order of the alternatives
        or a labelled DataFrame, the covariance is the first plus ``weight[k]`` times each of the
        others; k is a position in a list or a key of a dict.
    random : list or dict, optional
        Parameters, or whole terms, that are normal in the population, as ``["time"]`` or
        ``{"time": "normal"}``. The mean keeps its name, and the standard deviation is
        ``sd[time]``. With `panel`, the likelihood still multiplies the probabilities of single
        choices, so it is a composite one, and the default covariance is clustered by person.
    correlated : bool or list, default False
        The random coefficients that are correlated, with parameters ``chol[row,column]``.
    integrator : {None, "ghk", "clark"}
        By default, sets of up to three alternatives are exact and larger ones use the GHK
        simulator. "ghk" simulates sets of three too. "clark" approximates sets of four or more.
    draws : int, default 512
    sequence : {"sobol", "halton", "mlhs", "random"}
    seed : int, default 0
        The draws of each case, for GHK.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> model = smc.MultinomialProbit.from_formula(
    ...     "choice ~ wait + gcost", data, alternatives=["bus", "car", "train"], base="car"
    ... )
    >>> model.exog_names[-2:]
    ['chol[train,bus]', 'chol[train,train]']
    >>> model.fit().converged
    True
    """

    _title = "Multinomial Probit"
    _results_class = ProbitResults
    _defaults: ClassVar[dict[str, Any]] = {
        "covariance": "full",
        "random": None,
        "correlated": False,
        "integrator": None,
        "draws": 512,
        "sequence": "sobol",
        "seed": 0,
    }
    _kernel: Probit

    def _make_kernel(self, utility: Utility) -> Probit:
        options, design = self._options, self._design
        if options["integrator"] == "frequency":
            raise SpecificationError(
                "The frequency simulator is a step function of the parameters, so it cannot fit "
                "a model. Pass it to the results: predict(integrator='frequency')."
            )
        position(options["integrator"], [None, "ghk", "clark"], "integrator")
        Draws(options["sequence"], options["draws"], 1, options["seed"])  # checks the options
        integrator = Integrator(*(options[k] for k in ("integrator", "sequence", "draws", "seed")))
        if integrator.simulates(len(design.alts)):
            check_limit("draws", options["draws"], "This probit")
        # Towards a singular covariance GHK turns into a step function, which no search can climb.
        least = 0.02 if integrator.simulates(len(design.alts)) else 1e-4
        errors = errors_of(options["covariance"], design.alts, design.base, least)
        tastes, random = tastes_of(options["random"], options["correlated"], design)
        return Probit(utility, errors, tastes, random, integrator, len(design.alts))

    def _prepare(self, sets: ChoiceSets) -> ChoiceSets:
        if self._kernel.integrator.simulates(largest := int(sets.sizes.max(initial=0))):
            check_limit("alternatives in a simulated set", largest, "This probit")
            draws = self._kernel.integrator.draws
            check_size(4 * largest * draws, f"A case with {draws:,} draws", "Use fewer draws.")
        return sets

    @property
    def _is_composite(self) -> bool:
        """Whether the likelihood ignores that a person's tastes link their choices."""
        return self._layout.panel is not None and len(self._kernel.random) > 0

    def _default_cov_type(self) -> str:
        return "cluster" if self._is_composite else super()._default_cov_type()

    def _differences(self, params: Floats) -> Floats:
        """The covariance of the errors, differenced against the base."""
        count = len(self._design.alts)
        difference = differencing(count, self._design.base)
        return difference @ self._kernel.error_cov(params, count) @ difference.T

    def _start(self, logit: Floats) -> Floats:
        kernel, start = self._kernel, super()._start(logit)
        spread = 1.0
        if kernel.errors is not None:
            spread = np.sqrt(np.mean(np.diag(self._differences(start))))
        start[: len(logit)] *= spread / 1.7  # a logistic is close to a normal of this spread
        rows, columns = kernel.tastes.rows, kernel.tastes.columns
        unit = self._logit.scales[kernel.random[rows]]
        start[kernel.of_tastes] = 0.3 * spread * (rows == columns) / unit
        return start

    def _climb(self, search: Search, start: Floats, settings: Settings) -> Optimum:
        if self._kernel.own and len(search.free):
            self._check_covariance(search)
        return super()._climb(search, start, settings)

    def _check_covariance(self, search: Search) -> None:
        """Raise if some direction leaves every probability in the data unchanged.

        Such a direction exists everywhere or almost nowhere, so one arbitrary point tells.
        """
        kernel = self._kernel.using(Integrator("clark"))
        x = search.point(self._start(np.zeros(kernel.utility.size)))
        noise = np.random.default_rng(0).uniform(-1, 1, len(x))
        x = x + noise * np.where(x != 0, 0.3 * np.abs(x), 0.5 / np.sqrt(len(x)))
        point = search.params(search.point(search.params(x)))
        total = self._likelihood.blocks.total(partial(_information, kernel, point))
        information = search.reduce(total)
        sd = np.sqrt(np.maximum(np.diag(information), 1e-8 * np.diag(information).max() + 1e-300))
        values, vectors = np.linalg.eigh(information / np.outer(sd, sd))
        null = (search.basis * search.unit) @ vectors[:, values < 1e-13 * len(sd)]
        flat = np.linalg.norm(null, axis=1) > 1e-4
        if flat[kernel.utility.size :].any():
            raise IdentificationError(
                f"The covariance is not identified: {listing(np.array(search.names)[flat], 20)} "
                f"can move without changing any probability. {self._cause(flat)}"
            )

    def _cause(self, flat: Floats) -> str:
        """Explain why the parameters that `flat` marks are not identified."""
        kernel, alts = self._kernel, self._design.alts
        fix = "or fix parameters with fit_constrained."
        if flat[kernel.of_tastes].any():
            return (
                "A random coefficient on a constant, or on a column that only tells the "
                "alternatives apart, does what the errors already do. Take it out of random=, "
                f"use covariance='iid' with fewer random constants, {fix}"
            )
        if not kernel.packed:
            apart = np.argwhere(np.triu(self._likelihood.blocks.total(_meetings) == 0, 1))
            if len(apart):
                return (
                    f"The alternatives {listing((alts[i], alts[j]) for i, j in apart)} never meet "
                    "in a case, so nothing shows how their errors differ. Use a simpler "
                    f"covariance, {fix}"
                )
        return (
            "The utilities vary too little between cases to show the shape of the errors. Add an "
            f"attribute that differs between alternatives and cases, use covariance='iid', {fix}"
        )

    def _warnings(self, params: Floats) -> list[ChoiceWarning]:
        kernel = self._kernel
        if kernel.errors is None or not kernel.errors.own:
            return []
        cov = self._differences(params)
        sd = np.sqrt(np.diag(cov))
        # Close to the edge, simulation noise makes false peaks whose curvature is too sharp.
        margin = 2e-3 if kernel.integrator.simulates(len(cov) + 1) else 1e-5
        runaway = np.abs(params[kernel.of_errors] * kernel.errors.units).max() > 300
        if np.linalg.eigvalsh(cov / np.outer(sd, sd))[0] > margin and not runaway:
            return []
        return [
            BoundaryWarning(
                "The covariance of the errors is nearly singular, so the usual standard errors "
                "and tests do not hold. The data say little about it: use a simpler covariance, "
                "or add attributes that differ between alternatives."
            )
        ]

    def simulate(self, params: Any, data: Any = None, *, seed: Any = None) -> pd.Series:
        """Draw choices, as a 0/1 column on the index of the data.

        The utilities themselves are drawn, so no integrator is involved. In a panel, a person
        keeps their random coefficients. Grouped data keep their totals, if they have the outcome.
        """
        vector, generator = self.results_at(params).params.to_numpy(), np.random.default_rng(seed)
        sets, kernel, kept = self._read_with_totals(data), self._kernel, None
        if self._is_composite:
            kept = generator.standard_normal((sets.person.max() + 1, len(kernel.random)))
        grouped = self._layout.counts and sets.y is not None
        total = np.round(sets.case_sum(sets.y) if grouped else np.ones(sets.n)).astype(int)
        # The cuts ignore the integrator, so that one seed gives the same choices with each.
        blocks = Blocks(sets, work=len(sets.alts) + kernel.size, packed=kernel.packed)
        drawn = [
            kernel.draw_counts(vector, block, total[block.case], kept, generator)[block.available]
            for block in (blocks[number] for number in range(len(blocks)))
        ]
        values = np.nan_to_num(sets.on_frame(np.concatenate(drawn), 0.0)).astype(int)
        return pd.Series(values, sets.frame.index, name=self.endog_names)


def _information(kernel: Probit, params: Floats, block: Block) -> Floats:
    log_prob, slope = kernel.jacobian(params, block)
    rows = (slope * (np.exp(log_prob / 2) * (block.weight[:, None] > 0))[..., None]).reshape(
        -1, len(params)
    )
    return rows.T @ rows


def _meetings(block: Block) -> Floats:
    """The weight of the cases that offer each pair of alternatives."""
    return (block.available.T * block.weight) @ block.available
