"""The alternatives of a wide table, and the columns that make each of its variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._util import as_list, listing, position
from ..exceptions import DataError, SpecificationError
from . import frames, wide_names
from .wide_names import Family, fold

Variables = dict[Any, dict[int, Any]]  # variable -> position of the alternative -> column


@dataclass
class Alternatives:
    labels: list[Any]  # as the column `alt` will show them
    codes: list[Any]  # as the outcome shows them
    given: bool  # by the caller, so that none is to be added


def read_alternatives(
    frame: pd.DataFrame, choice: Any, alternatives: Any, varying: Any, sep: str | None
) -> Alternatives:
    if alternatives is not None:
        codes = as_list(alternatives)
        labels = list(alternatives.values()) if isinstance(alternatives, Mapping) else codes
        if len(labels) < 2 or len({fold(label) for label in labels}) < len(labels):
            raise SpecificationError(
                f"alternatives must hold two or more different labels, not {listing(labels)}."
            )
        return Alternatives(labels, codes, given=True)
    if choice is None:
        raise SpecificationError("With no outcome, list the alternatives in alternatives=.")

    spec = varying if isinstance(varying, Mapping) else {}
    keys = [key for columns in spec.values() if isinstance(columns, Mapping) for key in columns]
    if choice in frame.columns:
        labels = frames.factorize(frame[choice])[1].tolist()
        spelt = pd.Series([fold(label).strip() for label in labels], dtype=object)
        if (twins := spelt.duplicated(keep=False)).any():
            raise DataError(
                f"The labels {listing(labels[i] for i in np.flatnonzero(twins))} in column "
                f"{choice!r} differ only in letter case, spaces or type. Spell them alike."
            )
        # Keys that share nothing with the outcome are another coding, which _named reports.
        if spelt.isin([fold(key) for key in keys]).any():
            labels += [key for key in dict.fromkeys(keys) if fold(key) not in spelt.tolist()]
        if not labels:
            raise DataError(f"Column {choice!r} is empty. List the alternatives in alternatives=.")
    else:
        own = spec.get(choice, choice)
        stem = own if isinstance(own, str) else str(choice)
        tags = wide_names.tags_of(list(frame.columns), stem, sep)
        numbered = all(tag.isdigit() and tag == str(int(tag)) for tag in tags)
        labels = list(dict.fromkeys(keys)) or [int(tag) if numbered else tag for tag in tags]
        if not labels:
            frames.column(frame, choice, "choice")
    return Alternatives(labels, list(labels), given=False)


def find_variables(
    names: list[Any], alts: Alternatives, varying: Any, sep: str | None, outcome_stem: Any
) -> Variables:
    """Say which columns make each variable. Adds to `alts` those that nobody chose."""
    if varying is None:
        families = _detect(names, alts, sep)
        if len(alts.labels) < 2:
            raise DataError(
                f"Only {listing(alts.labels)} was chosen. List the alternatives in alternatives=."
            )
        if not families and (alike := wide_names.look_alike(names, len(alts.labels))):
            raise _mismatch(alike, alts)
        return _by_stem(families)

    spec = dict(varying) if isinstance(varying, Mapping) else {}
    variables: Variables = {}
    if not isinstance(varying, Mapping):
        listed = [name for name in as_list(varying) if name in names]
        spec = {stem: stem for stem in as_list(varying) if stem not in names}
        variables = _by_stem(_detect(listed, alts, sep, fewest=1, listed=True))
        used = {name for columns in variables.values() for name in columns.values()}
        if left := [name for name in listed if name not in used]:
            raise _mismatch(left, alts)
    if outcome_stem is not None and outcome_stem not in variables:
        spec.setdefault(outcome_stem, outcome_stem)

    stems = [stem for stem in spec.values() if isinstance(stem, str)]
    listed = [
        name
        for columns in spec.values()
        if not isinstance(columns, str | Mapping)
        for name in as_list(columns)
        if name is not None
    ]
    if listed and not alts.given:
        _detect(listed, alts, sep, listed=True)
    families = _detect(names, alts, sep, fewest=1, stems=stems) if stems else []
    for name, columns in spec.items():
        if isinstance(columns, str):
            known = [family.stem for family in families]
            if columns not in known:
                raise SpecificationError(
                    f"No column joins the stem {columns!r} to one of the alternatives "
                    f"{listing(alts.labels)}. The columns are {listing(names, 12)}."
                )
            variables[name] = families[known.index(columns)].columns
        else:
            variables[name] = _named(name, columns, names, alts)
    return variables


def _detect(
    names: list[Any],
    alts: Alternatives,
    sep: str | None,
    *,
    fewest: int = 2,
    stems: list[str] | None = None,
    listed: bool = False,
) -> list[Family]:
    """Find the variables under the spelling of the alternatives that fits the names best."""

    def search(tags: list[str], fewest: int) -> list[Family]:
        return wide_names.find_families(names, tags, sep, fewest=fewest, stems=stems)

    best: tuple[int, str, list[str], list[Family]] = (0, "", [], [])
    for prefix, tags in wide_names.spellings(names, alts.labels, alts.codes):
        families = search(tags, min(fewest, len(tags)))
        covered = len({position for family in families for position in family.columns})
        if covered > best[0]:
            best = (covered, prefix, tags, families)
        if covered == len(tags):
            break
    covered, prefix, tags, families = best
    if not families:
        return []
    # Codes 0, 1, 2 against columns 1, 2, 3 must not shift every variable by one.
    may_be_shifted = covered < len(tags) and all(tag.isdigit() for tag in tags)
    if alts.given and not may_be_shifted:
        return families
    extra = wide_names.unchosen_tags(names, tags, families, listed=listed)
    if extra and covered < len(tags):
        raise _mismatch(list(families[0].columns.values()), alts, extra)
    numbers = not any(isinstance(label, str) for label in alts.labels)
    for tag in extra:
        text = tag[len(wide_names.shared_prefix([*tags, fold(tag)])) :]  # 3 from alt3
        label = int(text) if numbers and text.isdigit() else prefix + tag
        alts.labels.append(label)
        alts.codes.append(label)
    return search([*tags, *map(fold, extra)], fewest)


def _mismatch(columns: list[Any], alts: Alternatives, extra: Sequence[str] = ()) -> DataError:
    also = f" (there are also columns for {listing(extra)})" if extra else ""
    return DataError(
        f"Columns such as {listing(columns)} do not match the alternatives "
        f"{listing(alts.labels)}{also}. Map the outcome's values to the labels in the names, as "
        "in alternatives={1: 'train', 2: 'car'}, or give each variable's columns in varying= "
        "(varying={} if nothing varies)."
    )


def _by_stem(families: list[Family]) -> Variables:
    variables: Variables = {}
    for family in families:
        if family.stem in variables:
            both = [*variables[family.stem].values(), *family.columns.values()]
            raise DataError(
                f"The column names are ambiguous: {listing(both, 8)} give the variable "
                f"{family.stem!r} twice. Pass sep=, or list the columns in varying=."
            )
        variables[family.stem] = family.columns
    return variables


def _named(variable: Any, columns: Any, names: list[Any], alts: Alternatives) -> dict[int, Any]:
    """Match the columns that the caller lists for one variable to the alternatives."""
    listed = list(columns.values()) if isinstance(columns, Mapping) else as_list(columns)
    present = [name for name in listed if name is not None]
    for name in present:
        position(name, names, f"column in varying[{variable!r}]")
    if not present:
        raise SpecificationError(f"varying[{variable!r}] names no column. Leave it out.")

    if isinstance(columns, Mapping):
        by_code = set(columns) <= set(alts.codes) and not set(columns) <= set(alts.labels)
        keys = alts.codes if by_code else alts.labels
        what = f"alternative in varying[{variable!r}]"
        return {position(key, keys, what): name for key, name in columns.items() if name in present}
    for _, tags in wide_names.spellings(present, alts.labels, alts.codes):
        if matched := wide_names.match_each(present, tags):
            return matched
    ordered = alts.given or not any(isinstance(label, str) for label in alts.labels)
    if not ordered or len(listed) != len(alts.labels):
        raise SpecificationError(
            f"Cannot tell which of the alternatives {listing(alts.labels)} the columns "
            f"{listing(present)} of {variable!r} belong to. Give a dict from alternative to "
            "column, or one column (or None) for each entry of alternatives=."
        )
    return {at: name for at, name in enumerate(listed) if name is not None}
