"""Every Python example in the README and the manual runs. CI runs the notebooks with the site."""

import re
import sys
import types
from pathlib import Path

import pytest

import statsmodels_choice as smc
from statsmodels_choice.exceptions import NotAvailableError

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    page.name: blocks
    for page in PAGES
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
}


@pytest.mark.parametrize("page", EXAMPLES)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    for block in EXAMPLES[page]:
        exec(compile(block, page, "exec"), vars(module))


def test_a_contributed_model_refuses_what_it_cannot_give():
    exec(EXAMPLES["contributing.md"][0].split("\nres = ")[0], scope := {"__name__": "example"})
    model = scope["TremblingLogit"].from_formula("choice ~ wait | 0", smc.datasets.travel_mode())
    res = model.results_at([-0.1, 0.2])
    for call in (res.logsum, lambda: smc.diagnostics.rum_consistency(res)):
        with pytest.raises(NotAvailableError):
            call()
