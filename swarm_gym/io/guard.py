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
        if _identity(path) in files.outputs:
            raise ScenarioError(f"{path}: it is named for two outputs, so one would be lost")
        if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises for a name that is too long.)
            check_replaceable(path)
        files.outputs[_identity(path)] = path
    with _tracking(files):
        yield


@contextmanager
def own_files() -> Iterator[None]:
    """Within this block a command reads its own earlier results, which it may then replace."""
    with _tracking(None):
        yield


def note_input(path: PathLike) -> None:
    if (files := _files.get()) is not None:
        if (output := files.outputs.get(_identity(path))) is not None:
            raise _is_an_input(output)
        files.read.add(_identity(path))


def check_replaceable(path: PathLike) -> None:
    """Raise `ScenarioError` unless a file may be written here."""
    if (files := _files.get()) is not None and _identity(path) in files.read:
        raise _is_an_input(path)
    try:
        destination = Path(os.path.realpath(path))
        if not destination.exists():
            nearest = next(parent for parent in destination.parents if parent.exists())
            cause = None if nearest.is_dir() else f"{nearest} is not a folder"
        elif not destination.is_file():
            cause = "it is a folder or a device"
        else:
            # Renaming over a file ignores its mode, and so does the superuser.
            writable = destination.stat().st_mode & stat.S_IWUSR and os.access(destination, os.W_OK)
            cause = None if writable else "it is read-only"
    except OSError as error:
        cause = error.strerror
    if cause is not None:
        raise ScenarioError(f"{path}: cannot write the file: {cause}")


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
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def _is_an_input(path: PathLike) -> ScenarioError:
    return ScenarioError(f"{path}: this is an input, which would be lost; give the output another name")
