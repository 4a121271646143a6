"""What the deep baselines share: rollouts with costs and masks, two critics, and the training loop."""

import math
import time
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import InitVar, dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import MaybeCallback, Schedule
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor
from torch.distributions import Distribution

from swarm_baselines.deep.collection import collect
from swarm_baselines.deep.move_policy import MovePolicy
from swarm_baselines.deep.networks import CostPolicy
from swarm_baselines.deep.normalisation import observation_statistics
from swarm_baselines.deep.rollout import Batch, Episodes, Rollout, with_advantages
from swarm_baselines.deep.vec_env import SB3VecEnv, has_masks
from swarm_gym import ScenarioError
from swarm_gym.core.errors import check_count, check_number

_NO_EPISODES = np.zeros((5, 0))
_ENDED = np.ones(1, dtype=bool)
_KL_ALLOWANCE = 1.5  # As in SB3's PPO.


# A dataclass, so that each algorithm's constructor spells out these arguments without repeating them.
@dataclass(kw_only=True, eq=False, repr=False)
class ConstrainedAlgorithm(BaseAlgorithm):
    """Maximises return while an episode's expected sum of `info["cost"]` stays within `cost_limit`.

    The problem is max E[sum of rewards] subject to E[sum of costs] <= `cost_limit`. An algorithm defines
    `policy_loss`, and `adapt` if it has state such as a multiplier. Costs are divided by `cost_scale`, the
    limit or else 1, so that the same settings suit any unit of cost.

    Args:
        policy: "MlpPolicy", "MultiInputPolicy", "MovePolicy", or a subclass of `CostPolicy`.
        env: A Gymnasium environment, a Gymnasium vector environment or a `VecEnv`. Its `action_masks()` are
            used if it has any.
        cost_limit: The bound on an episode's expected cost. It is required.
        limit_starts: For this many steps every algorithm is plain PPO. A learner that has not yet found any
            reward meets the limit most easily by giving up.
        min_episodes: Cost is estimated from the episodes that end in a rollout, with earlier ones if those
            are fewer than this.
        learning_rate: A number, or a function of the share of training that is left.
        n_steps: The steps of each copy of the environment in a rollout.
        batch_size: The steps in a minibatch.
        n_epochs: How many times each rollout is used.
        gamma: The discount of reward.
        cost_gamma: The discount of cost, in the critic and in the limit alike.
        gae_lambda: The trade between bias and variance in generalised advantage estimation.
        clip_range: How far the ratio of probabilities may move in the clipped surrogate: a number, or a
            function like `learning_rate`.
        ent_coef: The entropy bonus in units of reward: a number, or a function like `learning_rate`.
        entropy_steps: If given, a longer episode earns only this many steps' entropy bonus in all.
        max_grad_norm: If given, the gradient is scaled down to this norm.
        target_kl: If given, an update ends once the approximate KL divergence is 1.5 times this.
        policy_kwargs: The arguments of the policy, such as `net_arch`.
        tensorboard_log: A folder for TensorBoard logs.
        verbose: 1 prints the logs.
        seed: The seed of the networks and the environment.
        device: Where torch computes.

    Raises:
        ScenarioError: If an argument is not valid.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {
        "MlpPolicy": CostPolicy,
        "MultiInputPolicy": CostPolicy,
        "MovePolicy": MovePolicy,
    }

    policy: Any = field(kw_only=False)
    env: Any = field(kw_only=False)
    cost_limit: float = None  # type: ignore[assignment]  # Only `load` may leave it out.
    limit_starts: int = 0
    min_episodes: int = 1
    learning_rate: float | Schedule = 3e-4
    n_steps: int = 2048
    batch_size: int = 64
    n_epochs: int = 10
    gamma: float = 1.0
    cost_gamma: float = 1.0
    gae_lambda: float = 0.95
    clip_range: float | Schedule = 0.2
    ent_coef: float | Schedule = 0.0
    entropy_steps: float | None = None
    max_grad_norm: float | None = None
    target_kl: float | None = None
    policy_kwargs: dict[str, Any] = None  # type: ignore[assignment]
    tensorboard_log: str | None = None
    verbose: int = 0
    seed: int | None = None
    device: torch.device = "cpu"  # type: ignore[assignment]
    _init_setup_model: InitVar[bool] = True

    def __post_init__(self, _init_setup_model: bool) -> None:
        super().__init__(
            self.policy,
            self.env,
            self.learning_rate,
            self.policy_kwargs,
            tensorboard_log=self.tensorboard_log,
            verbose=self.verbose,
            device=self.device,
            support_multi_env=True,
            seed=self.seed,
            supported_action_spaces=(spaces.Discrete, spaces.Box, spaces.MultiDiscrete, spaces.MultiBinary),
        )
        for name in ("min_episodes", "n_steps", "batch_size", "n_epochs"):
            check_count(name, getattr(self, name))
        for name in ("gamma", "cost_gamma", "gae_lambda"):
            if not 0 <= (share := getattr(self, name)) <= 1:
                raise ScenarioError(f"{name} must be from 0 to 1, not {share!r}")
        for name in ("entropy_steps", "max_grad_norm", "target_kl"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), positive=True)
        if _init_setup_model:  # Otherwise `load` is about to restore every attribute.
            check_number("cost_limit", self.cost_limit, least=0)
        self.masked = has_masks(self.env)
        self.cost_scale = self.cost_limit or 1.0
        # Means over the latest finished episodes. `excess` is their scaled cost less the scaled limit.
        self.excess, self.episode_return, self.episode_length = 0.0, 0.0, 1.0
        self._latest, self._truncation_rate = _NO_EPISODES, 0.0
        self.saved_observation_statistics: dict[str, Any] | None = None
        self._setup_rule()
        if _init_setup_model:
            self._setup_model()

    def _setup_rule(self) -> None:
        """Check the algorithm's own arguments, and give it its first state."""

    @abstractmethod
    def policy_loss(self, batch: Batch, distribution: Distribution, ratio: Tensor) -> Tensor:
        """What the actor minimises.

        Args:
            batch: A minibatch of the rollout, with its advantages.
            distribution: The new policy in each of its observations.
            ratio: The new probability of each action over its old one.
        """

    def adapt(self) -> None:
        """React to a new `excess`. It is not called after a rollout that finishes no episode."""

    @property
    def multiplier(self) -> float | None:
        """The price of cost, in reward per unit of `info["cost"]`, if the algorithm has one."""
        return None

    def clipped_gain(self, ratio: Tensor, advantages: Tensor) -> Tensor:
        """PPO's clipped surrogate: what the new policy gains in a step, with no credit for moving far.

        Args:
            ratio: The new probability of each action over its old one.
            advantages: What each action gained.
        """
        clip_range = self._scheduled(self.clip_range)
        clipped = ratio.clamp(1 - clip_range, 1 + clip_range)
        return torch.minimum(ratio * advantages, clipped * advantages).mean()

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 1,
        tb_log_name: str = "run",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        self.saved_observation_statistics = None  # They describe the environment of an earlier training.
        if reset_num_timesteps or self._last_obs is None:
            self._episodes, self._latest = Episodes(self.n_envs, self.cost_gamma), _NO_EPISODES
        total_timesteps, callback = self._setup_learn(
            total_timesteps, callback, reset_num_timesteps, tb_log_name, progress_bar
        )
        self.masked = has_masks(self.env)
        callback.on_training_start(locals(), globals())
        iteration = 0
        while self.num_timesteps < total_timesteps:
            remaining = 1 - self.num_timesteps / total_timesteps
            if (rollout := collect(self, callback)) is None:
                break
            self._current_progress_remaining = remaining
            self._review(rollout)
            self._update(rollout)
            iteration += 1
            if log_interval and iteration % log_interval == 0:
                self.dump_logs()
        callback.on_training_end()
        return self

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, None]:
        """Choose actions, as `MaskablePPO` does.

        Args:
            observation: One observation or a batch.
            state: Unused, since the policy has no memory.
            episode_start: Unused, for the same reason.
            deterministic: Take the likeliest action rather than a sample.
            action_masks: The allowed actions. A model that was trained with masks needs them here too.

        Returns:
            The actions, and None for the state.
        """
        return self.policy.predict(observation, state, episode_start, deterministic, action_masks)[0], None

    def save(
        self, path: Any, exclude: Iterable[str] | None = None, include: Iterable[str] | None = None
    ) -> None:
        # Exact scoring needs them, and stable-baselines3 leaves `VecNormalize` out of the file.
        self.saved_observation_statistics = observation_statistics(self)
        super().save(path, exclude, include)

    def dump_logs(self) -> None:
        if self.multiplier is not None:
            self.logger.record("train/multiplier", self.multiplier)
        seconds = max((time.time_ns() - self.start_time) / 1e9, 1e-9)
        self.logger.record("time/fps", int((self.num_timesteps - self._num_timesteps_at_start) / seconds))
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("time/total_timesteps", self.num_timesteps, exclude="tensorboard")
        self.logger.dump(self.num_timesteps)

    def _review(self, rollout: Rollout) -> None:
        """Estimate the excess from the episodes that have ended, and adapt to it."""
        finished = self._episodes.finish(rollout)
        inflation = self._inflate_costs(rollout)
        if not finished.size:
            return
        # Copies start together, so with long episodes some rollouts see only those that end early.
        kept = max(self.min_episodes, finished.shape[1])
        self._latest = np.hstack([self._latest, finished])[:, -kept:]
        self.episode_return, cost, self.episode_length, truncated, success = self._latest.mean(
            axis=1
        ).tolist()
        self._truncation_rate = truncated / self.episode_length
        self.excess = cost * inflation - self.cost_limit / self.cost_scale
        if self.num_timesteps > self.limit_starts:
            self.adapt()
        seconds = (time.time_ns() - self.start_time) / 1e9
        for reward, _, length, _, succeeded in finished.T[-self._stats_window_size :].tolist():
            info = {"episode": {"r": reward, "l": int(length), "t": seconds}}
            outcome = {} if math.isnan(succeeded) else {"is_success": bool(succeeded)}
            self._update_info_buffer([info | outcome], _ENDED)
        self.logger.record("rollout/ep_rew_mean", self.episode_return)
        self.logger.record("rollout/ep_cost_mean", cost * self.cost_scale)
        self.logger.record("rollout/ep_len_mean", self.episode_length)
        if not math.isnan(success):
            self.logger.record("rollout/success_rate", success)

    def _inflate_costs(self, rollout: Rollout) -> float:
        """A robust algorithm adds delays to `rollout.costs` and returns worst-case over nominal cost."""
        return 1.0

    def _discounts(self) -> tuple[float, float]:
        """Those of the two critics.

        Without a discount, bootstrapping after every time limit would make the values grow without bound. So
        time limits then count as a constant chance of ending, which gives episodes their true mean length.
        """
        undiscounted = 1 - self._truncation_rate
        reward, cost = (undiscounted if gamma == 1 else gamma for gamma in (self.gamma, self.cost_gamma))
        return reward, cost

    def _scheduled(self, setting: float | Schedule) -> float:
        return setting(self._current_progress_remaining) if callable(setting) else setting

    def _entropy_bonus(self) -> float:
        share = 1.0 if self.entropy_steps is None else min(1.0, self.entropy_steps / self.episode_length)
        return self._scheduled(self.ent_coef) * share

    def _update(self, rollout: Rollout) -> None:
        self._train(with_advantages(rollout, self.policy, self.n_envs, self._discounts(), self.gae_lambda))

    def _train(self, experience: Batch) -> None:
        self._update_learning_rate(self.policy.optimizer)
        clip_range = self._scheduled(self.clip_range)
        self.logger.record("train/clip_range", clip_range)
        for _ in range(self.n_epochs):
            for batch in experience.shuffled(self.batch_size):
                distribution = self.policy.actor(batch.observations, batch.masks)
                log_ratio = distribution.log_prob(batch.actions) - batch.old_log_probs
                ratio = log_ratio.exp()
                approx_kl = (ratio - 1 - log_ratio).mean().item()
                self.logger.record_mean("train/approx_kl", approx_kl)
                self.logger.record_mean(
                    "train/clip_fraction", ((ratio - 1).abs() > clip_range).float().mean().item()
                )
                if self.target_kl is not None and approx_kl > _KL_ALLOWANCE * self.target_kl:
                    return
                if self.num_timesteps > self.limit_starts:
                    loss = self.policy_loss(batch, distribution, ratio)
                else:
                    loss = -self.clipped_gain(ratio, batch.reward_advantages)
                errors = self.policy.values(batch.observations) - batch.value_targets
                self._descend(loss, errors.square().mean(dim=0), distribution)
            if self._strayed(experience):
                break

    def _descend(self, policy_loss: Tensor, critic_losses: Tensor, distribution: Distribution) -> None:
        """One step of the optimiser. `critic_losses` are those of reward and of cost."""
        entropy, optimizer = distribution.entropy().mean(), self.policy.optimizer
        # The networks share nothing and Adam ignores scale, so the critics' loss needs no weight.
        loss = policy_loss + critic_losses.mean() - self._entropy_bonus() * entropy
        optimizer.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        if self.max_grad_norm is not None:
            weights = [weight for group in optimizer.param_groups for weight in group["params"]]
            torch.nn.utils.clip_grad_norm_(weights, self.max_grad_norm)
        optimizer.step()
        self._n_updates += 1
        names = "loss", "policy_gradient_loss", "value_loss", "cost_value_loss", "entropy_loss"
        for name, value in zip(names, (loss, policy_loss, *critic_losses, -entropy), strict=True):
            self.logger.record_mean(f"train/{name}", value.item())

    def _strayed(self, experience: Batch) -> bool:
        """Whether the policy has moved so far that the remaining epochs should be skipped."""
        return False

    def _setup_model(self) -> None:
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        arguments: Any = self.observation_space, self.action_space, self.lr_schedule
        self.policy = self.policy_class(*arguments, **self.policy_kwargs).to(self.device)

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.optimizer"], []

    @staticmethod
    def _wrap_env(env: Any, verbose: int = 0, monitor_wrapper: bool = True) -> VecEnv:
        adapted = SB3VecEnv(env) if isinstance(env, VectorEnv) else env
        return BaseAlgorithm._wrap_env(adapted, verbose, monitor_wrapper)
