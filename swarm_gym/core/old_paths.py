"""Import paths of earlier releases. Programs, pickles and saved models may still name them."""

import importlib
import sys
from collections.abc import Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


class _OldPaths(MetaPathFinder, Loader):
    def __init__(self, successors: Mapping[str, Sequence[str]]) -> None:
        self._successors = successors

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in self._successors else None

    def exec_module(self, module: ModuleType) -> None:
        for successor in self._successors[module.__name__]:
            names = vars(importlib.import_module(successor))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})


def keep_old_paths(package: str, moved: Mapping[str, str]) -> None:
    """Make each old module of a package re-export the modules, separated by spaces, that took over its code.

    One table does what a file for each would, and leaves the folders showing today's architecture.
    """
    successors = {f"{package}.{old}": [f"{package}.{new}" for new in moved[old].split()] for old in moved}
    sys.meta_path.insert(0, _OldPaths(successors))
