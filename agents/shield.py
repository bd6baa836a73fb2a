"""A guarantee for any agent."""

from dataclasses import dataclass
from typing import Any

from constrained_experts.agents.guarded import Guarded, update_guard
from constrained_experts.agents.wrapper import Wrapper
from constrained_experts.constraints import Constraint


@dataclass(eq=False, kw_only=True)
class Shield(Guarded, Wrapper):
    """Follows any agent as far as Hedge's guarantee allows.

    With a `horizon` and a `loss_range`, its regret is at most Hedge's `L sqrt(T ln(m) / 2)`, and
    losses that leave their sets add at most L. Without them, its bound is a little larger.

    Source: this project. docs/shield.md has the method and its proof.

    Args:
        agent: Anything that `make_agent` takes: ours, yours, or a trained model.

    Attributes:
        overridden: The share of that agent's weight that went elsewhere, in each game.

    >>> from constrained_experts import Intervals
    >>> agent = Shield(2, horizon=100, agent="greedy")
    >>> for _ in range(100):  # Expert 0 looks better, and loses every round.
    ...     _ = agent.distribution(Intervals([0, 0.1], [1, 1])), agent.update([1, 0.1])
    >>> print(f"{agent.overridden:.0%}")
    93%
    """

    batched = property(Wrapper._inner_is_batched)
    agent: Any = "greedy"

    def _begin(self) -> None:
        self._seat(self.n_experts, None if self.prior is None else self.start)

    def _propose(self, constraint: Constraint, sheet: Any) -> None:
        sheet.proposal[...] = self._ask(constraint)

    def _learn_on(self, sheet: Any) -> None:
        self.inner[0].update(self.told)
        update_guard(sheet)
