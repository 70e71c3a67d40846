"""The types of arrays, labels and options. Shapes are given in comments."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Array = NDArray[Any]  # where a function serves arrays of any kind
Label = Hashable  # of an alternative, a case, a segment or a column
Options = dict[str, Any]  # keywords, as the user gave them
