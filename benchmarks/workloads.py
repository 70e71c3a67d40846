"""The data that suites share, and our side of a fit."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

VARIABLES = [f"x{k}" for k in range(1, 13)]
FORMULA = "choice ~ " + " + ".join(VARIABLES)
NESTS = {"low": [1, 2, 3, 4, 5], "high": [6, 7, 8, 9, 10]}


def long_frame(x: np.ndarray, chosen: np.ndarray) -> pd.DataFrame:
    """Lay out attributes (variable, case, alt) and each case's choice as long data."""
    _, cases, alts = x.shape
    columns = {
        "case": np.repeat(np.arange(1, cases + 1), alts),
        "alt": np.tile(np.arange(1, alts + 1), cases),
        "choice": (chosen[:, None] == np.arange(alts)).ravel().astype(np.int64),
    }
    return pd.DataFrame(columns | dict(zip(VARIABLES, x.reshape(len(x), -1), strict=False)))


def simulated(
    cases: int = 100_000, lambdas: tuple[float, float] = (1, 1)
) -> Callable[[Path], pd.DataFrame]:
    """Choices among 10 alternatives with 12 variables and constants, from a logit with NESTS."""

    def make(folder: Path) -> pd.DataFrame:
        rng = np.random.default_rng(0)
        x = rng.standard_normal((12, cases, 10))
        utility = np.tensordot(np.linspace(-0.6, 0.6, 12), x, 1) + np.linspace(0, 0.9, 10)
        scale = np.array(lambdas)[:, None]
        scaled = utility.reshape(cases, 2, 5) / scale
        log_weight = scaled + (scale - 1) * logsumexp(scaled, axis=2, keepdims=True)
        return long_frame(
            x, (log_weight.reshape(cases, 10) + rng.gumbel(size=(cases, 10))).argmax(1)
        )

    return make


def reference(name: str, query: str | None = None) -> Callable[[Path], pd.DataFrame]:
    """Read a file of the reference data, or some of its rows."""

    def read(folder: Path) -> pd.DataFrame:
        data = pd.read_csv(folder / f"{name}.csv")
        return data.query(query, engine="python") if query else data

    return read


def first_cases(data: pd.DataFrame) -> pd.DataFrame:
    """Keep enough cases for a warm-up to compile everything."""
    return data[data["case"] <= 900]


def fitted(model: str, formula: str, data: pd.DataFrame, fixed: Any = None, **options: Any) -> Any:
    """Fit one of our models, from the DataFrame to the standard errors."""
    import statsmodels_choice as smc

    built = getattr(smc, model).from_formula(formula, data, **options)
    results = built.fit_constrained(fixed) if fixed else built.fit()
    return finite(results, results.bse)


def ours(model: str, formula: str, **options: Any) -> Callable[[pd.DataFrame], float]:
    """Make a contender's `run` from one of our models."""
    return lambda data: fitted(model, formula, data, **options).llf


def finite(value: Any, errors: Any) -> Any:
    """Pass a result on only if it came with standard errors."""
    if not np.isfinite(np.asarray(errors, dtype=float)).all():
        raise ArithmeticError("some standard errors are not finite")
    return value
