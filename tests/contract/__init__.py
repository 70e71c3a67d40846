"""The tests that every model must pass. A model joins with one class in its own test file:

class TestContract(Contract):
    entry = Entry(smc.NestedLogit, {"nests": {"n": ["a", "b"]}}, {"lambda[n]": 0.6})
"""

from .entry import Entry
from .inference import InferenceContract
from .inputs import InputContract
from .interface import InterfaceContract


class Contract(InterfaceContract, InferenceContract, InputContract):
    entry: Entry


__all__ = ["Contract", "Entry"]
