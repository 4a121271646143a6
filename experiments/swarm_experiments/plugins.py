"""Folders whose modules are found without being listed: the commands, and the kinds of problem."""

import importlib
import pkgutil
from types import ModuleType


def import_plugins(package: str) -> dict[str, ModuleType]:
    """Import every module of a package, and return them by their own names."""
    folders = importlib.import_module(package).__path__
    names = [module.name for module in pkgutil.iter_modules(folders)]
    return {name: importlib.import_module(f"{package}.{name}") for name in names}
