"""Finding the variable and the alternative in the names of a wide table's columns."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

from ..._types import Label
from ..._util import listing
from ...exceptions import DataError

_SEPARATORS = (".", "_", "__", " ", "-", ":", "")
_PUNCTUATION = "._ -:"
# `price_chosen` and `price_mean` describe the case: they are never unchosen alternatives.
_SUMMARIES = {"chosen", "choice", "selected", "mean", "avg", "min", "max", "sum", "total", "diff"}


@dataclass(frozen=True)
class Pattern:
    """How a name joins a variable's stem to an alternative's tag."""

    sep: str
    tag_first: bool

    def rest(self, name: Label, part: str, *, first: bool) -> str | None:
        """Return what is left of a name that starts (`first`) or ends with `part`."""
        known = part + self.sep if first else self.sep + part
        name, size = str(name).strip(), len(known)
        if len(name) <= size:
            return None
        edge, rest = (name[:size], name[size:]) if first else (name[-size:], name[:-size])
        joint = rest[0] if first else rest[-1]
        return rest if fold(edge) == fold(known) and joint not in _PUNCTUATION else None

    def stem(self, name: Label, tag: str) -> str | None:
        """Return the variable in a name that carries this tag."""
        return self.rest(name, tag, first=self.tag_first)

    def tag(self, name: Label, stem: str) -> str | None:
        """Return the tag in a name that carries this variable."""
        return self.rest(name, stem, first=not self.tag_first)


@dataclass(frozen=True)
class Family:
    """The columns of one variable, by position of the alternative."""

    stem: str
    pattern: Pattern
    columns: dict[int, Label]


def fold(label: Label) -> str:
    """Spell a label so that letter case, and 1.0 against 1, make no difference."""
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return str(label).lower()


def patterns(sep: str | None) -> list[Pattern]:
    """List the patterns to try."""
    seps = _SEPARATORS if sep is None else (sep,)
    return [Pattern(one, tag_first) for tag_first in (False, True) for one in seps]


def shared_prefix(labels: Sequence[Label]) -> str:
    """Return the word that all labels start with, as "choice" in "choice1" and "choice2"."""
    texts = [str(label) for label in labels]
    common = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    prefix = "".join(letters[0] for letters in common).rstrip("0123456789")
    return prefix if all(len(text) > len(prefix) for text in texts) else ""


def spellings(
    names: Sequence[Label], *label_sets: Sequence[Label]
) -> Iterator[tuple[str, list[str]]]:
    """Yield the tags that may stand for the alternatives, likeliest first.

    Each comes with the prefix that was cut from the labels to give it.
    """
    for labels in label_sets:
        yield "", [fold(label).strip() for label in labels]
    digits = [re.search(r"(?<!\d)0\d+$|^0\d+", str(name).strip()) for name in names]  # price01
    for width in sorted({len(match[0]) for match in digits if match}):
        for labels in label_sets:
            if all(fold(label).isdigit() for label in labels):
                yield "", [fold(label).zfill(width) for label in labels]
    numbered = (re.match(r"(\D+)\d+[._ :-]+\D", str(name)) for name in names)  # alt1_price
    words = dict.fromkeys(match[1].lower() for match in numbered if match)
    for labels in label_sets:
        prefix = shared_prefix(labels)
        for word in ["", *words] if prefix else words:
            yield prefix, [word + fold(label)[len(prefix) :].strip() for label in labels]


def find_families(
    names: Sequence[Label],
    tags: Sequence[str],
    sep: str | None,
    *,
    fewest: int = 2,
    stems: Sequence[str] | None = None,
) -> list[Family]:
    """Group the columns into variables (among `stems`) that `fewest` alternatives or more have."""
    where = {tag: position for position, tag in enumerate(tags)}
    sizes = {len(tag) for tag in tags}  # slicing by length keeps thousands of alternatives quick
    found: dict[tuple[Pattern, str], Family] = {}
    for pattern in patterns(sep):
        for name in names:
            text = fold(name).strip()
            for size in sizes:
                tag = text[:size] if pattern.tag_first else text[-size:]
                stem = pattern.stem(name, tag) if tag in where else None
                if stem and (stems is None or fold(stem) in map(fold, stems)):
                    family = found.setdefault((pattern, stem), Family(stem, pattern, {}))
                    if family.columns.setdefault(where[tag], name) != name:
                        raise _ambiguous([family.columns[where[tag]], name], "name one alternative")

    # A name may be read in two ways (x11 as x of 11, or x1 of 1): the fuller reading wins.
    kept: list[Family] = []
    owner: dict[Label, Family] = {}
    for family in sorted(_case_blind(found.values()), key=lambda family: -len(family.columns)):
        rivals = [owner[name] for name in family.columns.values() if name in owner]
        if fewest <= len(family.columns) and not rivals:
            kept.append(family)
            owner |= dict.fromkeys(family.columns.values(), family)
        elif rivals and 1 < len(family.columns) == len(rivals[0].columns) == len(tags):
            raise _ambiguous(
                list(family.columns.values()),
                f"can be read as the variable {family.stem!r}, and some as {rivals[0].stem!r}",
            )
    order = {name: position for position, name in enumerate(names)}
    return sorted(kept, key=lambda family: min(order[name] for name in family.columns.values()))


def _case_blind(families: Iterable[Family]) -> list[Family]:
    """Join Price.boat to price.pier and price.beach. Stems that meet, as x1 and X1, differ."""
    groups: dict[tuple[Pattern, str], list[Family]] = defaultdict(list)
    for family in families:
        groups[family.pattern, fold(family.stem)].append(family)
    joined = []
    for group in groups.values():
        columns = {at: name for family in group for at, name in family.columns.items()}
        if len(columns) < sum(len(family.columns) for family in group):
            joined += group
        else:
            usual = max(group, key=lambda family: (len(family.columns), family.stem))
            joined.append(Family(usual.stem, usual.pattern, columns))
    return joined


def in_usual_patterns(families: list[Family]) -> list[Family]:
    """q1 and q2 beside price_1, price_2 and price_3 are more likely two questions of a survey."""
    most = max((len(family.columns) for family in families), default=0)
    fullest = [family for family in families if len(family.columns) == most]
    usual = {family.pattern for family in fullest}
    if len(fullest) == 1 and not fullest[0].pattern.sep:  # and q1 to q3 do not oust price_1, time_1
        styles = Counter(family.pattern for family in families)
        usual |= {pattern for pattern, count in styles.items() if pattern.sep and count > 1}
    return [family for family in families if family.pattern in usual]


def _ambiguous(names: Sequence[Label], why: str) -> DataError:
    return DataError(
        f"The column names are ambiguous: {listing(names)} {why}. Pass sep=, or list each "
        "variable's columns in varying=."
    )


def unchosen_tags(
    names: Sequence[Label], tags: Sequence[str], families: list[Family], *, listed: bool = False
) -> list[str]:
    """Find the tags of alternatives that have columns although nobody chose them.

    If the caller `listed` the names as varying, none of them describes the case.
    """
    most = max(len(family.columns) for family in families)
    pattern = Counter(f.pattern for f in families if len(f.columns) == most).most_common(1)[0][0]
    stems = [f.stem for f in families if f.pattern == pattern and len(f.columns) == most]
    used = {name for f in families if len(f.columns) == most for name in f.columns.values()}
    shapes = {_shape(tag) for tag in tags}
    holders: dict[str, list[Label]] = defaultdict(list)
    spelt: dict[str, str] = {}
    for name in names:
        for stem in () if name in used else stems:
            if (tag := pattern.tag(name, stem)) and fold(tag) not in {*tags, *_SUMMARIES}:
                holders[spelt.setdefault(fold(tag), tag)].append(name)

    sure = []
    for tag, columns in holders.items():
        alike = _shape(tag) in shapes and _shape(tag) != "word"
        everywhere = len(columns) == len(stems)
        item = len(stems) == 1 and stems[0][-1].isdigit()  # q1a to q1e
        vouched = len(stems) > 1 and shapes != {"number"}
        if listed or (everywhere and not item and (alike or vouched)):
            sure.append(tag)
        elif len(columns) >= min(2, len(stems)) and (alike or "word" in shapes):
            raise DataError(
                f"The column names are ambiguous: nobody chose {tag!r}, so {listing(columns)} may "
                "describe an alternative or the case. List the alternatives in alternatives=, "
                "or pass varying={} if nothing varies."
            )
    return sure


def _shape(tag: str) -> str:
    return "number" if tag.isdigit() else "letter" if len(tag) == 1 else "word"


def match_each(names: Sequence[Label], tags: Sequence[str]) -> dict[int, Label]:
    """Match every name to an alternative of its own, by the longest tag at one end, or none."""
    for has in (str.endswith, str.startswith):
        matched = {}
        for name in names:
            if fits := [tag for tag in tags if has(fold(name).strip(), tag)]:
                matched[tags.index(max(fits, key=len))] = name
        if len(matched) == len(names):
            return matched
    return {}


def tags_of(names: Sequence[Label], stem: str, sep: str | None) -> list[str]:
    """Read the alternatives' tags from the columns of one variable."""
    for pattern in patterns(sep):
        tags = [tag for name in names if (tag := pattern.tag(name, stem))]
        if len(tags) > 1:
            return tags
    return []


def look_alike(names: Sequence[Label], count: int) -> list[Label]:
    """Return columns that seem to be variables of `count` alternatives, whatever their tags."""
    for split in (r"(?P<stem>.*\D)(?P<tag>\d+)", r"(?P<stem>.+)[._](?P<tag>[^._]+)",
                  r"(?P<tag>[^._]+)[._](?P<stem>.+)"):  # fmt: skip
        stems: dict[str, dict[str, Label]] = defaultdict(dict)
        for name in names:
            if match := re.fullmatch(split, str(name)):
                stems[match["stem"]][match["tag"]] = name
        repeats = Counter(frozenset(columns) for columns in stems.values())
        for columns in stems.values():
            codes = all(_shape(tag) != "word" for tag in columns)
            repeated = repeats[frozenset(columns)] > 1
            if len(columns) > 1 and (repeated or (codes and len(columns) == count)):
                return list(columns.values())
    return []
