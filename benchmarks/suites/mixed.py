import numpy as np

from harness import Suite
from workloads import finite, long_frame, ours, reference

NAMES = ["pf", "cl", "loc", "wk", "tod", "seas"]
LOGITR = """
names <- c("pf", "cl", "loc", "wk", "tod", "seas")
logitr(data, outcome = "choice", obsID = "case", panelID = "id", pars = names, numDraws = 500,
       randPars = setNames(rep("n", 6), names), vcov = TRUE, predict = FALSE)$logLik
"""


def mixed(names, draws=512, sequence="halton"):
    formula, random = f"choice ~ {' + '.join(names)} | 0", dict.fromkeys(names, "normal")
    return ours("MixedLogit", formula, random=random, panel="id", draws=draws, sequence=sequence)


def xlogit(data, hessian=True):
    from xlogit import MixedLogit

    model = MixedLogit()
    ids = {"alts": data["alt"], "ids": data["case"], "panels": data["id"]}
    # Without num_hess its standard errors come from the optimiser's approximation.
    options = {"randvars": dict.fromkeys(NAMES, "n"), "n_draws": 500, "num_hess": hessian}
    model.fit(data[NAMES], data["choice"], NAMES, **ids, **options, verbose=0)
    return finite(model.loglikelihood, model.stderr)


def many_people(folder):
    people, choices, alts = 50_000, 3, 3
    rng = np.random.default_rng(0)
    x = rng.standard_normal((3, people * choices, alts))
    taste = rng.normal([1.0, -1.0, 0.5], 0.8, (people, 3)).repeat(choices, axis=0)
    utility = np.einsum("kca,ck->ca", x, taste)
    data = long_frame(x, (utility + rng.gumbel(size=utility.shape)).argmax(1))
    return data.assign(id=(data["case"] - 1) // choices)


electricity = reference("electricity")
suite = Suite(
    "Mixed logit",
    "Electricity: a panel, six normal coefficients, 500 Halton draws, errors from the Hessian. "
    "Our default is 512 centred draws. "
    "The 50,000 simulated people make three choices each, with three normal coefficients.",
)
suite.add("ours", electricity, mixed(NAMES, 500))
suite.add("xlogit", electricity, xlogit, needs="xlogit")
suite.add("xlogit, no Hessian", electricity, lambda data: xlogit(data, False), needs="xlogit")
suite.add("logitr", electricity, LOGITR, needs="logitr", problem="its own draws")
suite.add("our default", electricity, mixed(NAMES, sequence="sobol"), problem="centred")
suite.add("5,000 centred", electricity, mixed(NAMES, 5_000, "sobol"), problem="more centred")
suite.add("5,000 draws", electricity, mixed(NAMES, 5_000), problem="draws")
suite.add("50,000 people", many_people, mixed(["x1", "x2", "x3"], 500), problem="people")
suite.faster("ours", "xlogit", at_least=8)
suite.faster("ours", "xlogit, no Hessian")
suite.faster("our default", "xlogit, no Hessian", at_least=8)
suite.faster("ours", "logitr")
suite.memory("5,000 centred", at_most=1000)
suite.memory("5,000 draws", at_most=1000)
suite.memory("50,000 people", at_most=1000)
