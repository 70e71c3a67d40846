"""The universal logit's contract. tests/diagnostics/test_iia.py checks its estimates."""

import statsmodels_choice as smc

from ...contract import Contract, Entry


class TestContract(Contract):
    entry = Entry(
        smc.UniversalLogit,
        {"variables": ["x"]},
        own={f"x[{i},{j}]": 0.2 * (i < j) for i in "abcd" for j in "abcd"},
        has_logsum=False,
    )
