"""Every family's kernel takes a utility that is not linear in its parameters."""

from dataclasses import replace

import numpy as np
import pytest

import statsmodels_choice as smc
from statsmodels_choice.estimation.blocks import Blocks
from statsmodels_choice.estimation.distance import Distance
from statsmodels_choice.exceptions import NotAvailableError
from statsmodels_choice.kernels.utility import Utility
from statsmodels_choice.models.mixed.centred import Centred
from statsmodels_choice.sampling.choice_based.kernel import Marginal

from ..tools import assert_close, attributes, derivative


class BoxCox(Utility):
    """exp(d * z) * (constant + a * x + b * boxcox(price, power)) + offset.

    It stands in for ``x + price + f + z``: the power has the place of f, and d that of z.
    """

    def __init__(self, linear):
        self.inner, self.size = linear, linear.size
        _, self.b, self.power, self.d = linear.generic

    def parts(self, params, block):
        """The scale, and the transformed price with its two derivatives by the power."""
        power, log = (
            params[..., [self.power]],
            np.log(np.where(block.available, block.x[..., 1], 1)),
        )
        grown = np.exp(power * log)
        value = (grown - 1) / power
        first = (grown * log - value) / power
        scale = np.exp(params[..., [self.d]] * block.x[..., 3])
        return scale, value, first, (grown * log**2 - 2 * first) / power

    def as_design(self, params, block):
        """The design on which the linear utility has our values, if f and z are left out."""
        scale, price, *_ = self.parts(params, block)
        x = np.dstack([block.x[..., 0] * scale, price * scale, block.x[..., 2:]])
        xs = block.xs.copy()
        xs[..., :1] *= scale[..., None]
        return replace(block, x=x, xs=xs)

    def outer(self, params):
        return params[..., : self.size] * ~np.isin(np.arange(self.size), [self.power, self.d])

    def value(self, params, block, absent=-np.inf):
        return self.inner.value(self.outer(params), self.as_design(params, block), absent)

    def slopes(self, params, block):
        scale, _, first, _ = self.parts(params, block)
        z = self.inner.dense(self.as_design(params, block))
        z[..., self.power] = scale * params[..., [self.b]] * first
        z[..., self.d] = block.x[..., 3] * self.value(params, replace(block, offset=None), 0.0)
        return z

    def curvature(self, params, block, weights):
        assert not weights[~block.available].any()
        scale, _, first, second = self.parts(params, block)
        total, b, power = np.zeros((self.size, self.size)), self.b, self.power
        total[b, power] = total[power, b] = np.sum(weights * scale * first)
        total[power, power] = params[b] * np.sum(weights * scale * second)
        by_scale = np.einsum("ns,nsk->k", weights * block.x[..., 3], self.slopes(params, block))
        total[self.d] = total[:, self.d] = by_scale
        return total


class Sinh(Utility):
    """The hyperbolic sine of a linear utility."""

    def __init__(self, linear):
        self.inner, self.size = linear, linear.size

    def value(self, params, block, absent=-np.inf):
        return np.sinh(self.inner.value(params, block))

    def slopes(self, params, block):
        return np.cosh(self.inner.value(params, block))[..., None] * self.inner.dense(block)

    def curvature(self, params, block, weights):
        return self.inner.gram(weights * self.value(params, block), block.x, block.xs)


def generator(y, own):
    lam = own["lam"]
    return (y["a"] ** (1 / lam) + y["b"] ** (1 / lam)) ** lam + y["c"] + y["d"]


TREE = {"nests": {"upper": [{"lower": ["a", "b"]}, "c"]}}
PANEL = {"panel": "id", "draws": 16}
# Here the power and the scale are the same for everyone, so there is a linear twin.
TWINNED = {
    "logit": (smc.ConditionalLogit, {}),
    "nested": (smc.NestedLogit, TREE),
    "unscaled": (smc.NestedLogit, TREE | {"scaled": False}),
    "crossed": (smc.CrossNestedLogit, {"nests": {"left": ["a", "b"], "right": ["b", "c", "d"]}}),
    "gev": (smc.GEV, {"generator": smc.Generator(generator, {"lam": 0.6})}),
    "heteroskedastic": (smc.HeteroskedasticLogit, {}),
    "universal": (smc.UniversalLogit, {"variables": ["f"]}),
    "probit": (smc.MultinomialProbit, {"draws": 16}),
    "probit with tastes": (smc.MultinomialProbit, {"draws": 16, "random": ["x", "price"]}),
    "latent": (smc.LatentClassLogit, {"panel": "id", "shared": ["f", "z"], "membership": "~ w"}),
    "mixed": (smc.MixedLogit, PANEL | {"random": {"x": "normal", "price": "-lognormal"}}),
    "components": (smc.MixedLogit, PANEL | {"error_components": {"near": ["a", "b"]}}),
    "pooled": (smc.PooledSetLogit, {"zone": "id"}),
    **{ties: (smc.RankOrderedLogit, {"ties": ties}) for ties in ("exact", "efron", "breslow")},
}
FAMILIES = TWINNED | {
    "power by class": (smc.LatentClassLogit, {"panel": "id"}),
    "random power": (smc.MixedLogit, PANEL | {"random": {"f": "normal", "z": "uniform"}}),
}


def build(name):
    """A family's kernel on `BoxCox`, its linear one, a block, and parameters."""
    model_class, options = FAMILIES[name]
    data, rng = attributes(24, ragged=0.3), np.random.default_rng(1)
    data["rank"] = rng.integers(1, 4, len(data))
    data["rank"] = data.groupby("case")["rank"].rank(method="min")
    data["luck"], data["z"] = rng.random(len(data)), data["z"] / 2
    data["choice"] = data["luck"] == data.groupby("case")["luck"].transform("max")
    outcome = "rank" if model_class is smc.RankOrderedLogit else "choice"
    model = model_class.from_formula(
        f"{outcome} ~ x + price + f + z", data, weights="w", offset="luck", **options
    )
    spec = model._spec
    linear = spec.kernel
    kernel = spec.family.make_kernel(spec, BoxCox(linear.utility))
    params = rng.uniform(0.3, 0.6, kernel.size)
    return (
        kernel,
        linear,
        model._estimator.likelihood.blocks.total(lambda block: [block])[0],
        params,
    )


def check_terms(kernel, params, block):
    if isinstance(kernel, Centred):
        kernel = kernel.with_draws(kernel.draws.count).held(params)
    terms = kernel.terms(params, block, 2)
    assert_close(terms.loglike, kernel.terms(params, block, 0).loglike, 1e-12)
    assert_close(terms.score, derivative(lambda p: kernel.terms(p, block, 0).loglike, params), 1e-7)
    bend = derivative(lambda p: kernel.terms(p, block, 1).score.sum(axis=0), params)
    assert_close(terms.hessian, bend, 1e-6)


def finite(values, block):
    return values[block.available]


@pytest.mark.parametrize("name", TWINNED)
def test_values_are_those_of_a_linear_utility_on_the_transformed_design(name):
    kernel, linear, block, params = build(name)
    utility, twin = kernel.utility, params.copy()
    twin[: utility.size] = utility.outer(params)
    design = utility.as_design(params, block)
    assert not block.complete
    assert_close(kernel.log_prob(params, block), linear.log_prob(twin, design), 1e-10)
    assert_close(kernel.terms(params, block, 0).loglike, linear.terms(twin, design, 0).loglike)
    if kernel.by_person and not kernel.is_pooled:
        assert_close(kernel.posterior(params, block), linear.posterior(twin, design))
    assert_close(kernel.mean_utility(params, block), linear.mean_utility(twin, design), 0.02)


@pytest.mark.parametrize("name", FAMILIES)
def test_score_and_hessian(name):
    kernel, _, block, params = build(name)
    check_terms(kernel, params, block)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.slow
def test_slopes_of_predictions(name):
    kernel, _, block, params = build(name)
    slope = kernel.jacobian(params, block)[1]
    expected = derivative(lambda p: finite(kernel.log_prob(p, block), block), params)
    assert_close(finite(slope, block), expected, 1e-7)
    by_case = kernel.jacobian(np.tile(params, (block.shape[0], 1)), block)[1]
    assert_close(finite(by_case, block), finite(slope, block))
    if name != "universal":
        expected = derivative(lambda p: kernel.logsum(p, block)[0], params)
        assert_close(kernel.logsum(params, block)[1], expected, 1e-6)


@pytest.mark.parametrize("name", ["logit", "nested", "probit with tastes", "latent", "mixed"])
@pytest.mark.parametrize("worth", [0.0, 1.0])
def test_response_to_a_price(name, worth):
    kernel, _, block, params = build(name)
    params[kernel.utility.b] *= worth
    where = block.available & (block.alt == 1)
    direction = replace(block, x=block.x * [0, 1, 0, 0], xs=block.xs * 0, offset=None)

    def moved(step):
        end = block.moved(direction.times(where), np.full((block.shape[0], 1), step[0]))
        log_prob, slope = kernel.jacobian(params, end)
        return finite(np.dstack([log_prob, slope]), block)

    found = np.dstack(kernel.response(params, block, direction, where, True))
    assert_close(finite(found, block), derivative(moved, [0.0])[..., 0], 1e-6)


@pytest.mark.parametrize("pearson", [False, True])
def test_distances(pearson):
    kernel, _, block, params = build("logit")
    check_terms(Distance(kernel, pearson, True), params, block)


def test_curvature_for_choice_based_samples():
    kernel, _, block, params = build("nested")
    pull = np.random.default_rng(0).normal(size=block.shape)

    def score(point):
        log_prob, slope = kernel.jacobian(point, block)
        weights = block.counts * block.weight[:, None] - pull * np.exp(log_prob)
        return np.einsum("ns,nsp->p", weights, slope)

    assert_close(Marginal(kernel).curvature(params, block, pull), derivative(score, params))


def test_dichotomies():
    data = attributes(30).groupby("case").sample(1, random_state=0)
    model = smc.NestedDichotomies.from_formula(
        "alt ~ x + price", data, weights="w", dichotomies=list("abcd")
    )
    spec, block = model._spec, Blocks(model._estimator.sample.sets)[0]
    kernel = spec.family.make_kernel(spec, Sinh(spec.kernel.utility))
    params = np.linspace(-0.3, 0.4, kernel.size)
    fixed = replace(block, offset=kernel.utility.value(params, block))
    assert_close(kernel.log_prob(params, block), spec.kernel.log_prob(params * 0, fixed))
    expected = derivative(lambda p: kernel.log_prob(p, block), params)
    assert_close(kernel.jacobian(params, block)[1], expected)
    check_terms(kernel, params, block)


def test_a_method_for_linear_utilities_says_so():
    with pytest.raises(NotAvailableError, match="linear in their parameters"):
        build("logit")[0].utility.as_linear()
