"""statsmodels' tables and summaries, in which text stays text in HTML, LaTeX and CSV."""

from __future__ import annotations

import copy
import csv
import html
import io
import re
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_latex

_LATEX = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "\r": " ",
}
_NUMBER = re.compile(r"[+-]?((\d[\d,]*\.?\d*|\.\d+)(e[+-]?\d+)?|inf)")


def for_html(text: str) -> str:
    """Escape text that stands between tags."""
    return html.escape(text, quote=False)


def for_latex(text: str) -> str:
    """Escape text for one line of LaTeX."""
    return text.translate(str.maketrans(_LATEX))


def as_csv(rows: Iterable[Iterable[Any]], delimiter: str = ",") -> str:
    """Write rows, with an apostrophe before whatever a spreadsheet would take for a formula."""

    def cell(value: Any) -> str:
        text = str(value).strip().replace("\r", "\n")
        formula = text.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
        return "'" * formula + text

    file = io.StringIO()
    csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows(map(cell, r) for r in rows)
    return file.getvalue().removesuffix("\n")


class Table(SimpleTable):
    """A table whose cells and title are plain text."""

    @classmethod
    def of(cls, table: SimpleTable) -> Table:
        """Adopt a table that statsmodels built."""
        table.__class__ = cls
        return table

    def _escaped(self, escape: Callable[[str], str]) -> SimpleTable:
        twin = copy.deepcopy(self)
        twin.__class__, twin._colwidths = SimpleTable, {}  # noqa: SLF001 - statsmodels' cache
        twin.title = self.title and escape(str(self.title))
        for row in twin:
            for cell in row:
                cell.data = escape(cell.data) if isinstance(cell.data, str) else cell.data
        return twin

    def as_html(self, **formats: Any) -> str:
        return self._escaped(for_html).as_html(**formats)

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        return self._escaped(for_latex).as_latex_tabular(center, **formats | {"replacements": {}})

    def as_csv(self, **formats: Any) -> str:
        title = [[self.title]] if self.title else []
        return as_csv(title + self.data, formats.get("colsep", ","))


def _csv(tables: Iterable[SimpleTable], notes: list[str]) -> str:
    parts = [table.as_csv() for table in tables] + [as_csv([line] for line in notes)]
    return "\n\n".join(filter(None, parts))


def _latex(notes: list[str]) -> str:
    return " \\newline\n".join(for_latex(line) for line in notes if line.strip())


def _html(notes: list[str]) -> str:
    text = for_html("\n".join(notes))  # a drawn tree needs its spaces
    return f'<pre style="white-space: pre-wrap">{text}</pre>' if text else ""


class Summary(summary.Summary):
    """The first style. Further tables keep their width, where statsmodels would stretch them."""

    @property
    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def as_text(self) -> str:
        main, notes = summary.Summary(), summary.Summary()
        main.tables, notes.tables = self.tables[:2], self.tables[-1:]
        notes.extra_txt = self.extra_txt
        return "\n\n".join(part.as_text() for part in [main, *self.tables[2:-1], notes])

    def as_csv(self) -> str:
        return _csv(self.tables, self._notes)

    def as_html(self) -> str:
        return "\n".join([*(table.as_html() for table in self.tables), _html(self._notes)])

    def as_latex(self) -> str:
        tables = [table.as_latex_tabular() for table in self.tables]
        return "\n\n".join([*tables, _latex(self._notes)])


class FrameSummary(summary2.Summary):
    """The second style, whose tables are DataFrames. These hold the text as it is."""

    @property
    def _notes(self) -> list[str]:
        return [line for note in self.extra_txt for line in note.splitlines()]

    @property
    def _tables(self) -> list[Table]:
        pairs = zip(self.tables, self.settings, strict=True)
        return [_from_frame(frame, **settings) for frame, settings in pairs]

    def as_csv(self) -> str:
        """Return the title, the tables and the notes as comma-separated values."""
        title = as_csv([[self.title]]) + "\n" if self.title else ""
        return title + _csv(self._tables, self._notes)

    def as_html(self) -> str:
        return "\n".join([*(table.as_html() for table in self._tables), _html(self._notes)])

    def as_latex(self, label: str = "") -> str:
        head = [rf"\caption{{{for_latex(self.title or '')}}}", rf"\label{{{label}}}"]
        tables = "\n\n".join(table.as_latex_tabular() for table in self._tables)
        lines = [r"\begin{table}", *head, tables, r"\end{table}", r"\bigskip", _latex(self._notes)]
        return "\n".join(lines)


def _from_frame(
    frame: pd.DataFrame, index: bool, header: bool, float_format: str, align: str
) -> Table:
    cells = [
        [float_format % value if isinstance(value, float) else str(value) for value in row]
        for row in frame.itertuples(index=False)
    ]
    return Table(
        cells,
        list(map(str, frame.columns)) if header else None,
        list(map(str, frame.index)) if index else None,
        ltx_fmt=fmt_latex | {"data_aligns": align, "header_align": align},
    )
