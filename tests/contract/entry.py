from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..tools import attributes

UTILITY = {
    "Intercept[b]": 0.3,
    "Intercept[c]": -0.2,
    "Intercept[d]": 0.1,
    "x": 1.0,
    "price": -0.9,
    "z[b]": 0.4,
    "z[c]": -0.3,
    "z[d]": 0.0,
}


@dataclass
class Entry:
    """A model on ragged sets of the alternatives a to d, with choices drawn from itself."""

    model_class: type
    options: dict = field(default_factory=dict)
    own: dict = field(default_factory=dict)  # true values beyond, or in place of, UTILITY
    cases: int = 400
    seed: int = 0
    formula: str = "choice ~ x + price | z"
    price: str = "price"  # what wtp takes
    sum_tolerance: float = 1e-10  # of the probabilities
    has_logsum: bool = True
    drawn_from: "Entry | None" = None  # another model to draw the choices from

    def model(self, data=None, formula=None, **options):
        data = self.data if data is None else data
        return self.model_class.from_formula(
            formula or self.formula, data, **self.options | options
        )

    def truth(self, model):
        values = UTILITY | self.own
        return pd.Series({name: values[name] for name in model.exog_names})

    @cached_property
    def data(self):
        if self.drawn_from is not None:
            return self.drawn_from.data
        data = attributes(self.cases, seed=self.seed, ragged=0.15)
        model = self.model(data)
        return data.assign(choice=model.simulate(self.truth(model), seed=self.seed + 1))

    @cached_property
    def fit(self):
        return self.model().fit()

    @cached_property
    def few(self):
        """A few cases, for tests that evaluate many times."""
        return self.data[self.data["case"] < 12]

    def at(self, params):
        return self.fit.model.results_at(np.asarray(params))
