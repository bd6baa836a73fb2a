"""Correct each expert by its own past errors in the same stream."""

from typing import Any

import numpy as np

from constrained_experts._support.arrays import TINY, Array, Indices
from constrained_experts._support.columns import dump_array, load_array, padded
from constrained_experts.combining.rows import Rows, row_sums
from constrained_experts.game.forecasts import Loss

DOUBT = 2.0
"""A coefficient is shrunk as if this many typical rows had shown it to be 0."""

QUANTILE_STEP = 0.1
"""In typical errors: a quantile's shift forgets in some tens of rows, and jitters by a fifth of one."""


class Debiaser:
    """Predicts an error from two features: the stream's mean error, and its last one less that mean.

    The first finds a steady bias, and the second errors that persist. Each expert's two coefficients
    are fitted by least squares over all streams, with the features as they were at the forecast.

    A quantile is meant to be off centre. Its shift instead moves until the right share of outcomes
    lies below it.
    """

    def __init__(self, n_experts: int, loss: Loss) -> None:
        self._loss = loss
        # For each stream and expert.
        self.counts = np.zeros((1, n_experts))
        self.means = np.zeros((1, n_experts))  # Of the errors; for quantiles, of their sizes.
        self.latest = np.zeros((1, n_experts))  # The last error; for quantiles, the shift.
        # For each expert: the normal equations, and the rows in them.
        self.products = np.zeros((n_experts, 2, 3))
        self.fitted = np.zeros(n_experts)

    def correct(self, rows: Rows) -> None:
        """Fill in the corrected forecasts, which are the odd entries of `offered`."""
        self._make_room(rows)
        means, latest = self.means[rows.stream], self.latest[rows.stream]
        if self._loss.name == "pinball":
            shifts = latest
        else:
            rows.features[...] = np.stack([means, latest - means], -1)
            shifts = (rows.features * self._coefficients()).sum(-1)
        rows.offered[:, 1::2] = rows.offered[:, ::2] + shifts

    def learn(self, rows: Rows, scales: Array) -> None:
        """`scales` bring the rows to one unit, for the coefficients that all streams share."""
        awake = ~np.isnan(rows.offered[:, ::2])
        errors = np.where(awake, rows.outcome[:, None] - rows.offered[:, ::2], 0.0)
        streams, counts = row_sums(awake.astype(np.float64), rows.stream)
        self.counts[streams] += counts

        def add_to_means(values: Array) -> None:
            change = row_sums(values, rows.stream)[1] - counts * self.means[streams]
            self.means[streams] += change / np.maximum(self.counts[streams], 1)

        if self._loss.name == "pinball":
            add_to_means(abs(errors))
            slopes = self._loss.at(rows.level[:, None]).slope(self.latest[rows.stream], errors)
            mean_slopes = row_sums(slopes * awake, rows.stream)[1] / np.maximum(counts, 1)
            self.latest[streams] -= QUANTILE_STEP * self.means[streams] * mean_slopes
            return
        add_to_means(errors)
        by_time = np.lexsort((rows.issued, rows.time))  # So that the newest is written last.
        row, expert = np.nonzero(awake[by_time])
        self.latest[rows.stream[by_time][row], expert] = errors[by_time][row, expert]
        features = rows.features * awake[..., None]
        both = np.concatenate([features, errors[..., None]], -1)
        self.products += np.einsum("r,rei,rej->eij", scales**2, features, both)
        self.fitted += features.any(-1).sum(0)

    def forget(self, streams: Indices) -> None:
        self.counts[streams] = self.means[streams] = self.latest[streams] = 0.0

    def widen(self, n_experts: int) -> None:
        for name in ("counts", "means", "latest"):
            setattr(self, name, padded(getattr(self, name), n_experts, 1))
        self.products = padded(self.products, n_experts)
        self.fitted = padded(self.fitted, n_experts)

    def dump(self) -> dict[str, Any]:
        return {name: dump_array(array) for name, array in vars(self).items() if name[0] != "_"}

    def load(self, state: dict[str, Any]) -> None:
        for name in self.dump():
            setattr(self, name, load_array(state[name]))

    def _make_room(self, rows: Rows) -> None:
        for name in ("counts", "means", "latest"):
            setattr(self, name, padded(getattr(self, name), rows.stream.max() + 1))

    def _coefficients(self) -> Array:
        """Cramer's rule, scaled so that no product overflows. Neither coefficient may pass ±1."""
        size = self.products[:, 0, 0] + self.products[:, 1, 1] + TINY
        (first, both, first_error), (_, second, second_error) = (
            np.moveaxis(self.products, 0, -1) / size
        )
        ridge = DOUBT / 2 / np.maximum(self.fitted, 1)
        first, second = first + ridge, second + ridge
        solved = [
            second * first_error - both * second_error,
            first * second_error - both * first_error,
        ]
        return np.asarray(
            np.clip(np.stack(solved, -1) / (first * second - both**2)[:, None], -1, 1)
        )
