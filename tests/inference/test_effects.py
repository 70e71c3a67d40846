from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_choice as smc
from statsmodels_choice.exceptions import DataError, NotAvailableError, SpecificationError

from ..tools import assert_close, attributes, derivative, simulated

logit = smc.ConditionalLogit.from_formula


def own(estimate):
    return np.diag(estimate.estimate.unstack())


def test_fishing_values(fishing, fishing_fit):
    res = fishing_fit
    assert_close(own(res.elasticities("price")), [-0.867695, -0.604584, -0.975248, -0.764350], 1e-6)
    at_means = own(res.elasticities("price", at="mean"))
    assert_close(at_means, [-2.463445, -0.817261, -1.159094, -2.430207], 1e-6)
    dearer = fishing.assign(price=fishing.price + 10 * (fishing.alt == "charter"))
    assert_close(
        res.shares(dearer, fishing).estimate, [0.005773, 0.037822, -0.052132, 0.008537], 2e-5
    )
    assert res.surplus(dearer, fishing, "price").estimate.item() == pytest.approx(
        -3.561219, abs=1e-6
    )
    table = res.prediction_success()
    assert_close(np.diag(table.counts), [37.5389, 181.3480, 200.9108, 60.1042], 1e-6)
    assert table.overall_index == pytest.approx(0.099187, abs=1e-6)
    assert table.overall_index == pytest.approx(table.success_index @ table.predicted_share)
    assert "Normalised index" in str(table.summary())


def test_values_of_time():
    res = logit("choice ~ price + time + change + comfort | 0", smc.datasets.train()).fit()
    assert_close(res.wtp("price").estimate, [-25.54337, -4.84487, -14.04028], 1e-6)


@pytest.fixture(scope="module")
def spector():
    people = sm.datasets.spector.load_pandas().data.rename_axis("case").reset_index()
    long = people.merge(pd.DataFrame({"alt": [0, 1]}), how="cross")
    ours = logit("GRADE ~ 0 | GPA + TUCE + PSI", long).fit()
    return ours, smf.logit("GRADE ~ GPA + TUCE + PSI", people).fit(disp=False)


@pytest.mark.parametrize(
    ("at", "method", "dummy"),
    [
        *product(["overall", "mean", "median", "zero"], ["dydx", "eyex", "dyex", "eydx"], [False]),
        *product(["overall", "mean"], ["dydx"], [True]),
    ],
)
def test_margins_equal_statsmodels_logit(spector, at, method, dummy):
    ours, theirs = (res.get_margeff(at, method, dummy=dummy) for res in spector)
    np.testing.assert_allclose(
        ours.margeff.xs(1, level="of"), theirs.margeff, rtol=1e-6, atol=1e-12
    )
    np.testing.assert_allclose(
        ours.margeff_se.xs(1, level="of"), theirs.margeff_se, rtol=1e-5, atol=1e-12
    )


def test_predictions_equal_statsmodels_logit(spector):
    ours, theirs = (res.get_prediction().summary_frame() for res in spector)
    assert_close(ours.xs(1, level="alt")[["estimate", "se"]], theirs[["predicted", "se"]], 1e-6)
    exact = spector[0].get_prediction().conf_int(method="logit").xs(1, level="alt")
    assert_close(exact, theirs[["ci_lower", "ci_upper"]], 1e-6)
    np.testing.assert_array_equal(*(res.pred_table(0.3) for res in spector))
    each = [res.get_margeff("all") for res in spector]
    assert_close(each[0].margeff.xs(1, level="of"), each[1].margeff.ravel(), 1e-6)


@pytest.mark.parametrize("at", ["overall", "mean"])
@pytest.mark.parametrize("method", ["dydx", "eydx"])
def test_margins_equal_statsmodels_mnlogit(fishing, at, method):
    data = fishing.assign(income=fishing.income / 1000)
    chosen = data[data.choice == 1]
    theirs = (
        sm.MNLogit(chosen.alt, sm.add_constant(chosen.income))
        .fit(disp=False)
        .get_margeff(at, method)
    )
    ours = logit("choice ~ 0 | income", data).fit().get_margeff(at, method)
    assert_close(ours.margeff, theirs.margeff.ravel(), 1e-6)
    assert_close(ours.margeff_se, theirs.margeff_se.ravel(), 1e-5)


class TestThroughTheFormula:
    data = attributes(400, ragged=0.2)
    data = data.assign(fare=data.price * 0.3 + data.x**2, kind=np.where(data.x > 0, "new", "old"))
    data = simulated(smc.ConditionalLogit, "choice ~ x + price | 0", data, [1, -1])
    formula = "choice ~ bs(x, df=4) + np.log(price + fare):region + kind | z + I(z ** 2) | price"
    res = logit(formula, data, weights="w").fit()

    def demand(self, data, by=()):
        weighted = self.res.predict(data) * data.w
        return weighted.groupby([data[name] for name in (*by, "alt")]).sum()

    def rate(self, function, columns, alts):
        def at(step):
            factor = 1 + step[0] * self.data.alt.isin(alts)
            return function(
                self.data.assign(**{name: self.data[name] * factor for name in columns})
            )

        return derivative(at, [0.0], 1e-4)[..., 0]

    def test_segments(self):
        found = self.res.elasticities("price", wrt="b", by="region").estimate
        assert_close(
            found, self.rate(lambda d: np.log(self.demand(d, ["region"])), ["price"], ["b"]), 1e-7
        )

    def test_compound_alternatives_and_several_variables(self):
        group = {"ab": ["a", "b"]}
        found = self.res.elasticities(["price", "fare"], of=[group, "c"], wrt=group).estimate

        def logs(data):
            demand = self.demand(data)
            return np.log([demand["a"] + demand["b"], demand["c"]])

        assert_close(found, self.rate(logs, ["price", "fare"], ["a", "b"]), 1e-7)
        parts = [
            self.res.elasticities(v, of=[group, "c"], wrt=group).estimate for v in ("price", "fare")
        ]
        assert_close(found, parts[0] + parts[1])

    def test_conditional_on_a_group(self):
        def logs(data):
            demand = self.demand(data)[["a", "c"]]
            return np.log(demand / demand.sum())

        found = self.res.elasticities("price", wrt="a", given=["a", "c"]).estimate
        assert_close(found, self.rate(logs, ["price"], ["a"]), 1e-7)
        each = self.res.elasticities("price", wrt="b", given=["a", "c"], at="all").estimate
        assert each.abs().max() < 1e-12  # independence of irrelevant alternatives

    def test_a_trait_of_the_chooser(self):
        found = self.res.elasticities("z").estimate
        assert set(found.index.get_level_values("wrt")) == {"all"}
        assert_close(found, self.rate(lambda d: np.log(self.demand(d)), ["z"], list("abcd")), 1e-7)

    def test_a_spline_up_to_its_ends(self):
        found = self.res.elasticities("x", at="all", wrt="a", of="a").estimate
        rows = self.data.alt == "a"
        # Shrinking towards 0 stays inside the knots.
        near, far = (
            np.log(self.res.predict(self.data.assign(x=self.data.x * (1 - h * rows))))
            for h in (1e-5, 2e-5)
        )
        assert_close(found, ((3 * np.log(self.res.predict()) - 4 * near + far) / 2e-5)[rows], 1e-6)

    def test_categories_get_the_discrete_change(self):
        found, total = self.res.get_margeff().estimate, self.data.groupby("case").w.first().sum()
        west, east = (self.demand(self.data.assign(region=r)) for r in ("west", "east"))
        assert_close(found["region[T.west]"], (west - east) / total)
        old, new = (
            self.demand(self.data.assign(kind=self.data.kind.mask(self.data.alt == "c", k)))
            for k in ("old", "new")
        )
        assert_close(found["kind[T.old]"].xs("c", level="wrt"), (old - new) / total)
        with pytest.raises(SpecificationError, match=r"'kind' enters .* as a category"):
            self.res.elasticities("kind")

    def test_a_threshold_is_a_category(self):
        by_condition = (
            logit("choice ~ I(x > 0) + price", self.data).fit().get_margeff("mean", variable="x")
        )
        by_column = (
            logit("choice ~ kind + price", self.data).fit().get_margeff("mean", variable="kind")
        )
        assert_close(by_condition.estimate, -by_column.estimate)

    def test_means_go_through_the_formula(self):
        res = logit("choice ~ np.log(price) | z", self.data).fit()
        mean = self.data.groupby("alt", as_index=False).price.mean()
        mean = mean.assign(case=0, z=self.data.groupby("case").z.first().mean())
        assert_close(res.elasticities("price", at="mean").se, res.elasticities("price", mean).se)

    def test_surplus_with_a_marginal_utility_for_each_chooser(self):
        res, fewer = (
            logit("choice ~ x + I(price / w)", self.data).fit(),
            self.data.query("alt != 'a'"),
        )
        worth = -res.params["I(price / w)"] / self.data.groupby("case").w.first()
        expected = (
            ((res.logsum(fewer) - res.logsum()) / worth)
            .groupby(self.data.groupby("case").region.first())
            .mean()
        )
        assert_close(res.surplus(fewer, self.data, "price", by="region").estimate, expected, 1e-7)
        with pytest.raises(NotAvailableError, match="one marginal utility of money"):
            self.res.surplus(fewer, self.data, "price")

    def test_diversion(self):
        fewer = self.data.query("alt != 'a'")
        change = self.res.shares(fewer, self.data).estimate
        found = self.res.diversion_ratios(removal=True).estimate.xs("a", level="wrt")
        assert_close(found, -change.drop("a") / change["a"])
        prob = (
            self.res.predict().groupby([self.data.case, self.data.alt]).sum().unstack(fill_value=0)
        )
        both = prob.mul(prob["a"] * self.data.groupby("case").w.first(), axis=0).sum().drop("a")
        assert_close(self.res.diversion_ratios().estimate.xs("a", level="wrt"), both / both.sum())


def test_success_on_a_holdout(fishing):
    res, holdout = logit("choice ~ price + catch", fishing[:2400]).fit(), fishing[2400:]
    predicted = holdout.alt[res.predict(holdout).groupby(holdout.case).idxmax()].to_numpy()
    expected = pd.crosstab(holdout.alt[holdout.choice == 1].to_numpy(), predicted)
    counts = res.prediction_success(holdout, "max").counts
    assert_close(counts, expected.reindex(columns=counts.columns, fill_value=0))


def test_errors_name_the_cause(fishing, fishing_fit):
    res = fishing_fit
    for call, message in [
        (lambda: res.elasticities("prize"), "'prize'. Did you mean 'price'"),
        (lambda: res.elasticities("price", of="yacht"), "alternative in of=: 'yacht'"),
        (lambda: res.elasticities("price", at="middle"), "value of at"),
        (lambda: res.elasticities("price", of="boat", given=["pier"]), "outside given="),
        (lambda: res.get_margeff(method="dxdy"), "method of marginal effects"),
        (lambda: res.wtp("cost"), "not in the model: 'cost'"),
        (lambda: res.wtp("catch"), "no single coefficient"),
        (lambda: res.surplus(fishing, fishing, "cost"), "not in the model: 'cost'"),
        (lambda: res.predict(which="odds"), "value of which"),
    ]:
        with pytest.raises(SpecificationError, match=message):
            call()
    with pytest.raises(DataError, match="same cases, but 1 are in only one"):
        res.shares(fishing[4:], fishing)
    with pytest.raises(DataError, match=r"'price' .by=. varies within cases"):
        res.shares(by="price")
