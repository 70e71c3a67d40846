"""The saved form of models and results: one versioned tree of Python's own types.

Files name `restore` by its import path, so it must never move. A change to the tree raises
VERSION, and adds a migration here and a saved file to the tests.
"""

from __future__ import annotations

import datetime
import decimal
import functools
import importlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ._util import Unresolved
from .exceptions import DataError, NotAvailableError

__all__ = ["restore"]

VERSION = 1
_MIGRATIONS: dict[int, Callable[[Any], Any]] = {}  # each takes a state to the next version
_PACKAGE = __name__.partition(".")[0]


def restore(state: dict[str, Any]) -> Any:
    """Rebuild a model, or its results, from a saved state."""
    if state["version"] > VERSION:
        raise NotAvailableError(
            f"This file has format {state['version']}, but this release of statsmodels-choice "
            f"reads formats up to {VERSION}. Upgrade the package."
        )
    content = _decode(state["content"])
    for version in range(state["version"], VERSION):
        content = _MIGRATIONS[version](content)
    model = _model_from(content["model"])
    return model if content["fit"] is None else model._results_from_state(content["fit"])


def _model_from(state: dict[str, Any]) -> Any:
    if isinstance(state["class"], Unresolved):
        raise NotAvailableError(f"The model's class, {state['class'].path}, cannot be imported.")
    if "wrapped" in state:
        state = state | {"wrapped": _model_from(state["wrapped"])}
    return state["class"]._from_state(state)


def _reduce(model: dict[str, Any], fit: dict[str, Any] | None) -> tuple[Any, ...]:
    """What ``__reduce__`` returns."""
    return restore, ({"version": VERSION, "content": _encode({"model": model, "fit": fit})},)


def _read(source: Any) -> Any:
    """Unpickle an open file or a path."""
    payload = source.read() if hasattr(source, "read") else Path(source).read_bytes()
    if __name__.encode() not in payload[:100]:
        raise DataError("This file does not hold a saved model or results of statsmodels-choice.")
    try:
        return pickle.loads(payload)
    except (EOFError, pickle.UnpicklingError) as error:
        raise DataError(f"The saved file is damaged or incomplete: {error}") from error


def _write(value: Any, target: Any) -> None:
    """Pickle to an open file, or to a path, which holds its old content until all is written."""
    payload = pickle.dumps(value, protocol=4)
    if hasattr(target, "write"):
        target.write(payload)
        return
    path = os.path.realpath(target)
    scratch = f"{path}.{uuid.uuid4().hex[:8]}.tmp"
    try:
        with open(scratch, "xb") as file:
            file.write(payload)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, path)
    finally:
        if os.path.exists(scratch):
            os.remove(scratch)


def _encode(value: Any) -> Any:
    """Return a scalar or a list as it is, and anything else as a tuple (tag, ...)."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = float(value) if value.dtype.kind == "f" else value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, Unresolved):
        return "import", value.path
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, list | range):
        return [_encode(item) for item in value]
    if isinstance(value, tuple | set | frozenset):
        return "tuple" if isinstance(value, tuple) else "set", [_encode(item) for item in value]
    if isinstance(value, Mapping):
        return "dict", [[_encode(key), _encode(item)] for key, item in value.items()]
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biufmM":
            return "objects", list(value.shape), _encode(value.ravel().tolist())
        value = value.astype(float) if value.dtype.itemsize > 8 else value
        return "array", value.dtype.str, list(value.shape), value.tobytes()
    if isinstance(value, pd.DataFrame):
        columns = [_encode_column(value.iloc[:, k]) for k in range(value.shape[1])]
        return "frame", _encode(value.index), _encode(value.columns), columns
    if isinstance(value, pd.Series):
        return "series", _encode(value.index), _encode(value.name), _encode_column(value)
    if isinstance(value, pd.RangeIndex):
        return "range", value.start, value.stop, value.step, _encode(value.name)
    if isinstance(value, pd.Index):
        levels = [_encode_column(value.get_level_values(k)) for k in range(value.nlevels)]
        return "index", _encode(list(value.names)), levels
    return _encode_object(value)


def _encode_object(value: Any) -> Any:
    if isinstance(value, datetime.datetime | np.datetime64):
        stamp = pd.Timestamp(value)
        return "timestamp", stamp.isoformat(), _zone(stamp.tz)
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return "timedelta", pd.Timedelta(value).value
    if isinstance(value, datetime.date | datetime.time):
        return "date" if isinstance(value, datetime.date) else "time", value.isoformat()
    if isinstance(value, pd.Interval):
        return "interval", _encode(value.left), _encode(value.right), value.closed
    if isinstance(value, pd.Period):
        return "period", value.ordinal, value.freqstr
    if isinstance(value, decimal.Decimal | uuid.UUID):
        return "decimal" if isinstance(value, decimal.Decimal) else "uuid", str(value)
    if isinstance(value, functools.partial):
        return "partial", _encode(value.func), _encode(value.args), _encode(value.keywords)
    if isinstance(value, ModuleType):
        return "import", value.__name__ + ":"
    name = getattr(value, "__qualname__", getattr(value, "__name__", None))
    if name is None:
        return "import", f"{type(value).__module__}:<{type(value).__qualname__} object>"
    # Our classes go by their public names, so that the files behind them can move.
    module = getattr(value, "__module__", None) or ""
    for home in (_PACKAGE, module, "numpy", "scipy.special"):
        if getattr(sys.modules.get(home), name, None) is value:
            return "import", f"{home}:{name}"
    return "import", f"{module}:{name}"


def _zone(zone: Any) -> str | None:
    """Name a time zone, or give a fixed offset in ISO form."""
    name = None if zone is None else str(zone)
    return name[3:] if name and name[:4] in ("UTC+", "UTC-") else name


def _encode_column(values: pd.Series | pd.Index) -> Any:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = np.asarray(pd.Categorical(values).codes)
        return "categorical", _encode(codes), _encode(dtype.categories), bool(dtype.ordered)
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        return _encode(values.to_numpy())
    try:
        codes, labels = pd.factorize(values)
    except (TypeError, NotImplementedError):  # cells such as lists
        return _encode(np.asarray(values, dtype=object))
    return "coded", _encode(codes.astype(np.int32)), _encode(labels.tolist())


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if isinstance(value, tuple):
        return _DECODERS[value[0]](*map(_decode, value[1:]))
    return value


def _import(path: str) -> Any:
    module, _, name = path.partition(":")
    try:
        found = importlib.import_module(module)
        return functools.reduce(getattr, name.split("."), found) if name else found
    except (ImportError, AttributeError, ValueError):
        return Unresolved(path)


def _objects(shape: list[int], items: list[Any]) -> Any:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _coded(codes: Any, labels: list[Any]) -> Any:
    values = pd.Series(_objects([-1], [*labels, None])[codes])
    whole = bool(labels) and all(isinstance(label, int) for label in labels)
    return (values.convert_dtypes() if whole else values.infer_objects()).array


def _index(names: list[Any], levels: list[Any]) -> pd.Index:
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    return pd.Index(levels[0], name=names[0], tupleize_cols=False)


def _frame(index: pd.Index, names: pd.Index, columns: list[Any]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(len(index)))
    return frame.set_axis(names, axis=1).set_axis(index)


_DECODERS: dict[str, Callable[..., Any]] = {
    "tuple": tuple,
    "set": set,
    "dict": dict,
    "import": _import,
    "array": lambda dtype, shape, raw: np.frombuffer(raw, dtype).reshape(shape).copy(),
    "objects": _objects,
    "coded": _coded,
    "categorical": lambda codes, levels, order: pd.Categorical.from_codes(codes, levels, order),
    "frame": _frame,
    "series": lambda index, name, values: pd.Series(values, index, name=name),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "index": _index,
    "timestamp": lambda text, zone: (
        pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)
    ),
    "timedelta": pd.Timedelta,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "interval": pd.Interval,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "decimal": decimal.Decimal,
    "uuid": uuid.UUID,
    "partial": lambda function, args, keywords: (
        functools.partial(function, *args, **keywords) if callable(function) else function
    ),
}
