import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import random_episode

import constrained_experts as ce
from constrained_experts.game.summaries import Summaries
from constrained_experts.game.weights import from_best, hints


def plain_entries(lower, upper, losses):
    """Before the last round, from the definitions."""
    behind, losses = hints(ce.Intervals(lower, upper)), from_best(losses[:-1])
    favourites, offsets = behind[:-1] == 0, losses - behind[:-1]
    payoffs = losses.mean(-1, keepdims=True) - losses.mean(-1, keepdims=True, where=favourites)
    unit = losses.max((0, -1))[..., None]
    overall, recent = unit * np.sqrt(len(lower)), unit / np.sqrt(1 - 0.95**2)
    fading = 0.95 ** np.arange(len(losses))[::-1]
    sums = {
        "deficit": from_best(losses.sum(0)) / overall,
        "recent_deficit": from_best(np.tensordot(fading, losses, 1)) / recent,
        "bias": (offsets - offsets.mean(-1, keepdims=True)).sum(0) / overall,
        "hint_payoff": payoffs.sum(0) / overall,
        "recent_hint_payoff": np.tensordot(fading, payoffs, 1) / recent,
    }
    hint = behind[-1] / behind[-1].max(-1, keepdims=True)
    return {"hint": hint} | {name: np.tanh(values) for name, values in sums.items()}


@pytest.mark.parametrize("shape", [(5,), (3, 5)])
def test_the_kernels_against_numpy(shape):
    lower, upper, losses = np.round(random_episode(0, 30, *shape), 1)  # With ties.
    summaries = Summaries(shape)
    for t in range(29):
        summaries.add(ce.Intervals(lower[t], upper[t]), losses[t])
    found = summaries.entries(ce.Intervals(lower[-1], upper[-1]))
    for name, values in plain_entries(lower, upper, losses).items():
        assert_allclose(found[name], values, atol=1e-12, strict=True)
