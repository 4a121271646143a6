"""The ways in which a log may name an edge of a scenario."""

from collections import defaultdict

from swarm_gym.core.errors import ScenarioError, suggestion
from swarm_gym.core.scenario import Scenario

_JOINERS = ("->", "-", "--", " -> ", " - ", " ", "_", ",", ", ", ":", "\u2192", "\u2013")
_TUPLE_MARKS = str.maketrans("", "", "()[]'")  # pandas saves an edge as (1, 2) or ('a', 'b').


class EdgeNames:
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
