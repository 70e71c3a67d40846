"""Exact derivatives of a user's function, in numbers that neither overflow nor underflow.

The function is called once, on `Symbol` objects, which record its arithmetic on a `Tape`. The
tape then writes down its own gradient, and runs for many cases at once on `Jet` objects, which
carry one more order of derivatives.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._types import Floats

Number = Floats | float
Slope = Floats | None  # (D, n); None for a constant
LOG_ZERO = -1e15  # stands for log 0, so that 0 times infinity takes its limiting value


class Jet(NamedTuple):
    """The number ``exp(scale) * (value + slope @ step)``, for a small step in D directions.

    With its magnitude kept apart, ``(y ** 100) ** 0.01`` is y however small that is.
    """

    scale: Number  # (n,) or a scalar
    value: Number
    slope: Slope = None

    def plain(self) -> tuple[Floats, Slope]:
        """The number and its slope, as floats."""
        size = np.exp(self.scale)
        return size * self.value, _mix(self.slope, size)

    def logarithm(self) -> tuple[Floats, Slope]:
        """The logarithm of the absolute value, and its slope."""
        zero = self.value == 0
        value = np.where(zero, 1.0, self.value)
        # A weight of 0 is nothing beside any utility, but is still more than an absent alternative.
        return self.scale + np.log(np.abs(value)) - 1e6 * zero, _mix(self.slope, ~zero / value)


def _mix(slope: Slope, rate: Number, other: Slope = None, other_rate: Number = 0.0) -> Slope:
    """Add up one or two slopes, each times its rate; None is 0."""
    if other is None:
        return None if slope is None else slope * rate
    return other * other_rate if slope is None else slope * rate + other * other_rate


def _add(a: Jet, b: Jet) -> Jet:
    scale = np.maximum(a.scale, b.scale)
    left, right = np.exp(a.scale - scale), np.exp(b.scale - scale)
    return Jet(scale, a.value * left + b.value * right, _mix(a.slope, left, b.slope, right))


def _multiply(a: Jet, b: Jet) -> Jet:
    return Jet(a.scale + b.scale, a.value * b.value, _mix(a.slope, b.value, b.slope, a.value))


def _power(a: Jet, b: Jet) -> Jet:
    (log, d_log), (power, d_power) = a.logarithm(), b.plain()
    sign = np.where(a.value < 0, np.power(-1.0, power), 1.0)
    found = Jet(power * log, sign, _mix(d_log, power * sign, d_power, log * sign))
    if a.slope is not None and (same := (a.value == 0) & (power == 1)).any():
        pairs: zip[tuple[Any, Any]] = zip(a, found, strict=True)
        return Jet(*(np.where(same, old, new) for old, new in pairs))
    return found


def _exp(a: Jet) -> Jet:
    value, slope = a.plain()
    return Jet(value, np.float64(1), slope)


def _log(a: Jet) -> Jet:
    log, slope = a.logarithm()
    return Jet(0.0, np.where(a.value < 0, np.nan, log), slope)


class Tape:
    """A straight run of arithmetic. A step is an operation and the numbers of its operands."""

    def __init__(self, inputs: int) -> None:
        self.steps: list[tuple[Any, ...]] = [(None,)] * inputs
        self.inputs = [Symbol(self, number) for number in range(inputs)]
        self._known: dict[tuple[Any, ...], Symbol] = {}

    def record(self, *step: Any) -> Symbol:
        """Add a step, unless it is there already."""
        if step not in self._known:
            self._known[step] = Symbol(self, len(self.steps))
            self.steps.append(step)
        return self._known[step]

    def symbol(self, value: Any) -> Symbol:
        """Take a symbol as it is, and record a number as a constant."""
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, Symbol):
            return value
        if not isinstance(value, Real | np.bool_):
            raise TypeError(f"Expected one number, not {type(value).__name__}.")
        return self.record(float, float(value))

    def gradient(self, output: Symbol, count: int) -> list[Symbol]:
        """Record the derivatives of `output` by the first `count` inputs, in one sweep back."""
        moves = [number < count for number in range(len(self.inputs))]
        for operation, *operands in self.steps[len(self.inputs) :]:
            moves.append(operation is not float and any(moves[k] for k in operands))
        rates = {output.number: self.symbol(1.0)}
        for number in range(output.number, len(self.inputs) - 1, -1):
            if number not in rates or not moves[number]:
                continue
            operation, *operands = self.steps[number]
            symbols = [Symbol(self, k) for k in (number, *operands)]
            for k, partial in zip(operands, _PARTIALS[operation], strict=True):
                if moves[k]:
                    rate = rates[number] * partial(*symbols)
                    rates[k] = rates[k] + rate if k in rates else rate
        return [self.symbol(rates.get(number, 0.0)) for number in range(count)]

    def run(self, inputs: Sequence[Jet], outputs: Sequence[Symbol]) -> list[Jet]:
        """Evaluate as far as the last of `outputs`."""
        jets = list(inputs)
        for operation, *operands in self.steps[len(jets) : 1 + max(s.number for s in outputs)]:
            if operation is float:
                jets.append(Jet(0.0 if operands[0] else 2 * LOG_ZERO, np.float64(operands[0])))
            else:
                jets.append(operation(*(jets[k] for k in operands)))
        return [jets[symbol.number] for symbol in outputs]


class Symbol:
    """A number that is not known yet. NumPy does arithmetic on arrays of these, as objects."""

    def __init__(self, tape: Tape, number: int) -> None:
        self.tape, self.number = tape, number

    def _apply(self, operation: Callable[..., Jet], other: Any, flip: bool = False) -> Any:
        if np.ndim(other):
            return NotImplemented  # the array will come back with its elements
        other = self.tape.symbol(other)
        pair = (other, self) if flip else (self, other)
        for kept, constant in [pair] if operation is _power else [pair, pair[::-1]]:
            if self.tape.steps[constant.number] == (float, float(operation is not _add)):
                return kept
        return self.tape.record(operation, pair[0].number, pair[1].number)

    def __add__(self, other: Any) -> Symbol:
        return self._apply(_add, other)

    def __mul__(self, other: Any) -> Symbol:
        return self._apply(_multiply, other)

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, other: Any) -> Symbol:
        return self._apply(_power, other)

    def __rpow__(self, other: Any) -> Symbol:
        return self._apply(_power, other, flip=True)

    def __neg__(self) -> Symbol:
        return self * -1.0

    def __pos__(self) -> Symbol:
        return self

    def __sub__(self, other: Any) -> Symbol:
        return self + other * -1.0

    def __rsub__(self, other: Any) -> Symbol:
        return -self + other

    def __truediv__(self, other: Any) -> Symbol:
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> Symbol:
        return self**-1.0 * other

    def __abs__(self) -> Symbol:
        return (self * self) ** 0.5

    def _unknown(self, *_: Any) -> NoReturn:
        raise TypeError("The function branches on its arguments, or needs them as floats.")

    __bool__ = __float__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _unknown

    # NumPy's functions of these names call the methods.

    def exp(self) -> Symbol:
        """The exponential."""
        return self.tape.record(_exp, self.number)

    def log(self) -> Symbol:
        """The natural logarithm."""
        return self.tape.record(_log, self.number)

    def sqrt(self) -> Symbol:
        """The square root."""
        return self**0.5

    def tanh(self) -> Symbol:
        """The hyperbolic tangent."""
        return 1 - 2 / (1 + (2 * self).exp())

    def conjugate(self) -> Symbol:
        """The number itself, which is real."""
        return self


# The derivative of each operation by each operand, from the result and the operands.
_PARTIALS: dict[Any, list[Callable[..., Any]]] = {
    _add: [lambda c, a, b: 1.0, lambda c, a, b: 1.0],
    _multiply: [lambda c, a, b: b, lambda c, a, b: a],
    _power: [lambda c, a, b: b * a ** (b - 1), lambda c, a, b: c * a.log()],
    _exp: [lambda c, a: c],
    _log: [lambda c, a: 1 / a],
}
