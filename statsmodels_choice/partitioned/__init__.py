"""Models and forecasts on Dask DataFrames. This is imported only when one arrives.

Nothing here is public: `from_formula`, `predict` and `shares` call it.
"""

from .._util import import_extra

import_extra("dask.dataframe", "dask")

from .enumeration import shares  # noqa: E402
from .model import from_formula  # noqa: E402
from .people import interactions  # noqa: E402
from .prediction import predict  # noqa: E402

__all__ = ["from_formula", "interactions", "predict", "shares"]
