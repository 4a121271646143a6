"""Gives a model its observations as it saw them in training, or says why that cannot be done."""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm

from swarm_gym import ScenarioError, ScenarioWarning
from swarm_gym.envs.observations.moves import BOUND, Column

# Plain lists and numbers, which stable-baselines3 saves as JSON.
Statistics = dict[str, Any]

_WHOLE = ""  # The key of an observation that is no dictionary.
# For each kind of Box, known by its bound, the place of a flag that is 1 wherever a robot can move: the first
# edge in "features", and the first action in "moves". Standardising turns such a constant into about 0.
_FLAG_PLACES = {1.0: 5, BOUND: int(Column.DISTINCT)}
_WAY_ROUND = (
    "Load it with the statistics, as in PPO.load(path, env=VecNormalize.load(statistics_path, envs)). For "
    "another wrapper, score a function that changes the observation in the same way and then asks the model"
)


def observation_statistics(agent: BaseAlgorithm) -> Statistics | None:
    """What the model's `VecNormalize` does to observations, or else what was saved with the model."""
    wrapper = agent.get_vec_normalize_env()
    if wrapper is None:
        return getattr(agent, "saved_observation_statistics", None)
    running: Any = wrapper.obs_rms if wrapper.norm_obs else {}
    moments = {
        key: {"mean": part.mean.tolist(), "variance": part.var.tolist(), "count": float(part.count)}
        for key, part in (running if isinstance(running, dict) else {_WHOLE: running}).items()
    }
    return {"clip": float(wrapper.clip_obs), "epsilon": float(wrapper.epsilon), "moments": moments}


def as_in_training(agent: BaseAlgorithm, observations: Any) -> Any:
    """A batch of the environment's observations, or a dictionary of batches, as the model's inputs.

    Raises:
        ScenarioError: If the model was trained on changed observations, and the change is not known.
    """
    statistics = observation_statistics(agent)
    if statistics is None:
        _check_trained_on_raw_observations(agent)
        return observations
    moments = statistics["moments"]
    if agent.num_timesteps and any(part["count"] < 1 for part in moments.values()):
        _warn("the model is trained, but its VecNormalize has seen no observation")

    def scaled(key: str, values: Any) -> Any:
        if key not in moments:
            return values
        deviation = np.sqrt(np.add(moments[key]["variance"], statistics["epsilon"]))
        standard = (values - np.array(moments[key]["mean"])) / deviation
        return standard.clip(-statistics["clip"], statistics["clip"]).astype(np.float32)

    if isinstance(observations, dict):
        return {key: scaled(key, values) for key, values in observations.items()}
    return scaled(_WHOLE, observations)


def _check_trained_on_raw_observations(agent: BaseAlgorithm) -> None:
    # A model keeps its last observations, in its file too, until it is given another environment.
    space, last = agent.observation_space, agent._last_obs
    parts = space.spaces if isinstance(space, spaces.Dict) else {_WHOLE: space}
    boxes = {key: box for key, box in parts.items() if isinstance(box, spaces.Box) and key != "action_mask"}
    if not boxes:
        return
    if last is not None:
        batches = last if isinstance(last, dict) else {_WHOLE: last}
        if not any(_flag_survives(batches[key], box) for key, box in boxes.items()):
            raise ScenarioError(
                "policy: the model was trained on rescaled observations, as under VecNormalize, and does not "
                f"hold the statistics. {_WAY_ROUND}"
            )
    elif agent._last_original_obs is not None:  # VecNormalize leaves this trace, as does off-policy training.
        _warn("the model may have been trained under VecNormalize, but its environment has none")
    if len(boxes) == 1 and _flag_place(*boxes.values()) is None:
        _warn(f"the model observes {space}, whose bounds show that a wrapper may have changed its inputs")


def _flag_place(box: spaces.Box) -> int | None:
    bound = float(box.high.max())
    return _FLAG_PLACES.get(bound) if (box.high == bound).all() and (box.low == -bound).all() else None


def _flag_survives(batch: Any, box: spaces.Box) -> bool:
    rows, place = np.reshape(batch, (len(batch), -1)), _flag_place(box)
    return bool((rows == 1).any() if place is None else (rows[:, place : place + 1] == 1).any())


def _warn(doubt: str) -> None:
    warnings.warn(f"policy: {doubt}, so its score may be wrong. {_WAY_ROUND}", ScenarioWarning, stacklevel=2)
