"""The wording that errors, warnings and the summary share."""

import warnings

from swarm_gym.core.errors import ScenarioWarning


def warn(message: str) -> None:
    warnings.warn(message, ScenarioWarning, stacklevel=2)


def counted(count: int, noun: str) -> str:
    """Such as "1 edge" or "2,000 vertices"."""
    plural = "vertices" if noun == "vertex" else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"
