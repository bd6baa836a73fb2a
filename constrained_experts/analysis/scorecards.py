"""`scorecard`: a score from 0 to 1 for each ability. `protocol.py` says what is played."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from constrained_experts._support.entries import Entry, labelled
from constrained_experts._support.errors import InputError
from constrained_experts._support.files import PathLike, write_atomically, write_table
from constrained_experts._support.progress import progress_bar
from constrained_experts.analysis import protocol
from constrained_experts.analysis.protocol import ABILITIES, BEST_SEQUENCE, Trial
from constrained_experts.game.bounds import hedge_bound
from constrained_experts.tournament import Results, Tournament
from constrained_experts.tournament.statistics import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REFERENCES = ("hedge", "greedy", "safe-blend")


class Score(NamedTuple):
    score: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Scorecard:
    """One player's abilities.

    Attributes:
        agent: Its label.
        scores: For each ability, from 0 to 1.
        intervals: For each of those, its 95% interval `(low, high)`.
        skipped: For each ability that it cannot play, the reason. Those have no score.
        notes: What a reader of the scores should know, in sentences.
        version: The protocol's. Scores of different versions cannot be compared.
    """

    agent: str
    scores: dict[str, float]
    intervals: dict[str, tuple[float, float]] = field(repr=False)
    skipped: dict[str, str]
    notes: list[str] = field(repr=False)
    version: int = protocol.VERSION

    @property
    def frame(self) -> pd.DataFrame:
        """A row for each ability. One that was skipped has NaN for its figures."""
        unknown = np.nan, np.nan
        rows = [(a, self.scores.get(a, np.nan), *self.intervals.get(a, unknown)) for a in ABILITIES]
        frame = pd.DataFrame(rows, columns=["ability", *Score._fields])
        return frame.assign(agent=self.agent, protocol=self.version)

    def plot(self, references: Sequence[Any] = REFERENCES) -> "Figure":
        """A radar plot, beside other cards or names of agents, which are scored for it.

        Args:
            references: Those to draw beside it.
        """
        from constrained_experts.report.cards import radar

        others = [
            r if isinstance(r, Scorecard) else scorecard(r) for r in references if r != self.agent
        ]
        return radar([card.frame for card in (self, *others)])

    def save(self, path: PathLike) -> None:
        """Write the table: for a paper if the name ends in .tex or .md, and otherwise as data.

        Args:
            path: The file.
        """
        from constrained_experts.report.cards import FOR_A_PAPER

        if as_text := FOR_A_PAPER.get(Path(path).suffix.lower()):
            write_atomically(path, as_text(self.frame))
        else:
            write_table(path, self.frame)


def scorecard(agent: Any, *, progress: bool = False, **options: Any) -> Scorecard:
    """Score any player by a fixed protocol, whose anchors depend on nobody else who is scored.

    Args:
        agent: Anything that a `Tournament` takes as one agent, such as a list of training seeds.
        progress: Show a progress bar.
        **options: The agent's own.
    """
    entry = labelled(agent, options)
    found: dict[str, Score] = {}
    skipped: dict[str, str] = {}
    shown_its_draw = False
    with progress_bar("Abilities", len(ABILITIES), show=progress) as advance:
        for ability, trials in ABILITIES.items():
            try:
                contests = [_contest(entry, trial) for trial in trials]
            except InputError as error:
                if not found:  # It cannot play at the usual size, or was named wrongly.
                    raise
                skipped[ability] = str(error)
            else:
                results = [_play(contest) for contest in contests]
                scores = [_score(each, trial) for each, trial in zip(results, trials, strict=True)]
                found[ability] = Score(*np.mean(scores, 0).tolist())
                shown_its_draw |= any(each._shown_draws() for each in results)
            advance(1)
    return Scorecard(
        agent=entry.label,
        scores={ability: each.score for ability, each in found.items()},
        intervals={ability: (each.low, each.high) for ability, each in found.items()},
        skipped=skipped,
        notes=[_SHOWN_ITS_DRAW] if shown_its_draw else [],
    )


_SHOWN_ITS_DRAW = (
    "The agent draws its own pick, and the adaptive adversaries see that draw. "
    "Return the probabilities instead."
)


def _contest(agent: Entry | str, trial: Trial, switches: int = 0) -> Tournament:
    return Tournament(
        [agent],
        [trial.adversary],
        n_experts=trial.n_experts,
        horizon=protocol.HORIZON,
        episodes=protocol.EPISODES,
        seed=protocol.SEED,
        switches=switches,
    )


def _play(contest: Tournament) -> Results:
    results = contest._play()
    for failure in results.failures.to_dict("records"):
        raise InputError(
            f"{failure['agent']} against {failure['adversary']} failed: {failure['error']}"
        )
    return results


def _score(results: Results, trial: Trial) -> Score:
    """Where the regret lies between the anchors. The interval is the delta method's for that ratio."""
    zero, one = _anchor(trial.zero, trial), _anchor(trial.one, trial)
    gain, span = zero - results._cells[0].regret, zero - one
    score = gain.mean / span.mean
    half_width = (gain - span * score).half_width() / span.mean
    return Score(*np.clip([score, score - half_width, score + half_width], 0, 1))


def _anchor(anchor: float | str, trial: Trial) -> Estimate:
    """Its regret, on the episodes that every player meets."""
    if not isinstance(anchor, str):
        return Estimate(anchor * hedge_bound(trial.n_experts, protocol.HORIZON), {})
    if anchor == BEST_SEQUENCE:
        against_it = _play(_contest("uniform", trial, protocol.SWITCHES))._cells[0].regret
        return _anchor("uniform", trial) - against_it
    return _play(_contest(anchor, trial))._cells[0].regret
