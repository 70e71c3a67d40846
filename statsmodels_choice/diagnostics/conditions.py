"""Reports on conditions: whether estimates exist, and whether they maximise utility."""

from __future__ import annotations

import textwrap
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from math import comb
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._types import Bools, Floats, Label
from .._util import listing
from ..data.attributes import attributes_of
from ..data.formula.design import Design
from ..data.sets import ChoiceSets
from ..data.written import structure
from ..data.written.design import WrittenDesign
from ..estimation.blocks import Blocks
from ..estimation.constraints import Restriction
from ..exceptions import NotAvailableError, SpecificationError, TooLargeError
from ..kernels.base import Kernel
from ..kernels.block import Block
from ..kernels.logit import Logit
from ..models.dichotomies.kernel import Dichotomies
from ..models.gev.kernel import GeneralisedExtremeValue
from ..models.gev.model import GEVEstimator
from ..models.nested.kernel import Graph
from ..models.nested.model import GraphEstimator
from ..models.universal.kernel import Universal
from ..results.front import ModelFront, estimator_of
from ..results.likelihood import LikelihoodResults, fitted_of

_STEPS = (1e-5, 1e-3, 1e-2, 0.03, 0.06, 0.1)  # in utility, by order: larger ones outrun rounding
_STRETCH = 4  # longer blocks: the many small steps would hold the GIL
_BUDGET, _LIMIT = 7e7, 1e10  # probabilities to work out, by default and at most


def _paragraphs(*lines: str) -> str:
    return "\n".join(textwrap.fill(line, 78) for line in lines if line)


@dataclass(frozen=True, repr=False, eq=False)
class ExistenceReport:
    """McFadden's (1974) two conditions for a unique maximum. It is true if both hold.

    Attributes
    ----------
    identified : bool
        The columns, centred within cases, have full rank (Axiom 5).
    unidentified : list of str
        The parameters whose columns are collinear.
    exists : bool
        No direction raises the likelihood for ever (Axiom 6).
    direction : Series or None
        Such a direction, whose largest element is 1 in size. No choice loses utility against any
        rival along it, and some gain.
    note : str

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> model = smc.ConditionalLogit.from_formula("choice ~ wait", smc.datasets.travel_mode())
    >>> bool(smc.diagnostics.existence(model))
    True
    """

    identified: bool
    unidentified: list[str]
    exists: bool
    direction: pd.Series | None
    note: str = ""

    def __bool__(self) -> bool:
        return self.identified and self.exists

    def __repr__(self) -> str:
        rank = f"no; within cases, the columns of {listing(self.unidentified, 20)} are collinear"
        maximum = "yes"
        if self.direction is not None:
            moves = [f"{name} {value:+.3g}" for name, value in self.direction.items() if value]
            maximum = (
                "no; some choices are predicted perfectly, and the likelihood rises for ever along "
                f"the separating direction {', '.join(moves[:20])}{', ...' * (len(moves) > 20)}"
            )
        return _paragraphs(
            "Existence of the maximum likelihood estimate",
            f"Identified: {'yes' if self.identified else rank}.",
            f"A maximum exists: {maximum}.",
            self.note,
        )


def existence(model: ModelFront | LikelihoodResults, constraints: Any = None) -> ExistenceReport:
    """Check, without fitting, that the coefficients are identified and have a maximum.

    `constraints` are as for `fit_constrained`; results in place of a model bring their own. A
    linear program looks for a separating direction. The conditions settle the matter for a logit.
    For other models they are necessary, and say nothing of the model's own parameters.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> data["hint"] = data["choice"] * (data["case"] <= 3)
    >>> model = smc.ConditionalLogit.from_formula("choice ~ wait + hint | 0", data)
    >>> smc.diagnostics.existence(model).direction.to_dict()
    {'wait': 0.0, 'hint': 1.0}
    """
    if isinstance(model, LikelihoodResults):
        fitted = fitted_of(model, "existence")
        estimator, restriction = fitted.estimator, fitted.fit.restriction
    elif isinstance(model, ModelFront):
        estimator, restriction = estimator_of(model), Restriction.none(model.nparams)
    else:
        raise SpecificationError(f"existence takes a model, not {type(model).__name__!r}.")
    if constraints is not None:
        restriction = estimator.restriction(constraints)
    logit, inner = estimator.logit, estimator.logit_restriction(restriction)
    names, found = pd.Index(logit.names), logit.separating_direction(inner)
    direction = None if found is None else pd.Series(found / np.abs(found).max(), names)
    faulty, note = list(names[logit.unidentified(inner)]), ""
    if not isinstance(estimator.kernel, Logit | Dichotomies) or estimator.plain is not estimator:
        note = (
            f"These are the conditions of the logit with the same utilities. This "
            f"{estimator.name} needs them, but may need more."
        )
    if not estimator.kernel.utility.linear:
        note += (
            " These utilities are not linear, so only their linear terms were checked. The fit "
            "tells whether the other parameters are identified and have a maximum."
        )
    return ExistenceReport(not faulty, faulty, found is None, direction, note.strip())


@dataclass(frozen=True, repr=False, eq=False)
class ConsistencyReport:
    """Whether estimates agree with utility maximisation. It is true if they do at all the data.

    Attributes
    ----------
    everywhere : bool
        The global condition holds, so the model is consistent at any utilities.
    faults : list of str
        Where it does not.
    cases : DataFrame
        For each case, whether each condition of Daly and Zachary holds.
    complete : bool
        The conditions were checked up to the highest order, J - 1.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> res = smc.ConditionalLogit.from_formula("choice ~ wait", smc.datasets.travel_mode()).fit()
    >>> smc.diagnostics.rum_consistency(res).everywhere
    True
    """

    everywhere: bool
    faults: list[str]
    cases: pd.DataFrame
    complete: bool

    @property
    def at_data(self) -> bool:
        """Whether every case meets every condition that was checked."""
        return bool(self.cases.to_numpy().all())

    @property
    def share(self) -> float:
        """The part of the cases that meet them all."""
        return float(self.cases.all(axis=1).mean())

    def __bool__(self) -> bool:
        return self.at_data

    def __repr__(self) -> str:
        title = "Consistency with utility maximisation"
        if self.everywhere:
            return _paragraphs(title, "Everywhere: yes, and so also at the data.")
        failures = [f"{name} in {n:,}" for name, n in (~self.cases).sum().items() if n]
        local = f"no; of {len(self.cases):,} cases, the conditions fail: {', '.join(failures)}"
        return _paragraphs(
            title,
            f"Everywhere: no; {'; '.join(self.faults)}.",
            f"At the data (Daly-Zachary): {local if failures else 'yes'}.",
            "" if self.complete else f"Nothing beyond {self.cases.columns[-1]} was checked.",
        )


def rum_consistency(
    results: LikelihoodResults, data: Any = None, *, order: int | None = None
) -> ConsistencyReport:
    """Check that estimates are consistent with utility maximisation, everywhere and at the data.

    A graph of nests is consistent everywhere if 0 < lambda <= its parent's <= 1, and a `GEV` if its
    generator meets McFadden's conditions. Logits, mixtures of them and probits always are. If the
    global condition fails, those of Daly and Zachary (McFadden 1977) may still hold at the data:
    probabilities depend only on differences of utility ("invariance"), and the derivative of each
    one by the utilities of any k rivals has the sign of (-1) ** k ("order k"). Their third,
    symmetry, is built into every model here.

    Parameters
    ----------
    results : results
    data : DataFrame, optional
        The cases to check, such as a scenario. By default the estimation data.
    order : int, optional
        The highest k. By default J - 1, or less where that would be slow. Derivatives are finite
        differences, so a case at the very edge may fall on either side.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data, nests = smc.datasets.travel_mode(), {"public": ["bus", "train"]}
    >>> model = smc.NestedLogit.from_formula("choice ~ gcost | 0", data, nests=nests)
    >>> report = smc.diagnostics.rum_consistency(model.results_at([-0.002, 1.2]))
    >>> report.everywhere, report.at_data
    (False, True)
    """
    fitted = fitted_of(results, "rum_consistency")
    estimator, params = fitted.estimator.plain, fitted.params
    kernel, faults = estimator.kernel, []
    if isinstance(kernel, Dichotomies | Universal):
        raise NotAvailableError(
            f"A {fitted.spec.title} model gives no alternative a utility of its own, so the "
            "conditions of utility maximisation do not apply. NestedLogit has such utilities."
        )
    if type(kernel).__module__.split(".")[0] != __name__.split(".")[0]:
        raise NotAvailableError(f"The conditions are not known for a {fitted.spec.title}.")
    if order is not None and (not isinstance(order, Integral) or order < 1):
        raise SpecificationError(f"order must be a whole number, 1 or more, not {order!r}.")
    sets = estimator.read(data)
    units, shared = np.ones(len(sets.alts)), False
    if isinstance(estimator, GEVEstimator):
        faults = [fault for fault in estimator.faults(params) if fault]
    elif isinstance(estimator, GraphEstimator):
        faults = estimator.lambda_faults(params)
        if not kernel.shift_invariant:
            products, torn = _path_products(estimator.kernel, params)
            units[: len(products)] = products
            reach = _coefficients(estimator.spec.design, sets.alts)
            shared = any(params[k] and np.ptp(units[alts]) > 1e-9 for k, alts in reach.items())
            faults += ["unscaled nests with unequal lambdas share coefficients"] * shared
            faults += ["unscaled nests with unequal lambdas share alternatives"] * torn
            shared |= torn
    highest = max(int(sets.sizes.max()) - 1, 1)
    order = min(order or (_default_order(sets, highest) if faults else highest), highest)
    holds = np.ones((sets.n, 1 + min(order, len(_STEPS) if not faults else order)), dtype=bool)
    if faults:
        if _cost(sets, order) > _LIMIT:
            raise TooLargeError(
                f"Order {order} would take {_cost(sets, order):.1e} probabilities. Pass a lower "
                "order=, or fewer cases as data=."
            )
        task = partial(_conditions, kernel, params, units, shared, order)
        holds = np.vstack(Blocks(sets, work=kernel.work, stretch=_STRETCH).map(task))
    names = ["invariance", *(f"order {k}" for k in range(1, holds.shape[1]))]
    table = pd.DataFrame(holds, sets.cases.copy(), names)
    return ConsistencyReport(not faults, faults, table, not faults or order == highest)


def _coefficients(design: Design, alts: list[Label]) -> dict[int, Bools]:
    """Mark the alternatives whose utilities each generic coefficient enters."""
    if not isinstance(design, WrittenDesign):
        generic = design.positions()[0]
        own = (one for one in attributes_of(design, alts) if one.part == 1)
        return {generic[one.column]: one.members for one in own if one.members.any()}
    found: dict[int, Bools] = {}
    trees = [entry.whole for entry in design.written.entries]
    others = {*dict(structure.roles(trees)), *design.written.constants}
    for entry, slots in design.slots():
        for at in set(structure.positions(entry.whole)) - others:
            marks = found.setdefault(at, np.zeros(len(alts), dtype=bool))
            marks[slice(None) if slots is None else slots] = True
    return found


def _cost(sets: ChoiceSets, order: int) -> float:
    moves = sum(comb(len(sets.alts), k) * (order - k + 1) for k in range(1, order + 1))
    return float(sets.n * len(sets.alts) * moves)


def _default_order(sets: ChoiceSets, highest: int) -> int:
    orders, budget = range(2, min(highest, len(_STEPS)) + 1), min(_BUDGET, 2e3 * len(sets.alt))
    return max((k for k in orders if _cost(sets, k) <= budget), default=1)


def _path_products(graph: Graph, params: Floats) -> tuple[Floats, bool]:
    """In the unscaled form, an alternative's utility is its index times the lambdas above it.

    Also tell whether two paths to one alternative disagree, so that it has no one utility.
    """
    above, products, torn = {0: 1.0}, np.full(len(graph.parents), np.nan), False
    for k, nest in enumerate(graph.nests):
        product = above[k] * (1.0 if nest.scale is None else params[nest.scale])
        torn |= bool((np.abs(products[nest.alts] - product) > 1e-9).any())
        products[nest.alts] = product or 1.0
        above |= dict.fromkeys(nest.nests, product)
    return products, torn


def _conditions(
    kernel: Kernel, params: Floats, units: Floats, shared: bool, order: int, block: Block
) -> Bools:
    """Whether each case meets the conditions (n, 1 + order)."""
    n, slots = block.shape
    # The utilities as an offset alone: small numbers, which the steps move without rounding.
    v = kernel.utility.value(params, block, absent=0.0)
    if kernel.shift_invariant:
        v -= np.where(block.available, v, -np.inf).max(axis=1, keepdims=True)
    if not kernel.utility.linear:  # parameters of 0 must leave nothing but the offset
        straight, block = kernel.utility.tangent(params, block)
        kernel = copy(kernel)
        kernel.utility = straight
    params = np.append(np.zeros(kernel.utility.size), params[kernel.utility.size :])
    centre = np.where(block.available, kernel.log_prob(params, replace(block, offset=v)), 0.0)

    def change(move: Floats) -> Floats:
        """The relative change of the probabilities."""
        return np.expm1(kernel.log_prob(params, replace(block, offset=v + move)) - centre)

    holds = np.ones((n, 1 + order), dtype=bool)
    if shared:
        holds[:, 0] = ~(block.available & (np.abs(change(np.ones(slots))) > 1e-9)).any(axis=1)
    sharpest = np.abs(params[_lambdas(kernel)]).min(initial=1.0)
    noise = 1e-15 * (2 + np.abs(centre) + np.abs(v).max(axis=1, keepdims=True) / sharpest)
    if isinstance(kernel, GeneralisedExtremeValue) and kernel.generating.method == "differences":
        noise = noise + 1e-9 / np.exp(np.maximum(centre, -600))
    for k in range(1, order + 1):
        moves = np.diag(_STEPS[min(k, len(_STEPS)) - 1] / units)
        # A difference over k rivals is what its corner holds beyond all the lower differences.
        lower: dict[tuple[int, ...], Floats] = {}
        for size in range(1, k + 1):
            for rivals in combinations(range(slots), size):
                difference = change(moves[list(rivals)].sum(axis=0))
                for fewer in range(1, size):
                    difference -= sum(lower[some] for some in combinations(rivals, fewer))
                if size < k:
                    lower[rivals] = difference
                    continue
                wrong = block.available & ((-1) ** k * difference < -(2**k) * noise)
                wrong[:, rivals] = False
                holds[:, k] &= ~(wrong.any(axis=1) & block.available[:, rivals].all(axis=1))
    return holds


def _lambdas(kernel: Kernel) -> list[int]:
    nests = kernel.nests if isinstance(kernel, Graph) and kernel.shift_invariant else []
    return [nest.scale for nest in nests if nest.scale is not None]
