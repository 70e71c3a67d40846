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


suite = Suite(
    "Inference after a fit",
    "The conditional logit's million rows, unless stated. The mixed logit is the default fit to "
    "Electricity: a panel with six normal coefficients. The probits have the same data, and a "
    "full covariance or those six tastes.",
)
suite.add("fit", simulated(), ours("ConditionalLogit", FORMULA), warm_up=first_cases)
for name, run in {"errors of every row": row_errors, "elasticity matrix": elasticities}.items():
    suite.add(name, after_fit(simulated()), run)
    suite.add(f"{name}, 3 million rows", after_fit(simulated(300_000)), run)
    suite.time_ratio(name, "fit", at_most=2)
    suite.linear_memory(f"{name}, 3 million rows", name, rows=3)

fishing = after_fit(reference("fishing"), "choice ~ price | income | catch")
suite.add("joint Horowitz regions, Fishing", fishing, joint_regions)
suite.seconds("joint Horowitz regions, Fishing", at_most=3)

NAMES = ["pf", "cl", "loc", "wk", "tod", "seas"]
PANEL = f"choice ~ {' + '.join(NAMES)} | 0"
TASTES = {"random": dict.fromkeys(NAMES, "normal"), "panel": "id"}
electricity = reference("electricity")


def after_panel_fit(model, options):
    def make(folder):
        data = electricity(folder)
        dearer = data.assign(pf=data["pf"].where(data["alt"] != 1, 1.1 * data["pf"]))
        return fitted(model, PANEL, data, **options), dearer, data

    return make


def marginal_effects(given):
    return finite(None, given[0].get_margeff().se)


def share_limits(method):
    return lambda given: finite(None, given[0].shares(*given[1:]).conf_int(method=method))


for label, model, options in [
    ("mixed logit", "MixedLogit", TASTES),
    ("probit", "MultinomialProbit", {}),
    ("probit with tastes", "MultinomialProbit", TASTES | {"random": NAMES, "covariance": "iid"}),
]:
    suite.add(f"{label}: fit", electricity, ours(model, PANEL, **options), problem=label)
    for name, run, most in [
        ("all marginal effects", marginal_effects, 3),
        ("Horowitz limits of four changes in share", share_limits("horowitz"), 5),
        ("simulated limits of four changes in share", share_limits("simulation"), 8),
    ]:
        suite.add(f"{label}: {name}", after_panel_fit(model, options), run, problem=label)
        suite.time_ratio(f"{label}: {name}", f"{label}: fit", at_most=most)
