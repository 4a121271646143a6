"""A snapshot of a learner's source code: it identifies the learner, and it is what the workers run.

So an edit during a sweep cannot change later runs unnoticed, and a cluster needs no copy of the user's files.
"""

import ast
import contextlib
import csv
import importlib.util
import site
import sys
import sysconfig
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path, PurePosixPath
from types import CodeType, ModuleType

from swarm_gym import ScenarioWarning
from swarm_gym.io.files import read_bytes

# The version of swarm-gym stands for these.
_OWN_PACKAGES = ("swarm_gym", "swarm_solvers", "swarm_baselines", "swarm_experiments")
# What lies in these is installed, whichever environment they belong to.
_LIBRARY_FOLDERS = ("site-packages", "dist-packages")
# A package that gives a learner more modules than this is a library, even if no installer put it there.
_MOST_MODULES = 300


@dataclass(frozen=True)
class Source:
    """One module of a snapshot."""

    path: str | None  # None for a package that is only a folder.
    code: bytes
    package_folders: list[str] | None
    installed: bool  # In this Python's own folders, so that a worker has it too.


def snapshot(module: str) -> dict[str, Source]:
    """A module and all it imports, at any depth, from its own package or from files of no library.

    Warns:
        ScenarioWarning: If a package is taken for a library only because of its size.
    """
    libraries = _Libraries()
    while True:
        try:
            return _follow_imports(module, libraries)
        except _LargePackage as large:
            # Start again, since what only that package imports is no part of the learner either.
            libraries.packages.add(large.name)
            warnings.warn(
                f"{module}: it imports over {_MOST_MODULES} modules of {large.name!r}, so that is taken for "
                "a library: an edit there will not make a new run, and workers need their own copy",
                ScenarioWarning,
                stacklevel=2,
            )


class _LargePackage(Exception):
    def __init__(self, name: str) -> None:
        self.name = name


class _Libraries:
    """Tells installed code from the user's, wherever it was installed and however it is on the path.

    An editable install stays the user's: its files lie in a checkout, and are there to be edited.

    Attributes:
        packages: The names of packages that count as libraries wherever they lie.
    """

    def __init__(self) -> None:
        self.packages = set(_OWN_PACKAGES)
        self._recorded: dict[Path, set[PurePosixPath]] = {}

    def hold(self, spec: ModuleSpec) -> bool:
        """Whether a module's place shows it to be part of a library."""
        if _is_installed(spec):
            return True
        return all(_in_library_folder(place) or self._is_recorded(place, spec) for place in _places(spec))

    def _is_recorded(self, place: Path, spec: ModuleSpec) -> bool:
        """Whether an installer lists the file beside it, as after `pip install --target`."""
        depth = spec.name.count(".")
        if place.name.startswith("__init__."):
            depth += 1
        if depth >= len(place.parents):
            return False
        root = place.parents[depth]
        if root not in self._recorded:
            self._recorded[root] = _recorded_paths(root)
        return PurePosixPath(place.relative_to(root).as_posix()) in self._recorded[root]


def _follow_imports(module: str, libraries: _Libraries) -> dict[str, Source]:
    own_package = module.partition(".")[0]
    sources: dict[str, Source] = {}
    module_counts: Counter[str] = Counter()
    waiting = [module]
    seen = {module}
    while waiting:
        name = waiting.pop()
        package = name.partition(".")[0]
        if package != own_package and package in libraries.packages:
            continue
        spec = _find(name)
        if spec is None:
            continue
        if package != own_package:
            if libraries.hold(spec):
                continue
            module_counts[package] += 1
            if module_counts[package] > _MOST_MODULES:
                raise _LargePackage(package)
        sources[name] = _read(spec)
        imported = set(_imports(sources[name].code, spec.parent))
        parent, _, _ = name.rpartition(".")
        if parent:
            imported.add(parent)
        waiting += sorted(imported - seen)
        seen |= imported
    return sources


def install(sources: Mapping[str, Source]) -> None:
    """Make this process import the snapshot's modules in place of the files, which may be absent."""
    for name, source in sources.items():
        is_compiled = source.path is not None and not source.path.endswith(".py")
        if not source.installed and not is_compiled:
            _IMPORTER.sources[name] = source
    if _IMPORTER not in sys.meta_path:
        sys.meta_path.insert(0, _IMPORTER)


def _read(spec: ModuleSpec) -> Source:
    path = spec.origin if spec.has_location else None
    folders = spec.submodule_search_locations
    return Source(
        path=path,
        code=b"" if path is None else read_bytes(path),
        package_folders=None if folders is None else list(folders),
        installed=_is_installed(spec),
    )


def _find(name: str) -> ModuleSpec | None:
    """Like `importlib.util.find_spec`, but without running the parent packages."""
    parent, _, last = name.rpartition(".")
    if not parent:
        try:
            return importlib.util.find_spec(name)
        except ValueError:  # A loaded module that has no spec.
            return None
    package = _find(parent)
    if package is None or package.submodule_search_locations is None:
        return None
    spec = PathFinder.find_spec(last, list(package.submodule_search_locations))
    if spec is not None:
        # A folder without __init__.py lists its places lazily, by a name that is about to change.
        if spec.submodule_search_locations is not None:
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        spec.name = name
    return spec


def _places(spec: ModuleSpec) -> list[Path]:
    """A module's file, or the folders of a package without one. A built-in module has neither."""
    if spec.has_location and spec.origin is not None:
        return [Path(spec.origin)]
    if spec.submodule_search_locations is not None:
        return [Path(folder) for folder in spec.submodule_search_locations]
    return []


def _is_installed(spec: ModuleSpec) -> bool:
    """Whether a module is built in, or lies in this Python's standard library or among its packages."""
    folders = [sysconfig.get_path("stdlib"), site.getusersitepackages(), str(Path(sys.base_prefix, "DLLs"))]
    # On Windows these include the environment's root, which may also be the user's project.
    folders += [folder for folder in site.getsitepackages() if folder != sys.prefix]
    return all(any(place.is_relative_to(folder) for folder in folders) for place in _places(spec))


def _in_library_folder(place: Path) -> bool:
    """Whether a file lies among any environment's packages or in an egg, or is a link to such a file."""
    folders = (*place.parts, *place.resolve().parts)
    return any(folder in _LIBRARY_FOLDERS or folder.endswith(".egg") for folder in folders)


def _recorded_paths(root: Path) -> set[PurePosixPath]:
    """The files that installers have put into a folder, with the folders that hold them."""
    paths: set[PurePosixPath] = set()
    for record in root.glob("*.dist-info/RECORD"):
        with contextlib.suppress(OSError, csv.Error):  # Its files then count as the user's.
            lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
            paths.update(PurePosixPath(row[0]) for row in csv.reader(lines) if row)
    folders = {path.parent for path in paths}
    return paths.union(folders, *(folder.parents for folder in folders))


def _imports(code: bytes, package: str | None) -> Iterator[str]:
    """Every name that might be a module which this code imports, inside functions too."""
    try:
        tree = ast.parse(code)
    except (SyntaxError, ValueError):
        return  # A compiled extension, or a fault that importing it will report.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):  # More dots than there are packages.
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield base
                yield from (f"{base}.{alias.name}" for alias in node.names)


class _SnapshotImporter(MetaPathFinder):
    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        source = self.sources.get(fullname)
        if source is None:
            return None
        loader = None if source.path is None else _SnapshotLoader(fullname, source.path)
        spec = ModuleSpec(fullname, loader, origin=source.path)
        spec.submodule_search_locations = source.package_folders
        spec.has_location = loader is not None
        return spec


class _SnapshotLoader(SourceFileLoader):
    """The module keeps its true path, so on this machine it still finds the data files beside it."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(_IMPORTER.sources[fullname].code, self.path)


_IMPORTER = _SnapshotImporter()
