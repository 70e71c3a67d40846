"""The parts of models and fits that are saved, under names that stay put.

These keys are the file format. If a field is renamed in the code, it keeps its key here. So
do the names of the methods in `Fit.recipe`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .. import exceptions
from ..data.formula.design import Columns, Design
from ..data.formula.factors import Factor
from ..data.layout import Layout
from .constraints import Restriction
from .fit import Fit


def layout_state(layout: Layout) -> dict[str, Any]:
    """Flatten a layout."""
    return vars(layout) | {"outcome": vars(layout.outcome)}


def layout_from(state: dict[str, Any]) -> Layout:
    """Rebuild a layout."""
    return replace(Layout(**state), outcome=Factor(**state["outcome"]))


def design_state(design: Design) -> dict[str, Any]:
    """Flatten a design."""
    return {
        "factors": [vars(factor) for factor in design.factors.values()],
        "groups": [vars(group) for group in design.groups],
        "alts": design.alts,
        "base": design.base,
        "outside": design.outside,
    }


def design_from(state: dict[str, Any]) -> Design:
    """Rebuild a design."""
    factors = {factor["code"]: Factor(**factor) for factor in state["factors"]}
    groups = [Columns(**group) for group in state["groups"]]
    return Design(factors, groups, state["alts"], state["base"], state["outside"])


def fit_state(fit: Fit) -> dict[str, Any]:
    """Flatten a fit."""
    saved = {key: value for key, value in vars(fit).items() if key not in ("bread", "groups")}
    saved["estimator"] = saved.pop("label")
    return saved | {
        "restriction": (fit.restriction.rows, fit.restriction.values),
        "asked": fit.asked and (fit.asked.rows, fit.asked.values, fit.asked.inequalities),
        "warnings": [(type(warning).__name__, str(warning)) for warning in fit.warnings],
    }


def fit_from(state: dict[str, Any]) -> Fit:
    """Rebuild a fit."""
    warnings = [getattr(exceptions, kind)(text) for kind, text in state["warnings"]]
    asked = Restriction(*state["asked"]) if state.get("asked") else None
    restriction = Restriction(*state["restriction"])
    state = {"label" if key == "estimator" else key: value for key, value in state.items()}
    return replace(Fit(**state), restriction=restriction, asked=asked, warnings=warnings)
