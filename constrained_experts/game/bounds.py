"""Hedge's rate and bound, which agents and adversaries share."""

import math
from functools import cache


@cache
def log_experts(n_experts: int) -> float:
    """ln(m), kept positive for a single expert, whose rate does not matter."""
    return math.log(max(n_experts, 2))


def hedge_rate(n_experts: int, horizon: int) -> float:
    """Algorithm 2's rate, for a loss range of 1."""
    return math.sqrt(8 * log_experts(n_experts) / horizon)


def hedge_bound(n_experts: int, horizon: int) -> float:
    """Proposition 2.1: Hedge's worst regret, for a loss range of 1."""
    return math.sqrt(horizon * log_experts(n_experts) / 2)
