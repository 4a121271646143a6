"""From the text of `--algo` to a learner: a built-in name, or `package.module:function`."""

import contextlib
import hashlib
import importlib
import operator
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swarm_baselines import ALGORITHMS, load_learner
from swarm_experiments.bench.problems import Problem
from swarm_experiments.bench.results import digest
from swarm_experiments.bench.sources import Source, snapshot
from swarm_gym import ScenarioError
from swarm_gym.core.errors import suggestion
from swarm_solvers.solving import solve_model

_STEPS_FOR_OWN_LEARNER = 1_000_000


@dataclass(frozen=True)
class Entrant:
    """A learner as a sweep knows it. Unlike the function itself, this can be sent to another machine."""

    name: str
    sources: dict[str, Source]

    def default_steps(self, problem: Problem) -> int:
        return problem.default_steps(self.name) if self.name in ALGORITHMS else _STEPS_FOR_OWN_LEARNER

    def check_fits(self, problem: Problem) -> None:
        if self.name in ALGORITHMS and problem.kind not in ALGORITHMS[self.name].tasks:
            able = ", ".join(name for name, each in ALGORITHMS.items() if problem.kind in each.tasks)
            subject = {"scenario": "one robot on", "family": "the family", "team": "a team on"}[problem.kind]
            raise ScenarioError(f"{self.name} cannot train for {subject} {problem.name}; these can: {able}")

    @property
    def fingerprint(self) -> str:
        # Git changes line endings from one system to another.
        codes = {name: source.code.replace(b"\r\n", b"\n") for name, source in self.sources.items()}
        return digest({name: hashlib.sha256(code).hexdigest() for name, code in codes.items()})


def enter(name: str) -> Entrant:
    """Check that a learner loads, and take a snapshot of its source."""
    find_learner(name)
    if name in ALGORITHMS:
        module = f"swarm_baselines.{ALGORITHMS[name].location.partition(':')[0]}"
        return Entrant(name, snapshot(module))
    with _current_folder_first():
        return Entrant(name, snapshot(_split(name)[0]))


def find_learner(name: str) -> Callable[..., Any]:
    is_own = any(mark in name for mark in ":./\\")
    return load_function(name) if is_own else load_learner(name, planner=solve_model)


def load_function(location: str) -> Callable[..., Any]:
    """The function that `package.module:function` names. The current folder is searched first."""
    module_name, attribute = _split(location)
    try:
        with _current_folder_first(), contextlib.redirect_stdout(sys.stderr):
            module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            hint = suggestion(module_name, (path.stem for path in Path.cwd().glob("*.py")))
            cause = f"no module {error.name!r} is in the current folder or installed{hint}"
        else:
            cause = f"importing {module_name} raised {type(error).__name__}: {error}"
        raise ScenarioError(f"{location}: {cause}") from error
    try:
        function: Callable[..., Any] = operator.attrgetter(attribute)(module)
    except AttributeError:
        place = getattr(module, "__file__", None) or module_name
        raise ScenarioError(
            f"{location}: {place} has no {attribute!r}{suggestion(attribute, vars(module))}"
        ) from None
    if not callable(function):
        raise ScenarioError(f"{location}: it must be a function, not {function!r:.60}")
    return function


@contextlib.contextmanager
def _current_folder_first() -> Iterator[None]:
    """Afterwards it comes last, so that a file such as queue.py cannot replace a module that we import."""
    folder = str(Path.cwd())
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.path.remove(folder)
        if folder not in sys.path:
            sys.path.append(folder)


def _split(location: str) -> tuple[str, str]:
    module, _, attribute = location.partition(":")
    # Completing the name in a shell gives the file's path.
    if module.endswith(".py") and Path(module).is_file() and not Path(module).is_absolute():
        module = ".".join(Path(module).with_suffix("").parts)
    if not all(re.fullmatch(r"[\w-]+(\.[\w-]+)*", part) for part in (module, attribute)):
        raise ScenarioError(f"{location}: expected package.module:function, such as my_learner:train")
    return module, attribute
