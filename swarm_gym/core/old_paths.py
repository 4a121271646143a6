"""Import paths of earlier releases. Programs, pickles and saved models may still name them."""

import importlib
import sys
from collections.abc import Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


class OldPaths(MetaPathFinder, Loader):
    """Finds the old modules of one package. `keep_old_paths` explains the arguments."""

    def __init__(self, package: str, moved: Mapping[str, Sequence[str]], renamed: Mapping[str, str]) -> None:
        self._package = package
        self._successors = {package + old: successors for old, successors in moved.items()}
        self._renamed = renamed

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        if fullname not in self._successors:
            return None
        is_package = any(old.startswith(f"{fullname}.") for old in self._successors)
        return ModuleSpec(fullname, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        names = vars(module)
        for successor in self._successors[module.__name__]:
            for name, value in vars(importlib.import_module(successor, self._package)).items():
                if not name.startswith("__"):
                    names.setdefault(name, value)
        for old_name, name in self._renamed.items():
            if name in names:
                names[old_name] = names[name]


def keep_old_paths(
    package: str, moved: Mapping[str, Sequence[str]], renamed: Mapping[str, str] | None = None
) -> None:
    """Make each old module of a package re-export the modules that took over its code.

    One table does what a file for each would, and leaves the folders showing today's architecture.

    Args:
        package: The package's name. A path that begins with a dot is relative to it.
        moved: The successors of each old module.
        renamed: Old names that those modules go on offering, each with its present one.
    """
    sys.meta_path.append(OldPaths(package, moved, renamed or {}))
