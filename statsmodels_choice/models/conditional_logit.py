"""McFadden's (1974) conditional logit."""

from __future__ import annotations

from ..kernels.logit import Logit
from ..kernels.utility import Utility
from .base import ChoiceModel


class ConditionalLogit(ChoiceModel):
    """The conditional, or multinomial, logit: probabilities are proportional to exp(V).

    `from_formula` lists the options. statsmodels' own ``ConditionalLogit`` is the fixed-effects
    binary logit, which is this model when each of its groups has exactly one success.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> model = smc.ConditionalLogit.from_formula("choice ~ wait + gcost + avinc", data, base="car")
    >>> round(model.fit().llf, 3)
    -199.128
    """

    _title = "Conditional Logit"

    def _make_kernel(self, utility: Utility) -> Logit:
        return Logit(utility)
