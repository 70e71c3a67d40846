"""The bootstrap and cross-validation, by case or by person."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._util import Array, position, warn
from ..data.sets import ChoiceSets
from ..estimation.progress import Progress
from ..estimation.threads import serial
from ..exceptions import ChoiceError, ConvergenceWarning, SpecificationError
from ..inference.success import success_counts

if TYPE_CHECKING:
    from .results import ChoiceResults


class Bootstrap(NamedTuple):
    """statsmodels' triple: the mean and the standard deviation, and all the replicates."""

    mean: pd.Series
    std: pd.Series
    params: pd.DataFrame  # NaN where a replicate had no estimate

    def cov(self) -> pd.DataFrame:
        """Return the covariance, which ``model.results_at`` takes."""
        return self.params.cov()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile limits, in columns `ci_lower` and `ci_upper`."""
        limits = self.params.quantile([alpha / 2, 1 - alpha / 2]).T
        return limits.set_axis(["ci_lower", "ci_upper"], axis=1)


def _units(results: ChoiceResults, by: str | None) -> Array:
    """Number each case's unit of resampling."""
    model = results.model
    sets, panel = model._sets, model._layout.panel is not None
    position(by or "case", ["case", "person"], "value of by")
    if by == "person" and not panel:
        raise SpecificationError("by='person' needs a model with panel=.")
    if by == "case" and panel and model._kernel.by_person:
        raise SpecificationError("This model ties a person's cases together: use by='person'.")
    return np.arange(sets.n) if by == "case" else np.unique(sets.person, return_inverse=True)[1]


def _strata(results: ChoiceResults, unit: Array) -> list[Array]:
    """The units that have weight, stratum by stratum."""
    sets, strata = results.model._sets, results.model._strata()
    first = np.unique(unit, return_index=True)[1]
    live = np.bincount(unit, sets.weights * sets.freq) > 0
    stratum = np.zeros(len(first)) if strata is None else strata[first]
    return [np.flatnonzero(live & (stratum == value)) for value in np.unique(stratum[live])]


def _run(
    label: str, results: ChoiceResults, task: Callable[..., Any], items: list[Any], n_jobs: int
) -> list[Any]:
    import joblib

    model = results.model
    # A user's own function may not be importable in another process.
    objects = [
        *model._options.values(),
        *(v for f in model._design.factors.values() for v in f.namespace.values()),
    ]
    prefer = "threads" if any(map(callable, objects)) else "processes"
    run = joblib.Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator")
    found = []
    with Progress(label) as progress:
        call = task if n_jobs == 1 else partial(_on_one_thread, task)
        for value in run(joblib.delayed(call)(results, item) for item in items):
            found.append(value)
            progress.update(len(found) / len(items))
    return found


def _on_one_thread(task: Callable[..., Any], *arguments: Any) -> Any:
    with serial():
        return task(*arguments)


def _estimates(results: ChoiceResults, sets: ChoiceSets, **options: Any) -> Array:
    """Refit on other sets, with NaN if the estimate does not exist or is not found."""
    try:
        fit = results._refit(results.model._with_sets(sets), **options)
    except ChoiceError:
        return np.full(len(results._names), np.nan)
    return fit.params if fit.converged else np.full(len(fit.params), np.nan)


def _replicate(unit: Array, options: dict[str, Any], results: ChoiceResults, seed: Any) -> Array:
    sets, generator = results.model._sets, np.random.default_rng(seed)
    # A unit that stands for several is drawn as those several would be.
    whole = unit.max() + 1 == sets.n or results.model._kernel.by_person
    copies = sets.freq[np.unique(unit, return_index=True)[1]] if whole else None
    drawn = np.zeros(unit.max() + 1)
    for members in _strata(results, unit):
        size = np.ones(len(members)) if copies is None else copies[members]
        drawn[members] = generator.multinomial(round(size.sum()), size / size.sum())
    freq = drawn[unit] * (sets.freq if copies is None else 1.0)
    return _estimates(results, replace(sets, freq=freq).take(np.flatnonzero(freq)), **options)


def _warn_of_failures(failed: int, total: int, what: str) -> None:
    if failed:
        warn(
            ConvergenceWarning(
                f"{failed} of {total} {what} gave no estimate, because it did not exist or the fit "
                "did not converge. They are NaN, and left out of any summary."
            )
        )


def bootstrap(
    results: ChoiceResults, nrep: int, by: str | None, seed: Any, n_jobs: int, **options: Any
) -> Bootstrap:
    """Refit on resampled units. Each replicate has its own seed, so workers do not matter."""
    if nrep < 2:
        raise SpecificationError("A bootstrap needs at least two replicates.")
    seeds = np.random.default_rng(seed).integers(2**63, size=nrep).tolist()
    task = partial(_replicate, _units(results, by), options)
    table = pd.DataFrame(_run("Bootstrap", results, task, seeds, n_jobs), columns=results._names)
    _warn_of_failures(table.iloc[:, 0].isna().sum(), nrep, "replicates")
    return Bootstrap(table.mean(), table.std(), table)


def _fold(results: ChoiceResults, held_out: Array) -> list[float]:
    model = results.model
    sets = model._sets
    params = _estimates(results, sets.take(np.flatnonzero(~held_out)))
    test = model._with_sets(sets.take(np.flatnonzero(held_out)))
    if np.isnan(params).any():
        return [test.nobs, *[np.nan] * 5]
    llf, llzero = test.loglike(params), test._facts.llzero
    counts = success_counts(test._kernel, params, test._sets, "max")
    return [
        test.nobs,
        llf,
        llzero,
        llf / test.nobs,
        1 - llf / llzero,
        np.trace(counts) / counts.sum(),
    ]


def cross_validate(
    results: ChoiceResults, folds: int, by: str | None, seed: Any, n_jobs: int
) -> pd.DataFrame:
    """Fit without each fold in turn, and score the fold."""
    unit, generator = _units(results, by), np.random.default_rng(seed)
    order = np.concatenate([generator.permutation(part) for part in _strata(results, unit)])
    if not 2 <= folds <= len(order):
        raise SpecificationError(f"folds must lie between 2 and {len(order):,}.")
    fold = np.full(unit.max() + 1, -1)
    fold[order] = np.arange(len(order)) % folds
    rows = _run("Cross-validation", results, _fold, [fold[unit] == k for k in range(folds)], n_jobs)
    columns = ["nobs", "llf", "llzero", "llf_per_case", "prsquared", "hit_rate"]
    table = pd.DataFrame(rows, pd.RangeIndex(1, folds + 1, name="fold"), columns)
    _warn_of_failures(table["llf"].isna().sum(), folds, "folds")
    return table
