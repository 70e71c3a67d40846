import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import statsmodels_choice as smc
from statsmodels_choice.exceptions import IdentificationError, SeparationError

from ..tools import attributes

logit = smc.ConditionalLogit.from_formula


def test_collinear_columns_are_all_named_and_no_others(travel):
    travel["mix"] = 1e6 * travel.wait + 1e-3 * travel.gcost * 1e6
    with pytest.raises(IdentificationError, match="parameters 'wait', 'gcost', 'mix' are not"):
        logit("choice ~ wait + gcost + travel + mix", travel).fit()
    with pytest.raises(IdentificationError, match=r"'avinc', 'income\[air\]' are not"):
        logit("choice ~ avinc | income", travel, base="car").fit()


def test_a_column_of_zeros_for_one_alternative(travel):
    with pytest.raises(IdentificationError, match=r"nothing about 'wait\[car\]'"):
        logit("choice ~ 0 | 1 | wait", travel).fit()


def test_a_constraint_can_identify(travel):
    res = logit("choice ~ 0 | 1 | wait", travel).fit_constrained("wait[car] = 0")
    assert res.converged and (res.bse.drop("wait[car]") > 0).all()


def without_choosers_of(travel, *alts):
    return travel[~travel.case.isin(travel.case[travel.alt.isin(alts) & (travel.choice == 1)])]


def test_alternatives_that_nobody_chose(travel):
    data = without_choosers_of(travel, "bus", "train")
    fates = (
        r"away: Intercept\[bus\] to -inf, Intercept\[train\] to -inf\. Nobody chose 'bus', 'train'"
    )
    with pytest.raises(SeparationError, match=fates):
        logit("choice ~ wait + gcost", data).fit()
    assert logit("choice ~ wait + gcost | 0", data).fit().converged


def test_a_base_that_nobody_chose(travel):
    with pytest.raises(SeparationError, match=r"Intercept\[train\] to \+inf.*Nobody chose 'air'"):
        logit("choice ~ wait", without_choosers_of(travel, "air")).fit()


@pytest.mark.parametrize("options", [{}, {"method": "bfgs"}, {"maxiter": 3}, {"method": "bhhh"}])
def test_separation_by_a_combination(travel, options):
    travel["other"] = travel.gcost + 1e-2 * travel.choice
    with pytest.raises(SeparationError, match=r"away: gcost to -inf, other to \+inf\."):
        logit("choice ~ wait + gcost + other", travel).fit(**options)


def test_a_single_exception_is_enough_for_a_maximum(travel):
    travel["tell"] = travel.choice.astype(float)
    travel.loc[0, "tell"] = 1.001
    assert logit("choice ~ tell | 0", travel).fit().converged


@pytest.mark.parametrize("seed", range(25))
def test_agrees_with_one_linear_program_on_all_pairs(seed):
    data = attributes(5, "abc", seed=seed)
    z = data[["x", "price"]].to_numpy().reshape(5, 3, 2)
    pairs = (z[:, :1] - z[:, 1:]).reshape(-1, 2) + np.array([0.9, 0])
    data["x"] += 0.9 * data.choice
    best = optimize.linprog(-pairs.sum(axis=0), -pairs, np.zeros(10), bounds=(-1, 1))
    if -best.fun > 1e-9:
        with pytest.raises(SeparationError):
            logit("choice ~ x + price | 0", data).fit()
    else:
        assert logit("choice ~ x + price | 0", data).fit().converged


def test_grouped_choices_exist_only_if_both_sides_are_chosen():
    for first, second in itertools.product([0, 2], [3, 4]):
        data = pd.DataFrame({"case": 1, "alt": ["a", "b"], "n": [first, second]})
        if first:
            res = logit("n ~ 1", data, counts=True).fit()
            assert res.params.item() == pytest.approx(np.log(second / first))
        else:
            with pytest.raises(SeparationError):
                logit("n ~ 1", data, counts=True).fit()
