"""Turning values into a tree of Python's own types, and back."""

from __future__ import annotations

import datetime
import decimal
import functools
import re
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, Ints
from .._util import Unresolved
from . import references

_SCALARS = (bool, int, float, str, bytes)
_NATIVE = (*_SCALARS, pd.Timestamp, pd.Timedelta, pd.Period, pd.Interval)


@dataclass(frozen=True)
class Encoder:
    """Returns a scalar or a list as it is, and anything else as a tuple (tag, ...)."""

    model: dict[str, Any]  # the state of the model that holds the formula
    theirs: bool = False  # the values come from the calling code

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = float(value) if value.dtype.kind == "f" else value.item()
        if value is None or type(value) in _SCALARS:
            return value
        if isinstance(value, Unresolved | references.Label):
            return value.node
        if value is pd.NA or value is pd.NaT:
            return None
        if self.theirs and self._is_withheld(value):
            return "import", references.path_of(value), None, references.WITHHELD
        own_kind = type(value).__module__.partition(".")[0] in ("builtins", references.PACKAGE)
        if isinstance(value, list | range):
            return [self(item) for item in value]
        if isinstance(value, tuple | set | frozenset) and own_kind:
            tag = "tuple" if isinstance(value, tuple) else type(value).__name__
            return tag, [self(item) for item in value]
        if isinstance(value, Mapping) and not (self.theirs and hasattr(value, "__missing__")):
            theirs = replace(self, theirs=True) if "namespace" in value else self
            return "dict", [
                [self(key), theirs(item) if key == "namespace" else self(item)]
                for key, item in value.items()
            ]
        if isinstance(value, np.ndarray | pd.DataFrame | pd.Series | pd.Index):
            return replace(self, theirs=False).array(value)
        return self._object(value)

    def _is_withheld(self, value: Any) -> bool:
        """Whether the model is saved without its data, and this is those data all the same."""
        if self.model["frame"] is not None or isinstance(value, type):
            return False
        facts, layout = self.model["facts"], self.model["layout"]
        if isinstance(value, np.ndarray | pd.Series):
            return value.shape[:1] == (facts["rows"],)
        if type(value).__name__ not in ("DataFrame", "LazyFrame", "Table"):
            return False
        if not isinstance(value, pd.DataFrame):
            return True
        ids = layout["case"] if isinstance(layout["case"], list) else [layout["case"]]
        telling = [*ids, layout["panel"], *layout["outcome"]["columns"]]
        return len(value) >= facts["cases"] or any(name in telling for name in value.columns)

    def array(self, value: Array | pd.DataFrame | pd.Series | pd.Index) -> tuple[Any, ...]:
        if isinstance(value, np.ndarray):
            if value.dtype.kind not in "biufmM":
                return "objects", list(value.shape), self(value.ravel().tolist())
            value = value.astype(float) if value.dtype.itemsize > 8 else value
            return "array", value.dtype.str, list(value.shape), value.tobytes()
        if isinstance(value, pd.DataFrame):
            columns = [self._column(value.iloc[:, k]) for k in range(value.shape[1])]
            return "frame", self(value.index), self(value.columns), columns
        if isinstance(value, pd.Series):
            return "series", self(value.index), self(value.name), self._column(value)
        if isinstance(value, pd.RangeIndex):
            return "range", value.start, value.stop, value.step, self(value.name)
        levels = [self._column(value.get_level_values(k)) for k in range(value.nlevels)]
        return "index", self(list(value.names)), levels

    def _column(self, values: pd.Series | pd.Index) -> Any:
        dtype = values.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            codes = np.asarray(pd.Categorical(values).codes)
            return "categorical", self(codes), self(dtype.categories), bool(dtype.ordered)
        if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
            return self(values.to_numpy())
        try:
            codes, labels = pd.factorize(values)
        except (TypeError, NotImplementedError):  # cells such as lists
            return self(np.asarray(values, dtype=object))
        return "coded", self(codes.astype(np.int32)), self(labels.tolist())

    def _object(self, value: Any) -> Any:
        kind = type(value)
        if kind in (pd.Timestamp, datetime.datetime, np.datetime64) and _fits_a_stamp(value):
            stamp = pd.Timestamp(value)
            return "timestamp", stamp.isoformat(), _zone(stamp)
        if kind in (pd.Timedelta, np.timedelta64):
            return "timedelta", pd.Timedelta(value).value
        if kind in (datetime.date, datetime.time):
            return kind.__name__, value.isoformat()
        if kind is pd.Interval:
            return "interval", self(value.left), self(value.right), value.closed
        if kind is pd.Period:
            return "period", value.ordinal, value.freqstr
        if kind in (decimal.Decimal, uuid.UUID):
            return kind.__name__.lower(), str(value)
        if kind is functools.partial:
            theirs = replace(self, theirs=True)
            parts = self(value.func), theirs(value.args), theirs(value.keywords)
            if references.WITHHELD in repr(parts):
                return "import", references.path_of(value.func), None, references.WITHHELD
            return "partial", *parts
        words = re.findall(r"\w+", self.model["formula"] or "")
        return references.encode(value, words, self._is_withheld, label=not self.theirs)


def _fits_a_stamp(value: Any) -> bool:
    return not isinstance(value, datetime.datetime) or 1678 <= value.year < 2262


def _zone(stamp: pd.Timestamp) -> str | None:
    """Name the time zone; None if there is none, or if only the ISO text's offset can tell it."""
    name = getattr(stamp.tz, "key", None) or getattr(stamp.tz, "zone", None)
    return name or ("UTC" if str(stamp.tz) == "UTC" else None)


def decode(value: Any, seen: dict[str, Any] | None = None) -> Any:
    """Undo `Encoder`. An object that stands in several places, as a label does, stays one."""
    seen = {} if seen is None else seen
    if isinstance(value, list):
        return [decode(item, seen) for item in value]
    if not isinstance(value, tuple):
        return value
    key = repr(value) if value[0] == "pickled" else None
    if key in seen:
        return seen[key]
    found = _DECODERS[value[0]](*(decode(item, seen) for item in value[1:]))
    if isinstance(found, Unresolved | references.Label):
        vars(found)["node"] = value  # saving it again loses nothing
    return found if key is None else seen.setdefault(key, found)


def _objects(shape: list[int], items: list[Any]) -> Array:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _coded(codes: Ints, labels: list[Any]) -> Any:
    values = pd.Series(_objects([-1], [*labels, None])[codes])
    if not all(label is None or type(label) in _NATIVE for label in labels):
        return pd.Index(values, dtype=object, tupleize_cols=False)
    whole = bool(labels) and all(isinstance(label, int) for label in labels)
    return (values.convert_dtypes() if whole else values.infer_objects()).array


def _index(names: list[Any], levels: list[Any]) -> pd.Index:
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    return pd.Index(levels[0], name=names[0], tupleize_cols=False)


def _frame(index: pd.Index, names: pd.Index, columns: list[Any]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(len(index)))
    return frame.set_axis(names, axis=1).set_axis(index)


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    stamp = pd.Timestamp(text)  # which keeps any offset in the text
    return stamp.tz_convert(zone) if zone else stamp


def _partial(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    lost = [part for part in (function, *args, *keywords.values()) if isinstance(part, Unresolved)]
    return replace(lost[0]) if lost else functools.partial(function, *args, **keywords)


_DECODERS: dict[str, Callable[..., Any]] = {
    "tuple": tuple,
    "set": set,
    "dict": dict,
    "import": references.resolve,
    "pickled": references.unpickle,
    "frozenset": frozenset,
    "array": lambda dtype, shape, raw: np.frombuffer(raw, dtype).reshape(shape).copy(),
    "objects": _objects,
    "coded": _coded,
    "categorical": lambda codes, levels, order: pd.Categorical.from_codes(codes, levels, order),
    "frame": _frame,
    "series": lambda index, name, values: pd.Series(values, index, name=name),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "index": _index,
    "timestamp": _timestamp,
    "timedelta": pd.Timedelta,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "interval": pd.Interval,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "decimal": decimal.Decimal,
    "uuid": uuid.UUID,
    "partial": _partial,
}
