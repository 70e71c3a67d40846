"""Models in which a person keeps the same tastes from one choice to the next."""

from __future__ import annotations

import numpy as np

from .._util import listing
from ..data.sets import ChoiceSets
from ..exceptions import DataError
from .base import ChoiceModel


class PanelModel(ChoiceModel):
    """The unit of the likelihood is the person, or the case where there is no panel."""

    def _for_estimation(self, sets: ChoiceSets) -> ChoiceSets:
        _, first, person = np.unique(sets.person, return_index=True, return_inverse=True)
        for role, values in (("weights", sets.weights), ("freq_weights", sets.freq)):
            varies = ~np.isclose(values, values[first][person], rtol=1e-12, atol=0)
            if varies.any() and sets.persons is not None:
                raise DataError(
                    f"{getattr(self._layout, role)!r} ({role}=) varies within the people "
                    f"{listing(sets.persons[np.unique(sets.person[varies])])}. A {self._title} has "
                    "one likelihood for each person, so give each person one weight."
                )
        return super()._for_estimation(sets)
