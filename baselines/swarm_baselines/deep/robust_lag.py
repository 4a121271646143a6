"""A Lagrangian for the budgeted uncertainty of Chow, Pavone, Sadler and Carpin (2015)."""

from dataclasses import dataclass
from typing import Any

from gymnasium import spaces

from swarm_baselines.deep.adversary import Adversary
from swarm_baselines.deep.pid_lag import PIDLagrangian
from swarm_baselines.deep.rollout import Rollout
from swarm_gym import ScenarioError
from swarm_gym.core.errors import check_number


@dataclass(kw_only=True, eq=False, repr=False)
class RobustLagrangian(PIDLagrangian):
    """`PIDLagrangian` on the worst-case expected cost.

    The adversary knows only the learner's own visits, so with uncertainty both spaces must be `Discrete`.

    It takes the arguments of `PIDLagrangian`, and these.

    Args:
        ratio: Each pair of observation and action may cost up to this share more.
        budget: The most that all those extras sum to.
    """

    ratio: float = 0.0
    budget: float = 0.0

    def _setup_rule(self) -> None:
        super()._setup_rule()
        ratio, budget = self.ratio, self.budget
        check_number("ratio", ratio, least=0)
        check_number("budget", budget, least=0)
        self._adversary = None
        if ratio > 0 and budget > 0:
            observed, actions = self.observation_space, self.action_space
            if not isinstance(observed, spaces.Discrete) or not isinstance(actions, spaces.Discrete):
                raise ScenarioError(f"env: counting visits needs Discrete spaces, not {observed}, {actions}")
            if self.cost_gamma != 1:
                raise ScenarioError("cost_gamma must be 1: the adversary counts visits without discount")
            self._adversary = Adversary(int(observed.n * actions.n), ratio, budget / self.cost_scale)

    def _inflate_costs(self, rollout: Rollout) -> float:
        if self._adversary is None:
            return 1.0
        observed: Any = self.observation_space
        rows = rollout.observations.ravel() - observed.start
        pairs = rows * spaces.flatdim(self.action_space) + rollout.actions.cpu().numpy()
        inflation = self._adversary.respond(pairs, rollout.costs)
        rollout.costs = rollout.costs + self._adversary.delays[pairs]
        return inflation
