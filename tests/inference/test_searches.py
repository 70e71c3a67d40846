"""The searches for Horowitz limits, against dense samples of the ellipsoid."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import statsmodels_choice as smc
from statsmodels_choice.exceptions import ConvergenceWarning

RADIUS = stats.norm.isf(0.025)


def log_odds_limits(x, offset, sd):
    """The limits for the first of some alternatives, at parameters 0 with independent errors."""
    names = [f"x{k}" for k in range(x.shape[1])]
    data = pd.DataFrame(x, columns=names).assign(case=1, alt=range(len(x)), v=offset)
    data["choice"] = (data["alt"] == 0).astype(int)
    model = smc.ConditionalLogit.from_formula(f"choice ~ {'+'.join(names)} | 0", data, offset="v")
    res = model.results_at(np.zeros(len(names)), sd**2 * np.eye(len(names)))
    return res.get_prediction(which="logit").conf_int(method="horowitz").iloc[0].to_numpy()


def check_against_a_dense_sample(seed, sd):
    rng = np.random.default_rng(seed)
    size, count = rng.integers(2, 5), rng.choice([3, 6, 20, 60])
    centres = rng.normal(size=(4, size))  # rivals come in clusters of unequal sizes
    x = centres[rng.choice(4, count, p=[0.6, 0.2, 0.1, 0.1])] + 0.3 * rng.normal(size=(count, size))
    offset = 2 * rng.normal(size=count)
    rival, gap = (x[1:] - x[0]) * sd * RADIUS, offset[1:] - offset[0]

    def odds(u):
        return -special.logsumexp(gap + u @ rival.T, axis=-1)

    sphere = rng.normal(size=(5000, size))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    ball = np.vstack([sphere, sphere * rng.random((len(sphere), 1))])
    values, want = odds(ball), []
    for sign in (1, -1):
        ends = [
            optimize.minimize(
                lambda u, sign=sign: sign * odds(u) / (1 + sd),
                start,
                method="SLSQP",
                constraints={"type": "ineq", "fun": lambda u: 1 - u @ u},
                options={"ftol": 1e-12},
            ).x
            for start in ball[np.argsort(sign * values)[:2]]
        ]
        want.append(sign * min(sign * odds(u / max(np.linalg.norm(u), 1)) for u in ends))
    found = log_odds_limits(x, offset, sd)
    assert found[0] <= values.min() + 1e-8 and values.max() - 1e-8 <= found[1]
    np.testing.assert_allclose(found, want, atol=1e-5 * (1 + sd))


@pytest.mark.parametrize("sd", [0.3, 3.0, 100.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_logits_limits_match_a_dense_sample(seed, sd):
    check_against_a_dense_sample(seed, sd)


@pytest.mark.slow
@pytest.mark.parametrize("sd", [0.3, 1.0, 3.0, 20.0])
def test_a_logits_limits_match_many_dense_samples(sd):
    for seed in range(3, 53):
        check_against_a_dense_sample(seed, sd)


def test_many_weak_rivals_can_outweigh_the_strongest():
    x = np.repeat([0.0, 1.0, -2.0], [1, 15, 50])[:, None]
    offset = np.repeat([0.0, -2.1], [16, 50])
    want = -special.logsumexp(offset[1:] - RADIUS * x[1:, 0])
    assert log_odds_limits(x, offset, 1.0)[0] == pytest.approx(want)


def test_an_upper_limit_inside_the_ellipsoid():
    x = np.array([[0.0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    found = log_odds_limits(x, [0, 3, -3, 1, -1], 50.0)
    assert found[1] == pytest.approx(-np.log(4), abs=1e-7)


def test_a_search_that_cannot_converge_warns():
    data = pd.DataFrame({"case": 1, "alt": [1, 2], "choice": [0, 1], "x": [0, 1], "y": [1, 0]})
    model = smc.ConditionalLogit.from_formula("choice ~ x + y | 0", data)
    found = model.results_at([1.0, 0.0], np.eye(2)).transform(
        lambda p: {"rough": p["x"] + p["y"] + 0.01 * np.sin(1e9 * p["x"] * p["y"]), "fine": p["y"]}
    )
    with pytest.warns(ConvergenceWarning, match="for 'rough', whose"):
        found.conf_int(method="horowitz")
