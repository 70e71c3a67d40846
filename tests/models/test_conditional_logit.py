import statsmodels_choice as smc

from ..contract import Contract, Entry


class TestContract(Contract):
    entry = Entry(smc.ConditionalLogit)
