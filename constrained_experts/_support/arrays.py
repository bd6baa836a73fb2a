"""The array types, the limits of the numbers in them, and reductions over the experts.

Vectors have shape `(..., n_experts)`, and one number for each game has shape `(..., 1)`.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]

Generators = np.random.Generator | Sequence[np.random.Generator]
"""The randomness of one game, or of each game in a batch."""

LARGEST = 1e100
"""The largest magnitude of a loss. Sums of squares stay far from overflow."""

SMALLEST = 1e-100
"""Stands in for a weight or a scale of 0. Its square, and its inverse's, are still floats."""

LARGEST_VALUE = 1e45
"""For a forecast or an outcome. Squared errors then stay within `LARGEST`."""

TINY = 1e-300
"""Added to a divisor that may be 0. It is too small to change any other."""

TIE = 1e-11
"""A lead this small, relative to the losses, is the rounding of some thousands of sums."""


def lowest(values: Array) -> Array:
    """The least in each game. For a single game, `argmin` is three times as quick as `min`."""
    if values.size == values.shape[-1]:
        return values[..., values.argmin(), None]
    return np.asarray(values.min(-1, keepdims=True))


def highest(values: Array) -> Array:
    if values.size == values.shape[-1]:
        return values[..., values.argmax(), None]
    return np.asarray(values.max(-1, keepdims=True))


def total(values: Array | Mask) -> Array:
    """The sum in each game."""
    sums: Array = np.add.reduce(values, -1, np.float64, keepdims=True)
    return sums


def dot(a: Array, b: Array | Mask) -> Array:
    """The inner product in each game. Unlike BLAS, it rounds alike in a batch of any size."""
    return total(a * b)


def clipped(values: Array | float, low: Array | float, high: Array | float) -> Array:
    """`np.clip`, in a third of its time."""
    return np.minimum(np.maximum(values, low), high)
