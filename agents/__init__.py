"""The agents, one algorithm a file. To add one, write its file and its line in `AGENTS`."""

from typing import Any, overload

from constrained_experts._support.building import build
from constrained_experts._support.entries import Entry
from constrained_experts._support.errors import InputError
from constrained_experts.agents.adahedge import AdaHedge
from constrained_experts.agents.adanormalhedge import AdaNormalHedge
from constrained_experts.agents.approx import Approx
from constrained_experts.agents.base import Learner
from constrained_experts.agents.boa import BOA
from constrained_experts.agents.coin_betting import CoinBetting
from constrained_experts.agents.exact import Exact
from constrained_experts.agents.exp3 import Exp3
from constrained_experts.agents.fixed_share import FixedShare
from constrained_experts.agents.ftl import FollowTheLeader
from constrained_experts.agents.greedy import Greedy
from constrained_experts.agents.hedge import Hedge
from constrained_experts.agents.interval_bandit import IntervalBandit
from constrained_experts.agents.mlpol import MLPoly
from constrained_experts.agents.optimistic import Optimistic
from constrained_experts.agents.plus_greedy import PlusGreedy
from constrained_experts.agents.regression import Regression
from constrained_experts.agents.safe_blend import SafeBlend
from constrained_experts.agents.safe_greedy import SafeGreedy
from constrained_experts.agents.shield import Shield
from constrained_experts.agents.squint import Squint
from constrained_experts.agents.tsallis_inf import TsallisINF
from constrained_experts.agents.uniform import Uniform
from constrained_experts.game.players import Agent
from constrained_experts.game.rules import Rules
from constrained_experts.models.lookup import look_up

__all__ = ["AGENTS", "Learner", "make_agent"]

AGENTS: dict[str, type[Learner]] = {
    "hedge": Hedge,
    "exact": Exact,
    "approx": Approx,
    "safe-greedy": SafeGreedy,
    "uniform": Uniform,
    "ftl": FollowTheLeader,
    "greedy": Greedy,
    "adahedge": AdaHedge,
    "optimistic": Optimistic,
    "mlpol": MLPoly,
    "boa": BOA,
    "squint": Squint,
    "fixed-share": FixedShare,
    "adanormalhedge": AdaNormalHedge,
    "coin-betting": CoinBetting,
    "plus-greedy": PlusGreedy,
    "shield": Shield,
    "safe-blend": SafeBlend,
    "regression": Regression,
    "exp3": Exp3,
    "tsallis-inf": TsallisINF,
    "interval-bandit": IntervalBandit,
}


@overload
def make_agent(
    name: str,
    n_experts: int,
    horizon: int | None = ...,
    loss_range: float | None = ...,
    **options: Any,
) -> Learner: ...
@overload
def make_agent(
    name: object,
    n_experts: int,
    horizon: int | None = ...,
    loss_range: float | None = ...,
    **options: Any,
) -> Agent: ...
def make_agent(
    name: Any,
    n_experts: int,
    horizon: int | None = None,
    loss_range: float | None = 1.0,
    **options: Any,
) -> Agent:
    """Build an agent.

    Args:
        name: A name in `AGENTS`, `"module:Class"`, a class or other factory, a trained model or
            its file, or an agent to copy. Text may carry options, as in a tournament.
        n_experts: The number of experts.
        horizon: The number of rounds, or None if unknown.
        loss_range: The most that two losses in one round differ by, or None to estimate it.
        **options: The agent's own.
    """
    return build_agent(
        name, options, n_experts=n_experts, horizon=horizon, loss_range=loss_range, seed=0
    )


def build_agent(spec: Any, options: dict[str, Any], **context: Any) -> Agent:
    """`make_agent`, for callers that also offer a seed."""
    if not isinstance(spec, Agent):
        spec, options = look_up("agent", spec, options, AGENTS)
    agent: Agent = build("agent", spec, "distribution", context, options)
    if not (hasattr(agent, "distribution") and hasattr(agent, "update")):
        raise InputError(f"an agent needs distribution() and update(), got {type(agent).__name__}")
    if (own := getattr(agent, "n_experts", None)) not in (None, context["n_experts"]):
        raise InputError(f"the agent is for {own} experts, but the game has {context['n_experts']}")
    return agent


def fresh_agent(spec: Any, options: dict[str, Any], **context: Any) -> Agent:
    """An agent for a new episode. The copy of a ready one of ours forgets its earlier rounds."""
    if isinstance(spec, str | Entry):
        spec, options = look_up("agent", spec, options, AGENTS)
    agent = build_agent(spec, options, **context)
    if isinstance(agent, Learner) and agent.rounds:
        agent.reset()
    seed_games(agent, options, context["seed"])
    return agent


def seed_games(agent: Agent, options: dict[str, Any], seeds: int | list[int]) -> None:
    """Seed one of ours for its game, or for each of a batch, unless the user has given a seed."""
    if isinstance(agent, Learner) and "seed" not in options:
        agent._seed_games(seeds)


def check_feedback(agent: Agent, rules: Rules) -> None:
    """Refuse an agent that needs more than the rules let it know."""
    if rules.feedback == "bandit" and not _learns_from_picks(agent):
        able = ", ".join(name for name, kind in AGENTS.items() if hasattr(kind, "update_pick"))
        raise InputError(
            f"this agent needs every expert's loss, so it cannot play under bandit feedback; "
            f"these can: {able}, a model trained with feedback='bandit', "
            "or an agent with update_pick(expert, loss)"
        )


def _learns_from_picks(agent: Agent) -> bool:
    """A subclass that changes how every loss is learned, and not how a pick's is, does not."""
    for kind in type(agent).__mro__:
        if vars(kind).keys() & {"update_pick", "_learn_pick"}:
            break
        if vars(kind).keys() & {"update", "_learn"}:
            return "update_pick" in getattr(agent, "__dict__", {})
    return getattr(agent, "update_pick", None) is not None


def agent_for_data(spec: Any, options: dict[str, Any], n_experts: int) -> Agent:
    """A fresh agent for a stream whose length and loss range are unknown."""
    return fresh_agent(spec, options, n_experts=n_experts, horizon=None, loss_range=None, seed=0)
