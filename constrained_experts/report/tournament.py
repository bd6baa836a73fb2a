"""All that shows a tournament: this module is the `Presenter` that `Results` hands its tables to."""

from pathlib import Path

import pandas as pd

from constrained_experts._support.files import PathLike, write_atomically
from constrained_experts._support.findings import Findings
from constrained_experts.report.page import render_page
from constrained_experts.report.plots import cost_histograms as cost_histograms
from constrained_experts.report.plots import growth as growth
from constrained_experts.report.plots import heat_map as heat_map
from constrained_experts.report.plots import regret_curves as regret_curves
from constrained_experts.report.style import png


def write_report(folder: PathLike, findings: Findings, differences: pd.DataFrame) -> None:
    """Write `regret.png` and `report.html`. `differences` are each agent's from the leader."""
    curves = png(regret_curves(findings))
    write_atomically(Path(folder, "regret.png"), curves)
    write_atomically(Path(folder, "report.html"), render_page(findings, differences, curves))
