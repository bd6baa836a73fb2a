"""The contract between `tournament/`, which finds results, and `report/`, which shows them.

Neither room imports the other. `Results` hands plain tables to a `Presenter`, and the package's
root says which module that is, as it tells Gymnasium where the environments are.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from constrained_experts._support.hooks import hook

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from constrained_experts._support.files import PathLike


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
    episodes: "DataFrame"
    summary: "DataFrame"
    curves: "DataFrame"
    failures: "DataFrame"
    ranking: "DataFrame"
    # These three have a row for each agent, and a column for each title.
    regret: "DataFrame"
    ci95: "DataFrame"
    scaled: "DataFrame"
    bounds: dict[str, float]  # Hedge's, for each title.


class Presenter(Protocol):
    def regret_curves(self, findings: Findings) -> "Figure": ...
    def heat_map(self, findings: Findings) -> "Figure": ...
    def cost_histograms(self, findings: Findings) -> "Figure": ...
    def growth(self, findings: Findings, over: str) -> "Figure": ...
    def write_report(
        self, folder: "PathLike", findings: Findings, differences: "DataFrame"
    ) -> None: ...


def presenter() -> Presenter:
    found: Presenter = hook("presenter")
    return found
