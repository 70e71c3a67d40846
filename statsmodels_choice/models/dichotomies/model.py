"""Nested dichotomies: a polytomous response as a tree of independent binary logits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._types import Floats
from ..._util import listing
from ...data import arrays
from ...data.formula.design import Design
from ...data.formula.parsing import Formula
from ...data.sets import ChoiceSets
from ...estimation.blocks import BlockSum
from ...estimation.constraints import Restriction
from ...estimation.existence import LogitStage
from ...estimation.stages import Stages
from ...exceptions import IdentificationError, SeparationError, SpecificationError
from ...kernels.utility import Utility
from ..base import ChoiceModel
from . import reading as dichotomies
from .kernel import Dichotomies
from .reading import DichotomyDesign
from .results import NestedDichotomiesResults

_LONG_ONLY = ("alt", "base", "available", "counts", "outside")


class NestedDichotomies(ChoiceModel):
    """Binary logits that split the categories in two, again and again (Fox 2023).

    The data have one row for each person, the outcome is the category, and the formula has one
    part. Each dichotomy is fitted to the people whose category is on one of its sides. Cases stay
    in the order of the rows, and are labelled by the index.

    Parameters
    ----------
    dichotomies : dict, list or "continuation"
        A dict gives each dichotomy's name and its two sides, of which the second is the success.
        A list of ordered categories gives the continuation dichotomies, each category against all
        that follow it; "continuation" takes that order from a Categorical or from numbers.
    case : str, optional
        A column to label the cases by, in place of the index.
    offset : str, optional
        A column that is added to the log-odds of every dichotomy.
    panel, weights, freq_weights, missing, subset, alternatives
        As `from_formula` describes them.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> splits = {"work": ("not.work", ["parttime", "fulltime"]), "full": ("parttime", "fulltime")}
    >>> model = smc.NestedDichotomies.from_formula(
    ...     "partic ~ hincome + children", smc.datasets.womenlf(), dichotomies=splits
    ... )
    >>> round(model.fit().llf, 4)
    -212.1137
    """

    _title = "Nested Dichotomies"
    _defaults: ClassVar[dict[str, Any]] = {"dichotomies": None}
    _results_class = NestedDichotomiesResults
    _kernel: Dichotomies

    def __init__(self, endog: Any, exog: Any, **options: Any) -> None:
        self._refuse_long(options)
        unnamed = options.get("case") is None
        ids = {"case": np.arange(len(exog))} if unnamed else {}
        frame, formula, options = arrays.from_arrays(endog, exog, options | ids)
        if unnamed:
            frame = frame.drop(columns=options.pop("case"))
        self.formula = None
        formula = replace(formula, parts=[[], formula.parts[0]])
        self._build(frame, formula, self._take_options(options), options.get("subset"))

    @staticmethod
    def _refuse_long(options: dict[str, Any]) -> None:
        given = [k for k in _LONG_ONLY if options.get(k) is not None and options[k] is not False]
        if given:
            raise SpecificationError(
                f"NestedDichotomies has no option {listing(given)}: its data have one row for each "
                "person, who can have any category. For grouped data, use freq_weights=."
            )

    def _take_options(self, options: dict[str, Any]) -> dict[str, Any]:
        self._refuse_long(options)
        common = super()._take_options({"case": None, **options, "alt": None, "dichotomies": None})
        self._options["dichotomies"] = dichotomies.plain_dichotomies(options.get("dichotomies"))
        return common

    def _parse(self, formula: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> Formula:
        parsed = Formula.parse(formula, frame, scope)
        if any(parsed.parts[1:]):
            raise SpecificationError(
                "A formula for nested dichotomies has one part, as in 'partic ~ hincome + "
                "children'. Every term gets a coefficient in each dichotomy."
            )
        return replace(parsed, parts=[[], parsed.parts[0]])

    def _read_table(self, frame: pd.DataFrame, design: Design | Formula, **how: Any) -> ChoiceSets:
        return dichotomies.read(frame, self._layout, design, self._options["dichotomies"], **how)

    def _array_frame(self, exog: Any, columns: dict[str, Any]) -> pd.DataFrame:
        if self._layout.case is not None:
            return super()._array_frame(exog, columns)
        frame = arrays.exog_frame(exog, self._design.variables)
        for role, values in columns.items():
            if role not in arrays.ROLES or getattr(self._layout, role) is None:
                raise SpecificationError(f"The model was built without {role}=.")
            arrays.attach(frame, getattr(self._layout, role), values)
        return frame

    def _specify(self, design: Design) -> None:
        self._splits = dichotomies.resolve(self._options["dichotomies"], design.alts)
        super()._specify(DichotomyDesign.of(design, design.alts, self._splits))

    def _make_kernel(self, utility: Utility) -> Dichotomies:
        sides = [
            [
                (category in success) - (category in failure)
                for failure, success in self._splits.values()
            ]
            for category in self._design.alts
        ]
        return Dichotomies(utility, np.array(sides))

    def _logit_stage(self, blocks: BlockSum) -> LogitStage:
        return _BinaryLogits(self._design, Stages(blocks, self._kernel.choices))

    @property
    def dichotomies(self) -> dict[str, tuple[list[Any], list[Any]]]:
        """Each dichotomy's failures and successes, in the order of the parameters."""
        return {name: (list(no), list(yes)) for name, (no, yes) in self._splits.items()}

    def simulate(self, params: Any, data: Any = None, *, seed: Any = None) -> pd.Series:
        """Draw each person's category, as a Categorical on the index of the data."""
        prob = self.predict(params, data)
        below = prob.to_numpy().cumsum(axis=1)
        draw = np.random.default_rng(seed).random((len(prob), 1))
        codes = np.where(np.isnan(below[:, 0]), -1, (draw > below[:, :-1]).sum(axis=1))
        drawn = pd.Categorical.from_codes(codes, self.alternatives)
        return pd.Series(drawn, prob.index, name=self.endog_names)


class _BinaryLogits(LogitStage):
    """The logit's checks, with errors that speak of dichotomies."""

    design: DichotomyDesign

    def _owners(self, marked: Floats) -> str:
        used = marked.reshape(len(self.design.dichotomies), -1).any(axis=1)
        names = [name for name, own in zip(self.design.dichotomies, used, strict=True) if own]
        return f"the dichotom{'y' if len(names) == 1 else 'ies'} {listing(names)}"

    def check_identified(self, restriction: Restriction) -> None:
        if (faulty := self.unidentified(restriction)).any():
            raise IdentificationError(
                f"The parameters {listing(np.array(self.names)[faulty], 40)} are not identified: "
                f"among the people in {self._owners(faulty)}, their columns are collinear or 0. "
                "Remove a term, pool categories, or fix a parameter with fit_constrained."
            )

    def check_exists(self, restriction: Restriction) -> None:
        direction = self.separating_direction(restriction)
        if direction is not None:
            fates = [
                f"{self.names[k]} to {'+' if direction[k] > 0 else '-'}inf"
                for k in np.flatnonzero(direction)
            ]
            more = f" and {len(fates) - 30:,} more" if len(fates) > 30 else ""
            raise SeparationError(
                f"The likelihood has no maximum, because some outcomes of "
                f"{self._owners(direction != 0)} can be predicted perfectly. These parameters run "
                f"away: {', '.join(fates[:30])}{more}. Remove the terms that give the outcome "
                "away, pool rare categories, or fix the parameters with fit_constrained."
            )
