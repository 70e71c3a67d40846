import numpy as np

from harness import Suite
from workloads import FORMULA, first_cases, long_frame, ours, simulated


def many_alternatives(folder):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((12, 2_000, 1_000))
    utility = np.tensordot(np.linspace(-0.6, 0.6, 12), x, 1)
    chosen = (utility + rng.gumbel(size=utility.shape)).argmax(1)
    chosen[:1_000] = np.arange(1_000)  # a constant exists only if somebody chose the alternative
    return long_frame(x, chosen)


fit = ours("ConditionalLogit", FORMULA)
suite = Suite("Conditional logit at scale", "12 variables and constants.")
suite.add("100,000 cases of 10", simulated(), fit, warm_up=first_cases)
suite.add("1,000,000 cases of 10", simulated(1_000_000), fit, problem="long", warm_up=first_cases)
suite.add("2,000 cases of 1,000", many_alternatives, fit, problem="wide")
suite.time_ratio("1,000,000 cases of 10", "100,000 cases of 10", at_most=12)
suite.memory("2,000 cases of 1,000", at_most=1000)
