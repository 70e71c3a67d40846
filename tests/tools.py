"""What many tests share: simulated attributes, finite differences and the reference data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from statsmodels_choice.models.mixed.centred import Centred
from statsmodels_choice.results.front import estimator_of, with_estimator

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


def shared_data(name):
    """Read a data set that cannot be shipped with the package, or skip the test."""
    path = SHARED / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"{name}.csv is not licensed for this repository, and ../shared/data is absent")
    return pd.read_csv(path)


def attributes(cases, alts="abcd", *, seed=0, ragged=0.0, per_person=4):
    """Long data whose `choice` is a placeholder: the first row of every case."""
    rng, width = np.random.default_rng(seed), len(alts)
    case = np.repeat(np.arange(cases), width)
    person = case // per_person
    data = pd.DataFrame(
        {
            "case": case,
            "alt": np.tile(np.array(list(alts), dtype=object), cases),
            "id": person,
            "x": rng.normal(size=len(case)),
            "price": rng.uniform(1, 4, len(case)),
            "z": rng.normal(size=cases)[person],
            "region": rng.choice(["east", "north", "west"], cases)[person],
            "w": rng.uniform(0.5, 2, cases)[person],
            "f": rng.integers(1, 4, cases)[person],
        }
    )
    noise = rng.random((cases, width))
    keep = (noise > ragged) | (noise >= np.sort(noise, axis=1)[:, [-2]])
    data = data[keep.ravel()].reset_index(drop=True)
    return data.assign(choice=(~data["case"].duplicated()).astype(int))


def simulated(model_class, formula, data, params, *, seed=0, **options):
    """Replace the placeholder by choices drawn from a model."""
    model = model_class.from_formula(formula, data, **options)
    return data.assign(choice=model.simulate(params, seed=seed))


def expanded(data, *, people=False):
    """List each case `f` times; with `people`, each copy belongs to another person."""
    long = data.loc[data.index.repeat(data.f)]
    copy = long.groupby(level=0).cumcount().to_numpy()
    long = long.assign(case=10 * long.case + copy, id=10 * long.id + copy * people)
    return long.reset_index(drop=True)


def derivative(function, point, step=1e-5):
    """Central differences of fourth order; the parameters run along the last axis."""
    point = np.asarray(point, dtype=float)

    def along(move):
        def gap(k):
            return np.asarray(function(point + k * move)) - np.asarray(function(point - k * move))

        return (8 * gap(1) - gap(2)) / (12 * move.sum())

    return np.stack([along(move) for move in np.eye(len(point)) * step], axis=-1)


def assert_close(actual, desired, tol=1e-8):
    """Equal to within `tol` times the largest value."""
    desired = np.asarray(desired, dtype=float)
    scale = np.nanmax(np.abs(desired[np.isfinite(desired)]), initial=0.0)
    np.testing.assert_allclose(np.asarray(actual, dtype=float), desired, rtol=0, atol=tol * scale)


def assert_recovers(results, truth, within=3.5):
    """Every estimate lies within a few of its standard errors of the truth."""
    truth = pd.Series(truth)
    z = (results.params[truth.index] - truth) / results.bse[truth.index]
    assert (z.abs() < within).all(), z


def held_still(model, point):
    """The model with any centres of its draws kept where they are at a point."""
    if not isinstance(kernel := estimator_of(model).kernel, Centred):
        return model
    twin = estimator_of(model).with_options()
    twin.spec.kernel = kernel.with_draws(kernel.draws.count).held(np.asarray(point, dtype=float))
    return with_estimator(model, twin)
