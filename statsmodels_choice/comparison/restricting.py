"""The values of a larger model's parameters at which it becomes a smaller one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from scipy import optimize

from .._types import Floats
from .._util import listing
from ..estimation.estimator import Estimator
from ..exceptions import NotAvailableError, SpecificationError
from ..inference.predictions import by_row
from ..models.gev.kernel import GeneralisedExtremeValue
from ..models.heteroskedastic.kernel import Heteroskedastic
from ..models.latent.kernel import Latent
from ..models.mixed.kernel import Mixed
from ..models.nested.kernel import Graph
from ..models.probit.kernel import Factored, Probit
from .variances import Cells


def not_nested(reason: str) -> NoReturn:
    """Refuse a pair of models."""
    raise SpecificationError(
        f"The models are not nested: {reason}. Compare such models by aic, bic or cross_validate."
    )


def unidentified(what: str, remedy: str) -> NoReturn:
    """Refuse a null hypothesis under which some parameter has no meaning."""
    raise NotAvailableError(
        f"The likelihood ratio, score and Wald tests do not apply, because {what} not identified "
        f"under the null hypothesis. {remedy}"
    )


@dataclass
class Lift:
    """Maps the smaller model's parameters to the larger's.

    The smaller's coefficients give the utilities of the larger's ``matrix @ beta + shift``.
    Nothing here proves that the models then agree; the caller checks that.
    """

    small: Estimator
    large: Estimator
    matrix: Floats
    shift: Floats
    order: Floats  # the larger model's position of each of the smaller's alternatives

    def __call__(self, params: Floats) -> Floats:
        small, large = self.small.kernel, self.large.kernel
        if isinstance(small, Probit) != isinstance(large, Probit):
            not_nested("one has normal errors, and the other has not")
        if isinstance(small, Latent) or isinstance(large, Latent):
            counts = [len(k.classes) if isinstance(k, Latent) else 1 for k in (small, large)]
            if counts[0] > counts[1]:
                not_nested("the restricted one has more classes")
            if counts[0] < counts[1]:
                unidentified("the sizes of the further classes are", "Use compare_classes.")
            if counts[0] > 1:
                return self._classes(params)
        if isinstance(large, Mixed):
            return self._mixed(params)
        beta = small.coefficients(params)[0] if isinstance(small, Mixed) else params
        named = dict(zip(self.small.spec.names, params, strict=True))
        own = [named.get(parameter.name, parameter.start) for parameter in large.own]
        point = np.append(self._coefficients(beta), own)
        if isinstance(large, Probit):
            self._probit(params, point)
        elif isinstance(large, Graph):
            self._nests(params, point)
        elif isinstance(large, Heteroskedastic) and isinstance(small, Heteroskedastic):
            scale, base = small.scale(params)[np.argsort(self.order)], self.large.spec.design.base
            point = np.append(self._coefficients(beta), np.delete(scale, base)) / scale[base]
        if GeneralisedExtremeValue in (type(small), type(large)) and large.own:
            self._match(params, point)
        return point

    def _coefficients(self, beta: Floats) -> Floats:
        return self.matrix @ beta[: self.matrix.shape[1]] + self.shift

    def _classes(self, params: Floats) -> Floats:
        small, large, point = self.small.kernel, self.large.kernel, np.zeros(self.large.kernel.size)
        point[large.classes] = [self._coefficients(params[own]) for own in small.classes]
        named = dict(zip(self.small.spec.names, params, strict=True))
        for at in large.members.ravel():
            point[at] = named.get(self.large.spec.names[at], 0.0)
        return point

    def _nests(self, params: Floats, point: Floats) -> None:
        """A nest takes the lambda of its counterpart, and vanishes if it has none."""
        small, large = self.small.kernel, self.large.kernel
        theirs: dict[Any, Any] = {}
        if isinstance(small, Graph):
            if small.parents.max() > 1 or large.parents.max() > 1:
                theirs = {nest.name: nest for nest in small.nests[1:]}
            for nest, members in zip(small.nests[1:], _members(small)[1:], strict=True):
                theirs[frozenset(self.order[list(members)])] = nest
        above = {0: 1.0}
        for k, (nest, members) in enumerate(zip(large.nests, _members(large), strict=True)):
            twin, value = theirs.get(members, theirs.get(nest.name)), above[k]
            if nest.scale is not None:
                if twin is not None and twin.scale is not None:
                    value = params[twin.scale]
                point[nest.scale] = value
            above |= dict.fromkeys(nest.nests, value if large.shift_invariant else 1.0)
            if nest.loadings is not None and twin is not None:
                share = np.zeros(len(self.order))
                share[self.order[twin.alts]] = 1.0 if twin.share is None else twin.share
                if twin.loadings is not None:
                    share[self.order[twin.alts]] += params @ twin.loadings
                at, member = np.nonzero(nest.loadings > 0)
                point[at] = share[nest.alts[member]]

    def _match(self, params: Floats, point: Floats) -> None:
        """A generator's parameters mean nothing to us, so search for equal probabilities."""
        if self.small.sample.frame is None or self.large.sample.frame is None:
            return
        count, large = self.large.sample.sets.n, self.large.kernel
        cases = np.arange(0, count, 1 + count // 200)

        def prob(estimator: Estimator, values: Floats) -> Floats:
            kernel, sets = estimator.kernel, estimator.sample.sets.take(cases)
            found = by_row(kernel, sets, lambda block: np.exp(kernel.log_prob(values, block)))
            alt = self.order[sets.alt] if estimator is self.small else sets.alt
            return found[np.lexsort((alt, sets.case))]

        target, size = prob(self.small, params), large.utility.size

        def gap(own: Floats) -> Floats:
            return np.nan_to_num(prob(self.large, np.append(point[:size], own))) - target

        if np.abs(gap(point[size:])).max() > 1e-10:
            bounds = [bound[size:] for bound in large.bounds()]
            tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-15, "max_nfev": 60}
            start = np.clip(point[size:], *bounds)
            point[size:] = optimize.least_squares(
                gap, start, "3-point", bounds, "dogbox", **tight
            ).x

    def _probit(self, params: Floats, point: Floats) -> None:
        """Write the errors in the larger's form, whose normalisation rescales all the rest."""
        small, large, count = self.small.kernel, self.large.kernel, len(self.order)
        factor, errors = 1.0, large.errors
        if small.errors is not None or errors is not None:
            base, back = self.large.spec.design.base, np.argsort(self.order)
            difference = np.delete(np.eye(count) - np.eye(count)[base], base, axis=0)
            cov = difference @ small.error_cov(params, count)[np.ix_(back, back)] @ difference.T
            if isinstance(errors, Factored):
                factor, root = cov[0, 0] ** -0.5, np.zeros((count, count))
                others = np.delete(np.arange(count), base)
                root[np.ix_(others, others)] = np.linalg.cholesky(cov) * factor
                point[large.of_errors] = root[errors.rows, errors.columns]
            else:
                known = [np.eye(count) / 2] if errors is None else [errors.fixed, *errors.others]
                flat = (difference @ np.array(known) @ difference.T).reshape(len(known), -1)
                weights = np.linalg.lstsq(flat.T, cov.ravel(), rcond=None)[0]
                if weights[0] <= 0:
                    not_nested("the larger one cannot have the restricted one's error covariance")
                weights[np.abs(weights) * np.abs(flat).max(1) < 1e-12 * np.abs(cov).max()] = 0.0
                factor, point[large.of_errors] = weights[0] ** -0.5, weights[1:] / weights[0]
        point[: large.utility.size] *= factor
        self._spreads(params * factor, point)

    def _mixed(self, params: Floats) -> Floats:
        small, large, names = self.small.kernel, self.large.kernel, self.large.spec.design.names
        tastes = small.tastes.tastes if isinstance(small, Mixed) else []
        beta, cells = params[: small.utility.size], Cells.of(small)
        if isinstance(small, Mixed):  # the coefficients of someone whose z is 0
            centre = params.copy()
            centre[cells.at] = 0.0
            beta = small.tastes.mean(centre, np.zeros((1, len(tastes), 1)))
        point, price = np.zeros(large.size), large.tastes.price
        point[: len(names)] = self._coefficients(beta)
        prices = [_price(self.small), _price(self.large)]
        money = [1.0, 1.0]  # the utility of one unit of each model's parameters
        if prices[0] is not None:
            money[0] = -beta[small.tastes.price]
        if price is not None:
            money[1] = -point[price]
            point[np.arange(large.size) != price] /= money[1]
        live = {tastes[a].name: tastes[a] for a in cells.rows[params[cells.at] != 0]}
        if prices[0] != prices[1] and live.keys() & set(prices):
            not_nested("a random price coefficient means different things in and out of wtp_space")
        if live and self.small.facts.people != self.large.facts.people:
            not_nested("they do not have the same panel")
        scaled = params.copy()
        for a, taste in enumerate(tastes):
            if taste.shape != "lognormal":
                scaled[cells.at[cells.rows == a]] *= money[0] / money[1]
        for taste in large.tastes.tastes:
            twin = live.get(taste.name)
            if twin is not None and twin.shape != taste.shape:
                not_nested(f"{taste.name!r} is {twin.shape} in one and {taste.shape} in the other")
            if not taste.located:
                continue
            value = taste.sign * point[taste.column]
            if twin is not None and twin.shape == "censored" and twin.sign == taste.sign:
                value = params[twin.column] * money[0] / money[1]
            elif not taste.linear and value <= 0:
                not_nested(
                    f"the restricted coefficient of {taste.name!r} has a sign that its "
                    f"{taste.shape} distribution does not allow"
                )
            point[taste.column] = np.log(value) if taste.shape == "lognormal" else value
        self._spreads(scaled, point)
        return point

    def _spreads(self, params: Floats, point: Floats) -> None:
        """Give the larger model's random coefficients the smaller's covariance."""
        theirs, ours = Cells.of(self.small.kernel), Cells.of(self.large.kernel)
        (old, old_sign), (new, new_sign) = random_terms(self.small), random_terms(self.large)
        theirs, root = theirs.where(params[theirs.at] != 0), np.zeros((len(new), len(new)))
        names = [self.small.spec.names[at] for at in theirs.at]
        for name, at, a, b in zip(names, *theirs, strict=True):
            if old[a] not in new or old[b] not in new:
                not_nested(f"only the restricted one has {name!r}")
            i, j = new.index(old[a]), new.index(old[b])
            root[i, j] = params[at] * old_sign[a] * new_sign[i] * old_sign[b] * new_sign[j]
        if np.triu(root, 1).any():  # they list the coefficients in different orders
            live = np.ix_(*2 * [root.any(axis=1)])
            upper: Floats = np.linalg.qr(root[root.any(axis=1)].T, mode="r")
            root = np.zeros(root.shape)
            root[live] = upper.T * np.where(np.diag(upper) < 0, -1, 1)
        point[ours.at] = root[ours.rows, ours.columns]
        size = np.abs(root).max(axis=1, keepdims=True, initial=0.0)
        root[ours.rows, ours.columns] = 0.0
        if (lost := (np.abs(root) > 1e-12 * size).any(axis=1)).any():
            not_nested(f"only the restricted one correlates {listing(np.array(new, object)[lost])}")


def _price(estimator: Estimator) -> str | None:
    return estimator.spec.options.get("wtp_space")


def random_terms(estimator: Estimator) -> tuple[list[Any], list[float]]:
    """Identify each random coefficient, and give its sign. An error component is its members."""
    kernel, design = estimator.kernel, estimator.spec.design
    if isinstance(kernel, Probit):
        return [design.names[k] for k in kernel.random], [1.0] * len(kernel.random)
    tastes = kernel.tastes.tastes if isinstance(kernel, Mixed) else []
    keys: list[Any] = [taste.name for taste in tastes if taste.located]
    for members in kernel.components.T if tastes else []:
        keys.append(frozenset(design.alts[j] for j in np.flatnonzero(members)))
    return keys, [taste.sign for taste in tastes]


def _members(graph: Graph) -> list[frozenset[int]]:
    """The alternatives below each nest."""
    found: dict[int, frozenset[int]] = {}
    for k, nest in reversed(list(enumerate(graph.nests))):
        found[k] = frozenset(nest.alts.tolist()).union(*(found[child] for child in nest.nests))
    return [found[k] for k in range(len(graph.nests))]
