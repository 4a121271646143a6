"""A log of crossings: fitting each edge in it, and putting the fits into a scenario."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping

from swarm_gym.core.errors import ScenarioError, check_choice, located, suggestion
from swarm_gym.core.scenario import Scenario
from swarm_gym.fitting.logistic import SafetyFit, fit_sigmoid
from swarm_gym.io.files import PathLike, read_text
from swarm_gym.maps.parsing.csv_table import read_table
from swarm_gym.maps.parsing.fields import END_ROLES, Roles

_ROLES: Roles = {
    "edge": ["edge", "edgeid", "link", "linkid"],
    "u": [name for name in END_ROLES["u"] if name != "start"],  # In a log, these two are times of day.
    "v": [name for name in END_ROLES["v"] if name != "end"],
    # Beside any of the others, a column called time is a time of day.
    "time": ["duration", "traveltime", "crossingtime", "traversaltime", "elapsed", "time", "t", "seconds"],
    "success": ["success", "succeeded", "successful", "arrived", "ok", "outcome", "result", "status"],
}
_OUTCOMES = {
    **dict.fromkeys(["success", "succeeded", "ok", "pass", "passed"], True),
    **dict.fromkeys(["failure", "failed", "fail", "aborted"], False),
}
_JOINERS = ("->", "-", "--", " -> ", " - ", " ", "_", ",", ", ", ":", "\u2192", "\u2013")
_TUPLE_MARKS = str.maketrans("", "", "()[]'")  # pandas saves an edge as (1, 2) or ('a', 'b').


def fit_safety(
    path: PathLike,
    scenario: Scenario | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, SafetyFit]:
    """Fit a sigmoid to each edge in a log of crossings, by logistic regression.

    Args:
        path: A CSV file with one row an attempt, and the columns edge (or u and v), time and success.
        scenario: The scenario whose edges were crossed. With it, rows that name one edge in different ways,
            such as in its two directions, are pooled.
        columns: The header of any column that is not recognised, by its role, as in `{"time": "Elapsed"}`.
        decimal: The decimal mark, "." or ",". By default it is detected.
        encoding: The file's encoding, if it is not Unicode.

    Returns:
        The fit of each edge in the log, by the edge's name.

    Raises:
        ScenarioError: If a column is missing, a cell is invalid, or the scenario has no such edge.
    """
    check_choice("decimal", decimal or ".", [".", ","])
    with located(path):
        table = read_table(
            read_text(path, encoding),
            _ROLES,
            columns or {},
            lambda found: {"time", "success"} <= found and ("edge" in found or {"u", "v"} <= found),
            wanted="edge (or u and v), time and success (give --column ROLE=NAME)",
            decimal=decimal,
        )
        if not table.records:
            raise ScenarioError("there are no crossings under the header")
        if {"u", "v"} <= table.headers.keys() and "edge" not in (columns or {}):
            names = [f"{u}->{v}" for u, v in zip(table.ids("u"), table.ids("v"), strict=True)]
        else:
            names = table.ids("edge")
        lookup = None if scenario is None else _EdgeNames(scenario)
        observed: dict[str, list[tuple[float, bool]]] = defaultdict(list)
        rows = zip(names, table.seconds("time"), table.truths("success", _OUTCOMES), strict=True)
        for index, (name, time, success) in enumerate(rows):
            if not time:
                raise table.error(index, "time", "must be above 0; for a failure, give the time intended")
            if success is None:
                raise table.error(index, "success", "is empty")
            with located(table.places[index]):
                observed[name if lookup is None else lookup.usual_name(name)].append((time, success))
    return {name: fit_sigmoid(*zip(*crossings, strict=True)) for name, crossings in observed.items()}


def with_fitted_safety(scenario: Scenario, fits: Mapping[str, SafetyFit]) -> Scenario:
    """Put fitted safety functions into a scenario.

    Args:
        scenario: The scenario whose edges were crossed.
        fits: What `fit_safety` returned.

    Returns:
        A copy in which the fitted edges have their sigmoids. Travel times and other edges stay as they are.

    Raises:
        ScenarioError: If a name is no edge of the scenario, or two names are one edge.
    """
    lookup, edges = _EdgeNames(scenario), list(scenario.edges)
    fitted: dict[int, str] = {}
    for name, fit in fits.items():
        position = lookup.position(name)
        if fitted.setdefault(position, name) != name:
            raise ScenarioError(
                f"{fitted[position]!r} and {name!r} are one edge; pass fit_safety the scenario"
            )
        edges[position] = dataclasses.replace(edges[position], safety=fit.safety)
    return scenario.replace(edges=edges)


class _EdgeNames:
    """An edge is named by its ends, as in a-b or a->b, or by its place in `scenario.edges`, from 0."""

    def __init__(self, scenario: Scenario) -> None:
        self._edges = scenario.edges
        self._between: dict[tuple[str, str], set[int]] = defaultdict(set)
        for position, edge in enumerate(scenario.edges):
            self._between[edge.u, edge.v].add(position)
            if not scenario.directed:
                self._between[edge.v, edge.u].add(position)

    def position(self, name: str) -> int:
        matches = self._matches(name) or self._matches(name.translate(_TUPLE_MARKS))
        if not matches and name.isdecimal() and len(name) < 20 and int(name) < len(self._edges):
            return int(name)
        if not matches:
            hint = suggestion(name, (f"{edge.u}->{edge.v}" for edge in self._edges))
            raise ScenarioError(f"the scenario has no edge {name!r}{hint}")
        if len(matches) > 1:
            raise ScenarioError(
                f"{name!r} could be any of the edges {sorted(matches)}; name it by that number"
            )
        return matches.pop()

    def usual_name(self, name: str) -> str:
        position = self.position(name)
        by_ends = f"{self._edges[position].u}->{self._edges[position].v}"
        return by_ends if len(self._matches(by_ends)) == 1 else str(position)

    def _matches(self, name: str) -> set[int]:
        matches: set[int] = set()
        for joiner in _JOINERS:
            pieces = name.split(joiner, 20)  # Ids may hold the joiner themselves.
            for cut in range(1, len(pieces)):
                matches |= self._between.get((joiner.join(pieces[:cut]), joiner.join(pieces[cut:])), set())
        return matches
