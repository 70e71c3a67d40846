"""Check an installation that has no extras: the README's example, and what needs an extra."""

import contextlib
import io
import re
import sys
from pathlib import Path

import statsmodels_choice as smc

package = Path(smc.__file__).parent
assert package.is_relative_to(sys.prefix) and (package / "py.typed").exists()

example = re.findall(r"^```python\n(.*?)^```", Path(sys.argv[1]).read_text("utf-8"), re.S | re.M)[0]
names: dict = {}
with contextlib.redirect_stdout(io.StringIO()) as printed:
    exec(example, names)
assert "Conditional Logit Results" in printed.getvalue()

for extra, call in [("plot", names["res"].plot_calibration), ("datasets", smc.datasets.fishing)]:
    try:
        call()
    except ImportError as error:
        assert extra in str(error), error
    else:
        raise AssertionError(f"The extra {extra!r} should be missing.")
