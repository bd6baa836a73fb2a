"""Choose among options, from a table of their costs and forecasts."""

from constrained_experts.choosing.deciding import choose
from constrained_experts.choosing.plan import Plan

__all__ = ["Plan", "choose"]
