"""The policy file."""

import dataclasses
from typing import ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from swarm_gym.core.clock import Clock
from swarm_gym.core.errors import ScenarioError, located
from swarm_gym.core.field_types import Count, Number
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.origin import Origin
from swarm_gym.core.policy import Policy, normalised
from swarm_gym.io.documents import read_document, validate, write_document
from swarm_gym.io.files import PathLike

FORMAT = "swarm-gym-policy/2"
_OLDER = {"swarm-gym-policy/1": dict}  # It has no origin.


class StoredPolicy(BaseModel):
    """Observation o owns the next `sizes[o]` entries of `actions` and `probabilities`."""

    model_config: ClassVar = ConfigDict(extra="forbid")

    origin: Origin | None = None
    action_count: Count = Field(ge=1, le=MAX_TABLE_CELLS)
    tick: Number | None = Field(default=None, gt=0)
    ticks: Count | None = Field(default=None, ge=0)
    sizes: list[Count] = Field(min_length=1)
    actions: list[Count]
    probabilities: list[Number]

    def to_policy(self) -> Policy:
        if min(self.sizes) < 1 or not sum(self.sizes) == len(self.actions) == len(self.probabilities):
            raise ScenarioError(
                "sizes: they must be positive and sum to the number of actions and probabilities"
            )
        if min(self.actions) < 0 or max(self.actions) >= self.action_count:
            raise ScenarioError(f"actions: each must be from 0 to {self.action_count - 1}")
        if (self.tick is None) != (self.ticks is None):
            raise ScenarioError("give both tick and ticks, or neither")
        sizes = np.array(self.sizes)
        if len(sizes) * sizes.max() > MAX_TABLE_CELLS:
            raise ScenarioError(f"sizes: the table is over the limit of {MAX_TABLE_CELLS:,} cells")
        used = np.arange(sizes.max()) < sizes[:, None]
        actions, weights = np.zeros(used.shape, dtype=np.int32), np.zeros(used.shape)
        actions[used], weights[used] = self.actions, self.probabilities
        clock = None if self.tick is None or self.ticks is None else Clock(self.tick, self.ticks)
        policy = Policy.from_support(actions, normalised(weights), self.action_count, clock)
        policy.origin = self.origin
        return policy


def policy_to_dict(policy: Policy) -> dict[str, object]:
    """The policy file's content without its `format`; `StoredPolicy` reads it."""
    used = policy.weights > 0
    clock = {} if policy.clock is None else {"tick": policy.clock.tick, "ticks": policy.clock.ticks}
    origin = {} if policy.origin is None else {"origin": dataclasses.asdict(policy.origin)}
    return {
        **origin,
        "action_count": policy.action_count,
        **clock,
        "sizes": used.sum(axis=1).tolist(),
        "actions": policy.actions[used].tolist(),
        "probabilities": policy.weights[used].tolist(),
    }


def save_policy(policy: Policy, path: PathLike) -> None:
    write_document(path, FORMAT, policy_to_dict(policy))


def load_policy(path: PathLike) -> Policy:
    """Read a policy file.

    Args:
        path: A file written by `Policy.save`, `swarm-gym solve` or `swarm-gym bench`.

    Returns:
        The policy.

    Raises:
        ScenarioError: If the file cannot be read or is no policy. The message names the place and the cause.
    """
    stored = validate(StoredPolicy, read_document(path, FORMAT, older=_OLDER), path)
    with located(path):
        return stored.to_policy()
