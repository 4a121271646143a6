"""What a robot can be shown of its state: its vertex, features of the place, its moves or the whole map.

A new kind is one more module in this folder, with an `Encoder` and a call of `register_kind`.
"""

import importlib
import pkgutil

# There is no `__all__`, which would make these names a promise to users.
from swarm_gym.envs.observations.kinds import Encoder as Encoder
from swarm_gym.envs.observations.kinds import Form as Form
from swarm_gym.envs.observations.kinds import ObservationKind as ObservationKind
from swarm_gym.envs.observations.kinds import Reveals as Reveals
from swarm_gym.envs.observations.kinds import kind_names as kind_names
from swarm_gym.envs.observations.kinds import observation_kind as observation_kind
from swarm_gym.envs.observations.kinds import register_kind as register_kind
from swarm_gym.envs.observations.observer import Observer as Observer
from swarm_gym.envs.observations.record import ObservationRecord as ObservationRecord
from swarm_gym.envs.observations.record import record_in_saved_space as record_in_saved_space
from swarm_gym.envs.observations.record import record_of as record_of

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
