"""Models and forecasts on Dask DataFrames. This is imported only when one arrives.

Nothing here is public: `from_formula`, `predict` and `shares` call it.
"""

from .._util import import_extra

import_extra("dask.dataframe", "dask")

from .building import read  # noqa: E402
from .enumeration import shares  # noqa: E402
from .prediction import predict  # noqa: E402

__all__ = ["predict", "read", "shares"]
