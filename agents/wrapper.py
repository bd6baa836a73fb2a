"""What the agents that hold another one share."""

from dataclasses import dataclass
from typing import Any, ClassVar

from constrained_experts._support.arrays import Array
from constrained_experts._support.entries import as_entry
from constrained_experts.agents.base import Learner
from constrained_experts.agents.state import InnerAgents
from constrained_experts.agents.unbatched import Unbatched
from constrained_experts.game.players import declares
from constrained_experts.models.lookup import look_up


@dataclass(eq=False, kw_only=True)
class Wrapper(Learner):
    """An agent around any other.

    Args:
        agent: Anything that `make_agent` takes. A ready one is copied as it is.
        seed: For that agent, if it takes one.
    """

    wraps_agent: ClassVar[bool] = True
    agent: Any = None
    seed: int = 0

    inner = InnerAgents()

    def _seat(self, n_experts: int, prior: Array | None) -> None:
        """Build the inner agent, for this many experts."""
        from constrained_experts.agents import AGENTS, build_agent

        context = {"horizon": self.horizon, "loss_range": self.loss_range, "seed": self.seed}
        priors = {} if prior is None else {"prior": prior}
        spec, options = look_up("agent", self.agent, {}, AGENTS)
        agent: Any = build_agent(spec, options, n_experts=n_experts, **context, **priors)
        self.inner = [agent if declares(agent, "batched") else Unbatched(agent)]

    def _seed_games(self, seeds: int | list[int]) -> None:
        from constrained_experts.agents import seed_games

        seed_games(self.inner[0], as_entry(self.agent).options, seeds)

    def _inner_is_batched(self) -> bool:
        """An unbatched agent's copies share one seed, so a tournament plays its episodes one by one."""
        return not isinstance(self.inner[0], Unbatched)
