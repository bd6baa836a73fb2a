"""`report.html`: one file, with no script and nothing to fetch."""

import base64
import shlex
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from constrained_experts._support.text import printable
from constrained_experts.report.style import png
from constrained_experts.report.terminal import number, regret_cells
from constrained_experts.tournament.plan import Settings
from constrained_experts.tournament.results import ARENA

if TYPE_CHECKING:
    from constrained_experts.tournament import Results


def render_page(results: "Results", curves: bytes) -> str:
    """`curves` is the plot of regret over time, which the caller has drawn already."""
    summary, settings = results.summary(), results.settings
    swept = [
        size
        for size in ("horizon", "experts")
        if summary.groupby("adversary")[size].nunique().max() > 1
    ]
    images = {
        "curves": curves,
        "heat_map": png(results.plot_heat_map()),
        "costs": png(results.plot_costs()),
    }
    images |= {size: png(results.plot_growth(size)) for size in swept}

    ranking = results.ranking().set_index("agent")
    by_agent = summary.groupby("agent")
    ranking["microseconds"] = by_agent["seconds"].median() * 1e6
    ranking["gap"] = by_agent["gap"].max()
    leader, cells = ranking.index[0], regret_cells(results).T
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"plain": printable, "shown": _shown}
    return environment.from_string(template).render(
        settings=settings,
        versions=results.versions,
        command=_command(settings),
        ranking=ranking.reset_index().to_dict("records"),
        failures=results.failures.to_dict("records"),
        outside=summary[summary["outside"] > 0].to_dict("records"),
        gap=summary["gap"].max(),
        cells=cells,
        leader=leader,
        differences=_differences(results, leader),
        swept=swept,
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
    )


def _shown(value: Any, form: str = "") -> str:
    return "–" if pd.isna(value) else printable(format(value, form))


def _differences(results: "Results", leader: str) -> pd.DataFrame:
    """Each other agent's regret minus the leader's, as text. Huge runs get fewer resamples."""
    resamples = max(199, min(1999, 200_000_000 // max(len(results.frame), 1)))
    columns: dict[str, dict[str, str]] = {agent: {} for agent in results.agents if agent != leader}
    for agent, column in columns.items():
        for row in results.compare(agent, leader, resamples).to_dict("records"):
            interval = (
                "" if pd.isna(row["low"]) else f"\n[{number(row['low'])}, {number(row['high'])}]"
            )
            column[results.title(tuple(row[key] for key in ARENA))] = (
                number(row["difference"]) + interval
            )
    return pd.DataFrame(columns).fillna("–")


def _command(settings: Settings) -> str:
    def listed(group: str, key: str) -> str:
        return ",".join(dict.fromkeys(str(each[key]) for each in settings[group]))

    adversaries = ",".join(
        {arena["label"]: arena["entry"] for arena in settings["arenas"]}.values()
    )
    words = [
        "constrained-experts",
        "tournament",
        "--agents",
        ",".join(a["entry"] for a in settings["agents"]),
    ]
    words += [
        "--adversaries",
        adversaries,
        "--experts",
        listed("arenas", "experts"),
        "--horizon",
        listed("arenas", "horizon"),
    ]
    words += ["--episodes", str(settings["episodes"])] if settings["episodes"] else []
    return shlex.join([*words, "--seed", str(settings["seed"])])
