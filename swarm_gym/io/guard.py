"""Keeps a command from destroying what it has read, or one of its own results."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from swarm_gym.core.errors import ScenarioError

PathLike = str | os.PathLike[str]


@dataclass
class _Files:
    """What a command has read, and what it is going to write, by `_identity`."""

    read: set[object] = field(default_factory=set)
    outputs: dict[object, PathLike] = field(default_factory=dict)


_files: ContextVar[_Files | None] = ContextVar("files", default=None)


@contextmanager
def guarding_inputs(outputs: Iterable[PathLike]) -> Iterator[None]:
    """Within this block, refuse to write any file that was read, under whatever name.

    `outputs` are the files that are known to be written. Faults with those show before any work is done.
    """
    files = _Files()
    for path in outputs:
        identity = _identity(path)
        if identity in files.outputs:
            raise ScenarioError(f"{path}: it is named for two outputs, so one would be lost")
        if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises for a name that is too long.)
            check_replaceable(path)
        files.outputs[identity] = path
    with _tracking(files):
        yield


@contextmanager
def own_files() -> Iterator[None]:
    """Within this block a command reads its own earlier results, which it may then replace."""
    with _tracking(None):
        yield


def note_input(path: PathLike) -> None:
    """Record that a file is being read, or raise `ScenarioError` if it is one of the command's outputs."""
    files = _files.get()
    if files is None:
        return
    identity = _identity(path)
    if identity in files.outputs:
        raise _input_would_be_lost(files.outputs[identity])
    files.read.add(identity)


def check_replaceable(path: PathLike) -> None:
    """Raise `ScenarioError` unless a file may be written here."""
    files = _files.get()
    if files is not None and _identity(path) in files.read:
        raise _input_would_be_lost(path)
    try:
        cause = _why_unwritable(Path(os.path.realpath(path)))
    except OSError as error:
        cause = error.strerror
    if cause is not None:
        raise ScenarioError(f"{path}: cannot write the file: {cause}")


def _why_unwritable(destination: Path) -> str | None:
    if not destination.exists():
        nearest = next(parent for parent in destination.parents if parent.exists())
        return None if nearest.is_dir() else f"{nearest} is not a folder"
    if not destination.is_file():
        return "it is a folder or a device"
    # Renaming over a file ignores its mode, and so does the superuser.
    owner_may_write = destination.stat().st_mode & stat.S_IWUSR
    if not owner_may_write or not os.access(destination, os.W_OK):
        return "it is read-only"
    return None


@contextmanager
def _tracking(files: _Files | None) -> Iterator[None]:
    token = _files.set(files)
    try:
        yield
    finally:
        _files.reset(token)


def _identity(path: PathLike) -> object:
    """The same for two names of one file: through links, or in another case where that is ignored."""
    try:
        status = Path(path).stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    if not status.st_ino:  # Some file systems do not number their files.
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _input_would_be_lost(path: PathLike) -> ScenarioError:
    return ScenarioError(f"{path}: this is an input, which would be lost; give the output another name")
