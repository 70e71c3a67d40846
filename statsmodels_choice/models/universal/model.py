"""McFadden's universal, or mother, logit."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from ..._limits import check_limit
from ..._types import Bools, Floats, Options
from ..._util import as_list, position
from ...data.formula.design import Design
from ...data.names import spelt
from ...estimation.estimator import Estimator
from ...estimation.likelihood import Likelihood
from ...estimation.sample import Sample
from ...estimation.specification import Specification
from ...exceptions import SpecificationError
from ...kernels.base import Parameter
from ...kernels.utility import Utility
from ..base import ChoiceModel
from .kernel import Universal


def attribute_columns(design: Design, variables: Any) -> dict[str, int]:
    """Find columns or terms of parts one and three, as the kernel counts them."""
    groups = sorted(design.groups, key=lambda group: group.part != 1)
    columns = [(name, group) for group in groups for name in group.names]
    known = {
        name: (k, g.term) for k, (name, g) in enumerate(columns) if g.part in (1, 3) and g.codes
    }
    if not known or (variables is not None and not as_list(variables)):
        raise SpecificationError(
            "A universal logit needs attributes of the alternatives, in part one or three of the "
            "formula, and there are none."
        )
    found: dict[str, int] = {}
    for key in known if variables is None else as_list(variables):
        key = spelt(key, [*known, *(term for _, term in known.values())])
        own = {name: k for name, (k, term) in known.items() if key in (name, term)}
        if not own:
            position(key, known, "attribute of the alternatives in the model")
        found |= own
    return found


def check_terms(count: int) -> None:
    """Refuse more cross effects than can be handled."""
    check_limit("cross effects", count, "This universal logit")


class UniversalLogit(ChoiceModel):
    """A logit in which the attributes of every alternative enter the utility of every other.

    It describes any pattern of substitution, though not as utility maximisation, and so has no
    logsum. It has the options of `from_formula`, and one more.

    Parameters
    ----------
    variables : list, optional
        Columns or terms of parts one and three; by default all. ``price[bus,car]`` is the effect
        of car's price on the utility of bus, and counts only where car is available. Cross effects
        that the data cannot tell from earlier terms are left out, which is at least one for each
        variable.

    Examples
    --------
    >>> import statsmodels_choice as smc
    >>> data = smc.datasets.travel_mode()
    >>> model = smc.UniversalLogit.from_formula("choice ~ wait + gcost", data, variables=["gcost"])
    >>> logit = smc.ConditionalLogit.from_formula("choice ~ wait + gcost", data)
    >>> model.fit().compare_lr_test(logit.fit()).df
    11
    """

    _title = "Universal Logit"
    _defaults: ClassVar[Options] = {"variables": None}

    def _make_kernel(self, utility: Utility) -> Universal:
        design, alts = self._spec.design, self._spec.design.alts
        columns = attribute_columns(design, self._spec.options["variables"])
        check_terms(len(columns) * len(alts) * (len(alts) - 1))
        pairs = [(i, j) for i in range(len(alts)) for j in range(len(alts)) if i != j]
        terms = np.array([(k, i, j) for k in columns.values() for i, j in pairs])
        names = [f"{name}[{alts[i]},{alts[j]}]" for name in columns for i, j in pairs]
        # `_built` chooses these from the data, and they are saved with the options.
        kept, units = self._spec.options.get("kept", (np.arange(len(terms)), np.ones(len(terms))))
        return Universal(utility, [Parameter(names[k]) for k in kept], terms[kept], units)

    @classmethod
    def _built(cls, spec: Specification, sample: Sample) -> Estimator:
        kernel, size = spec.kernel, spec.kernel.utility.size
        gram = Likelihood(kernel, sample.blocks(kernel))(np.zeros(kernel.size), 2).curvature
        kept = np.flatnonzero(independent(gram)[size:])
        units = np.sqrt(np.diag(gram)[size + kept] / sample.facts.choices)
        return Estimator(spec.with_options(kept=(kept, units)), sample)


def independent(gram: Floats) -> Bools:
    """Mark the columns that earlier ones do not span, given their products."""
    sd = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
    gram, root = gram / np.outer(sd, sd), np.zeros(gram.shape)
    for k in range(len(gram)):
        left = gram[k:, k] - root[k:, :k] @ root[k, :k]
        if left[0] > 1e-9:
            root[k:, k] = left / np.sqrt(left[0])
    return np.diag(root) > 0
