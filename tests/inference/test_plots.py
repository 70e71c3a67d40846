import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import statsmodels_choice as smc
from statsmodels_choice.exceptions import NotAvailableError, SpecificationError

from ..tools import assert_close


def test_intervals(fishing_fit):
    _, given = plt.subplots()
    shares = fishing_fit.shares()
    assert shares.plot(given, method="logit") is given
    drawn = np.array(given.collections[0].get_segments())[:, :, 0]
    assert_close(drawn, shares.conf_int(method="logit"))
    unbounded = fishing_fit.wtp("income[boat]").plot(method="horowitz")
    assert np.isfinite(unbounded.get_xlim()).all()


def test_probability_curve(fishing, fishing_fit):
    one = fishing[:4]
    ax = fishing_fit.plot_probability("price", one, alt="boat", values=[50.0, 157.93])
    assert_close([line.get_ydata()[1] for line in ax.lines], fishing_fit.predict(one))
    assert len(ax.collections) == 4
    with pytest.raises(SpecificationError, match="alt="):
        fishing_fit.plot_probability("price")


def test_probability_against_a_category(travel):
    travel["party"] = np.where(travel["size"] > 1, "group", "alone")
    res = smc.ConditionalLogit.from_formula("choice ~ wait | party", travel).fit()
    assert [t.get_text() for t in res.plot_probability("party").get_xticklabels()] == [
        "alone",
        "group",
    ]


def test_heat_maps(fishing_fit):
    found = fishing_fit.elasticities("price")
    assert_close(found.plot_matrix().images[0].get_array(), found.estimate.unstack())
    assert fishing_fit.prediction_success().plot().texts[0].get_text() == "37.5"


def test_calibration(fishing_fit):
    expected, observed = fishing_fit.plot_calibration(bins=5).lines[1].get_data()
    assert len(observed) == 5 and np.abs(observed - expected).max() < 0.03


def test_simplex(fishing, fishing_fit):
    ax = fishing_fit.get_prediction(fishing[:3]).plot_simplex()
    _, region, _, box = (patch.get_path() for patch in ax.patches)
    centre = region.vertices.mean(axis=0)
    assert box.contains_points(centre + 0.999 * (region.vertices - centre)).all()
    with pytest.raises(NotAvailableError, match="three alternatives, not 4"):
        fishing_fit.shares().plot_simplex()


def test_a_missing_extra_is_named(fishing_fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="extra 'plot'"):
        fishing_fit.shares().plot()
