"""Bhat's (1995) heteroskedastic extreme value model."""

from __future__ import annotations

from ..._types import Floats
from ..._util import listing
from ...estimation.estimator import Estimator
from ...exceptions import BoundaryWarning, ChoiceWarning
from ...kernels.utility import Utility
from ..base import ChoiceModel
from .comparison import HeteroskedasticSide
from .kernel import LARGEST, Heteroskedastic

_FAR = LARGEST / 2  # a ratio of scales at which the smaller error no longer matters


class HeteroskedasticEstimator(Estimator):
    """How a heteroskedastic logit is fitted."""

    kernel: Heteroskedastic
    side_class = HeteroskedasticSide

    def warnings(self, params: Floats) -> list[ChoiceWarning]:
        scale, alts, base = self.kernel.scale(params), self.spec.design.alts, self.spec.design.base
        small = [j for j in range(len(alts)) if scale[j] * _FAR < scale.max()]
        if not small:
            return []
        text = (
            f"The scale of {listing(alts[j] for j in small)} runs towards 0 beside that of "
            f"{listing([alts[scale.argmax()]])}: {listing(f'scale[{alts[j]}]' for j in small)} is "
            f"as little as {scale.min() / scale.max():.2g} times 'scale[{alts[scale.argmax()]}]'. "
        )
        if base in small:
            text += "Since the base's scale is held at 1, all the other estimates grow instead. "
        remedy = (
            "The likelihood may have no maximum with positive scales. Tie or fix some of them "
            "with fit_constrained."
        )
        return [BoundaryWarning(text + remedy)]


class HeteroskedasticLogit(ChoiceModel):
    """A logit whose errors are independent, but have a different scale for each alternative.

    Utility is ``V + scale * error``, with standard extreme value errors. The base's scale is 1,
    and each other alternative has a parameter such as ``scale[air]``, between 0.01 and 100. With
    all scales 1 this is the conditional logit. `from_formula` lists the options.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.fishing()
    >>> res = smc.HeteroskedasticLogit.from_formula("choice ~ price + catch", data).fit()
    >>> list(res.params.index[-3:])
    ['scale[boat]', 'scale[charter]', 'scale[pier]']
    """

    _estimator_class = HeteroskedasticEstimator
    _title = "Heteroskedastic Logit"

    def _make_kernel(self, utility: Utility) -> Heteroskedastic:
        names = [f"scale[{alt}]" for alt in self._spec.design.alts]
        return Heteroskedastic(utility, names, self._spec.design.base)
