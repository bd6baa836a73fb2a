"""The array types, and the limits of the numbers in them."""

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
