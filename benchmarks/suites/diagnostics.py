from harness import Suite
from workloads import FORMULA, NESTS, first_cases, fitted, ours, simulated


def after_fit(cases, larger=None, formula=FORMULA, **options):
    """The logit's fit and, if a class is named, a larger model that is built but not fitted."""

    def make(folder):
        import statsmodels_choice as smc

        data = simulated(cases)(folder)
        data["group"] = data["case"] % 10
        data["square"] = data["x1"] ** 2
        model = larger and getattr(smc, larger).from_formula(formula, data, **options)
        return fitted("ConditionalLogit", FORMULA, data), model

    return make


def test(name, *arguments, **options):
    def run(given):
        import statsmodels_choice as smc

        results, larger = given
        first = [results] if larger is None else [results, larger]
        getattr(smc.diagnostics, name)(*first, *arguments, **options)

    return run


def calibrate(given):
    import statsmodels_choice as smc

    smc.forecast.calibrate(given[0], dict.fromkeys(range(1, 11), 0.1))


JOBS = {
    "score, a variable": (
        test("score_test"),
        "ConditionalLogit",
        {"formula": FORMULA + " + square"},
    ),
    "score, nests": (test("score_test"), "NestedLogit", {"nests": NESTS}),
    "score, scales": (test("score_test"), "HeteroskedasticLogit", {}),
    "score, variances": (
        test("score_test"),
        "MixedLogit",
        {"random": {"x1": "normal", "x2": "normal"}},
    ),
    "Hausman-McFadden": (test("hausman_mcfadden", [1]), None, {}),
    "Hausman-McFadden, random, sandwich": (test("hausman_mcfadden", form="sandwich"), None, {}),
    "Small-Hsiao": (test("small_hsiao", [1]), None, {}),
    "universal logit": (test("universal_logit"), None, {}),
    "residuals": (test("residual_test"), None, {}),
    "residuals, groups": (test("residual_test", "group"), None, {}),
    "goodness of fit": (test("goodness_of_fit"), None, {}),
    "existence": (test("existence"), None, {}),
    "calibrate": (calibrate, None, {}),
}

suite = Suite("Tests of specification", "The conditional logit's million rows, unless stated.")
suite.add("fit", simulated(), ours("ConditionalLogit", FORMULA), warm_up=first_cases)
for name, (run, larger, options) in JOBS.items():
    suite.add(name, after_fit(100_000, larger, **options), run)
    suite.time_ratio(name, "fit", at_most=3)
for name in ("Hausman-McFadden", "Small-Hsiao", "residuals"):
    suite.add(f"{name}, 3 million rows", after_fit(300_000), JOBS[name][0])
    suite.linear_memory(f"{name}, 3 million rows", name, rows=3)


def outside_the_range(folder):
    return fitted("NestedLogit", FORMULA, simulated(lambdas=(1.2, 0.8))(folder), nests=NESTS), None


nested = ours("NestedLogit", FORMULA, nests=NESTS)
suite.add("nested fit", simulated(lambdas=(1.2, 0.8)), nested, problem="nested")
suite.add("Daly-Zachary conditions", outside_the_range, test("rum_consistency"))
suite.time_ratio("Daly-Zachary conditions", "nested fit", at_most=3)
