"""The policy file."""

import dataclasses
from typing import ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, StrictBool

from swarm_gym.core.arrays import offsets_from
from swarm_gym.core.clock import MAX_TICKS, Clock
from swarm_gym.core.errors import ScenarioError, located
from swarm_gym.core.field_types import Count, Number
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.origin import Origin
from swarm_gym.core.policy import Policy, checked_totals
from swarm_gym.core.sparse_policy import SparsePolicy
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
    ticks: Count | None = Field(default=None, ge=0, le=MAX_TICKS)
    every_tick: StrictBool = False  # The rows are those of one tick, and hold for all.
    last_ticks: Count | None = Field(default=None, ge=0)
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
        if self.every_tick and self.tick is None:
            raise ScenarioError("every_tick: only a policy with tick and ticks has it")
        if self.last_ticks is not None and (
            not self.every_tick or len(self.sizes) % 2 or self.last_ticks >= (self.ticks or 0)
        ):
            raise ScenarioError(
                "last_ticks: it must be below ticks, with every_tick and two rows for each vertex"
            )
        sizes, weights = np.array(self.sizes), np.array(self.probabilities, dtype=np.float64)
        starts = offsets_from(sizes)[:-1]
        totals = checked_totals(np.add.reduceat(weights, starts), np.minimum.reduceat(weights, starts))
        weights /= np.repeat(totals, sizes)
        clock = None if self.tick is None or self.ticks is None else Clock(self.tick, self.ticks)
        policy = SparsePolicy(
            sizes,
            np.array(self.actions),
            weights,
            self.action_count,
            clock,
            every_tick=self.every_tick,
            last_ticks=self.last_ticks,
        )
        policy.origin = self.origin
        return policy


def policy_to_dict(policy: Policy) -> dict[str, object]:
    """The policy file's content without its `format`; `StoredPolicy` reads it."""
    rows, actions, weights = policy.choices(policy.stored_observations())
    clock = {} if policy.clock is None else {"tick": policy.clock.tick, "ticks": policy.clock.ticks}
    origin = {} if policy.origin is None else {"origin": dataclasses.asdict(policy.origin)}
    return {
        **origin,
        "action_count": policy.action_count,
        **clock,
        **({"every_tick": True} if policy.every_tick else {}),
        **({} if policy.last_ticks is None else {"last_ticks": policy.last_ticks}),
        "sizes": np.bincount(rows).tolist(),
        "actions": actions.tolist(),
        "probabilities": weights.tolist(),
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
