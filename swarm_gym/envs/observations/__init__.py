"""What a robot can be shown of its state: its vertex, features of the place, its moves or the whole map.

A new kind is one more module in this folder, with an `Encoder` and a call of `register_kind`.
"""

import importlib
import pkgutil

from swarm_gym.envs.observations.kinds import (
    Encoder,
    Form,
    ObservationKind,
    Reveals,
    kind_names,
    observation_kind,
    register_kind,
)
from swarm_gym.envs.observations.observer import Observer
from swarm_gym.envs.observations.record import ObservationRecord, record_in_saved_space, record_of

__all__ = [
    "Encoder",
    "Form",
    "ObservationKind",
    "ObservationRecord",
    "Observer",
    "Reveals",
    "kind_names",
    "observation_kind",
    "record_in_saved_space",
    "record_of",
    "register_kind",
]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
