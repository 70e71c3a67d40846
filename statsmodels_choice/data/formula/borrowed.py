"""Values that a formula takes from the calling code, such as ``data.income``.

Those with one value for each row become columns of the model's table, and then follow its rows
through every sorting and selection. New data have no such columns, and so are refused.
"""

from __future__ import annotations

import ast
import numbers
import re
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..._types import Bools
from ...exceptions import DataError, NotAvailableError
from .. import frames
from .expressions import Expression, callee
from .factors import Factor, Table

_LOOK_UP = {"map", "isin", "replace", "interp", "searchsorted", "digitize", "cut", "qcut", "take"}
_LOOK_UP |= {"polyval", "dot", "reindex", "get", "quantile", "percentile"}
_BY_ROW = {"I", "C", "center", "standardize", "scale", "bs", "cr", "cc", "where", "mask", "fillna"}
_BY_ROW |= {"groupby", "clip", "add", "sub", "mul", "div", "combine_first"}
_PLAIN = (numbers.Number, np.generic, str, list, tuple, dict, np.ndarray, pd.Index, pd.Series)
_NOTHING = object()
Borrowed = dict[str, tuple[str, Any]]  # for each new column, what the user typed and its values


def take(factor: Factor, frame: pd.DataFrame) -> Borrowed:
    """Work out the parts of a factor that use no column, and return those that have rows."""
    if factor.bare or not factor.namespace:
        return {}
    code, columns = Expression(factor.code, factor.namespace), set(factor.columns)
    tied: set[ast.AST] = set()  # the nodes that need the rows in use
    for node in reversed(code.nodes):
        if node in tied or code.name(node) in columns or code.is_patsy(node):
            tied |= {node, code.parent.get(node, node)}
    changes: dict[ast.AST, str] = {}
    found: dict[str, Any] = {}
    constants: dict[str, Any] = {}
    waiting: list[ast.AST] = [code.root]
    while waiting:
        node = waiting.pop()
        name = f"<{code.text(node)}>" if isinstance(node, ast.expr) else ""
        value = _unseen_rows(code, node, factor, frame) if node in tied else _value(code, node)
        if value is not _NOTHING and (node in tied or _has_rows(code, node, value, frame)):
            changes[node] = _as_columns(name, value, found)
        elif isinstance(value, _PLAIN) and not isinstance(node, ast.Name):
            constants[changes.setdefault(node, f"_constant{len(constants)}")] = value
        elif not isinstance(node, ast.Lambda | ast.comprehension | ast.JoinedStr):
            waiting += ast.iter_child_nodes(node)
    if changes:
        factor.expression = code.rewritten(changes)
        left = {getattr(node, "id", None) for node in Expression(factor.expression, {}).nodes}
        factor.namespace = {k: v for k, v in factor.namespace.items() if k in left} | constants
        factor.borrowed = {name: getattr(value, "name", None) for name, value in found.items()}
        factor.columns += list(found)
    return {name: (factor.as_typed(name), value) for name, value in found.items()}


def _evaluate(code: Expression, node: ast.AST, columns: Table) -> Any:
    scope: dict[Any, Any] = {**vars(patsy.builtins), "np": np, **code.namespace, **columns}
    with np.errstate(all="ignore"):
        return eval(f"({code.text(node)})", scope | {"Q": columns.get})


def _value(code: Expression, node: ast.AST) -> Any:
    """Evaluate a part that uses no column, if it uses the calling code."""
    named = any(getattr(part, "id", None) in code.namespace for part in ast.walk(node))
    if not named or getattr(code.parent.get(node), "func", None) is node:
        return _NOTHING
    try:
        return _evaluate(code, node, {})
    except Exception:  # the whole factor reports it, if it is an expression at all
        return _NOTHING


def _unseen_rows(code: Expression, node: ast.AST, factor: Factor, frame: pd.DataFrame) -> Any:
    """Evaluate on the whole table a function that reaches for all the rows by itself."""
    function = code.own_function(node)
    if not hasattr(function, "__code__") or code.is_patsy(node) or len(frame) < 4:
        return _NOTHING
    handed = [code.namespace.get(getattr(part, "id", "")) for part in ast.walk(node)]
    if any(hasattr(value, "shape") and not isinstance(value, ModuleType) for value in handed):
        return _NOTHING
    columns = {name: frame[frames.header(frame, name)] for name in factor.columns}
    try:
        few = _evaluate(code, node, {name: values.iloc[:3] for name, values in columns.items()})
        reaches = len(few) >= len(frame)
    except Exception as error:  # arrays of different lengths are named in the message
        reaches = {"3", str(len(frame))} <= set(re.findall(r"\d+", str(error)))
    try:
        return _evaluate(code, node, columns) if reaches else _NOTHING
    except Exception:
        return _NOTHING


def _has_rows(code: Expression, node: ast.AST, value: Any, frame: pd.DataFrame) -> bool:
    """Tell values for the rows from knots, levels and tables to look things up in."""
    if frames.is_dask(value):
        raise in_memory_only(code.code)
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    if not isinstance(shape, tuple) or len(shape) not in (1, 2):
        return False
    parent = code.parent.get(node)
    operand = parent is None or isinstance(parent, ast.BinOp | ast.UnaryOp | ast.Compare)
    if (
        isinstance(parent, ast.BinOp)
        and isinstance(parent.op, ast.MatMult)
        and node is parent.right
    ):
        return False
    located = getattr(parent, "attr", "") == "loc"
    if isinstance(picker := code.parent.get(parent or node) if located else parent, ast.Subscript):
        masked = any(isinstance(part, ast.Compare) for part in ast.walk(picker.slice))
        if located or node is picker.value:
            return masked and shape[0] == len(frame) > 1
    if isinstance(parent, ast.keyword) and parent.arg in ("knots", "levels", "bins", "contrast"):
        return False
    if isinstance(parent, ast.Attribute):
        if parent.attr in _LOOK_UP | {"loc", "iloc"}:
            return False
        operand = parent.attr in _BY_ROW
    if isinstance(parent, ast.Call):
        name, first = callee(parent), node in parent.args[:1]
        method = name in ("map", "isin", "replace", "dot", "take", "searchsorted", "polyval")
        if (name in _LOOK_UP and (method or not first)) or (name == "C" and not first):
            return False
        operand = name in _BY_ROW or isinstance(getattr(np, name, None), np.ufunc)
    # Beside a matrix, a short vector runs along its columns.
    by_row = isinstance(value, pd.Series) or not _meets_matrix(code, shape)
    if operand and by_row and not isinstance(value, list | tuple) and shape[0] > 1:
        return True
    labelled = isinstance(value, pd.Series | pd.DataFrame)
    covers = labelled and bool(frame.index.isin(value.index).all())
    return len(frame) > 1 and (shape[0] == len(frame) or covers)


def _meets_matrix(code: Expression, shape: tuple[int, ...]) -> bool:
    makers = {"bs", "cr", "cc", "te", "column_stack", "c_", "stack", "outer", "None", "newaxis"}
    return shape[0] < 100 and bool(makers & set(re.findall(r"\w+", code.code)))


def _as_columns(name: str, value: Any, found: dict[str, Any]) -> str:
    """Note the columns of a value, and return the code that puts it together again."""
    if hasattr(value, "to_pandas"):
        value = value.to_pandas().to_numpy()
    if isinstance(value, pd.DataFrame):
        keys = [key for key in value.columns.unique() if isinstance(value[key], pd.Series)]
        cells = [f"{k!r}: {_as_columns(f'{name[:-1]}[{k!r}]>', value[k], found)}" for k in keys]
        return f"_table({{{', '.join(cells)}}})"
    if np.ndim(value) == 2:
        columns = enumerate(np.asarray(value).T)
        cells = [_as_columns(f"{name[:-1]}[:, {k}]>", column, found) for k, column in columns]
        return f"np.column_stack([{', '.join(cells)}])"
    found[name] = value
    return f"Q({name!r}){'.to_numpy()' * isinstance(value, np.ndarray)}"


def attach(frame: pd.DataFrame, borrowed: Borrowed, subset: Bools | None) -> pd.DataFrame:
    """Add the values to the table, a Series by its index and others by position; then subset."""
    kept = frame if subset is None else frame[subset]
    if not borrowed:
        return kept
    columns = {}
    for name, (typed, value) in borrowed.items():
        own, labelled = pd.Series(value, name=name), isinstance(value, pd.Series)
        fits = [
            own.index.equals(t.index) if labelled else len(own) == len(t) for t in (frame, kept)
        ]
        if fits[0] or fits[1]:
            own = own[subset] if fits[0] and subset is not None else own
        elif labelled and own.index.is_unique and kept.index.isin(own.index).any():
            own = own.reindex(kept.index)
        else:
            fault = (
                "its index repeats labels in another order than that of the data, or has none of "
                "them"
                if labelled
                else f"it has {len(own):,} values for {len(frame):,} rows"
            )
            raise DataError(
                f"The formula takes {typed} from the calling code, but {fault}. Add the "
                "values to the data as a column, and name that."
            )
        columns[name] = own.array.copy()
    return pd.concat([kept, pd.DataFrame(columns, kept.index)], axis=1)


def in_memory_only(code: str) -> NotAvailableError:
    """The error for values by row beside a Dask table."""
    return NotAvailableError(
        f"The term {code!r} takes values from the calling code, which needs data in memory. With "
        "a Dask table, add them to it as a column, and name that."
    )
