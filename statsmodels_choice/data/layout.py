"""Which columns play which role."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._util import as_list, position
from ..exceptions import SpecificationError
from .factors import Factor

OUTSIDE = "outside"
CORRECTION = "sampling_correction"  # the offset that `sample_alternatives` writes


@dataclass(frozen=True)
class Layout:
    """The options that every model takes, as the user gave them."""

    outcome: Factor
    case: Any = "case"
    alt: Any = "alt"
    base: Any = None
    available: Any = None
    panel: Any = None
    weights: Any = None
    freq_weights: Any = None
    counts: bool = False
    offset: Any = None
    missing: str = "raise"
    alternatives: list[Any] | None = None
    outside: bool = False
    ranks: bool = False  # the outcome is a rank, missing where unranked

    def __post_init__(self) -> None:
        position(self.missing, ["raise", "drop"], "value of missing")
        if self.outside and self.base not in (None, OUTSIDE):
            raise SpecificationError(
                "With outside=True the outside option, whose utility is 0, is the base. "
                "Leave out base=."
            )

    @property
    def case_columns(self) -> list[Any]:
        """The columns that identify a case; none if each row is a case."""
        return [] if self.case is None else as_list(self.case)
