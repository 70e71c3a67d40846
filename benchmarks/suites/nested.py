from functools import partial

from harness import Suite
from peers import larch_logit
from workloads import FORMULA, NESTS, first_cases, ours, simulated

LAMBDAS = (0.5, 0.8)
data, larger = simulated(100_000, LAMBDAS), simulated(300_000, LAMBDAS)
nested, logit = ours("NestedLogit", FORMULA, nests=NESTS), ours("ConditionalLogit", FORMULA)

suite = Suite("Nested logit", "A million rows in two nests, whose lambdas are 0.5 and 0.8.")
suite.add("ours", data, nested, warm_up=first_cases)
suite.add("larch", data, partial(larch_logit, nests=NESTS), needs="larch", warm_up=first_cases)
suite.add("our conditional logit", data, logit, problem="logit", warm_up=first_cases)
suite.add("ours, 3 million rows", larger, nested, problem="larger", warm_up=first_cases)
suite.faster("ours", "larch", at_least=8)
suite.time_ratio("ours", "our conditional logit", at_most=2.5)
suite.linear_memory("ours, 3 million rows", "ours", rows=3)
