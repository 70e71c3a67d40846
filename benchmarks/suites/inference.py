from harness import Suite
from workloads import FORMULA, finite, first_cases, fitted, ours, reference, simulated


def after_fit(data, formula=FORMULA):
    return lambda folder: fitted("ConditionalLogit", formula, data(folder))


def row_errors(results):
    return finite(None, results.get_prediction().se)


def elasticities(results):
    return finite(None, results.elasticities("x1").se)


def joint_regions(results):
    return finite(None, results.get_prediction().conf_int(method="horowitz", joint=True))


suite = Suite("Inference after a fit", "The conditional logit's million rows, unless stated.")
suite.add("fit", simulated(), ours("ConditionalLogit", FORMULA), warm_up=first_cases)
for name, run in {"errors of every row": row_errors, "elasticity matrix": elasticities}.items():
    suite.add(name, after_fit(simulated()), run)
    suite.add(f"{name}, 3 million rows", after_fit(simulated(300_000)), run)
    suite.time_ratio(name, "fit", at_most=2)
    suite.linear_memory(f"{name}, 3 million rows", name, rows=3)

fishing = after_fit(reference("fishing"), "choice ~ price | income | catch")
suite.add("joint Horowitz regions, Fishing", fishing, joint_regions)
suite.seconds("joint Horowitz regions, Fishing", at_most=3)
