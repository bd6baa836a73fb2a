"""A tournament's plots."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from constrained_experts._support.findings import Findings
from constrained_experts.report.style import add_legend, draw_line, line_style, literal, panels
from constrained_experts.report.terminal import number

LEAST_MARGIN = 1e-6
"""Around a histogram, relative to the cost: enough to draw costs that are all the same."""


def regret_curves(findings: Findings) -> Figure:
    arenas = list(findings.curves.groupby("title", sort=False))
    figure, all_axes = panels([str(title) for title, _ in arenas])
    for axes, (_, curves) in zip(all_axes, arenas, strict=False):
        for agent, curve in curves.groupby("agent", sort=False):
            index = findings.agents.index(str(agent))
            draw_line(axes, curve["round"], curve["regret"], index)
            band = curve["regret"] - curve["ci95"], curve["regret"] + curve["ci95"]
            axes.fill_between(
                curve["round"], *band, color=line_style(index)["color"], alpha=0.15, linewidth=0
            )
    figure.supxlabel("round", fontsize=11)
    figure.supylabel("mean regret", fontsize=11)
    add_legend(figure, findings.agents)
    return figure


def heat_map(findings: Findings) -> Figure:
    """Blue to orange, which colour-blind readers can tell apart. Each cell also prints its value."""
    means, scaled = findings.regret.T, findings.scaled.T.to_numpy()
    (rows, columns), least = means.shape, means.min(axis="columns").to_numpy()
    figure = Figure(figsize=(max(8, 3.5 + 0.68 * columns), 2 + 0.36 * rows), layout="constrained")
    axes = figure.add_subplot()
    colours = LinearSegmentedColormap.from_list("regret", ["#05568C", "#F7F7F7", "#B34A00"])
    image = axes.imshow(
        scaled, colours.with_extremes(bad="#CCCCCC"), aspect="auto", vmin=-2, vmax=2
    )
    for (row, column), mean in np.ndenumerate(means.to_numpy()):
        best = mean == least[row]
        colour = "white" if abs(scaled[row, column]) > 1.4 else "black"
        axes.text(
            column,
            row,
            number(mean),
            ha="center",
            va="center",
            size=9,
            color=colour,
            weight="bold" if best else None,
        )
    axes.set_xticks(
        range(columns),
        [literal(name) for name in means.columns],
        rotation=35,
        ha="left",
        rotation_mode="anchor",
    )
    axes.set_yticks(range(rows), [literal(name, 40) for name in means.index])
    axes.xaxis.tick_top()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    figure.colorbar(
        image, label="regret in Hedge bounds", extend="both", ticks=range(-2, 3), fraction=0.04
    )
    return figure


def cost_histograms(findings: Findings) -> Figure:
    """Each agent has its own row, so no histogram hides another."""
    arenas, count = list(findings.episodes.groupby("title", sort=False)), len(findings.agents)
    figure, all_axes = panels([str(title) for title, _ in arenas], height=0.9 + 0.22 * count)
    for axes, (_, episodes) in zip(all_axes, arenas, strict=False):
        low, high = episodes["loss"].min(), episodes["loss"].max()
        margin = 0.02 * (high - low) + LEAST_MARGIN * abs(high) or 1.0
        edges = np.linspace(low - margin, high + margin, 41)
        for agent, costs in episodes.groupby("agent", sort=False)["loss"]:
            index, heights = findings.agents.index(str(agent)), np.histogram(costs, edges)[0]
            tops = 0.85 * heights / heights.max() - index
            colour = line_style(index)["color"]
            axes.stairs(tops, edges, baseline=-index, fill=True, color=colour)
        axes.set_yticks(
            -np.arange(count),
            [literal(agent, 20) for agent in findings.agents],
            size=9,
            va="bottom",
        )
        axes.set_ylim(0.8 - count, 1)
    figure.supxlabel("total cost of an episode", fontsize=11)
    return figure


def growth(findings: Findings, over: str) -> Figure:
    other = "experts" if over == "horizon" else "horizon"
    summary = findings.summary.sort_values(over, kind="stable")
    groups = list(summary.groupby(["adversary", other], sort=False))
    suffix = f" {'m' if other == 'experts' else 'T'}={{}}" if summary[other].nunique() > 1 else ""
    figure, all_axes = panels([f"{name}{suffix.format(size)}" for (name, size), _ in groups])
    for axes, (_, cells) in zip(all_axes, groups, strict=False):
        for agent, line in cells.groupby("agent", sort=False):
            axes.errorbar(
                line[over],
                line["regret"],
                line["ci95"],
                **line_style(findings.agents.index(str(agent))),
            )
        axes.set_xscale("log")
        axes.set_xticks(cells[over].unique(), [f"{size:,}" for size in cells[over].unique()])
        axes.xaxis.set_minor_locator(NullLocator())
    figure.supxlabel(over, fontsize=11)
    figure.supylabel("mean final regret", fontsize=11)
    add_legend(figure, findings.agents)
    return figure
