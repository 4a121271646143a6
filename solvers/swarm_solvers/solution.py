"""What a solver finds, and what `solve` makes of it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.policy import Policy
from swarm_solvers.evaluation.exact import Evaluation
from swarm_solvers.loss import FAILURE, Loss


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Evaluation):
    """An optimal policy, with all the figures of its `Evaluation`.

    Attributes:
        policy: The policy. Where the optimum never goes, it heads for the target.
        gap: A proven upper bound on the optimum minus `success_probability`.
        time_price: The Lagrange multiplier of the deadline: the success that one more unit of it buys.
            NaN for the on-time objective.
        objective: "expected" or "on-time".
        method: The method that found the policy.
        further_prices: The Lagrange multiplier of each limit besides the deadline. `prices` lists them all.
    """

    policy: Policy
    gap: float
    time_price: float
    objective: str
    method: str
    further_prices: tuple[float, ...] = field(default=(), repr=False)

    @property
    def prices(self) -> Floats:
        """The success that one more unit of each limit buys. The first is `time_price`."""
        return np.array([self.time_price, *self.further_prices])


@dataclass(frozen=True)
class SearchResult:
    """A feasible policy, and a proof that no feasible policy has a `loss` below `bound`."""

    policy: Policy
    bound: float
    time_price: float = math.nan
    loss: Loss = FAILURE


@dataclass(frozen=True)
class SearchMonitor:
    """Tells the caller how a search is going, and tells the search when its time is up."""

    time_limit: float | None = None
    progress: Callable[[float], object] | None = None
    started: float = field(default_factory=time.monotonic)

    def seconds_left(self) -> float:
        if self.time_limit is None:
            return math.inf
        return max(self.time_limit - (time.monotonic() - self.started), 0.0)

    def silent(self) -> "SearchMonitor":
        """The same time limit, for a search whose gap is not the caller's."""
        return SearchMonitor(self.time_limit, None, self.started)

    def should_stop(self, gap: float) -> bool:
        if self.progress is not None:
            self.progress(max(gap, 0.0))
        return self.seconds_left() == 0


Watch = SearchMonitor  # SHIM
Answer = SearchResult  # SHIM
