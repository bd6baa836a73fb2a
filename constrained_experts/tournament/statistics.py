"""Means and their 95% intervals, over episodes and training seeds, and the ranking that they allow."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from constrained_experts._support.arrays import Array

ERROR_RATE = 0.05
"""The share of intervals that may miss the true mean."""

SAME_FIGURE = 1e-9
"""In Hedge bounds. Figures that differ by less differ only by rounding."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A mean over sources of chance that are crossed: each training seed plays each episode.

    Attributes:
        sources: For each source, the mean at each of its draws. Two estimates that name the same
            source had the same draws of it, so their difference is paired there.
    """

    mean: float
    sources: dict[Hashable, Array]

    def half_width(self, error_rate: float = ERROR_RATE) -> float:
        """Half of the interval: Student's, if there is one source. NaN if there is none.

        Several sources' half-widths add in squares. That errs on the wide side, also for two or
        three seeds, where pooling their degrees of freedom would not.
        """
        widths = [half_width(s.std(ddof=1), len(s), error_rate) for s in self.sources.values()]
        return float(np.linalg.norm(widths)) if widths else np.nan

    def __sub__(self, other: "Estimate") -> "Estimate":
        sources = dict(self.sources)
        for name, means in other.sources.items():
            sources[name] = sources.get(name, 0.0) - means
        return Estimate(self.mean - other.mean, sources)

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(self.mean * factor, {name: s * factor for name, s in self.sources.items()})

    def __truediv__(self, unit: float) -> "Estimate":
        return Estimate(self.mean / unit, {name: s / unit for name, s in self.sources.items()})


def estimate(values: Array, names: Sequence[Hashable]) -> Estimate:
    """From an array with an axis for each named source. One with a single draw is left out."""
    sources: dict[Hashable, Array] = {
        (name, count): np.moveaxis(values, axis, 0).reshape(count, -1).mean(1)
        for axis, (name, count) in enumerate(zip(names, values.shape, strict=True))
        if count > 1
    }
    return Estimate(float(values.mean()), sources)


def half_width(deviation: Array | float, count: int, error_rate: float = ERROR_RATE) -> Array:
    """Half of Student's interval for a mean. NaN for a single draw."""
    quantile = special.stdtrit(count - 1.0, 1 - error_rate / 2)
    return np.asarray(quantile * deviation / np.sqrt(count))


def pooled(counts: Sequence[int], means: Array, squares: Array) -> tuple[Array, Array]:
    """Overall means and variances, from each part's means and summed squared deviations."""
    sizes, total = np.array(counts)[:, None], sum(counts)
    mean = (sizes * means).sum(0) / total
    return mean, (squares + sizes * (means - mean) ** 2).sum(0) / max(total - 1, 1)


Scores = Mapping[str, Estimate]
"""One agent's regret in Hedge bounds, by adversary."""


def rank_agents(scores: Mapping[str, Scores], adversaries: Sequence[str]) -> pd.DataFrame:
    """A row for each agent, best first. Agents that lack an adversary that others have come last.

    The order rests on each agent's own figure, so nobody else who enters can change it.
    """
    rows = [[own[a].mean if a in own else np.nan for a in adversaries] for own in scores.values()]
    scaled = pd.DataFrame(rows, pd.Index(scores, name="agent"), list(adversaries), float)
    scaled = scaled.dropna(axis="columns", how="all")
    complete = scaled.dropna().dropna(how="all")
    behind = (scaled - scaled.min()).loc[complete.index]

    worst = complete.max(axis="columns").sort_values(kind="stable")
    order = list(worst.index)
    tied = {
        agent: [other for other in order if other != agent and _tied(scores[agent], scores[other])]
        for agent in order
    }
    columns = {
        "rank": pd.Series(_shared_ranks(order, tied), order),
        "shortfall": behind.max(axis="columns"),
        "worst_scaled": worst,
        "worst_adversary": _where_largest(complete),
        "shortfall_adversary": _where_largest(behind).where(behind.max(axis="columns") > 0),
        "tied_with": pd.Series({agent: tuple(others) for agent, others in tied.items()}),
    }
    failed = [agent for agent in scores if agent not in tied]
    table = pd.DataFrame(columns, pd.Index(order + failed, name="agent"))
    table["rank"] = table["rank"].fillna(len(order) + 1).astype(int)
    return table.reset_index()


def _where_largest(table: pd.DataFrame) -> "pd.Series[str]":
    return pd.Series({agent: str(row.idxmax()) for agent, row in table.iterrows()})


def _tied(one: Scores, other: Scores) -> bool:
    return not (_surely_better(one, other) or _surely_better(other, one))


def _surely_better(one: Scores, other: Scores) -> bool:
    """Whether all of one agent's figures lie below the other's worst, beyond sampling error.

    Where several figures could be that worst, the largest was also the luckiest. The error rate is
    then shared between them.
    """
    worst = max(other.values(), key=lambda figure: figure.mean)
    contenders = {round(f.mean / SAME_FIGURE) for f in other.values() if not _below(f, worst)}
    return all(_below(figure, worst, ERROR_RATE / len(contenders)) for figure in one.values())


def _below(low: Estimate, high: Estimate, error_rate: float = ERROR_RATE) -> bool:
    """A single episode has no interval, and its figure is taken as it stands."""
    difference = high - low
    return bool(difference.mean > np.nan_to_num(difference.half_width(error_rate)) + SAME_FIGURE)


def _shared_ranks(order: Sequence[str], tied: Mapping[str, Sequence[str]]) -> list[int]:
    """A new rank begins only where no agent above is tied with any agent below."""
    ranks: list[int] = []
    for place in range(len(order)):
        bridged = any(set(tied[above]).intersection(order[place:]) for above in order[:place])
        ranks.append(ranks[-1] if bridged else place + 1)
    return ranks
