"""The adversaries by name. To add one, write its class and its line in `ADVERSARIES`."""

from typing import Any

from constrained_experts._support.building import build, resolve
from constrained_experts._support.entries import Entry, as_entry
from constrained_experts._support.errors import InputError
from constrained_experts.envs.adversaries.best_response import BestResponse
from constrained_experts.envs.adversaries.budget import Budget
from constrained_experts.envs.adversaries.coins import FairCoins, StochasticGap, Switching
from constrained_experts.envs.adversaries.dependent import Dependent
from constrained_experts.envs.adversaries.flights import Flights
from constrained_experts.envs.adversaries.hidden import Hidden, Scenarios
from constrained_experts.envs.adversaries.hints import (
    Decoy,
    Misleading,
    Overlapping,
    Turncoat,
    WeakHints,
    WrongSets,
)
from constrained_experts.envs.adversaries.logistic_map import LogisticMap
from constrained_experts.envs.adversaries.minimax import Minimax
from constrained_experts.envs.adversaries.mixed import Mixed
from constrained_experts.envs.adversaries.replay import Replay
from constrained_experts.envs.adversaries.traps import Alternating, Cycle, PhotoFinish
from constrained_experts.envs.adversaries.uniform import Uniform
from constrained_experts.game.players import Adversary

ADVERSARIES: dict[str, type[Adversary]] = {
    "uniform": Uniform,
    "best-response": BestResponse,
    "budget": Budget,
    "minimax": Minimax,
    "dependent": Dependent,
    "logistic-map": LogisticMap,
    "replay": Replay,
    "overlapping": Overlapping,
    "fair-coins": FairCoins,
    "stochastic-gap": StochasticGap,
    "misleading": Misleading,
    "decoy": Decoy,
    "alternating": Alternating,
    "switching": Switching,
    "cycle": Cycle,
    "turncoat": Turncoat,
    "photo-finish": PhotoFinish,
    "weak-hints": WeakHints,
    "wrong-sets": WrongSets,
    "mixed": Mixed,
    "hidden": Hidden,
    "scenarios": Scenarios,
}

NAMED: dict[str, type[Adversary]] = ADVERSARIES | {"flights": Flights}
"""With those that need an extra, which a program that plays all of `ADVERSARIES` may not have."""


def make_adversary(name: Any, **options: Any) -> Adversary:
    """Build an adversary.

    Args:
        name: A name in `ADVERSARIES`, `"module:Class"`, a class or other factory, or an adversary
            to copy. Text may carry options, as in a tournament.
        **options: `n_experts`, `horizon`, and the adversary's own.
    """
    sizes = {size: options.pop(size) for size in ("n_experts", "horizon") if size in options}
    adversary = build_adversary(name, options, **sizes)
    for size, wanted in sizes.items():
        if getattr(adversary, size) != wanted:
            raise InputError(f"this adversary has {size}={getattr(adversary, size)}, not {wanted}")
    return adversary


def build_adversary(spec: Any, options: dict[str, Any], **sizes: int) -> Adversary:
    """`make_adversary`, where an adversary with sizes of its own keeps them."""
    if isinstance(spec, str | Entry):
        entry = as_entry(spec)
        spec, options = entry.player, entry.options | options
    adversary = build("adversary", resolve("adversary", spec, NAMED), "losses", sizes, options)
    if not isinstance(adversary, Adversary):
        raise InputError(f"an adversary must subclass Adversary, got {type(adversary).__name__}")
    return adversary
