"""A snapshot of a learner's source code: it identifies the learner, and it is what the workers run.

So an edit during a sweep cannot change later runs unnoticed, and a cluster needs no copy of the user's files.
"""

import ast
import contextlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from swarm_gym.io.files import read_bytes

# The version of swarm-gym stands for these.
_OWN_PACKAGES = ("swarm_gym", "swarm_solvers", "swarm_baselines", "swarm_experiments")


@dataclass(frozen=True)
class Source:
    """One module of a snapshot."""

    path: str | None  # None for a package that is only a folder.
    code: bytes
    package_folders: list[str] | None
    installed: bool


def snapshot(module: str) -> dict[str, Source]:
    """A module and all it imports, at any depth, from its own package or from files not installed."""
    own_package = module.partition(".")[0]
    sources: dict[str, Source] = {}
    waiting = [module]
    seen = {module}
    while waiting:
        name = waiting.pop()
        is_foreign = name.partition(".")[0] != own_package
        if is_foreign and name.partition(".")[0] in _OWN_PACKAGES:
            continue
        spec = _find(name)
        if spec is None or (is_foreign and _is_installed(spec)):
            continue
        sources[name] = _read(spec)
        imported = set(_imports(sources[name].code, spec.parent))
        parent, _, _ = name.rpartition(".")
        if parent:
            imported.add(parent)
        waiting += imported - seen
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


def _is_installed(spec: ModuleSpec) -> bool:
    """Whether a module is built in, or lies in the standard library or among the site's packages."""
    places: list[str] = []
    if spec.has_location and spec.origin is not None:
        places = [spec.origin]
    elif spec.submodule_search_locations is not None:
        places = list(spec.submodule_search_locations)
    libraries = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return all(any(Path(place).is_relative_to(library) for library in libraries) for place in places)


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
