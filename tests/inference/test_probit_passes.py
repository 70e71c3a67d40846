"""A probit's effects and limits take no more passes over the cases than a mixed logit's."""

import pytest

import statsmodels_choice as smc
from statsmodels_choice.models.mixed.predictor import Predictor
from statsmodels_choice.models.probit.kernel import Probit

from ..tools import attributes
from .test_thinning import FORMULA, dearer

CASES = 1500
CALLS = {
    "effects": lambda res, data: res.get_margeff().se,
    "horowitz": lambda res, data: res.shares(dearer(data), data).conf_int(method="horowitz"),
    "simulation": lambda res, data: res.shares(dearer(data), data).conf_int(method="simulation"),
}


def fitted(model, truth, **options):
    data = attributes(CASES, "abcd", ragged=0.1)
    data["choice"] = model.from_formula(FORMULA, data, **options).simulate(truth, seed=0)
    return model.from_formula(FORMULA, data, **options).fit(), data


@pytest.fixture(scope="module")
def mixed():
    random = dict.fromkeys(["x", "price"], "normal")
    return fitted(smc.MixedLogit, [1.6, -1.1, 1.3, 0.9], random=random)


@pytest.fixture(
    scope="module",
    params=[
        ([0.9, -0.6, 0.7, 0.5], {"random": ["x", "price"], "covariance": "iid"}),
        ([0.9, -0.6, 0.5, 0.8, 0.6], {"covariance": "diagonal"}),
    ],
    ids=["tastes", "diagonal"],
)
def probit(request):
    truth, options = request.param
    return fitted(smc.MultinomialProbit, truth, **options)


def passes(monkeypatch, call, fit):
    """The cases whose probabilities are computed, over the number of cases."""
    seen, law, predict = [], Probit.law, Predictor._predict
    with monkeypatch.context() as patch:
        patch.setattr(Probit, "law", lambda *at: seen.append(at[2].shape[0]) or law(*at))
        patch.setattr(
            Predictor, "_predict", lambda *at: seen.append(at[3].shape[0]) or predict(*at)
        )
        call(*fit)
    return sum(seen) / CASES


@pytest.mark.parametrize("call", CALLS)
def test_a_probit_takes_no_more_passes_than_a_mixed_logit(monkeypatch, mixed, probit, call):
    own, other = (passes(monkeypatch, CALLS[call], fit) for fit in (probit, mixed))
    assert 1 <= own <= other and own < 40
