"""Imports point one way, and the package keeps its hands to itself."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import statsmodels_choice

PACKAGE = Path(statsmodels_choice.__file__).parent
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]
LAYERS = [
    ["exceptions"],
    ["_util", "_limits"],
    ["_differences"],
    ["kernels", "data", "saved"],
    ["estimation", "datasets"],
    ["inference"],
    ["results"],
    ["models"],
    ["sampling"],
    ["diagnostics", "forecast", "partitioned"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def imports(path):
    """Yield the parts of each imported name, with relative imports resolved."""
    here = [PACKAGE.name, *path.relative_to(PACKAGE).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = here[: len(here) + 1 - node.level] if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*start, *module, alias.name] for alias in node.names)


@pytest.mark.parametrize("path", MODULES, ids=lambda path: path.relative_to(PACKAGE).as_posix())
def test_imports_point_down(path):
    layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    for top, *rest in imports(path):
        if top == PACKAGE.name and rest[0] != layer:
            assert HEIGHT[rest[0]] < HEIGHT[layer], ".".join(rest)
        assert not (layer == "kernels" and top in ("pandas", "statsmodels", "patsy"))
    assert not re.search(r"(simplefilter|filterwarnings|random\.seed)\(", path.read_text("utf-8"))


def test_importing_loads_little_beyond_statsmodels():
    script = (
        "import sys, statsmodels.api; before = set(sys.modules); import statsmodels_choice;"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    added = set(run.stdout.split()) - set(sys.stdlib_module_names)
    assert added <= {"statsmodels_choice", "threadpoolctl", "patsy", "scipy", "statsmodels"}
    assert not run.stderr
