"""Labels and headers that are nearly right must not give another answer in silence."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc
from statsmodels_choice.exceptions import ChoiceWarning

from ..tools import assert_close

logit = smc.ConditionalLogit.from_formula


def test_stray_spaces_split_no_cluster_or_segment(travel):
    region = "r" + (travel.case % 20).astype(str)
    messy = travel.assign(region=region + np.where(travel.case % 40 < 20, "", " "))
    want, res = (logit("choice ~ wait", d).fit() for d in (travel.assign(region=region), messy))
    for groups in ("region", messy["region"]):
        with pytest.warns(ChoiceWarning, match="only in surrounding spaces"):
            found = res.get_robustcov_results("cluster", groups=groups)
        assert_close(found.bse, want.get_robustcov_results("cluster", groups="region").bse)
    with pytest.warns(ChoiceWarning, match="only in surrounding spaces"):
        assert_close(res.shares(by="region").estimate, want.shares(by="region").estimate)


@pytest.mark.parametrize("name", ["cost_car", "cost car", "cost.cra", "car.cost"])
def test_a_leftover_column_is_named(name):
    columns = {"mode": ["car", "bus", "air"], "cost.bus": [2, 3, 1], "cost.air": [7, 8, 9]}
    columns |= {f"time.{alt}": [1, 2, 3] for alt in columns["mode"]}
    wide = pd.DataFrame(columns | {name: [5, 9, 4]})
    with pytest.warns(ChoiceWarning, match=f"no column for 'car', while '{name}'"):
        smc.wide_to_long(wide, "mode")
    long = smc.wide_to_long(wide.rename(columns={name: "cost.car"}), "mode")
    assert long.query("alt == 'car'")["cost"].tolist() == [5, 9, 4]
    assert name in smc.wide_to_long(wide, "mode", varying=["time"])
