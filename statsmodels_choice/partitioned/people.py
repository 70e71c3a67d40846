"""The traits that interact with attributes, over the people of a Dask table."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from .._types import Floats
from ..data.formula.interactions import Interactions
from ..sampling.choice_based.weighting import weighted
from .prediction import plain_model
from .reading import Emptied, Reading
from .tasks import each

_KINDS = 4096  # the most that a partition sends back


def interactions(model: Any) -> Interactions:
    """Read the estimation data once more, with each person in one partition."""
    plain = plain_model(model)
    sample, layout, by_person = plain._remote, plain._layout, plain._kernel.by_person
    table = sample.table
    if layout.panel is not None and not by_person:
        table = table.by_person(layout)
    weights = None if model is plain else model._weights
    read = partial(_read, sample.reading, weights, by_person)
    frames = table.partitions([*sample.reading.columns, *sample.also])
    found = sample.runner.gather(each(read, frames))
    return Interactions.join([part for part in found if part is not None])


def _read(
    reading: Reading, weights: Floats, by_person: bool, frame: pd.DataFrame
) -> Interactions | None:
    try:
        sets = reading(frame)
    except Emptied:
        return None
    sets = sets if weights is None else weighted(sets, weights)
    found = Interactions.of_people(sets, by_person=by_person, counts=reading.layout.counts)
    return found.thinned(_KINDS)
