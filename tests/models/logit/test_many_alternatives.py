import numpy as np
import pandas as pd
import pytest

import statsmodels_choice as smc

from ...tools import assert_recovers, attributes, simulated

NESTS = {"low": list(range(2500))}
PLAIN = {"panel": "id", "adaptive": False}


@pytest.mark.parametrize(
    ("model_class", "options", "truth"),
    [
        (smc.NestedLogit, {"nests": NESTS}, [1.5, 0.8]),
        (smc.CrossNestedLogit, {"nests": NESTS}, [1.5, 0.8]),
        (smc.MixedLogit, {"random": {"x": "normal"}, "draws": 16, **PLAIN}, [1.0, 0.8]),
        (smc.LatentClassLogit, {"panel": "id"}, [2.0, -1.0, -0.8]),
    ],
)
def test_five_thousand_alternatives(model_class, options, truth):
    data = simulated(model_class, "choice ~ x | 0", attributes(48, range(5000)), truth, **options)
    res = model_class.from_formula("choice ~ x | 0", data, **options).fit(starts=1)
    assert_recovers(res, pd.Series(truth, res.params.index))
    assert len(str(res.summary()).splitlines()) < 70
    assert np.isclose(res.shares(data[data.case < 2]).estimate.sum(), 1)
