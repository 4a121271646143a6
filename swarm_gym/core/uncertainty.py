"""The budgeted uncertainty set of Bertsimas and Sim (2004), over travel times."""

from dataclasses import dataclass, field

from swarm_gym.core.errors import ScenarioError, check_number
from swarm_gym.core.field_types import Number


@dataclass(frozen=True, slots=True)
class Uncertainty:
    """Delays that an adversary chooses: 0 <= delay(move) <= ratio * time(move), with a limit on their sum.

    Args:
        ratio: The longest delay of a move, as a share of its travel time.
        budget: The most that the delays of all moves sum to, which the paper calls Gamma.
        factor: The budget as a share, from 0 to 1, of the sum of the longest delays.

    Raises:
        ScenarioError: Unless exactly one of `budget` and `factor` is given, or if a number is out of range.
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
