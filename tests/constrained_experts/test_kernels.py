"""The kernels against their numpy counterparts, and the sheets that steps run on."""

import copy
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import objective, play, random_episode

import constrained_experts as ce
from constrained_experts.agents import safe_greedy
from constrained_experts.constraints.hull import Segment
from constrained_experts.game import weights as plain_weights
from constrained_experts.game.draws import Draws
from constrained_experts.game.forecasts import Loss
from constrained_experts.kernels import corners, losses, potential, vectors, weighing
from constrained_experts.kernels.sheet import PerExpertColumn, PerGameColumn, Sheet, step
from constrained_experts.kernels.swaps import climb
from constrained_experts.solver.reference import budget_vertices


def tied(seed, *shape):
    return np.random.default_rng(seed).integers(0, 5, shape) / 4


@pytest.mark.parametrize("m", [1, 2, 13, 500])
def test_ranking_and_selecting(m):
    keys, order = tied(m, m), np.empty(m, np.int64)
    vectors.rank(order, keys)
    assert_array_equal(order, np.argsort(keys, kind="stable"))
    assert [vectors.select(keys.copy(), place) for place in range(m)] == sorted(keys)
    lower, upper, weights = *np.sort(tied(m, 2, m), 0), tied(m + 1, m)
    corners.order_for_search(order, lower, upper, weights, keys)
    assert_array_equal(order, corners.search_order(lower, upper, weights))


@pytest.mark.parametrize("seed", range(20))
def test_weights_equal_numpys(seed):
    lower, upper = np.sort(tied(seed, 2, 6), 0)
    prior, found = np.random.default_rng(seed).dirichlet(np.ones(6)), np.empty(6)
    weighing.hand_on(handed := prior.copy(), lower, upper)
    assert_allclose(handed, plain_weights.reassigned(prior, *plain_weights.dominance(lower, upper)))

    field = weighing.Field(upper[:5], prior[:5], 1.0, upper[5], prior[5])
    level, found[5] = weighing.soft_minimum(field, seed / 10, found[:5])
    expected, expected_level = plain_weights.soft_minimum(upper, np.array([seed / 10]), prior)
    assert_allclose([*found, level], [*expected, *expected_level], atol=1e-15)


@pytest.mark.parametrize("name", losses.LOSSES)
def test_losses_equal_numpys(name):
    loss = Loss(name, 0.2 if name == "pinball" else 0.5)
    for pair in ((1.0, 3.0), (3.0, -1.5), (2.0, 2.0)):
        assert losses.loss_of(loss.kind, loss.quantile, *pair) == pytest.approx(loss(*pair))
        assert loss.one_slope(*pair) == pytest.approx(loss.slope(*pair))


def test_the_integral_equals_scipys():
    from scipy.special import erfi

    z = np.linspace(-3, 24.9, 301)
    expected = np.sqrt(np.pi / 2) * erfi(z / np.sqrt(2))
    assert_allclose(list(map(potential.integral, z)), expected, rtol=1e-12, atol=1e-15)


def test_a_segment_answers_as_its_hull_does():
    direction, move = np.array([-1.0, 0.25, 1.0]), np.array([0.5, 0.25, -0.75])
    for low, high in ((-2.0, 0.5), (1.0, 3.0), (-3.0, -1.0), (0.0, 0.0)):
        segment, hull = (
            Segment(direction, 2.0, low, high),
            ce.Hull(np.outer([low, high], direction)),
        )
        for name in ("lower", "upper", "points", "spread"):
            assert_allclose(getattr(segment, name), getattr(hull, name))
        assert_allclose(segment.most(move), hull.most(move))
        assert_allclose(
            segment.least_differences(np.array([1])), hull.least_differences(np.array([1]))
        )


@pytest.mark.parametrize("seed", range(10))
def test_a_climb_stays_in_the_set_and_ends_above_its_neighbours(seed):
    rng = np.random.default_rng(seed)
    lower, upper = np.sort(rng.random((2, 5)), 0)
    weights, played = rng.dirichlet(np.ones(5), 2)
    room, point = 0.4 * (upper - lower).sum(), lower.copy()
    climb(lower, upper, room, weights, played - weights, 1e-12, np.empty((3, 5)), point)
    assert ce.BudgetedIntervals(lower, upper, lower.sum() + room).contains(point)
    vertices = budget_vertices(lower, upper, lower.sum() + room)
    near = vertices[(~np.isclose(vertices, point)).sum(1) <= 1]
    values = objective(np.vstack([point, lower, near]), played, weights, 2.0)
    assert values[0] >= values.max() - 1e-9


def test_rounds_drawn_ahead_are_those_drawn_one_by_one():
    ahead, alone = (Draws(np.random.default_rng(0).spawn(2)) for _ in range(2))
    for _ in range(6):
        for parts in zip(*ahead.rounds([70, 0, 31]), strict=True):
            for part, count in zip(parts, (70, 0, 31), strict=True):
                assert_array_equal(part, alone.uniform(count))


class Race(Sheet):
    totals: PerExpertColumn
    lead: PerGameColumn


@step
def measure_lead(game, experts, unit: float) -> None:
    game.lead = (vectors.greatest(experts.totals) - vectors.least(experts.totals)) / unit


@pytest.mark.parametrize(
    "again", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_of_a_sheet_goes_on_alone(again):
    race = Race((2, 3))
    race.totals[...] = [[0, 1, 2], [5, 1, 1]]
    twin = again(race)
    twin.totals[0, 0] = -6
    measure_lead(race, 2), measure_lead(twin, 2)
    assert (race.lead.tolist(), twin.lead.tolist()) == ([[1], [2]], [[4], [2]])


def test_a_change_to_a_callee_or_its_constant_makes_the_cache_stale(monkeypatch):
    checksums = [safe_greedy._learn.checksum()]
    monkeypatch.setattr(potential, "HIGHEST", 24)
    checksums.append(safe_greedy._learn.checksum())
    monkeypatch.setattr(vectors.inner, "_file", b"edited")
    assert len({*checksums, safe_greedy._learn.checksum()}) == 3


@pytest.mark.parametrize("name", ["safe-greedy", "adahedge", "exact", "shield"])
def test_a_compiled_agent_keeps_the_books_as_any_other(name):
    episode = np.array(random_episode(0, 12, 2, 4))
    agent, other = ce.make_agent(name, 4, 12), ce.make_agent("ftl", 4, 12)
    play(agent, *episode), play(other, *episode)
    assert_array_equal(agent.totals, other.totals)
    assert_array_equal(agent.widest, other.widest)


def test_its_state_is_read_as_a_copy_and_can_be_set():
    agent, box = ce.make_agent("adahedge", 2), ce.Intervals([0, 0], [1, 1])
    play(agent, 0, 1, [[0, 1]])
    before = agent.totals
    play(agent, 0, 1, [[0, 1]])
    assert before.tolist() == [0, 1]
    agent.totals = np.zeros(2)
    assert agent.distribution(box).tolist() == [0.5, 0.5]
    agent.reset()
    assert agent.gaps == 0
    assert agent.distribution(ce.Intervals(np.zeros((3, 2)), np.ones((3, 2)))).shape == (3, 2)
    assert agent.distribution(box).shape == (2,)


WHOLE_GAMES = """
import constrained_experts as ce
for action in ("expert", "distribution"):
    agents, adversaries = "safe-greedy,shield,adahedge,exact", "best-response,budget,logistic-map"
    results = ce.Tournament(agents, adversaries, n_experts=3, horizon=6, episodes=1, action=action)
    print(*results.play().frame["regret"])
"""


def test_the_kernels_run_as_plain_python_with_the_same_results(capsys):
    exec(WHOLE_GAMES, {})
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    plain = subprocess.run(
        [sys.executable, "-c", WHOLE_GAMES], env=env, capture_output=True, text=True
    )
    compiled = np.array(capsys.readouterr().out.split(), float)
    assert len(compiled) == 24
    assert_allclose(
        np.array(plain.stdout.split(), float), compiled, atol=1e-9, err_msg=plain.stderr
    )


def test_a_hook_that_would_be_skipped_is_refused():
    with pytest.raises(TypeError, match="override update"):
        type("Counting", (safe_greedy.SafeGreedy,), {"_learn": print})


def test_an_adversarys_totals_can_be_set():
    adversary = ce.make_adversary("best-response", n_experts=2)
    adversary.reset(np.random.default_rng(0))
    adversary.totals = adversary.totals + np.array([1, 2])
    assert adversary.totals.tolist() == [1, 2]


def test_state_that_is_changed_in_place_counts():
    agent = ce.make_agent("adahedge", 2)
    play(agent, 0, 1, [[0, 1]])
    agent.totals[:] = 0
    assert agent.distribution(ce.Intervals([0, 0], [1, 1])).tolist() == [0.5, 0.5]


@pytest.mark.parametrize("name", ["safe-greedy", "safe-blend", "optimistic", "approx"])
def test_reading_the_state_changes_no_play(name):
    episode, agent, played = random_episode(0, 12, 2, 4), ce.make_agent(name, 4, 12), []
    for lower, upper, losses_now in zip(*episode, strict=True):
        played.append(agent.distribution(ce.Intervals(lower, upper)))
        agent.copy()
        agent.update(losses_now)
        agent.copy()
    assert_array_equal(played, play(ce.make_agent(name, 4, 12), *episode))


def test_loadings_and_the_gap_can_be_replaced_during_an_episode():
    adversary = ce.make_adversary("dependent", n_experts=3)
    adversary.reset(np.random.default_rng(0))
    for _ in range(3):
        adversary.constraint()
    with pytest.raises(ValueError, match="read-only"):
        adversary.loadings[...] = 0
    adversary.loadings = 0 * adversary.loadings
    point = adversary.constraint()
    assert not point.shape.any()
    assert_array_equal(adversary.losses(np.ones(3) / 3), point.center)

    adversary = ce.make_adversary("best-response", n_experts=3)
    adversary.reset(np.random.default_rng(0))
    adversary.largest_gap = 0.5
    assert adversary.largest_gap == 0.5
