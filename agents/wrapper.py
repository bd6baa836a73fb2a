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

    inner_options: ClassVar[tuple[str, ...]] = ("agent",)
    agent: Any = None
    seed: int = 0

    inner = InnerAgents()

    def _seat(self, n_experts: int, prior: Array | None) -> None:
        """Build the inner agents, for this many experts."""
        from constrained_experts.agents import AGENTS, build_agent

        context = {"horizon": self.horizon, "loss_range": self.loss_range, "seed": self.seed}
        priors = {} if prior is None else {"prior": prior}
        self.inner = []
        for player in self._players().values():
            spec, options = look_up("agent", player, {}, AGENTS)
            agent: Any = build_agent(spec, options, n_experts=n_experts, **context, **priors)
            self.inner.append(agent if declares(agent, "batched") else Unbatched(agent))

    def _players(self) -> dict[str, Any]:
        """The options that name an inner agent, in the order of `inner`."""
        named = {option: getattr(self, option) for option in self.inner_options}
        return {k: player for k, player in named.items() if k == "agent" or player is not None}

    def _seed_games(self, seeds: int | list[int]) -> None:
        from constrained_experts.agents import seed_games

        for agent, player in zip(self.inner, self._players().values(), strict=True):
            seed_games(agent, as_entry(player).options, seeds)

    def _inner_is_batched(self) -> bool:
        """An unbatched agent's copies share one seed, so a tournament plays its episodes one by one."""
        return not any(isinstance(agent, Unbatched) for agent in self.inner)
