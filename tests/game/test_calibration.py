import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import constrained_experts as ce
from constrained_experts.game.calibration import calibrated


def test_three_rounds_by_hand():
    sets = ce.Calibrator(0.8)
    assert np.isnan(sets.coverage_reached)
    assert_allclose(sets.constraint([0, 2]).upper, [6, 8])  # Their spread is the only scale.
    sets.update([1, 5])
    assert_allclose(sets.constraint([0, 0]).upper, [3, 9])
    sets.update([5, 1])
    factor = 3 * np.exp(0.8 / np.sqrt(2))
    # Expert 1's last loss stands in for its forecast, and has been 4 out.
    assert_allclose(sets.constraint([10, np.nan]).upper, [10 + 3 * factor, 1 + 4 * factor])
    assert sets.coverage_reached == 0.5


@pytest.mark.parametrize("coverage", [0.5, 0.9, 0.97])
def test_all_losses_are_held_together_as_often_as_asked(coverage):
    rng, shape = np.random.default_rng(0), (1500, 5, 8)
    errors = rng.standard_t(2, shape) * np.logspace(-1, 1, 8)
    errors[700:, 1] *= 100
    errors[:, 2, :4] = 0
    errors[:, 3] *= rng.random(shape[::2]) < 0.3
    forecasts = rng.normal(size=shape)
    losses = forecasts + errors
    forecasts[:, 4][rng.random(shape[::2]) < 0.3] = np.nan
    sets = ce.Calibrator(coverage)
    lower, upper = calibrated(forecasts, losses, sets)
    assert_allclose(sets.coverage_reached, ((lower <= losses) & (losses <= upper)).all(-1).mean(0))
    assert_allclose(sets.coverage_reached, coverage, atol=0.02)
    assert_array_equal(lower[1:, 2, :4], upper[1:, 2, :4])

    alone = calibrated(
        1e6 * forecasts[:99, 4] + 5, 1e6 * losses[:99, 4] + 5, ce.Calibrator(coverage)
    )
    assert_allclose(alone[1], 1e6 * upper[:99, 4] + 5)


def test_forecasts_that_were_exact_for_long_are_covered_once_they_err():
    losses = np.random.default_rng(0).normal(size=(2300, 3)) * (np.arange(2300) >= 2000)[:, None]
    lower, upper = calibrated(np.zeros(losses.shape), losses, ce.Calibrator())
    assert ((lower <= losses) & (losses <= upper)).all(-1)[2100:].mean() > 0.8


def test_bad_input_is_refused_and_changes_nothing():
    sets = ce.Calibrator()
    with pytest.raises(ce.OrderError, match="constraint"):
        sets.update([1, 2])
    sets.constraint([1, 2])
    for losses, message in [([1, 2, 3], "shape"), ([1, np.inf], "inf"), (["a", 1], "losses")]:
        with pytest.raises(ce.InputError, match=message):
            sets.update(losses)
    sets.update([1, np.nan])
    assert (sets.rounds, sets.coverage_reached) == (1, 1)
    with pytest.raises(ce.InputError, match="round 2: forecasts must have shape"):
        sets.constraint([1])
    with pytest.raises(ce.InputError, match="strictly"):
        ce.Calibrator(1)


def test_a_tables_forecast_columns_feed_it_and_given_bounds_stand():
    table = pd.DataFrame(np.random.default_rng(0).random((9, 4)))
    table.columns = ["a", "a_forecast", "b", "B Forecast"]
    env, sets = gym.make("ReplayExperts-v0", table=table.assign(b_lower=-50.0)), ce.Calibrator()
    observation, _ = env.reset()
    for row in table.to_numpy():
        box = sets.constraint(row[1::2])
        assert observation in env.observation_space
        assert_array_equal(observation["upper"], box.upper)
        assert_array_equal(observation["lower"], [box.lower[0], -50])
        observation = env.step(0)[0]
        sets.update(row[::2])
