"""From a user's request for elasticities or marginal effects to moves in the design."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._types import Bools, Floats, Ints, Label
from .._util import as_list, listing, position, warn
from ..data import frames
from ..data.formula.variation import Variation
from ..data.sets import ChoiceSets
from ..estimation.blocks import Blocks
from ..exceptions import ChoiceWarning, SpecificationError
from ..kernels.base import Kernel
from . import typical
from .effects import STEEP, Effects, Groups, Move
from .enumeration import Population
from .quantity import Quantity


@dataclass
class Request:
    """What elasticities and marginal effects share: the cases, and where to evaluate them."""

    kernel: Kernel
    population: Population
    variation: Variation
    at: str
    varies: Callable[[Label], bool]  # whether a column describes alternatives, not choosers
    nudge: typical.Nudge | None = None
    params: Floats | None = None  # the estimates; a request may have been pickled without them

    def __post_init__(self) -> None:
        position(self.at, ["overall", "mean", "median", "zero", "all"], "value of at")
        if self.at == "all" and self.population.segments is not None:
            raise SpecificationError("at='all' keeps every case apart, so it takes no by=.")
        self.cases, self.centres = self.population, list[typical.Centre]()
        self.observed, self.alts = self.variation, self.population.sets.alts
        self.present = np.bincount(self.population.sets.alt, minlength=len(self.alts)) > 0
        self.collapse: Callable[[ChoiceSets], ChoiceSets] = lambda sets: sets
        if self.at not in ("overall", "all"):
            case = typical.Typical(self.population, self.variation, self.at, self.nudge)
            self.population, self.variation = case.population, case.variation
            self.collapse, self.centres = case.collapse, case.centres

    def influence(self, build: Callable[[Request], Quantity], params: Floats) -> Floats:
        """The slopes (cases, m) by the cases' log weights of what `build` makes of a request."""
        again = partial(
            Request,
            self.kernel,
            variation=self.observed,
            at=self.at,
            varies=self.varies,
            params=self.params,
        )
        if self.at == "overall":
            return self.cases.influence(lambda cases: build(again(cases)), params)

        def evaluate(nudge: typical.Nudge) -> tuple[Floats, Ints, list[typical.Centre]]:
            request = again(self.cases, nudge=nudge)
            piece = build(request).piece(0)
            return piece.value(params), piece.groups, request.centres

        return typical.influence(self.cases.segment, evaluate)

    def names(self, variable: Any) -> list[Label]:
        """Check that the variables are in the model."""
        names = list(dict.fromkeys(as_list(variable)))
        if not names:
            raise SpecificationError("Name at least one variable.")
        for name in names:
            self.variation.sets.design.check_movable(name)
            position(name, self.variation.variables, "variable, or one that is not in the model")
        return names

    def wrt(self, given: Any, names: list[Label]) -> Groups:
        """The alternatives in which the columns move: each in turn, or all at once."""
        whole = given is None and not any(self.varies(name) for name in names)
        if whole or (isinstance(given, str) and given == "all" and "all" not in self.alts):
            return Groups(["all"], np.ones((1, len(self.alts))))
        return Groups.parse(self.inside_labels if given is None else given, self.alts, "wrt=")

    @property
    def inside_labels(self) -> list[Label]:
        """The alternatives that have rows, and so attributes, in the data."""
        design = self.population.sets.design
        pairs = zip(self.alts, self.present, strict=True)
        return [
            alt for alt, there in pairs if there and not (design.outside and alt == design.alts[-1])
        ]

    def utility_move(self, wrt: Groups) -> Move:
        """Move utility itself."""
        sets = self.population.sets
        x, xs, ones = np.zeros_like(sets.x), np.zeros_like(sets.xs), np.ones(len(sets.alt))
        return Move("utility", wrt, [replace(sets, x=x, xs=xs, offset=ones)])

    def slope(self, names: list[Label], wrt: Any, *, proportional: bool) -> Move:
        """Move continuous columns together."""
        direction = self.collapse(self.variation.derivative(names, proportional=proportional))
        groups = self.wrt(wrt, names)
        if (steep := self._steep(direction)).any():
            alts = [self.alts[j] for j in np.unique(direction.alt[steep])]
            warn(
                ChoiceWarning(
                    f"Utility has no finite slope in {listing(names)} on some rows of "
                    f"{listing(alts)}, as when a square root is taken of 0. Effects of a move "
                    "there are NaN."
                )
            )
            x, xs = (np.where(steep[:, None], 0.0, part) for part in (direction.x, direction.xs))
            offset = None if direction.offset is None else np.where(steep, 0.0, direction.offset)
            direction = replace(direction, x=x, xs=xs, offset=offset, by_row={STEEP: steep})
        return Move(str(names[0]), groups, [direction])

    def _steep(self, direction: ChoiceSets) -> Bools:
        """The rows on which utility has no finite rate along a direction, at the estimates."""
        steep = np.isnan(direction.x.sum(axis=1) + direction.xs.sum(axis=1))
        steep |= direction.offset is not None and np.isnan(direction.offset)
        if (utility := self.kernel.utility).linear or self.params is None:
            return steep
        blocks, classes = Blocks(self.population.sets), self.kernel.coefficients(self.params)

        def undefined(number: int) -> Bools:
            block, move = blocks[number], blocks.build(direction, number)
            with np.errstate(all="ignore"):
                rates = [utility.rate(beta, block, move) for beta in classes]
            return np.isnan(np.sum(rates, axis=0))[block.available]

        return steep | np.concatenate([undefined(number) for number in range(len(blocks))])

    def jumps(self, name: Label, levels: list[Label] | None = None) -> list[Move]:
        """Move a column from its first level to each of the others."""
        factors, column = self.observed.factors_of(name), self.observed.column(name)
        atoms = (atom for factor in factors for atom in factor.atoms if name in atom.columns)
        own = [f for f in atoms if f.levels and (f.bare or f.code.startswith(f"C({name}"))]
        coded = column.dtype.kind not in "iuf" or not any(factor.levels for factor in factors)
        if levels is None and (own or coded):
            seen = column[self.observed.read(name)]
            levels = own[0].levels if own else list(frames.factorize(seen)[1])
        if levels is not None:
            ends = [(level, self.variation.with_values({name: level})) for level in levels]
            return self._between(str(name), name, ends)
        # A number that enters only through thresholds: each condition is a category of its own.
        moves = []
        for factor in factors:
            ends = [
                (level, self.variation.with_values({}, {factor.code: code}))
                for code, level in enumerate(factor.levels or [])
            ]
            moves += self._between(factor.code, name, ends)
        return moves

    def _between(self, label: str, name: Label, ends: list[tuple[Label, Variation]]) -> list[Move]:
        wrt, (_, first), *others = self.wrt(None, [name]), *ends
        reference = self.collapse(first.rebuilt())
        plain = self.observed.is_continuous(name)
        named = [(label if plain else f"{label}[T.{level}]", end) for level, end in others]
        return [Move(text, wrt, [reference, self.collapse(end.rebuilt())]) for text, end in named]

    def quantity(self, title: str, effects: Effects, *, named: bool) -> Quantity:
        """Evaluate case by case, or on average."""
        return (effects.by_case if self.at == "all" else effects.overall)(title, named=named)


def elasticities(request: Request, variable: Any, of: Any, wrt: Any, given: Any) -> Quantity:
    """Proportional responses to a proportional move in one or more columns."""
    names = request.names(variable)
    if steps := [name for name in names if not request.observed.is_continuous(name)]:
        raise SpecificationError(
            f"{listing(steps)} enters the model as a category, so it has no elasticity. "
            "get_margeff gives its discrete change, and with method='eydx' that in log-probability."
        )
    condition, shown = None, request.present
    if given is not None:
        groups = given if isinstance(given, Mapping) else {"given": given}
        condition = Groups.parse(groups, request.alts, "given=").members.max(axis=0, keepdims=True)
        shown = shown & (condition[0] > 0)
    targets = Groups.parse(of, request.alts, "of=", shown)
    if condition is not None:
        pairs = zip(targets.labels, targets.members, strict=True)
        if stray := [label for label, members in pairs if (members > condition).any()]:
            raise SpecificationError(f"of= holds {listing(stray)}, which lies outside given=.")
    move = request.slope(names, wrt, proportional=True)
    effects = Effects(request.kernel, request.population, [move], targets, "share", condition)
    title = f"Elasticities with respect to {', '.join(map(str, names))}"
    return request.quantity(title, effects, named=False)


def marginal_effects(request: Request, variable: Any, method: str, dummy: bool) -> Quantity:
    """statsmodels' marginal effects, one column after another."""
    position(method, ["dydx", "eyex", "dyex", "eydx"], "method of marginal effects")
    observed, moves = request.observed, []
    default = request.population.sets.design.variables
    for name in request.names(default if variable is None else variable):
        if not observed.is_continuous(name):
            moves += request.jumps(name)
        elif dummy and np.isin(observed.numbers(name)[observed.read(name)], (0, 1)).all():
            moves += request.jumps(name, [0.0, 1.0])
        else:
            moves.append(request.slope([name], None, proportional=method.endswith("ex")))
    moves = list({move.name: move for move in moves}.values())
    targets = Groups.parse(None, request.alts, "of=", request.present)
    measure = "log" if method.startswith("ey") else "level"
    effects = Effects(request.kernel, request.population, moves, targets, measure)
    return request.quantity(f"Marginal effects, {method}, at {request.at}", effects, named=True)
