from harness import Suite
from peers import larch_logit
from workloads import FORMULA, VARIABLES, finite, first_cases, ours, simulated

CHOICER = """
as.numeric(logLik(run_mnlogit(data, id_col = "case", alt_col = "alt", choice_col = "choice",
                   covariate_cols = paste0("x", 1:12))))
"""


def xlogit(data):
    from xlogit import MultinomialLogit

    model = MultinomialLogit()
    options = {"alts": data["alt"], "ids": data["case"], "fit_intercept": True, "verbose": 0}
    model.fit(data[VARIABLES], data["choice"], VARIABLES, **options)
    return finite(model.loglikelihood, model.stderr)


suite = Suite("Conditional logit", "100,000 cases of 10 alternatives; 12 variables and constants.")
suite.add("ours", simulated(), ours("ConditionalLogit", FORMULA), warm_up=first_cases)
suite.add("xlogit", simulated(), xlogit, needs="xlogit", warm_up=first_cases)
suite.add("larch", simulated(), larch_logit, needs="larch", warm_up=first_cases)
suite.add("choicer", simulated(), CHOICER, needs="choicer")
suite.faster("ours", "choicer")
suite.faster("ours", "xlogit", at_least=15)
suite.faster("ours", "larch", at_least=6)
suite.memory_over_data("ours", at_most=2)
