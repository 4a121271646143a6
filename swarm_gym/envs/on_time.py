"""One robot that must arrive by the deadline."""

from typing import Any

from swarm_gym.core.clock import Clock
from swarm_gym.envs.deploy import DeployEnv
from swarm_gym.envs.vector import DeployVectorEnv
from swarm_gym.io.scenario_file import ScenarioLike


class OnTimeEnv(DeployEnv):
    """`SwarmGym/OnTime-v0`: `SwarmGym/Deploy-v0` with a hard deadline in place of the constraint.

    ## The clock
    The robot starts with `clock.ticks` ticks, and each move uses its intended time rounded up to whole
    ticks. With uncertainty the clock holds back the time that the worst delays could add. So an arrival is
    never late, and when travel times lie on a grid nothing is lost to rounding.

    ## Observation space
    `Discrete`: `ticks_left * (vertices + 1) + vertex`, where `vertex` is as in `SwarmGym/Deploy-v0`.
    With `observation="features"`, that environment's `Box` followed by the share of the ticks left.
    The rows of "moves" gain a last column, the log of the time left over the least time to the target.

    ## Episode end
    As in `SwarmGym/Deploy-v0`; also, a move that needs more ticks than are left is a failure.

    ## Arguments
    Those of `SwarmGym/Deploy-v0`, and `ticks`: the most ticks the clock may have.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "office",
        target: str | int | None = None,
        *,
        ticks: int | None = None,
        **options: Any,
    ) -> None:
        self._ticks = ticks
        super().__init__(scenario, target, **options)

    def _make_clock(self) -> Clock:
        self.clock = Clock.for_model(self.model, self._ticks)
        return self.clock


class OnTimeVectorEnv(DeployVectorEnv):
    """What `gymnasium.make_vec("SwarmGym/OnTime-v0", num_envs)` returns.

    It takes `ticks` as `OnTimeEnv` does, and the arguments of `DeployVectorEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "office",
        target: str | int | None = None,
        *,
        ticks: int | None = None,
        **options: Any,
    ) -> None:
        self._ticks = ticks
        super().__init__(num_envs, scenario, target, **options)

    def _make_clock(self) -> Clock:
        self.clock = Clock.for_model(self.model, self._ticks)
        return self.clock
