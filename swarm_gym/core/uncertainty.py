"""The budgeted uncertainty set of Bertsimas and Sim (2004), over travel times."""

from dataclasses import dataclass, field

from swarm_gym.core.errors import ScenarioError, check_number
from swarm_gym.core.field_types import Number


@dataclass(frozen=True, slots=True)
class Uncertainty:
    """Each move may take up to `ratio` times its time longer.

    The delays of all moves sum to at most `budget`, or to `factor` times the sum of their bounds.
    """

    ratio: Number
    budget: Number | None = field(default=None, kw_only=True)
    factor: Number | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_number("ratio", self.ratio, least=0)
        if (self.budget is None) == (self.factor is None):
            raise ScenarioError("give exactly one of budget and factor")
        if self.budget is not None:
            check_number("budget", self.budget, least=0)
        if self.factor is not None:
            check_number("factor", self.factor, least=0, most=1)
