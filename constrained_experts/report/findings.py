"""What a tournament found: as plain tables, which are all that this room knows of it, and in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pandas import DataFrame

from constrained_experts._support.text import number, plural

MOST_NAMED = 5
"""More agents than this are counted in a sentence, and not listed."""


@dataclass(frozen=True, eq=False)
class Findings:
    """A tournament's tables, as `Results` describes them.

    Each table with a row for a cell has one more column, `title`: the adversary's label, with the
    sizes that a sweep varies.
    """

    settings: dict[str, Any]
    versions: list[dict[str, str]]
    action: str
    notes: list[str]
    agents: list[str]
    episodes: DataFrame
    summary: DataFrame
    curves: DataFrame
    failures: DataFrame
    ranking: DataFrame
    # These three have a row for each agent, and a column for each title.
    regret: DataFrame
    ci95: DataFrame
    scaled: DataFrame
    bounds: dict[str, float]  # Hedge's, for each title.


def in_sentences(findings: Findings) -> list[str]:
    """The first is the main finding. None says more than the ranking does."""
    ranking = findings.ranking.dropna(subset="worst_scaled")
    if ranking.empty:
        return ["No agent finished all of its games, so none is ranked."]
    first, last = ranking.iloc[0], ranking.iloc[-1]
    leaders = ranking["agent"][ranking["rank"] == first["rank"]].tolist()
    several = findings.regret.notna().any().sum() > 1
    if len(ranking) == 1:
        return [_result(findings, first, several)]

    contest = "the best worst case" if several else "the least regret"
    field = f"of these {len(ranking)} agents"
    if len(leaders) == 1:
        verdict = f"{leaders[0]} has {contest} {field}."
        if findings.summary["ci95"].isna().all():
            verdict = f"{verdict[:-1]}, but one episode cannot tell its lead from chance."
    elif len(leaders) < len(ranking):
        verdict = f"{_listed(leaders)} tie for {contest} {field}: this run cannot tell them apart."
    else:
        verdict = f"This run cannot tell which {field} has {contest}."
    sentences = [verdict, _result(findings, first, several)]
    if last["agent"] not in leaders:
        sentences += [f"{last['agent']} comes last.", _result(findings, last, several)]
    return sentences


def _result(findings: Findings, row: Any, several: bool) -> str:
    agent, title = row["agent"], row["worst_adversary"]
    cell = findings.summary.set_index(["agent", "title"]).loc[[(agent, title)]].iloc[0]
    against = f"its hardest adversary, {title}," if several else f"{title},"
    amount = f"{number(abs(cell['regret']))} {'less' if cell['regret'] < 0 else 'more'}"
    best = "sequence of experts" if findings.settings.get("switches") else "expert"
    mean = ", on average" if cell["episodes"] > 1 else ""
    rounds = plural(int(cell["horizon"]), "round")
    return f"Against {against} {agent} lost {amount} than the best {best} in {rounds}{mean}."


def _listed(names: Sequence[str]) -> str:
    if len(names) > MOST_NAMED:
        return f"{names[0]} and {len(names) - 1} others"
    return f"{', '.join(names[:-1])} and {names[-1]}"


def bound_caveat(findings: Findings) -> str:
    """To follow what a caption says of Hedge's bound."""
    settings = findings.settings
    is_usual = settings.get("feedback") != "bandit" and not settings.get("switches")
    return "" if is_usual else " Under this run's rules that bound is only a yardstick."
