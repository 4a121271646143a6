"""Scenarios from the maps that roboticists have, and safety functions from their logs."""

import importlib
from typing import TYPE_CHECKING, Any

from swarm_gym.maps.importing import import_map
from swarm_gym.maps.robot import Robot

if TYPE_CHECKING:
    from swarm_gym.fitting.crossings import fit_safety, with_fitted_safety
    from swarm_gym.fitting.logistic import SafetyFit

__all__ = ["Robot", "SafetyFit", "fit_safety", "import_map", "with_fitted_safety"]


def __getattr__(name: str) -> Any:
    # Fitting reads its logs with this package's parsers, so it can only load afterwards.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("swarm_gym.fitting.crossings"), name)
