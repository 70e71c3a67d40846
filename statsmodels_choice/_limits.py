"""The largest counts that the package accepts, as the manual's page of limits states them.

Each lies well above what real studies use, so that a count beyond it is a slip of the keyboard.
"""

from __future__ import annotations

from typing import NamedTuple

from .exceptions import TooLargeError


class Limit(NamedTuple):
    """The most of something, and what to do about more."""

    most: int
    remedy: str


LIMITS = {
    "terms": Limit(10_000, "Use fewer terms."),
    "levels": Limit(10_000, "Pool its levels, or convert it if it holds numbers."),
    "parameters": Limit(15_000, "Look for a category with very many levels, or use fewer terms."),
}


def check_limit(kind: str, count: float, subject: str, remedy: str | None = None) -> None:
    """Refuse a count past its limit: "`subject` has `count` `kind`, and the limit is ..."."""
    most, usual = LIMITS[kind]
    if count > most:
        raise TooLargeError(
            f"{subject} has {int(count):,} {kind}, and the limit is {most:,}. {remedy or usual}"
        )
