from harness import Suite
from workloads import ours, reference

MLOGIT = """
long <- dfidx(transform(data, choice = choice == 1), idx = c("case", "alt"))
fit <- mlogit(choice ~ price | income | catch, long, probit = TRUE, seed = 20)
stopifnot(is.finite(sqrt(diag(vcov(fit)))))
logLik(fit)
"""

data = reference(
    "fishing",
    "alt != 'charter' and choice.mul(alt != 'charter').groupby(case).transform('sum') == 1",
)
suite = Suite(
    "Multinomial probit",
    "Fishing without charter boats: 730 cases. Our integral is exact and mlogit's is simulated "
    "with 40 draws, so the log-likelihoods need only be within 2.",
)
suite.add("ours", data, ours("MultinomialProbit", "choice ~ price | income | catch"))
suite.add("mlogit", data, MLOGIT, needs="mlogit", tolerance=2)
suite.faster("ours", "mlogit", at_least=10)
