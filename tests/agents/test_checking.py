"""Each generic check catches the fault that it is for."""

import itertools

import numpy as np
import pytest

import constrained_experts as ce


class Sound:
    def __init__(self, n_experts, loss_range):
        self.totals, self.rate = np.zeros(n_experts), 1 / loss_range

    def scores(self):
        return np.exp(-self.rate * (self.totals - self.totals.min()))

    def distribution(self, constraint):
        return self.scores() / self.scores().sum()

    def update(self, losses):
        if not np.isfinite(losses).all():
            raise ValueError("not finite")
        self.totals += losses


class Underflows(Sound):
    def scores(self):
        return np.exp(-self.rate * self.totals)


class FixedRate(Sound):
    def __init__(self, n_experts):
        super().__init__(n_experts, 1.0)


class Poisoned(Sound):
    def update(self, losses):
        self.totals += losses


class Leaks(Sound):
    made = itertools.count(1)

    def __init__(self, n_experts, loss_range):
        super().__init__(n_experts, loss_range * next(self.made))


class DividesByLog(Sound):
    def __init__(self, n_experts, loss_range):
        super().__init__(n_experts, loss_range / float(np.log(n_experts)))


class DividesBySpread(Sound):
    def update(self, losses):
        super().update(losses / np.ptp(losses) if len(losses) > 1 else losses)


class Clips(Sound):
    def update(self, losses):
        super().update(np.maximum(losses, 0))


class MixesGames(Sound):
    batched = True

    def distribution(self, constraint):
        return np.broadcast_to(super().distribution(constraint), constraint.lower.shape)

    def update(self, losses):
        super().update(np.atleast_2d(losses).mean(0))


def test_a_sound_agent_passes():
    assert ce.check_agent(Sound) is None
    assert ce.check_agent(ce.make_agent("hedge", 6, 40)) is None


@pytest.mark.parametrize(
    ("agent", "check"),
    [
        (Underflows, "huge losses"),
        (FixedRate, "scale"),
        (Poisoned, "bad losses"),
        (Leaks, "repeatable"),
        (DividesByLog, "one expert"),
        (DividesBySpread, "identical experts"),
        (Clips, "shift"),
        (MixesGames, "batch"),
    ],
)
def test_a_fault_is_named(agent, check):
    with pytest.raises(AssertionError, match=f"(?m)^{check}: "):
        ce.check_agent(agent)


def test_a_check_can_be_skipped():
    assert ce.check_agent(FixedRate, skip=["scale"]) is None


def test_a_crash_is_named_with_its_kind_and_a_failed_check_in_plain_words():
    class Crashes(Sound):
        def update(self, losses):
            raise KeyError("lost")

    with pytest.raises(AssertionError, match=r"(?m)^repeatable: KeyError"):
        ce.check_agent(Crashes)
    with pytest.raises(AssertionError, match=r"^scale: (?!AssertionError)"):
        ce.check_agent(FixedRate)
