"""The printed summaries."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.tableformatting import fmt_params

from ..inference.tables import FrameSummary, Summary, Table

if TYPE_CHECKING:
    from .choice import ChoiceResults

_MOST_ALTERNATIVES = 20
Pairs = list[tuple[str, str]]


def _count(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else f"{value:,.1f}"


def _number(value: float, digits: int) -> str:
    """Fixed notation while it shows two digits or more, and scientific notation beyond."""
    plain = value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e5
    return f"{value:.{digits}f}" if plain else f"{value:.{digits - 1}e}"


def _header(results: ChoiceResults, yname: str | None) -> tuple[Pairs, Pairs]:
    model, fit = results.model, results._fit
    facts, design = model._facts, model._design
    size = facts.rows / facts.cases
    left = [
        ("Dep. Variable:", yname or model.endog_names),
        ("Model:", type(model).__name__),
        ("Method:", fit.estimator),
        ("Converged:", "n/a" if fit.cov_type == "given" else str(fit.converged)),
        ("Covariance Type:", "none" if fit.cov is None else fit.cov_type),
        ("No. Cases:", _count(facts.cases)),
        ("No. Alternatives:", f"{len(design.alts):,}"),
    ]
    if size != len(design.alts):
        left.append(("Mean Set Size:", f"{size:,.2f}"))
    if model._layout.counts:
        left.append(("No. Choices:", _count(facts.choices)))
    if model._layout.panel is not None:
        left.append(("No. People:", _count(model._people)))
    if "n_groups" in fit.cov_kwds:
        left.append(("No. Clusters:", _count(fit.cov_kwds["n_groups"])))
    if facts.dropped:
        left.append(("Cases Dropped:", _count(facts.dropped)))
    right = [
        ("Log-Likelihood:", f"{results.llf:.3f}"),
        ("LL-Null:", f"{results.llnull:.3f}"),
        ("LL-Zero:", f"{results.llzero:.3f}"),
        ("McFadden's R-squ.:", f"{results.prsquared:.4f}"),
        ("LLR p-value:", "n/a" if np.isnan(results.llr_pvalue) else f"{results.llr_pvalue:.4g}"),
        ("AIC:", f"{results.aic:.3f}"),
        ("BIC:", f"{results.bic:.3f}"),
        ("Df Model:", str(results.df_model)),
    ]
    left += results._summary_facts()
    height = (len(left) + len(right) + 1) // 2
    left, right = left[:height], right + left[height:]
    return left + [("", "")] * (height - len(left)), right + [("", "")] * (height - len(right))


def _parameters(results: ChoiceResults, xname: Any, alpha: float) -> pd.DataFrame:
    letter, limits = "t" if results.use_t else "z", results.conf_int(alpha)
    columns = {
        "coef": [_number(value, 4) for value in results.params],
        "std err": [_number(value, 4) for value in results.bse],
        letter: [f"{value:.3f}" for value in results.tvalues],
        f"P>|{letter}|": [f"{value:6.3f}" for value in results.pvalues],
        f"[{alpha / 2:g}": [_number(value, 3) for value in limits[0]],
        f"{1 - alpha / 2:g}]": [_number(value, 3) for value in limits[1]],
    }
    table = pd.DataFrame(columns, index=list(results._names if xname is None else xname))
    table.iloc[~(results.bse > 0).to_numpy(), 1:] = ""
    table.iloc[results.bse.isna().to_numpy(), 1] = "n/a"
    table.iloc[results._fit.restriction.fixed, 1] = "(fixed)"
    return table


def _notes(results: ChoiceResults) -> list[str]:
    model, fit = results.model, results._fit
    design, notes = model._design, []
    if design.has_specific:
        notes.append(f"The base alternative is {design.alts[design.base]}.")
    if len(design.alts) > _MOST_ALTERNATIVES:
        notes.append(f"Only the {_MOST_ALTERNATIVES} most chosen alternatives are listed.")
    null = "the constants alone" if design.has_constants else "equal shares"
    notes.append(f"LL-Zero is for equal shares; LL-Null, and with it R-squared, is for {null}.")
    if fit.cov_type != "nonrobust":
        notes.append(results.cov_kwds["description"])
    repeats = model._layout.panel is not None and model._facts.people < model._facts.cases
    if repeats and not model._kernel.by_person and fit.cov_type not in ("cluster", "given"):
        notes.append(
            "The standard errors take a person's choices as independent, and are too small if "
            "they are not: fit with cov_type='cluster'."
        )
    if not (results._why_no_lr or results._null_is_nested):
        notes.append("The model of LL-Null is no special case of this one, so LLR has no p-value.")
    if results._why_no_lr and fit.cov_type != "given":
        notes.append(
            f"Likelihood ratio tests are not valid, since {results._why_no_lr}: use wald_test."
        )
    if count := len(fit.restriction.rows):
        notes.append(f"The fit has {count} linear constraint{'s' * (count > 1)}.")
    if dropped := model._facts.dropped:
        notes.append(f"{dropped:,} case{'s' * (dropped > 1)} with missing values dropped.")
    paragraphs = [" ".join(filter(None, notes)), *results._summary_notes()]
    return paragraphs + [f"Warning: {text}" for text in results.warnings]


def _further(results: ChoiceResults) -> list[pd.DataFrame]:
    shares = results._summary_shares()
    if len(shares) > _MOST_ALTERNATIVES:
        shares = shares.nlargest(_MOST_ALTERNATIVES, shares.columns[0])
    formats = {name: "{:.4f}".format if "share" in name else _count for name in shares.columns}
    shares = pd.DataFrame({name: shares[name].map(form) for name, form in formats.items()})
    return [*results._summary_tables(), shares.rename_axis("Alternative")]


def _simple(table: pd.DataFrame) -> Table:
    stubs = [str(label) for label in table.index]
    simple = Table(table.to_numpy().tolist(), list(table.columns), stubs, txt_fmt=fmt_params)
    simple[0][0].data, simple[0][0].datatype = table.index.name or "", "stub"
    return simple


def summary(results: ChoiceResults, yname: Any, xname: Any, title: Any, alpha: float) -> Summary:
    """The summary in statsmodels' first style."""
    sides = _header(results, yname)
    left, right = ([(key or " ", [value]) for key, value in side] for side in sides)
    found = Summary()
    title = title or f"{results.model._title} Results"
    found.add_table_2cols(results, title=title, gleft=left, gright=right)
    Table.of(found.tables[0])
    found.tables.append(_simple(_parameters(results, xname, alpha)))
    found.tables += [_simple(table) for table in _further(results)]
    lines = [line for note in _notes(results) for line in _wrap(note)]
    found.add_extra_txt(lines)
    return found


def _wrap(note: str) -> list[str]:
    """Fold a paragraph; leave a drawing, which has its own line breaks, as it is."""
    return note.splitlines() if "\n" in note else textwrap.wrap(note, 78)


def second_summary(
    results: ChoiceResults, yname: Any, xname: Any, title: Any, alpha: float, float_format: str
) -> FrameSummary:
    """The summary in statsmodels' second style, whose tables are DataFrames."""
    found = FrameSummary()
    found.add_title(title or f"Results: {results.model._title}")
    left, right = _header(results, yname)
    # statsmodels takes the format of every table from the first.
    found.add_df(pd.DataFrame(np.hstack([left, right])), False, False, float_format, align="l")
    table = summary2.summary_params(results, xname=xname, alpha=alpha, use_t=results.use_t)
    found.add_df(table, float_format=float_format)
    for table in _further(results):
        found.add_df(table.rename_axis(None))
    for note in _notes(results):
        found.add_text(note)
    return found
