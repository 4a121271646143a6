"""The keys of a policy file, and what they must satisfy."""

from typing import ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, StrictBool

from swarm_gym.core.arrays import Floats, offsets_from
from swarm_gym.core.clock import MAX_FINE_TICKS, Clock
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.field_types import Count, Number
from swarm_gym.core.limits import MAX_TABLE_CELLS
from swarm_gym.core.origin import Origin

FORMAT = "swarm-gym-policy/3"
# A policy that needs nothing of version 3 is written as version 2, which older releases read.
FORMAT_2 = "swarm-gym-policy/2"
OLDER_FORMATS = {"swarm-gym-policy/1": dict, FORMAT_2: dict}  # Each version only added optional keys.

# Loose enough for a softmax in single precision.
_ROW_SUM_TOLERANCE = 1e-5


class StoredPolicy(BaseModel):
    """The keys of a policy file, and of each of a run's packed tables. They mirror `Policy.from_rows`."""

    model_config: ClassVar = ConfigDict(extra="forbid", defer_build=True)

    origin: Origin | None = None
    action_count: Count = Field(ge=1, le=MAX_TABLE_CELLS)
    tick: Number | None = Field(default=None, gt=0)
    ticks: Count | None = Field(default=None, ge=0, le=MAX_FINE_TICKS)
    every_tick: StrictBool = False
    last_ticks: Count | None = Field(default=None, ge=0)
    last_table: StrictBool = False
    start: Count | None = Field(default=None, ge=0)
    sizes: list[Count] = Field(min_length=1)
    actions: list[Count]
    probabilities: list[Number]

    def checked_weights(self) -> Floats:
        """The probabilities, with each row summing to 1, or else a `ScenarioError`."""
        self._check_entries()
        sizes = np.array(self.sizes)
        weights = np.array(self.probabilities, dtype=np.float64)
        starts = offsets_from(sizes)[:-1]
        totals = checked_totals(np.add.reduceat(weights, starts), np.minimum.reduceat(weights, starts))
        weights /= np.repeat(totals, sizes)
        return weights

    def checked_clock(self) -> Clock | None:
        """The clock, or a `ScenarioError` if the keys about it do not fit together."""
        if (self.tick is None) != (self.ticks is None):
            raise ScenarioError("give both tick and ticks, or neither")
        clock = None
        if self.tick is not None and self.ticks is not None:
            clock = Clock(self.tick, self.ticks)
        if self.every_tick and clock is None:
            raise ScenarioError("every_tick: only a policy with tick and ticks has it")
        if self.last_table and self.last_ticks is None:
            raise ScenarioError("last_table: only a policy with last_ticks has it")
        if self.last_ticks is not None:
            set_count = row_set_count(self.last_ticks, self.last_table)
            has_whole_sets = self.every_tick and len(self.sizes) % set_count == 0
            if clock is None or not has_whole_sets or self.last_ticks >= clock.ticks:
                raise ScenarioError(
                    "last_ticks: it must be below ticks, "
                    f"with every_tick and {set_count} rows for each vertex"
                )
        return clock

    def _check_entries(self) -> None:
        entry_count = sum(self.sizes)
        if min(self.sizes) < 1 or len(self.actions) != entry_count or len(self.probabilities) != entry_count:
            raise ScenarioError(
                "sizes: they must be positive and sum to the number of actions and probabilities"
            )
        if min(self.actions) < 0 or max(self.actions) >= self.action_count:
            raise ScenarioError(f"actions: each must be from 0 to {self.action_count - 1}")


def row_set_count(last_ticks: int, last_table: bool) -> int:
    """How many sets of rows, with one row for each vertex, a policy with `last_ticks` stores."""
    return last_ticks + 2 if last_table else 2


def checked_totals(totals: Floats, least: Floats) -> Floats:
    """What to divide each row by, given its sum and its least entry, if all rows are distributions."""
    is_distribution = (least >= 0) & (np.abs(totals - 1) <= _ROW_SUM_TOLERANCE)
    if not is_distribution.all():
        row = is_distribution.argmin()
        raise ScenarioError(
            f"policy: row {row} is not a distribution: "
            f"its sum is {totals[row]:g} and its least entry {least[row]:g}"
        )
    # Rows that are right to rounding stay bit for bit, so that saving and loading changes nothing.
    return np.where(np.abs(totals - 1) < 1e-14, 1.0, totals)
