"""Running the policy in the environment for one rollout."""

from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import obs_as_tensor

from swarm_baselines.deep.nested import concatenate
from swarm_baselines.deep.rollout import Rollout
from swarm_baselines.deep.vec_env import Step, action_masks, step_arrays
from swarm_gym import ScenarioError
from swarm_gym.core.arrays import Floats

if TYPE_CHECKING:
    from swarm_baselines.deep.base import ConstrainedAlgorithm


@torch.no_grad()
def collect(model: "ConstrainedAlgorithm", callback: BaseCallback) -> Rollout | None:
    """`n_steps` steps of every copy, or None if the callback stops training."""
    env, normaliser, rows = model.env, model.get_vec_normalize_env(), []
    callback.on_rollout_start()
    actor = model.policy.actor.frozen(model.observation_space, model.n_steps * model.n_envs)
    for _ in range(model.n_steps):
        seen: Any = model._last_obs
        masks = action_masks(env) if model.masked else None
        allowed = None if masks is None else torch.as_tensor(masks, device=model.device)
        distribution = actor(obs_as_tensor(seen, model.device), allowed)
        actions = distribution.sample()
        step, infos = step_arrays(env, model.policy.env_actions(actions))
        true_rewards = step.rewards if normaliser is None else normaliser.get_original_reward()
        rows.append((seen, masks, actions, distribution.log_prob(actions), step, true_rewards))
        model._last_obs = step.observations
        model.num_timesteps += model.n_envs
        ended = step.terminated | step.truncated
        callback.update_locals({"rewards": step.rewards, "dones": ended, "infos": infos})
        if not callback.on_step():
            return None
    callback.on_rollout_end()
    observations, all_masks, all_actions, log_probs, steps, all_true_rewards = zip(*rows, strict=True)
    unknown = np.full(model.n_envs, np.nan)
    return Rollout(
        observations=concatenate(observations),
        masks=np.concatenate(all_masks) if model.masked else None,
        actions=torch.cat(all_actions),
        log_probs=torch.cat(log_probs),
        rewards=np.concatenate([step.rewards for step in steps]),
        costs=np.concatenate([_costs(step) for step in steps]) / model.cost_scale,
        next_observations=concatenate([step.last_observations for step in steps]),
        terminated=np.concatenate([step.terminated for step in steps]),
        truncated=np.concatenate([step.truncated for step in steps]),
        true_rewards=np.concatenate(all_true_rewards),
        successes=np.concatenate([step.info.get("is_success", unknown) for step in steps], dtype=float),
    )


def _costs(step: Step) -> Floats:
    costs = np.asarray(step.info.get("cost", np.nan), dtype=float)
    if not np.isfinite(costs).all():
        raise ScenarioError('env: every step must report a finite number as info["cost"]')
    return costs
