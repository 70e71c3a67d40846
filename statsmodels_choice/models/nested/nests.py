"""From the `nests` option to a graph."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._limits import check_limit
from ..._types import Label
from ..._util import as_list, listing, position
from ...exceptions import SpecificationError
from ...kernels.base import Parameter
from ...kernels.utility import Utility
from .kernel import Graph, Nest
from .tree import Tree

LEAST_LAMBDA = 1e-3


@dataclass
class _Draft:
    name: str
    alts: dict[int, float | None] = field(default_factory=dict)  # fixed allocations, or None
    nests: list[int] = field(default_factory=list)

    @property
    def size(self) -> int:
        return len(self.alts) + len(self.nests)


def _items(members: Any) -> Iterator[tuple[Any, Any]]:
    """Yield (alternative, allocation or None), or (name, members) for a lower nest."""
    for item in [members] if isinstance(members, Mapping) else as_list(members):
        yield from item.items() if isinstance(item, Mapping) else [(item, None)]


def check_depth(nests: Any) -> None:
    """Refuse nests that are too deep to be read, copied or saved, all of which recurse."""
    depth, level, seen = -1, [nests], set[int]()
    while level:
        seen.update(map(id, level))
        lower = [part for members in level for _, part in _items(members) if np.iterable(part)]
        depth, level = depth + 1, [part for part in lower if id(part) not in seen]
    check_limit("nests inside one another", depth, "This tree")


def _read(name: str, members: Any, alts: list[Label], drafts: list[_Draft], cross: bool) -> int:
    if any(draft.name == name for draft in drafts[1:]):
        raise SpecificationError(f"Two nests are called {name!r}. Give each its own name.")
    draft, number = _Draft(name), len(drafts)
    drafts.append(draft)
    for key, value in _items(members):
        is_share = isinstance(value, int | float | np.number)
        if value is not None and not (number and is_share):
            draft.nests.append(_read(str(key), value, alts, drafts, cross))
            continue
        alt = position(key, alts, f"alternative in the nest {name!r}")
        if alt in draft.alts:
            raise SpecificationError(
                f"The alternative {key!r} is listed twice in the nest {name!r}."
            )
        if value is not None and not cross:
            raise SpecificationError(f"The nest {name!r} has allocations: use CrossNestedLogit.")
        if value is not None and not 0 <= value <= 1:
            raise SpecificationError(
                f"The allocation of {key!r} in the nest {name!r} must lie between 0 and 1."
            )
        if value != 0:
            draft.alts[alt] = value
    if not draft.size:
        raise SpecificationError(f"The nest {name!r} is empty. Give it members, or remove it.")
    return number


def build_graph(
    utility: Utility, nests: Any, alts: list[Label], *, cross: bool, scaled: bool = True
) -> Graph:
    """Check the nests, and name their parameters: the lambdas, and then the allocations."""
    if not isinstance(nests, Mapping) or not nests:
        raise SpecificationError(
            "nests= must map names to members, as in {'public': ['bus', 'train']}."
        )
    drafts: list[_Draft] = []
    top: dict[Label, Any] = {name: [] if part is None else part for name, part in nests.items()}
    _read("root", top, alts, drafts, cross)
    homes: list[list[_Draft]] = [[] for _ in alts]
    for draft in drafts:
        for alt in draft.alts:
            homes[alt].append(draft)
    for alt, where in enumerate(homes):
        if not where:
            drafts[0].alts[alt] = None
        elif len(where) > 1 and not cross:
            raise SpecificationError(
                f"The alternative {alts[alt]!r} is in the nests {listing(d.name for d in where)}. "
                "In a tree it has one nest; for overlapping nests, use CrossNestedLogit."
            )
    if drafts[0].size == 1:
        raise SpecificationError(
            f"The nest {drafts[1].name!r} holds every alternative, so its lambda cannot be told "
            "from the scale of utility. Leave some alternative outside it."
        )

    own, scales = list[Parameter](), dict[str, int]()
    for draft in drafts[1:]:
        if draft.size > 1 or not scaled:
            scales[draft.name] = utility.size + len(own)
            # Where every lambda is 1 the allocations have no effect, so start a little below.
            start, least = 0.8 if cross else 1.0, LEAST_LAMBDA if scaled else -np.inf
            own.append(Parameter(f"lambda[{draft.name}]", start, least))
    loadings: dict[tuple[str, int], dict[int, float]] = {}
    for alt, where in enumerate(homes):
        free = _free_allocations(alts[alt], alt, where)
        left = 1 - sum(draft.alts[alt] or 0.0 for draft in where)
        for draft in free[:-1]:
            at, draft.alts[alt] = utility.size + len(own), 0.0
            own.append(Parameter(f"alpha[{alts[alt]},{draft.name}]", left / len(free), 0.0))
            loadings[draft.name, alt] = {at: 1.0}
            loadings.setdefault((free[-1].name, alt), {})[at] = -1.0
        if free:
            free[-1].alts[alt] = left

    graph = [Nest("root", np.array(list(drafts[0].alts), dtype=int), drafts[0].nests, None)]
    for draft in drafts[1:]:
        matrix = np.zeros((utility.size + len(own), len(draft.alts)))
        for column, alt in enumerate(draft.alts):
            for at, sign in loadings.get((draft.name, alt), {}).items():
                matrix[at, column] = sign
        members, scale = np.array(list(draft.alts), dtype=int), scales.get(draft.name)
        share = np.array(list(draft.alts.values()), float) if cross else None
        moves = matrix if matrix.any() else None
        graph.append(Nest(draft.name, members, draft.nests, scale, share, moves))
    return (Graph if cross else Tree)(utility, graph, own, scaled)


def _free_allocations(label: Label, alt: int, where: list[_Draft]) -> list[_Draft]:
    """Check an alternative's fixed allocations, and return the nests where it has none."""
    free = [draft for draft in where if draft.alts[alt] is None]
    fixed = [draft for draft in where if draft.alts[alt] is not None]
    total = sum(draft.alts[alt] or 0.0 for draft in fixed)
    if fixed and (total > 1 - 1e-6 if free else abs(total - 1) > 1e-6):
        raise SpecificationError(
            f"The allocations of {label!r} in the nests {listing(d.name for d in fixed)} sum to "
            f"{total:g}"
            + (f", which leaves nothing for {listing(d.name for d in free)}." if free else ".")
            + " An alternative's allocations must sum to 1."
        )
    return free
