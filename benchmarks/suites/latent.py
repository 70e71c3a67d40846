from harness import Suite
from workloads import finite, ours, reference

ALTS = {1: "train", 2: "sm", 3: "car"}


def larch_model(data):
    import jax
    import larch as lx
    import numpy as np
    from larch import P, X

    jax.config.update("jax_enable_x64", True)
    wide = data.pivot(index="case", columns="alt", values=["time", "cost", "available"])
    wide.columns = [f"{variable}_{alt}" for variable, alt in wide.columns]
    chosen = data[data["choice"] == 1].set_index("case")
    wide["id"] = chosen["id"]
    wide["chosen"] = chosen["alt"].map({alt: code for code, alt in ALTS.items()})

    classes = {}
    for k in (1, 2):
        one = classes[100 + k] = lx.Model()
        one.availability_co_vars = {code: f"available_{alt}" for code, alt in ALTS.items()}
        one.choice_co_code = "chosen"
        for code, alt in ALTS.items():
            utility = P(f"time{k}") * X(f"time_{alt}") + P(f"cost{k}") * X(f"cost_{alt}")
            one.utility_co[code] = utility if alt == "sm" else utility + P(f"{alt}{k}")
    membership = lx.Model()
    membership.utility_co[102] = P("member2")
    dataset = lx.Dataset.construct.from_idco(wide).dc.set_altids(list(ALTS))
    model = lx.LatentClass(membership, classes, dataset, np.float64, groupid="id")
    model.set_cap(25)
    model.pvals = {"time1": -2.0, "cost1": -2.0}  # equal classes are a saddle point
    result = model.maximize_loglike(method="slsqp", quiet=True)
    model.calculate_parameter_covariance()
    return model, result


def larch(data):
    model, result = larch_model(data)
    return finite(result.loglike, model.pstderr)


data = reference("swissmetro")
options = {"classes": 2, "base": "sm", "available": "available", "panel": "id"}
suite = Suite(
    "Latent class logit",
    "Swissmetro: a panel, two classes with their own coefficients and constants. larch runs from "
    "one given start; JAX compiles each new model, so its time includes that even after a warm-up.",
)
suite.add("ours", data, ours("LatentClassLogit", "choice ~ time + cost", **options))
suite.add("larch", data, larch, needs="larch", warm_up=lambda data: data)
suite.faster("ours", "larch", at_least=5)
