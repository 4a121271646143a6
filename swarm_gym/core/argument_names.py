"""How a message names an argument: as Python spells it, or as a flag when a command is running."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_AS_FLAGS = ContextVar("as_flags", default=False)


@contextmanager
def naming_flags() -> Iterator[None]:
    """Within this block, messages name the command line's flags."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def spelled(python: str, flag: str) -> str:
    """Whichever of two spellings the caller would type."""
    return flag if _AS_FLAGS.get() else f"`{python}`"


def argument(name: str, value: str | float | None = None) -> str:
    """An argument whose flag has the same name, such as `free_thresh=0.2` or --free-thresh 0.2."""
    flag = f"--{name.replace('_', '-')}"
    return spelled(name, flag) if value is None else spelled(f"{name}={value!r}", f"{flag} {value}")


def columns_for(*roles: str) -> str:
    """The argument that names a table's column for each of these roles."""
    pairs = ", ".join(f"{role!r}: NAME" for role in roles)
    return spelled(f"columns={{{pairs}}}", " ".join(f"--column {role}=NAME" for role in roles))
