import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from support import env_options

import constrained_experts as ce
from constrained_experts.envs.registration import ENVIRONMENTS
from constrained_experts.envs.vector import ExpertsVectorEnv


@pytest.mark.parametrize("action", ["expert", "distribution"])
@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_vector_equals_single_seed_for_seed(name, action):
    options = {"action": action, **env_options(name, horizon=40)}
    native, singles = gym.make_vec(name, 3, **options), gym.make_vec(name, 3, "sync", **options)
    assert isinstance(native, ExpertsVectorEnv) or name == "ReplayExperts-v0"
    assert (native.observation_space, native.action_space) == (
        singles.observation_space,
        singles.action_space,
    )
    seed = [7, 8, 9] if name == "MixedExperts-v1" else 7
    assert data_equivalence(native.reset(seed=seed), singles.reset(seed=seed), exact=True)
    native.action_space.seed(0)
    for step in range(90):  # Through two automatic resets.
        actions = native.action_space.sample()
        if step == 20:
            native = pickle.loads(pickle.dumps(copy.deepcopy(native)))
        assert data_equivalence(native.step(actions), singles.step(actions), exact=True)


def test_seeds_in_a_list_and_bad_input():
    env = gym.make_vec("IntervalExperts-v0", 2)
    with pytest.raises(ce.OrderError):
        env.step([0, 0])
    lower = env.reset(seed=[5, 9])[0]["lower"]
    np.testing.assert_array_equal(
        lower[1], gym.make("IntervalExperts-v0").reset(seed=9)[0]["lower"]
    )
    for actions in ([0], [0, 10], [0.5, 1]):
        with pytest.raises(ce.InputError, match="the action must"):
            env.step(actions)
    with pytest.raises(ce.InputError, match="reset together"):
        env.reset(options={"reset_mask": np.array([True, False])})


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("LogisticMapExperts-v0", {"sets": "exact", "n_experts": 4}),
        ("BudgetExperts-v0", {"per": "round"}),
    ],
)
def test_other_kinds_of_set_in_a_vector(name, options):
    native, singles = gym.make_vec(name, 3, **options), gym.make_vec(name, 3, "sync", **options)
    assert data_equivalence(native.reset(seed=7), singles.reset(seed=7), exact=True)
