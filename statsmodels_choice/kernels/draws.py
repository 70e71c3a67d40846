"""Uniform draws that depend only on the seed and the unit's number.

Any unit's draws can be made again at any time, so none need to be stored, and neither the order
of the rows nor the cut into blocks matters.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Ints
from .._util import position
from ..exceptions import SpecificationError

Bits = NDArray[np.uint64]
SEQUENCES = ["sobol", "halton", "mlhs", "random"]
_BITS = 30
_COMMON = 1024  # the fewest points for prediction


@dataclass(frozen=True)
class Draws:
    """`count` points in the open unit cube for each unit.

    A `seed` of the form (seed, k) gives the k-th fresh set of draws, even for "halton", which
    otherwise has no use for a seed.
    """

    sequence: str
    count: int
    dimensions: int
    seed: int | tuple[int, int]

    def __post_init__(self) -> None:
        position(self.sequence, SEQUENCES, "sequence of draws")
        if not isinstance(self.count, Integral) or self.count < 1:
            raise SpecificationError(f"draws must be a positive whole number, not {self.count!r}.")
        seeds = self.seed if isinstance(self.seed, tuple) else [self.seed]
        if not all(isinstance(seed, Integral) and seed >= 0 for seed in seeds):
            raise SpecificationError(f"seed must be a whole number, 0 or more, not {self.seed!r}.")

    def uniform(self, units: Ints) -> Floats:
        """The draws (units, dimensions, count) of the units with these numbers."""
        units = np.asarray(units, dtype=np.int64)
        if not self.dimensions:
            return np.zeros((len(units), 0, self.count))
        if self.sequence == "halton":
            skip = 100 + (1_000_000_007 * self.seed[1] if isinstance(self.seed, tuple) else 0)
            index = skip + units[:, None] * self.count + np.arange(self.count)
            return np.stack([_halton(index, prime) for prime in _primes(self.dimensions)], axis=1)
        own = _scramble(units.astype(np.uint64) + self._keys[0])
        keys = _scramble(own[:, None] + self._keys[1:])
        if self.sequence == "sobol":
            # A random digital shift for each unit keeps the balance of the net.
            return ((self._net[:, : self.count] ^ _leading(keys)[..., None]) + 0.5) / 2**_BITS
        bits = _stream(keys, self.count)
        if self.sequence == "random":
            return _fraction(bits)
        return (np.argsort(bits, axis=-1) + _fraction(keys)[..., None]) / self.count

    def common(self) -> Floats:
        """One set (dimensions, points) that serves every case in prediction.

        Its error does not average out over cases, so it is always Sobol's, and never small.
        """
        return (self._net + 0.5) / 2**_BITS

    def picks(self, units: Ints, count: int, points: int) -> Ints:
        """Each unit's own `count` positions (count, units) among so many common points.

        A run of Sobol's points that starts at a multiple of its length, a power of 2, is balanced.
        """
        own = _leading(_scramble(units.astype(np.uint64) + self._keys[0])) % (points // count)
        return own * count + np.arange(count)[:, None]

    @cached_property
    def _keys(self) -> Bits:
        source = np.random.SeedSequence([int(seed) for seed in np.ravel(self.seed)])
        return source.generate_state(self.dimensions + 1, np.uint64)  # type: ignore[return-value]

    @cached_property
    def _net(self) -> Ints:
        from scipy.stats import qmc

        if not self.dimensions:
            return np.zeros((0, 1), dtype=np.int32)
        power = int(np.ceil(np.log2(max(self.count, _COMMON))))
        points = qmc.Sobol(self.dimensions, scramble=False, bits=_BITS).random_base2(power)
        plain = (points.T * 2**_BITS).astype(np.int32)
        # Matousek's (1998) linear scrambling, from our own noise so that no upgrade changes it.
        noise = _leading(_stream(_scramble(self._keys[1:]), _BITS + 1))
        net = np.repeat(noise[:, -1:], plain.shape[1], axis=1)
        for bit in range(_BITS - power, _BITS):
            net ^= (plain >> bit & 1) * (1 << bit | noise[:, [bit]] & (1 << bit) - 1)
        return net


def _scramble(state: Bits) -> Bits:
    """The SplitMix64 finaliser (Steele, Lea and Flood 2014), which turns counters into noise."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state ^ (state >> np.uint64(31))


def _stream(keys: Bits, count: int) -> Bits:
    """SplitMix64's first `count` numbers from each key, on a new last axis."""
    golden = np.uint64(0x9E3779B97F4A7C15)
    return _scramble(keys[..., None] + np.arange(count, dtype=np.uint64) * golden)


def _leading(bits: Bits) -> Ints:
    return (bits >> np.uint64(64 - _BITS)).astype(np.int32)


def _fraction(bits: Bits) -> Floats:
    return ((bits >> np.uint64(24)) + 0.5) / 2**40


@cache
def _primes(count: int) -> list[int]:
    found, candidate = list[int](), 2
    while len(found) < count:
        if all(candidate % prime for prime in found):
            found.append(candidate)
        candidate += 1
    return found


@cache
def _reversed_digits(base: int) -> Floats:
    """The radical inverse of all numbers below a power of the base."""
    table = np.zeros(1)
    while len(table) < 4096:
        table = (table[:, None] + np.arange(base)).ravel() / base
    return table


def _halton(index: Ints, base: int) -> Floats:
    table = _reversed_digits(base)
    value, weight = np.zeros(index.shape), 1.0
    while index.any():
        index, low = np.divmod(index, len(table))
        value += weight * table[low]
        weight /= len(table)
    return value
