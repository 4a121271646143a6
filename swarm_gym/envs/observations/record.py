"""The record that an observation space carries of what it means, so that nobody has to guess from its shape.

It is JSON text in an attribute of the space. Copies and pickles of the space keep it, and equality ignores
it. stable-baselines3 also writes a space's attributes as text into a saved model, where the record can be
read without unpickling anything.
"""

from collections.abc import Mapping
from typing import Any, Self, TypeVar

import msgspec
import numpy as np
from gymnasium import spaces

from swarm_gym.core.clock import Clock
from swarm_gym.core.errors import ScenarioError

_ATTRIBUTE = "swarm_gym_observation"
# On the space of one map, the checksum of its table of observations. A model knows its own map by it.
CHECKSUM_ATTRIBUTE = "swarm_gym_checksum"

_Space = TypeVar("_Space", bound=spaces.Space[Any])


class ObservationRecord(
    msgspec.Struct,
    frozen=True,
    omit_defaults=True,
    forbid_unknown_fields=True,
    tag_field="format",
    tag="swarm-gym-observation/1",
):
    """All that is needed, besides the map, to make an environment's observations again.

    Attributes:
        kind: The name of the kind.
        clock: The clock of one robot's hard deadline.
        max_vertices: The size that the map was padded to.
        flattened: Whether each observation was made into one row.
        robots: For a team, how many robots an observation shows. Each has its target's position in
            `scenario.targets`, its vertex and, with a hard deadline, its ticks left.
        target_clocks: For a team with a hard deadline, the clock of each of `scenario.targets`.
        observation_key: If the observation shares a dictionary with the action mask, its key there.
        mask_key: The key of that mask.
    """

    kind: str
    clock: Clock | None = None
    max_vertices: int | None = None
    flattened: bool = False
    robots: int | None = None
    target_clocks: tuple[Clock, ...] | None = None
    observation_key: str | None = None
    mask_key: str | None = None

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Read what `to_text` wrote.

        Raises:
            ScenarioError: If the text is damaged, or of a later format.
        """
        try:
            return msgspec.json.decode(text, type=cls)
        except (msgspec.DecodeError, TypeError, UnicodeError) as error:
            raise ScenarioError(f"observation space: its record cannot be read: {error}") from None

    def to_text(self) -> str:
        """The record as JSON."""
        # A user's own clock may hold NumPy's numbers.
        return msgspec.json.encode(self, enc_hook=np.generic.item).decode()

    def attach_to(self, space: _Space) -> _Space:
        """Write the record on a space, and return that space."""
        setattr(space, _ATTRIBUTE, self.to_text())
        return space


def record_of(space: spaces.Space[Any]) -> ObservationRecord | None:
    """The record on a space. Other people's spaces have none, and neither have those saved before 0.3.0.

    Raises:
        ScenarioError: If there is one that cannot be read.
    """
    return record_in_saved_space(vars(space))


def record_in_saved_space(attributes: Mapping[str, Any]) -> ObservationRecord | None:
    """`record_of` for the entry "observation_space" in the JSON of a saved stable-baselines3 model."""
    if _ATTRIBUTE not in attributes:
        return None
    return ObservationRecord.from_text(attributes[_ATTRIBUTE])


def carry_record(source: spaces.Space[Any], derived: _Space, **changes: Any) -> _Space:
    """Give a space that was made from `source` its record, with these fields changed, and return it."""
    record = record_of(source)
    if record is None:
        return derived
    return msgspec.structs.replace(record, **changes).attach_to(derived)
