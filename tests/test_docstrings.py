"""Public docstrings explain every argument, and the `>>>` examples in any docstring hold."""

import doctest
import importlib
import inspect
from typing import Protocol

import griffe
import pytest

from docs.site.public_api import PACKAGES, modules_matching, public_names

PUBLIC = {
    f"{module}.{name}": getattr(importlib.import_module(module), name)
    for module, names in public_names().items()
    for name in names
}


def is_ours(thing):
    is_code = inspect.isfunction(inspect.unwrap(thing)) or inspect.isclass(thing)
    return is_code and thing.__module__.partition(".")[0] in PACKAGES


def explained(docstring):
    sections = griffe.Docstring(docstring or "").parse("google", warnings=False)
    return {
        entry.name.lstrip("*")
        for section in sections
        if section.kind.value in ("parameters", "other parameters", "attributes")
        for entry in section.value
        if entry.description
    }


def unexplained(function, *docstrings):
    known = {"self", "cls"}.union(*map(explained, docstrings))
    return [name for name in inspect.signature(function).parameters if name not in known and name[0] != "_"]


def faults(name, thing):
    """What the docstrings of a function, or of a class and the methods that it introduces, leave out."""
    if not thing.__doc__:
        yield f"{name} has no docstring"
    if not inspect.isclass(thing):
        yield from (f"{name}({argument})" for argument in unexplained(thing, thing.__doc__))
        return

    ours = list(filter(is_ours, thing.__mro__))
    is_protocol = Protocol in thing.__bases__
    if not is_protocol and any("__init__" in vars(base) or "model_fields" in dir(base) for base in ours):
        docstrings = [part.__doc__ for base in ours for part in (base, base.__init__)]
        yield from (f"{name}({argument})" for argument in unexplained(thing, *docstrings))
    for member in vars(thing):
        method = getattr(thing, member, None)
        overrides = any(hasattr(base, member) for base in thing.__mro__[1:])
        if callable(method) and inspect.isroutine(method) and not member.startswith("_") and not overrides:
            yield from (f"{name}.{member}({argument})" for argument in unexplained(method, method.__doc__))


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if is_ours(thing)])
def test_every_argument_is_explained(name):
    assert list(faults(name, PUBLIC[name])) == []


def test_an_argument_that_is_only_mentioned_is_caught():
    def cross(edge, pace):
        """Cross at a `pace`.

        Args:
            edge: what to cross.
        """

    assert list(faults("cross", cross)) == ["cross(pace)"]


@pytest.mark.parametrize("module", modules_matching(r"^ *>>> "))
def test_examples_hold(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(importlib.import_module(module), optionflags=flags, verbose=False)
    assert result.attempted
    assert not result.failed
