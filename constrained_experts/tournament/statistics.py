"""Intervals and the ranking, as functions of arrays."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from constrained_experts._support.arrays import Array


def half_width(deviation: Array | float, count: Array | int) -> Array:
    """Half of Student's 95% interval for a mean. NaN for a single episode."""
    return np.asarray(special.stdtrit(np.subtract(count, 1.0), 0.975) * deviation / np.sqrt(count))


def pooled(counts: Sequence[int], means: Array, squares: Array) -> tuple[Array, Array]:
    """Overall means and half-widths, from each part's means and summed squared deviations."""
    sizes, total = np.array(counts)[:, None], sum(counts)
    mean = (sizes * means).sum(0) / total
    variance = (squares + sizes * (means - mean) ** 2).sum(0) / max(total - 1, 1)
    return mean, half_width(np.sqrt(variance), total)


def bootstrap_interval(differences: Array, resamples: int) -> tuple[float, float]:
    """The percentile bootstrap's 95% interval for a mean. The same data give the same interval."""
    from scipy import stats

    if len(differences) < 2:
        return np.nan, np.nan
    batch, rng = max(1, 2**22 // len(differences)), np.random.default_rng(0)
    found = stats.bootstrap(
        (differences,), np.mean, n_resamples=resamples, batch=batch, method="percentile", rng=rng
    )
    return float(found.confidence_interval.low), float(found.confidence_interval.high)


def rank_by_shortfall(scaled: pd.DataFrame) -> pd.DataFrame:
    """Rank agents (rows) by the most that they trail the best agent against any adversary.

    A maximum is blind to repeats, so an adversary entered twice changes nothing. An agent with a
    missing cell ranks last.
    """
    shortfalls = (scaled - scaled.min()).dropna(axis="columns", how="all")
    worst = shortfalls.max(axis="columns", skipna=False)
    rank = worst.round(9).rank(method="min", na_option="bottom").astype(int)
    return pd.DataFrame({"rank": rank, "shortfall": worst})
