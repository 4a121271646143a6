"""What a trained model expects to be shown, read from the record on its observation space."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from msgspec.structs import replace

from swarm_baselines.tables.functions import USE_ESTIMATE
from swarm_gym import Scenario, ScenarioError
from swarm_gym.core.arrays import Bools
from swarm_gym.core.clock import Clock
from swarm_gym.core.model import Model
from swarm_gym.envs.observations import ObservationRecord, Observer, record_of

# Libraries agree on this key, so a dictionary of the user's own making may use it too.
_USUAL_MASK_KEY = "action_mask"


@dataclass(frozen=True)
class InputLayout:
    """How a model's observation space holds the environment's observation.

    Attributes:
        space: The space of the observation itself.
        record: What the model's space says of itself, if anything.
        observation_key: If the observation shares a dictionary with the action mask, its key there.
        mask_key: The key of that mask.
    """

    space: spaces.Space[Any]
    record: ObservationRecord | None
    observation_key: str | None = None
    mask_key: str | None = None

    @classmethod
    def of(cls, whole: spaces.Space[Any]) -> Self:
        """The layout of a model's observation space."""
        record = record_of(whole)
        mask_key = _USUAL_MASK_KEY
        if record is not None and record.mask_key is not None:
            mask_key = record.mask_key
        if not (isinstance(whole, spaces.Dict) and len(whole) == 2 and mask_key in whole.spaces):
            return cls(whole, record)
        (key,) = whole.keys() - {mask_key}
        return cls(whole[key], record_of(whole[key]), key, mask_key)

    def pack(self, observations: Any, masks: Bools) -> Any:
        """A batch of an environment's observations and masks, as the model takes them."""
        if isinstance(self.space, spaces.Box):
            observations = np.reshape(observations, (len(masks), *self.space.shape))
        if self.mask_key is None:
            return observations
        return {self.mask_key: masks.astype(np.int8), self.observation_key: observations}

    def unpack(self, inputs: Any) -> Any:
        """The observations in a batch of the model's inputs."""
        return inputs if self.mask_key is None else inputs[self.observation_key]


def recorded_observer(
    record: ObservationRecord, space: spaces.Space[Any], scenario: Scenario, model: Model, clock: Clock | None
) -> Observer:
    """The observer that shows a map to a model as its record says.

    Args:
        record: That of the model's space, or of its environment's.
        space: The model's observation space, without the action mask.
        scenario: The map.
        model: Its dynamics towards one target.
        clock: The clock to use if the model was trained on one. A model that was not has no use for it.

    Raises:
        ScenarioError: If the recorded kind does not give this space on this map.
    """
    if record.robots is not None:
        raise ScenarioError("policy: the model observes robots of a team, so it must be scored as a team")
    for candidate in _clocks_to_try(record.clock, model, clock):
        observer = Observer.from_record(replace(record, clock=candidate), scenario, model)
        if has_same_layout(observer.space, space):
            return observer
    raise ScenarioError(
        f"policy: the model observes {space}, which is no space of {scenario.name}, where {record.kind!r} is "
        f"{observer.space}. It was trained on another map, or a wrapper changed its observations. "
        f"{USE_ESTIMATE}"
    )


def has_same_layout(ours: spaces.Space[Any], theirs: spaces.Space[Any]) -> bool:
    """Whether observations of our space fill theirs, as they are or flattened. A Box's bounds may differ."""
    if isinstance(ours, spaces.Box) and isinstance(theirs, spaces.Box):
        return theirs.shape in (ours.shape, (spaces.flatdim(ours),))
    return bool(ours == theirs)


def _clocks_to_try(recorded: Clock | None, model: Model, given: Clock | None) -> Iterator[Clock | None]:
    """The clocks that a model may act on here, the most fitting first.

    A model that sees the share of time left can use any. One that sees the state needs its own ticks.
    """
    if recorded is None:
        yield None
        return
    if given is not None:
        yield given
    with_recorded_ticks = Clock.for_model(model, max(recorded.ticks, 1))
    if with_recorded_ticks != recorded:  # It was trained on another map, or for another deadline.
        yield Clock.for_model(model)
    yield with_recorded_ticks
