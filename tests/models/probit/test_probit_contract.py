"""The contract, for each of the probit's integrators."""

import pytest

import statsmodels_choice as smc

from ...contract import Contract, Entry

FULL = {"chol[c,b]": 0.5, "chol[c,c]": 0.9, "chol[d,b]": 0.3, "chol[d,c]": 0.2, "chol[d,d]": 1.0}


class TestGHK(Contract):
    entry = Entry(
        smc.MultinomialProbit, {"covariance": "iid", "integrator": "ghk4", "draws": 16}, cases=300
    )


@pytest.mark.slow
class TestIndependentErrors(Contract):
    entry = Entry(
        smc.MultinomialProbit,
        {"covariance": "diagonal"},
        {"variance[b]": 0.5, "variance[c]": 0.6, "variance[d]": 0.9},
        cases=1500,
        seed=1,
    )


@pytest.mark.slow
class TestFullCovariance(Contract):
    entry = Entry(smc.MultinomialProbit, {}, FULL, cases=1000, seed=1)


@pytest.mark.slow
class TestClark(Contract):
    entry = Entry(
        smc.MultinomialProbit,
        {"covariance": "diagonal", "integrator": "clark", "random": ["x"]},
        {"variance[b]": 0.5, "variance[c]": 0.6, "variance[d]": 0.9, "sd[x]": 0.7},
        cases=1500,
        seed=1,
    )

    def test_logsum_is_the_integral_of_the_probabilities(self):
        """Here the identity holds only to within Clark's error, which is a few hundredths."""
        res, few = self.entry.fit, self._few
        dearer = few.assign(price=few["price"] + 0.01 * (few["alt"] == "b"))
        found = res.surplus(dearer, few, "price", weights="one").estimate.item()
        assert -found / 0.01 == pytest.approx(self._mean(few)["b"], abs=0.01)
        self._check_errors(lambda r: r.surplus(few[few["alt"] != "a"], few, "price"))
