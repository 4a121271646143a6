"""What a solver finds, and what `solve` makes of it."""

import math
from dataclasses import dataclass, field

import numpy as np

from swarm_gym import Policy
from swarm_gym.core.arrays import Floats
from swarm_gym.core.model import Model
from swarm_solvers.evaluation.exact import Evaluation, evaluate_model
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
    """A feasible policy, and a proof by these prices that no feasible policy has a `loss` below `bound`."""

    policy: Policy
    bound: float
    time_price: float = math.nan
    loss: Loss = FAILURE
    method: str = "fast"
    further_prices: tuple[float, ...] = ()

    def evaluated(self, model: Model, objective: str) -> Solution:
        """The solution. Its figures and its gap come from the evaluator, and not from the search."""
        evaluation = evaluate_model(model, self.policy)
        return Solution(
            **vars(evaluation),
            policy=self.policy,
            gap=max(float(self.loss.of(evaluation) - self.bound), 0.0),
            time_price=float(self.time_price),
            objective=objective,
            method=self.method,
            further_prices=self.further_prices,
        )
