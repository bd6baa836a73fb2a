"""Predict the slope of the coming loss, from how the mix's errors have persisted."""

import math
from collections import deque
from typing import Any

_SUMS = ("last", "products", "noise", "squares")


class SlopeRange:
    """Regresses each slope on the last one that was known when its forecast was made.

    The coefficient stays 0 until it exceeds its standard error, so errors without memory give no hint.
    """

    WINDOW = 100

    def __init__(self) -> None:
        self.last = self.products = self.noise = self.squares = 0.0
        self._misses = deque[float](maxlen=self.WINDOW)
        self._worst = -math.inf

    def around(self, least_width: float) -> tuple[float, float]:
        """The predicted slope, give or take the worst recent miss."""
        centre = 0.0
        if self.squares > 0 and self.products > self.noise:
            trust = 1 - (self.noise / self.products) ** 2
            centre = trust * min(self.products / self.squares, 1) * self.last
        width = max(self._worst, least_width)
        return centre - width, centre + width

    def observe(self, slope: float, earlier: float, predicted: float) -> None:
        self.products += slope * earlier
        self.noise = math.hypot(self.noise, slope * earlier)
        self.squares += earlier**2
        self.last = slope
        worst_leaves = len(self._misses) == self.WINDOW and self._misses[0] == self._worst
        self._misses.append(abs(slope - predicted))
        self._worst = max(self._misses) if worst_leaves else max(self._worst, self._misses[-1])

    def dump(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SUMS} | {"misses": list(self._misses)}

    def load(self, state: dict[str, Any]) -> None:
        for name in _SUMS:
            setattr(self, name, float(state[name]))
        self._misses = deque(map(float, state["misses"]), self.WINDOW)
        self._worst = max(self._misses, default=-math.inf)
