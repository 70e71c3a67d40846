"""The generalised extreme value model for a generating function that the user writes."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._types import Floats, Label, Options
from ..._util import Unresolved, listing
from ...comparison.sides import Side
from ...data.sets import ChoiceSets
from ...estimation.estimator import Estimator
from ...estimation.sample import Sample
from ...estimation.specification import Specification
from ...exceptions import ChoiceError, ChoiceWarning, ConsistencyWarning, SpecificationError
from ...kernels.base import Parameter
from ...kernels.block import Block
from ...kernels.utility import Utility
from ..base import ChoiceModel
from . import generating
from . import generator as conditions
from .generating import Generating
from .generator import CONDITIONS, Generator
from .kernel import GeneralisedExtremeValue


class GEVSpecification(Specification):
    """How a model with a generator reads its data."""

    kernel: GeneralisedExtremeValue

    @classmethod
    def check_options(cls, given: Options) -> Options:
        """Take a Generator apart, since only plain data and functions can be saved."""
        whole, params, gradient = map(given.get, ("generator", "parameters", "gradient"))
        if not isinstance(whole, Generator):
            whole = Generator(whole, params, gradient=gradient)  # type: ignore[arg-type]
        elif params is not None or gradient is not None:
            raise SpecificationError("A Generator holds its own parameters and gradient.")
        return given | {
            "generator": whole.function,
            "parameters": whole.params,
            "gradient": whole.gradient,
        }

    @cached_property
    def _takes_zeros(self) -> bool:
        g, start = self.kernel.generating, conditions.near_start(self.kernel.own)
        y, own = generating.probes(g.width, start, 12, absent=0.5)
        try:
            return bool(np.isfinite([*g.value(y, own), *g.demand(y, own, *np.nonzero(y))]).all())
        except (ArithmeticError, ValueError):
            return False

    def prepare(self, sets: ChoiceSets) -> ChoiceSets:
        short = sets.sizes < len(self.design.alts)
        if short.any() and not self._takes_zeros:
            raise SpecificationError(
                f"Cases {listing(sets.cases[short])} lack some alternatives, whose y is then 0, "
                "but the generator or its gradient is not finite there. Give it its limiting value."
            )
        return sets


class GEVSide(Side):
    """Tests between fits cannot know what a generator's parameters mean."""

    opaque = True


class GEVEstimator(Estimator):
    """How a model with a generator is fitted."""

    kernel: GeneralisedExtremeValue
    side_class = GEVSide

    def faults(self, params: Floats) -> list[str]:
        """What is wrong, if anything, under each of McFadden's conditions."""
        own = params[self.kernel.utility.size :]
        return [find(self.kernel.generating, own) for find in CONDITIONS.values()]

    def warnings(self, params: Floats) -> list[ChoiceWarning]:
        names = [p.name for p in self.kernel.own]
        bounds = f", and the bounds of {listing(names)}" if names else ""
        found: list[ChoiceWarning] = [
            ConsistencyWarning(
                f"At the estimates {fault}. The model is then not consistent with utility "
                f"maximisation at all utilities. Check the generator{bounds}."
            )
            for fault in self.faults(params)
            if fault
        ]
        rare = partial(_rare_choices, self.kernel, params)
        if self.kernel.generating.method == "differences" and self.likelihood.blocks.total(rare):
            found.append(
                ChoiceWarning(
                    "The generator is differentiated by differences, which are inaccurate for "
                    "choices as unlikely as some here, so the standard errors may be off. Write "
                    "it with NumPy's arithmetic, or give its gradient."
                )
            )
        return found


class GEV(ChoiceModel):
    """McFadden's (1977) model for any generating function G: P_i = y_i G_i(y) / G(y), y = exp(V).

    G must be positive, increasing and homogeneous of degree 1, which is checked when the model is
    built. Its cross-derivatives must alternate in sign, which is checked at the estimates.

    Parameters
    ----------
    generator : Generator or callable
        G and its parameters; or just ``function(y, params)``, as `Generator` describes it.
    parameters : dict, optional
    gradient : callable, optional
        For a plain function, the `params` and `gradient` of `Generator`.
    **options
        Those that `from_formula` lists.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> def ground(y, params):
    ...     lam = params["lambda"]
    ...     return y["air"] + (y[["bus", "car", "train"]] ** (1 / lam)).sum() ** lam
    >>> generator = smc.Generator(ground, {"lambda": (1, 0.01, None)})
    >>> data = smc.datasets.travel_mode()
    >>> res = smc.GEV.from_formula("choice ~ wait + gcost + avinc", data, generator=generator).fit()
    >>> round(res.llf, 3)
    -194.944
    """

    _specification_class = GEVSpecification
    _estimator_class = GEVEstimator
    _estimator: GEVEstimator
    _title = "Generalised Extreme Value"
    _defaults: ClassVar[Options] = {"generator": None, "parameters": None, "gradient": None}

    def _make_kernel(self, utility: Utility) -> GeneralisedExtremeValue:
        own = tuple(
            Parameter(name, *rest) for name, rest in self._spec.options["parameters"].items()
        )
        if shared := [p.name for p in own if p.name in self._spec.design.names]:
            raise SpecificationError(
                f"The generator's parameter {listing(shared)} is also a term of the formula. "
                "Rename it."
            )
        load = partial(_load, self._spec.options, self._spec.design.alts, own)
        return GeneralisedExtremeValue(utility, own, load)

    @classmethod
    def _built(cls, spec: Specification, sample: Sample) -> Estimator:
        estimator = GEVEstimator(spec, sample)
        g, own = estimator.kernel.generating, estimator.kernel.own
        start, near = np.array([p.start for p in own]), conditions.near_start(own)
        for name, values in [
            ("positive", start),
            ("homogeneous", start),
            ("homogeneous", near),
            ("increasing", start),
        ]:
            if fault := CONDITIONS[name](g, values):
                where = ", ".join(f"{p.name} = {v:.4g}" for p, v in zip(own, values, strict=True))
                raise SpecificationError(
                    f"The generator gives no probabilities{where and f' at {where}'}: {fault}."
                )
        return estimator

    @property
    def derivatives(self) -> str:
        """How G is differentiated: "exact", "gradient" or "differences".

        Arithmetic, powers, ``np.exp``, ``np.log`` and ``np.sqrt`` are exact, and fast. Any other
        function is called case by case, which is far slower.
        """
        return self._estimator.kernel.generating.method

    def check_generator(self, params: Any = None) -> pd.DataFrame:
        """Test McFadden's conditions numerically, at the model's `params` or else at the starts.

        The table has a row for each condition: whether it `holds`, and the `fault` if not.
        """
        start = self._estimator.start(np.zeros(self._spec.kernel.utility.size))
        faults = self._estimator.faults(start if params is None else self._vector(params))
        index = pd.Index(CONDITIONS, name="condition")
        return pd.DataFrame({"holds": [not fault for fault in faults], "fault": faults}, index)


def _rare_choices(kernel: GeneralisedExtremeValue, params: Floats, block: Block) -> int:
    chosen = block.counts * block.weight[:, None] > 0
    return int((kernel.log_prob(params, block)[chosen] < np.log(1e-5)).sum())


def _load(options: Options, alts: list[Label], own: tuple[Parameter, ...]) -> Generating:
    """Try the user's functions, and choose how to differentiate them."""
    function, gradient = options["generator"], options["gradient"]
    if isinstance(function, Unresolved):
        raise function.refusal("This needs the generator")
    bounds = np.array([p.lower for p in own]), np.array([p.upper for p in own])
    plain = Generating(function, alts, [p.name for p in own], bounds)
    gradient, near = gradient if callable(gradient) else None, conditions.near_start(own)
    try:
        plain.value(*generating.probes(len(alts), near, 1))
        right = np.ones(len(alts), dtype=bool)
        if gradient is not None:
            right = generating.agree(generating.Given(plain, gradient), plain, near)
    except ChoiceError:
        raise
    except Exception as error:
        raise SpecificationError(
            f"The generator failed with {type(error).__name__}: {error}. It is called as "
            f"function(y, params) for one case, where y holds {listing(alts, 12)}, and must return "
            "one number; a gradient returns one for each alternative."
        ) from error
    if not right.all():
        wrong = [alt for alt, good in zip(alts, right, strict=True) if not good]
        raise SpecificationError(
            f"The gradient is not the generator's derivative by {listing(wrong)}. Correct it, or "
            "leave it out."
        )
    return generating.best(plain, gradient, near)
