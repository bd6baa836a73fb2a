"""Operations on weights over the experts, which agents and adversaries share.

Vectors have shape `(..., n_experts)`, and one number for each game has shape `(..., 1)`.
"""

from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array, Mask
from constrained_experts.constraints import Constraint
from constrained_experts.kernels.tolerances import COLDEST, TIE


def lowest(values: Array) -> Array:
    """The least in each game. For one short vector, `argmin` is three times as quick as `min`."""
    return values[values.argmin(), None] if values.ndim == 1 else values.min(-1, keepdims=True)


def highest(values: Array) -> Array:
    return values[values.argmax(), None] if values.ndim == 1 else values.max(-1, keepdims=True)


def dot(a: Array, b: Array | Mask) -> Array:
    """The inner product in each game. Unlike BLAS, it rounds alike in a batch of any size."""
    return np.asarray((a * b).sum(-1, keepdims=True))


def mixed_loss(weights: Array, losses: Array) -> Array:
    """`dot`, kept within the losses that have weight. Rounding must not make a mix beat its parts."""
    least = np.where(weights > 0, losses, np.inf).min(-1, keepdims=True)
    return np.asarray(least + dot(weights, losses - least))


def normalised(weights: Array | Mask) -> Array:
    return np.asarray(weights / weights.sum(-1, keepdims=True))


def normalised_or(weights: Array, fallback: Array | Mask) -> Array:
    """Normalise the weights, or the fallback in a game where they are all zero."""
    return normalised(np.where(weights.any(-1, keepdims=True), weights, fallback))


def from_best(losses: Array) -> Array:
    """Losses measured from the smallest. No agent depends on a common shift."""
    return np.asarray(losses - lowest(losses))


def with_ties(values: Array, scale: Array) -> Array:
    """`from_best`, where a lead within rounding of `scale` is none, so that units break no tie."""
    behind = from_best(values)
    return np.where(behind <= TIE * scale, 0.0, behind)


def hints(constraint: Constraint) -> Array:
    """How far each midpoint is above the lowest. All are 0 if the set favours nobody."""
    return with_ties(constraint.midpoint, constraint.spread[..., None])


def softmax(scores: Array) -> Array:
    return normalised(np.exp(scores - scores.max(-1, keepdims=True)))


def exponential_weights(totals: Array, rate: Array | float, prior: Array | float = 1.0) -> Array:
    """The paper's w / phi: proportional to `prior * exp(-rate * totals)`."""
    return normalised(prior * np.exp(-rate * from_best(totals)))


def soft_minimum(totals: Array, temperature: Array, prior: Array) -> tuple[Array, Array]:
    """Exponential weights at the rate `1 / temperature`, which may be infinite, and the total mix loss."""
    least = lowest(totals)
    weights = prior * np.exp((least - totals) / np.maximum(temperature, COLDEST))
    return normalised(weights), least - temperature * np.log(weights.sum(-1, keepdims=True))


def dominance(lower: Array, upper: Array) -> tuple[Mask, Mask]:
    """The experts that cannot beat some other expert this round, and the heirs to their weight.

    The heirs have the smallest upper bound and, among those, the smallest lower bound.
    """
    ceiling = lowest(upper)
    spread = highest(upper) - lowest(lower)
    heirs = with_ties(np.where(with_ties(upper, spread) == 0, lower, np.inf), spread) == 0
    return (lower >= ceiling - TIE * spread) & ~heirs, heirs


def reassigned(weights: Array, dominated: Mask, heirs: Mask) -> Array:
    """Hand the dominated experts' weight to the heirs. That lowers the loss, whatever happens."""
    freed = np.where(dominated, weights, 0.0)
    return np.asarray(weights - freed + freed.sum(-1, keepdims=True) * normalised(heirs))


def sample(probabilities: Array, chance: Array) -> Any:
    """The index that `chance`, uniform on [0, 1) and of shape `(..., 1)`, selects in each game."""
    cumulative = probabilities.cumsum(-1)
    return (cumulative <= chance * cumulative[..., -1:]).sum(-1)


def one_hot(experts: Any, n_experts: int) -> Array:
    """The distribution that gives all weight to one expert, for each game's index."""
    return np.asarray(np.arange(n_experts) == np.asarray(experts)[..., None], np.float64)
