"""The largest counts that the package accepts, as the manual's page of limits states them.

Each lies well above what real studies use, so that a count beyond it is a slip of the keyboard.
"""

from __future__ import annotations

from typing import NamedTuple

from .exceptions import TooLargeError


class Limit(NamedTuple):
    """The most of something, and what to do about more."""

    most: int
    remedy: str


LIMITS = {
    "terms": Limit(10_000, "Use fewer terms."),
    "levels": Limit(10_000, "Pool its levels, or convert it if it holds numbers."),
    "parameters": Limit(15_000, "Look for a category with very many levels, or use fewer terms."),
    "draws": Limit(2**21, "A few thousand are usually enough."),
    "random coefficients": Limit(1_000, "Make fewer of them random."),
    "classes": Limit(100, "Fit a few, and let compare_classes show how many the data support."),
    "nests inside one another": Limit(100, "Use a flatter tree."),
    "paired alternatives": Limit(40, "Name a few overlapping nests in CrossNestedLogit."),
    "cross effects": Limit(3_000, "Name fewer variables, or test IIA with hausman_mcfadden."),
    "alternatives with a full covariance": Limit(
        40, "Use covariance='iid' or a few known matrices, or MixedLogit with error_components=."
    ),
    "alternatives in a simulated set": Limit(500, "Use smaller choice sets, or a logit."),
    "points": Limit(100_000, "A few dozen values make a smooth curve."),
    "starts": Limit(10_000, "A few dozen are usually enough."),
    "replicates": Limit(100_000, "A few thousand are enough for an interval."),
    "refits": Limit(1_000, "Five or ten show the simulation error."),
    "folds": Limit(100_000, "Five or ten are usual."),
    "workers": Limit(512, "Pass n_jobs=-1 for one on each core."),
    "draws for each set": Limit(100_000, "Draw smaller sets."),
    "cells": Limit(
        10**9, "Draw smaller sets, or leave out the columns that the model does not use."
    ),
    "strata to search": Limit(30, "Pool the alternatives in the pilot."),
}


def check_limit(kind: str, count: float, subject: str, remedy: str | None = None) -> None:
    """Refuse a count past its limit: "`subject` has `count` `kind`, and the limit is ..."."""
    most, usual = LIMITS[kind]
    if count > most:
        shown = f"{count:,.0f}" if count < 1e18 else "over 10**18"
        raise TooLargeError(
            f"{subject} has {shown} {kind}, and the limit is {most:,}. {remedy or usual}"
        )
