"""Exact figures in the logs of a stable-baselines3 run."""

from swarm_experiments.bench.problem import pose_problem
from swarm_experiments.bench.scores import Score, figures
from swarm_gym.core.errors import MissingExtraError, check_count
from swarm_gym.envs.observations.vertex import VERTEX
from swarm_gym.io.scenario_file import ScenarioLike

try:
    from stable_baselines3.common.callbacks import BaseCallback
except ImportError:
    raise MissingExtraError("ExactScoreCallback", "rl") from None


class ExactScoreCallback(BaseCallback):
    """Log `exact/regret` and the other figures of a `Score` while a stable-baselines3 model trains.

    Scoring draws no random numbers, so it leaves the run unchanged.

    Args:
        scenario: A `Scenario`, a built-in name, a path, or a family, which is scored on its validation maps.
        target: A vertex id; by default the scenario's first target.
        every: The environment steps between scores. There is one more score after training.
        objective: "on-time" for a model that trains in `SwarmGym/OnTime-v0`.

    Attributes:
        scores: The `Score` at each step that was scored.

    Raises:
        ScenarioError: If an argument is not valid.
        InfeasibleError: If no policy can keep the expected time within the deadline.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        target: str | int | None = None,
        *,
        every: int = 10_000,
        objective: str = "expected",
    ) -> None:
        super().__init__()
        check_count("every", every)
        self.scores: dict[int, Score] = {}
        self._every = every
        self._problem = pose_problem(scenario, {"target": target, "objective": objective})
        self._problem.check_feasible()
        self._scored_at = 0

    def _on_training_start(self) -> None:
        self._scored_at = self.model.num_timesteps

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        # Only here has the model learned from all the steps that it has taken.
        if self.model.num_timesteps // self._every > self._scored_at // self._every:
            self._log()

    def _on_training_end(self) -> None:
        self._log()

    def _log(self) -> None:
        step = self.model.num_timesteps
        policy = self._problem.read_policy(self.model, VERTEX.name)  # A model says itself what it observes.
        score = self._problem.scorer.score(policy)
        self.scores[step] = score
        self._scored_at = step

        logged = figures(score)
        logged["optimum"] = score.success_probability + score.regret
        if self._problem.time_price is not None:
            logged["time_price"] = self._problem.time_price
        for name, value in logged.items():
            self.logger.record(f"exact/{name}", value)
        self.logger.record("time/total_timesteps", step, exclude="tensorboard")
        self.logger.dump(step)
