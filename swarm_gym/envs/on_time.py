"""One robot that must arrive by the deadline."""

from gymnasium.vector import AutoresetMode

from swarm_gym.core.clock import Clock
from swarm_gym.core.delays import Delays
from swarm_gym.envs.deploy import DeployEnv
from swarm_gym.envs.vector import DeployVectorEnv
from swarm_gym.io.scenario_file import ScenarioLike


class OnTimeEnv(DeployEnv):
    """`SwarmGym/OnTime-v0`: `SwarmGym/Deploy-v0` with a hard deadline in place of the constraint.

    ## The clock
    The robot starts with `clock.ticks` ticks, and each move uses its intended time rounded up to whole
    ticks. With uncertainty the clock holds back the time that the worst delays could add. So an arrival is
    never late. The default clock is small enough for a table. Unless travel times lie on a coarse grid it
    loses time to rounding, which that of `SwarmGym/OnTime-v1` does not.

    ## Observation space
    `Discrete`: `ticks_left * (vertices + 1) + vertex`, where `vertex` is as in `SwarmGym/Deploy-v0`.
    With `observation="features"`, that environment's `Box` followed by the share of the ticks left.
    The rows of "moves" gain a last column, the log of the time left over the least time to the target.

    ## Episode end
    As in `SwarmGym/Deploy-v0`; also, a move that needs more ticks than are left is a failure.

    Args:
        scenario: A `Scenario`, a built-in name or a path.
        target: A vertex id; by default the scenario's first target.
        ticks: The most ticks that the clock may have; by default chosen from the scenario.
        observation: As for `DeployEnv`.
        delays: As for `DeployEnv`. They change the cost, but not the ticks that a move uses.
        max_steps: As for `DeployEnv`.
        render_mode: As for `DeployEnv`.

    Raises:
        ScenarioError: If the scenario cannot be read, or an argument does not fit it.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "office",
        target: str | int | None = None,
        *,
        ticks: int | None = None,
        observation: str = "vertex",
        delays: Delays = None,
        max_steps: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._ticks = ticks
        super().__init__(
            scenario,
            target,
            observation=observation,
            delays=delays,
            max_steps=max_steps,
            render_mode=render_mode,
        )

    def _make_clock(self) -> Clock:
        self.clock = Clock.for_model(self.model, self._ticks)
        return self.clock


class OnTimeVectorEnv(DeployVectorEnv):
    """What `gymnasium.make_vec("SwarmGym/OnTime-v0", num_envs)` returns.

    `ticks` is as for `OnTimeEnv`. The other arguments and the errors are those of `DeployVectorEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "office",
        target: str | int | None = None,
        *,
        ticks: int | None = None,
        observation: str = "vertex",
        delays: Delays = None,
        max_steps: int | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        self._ticks = ticks
        super().__init__(
            num_envs,
            scenario,
            target,
            observation=observation,
            delays=delays,
            max_steps=max_steps,
            max_episode_steps=max_episode_steps,
            autoreset_mode=autoreset_mode,
            render_mode=render_mode,
        )

    def _make_clock(self) -> Clock:
        self.clock = Clock.for_model(self.model, self._ticks)
        return self.clock


class LosslessOnTimeEnv(OnTimeEnv):
    """`SwarmGym/OnTime-v1`: `OnTimeEnv` on the clock that `solve` plans on, which is `Clock.lossless`.

    The two differ only without `ticks`, and only where travel times lie on no coarse grid. The clock then has
    up to 10^15 ticks, so a learner needs `ticks`, or another observation than "vertex".
    """

    def _make_clock(self) -> Clock:
        self.clock = Clock.lossless(self.model) if self._ticks is None else super()._make_clock()
        return self.clock


class LosslessOnTimeVectorEnv(OnTimeVectorEnv):
    """What `gymnasium.make_vec("SwarmGym/OnTime-v1", num_envs)` returns. It is as `OnTimeVectorEnv`."""

    def _make_clock(self) -> Clock:
        self.clock = Clock.lossless(self.model) if self._ticks is None else super()._make_clock()
        return self.clock
