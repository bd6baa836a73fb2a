"""Hedge's rate and bound, and the paper's rate recursion, which agents and adversaries share."""

import math
from functools import cache

from constrained_experts._support.arrays import Array
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.vectors import inner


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


@compiled
def adaptive_rate(n_experts: int, terms: float) -> float:
    """Algorithm 3's epsilon. `terms` sums c2 and the past `second_order_term`s."""
    return math.sqrt(2 * math.log(max(n_experts, 2)) / terms)


def least_term(n_experts: int, horizon: int, c1: float = 0.01) -> float:
    """Algorithm 3's r-bar, for a loss range of 1: the least that a round adds to the terms."""
    return c1 * math.cbrt(log_experts(n_experts) ** 2 / horizon)


@compiled
def second_order_term(losses: Array, weights: Array, distribution: Array, rate: float) -> float:
    """The paper's l'Q(l - q), written in p: `Var_u(l) + (2 / rate) (p - u) @ l`."""
    mean, term = inner(weights, losses), 0.0
    for i in range(len(losses)):
        centred = losses[i] - mean
        term += centred * (weights[i] * centred + 2 / rate * (distribution[i] - weights[i]))
    return term
