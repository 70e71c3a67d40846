"""Other programs' numbers. Standard errors are from the Hessian unless a key says otherwise."""

import numpy as np
import pandas as pd

BHAT = (
    "noalt == 4 and alt != 'bus' and "
    "case not in [618, 794, 1766, 2139, 3219, 3556, 3559, 3790, 3824, 4032]"
)


def assert_agrees(results, llf, table):
    """`table` maps names to (estimate, standard error)."""
    expected = pd.DataFrame(table, index=["params", "bse"]).T
    assert abs(results.llf - llf) < 1e-6
    assert ((results.params[expected.index] - expected.params).abs() < 1e-3 * expected.bse).all()
    np.testing.assert_allclose(results.bse[expected.index], expected.bse, rtol=1e-3)
