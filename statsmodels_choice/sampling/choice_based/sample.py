"""A choice-based sample, weighted up to the population."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import pandas as pd

from ..._types import Floats, Ints
from ...data.formula.interactions import Interactions
from ...data.sets import ChoiceSets
from ...estimation.blocks import BlockSum
from ...estimation.estimator import Estimator
from ...estimation.likelihood import Facts
from ...estimation.sample import Change, Sample
from ...estimation.stages import Mapped
from ...exceptions import NotAvailableError
from ...kernels.base import Kernel
from .strata import reweighted
from .weighting import weighted


class WeightedSample(Sample):
    """The sample of a plain estimator, with each choice weighted by its entry in a table (G, J)."""

    def __init__(self, plain: Estimator, table: Callable[[], Floats]) -> None:
        self.plain, self.drawn, self.table = plain, plain.sample, table
        self.has_data, self.distributed = self.drawn.has_data, self.drawn.distributed
        self.frame = self.drawn.frame

    def refusal(self) -> NotAvailableError:
        return self.drawn.refusal()

    @property
    def weigh(self) -> Change:
        return partial(weighted, table=self.table())

    @cached_property
    def sets(self) -> ChoiceSets:
        return weighted(self.drawn.sets, self.table())

    @property
    def facts(self) -> Facts:
        return Facts.of(self.sets, self.plain.kernel.by_person)

    @property
    def moments(self) -> tuple[Floats, Floats]:
        return self.drawn.moments

    def blocks(self, kernel: Kernel) -> BlockSum:
        same = type(kernel) is type(self.plain.kernel)
        blocks = self.plain.likelihood.blocks if same else self.plain.blocks(kernel)
        return Mapped(blocks, partial(reweighted, self.table()))

    def case_values(self, groups: Any) -> pd.Series:
        return self.drawn.case_values(groups)

    def people(self) -> Ints | None:
        return self.drawn.people()

    def interactions(self, change: Change | None = None) -> Interactions:
        return self.drawn.interactions(self.weigh)
