"""Data as people bring it, for every model. Faults that the reader alone decides are in data/."""

import numpy as np
import pandas as pd
import pytest

from statsmodels_choice.exceptions import DataError, IdentificationError, SeparationError

from ..tools import assert_close


class InputContract:
    def _same(self, data, **options):
        res, before = self.entry.fit, data.copy()
        model = self.entry.model(data, **options)
        assert model.loglike(res.params) == pytest.approx(res.llf, abs=1e-8)
        pd.testing.assert_frame_equal(data, before)
        return model

    def test_row_order_and_index(self):
        data = self.entry.data.sample(frac=1, random_state=0)
        model = self._same(data.set_axis(np.zeros(len(data), dtype=int)))
        assert_close(model.predict(self.entry.fit.params), self.entry.fit.predict()[data.index])
        self._same(data.set_index(["case", "alt"]))

    def test_ids_and_dtypes(self):
        data = self.entry.data
        self._same(data.assign(case=data["case"] * 7 + 2**60, id=data["id"] - 50))
        self._same(data.assign(case=data["case"].map("c{:04d}".format)).convert_dtypes())
        self._same(data.assign(task=data["case"] % 4).drop(columns="case"), case=["id", "task"])

    def test_unavailable_rows_are_absent(self):
        data = self.entry.data
        full = pd.MultiIndex.from_product(
            [data["case"].unique(), list("abcd")], names=["case", "alt"]
        )
        padded = data.assign(av=1).set_index(["case", "alt"]).reindex(full).reset_index()
        padded = padded.fillna({"av": 0, "x": np.inf})
        model = self._same(padded, available="av")
        assert (model.predict(self.entry.fit.params)[padded["av"] == 0] == 0).all()

    def test_single_alternatives_and_zero_weights_add_nothing(self):
        entry = self.entry
        data, last = entry.data, entry.data["id"].max()
        lone = data.iloc[:1].assign(case=10**6, id=last + 1, choice=1)
        if "shares" not in entry.options:  # there, a further chooser changes the sample's shares
            model = self._same(pd.concat([data, lone]))
            assert_close(
                model.hessian(entry.fit.params), entry.fit.model.hessian(entry.fit.params), 1e-6
            )
        idle = entry.few.assign(case=entry.few["case"] + 10**6, id=entry.few["id"] + last + 1)
        model = self._same(pd.concat([data.assign(v=2.0), idle.assign(v=0.0)]), weights="v")
        assert model.nobs == entry.fit.nobs

    def test_units_do_not_matter(self):
        entry = self.entry
        data = entry.data
        res = entry.model(data.assign(x=data["x"] * 1e6, z=data["z"] * 1e-6)).fit()
        assert res.llf == pytest.approx(entry.fit.llf, abs=1e-6)
        assert_close(res.tvalues, entry.fit.tvalues, 1e-4)

    def test_levels_do_not_matter(self):
        entry = self.entry
        res = entry.model(
            entry.data.assign(price=entry.data["price"] + 1e6, z=entry.data["z"] + 1e6)
        ).fit()
        assert res.llf == pytest.approx(entry.fit.llf, abs=1e-5)
        slopes = [name for name in res.params.index if not name.startswith(("Intercept", "member"))]
        assert_close(res.bse[slopes], entry.fit.bse[slopes], 1e-3)

    def test_missing_values(self):
        data = self.entry.data.copy()
        data.loc[data.index[-1], "x"] = np.nan
        with pytest.raises(DataError, match=f"'x' has missing values in case {data['case'].max()}"):
            self.entry.model(data)
        assert self.entry.model(data, missing="drop").nobs == self.entry.fit.nobs - 1

    def test_unidentified_and_separated(self):
        data = self.entry.data
        with pytest.raises(IdentificationError, match=r"'w' never varies.*part two"):
            self.entry.model(formula="choice ~ x + price + w | z").fit()
        with pytest.raises(IdentificationError, match=r"'x', 'price', 'both'.*collinear"):
            self.entry.model(
                data.assign(both=data["x"] + data["price"]), "choice ~ x + price + both | z"
            ).fit()
        tell = ((data["choice"] == 1) & (data["case"] < 40)).astype(float)
        with pytest.raises(SeparationError, match=r"run away: tell to \+inf\."):
            self.entry.model(data.assign(tell=tell), "choice ~ x + price + tell | z").fit()

    def test_unknown_alternative_in_prediction(self):
        few = self.entry.few
        with pytest.raises(DataError, match="no parameters for the alternative 'e'"):
            self.entry.fit.predict(few.assign(alt=few["alt"].replace("a", "e")))
