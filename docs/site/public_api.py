"""The public names, read from each module's `__all__`. The API reference and its tests both use them."""

import importlib
import re
from pathlib import Path

PACKAGES = ("swarm_gym", "swarm_solvers", "swarm_baselines", "swarm_experiments")
# It needs the `rl` extra, without which `import *` must work, so `__all__` cannot list it.
_ALSO_PUBLIC = {"swarm_experiments": ["ExactScoreCallback"]}


def modules_matching(pattern: str) -> list[str]:
    """The modules with a line of source that matches `pattern`, each package before its contents."""
    names = []
    for package in PACKAGES:
        folder = Path(importlib.import_module(package).__path__[0])
        names += sorted(
            ".".join(file.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__")
            for file in folder.rglob("*.py")
            if re.search(pattern, file.read_text(encoding="utf-8"), re.MULTILINE)
        )
    return names


def public_names() -> dict[str, list[str]]:
    """Each module's public names. What several modules export belongs to the outermost one."""
    modules = modules_matching(r"^__all__\b")
    names: dict[str, list[str]] = {module: [] for module in modules}
    seen = set()
    for module_name in sorted(modules, key=lambda name: name.count(".")):
        module = importlib.import_module(module_name)
        for name in [*module.__all__, *_ALSO_PUBLIC.get(module_name, [])]:
            if (identity := (name, id(getattr(module, name)))) not in seen:
                seen.add(identity)
                names[module_name].append(name)
    return {module: own for module, own in names.items() if own}
