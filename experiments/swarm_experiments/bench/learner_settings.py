"""From the text of `--set` to the keyword arguments of each learner."""

import contextlib
import inspect
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from swarm_baselines import ALGORITHMS
from swarm_experiments.bench.learners import find_learner
from swarm_gym import ScenarioError
from swarm_gym.core.errors import suggestion

_Parameter = inspect.Parameter
# YAML 1.1 reads 1e-3 as text, since it has no point.
_EXPONENT_FORM = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$")


class _ValueLoader(yaml.SafeLoader):
    """Reads 1e-3 as a number, and leaves a date as text."""


_ValueLoader.add_implicit_resolver("tag:yaml.org,2002:float", _EXPONENT_FORM, list("-+.0123456789"))
_ValueLoader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)


def assign_settings(algos: Sequence[str], assignments: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Each algorithm's settings. `ALGO.NAME=VALUE` wins over `NAME=VALUE`, and a later over an earlier."""
    learners = {algo: _Signature(algo) for algo in algos}
    chosen: dict[str, dict[str, Any]] = {algo: {} for algo in algos}
    for text in sorted(assignments, key=lambda text: "." in text.partition("=")[0]):
        try:
            key, equals, written = text.partition("=")
            algo, _, name = key.strip().rpartition(".")
            if not (equals and name.isidentifier() and written.strip()):
                raise ScenarioError("expected NAME=VALUE or ALGO.NAME=VALUE")
            for taker in _takers(learners, algo, name):
                chosen[taker][name] = learners[taker].fitted(name, _parse(written))
        except ScenarioError as error:
            raise ScenarioError(f"--set {text}: {error}") from None
    for algo, learner in learners.items():
        for name, default in learner.defaults.items():
            if default is _Parameter.empty and name not in chosen[algo]:
                raise ScenarioError(f"{algo}: {name} has no default; give it with --set {name}=VALUE")
    return chosen


class _Signature:
    """A learner's settings: the parameters of its function, after the task, that a keyword can give."""

    def __init__(self, algo: str) -> None:
        self.algo, learner = algo, find_learner(algo)
        parameters: list[_Parameter] = []
        with contextlib.suppress(ValueError):  # A compiled function may have no signature.
            parameters = list(inspect.signature(learner).parameters.values())
        self._reserved = {p.name for p in parameters[:1]} | ({"planner"} if algo in ALGORITHMS else set())
        named = (p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
        self.defaults = {p.name: p.default for p in named if p.name not in self._reserved}
        self._takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)

    def __str__(self) -> str:
        return f"{self.algo} has {', '.join(self.defaults) or 'no settings'}"

    def takes(self, name: str) -> bool:
        return name in self.defaults or (self._takes_any and name not in self._reserved)

    def fitted(self, name: str, value: Any) -> Any:
        """The value as the default's kind of number, so that 1e3 can be a count and 1 and 1.0 are one run."""
        kind = type(self.defaults.get(name))
        if kind is bool and type(value) is not bool:
            raise ScenarioError(f"{self.algo} expects true or false")
        if kind not in (int, float) or value is None:
            return value
        if type(value) not in (int, float):
            raise ScenarioError(f"{self.algo} expects a number, such as {self.defaults[name]}")
        return kind(value) if value % 1 == 0 and abs(value) < 2**53 else value


def _takers(learners: Mapping[str, _Signature], algo: str, name: str) -> list[str]:
    if algo and algo not in learners:
        raise ScenarioError(f"{algo!r} is not among the algorithms of this command: {', '.join(learners)}")
    asked = [learners[algo]] if algo else list(learners.values())
    if takers := [learner.algo for learner in asked if learner.takes(name)]:
        return takers
    hint = suggestion(name, (known for learner in asked for known in learner.defaults))
    raise ScenarioError(f"unknown setting {name!r} ({'; '.join(map(str, asked))}){hint}")


def _parse(text: str) -> Any:
    try:
        return json.loads(json.dumps(yaml.load(text, _ValueLoader), allow_nan=False))
    except (yaml.YAMLError, ValueError, TypeError, RecursionError):
        raise ScenarioError("the value must be a finite number, true, false, null, text or a list") from None
