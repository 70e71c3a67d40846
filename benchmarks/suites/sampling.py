import numpy as np
import pandas as pd

from harness import Suite
from workloads import FORMULA, finite, first_cases, ours, simulated

CHOOSERS = ALTERNATIVES = 100_000
SHARES = dict(zip(range(1, 11), np.linspace(0.145, 0.055, 10), strict=True))
HOUSING = "choice ~ size + quality + rent + rent:income - 1"
METHODS = {
    "uniform": {"size": 50},
    "independent": {"method": "independent", "size": 50},
    "stratified": {"strata": "district", "size": 10},
    "importance": {"weights": "dwellings", "size": 50},
}


def tables():
    """Choosers of ten incomes, and homes."""
    rng = np.random.default_rng(0)
    homes = pd.DataFrame(rng.normal(size=(ALTERNATIVES, 3)), columns=["size", "quality", "rent"])
    homes = homes.assign(dwellings=np.exp(homes["size"]), district=homes.index % 5)
    incomes, chosen = np.linspace(-1, 1, 10), []
    for income in incomes:
        odds = np.exp(homes["size"] + homes["quality"] / 2 + homes["rent"] * (income / 2 - 1))
        chosen.append(rng.choice(ALTERNATIVES, CHOOSERS // 10, p=odds / odds.sum()))
    return pd.DataFrame(
        {"income": incomes.repeat(CHOOSERS // 10), "choice": np.ravel(chosen)}
    ), homes


def stacked(folder):
    """Both tables as one, since a contender's data are a single DataFrame."""
    return pd.concat(tables(), axis=1)


def sample(data, options):
    import statsmodels_choice as smc

    own = ["income", "choice"]
    return smc.sample_alternatives(data[own], data.drop(columns=own), seed=0, **options)


def sampling(options):
    def run(data):
        sample(data, options)

    return run


def wesml(data):
    import statsmodels_choice as smc

    results = smc.WESML.from_formula(FORMULA, data, shares=SHARES).fit()
    return finite(results.llf, results.bse)


suite = Suite(
    "Samples that are not random",
    "WESML on 100,000 cases of 10 alternatives; 50 of 100,000 alternatives for 100,000 choosers.",
)
suite.add("plain fit", simulated(), ours("ConditionalLogit", FORMULA), warm_up=first_cases)
suite.add("WESML", simulated(), wesml, problem="weighted", warm_up=first_cases)
suite.time_ratio("WESML", "plain fit", at_most=1.2)
suite.add(
    "fit to sampled sets",
    lambda folder: sample(stacked(folder), METHODS["uniform"]),
    ours("ConditionalLogit", HOUSING, offset="sampling_correction"),
    problem="sampled",
)
for method, options in METHODS.items():
    suite.add(f"{method} sampling", stacked, sampling(options), problem=method)
    suite.time_ratio(f"{method} sampling", "fit to sampled sets", at_most=1)
    suite.memory(f"{method} sampling", at_most=2000)
