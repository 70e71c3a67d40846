"""Arrays that carry their derivatives through arithmetic."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array, Bools, Floats

Constant = Array | float
Key = int | slice | list[int] | Array | None


class Dual:
    """A value, and its slope with one more axis for the parameters; None if it is not wanted."""

    __array_ufunc__ = None  # makes NumPy arrays hand arithmetic over to us

    def __init__(self, value: Floats, slope: Floats | None = None) -> None:
        self.value: Floats = np.asarray(value)
        self.slope = slope

    @property
    def gradient(self) -> Floats:
        """The slope, where it was asked for."""
        assert self.slope is not None
        return self.slope

    @classmethod
    def join(cls, parts: Sequence[Dual], axis: int = 0) -> Dual:
        """Concatenate along an axis, counted from the front."""
        plain = parts[0].slope is None
        slope = None if plain else np.concatenate([part.gradient for part in parts], axis)
        return cls(np.concatenate([part.value for part in parts], axis), slope)

    def chain(self, value: Floats, rate: Constant) -> Dual:
        """Apply a function, given its value and its derivative here."""
        if self.slope is None:
            return Dual(value)
        slope = self.slope * np.asarray(rate)[..., None]
        return Dual(value, np.broadcast_to(slope, np.shape(value) + slope.shape[-1:]))

    def __add__(self, other: Dual | Constant) -> Dual:
        if not isinstance(other, Dual):
            return self.chain(self.value + other, 1.0)
        slope = None if self.slope is None else self.slope + other.gradient
        return Dual(self.value + other.value, slope)

    def __mul__(self, other: Dual | Constant) -> Dual:
        if not isinstance(other, Dual):
            return self.chain(self.value * other, other)
        value = self.value * other.value
        if self.slope is None:
            return Dual(value)
        return Dual(
            value, self.slope * other.value[..., None] + other.gradient * self.value[..., None]
        )

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Dual:
        return self * -1.0

    def __sub__(self, other: Dual | Constant) -> Dual:
        return self + other * -1.0

    def __rsub__(self, other: Dual | Constant) -> Dual:
        return -self + other

    def __pow__(self, power: float) -> Dual:
        return self.chain(self.value**power, power * self.value ** (power - 1))

    def __truediv__(self, other: Dual | Constant) -> Dual:
        return self * other**-1.0

    def __rtruediv__(self, other: Dual | Constant) -> Dual:
        return self**-1.0 * other

    def __getitem__(self, key: Key | tuple[Key, ...]) -> Dual:
        """Index the leading axes; the key must hold no ellipsis."""
        return Dual(self.value[key], None if self.slope is None else self.slope[key])

    def exp(self) -> Dual:
        """The exponential."""
        value = np.exp(self.value)
        return self.chain(value, value)

    def log(self) -> Dual:
        """The natural logarithm."""
        return self.chain(np.log(self.value), 1 / self.value)

    def clip(self, low: float, high: float) -> Dual:
        """Keep the value within bounds."""
        return self.chain(self.value.clip(low, high), (self.value >= low) & (self.value <= high))

    def where(self, mask: Bools, otherwise: float = 0.0) -> Dual:
        """Put a constant wherever `mask` is false."""
        slope = None if self.slope is None else np.where(mask[..., None], self.slope, 0.0)
        return Dual(np.where(mask, self.value, otherwise), slope)

    def sum(self, axis: int) -> Dual:
        """Sum over an axis, counted from the front."""
        return Dual(self.value.sum(axis), None if self.slope is None else self.slope.sum(axis))

    def reshape(self, *shape: int) -> Dual:
        """Reshape the value's axes."""
        value = self.value.reshape(shape)
        if self.slope is None:
            return Dual(value)
        return Dual(value, self.slope.reshape(value.shape + self.slope.shape[-1:]))

    def mix(self, matrix: Floats, axis: int) -> Dual:
        """Replace an axis by the linear combinations in the rows of `matrix`."""

        def apply(values: Floats) -> Floats:
            return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)

        return Dual(apply(self.value), None if self.slope is None else apply(self.slope))
