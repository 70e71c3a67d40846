"""The user's own objects in a saved file: functions and classes by name, and the rest pickled.

Whatever cannot be brought back as it was becomes a stand-in, so that the file still opens.
"""

from __future__ import annotations

import enum
import functools
import importlib
import io
import pickle
import sys
from collections.abc import Callable, Hashable, Sequence
from types import FunctionType, ModuleType
from typing import Any

from .._util import Unresolved, picklable
from . import fingerprints

PACKAGE = __name__.partition(".")[0]
_REBUILD = "build the model again and give these estimates to its results_at"
WITHHELD = (
    "holds data that were left out of the file. Put what it needs in a column, or save the "
    "results with their data"
)
_CHANGED = (
    "has changed since, or uses a value that has. Define it as it was and load the results again, "
    f"or {_REBUILD}"
)
_NAMELESS = (
    "cannot be imported: it has no name of its own at the top level of a module. Give it one, "
    f"{_REBUILD}"
)


class _Lost(Exception):
    """Carries an `Unresolved` out of a pickle."""


def path_of(value: Any) -> str:
    """What an object calls itself."""
    name = getattr(value, "__qualname__", None)
    if isinstance(name, str):
        return f"{getattr(value, '__module__', None) or ''}:{name}"
    return f"{type(value).__module__}:<{type(value).__qualname__} object>"


def _find(path: str) -> Any:
    module, _, name = path.partition(":")
    found = importlib.import_module(module)
    return functools.reduce(getattr, name.split("."), found) if name else found


def _true_path(value: Any) -> str | None:
    """A path that leads to this very object. A decorator's wrapper may bear another's name."""
    if isinstance(value, ModuleType):
        return f"{value.__name__}:"
    name = getattr(value, "__qualname__", getattr(value, "__name__", None))
    if not isinstance(name, str) or not callable(value):
        return None
    module = getattr(value, "__module__", None) or ""
    # Our classes go by their public names, so that the files behind them can move.
    for home in (PACKAGE, module, "numpy", "scipy.special"):
        found: Any = sys.modules.get(home)
        for part in name.split("."):
            found = getattr(found, part, None)
        if found is value:
            return f"{home}:{name}"
    for home in (module, "__main__"):
        for key, item in list(getattr(sys.modules.get(home), "__dict__", {}).items()):
            if item is value and not key.startswith("_"):
                return f"{home}:{key}"
    return None


def _reference(value: Any, words: Sequence[str]) -> list[Any]:
    """The arguments of `resolve`."""
    if (path := _true_path(value)) is None:
        return [path_of(value), None, _NAMELESS]
    if hasattr(value, "_from_state") or not fingerprints.is_theirs(value):
        return [path]
    return [path, fingerprints.take(value, words)]


def resolve(path: str, fingerprint: list[Any] | None = None, why: str | None = None) -> Any:
    """Import an object, if it is still the one that was saved."""
    if why is not None:
        return Unresolved(path, why)
    try:
        found = _find(path)
    except (ImportError, AttributeError, ValueError):
        return Unresolved(path)
    if fingerprint is not None and not fingerprints.matches(found, fingerprint, path):
        return Unresolved(path, _CHANGED)
    return found


def encode(
    value: Any, words: Sequence[str], withheld: Callable[[Any], bool], *, label: bool
) -> tuple[Any, ...]:
    """The node for any object. `words` are the names by which a formula may reach into it.

    Of a `label`, only its looks matter.
    """
    if isinstance(value, FunctionType | type | ModuleType) or _true_path(value):
        return "import", *_reference(value, words)

    class Pickler(pickle.Pickler):
        def persistent_id(self, item: Any) -> Any:
            if withheld(item):
                raise _Lost
            named = isinstance(item, FunctionType | type) and fingerprints.is_theirs(item)
            return _reference(item, words) if named or isinstance(item, ModuleType) else None

    file, why = io.BytesIO(), None
    try:
        Pickler(file, protocol=4).dump(picklable(value))
    except Exception as error:
        why = WITHHELD if isinstance(error, _Lost) else f"cannot be pickled. So {_REBUILD}"
    looks = _looks(value) if label or isinstance(value, enum.Enum) else None
    return "pickled", None if why else file.getvalue(), path_of(value), why, looks


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, reference: Any) -> Any:
        if isinstance(found := resolve(*reference), Unresolved):
            raise _Lost(found)
        return found


def unpickle(payload: bytes | None, path: str, why: str | None, looks: list[Any] | None) -> Any:
    """Bring an object back; or else a label that looks like it, or an `Unresolved`."""
    lost = Unresolved(path, why) if why else Unresolved(path)
    if payload is not None:
        try:
            found = _Unpickler(io.BytesIO(payload)).load()
            if not isinstance(found, enum.Enum) or _looks(found) == looks:
                return found
        except _Lost as error:
            lost = error.args[0]
        except Exception:  # its library is absent, or has changed
            pass
    return lost if looks is None else _label(*looks)


def _looks(value: Any) -> list[Any] | None:
    """What `_label` needs, if the object can serve as a label."""
    if callable(value) or not isinstance(value, Hashable):
        return None
    base: Any = next((base for base in (int, float, str) if isinstance(value, base)), None)
    plain = str.__str__(value) if base is str else base and base(value)
    key = value.name if isinstance(value, enum.Enum) else None
    return [plain, key, str(value), format(value), repr(value)]


class Label:
    """Stands in for a label whose class is gone. It prints as that did, and is equal to it."""

    node: Any
    key: str | None
    texts: tuple[str, ...]

    def __str__(self) -> str:
        return self.texts[0]

    def __format__(self, spec: str) -> str:
        return format(self.texts[1], spec)

    def __repr__(self) -> str:
        return self.texts[2]


class _Other(Label):
    def __eq__(self, other: object) -> bool:
        return repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(self.key or repr(self))  # as an Enum's members have it


class _Int(Label, int):
    pass


class _Float(Label, float):
    pass


class _Str(Label, str):
    pass


def _label(plain: Any, key: str | None, *texts: str) -> Label:
    kinds: dict[type, Any] = {int: _Int, float: _Float, str: _Str}
    label = _Other() if plain is None else kinds[type(plain)](plain)
    label.key, label.texts = key, texts
    return label
