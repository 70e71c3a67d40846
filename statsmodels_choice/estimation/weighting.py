"""What the inner layers know of the weights of a choice-based sample."""

from __future__ import annotations

from typing import Protocol

from .._types import Ints, Label
from ..data.sets import ChoiceSets


class Weighting(Protocol):
    """Recognises the sample's cases in other tables, and weights them up to the population.

    A table holds the sample if it has `positions` for all its cases, and either lacks none of
    the sample's or has no strangers. The steps are apart so that partitions can decide together.
    """

    @property
    def columns(self) -> list[Label]:
        """What it reads beside the model's own columns."""

    def label(self, sets: ChoiceSets) -> ChoiceSets:
        """Mark the strata of the estimation sets, as `Sample.weigh` needs."""

    def positions(self, sets: ChoiceSets) -> Ints | None:
        """Where some cases are in the sample, if they all are."""

    def are_strangers(self, sets: ChoiceSets, at: Ints) -> bool:
        """Tell whether other choices show these to be other people under the same ids."""

    def adopt(self, sets: ChoiceSets, at: Ints) -> ChoiceSets:
        """Give cases the weights of those at some positions in the sample."""
