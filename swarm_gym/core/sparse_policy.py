# SHIM: use Policy.from_rows, Policy.by_vertex and Policy.from_occupation.
from typing import Any

from swarm_gym.policy import Policy


class SparsePolicy(Policy):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        vars(self).update(vars(Policy.from_rows(*arguments, **options)))
