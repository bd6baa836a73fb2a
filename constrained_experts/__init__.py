"""Prediction with expert advice under constraints: environments, agents and tournaments.

Importing the package registers its Gymnasium environments. Everything else loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium as _gym

from constrained_experts._support import errors as _errors
from constrained_experts._support import source as _source  # noqa: F401  # Notes the code as imported.
from constrained_experts._support.errors import InputError, OrderError
from constrained_experts._support.version import __version__ as __version__
from constrained_experts.constraints import (
    BudgetedIntervals,
    Constraint,
    Ellipsoid,
    Hull,
    Intervals,
    Polytope,
)
from constrained_experts.envs.registration import register_environments
from constrained_experts.game.players import Adversary, Agent

if TYPE_CHECKING:
    from constrained_experts.agents import make_agent
    from constrained_experts.agents.checking import check_agent
    from constrained_experts.agents.storage import load_agent
    from constrained_experts.analysis import (
        Attack,
        Scorecard,
        SolvedGame,
        attack,
        scorecard,
        solve_game,
    )
    from constrained_experts.choosing import Plan, choose
    from constrained_experts.combining import Combination, Combiner, combine
    from constrained_experts.envs import ExpertsEnv, make_adversary
    from constrained_experts.game.calibration import Calibrator
    from constrained_experts.identification import Identifier
    from constrained_experts.rl import (
        ModelAdversary,
        ModelAgent,
        as_agent,
        as_policy,
        as_vec_env,
        pettingzoo_env,
    )
    from constrained_experts.rl.shared_policy import SharedExpertPolicy
    from constrained_experts.rl.shielding import ShieldVectorWrapper, ShieldWrapper
    from constrained_experts.solver import Solution, solve_round
    from constrained_experts.tables import read_table
    from constrained_experts.tournament import Entry, Results, Tournament

__all__ = [
    "Adversary",
    "Agent",
    "Attack",
    "BudgetedIntervals",
    "Calibrator",
    "Combination",
    "Combiner",
    "Constraint",
    "Ellipsoid",
    "Entry",
    "ExpertsEnv",
    "Hull",
    "Identifier",
    "InputError",
    "Intervals",
    "ModelAdversary",
    "ModelAgent",
    "OrderError",
    "Plan",
    "Polytope",
    "Results",
    "Scorecard",
    "SharedExpertPolicy",
    "ShieldVectorWrapper",
    "ShieldWrapper",
    "Solution",
    "SolvedGame",
    "Tournament",
    "as_agent",
    "as_policy",
    "as_vec_env",
    "attack",
    "check_agent",
    "choose",
    "combine",
    "load_agent",
    "make_adversary",
    "make_agent",
    "pettingzoo_env",
    "read_table",
    "scorecard",
    "solve_game",
    "solve_round",
]

_LAZY = {
    "agents": ("make_agent",),
    "agents.checking": ("check_agent",),
    "agents.storage": ("load_agent",),
    "analysis": ("Attack", "Scorecard", "SolvedGame", "attack", "scorecard", "solve_game"),
    "choosing": ("Plan", "choose"),
    "game.calibration": ("Calibrator",),
    "combining": ("Combination", "Combiner", "combine"),
    "identification": ("Identifier",),
    "envs": ("ExpertsEnv", "make_adversary"),
    "rl": ("ModelAdversary", "ModelAgent", "as_agent", "as_policy", "as_vec_env", "pettingzoo_env"),
    "rl.shared_policy": ("SharedExpertPolicy",),
    "rl.shielding": ("ShieldVectorWrapper", "ShieldWrapper"),
    "solver": ("Solution", "solve_round"),
    "tables": ("read_table",),
    "tournament": ("Entry", "Results", "Tournament"),
}

if not TYPE_CHECKING:  # Hidden, so that a type checker still reports a misspelt name.

    def __getattr__(name: str) -> Any:
        for home, names in _LAZY.items():
            if name == home or name in names:
                try:
                    module = importlib.import_module(f"{__name__}.{home}")
                except _errors.MissingExtraError as missing:  # `import *` must work without extras.
                    return missing.stand_in(name)
                globals()[name] = module if name == home else getattr(module, name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


register_environments()
_gym.register("AdversarySeat-v0", "constrained_experts.rl.adversary_seat:AdversarySeatEnv")
