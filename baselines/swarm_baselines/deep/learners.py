"""The deep baselines as learners, with the settings that every scenario shares."""

import inspect
from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from swarm_baselines import deep
from swarm_baselines.deep.training import fading, training
from swarm_baselines.tasks.family import FamilyTask
from swarm_baselines.tasks.single import CHECKPOINTS, Task
from swarm_gym.core.errors import check_choice, check_count, check_number

_SETTINGS: dict[str, Any] = {
    "copies": 512,
    "n_steps": 16,
    "batch_size": 4096,
    "n_epochs": 2,
    "gae_lambda": 0.5,
    "clip_range": 0.2,
    "learning_rate": 0.005,
    "ent_coef": 0.01,
    "final_ent_coef": 0.0007,
    "entropy_steps": None,
    "min_episodes": 1,
    "net_arch": [32],
}
# Scoring moves reaches routes of a hundred steps. There the cost estimate lags and a step says little, so
# fewer copies run for longer, and the multiplier reacts more firmly.
_FOR_MOVES: dict[str, Any] = {
    "copies": 256,
    "n_steps": 32,
    "entropy_steps": 2,
    "min_episodes": 128,
    "net_arch": [8],
    "proportional_gain": 4.0,
}
_OWN_FOR_MOVES: dict[str, dict[str, Any]] = {
    # A multiplier with no proportional term circles round its goal, and only entropy damps that.
    "ppo_lag": {"entropy_steps": 8},
    "focops": {"entropy_steps": 8},
    # With no price on time, only a little risk speaks against wandering, and on a long route noise wins.
    "ppo": {"gamma": 0.998},
}
_LONGEST_WARM_UP = 0.4  # The share of a run after which the limit applies, even if few robots arrive.


def _learner(
    function_name: str, algorithm: type[deep.ConstrainedAlgorithm], *own: str, **defaults: Any
) -> Callable[..., deep.ConstrainedAlgorithm]:
    """A learner whose keyword arguments are the shared settings and the algorithm's `own` ones.

    Those in `defaults` are its own too, or differ from the shared ones.
    """
    names = list(dict.fromkeys([*_SETTINGS, *own, *defaults]))

    def learner(task: Task | FamilyTask, **settings: Any) -> deep.ConstrainedAlgorithm:
        for name in settings:
            check_choice("a setting", name, names)
        scores_moves = task.observation.startswith("moves")
        for_moves = _FOR_MOVES | _OWN_FOR_MOVES.get(function_name, {})
        tuned = {name: value for name, value in for_moves.items() if scores_moves and name in names}
        settings = _SETTINGS | tuned | defaults | settings
        with training(task.tensorboard) as logger:
            return _train(task, algorithm, scores_moves, logger, **settings)

    task = inspect.Parameter("task", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    keywords = (inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=...) for name in names)
    learner.__signature__ = inspect.Signature([task, *keywords])  # type: ignore[attr-defined]
    learner.__name__ = learner.__qualname__ = function_name  # Pickle finds a function by its name.
    learner.__doc__ = f"Train `{algorithm.__name__}` on a task, and return the model."
    return learner


_PID = "multiplier_rate", "proportional_gain", "derivative_gain"

ppo = _learner("ppo", deep.UnconstrainedPPO, "gamma")
ppo_lag = _learner("ppo_lag", deep.PPOLagrangian, "multiplier_rate")
pid_lag = _learner("pid_lag", deep.PIDLagrangian, *_PID)
crpo = _learner("crpo", deep.CRPO, "tolerance")
focops = _learner("focops", deep.FOCOPS, "multiplier_rate", "temperature", "max_kl", "max_penalty")
p3o = _learner("p3o", deep.P3O, "kappa")
cpo = _learner("cpo", deep.CPO, "damping", "cg_iterations", max_kl=0.01)
sac_lag = _learner("sac_lag", deep.SACLagrangian, *_PID, buffer_size=2_000_000, tau=0.2)
robust_lag = _learner("robust_lag", deep.RobustLagrangian, *_PID)


def _train(
    task: Task | FamilyTask,
    algorithm: type[deep.ConstrainedAlgorithm],
    scores_moves: bool,
    logger: Logger,
    *,
    copies: int,
    n_steps: int,
    learning_rate: float,
    ent_coef: float,
    final_ent_coef: float,
    net_arch: list[int],
    **settings: Any,
) -> deep.ConstrainedAlgorithm:
    check_count("copies", copies)
    check_count("n_steps", n_steps)
    check_number("learning_rate", learning_rate, positive=True)
    check_number("ent_coef", ent_coef, least=0)
    check_number("final_ent_coef", final_ent_coef, least=0)
    n_steps = min(n_steps, task.steps)
    copies = min(copies, task.steps // n_steps)

    policy_kwargs: dict[str, Any] = {"net_arch": net_arch}
    options: dict[str, Any] = {"observation": task.observation}
    if isinstance(task, FamilyTask):
        # One multiplier can hold only the mean over maps of cost / deadline to 1.
        settings["cost_limit"], options["relative_cost"] = 1.0, True
    else:
        settings["cost_limit"] = task.nominal_limit
        if scores_moves:
            options["observation"], policy_kwargs["moves"] = "vertex", task.observation_table()
        if algorithm is deep.RobustLagrangian:
            settings |= {"cost_limit": task.cost_limit, "ratio": task.ratio, "budget": task.budget}
    if algorithm is deep.CPO:
        check_number("max_kl", settings["max_kl"], positive=True)
        settings["max_kl"] = fading(settings["max_kl"])
    model = algorithm(
        "MovePolicy" if scores_moves else "MlpPolicy",
        task.make_vec(copies, autoreset_mode="SameStep", **options),
        n_steps=n_steps,
        learning_rate=fading(learning_rate),
        ent_coef=lambda remaining: ent_coef**remaining * final_ent_coef ** (1 - remaining),
        policy_kwargs=policy_kwargs,
        limit_starts=int(task.steps * _LONGEST_WARM_UP),
        seed=task.seed,
        **settings,
    )
    model.set_logger(logger)
    try:
        whole_rollouts = task.steps - task.steps % (copies * n_steps)
        return model.learn(whole_rollouts, [_LimitOnceArriving(), _Checkpoints(task)])
    finally:
        model.set_logger(Logger(None, []))


class _LimitOnceArriving(BaseCallback):
    """Starts the limit early once half the robots arrive, before the policy is sure of its slow route."""

    model: deep.ConstrainedAlgorithm

    def _on_step(self) -> bool:
        if self.model.episode_return >= 0.5:
            self.model.limit_starts = 0
        return True


class _Checkpoints(BaseCallback):
    model: deep.ConstrainedAlgorithm

    def __init__(self, task: Task | FamilyTask) -> None:
        super().__init__()
        self._task, self._due = task, 0.0

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps >= self._due:
            self._due += self._task.steps / CHECKPOINTS
            self._report()

    def _on_training_end(self) -> None:
        self._report()

    def _report(self) -> None:
        task, price = self._task, self.model.multiplier
        if price is not None and isinstance(task, Task) and self.model.cost_limit != task.cost_limit:
            price = task.deadline_price(price)
        task.report(self.model.num_timesteps, self.model, price)
