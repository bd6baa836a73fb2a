"""What a tournament found, in sentences."""

from collections.abc import Sequence
from typing import Any

from constrained_experts._support.findings import Findings
from constrained_experts._support.text import plural
from constrained_experts.report.terminal import number

MOST_NAMED = 5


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
    elif len(leaders) < len(ranking):
        verdict = f"{_listed(leaders)} tie for {contest} {field}."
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
    is_usual = findings.settings.get("feedback") != "bandit" and not findings.settings.get(
        "switches"
    )
    return "" if is_usual else " Under this run's rules that bound is only a yardstick."
