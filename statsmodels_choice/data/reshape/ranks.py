"""Reading ranks, and turning rankings into choices."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._types import Bools, Ints, Label
from ..._util import as_list, check_size, listing, position, runs
from ...exceptions import DataError, SpecificationError
from .. import frames, reader
from ..formula.factors import Factor
from ..formula.parsing import Formula
from ..layout import Layout
from ..sets import ChoiceSets


def places(sets: ChoiceSets, name: Label, best: str) -> Ints:
    """Number each row's place from 1, without gaps; 0 if it is unranked. ``sets.y`` holds ranks.

    An outside option whose rank is infinite takes the place after the last ranked alternative.
    """
    position(best, ["low", "high"], "value of best")
    assert sets.y is not None
    rank, case = sets.y, sets.case
    last = (sets.source < 0) & np.isposinf(rank)
    infinite = np.isinf(rank) & ~last
    _refuse(sets, infinite, f"{name!r} is infinite", "Make unranked alternatives missing.")
    if best == "low":
        # Ranks may count from 0, but then every case has one 0. Any other 0 is a code.
        zero = rank == 0
        coded = (rank < 0) | zero & (sets.case_sum(zero.astype(int)) != 1).any()
        _refuse(
            sets,
            coded,
            f"The rank {name!r} is 0 or less",
            "The best has rank 1, and an unranked alternative a missing value. If greater "
            "numbers are better, pass best='high'.",
        )
    key = np.where(last, np.inf, rank if best == "low" else -rank)
    order = np.lexsort((key, case))  # NaN comes last
    key = key[order]
    step = np.cumsum(np.append(True, key[1:] != key[:-1]))
    place = np.empty(len(key), dtype=int)
    place[order] = np.where(np.isnan(key), 0, step - step[sets.start[case]] + 1)
    return place


def rivals(sets: ChoiceSets, place: Ints) -> Ints:
    """Count, for each ranked row, the rows of its case that are not ranked above it."""
    width = place.max() + 2
    key = sets.case * width + np.where(place > 0, place, width - 1)
    return np.where(place > 0, sets.start[sets.case + 1] - np.searchsorted(np.sort(key), key), 0)


def check_depth(depth: Any) -> None:
    """Refuse a number of places that is not a positive whole number."""
    if depth is not None and not (isinstance(depth, int | np.integer) and depth >= 1):
        raise SpecificationError(f"depth must be a whole number of places from 1, not {depth!r}.")


def _refuse(sets: ChoiceSets, bad: Bools, fault: str, remedy: str) -> None:
    if bad.any():
        ids = sets.cases[np.unique(sets.case[bad])]
        raise DataError(f"{fault} in case{'s' * (len(ids) > 1)} {listing(ids)}. {remedy}")


def explode_ranks(
    data: Any,
    rank: str = "rank",
    *,
    case: Any = "case",
    alt: Label = "alt",
    available: Label = None,
    best: str = "low",
    ties: str = "raise",
    depth: int | None = None,
) -> pd.DataFrame:
    """Turn each ranking into a run of choices: the best of all, the best of the rest, and so on.

    Parameters
    ----------
    data : DataFrame
        Long data, with one row for each alternative of each ranking.
    rank : str
        The column of ranks; missing where an alternative is unranked.
    case, alt, available, best
        As for `RankOrderedLogit`. Unavailable rows are left out.
    ties : {"raise", "breslow"}
        With "breslow", each tied alternative is chosen once from the same set.
    depth : int, optional
        Use only this many of the top places.

    Returns
    -------
    DataFrame
        The data's columns, and four that describe the choices. `ranking` identifies the original
        case, to be passed as ``panel=`` or as cluster groups; `case` numbers the choices from 1;
        `stage` is the place that is being filled; and `choice` is 0/1, replacing any column of
        that name. A last alternative, which has no rival, makes no choice.

    Examples
    --------
    >>> import pandas as pd
    >>> data = pd.DataFrame({"case": "Q1", "alt": ["a", "b", "c"], "rank": [2, 1, 3]})
    >>> explode_ranks(data)
       case ranking  stage  choice alt  rank
    0     1      Q1      1       0   a     2
    1     1      Q1      1       1   b     1
    2     1      Q1      1       0   c     3
    3     2      Q1      2       1   a     2
    4     2      Q1      2       0   c     3
    """
    position(ties, ["raise", "breslow"], "value of ties")
    check_depth(depth)
    frame, outcome, ids = frames.to_frame(data), Factor(rank, [rank], bare=True), as_list(case)
    added = ["case", "ranking", "stage"] + ["alt"] * (alt is None)
    if taken := [name for name in added if name in frame.columns and name not in ids]:
        raise DataError(f"The result needs the names {listing(taken)}. Rename those columns.")
    layout = Layout(outcome, case, alt, available=available, ranks=True)
    sets = reader.read(frame, layout, Formula(outcome, [], False, {}), outcome=True)
    place, owner = places(sets, rank, best), sets.case
    size = rivals(sets, place)
    chosen = np.flatnonzero((size > 1) & (place <= (depth or np.inf)))
    chosen = chosen[np.lexsort((place[chosen], owner[chosen]))]
    if ties == "raise":
        again = (np.diff(owner[chosen]) == 0) & (np.diff(place[chosen]) == 0)
        _refuse(
            sets,
            np.isin(np.arange(len(place)), chosen[1:][again]),
            f"{rank!r} has ties",
            "A tie is not one choice. Use RankOrderedLogit, which is exact for ties; or make a "
            "tie for the last place missing; or approximate with ties='breslow'.",
        )
    sizes = sets.sizes[owner[chosen]]
    check_size(
        float(sizes.sum()) * (frame.shape[1] + 4) / 2,
        "The exploded rankings",
        "Use fewer places with depth=, or RankOrderedLogit, which needs no copies.",
    )
    number, rows = runs(sets.start[owner[chosen]], sizes)
    left = (place[rows] == 0) | (place[rows] >= place[chosen][number])
    rows, number = rows[left], number[left]
    head = {
        "case": number + 1,
        "ranking": sets.cases.to_flat_index()[owner[rows]],
        "stage": place[chosen][number],
        "choice": (rows == chosen[number]).astype(int),
    }
    if alt is None:
        head["alt"] = np.array(sets.alts)[sets.alt[rows]]
    rest = frame.drop(columns=list(head), errors="ignore").iloc[sets.source[rows]]
    return pd.concat([pd.DataFrame(head), rest.reset_index(drop=True)], axis=1)
