"""What a model's last observations prove. It keeps them in its file, until it gets another environment."""

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm

from swarm_baselines.tables.functions import USE_ESTIMATE
from swarm_baselines.tables.model_inputs import InputLayout
from swarm_gym import ScenarioError
from swarm_gym.envs.observations import Observer
from swarm_gym.envs.observations.record import CHECKSUM_ATTRIBUTE

_MOST_COPIES = 16
_ROUNDING = 1e-5

Batch = NDArray[np.float32]


def last_observations(agent: BaseAlgorithm, layout: InputLayout) -> Batch | None:
    """What some copies of its environment last showed a model, if that is a `Box` and is known."""
    last = agent._last_obs
    if agent.get_vec_normalize_env() is not None or getattr(agent, "saved_observation_statistics", None):
        last = agent._last_original_obs
    if last is None or not isinstance(layout.space, spaces.Box):
        return None
    return np.asarray(layout.unpack(last))[:_MOST_COPIES]


def could_show(observer: Observer, batch: Batch) -> bool:
    """Whether each of these observations is that of some state. The observer must have a table."""
    table = observer.table
    assert table is not None
    dynamics = observer.dynamics
    every_tick = np.arange(dynamics.ticks_left(dynamics.start) + 1)
    for seen in batch.reshape(len(batch), *(observer.space.shape or ())):
        without_clock = seen[..., : table.shape[-1]]
        vertices = np.flatnonzero(_matches(table, without_clock)).tolist()
        states = (dynamics.stride * every_tick + vertex for vertex in vertices)
        if not any(_matches(observer(at_vertex), seen).any() for at_vertex in states):
            return False
    return True


def check_last_observations(agent: BaseAlgorithm, layout: InputLayout, observer: Observer) -> None:
    """Require that a model which was trained on this very map last saw one of its observations.

    Raises:
        ScenarioError: If it did not, which shows that a wrapper changed them.
    """
    checksum = getattr(layout.space, CHECKSUM_ATTRIBUTE, None)
    if checksum is None or checksum != getattr(observer.space, CHECKSUM_ATTRIBUTE, None):
        return
    if layout.record is None or layout.record.clock != observer.dynamics.clock:
        return
    last = last_observations(agent, layout)
    if last is not None and not could_show(observer, last):
        raise ScenarioError(
            "policy: the last observation of the model's training is none of this map's, so a wrapper "
            f"changed what it sees. {USE_ESTIMATE}"
        )


def _matches(candidates: Batch, seen: Batch) -> NDArray[np.bool_]:
    differences = np.abs(candidates - seen).reshape(len(candidates), -1)
    return np.asarray(differences.max(axis=1) <= _ROUNDING)
