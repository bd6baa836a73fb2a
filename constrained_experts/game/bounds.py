"""Hedge's rate and bound, and the paper's rate recursion, which agents and adversaries share."""

import math

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.game.weights import dot


def log_experts(n_experts: int) -> float:
    """ln(m), kept positive for a single expert, whose rate does not matter."""
    return math.log(max(n_experts, 2))


def hedge_rate(n_experts: int, horizon: int) -> float:
    """Algorithm 2's rate, for a loss range of 1."""
    return math.sqrt(8 * log_experts(n_experts) / horizon)


def hedge_bound(n_experts: int, horizon: int) -> float:
    """Proposition 2.1: Hedge's worst regret, for a loss range of 1."""
    return math.sqrt(horizon * log_experts(n_experts) / 2)


def adaptive_rate(
    n_experts: int, terms: Array, loss_range: Array | float, c2: float | None = None
) -> Array:
    """Algorithm 3's epsilon. `terms` sums the past `second_order_term`s; `c2` defaults to L² / 4."""
    return np.sqrt(2 * log_experts(n_experts) / (terms + (loss_range**2 / 4 if c2 is None else c2)))


def least_term(
    n_experts: int, horizon: int, loss_range: Array | float, c1: float = 0.01
) -> Array | float:
    """Algorithm 3's r-bar: the least that a round adds to `terms`."""
    return c1 * math.cbrt(log_experts(n_experts) ** 2 / horizon) * loss_range**2


def second_order_term(losses: Array, weights: Array, distribution: Array, rate: Array) -> Array:
    """The paper's l'Q(l - q), written in p: `Var_u(l) + (2 / rate) (p - u) @ l`."""
    centred = losses - dot(weights, losses)
    return dot(centred, weights * centred + 2 / rate * (distribution - weights))
