"""Scales a model's observations as they were scaled in training, or says why that cannot be done."""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm

from swarm_baselines.tables.model_inputs import InputLayout
from swarm_gym import ScenarioError, ScenarioWarning
from swarm_gym.envs.observations import Form, Observer, observation_kind
from swarm_gym.envs.observations.moves import Column

# Plain lists and numbers, which stable-baselines3 saves as JSON.
Statistics = dict[str, Any]

_WHOLE = ""  # The key of an observation that is no dictionary.
_MOST_VERTICES = 256
_WAY_ROUND = (
    "Load it with the statistics, as in PPO.load(path, env=VecNormalize.load(statistics_path, envs)). For "
    "another wrapper, use swarm_experiments.estimate(model, env) on the wrapped environment"
)


def observation_statistics(agent: BaseAlgorithm) -> Statistics | None:
    """What the model's `VecNormalize` does to observations, or else what was saved with the model."""
    wrapper = agent.get_vec_normalize_env()
    if wrapper is None:
        return getattr(agent, "saved_observation_statistics", None)
    if not wrapper.norm_obs:
        running = {}
    elif isinstance(wrapper.obs_rms, dict):
        running = wrapper.obs_rms
    else:
        running = {_WHOLE: wrapper.obs_rms}
    moments = {
        key: {"mean": part.mean.tolist(), "variance": part.var.tolist(), "count": float(part.count)}
        for key, part in running.items()
    }
    return {"clip": float(wrapper.clip_obs), "epsilon": float(wrapper.epsilon), "moments": moments}


def training_statistics(
    agent: BaseAlgorithm, layout: InputLayout, observer: Observer | None
) -> Statistics | None:
    """The statistics that a model's inputs were scaled with in training, or None if they were not scaled.

    Args:
        agent: The model.
        layout: That of its observation space.
        observer: What it observes, or None for a robot of a team.

    Raises:
        ScenarioError: If it was trained on rescaled observations, and the statistics are lost.

    Warns:
        ScenarioWarning: If that may be so.
    """
    statistics = observation_statistics(agent)
    if statistics is None:
        _check_trained_on_raw_observations(agent, layout, observer)
    elif agent.num_timesteps > 0 and any(part["count"] < 1 for part in statistics["moments"].values()):
        _warn("the model is trained, but its VecNormalize has seen no observation")
    return statistics


def normalised(inputs: Any, statistics: Statistics | None) -> Any:
    """A batch of a model's inputs, or a dictionary of batches, as `VecNormalize` would pass it on."""
    if statistics is None:
        return inputs
    if isinstance(inputs, dict):
        return {key: _standardised(values, key, statistics) for key, values in inputs.items()}
    return _standardised(inputs, _WHOLE, statistics)


def _standardised(values: Any, key: str, statistics: Statistics) -> Any:
    moments = statistics["moments"].get(key)
    if moments is None:
        return values
    deviation = np.sqrt(np.add(moments["variance"], statistics["epsilon"]))
    standard = (values - np.array(moments["mean"])) / deviation
    return standard.clip(-statistics["clip"], statistics["clip"]).astype(np.float32)


def _check_trained_on_raw_observations(
    agent: BaseAlgorithm, layout: InputLayout, observer: Observer | None
) -> None:
    if not isinstance(layout.space, spaces.Box | spaces.Dict):  # Whole numbers cannot be rescaled.
        return
    # A model keeps its last observations, in its file too, until it is given another environment.
    if agent._last_obs is not None:
        if not _looks_raw(layout.unpack(agent._last_obs), observer):
            raise ScenarioError(
                "policy: the model was trained on rescaled observations, as under VecNormalize, and does not "
                f"hold the statistics. {_WAY_ROUND}"
            )
    elif agent._last_original_obs is not None:  # VecNormalize leaves this trace, as does off-policy training.
        _warn("the model may have been trained under VecNormalize, but its environment has none")
    if isinstance(layout.space, spaces.Box) and not _has_our_bounds(layout.space, observer):
        _warn(
            f"the model observes {layout.space}, whose bounds show that a wrapper may have changed its inputs"
        )


def _looks_raw(batch: Any, observer: Observer | None) -> bool:
    """Whether a batch of observations still has the numbers that rescaling would have changed."""
    if observer is None:
        return bool((batch == np.rint(batch)).all())
    dynamics = observer.dynamics
    # Standardising turns a constant into about 0, so the flags that are 1 wherever a robot can move tell.
    if observation_kind(observer.kind).form is Form.GRAPH:
        return bool((batch["edges"][:, 0, Column.DISTINCT] == 1).any())
    vertices = np.flatnonzero(np.diff(dynamics.model.offsets))
    vertices = vertices[vertices != dynamics.model.target][:_MOST_VERTICES]
    is_flag = (
        (observer(dynamics.states(vertices, dynamics.ticks_left(dynamics.start))) == 1).all(axis=0).ravel()
    )
    if dynamics.clock is not None:  # The share of time left is 1 only at the start.
        is_flag &= (observer(dynamics.states(vertices, 0)) == 1).all(axis=0).ravel()
    if not is_flag.any():
        return True
    rows = np.reshape(batch, (len(batch), -1))
    return bool((rows[:, is_flag] == 1).any())


def _has_our_bounds(box: spaces.Box, observer: Observer | None) -> bool:
    if observer is None or not isinstance(observer.space, spaces.Box):
        return False
    ours = observer.space
    return np.array_equal(box.low.flat, ours.low.flat) and np.array_equal(box.high.flat, ours.high.flat)


def _warn(doubt: str) -> None:
    warnings.warn(f"policy: {doubt}, so its score may be wrong. {_WAY_ROUND}", ScenarioWarning, stacklevel=2)
