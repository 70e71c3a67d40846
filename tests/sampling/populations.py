"""Populations with known parameters, and samples drawn from them on the choice."""

from functools import cache

import numpy as np
import pandas as pd

import statsmodels_choice as smc

from ..tools import attributes

NESTS = {"n": ["a", "b"]}
TRUTH = {"Intercept[b]": -1.0, "Intercept[c]": 0.8, "x": 1.0, "price": -0.9, "lambda[n]": 0.5}
FORMULA, NO_CONSTANTS = "choice ~ x + price", "choice ~ x + price - 1"
EQUAL = {"a": 300, "b": 300, "c": 300}


class Population:
    """A finite set of kinds of people, each of whom chooses by the true model."""

    def __init__(self, formula=FORMULA, model=smc.ConditionalLogit, kinds=1500, **options):
        self.formula, self.model_class, self.options = formula, model, options
        table = attributes(kinds, "abc", seed=1, per_person=1)
        # Alternative b is worse, and the regions differ, so no design is self-weighting.
        table["x"] += (table["alt"] == "b") * np.where(table["region"] == "east", 0.0, -1.5)
        built = self.model(table)
        self.truth = pd.Series({name: TRUTH[name] for name in built.exog_names})
        self.prob = built.predict(self.truth).to_numpy().reshape(kinds, 3)
        self.table = table[["case", "alt", "x", "price", "region"]]
        self.region = table["region"].to_numpy()[::3]
        self.shares = dict(zip("abc", self.prob.mean(axis=0), strict=True))
        self.joint = pd.DataFrame(self.prob / kinds, columns=list("abc")).groupby(self.region).sum()

    def model(self, data, **options):
        return self.model_class.from_formula(self.formula, data, **self.options | options)

    def sample(self, quotas=EQUAL, seed=0):
        """A key of `quotas` is the letters that a subsample covers, perhaps with a region."""
        rng, cells, names = np.random.default_rng(seed), [], []
        for key, size in quotas.items():
            letters, _, region = key.partition(" ")
            mass = self.prob * np.isin(list("abc"), list(letters))
            mass = (mass * (self.region == region)[:, None] if region else mass).ravel()
            cells.append(rng.choice(len(mass), size, p=mass / mass.sum()))
            names += [letters] * size
        kind, chosen = np.divmod(np.concatenate(cells), 3)
        rows = self.table.iloc[(3 * kind[:, None] + np.arange(3)).ravel()].reset_index(drop=True)
        return rows.assign(
            case=np.repeat(np.arange(len(kind)), 3) + 10_000,
            choice=(chosen[:, None] == np.arange(3)).ravel().astype(int),
            survey=np.repeat(names, 3),
        )


@cache
def population(kind="logit"):
    if kind == "nested":
        return Population(model=smc.NestedLogit, nests=NESTS)
    return Population(FORMULA if kind == "logit" else NO_CONSTANTS)


def covers(*names):
    return {"sample": "survey", "covers": {name: list(name) for name in names}}
