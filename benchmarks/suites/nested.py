from functools import partial

from harness import Suite
from peers import larch_logit
from workloads import FORMULA, NESTS, first_cases, ours, simulated

CHOICER = """
data$nest <- ifelse(data$alt <= 5, "low", "high")
as.numeric(logLik(run_nestlogit(data, id_col = "case", alt_col = "alt", choice_col = "choice",
                   covariate_cols = paste0("x", 1:12), nest_col = "nest")))
"""
LAMBDAS = (0.5, 0.8)
data, larger = simulated(100_000, LAMBDAS), simulated(300_000, LAMBDAS)
nested, logit = ours("NestedLogit", FORMULA, nests=NESTS), ours("ConditionalLogit", FORMULA)

suite = Suite("Nested logit", "A million rows in two nests, whose lambdas are 0.5 and 0.8.")
suite.add("ours", data, nested, warm_up=first_cases)
suite.add("larch", data, partial(larch_logit, nests=NESTS), needs="larch", warm_up=first_cases)
suite.add("choicer", data, CHOICER, needs="choicer")
suite.add("our conditional logit", data, logit, problem="logit", warm_up=first_cases)
suite.add("ours, 3 million rows", larger, nested, problem="larger", warm_up=first_cases)
suite.faster("ours", "choicer")
suite.faster("ours", "larch", at_least=8)
suite.time_ratio("ours", "our conditional logit", at_most=2.5)
suite.linear_memory("ours, 3 million rows", "ours", rows=3)
