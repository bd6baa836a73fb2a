"""All that shows a tournament: this module is the `Presenter` that `Results` hands its tables to."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from constrained_experts._support.files import PathLike, write_atomically
from constrained_experts._support.findings import Findings
from constrained_experts.report.heat import heat_map as heat_map
from constrained_experts.report.page import render_page
from constrained_experts.report.plots import (
    as_figure,
    regret_by_size,
    regret_over_time,
    total_losses,
)
from constrained_experts.report.style import png


def regret_curves(findings: Findings) -> Figure:
    return as_figure(regret_over_time(findings), findings.agents)


def cost_histograms(findings: Findings) -> Figure:
    return as_figure(total_losses(findings), findings.agents)


def growth(findings: Findings, over: str) -> Figure:
    return as_figure(regret_by_size(findings, over), findings.agents)


def write_report(folder: PathLike, findings: Findings, differences: pd.DataFrame) -> None:
    """Write `regret.png` and `report.html`. `differences` are each agent's from the leader."""
    write_atomically(Path(folder, "regret.png"), png(regret_curves(findings)))
    write_atomically(Path(folder, "report.html"), render_page(findings, differences))
