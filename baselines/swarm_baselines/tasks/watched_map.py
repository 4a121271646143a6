"""A scenario or a model that tells when its map is read, so that a run is recorded as what it saw."""

from collections.abc import Callable
from functools import cache
from typing import Any

# What the task itself or an environment's spaces tell every learner.
_OPEN_ATTRIBUTES = frozenset(
    [
        *("__class__", "name", "description", "start", "target", "targets", "failed"),
        *("deadline", "limits", "cost_names", "uncertainty", "ratio", "budget"),
        *("action_count", "vertex_count", "move_count"),
    ]
)


class _Watched:
    """Passes every attribute on from the real object."""

    def __getattribute__(self, name: str) -> Any:
        real, on_read = object.__getattribute__(self, "_watch")
        if name not in _OPEN_ATTRIBUTES:
            on_read()
        return getattr(real, name)

    def __repr__(self) -> str:
        real, _ = object.__getattribute__(self, "_watch")
        return repr(real)


def watched(real: Any, on_read: Callable[[], None]) -> Any:
    """A stand-in for a `Scenario` or a `Model`, which calls `on_read` if more than its outline is read."""
    real_class: type = type(real)
    stand_in: Any = object.__new__(_watched_class(real_class))
    object.__setattr__(stand_in, "_watch", (real, on_read))
    return stand_in


@cache
def _watched_class(real_class: type) -> type:
    """A subclass, so that the stand-in serves wherever the real object does."""
    return type(real_class.__name__, (_Watched, real_class), {})
