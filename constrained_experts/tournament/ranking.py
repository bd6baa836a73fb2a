"""Rank agents by their worst case: the most regret that any of the adversaries gives them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from constrained_experts.tournament.statistics import ERROR_RATE, Estimate

SAME_FIGURE = 1e-9
"""In Hedge bounds. Figures that differ by less differ only by rounding."""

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
