"""Every derived quantity against brute force through `predict`."""

import numpy as np
import pandas as pd
import pytest

from statsmodels_choice.exceptions import NotAvailableError

from ..tools import assert_close, derivative

GIVEN = {"unconditional": False}  # the cases are given, as by default in a random sample


class InferenceContract:
    def _check_errors(self, call, tol=1e-5):
        """The delta method, with a Jacobian from differences of point estimates."""
        res = self.entry.fit
        slope = derivative(lambda params: call(self.entry.at(params)).estimate, res.params, 3e-4)
        assert_close(call(res).cov(), slope @ res.cov_params().to_numpy() @ slope.T, tol)

    def _mean(self, data, weights=None):
        """Shares from `predict`, with equal weights."""
        return self.entry.fit.predict(data).groupby(data["alt"]).sum() / data["case"].nunique()

    @property
    def _few(self):
        return self.entry.few.drop(columns="choice").assign(one=1.0)

    def test_probabilities(self):
        res, data = self.entry.fit, self.entry.data
        prob = res.predict()
        assert prob.index.equals(data.index) and (prob > 0).all()
        assert_close(prob.groupby(data["case"]).sum(), np.ones(res.nobs), self.entry.sum_tolerance)
        one = data[data["case"] == 7].drop(columns="choice").iloc[::-1]
        assert_close(res.predict(one), prob[one.index], 1e-10)
        masked = self.entry.fit.get_prediction(self._few)
        assert_close(masked.estimate, prob[self._few.index], 1e-10)
        odds = res.get_prediction(self._few, which="logit")
        assert_close(1 / (1 + np.exp(-odds.estimate)), masked.estimate, 1e-9)
        assert_close(odds.se * masked.estimate * (1 - masked.estimate), masked.se, 1e-7)
        self._check_errors(lambda r: r.get_prediction(self._few))

    def test_shares_and_their_changes(self):
        res, few = self.entry.fit, self._few
        fewer = few[few["alt"] != "a"]
        assert_close(res.shares(few, weights="one").estimate, self._mean(few))
        change = self._mean(fewer).sub(self._mean(few), fill_value=0)
        assert_close(res.shares(fewer, few, weights="one").estimate, change)
        self._check_errors(lambda r: r.shares(fewer, few, by="region", weights="w", **GIVEN))

    def test_elasticities(self):
        res, few = self.entry.fit, self._few
        found = res.elasticities("price", few, weights="one").estimate

        def log_shares(rise):
            return np.log(
                self._mean(few.assign(price=few["price"] * (1 + rise[0] * (few["alt"] == "b"))))
            )

        assert_close(found.xs("b", level="wrt"), derivative(log_shares, [0.0], 1e-4)[:, 0], 1e-6)
        self._check_errors(lambda r: r.elasticities("price", few, wrt="b", **GIVEN))
        self._check_errors(lambda r: r.elasticities("z", few[few["case"] < 3], at="all"))
        assert np.isfinite(res.elasticities("price", at="mean").se).all()

    def test_marginal_effects(self):
        res, few = self.entry.fit, self._few
        found = res.get_margeff(variable="z", data=few, weights="one").estimate
        expected = derivative(
            lambda step: self._mean(few.assign(z=few["z"] + step[0])), [0.0], 1e-4
        )
        assert_close(found, expected[:, 0], 1e-6)
        ratios = res.diversion_ratios("price", few).estimate
        assert_close(ratios.groupby("wrt").sum(), np.ones(4), 1e-6)

    def test_logsum_is_the_integral_of_the_probabilities(self):
        res, few = self.entry.fit, self._few
        dearer = few.assign(price=few["price"] + 0.01 * (few["alt"] == "b"))
        if not self.entry.has_logsum:
            with pytest.raises(NotAvailableError):
                res.surplus(dearer, few, "price").summary_frame()
            return
        # Roy's identity: a small rise in a price costs its buyers that much each.
        loss = -0.01 * (self._mean(few) + self._mean(dearer))["b"] / 2
        found = res.surplus(dearer, few, "price", weights="one").estimate.item()
        assert found == pytest.approx(
            loss,
            rel=max(1e-4, 10 * self.entry.sum_tolerance, 0.02 * ("draws" in self.entry.options)),
        )
        assert (res.logsum(dearer) <= res.logsum(few) + 1e-9).all()
        self._check_errors(lambda r: r.surplus(few[few["alt"] != "a"], few, "price", **GIVEN))

    def test_horowitz_limits_enclose_the_ellipsoid(self):
        res, one = self.entry.fit, self._few[self._few["case"] == 1]
        prediction = res.get_prediction(one)
        limits = prediction.conf_int(method="horowitz").to_numpy()
        ellipsoid = res._fitted.ellipsoid
        u = np.random.default_rng(0).normal(size=(40, ellipsoid.size))
        u = np.vstack([u, -u]) * 1.9599 / np.linalg.norm(np.vstack([u, u]), axis=1, keepdims=True)
        prob = np.array(
            [self.entry.at(p).predict(one) for p in ellipsoid.params(u[ellipsoid.inside(u)])]
        )
        assert (limits[:, 0] <= prob).all() and (prob <= limits[:, 1]).all()
        assert (limits > 0).all() and (limits < 1).all()
        width = np.diff(limits)[:, 0]
        for method in ("logit", "simulation"):
            other = prediction.conf_int(method=method, draws=400).to_numpy()
            near = np.abs(other - limits).max(axis=1) < 0.35 * width
            assert near[prediction.estimate > 0.05].all()  # for rare choices they rightly differ
        joint = prediction.conf_int(method="horowitz", joint=True).to_numpy()
        assert (joint[:, 0] <= limits[:, 0] + 1e-9).all() and (
            joint[:, 1] >= limits[:, 1] - 1e-9
        ).all()
        # A share of one case is the same quantity, found by other code.
        shares = res.shares(one, **GIVEN).conf_int(method="horowitz")
        assert_close(shares, limits, 1e-5)

    def test_values_and_success(self):
        res = self.entry.fit
        assert (res.wtp(self.entry.price).se > 0).all()
        assert_close(res.transform(lambda p: p * 2).se, 2 * res.bse, 1e-6)
        table = res.prediction_success()
        assert table.counts.to_numpy().sum() == pytest.approx(res.nobs)
        assert table.overall_index > 0.05
        assert res.pred_table().sum() == pytest.approx(res.nobs)
        assert isinstance(res.predict(which="utility"), pd.Series)
        assert len(res.plot_probability("price", alt="a").lines) == 4
