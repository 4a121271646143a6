"""What a policy was made for."""

import hashlib
from dataclasses import dataclass
from typing import Self

from swarm_gym.core.graph import vertex_id
from swarm_gym.core.scenario import Scenario


@dataclass(frozen=True)
class Origin:
    """What a policy was made for. A table of the right shape fits any graph, and means nothing on most.

    Attributes:
        scenario: The scenario's name.
        target: The target's id.
        graph: A digest of what each action means. Risks, delays and the deadline are no part of it, since
            trying a policy under others is ordinary use.
    """

    scenario: str
    target: str
    graph: str

    @classmethod
    def of(cls, scenario: Scenario, target: str | int | None) -> Self:
        model = scenario.model(target)
        arc_heads = model.head[model.arc_offsets[:-1]]
        digest = hashlib.sha256()
        for numbers in (model.offsets, model.arc_offsets, arc_heads):
            digest.update(numbers.astype("<i4").tobytes())
        goal = scenario.targets[0] if target is None else vertex_id(target)
        return cls(scenario.name, goal, digest.hexdigest()[:16])

    def mismatch(self, use: "Origin") -> str | None:
        """Why a policy of this origin is out of place in `use`, if it is."""
        if self.graph != use.graph:
            return f"it was made for {self.scenario!r}, whose graph is not that of this {use.scenario!r}"
        if self.target != use.target:
            return f"it was made for the target {self.target!r}, not {use.target!r}"
        return None
