"""A mission's start and targets: finding those that the user names, and choosing those left open."""

import math
import re
import unicodedata
from collections.abc import Sequence, Sized

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from swarm_gym.core.arrays import Bools, Floats, Ints, cheapest_arcs
from swarm_gym.core.errors import ScenarioError, argument, check_number, suggestion, warn
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.core.graph import vertex_id
from swarm_gym.maps.network import LARGEST_COORDINATE, WHITE, Network, Point, distances, point_name

Endpoint = str | int | Sequence[float]
"""A start or target as the user gives it: an id, a pair (x, y), or such a pair as text."""

_SCALAR = str | int | float | np.integer
_NUMBER = r"\s*([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_PAIR = re.compile(rf"[(\[]?{_NUMBER},{_NUMBER}[)\]]?")
_MOST_SIGHT_LINES = 30
_SAMPLES_OF_REACH = 48
_SAMPLES_A_PIXEL = 4  # Along a line of sight.
# At the default speeds, a deadline that binds the farthest target binds any at least this share as far.
_LEAST_SHARE_OF_FARTHEST = 0.65


def id_or_point(endpoint: Endpoint, role: str) -> str | Point:
    """What the user meant, on a map where no id looks like coordinates. `role` is for errors."""
    if isinstance(endpoint, _SCALAR):
        name = vertex_id(endpoint).strip()
        pair = _PAIR.fullmatch(name)
        if pair is None:
            return name
        endpoint = (float(pair[1]), float(pair[2]))
    if not isinstance(endpoint, Sized) or len(endpoint) != 2:
        raise ScenarioError(f"{role}: expected an id or a pair (x, y), not {endpoint!r:.60}")
    x, y = endpoint
    check_number(f"{role}: x", x, least=-LARGEST_COORDINATE, most=LARGEST_COORDINATE)
    check_number(f"{role}: y", y, least=-LARGEST_COORDINATE, most=LARGEST_COORDINATE)
    return float(x), float(y)


def find_vertex(network: Network, endpoint: Endpoint, role: str) -> tuple[str, str]:
    """The vertex's id, and a remark on how it was found. An id wins over coordinates that look the same."""
    if isinstance(endpoint, _SCALAR):
        as_typed = vertex_id(endpoint)
        for spelling in (as_typed, unicodedata.normalize("NFC", as_typed.strip())):
            if spelling in network.places:
                return spelling, ""
    meant = id_or_point(endpoint, role)
    if isinstance(meant, str):
        hint = suggestion(meant, network.places)
        if not hint:
            hint = f"; give X,Y or an id such as {next(iter(network.places))!r}"
        raise ScenarioError(f"{role}: unknown vertex {meant!r}{hint}")
    if meant not in network.requested:
        return _nearest_vertex(network, meant, role)
    name = network.requested[meant]
    placed = network.places[name]
    if placed is None or placed == meant:
        return name, ""
    return name, f", {math.dist(meant, placed):,.2f} m from {point_name(meant)}"


def _nearest_vertex(network: Network, point: Point, role: str) -> tuple[str, str]:
    names = [name for name, place in network.places.items() if place is not None]
    shown = point_name(point)
    if not names:
        raise ScenarioError(
            f"{role}: the map has no coordinates to look {shown} up in; give an id, or {argument('nodes')}"
        )
    points = network.points()
    gaps = distances(points, point, network.unit)
    closest = np.argsort(gaps, kind="stable")[:_MOST_SIGHT_LINES]
    chosen = closest[0]
    if network.floor_plan is not None:
        chosen = closest[_first_in_sight(network.floor_plan, point, points[closest])]
    low = points.min(axis=0)
    high = points.max(axis=0)
    if gaps[chosen] > distances(low, high, network.unit) / 2:
        axes = "longitude,latitude" if network.unit == "degrees" else "x,y"
        warn(
            f"{role}: {shown} is far from every vertex; "
            f"{axes} runs from {low[0]:.6g},{low[1]:.6g} to {high[0]:.6g},{high[1]:.6g}"
        )
    unit = "map units" if network.unit == "map units" else "m"
    return names[chosen], f", {gaps[chosen]:,.2f} {unit} from {shown}"


def _first_in_sight(plan: FloorPlan, point: Point, candidates: Floats) -> int:
    """The first candidate with no wall between it and the point; failing that, the very first."""
    red = np.flipud(plan.colours()[:, :, 0])
    free = red == WHITE  # The amber of speed zones has as much red as the white floor.
    here, *others = plan.to_pixels(np.vstack([point, candidates]))
    if (here < 0).any() or (here >= plan.size).any():
        return 0
    for position, there in enumerate(others):
        sample_count = int(_SAMPLES_A_PIXEL * np.abs(there - here).max()) + 2
        columns, rows = np.linspace(here, there, sample_count).astype(int).T
        if free[rows, columns].all():
            return position
    return 0


class ShortestRoutes:
    """Shortest routes in a directed graph, and the start and targets that make them long.

    Args:
        arcs: The numbers of each arc's tail and head, as [arc, 2].
        costs: The positive cost of each arc.
        preferred: For each vertex, whether it makes a good start or target. Others are chosen only if there
            are too few of those.
    """

    def __init__(self, arcs: Ints, costs: Floats, preferred: Bools) -> None:
        self._preferred = preferred
        vertex_count = len(preferred)
        kept = cheapest_arcs(arcs[:, 0], arcs[:, 1], costs, vertex_count)
        tails, heads = arcs[kept].astype(np.int32).T
        self._graph = csr_array((costs[kept], (tails, heads)), shape=(vertex_count, vertex_count))

    def costs_from(self, vertex: int) -> Floats:
        """The cost of reaching each vertex, which is infinite if there is no route."""
        return np.asarray(dijkstra(self._graph, indices=[vertex])[0])

    def _costs_to(self, vertex: int) -> Floats:
        return np.asarray(dijkstra(self._graph.T, indices=[vertex])[0])

    def farthest(self, costs: Floats) -> int:
        """The vertex with the largest finite cost."""
        eligible = self._candidates(costs) | (costs == 0)
        return int(np.where(eligible, costs, -1).argmax())

    def far_end(self, vertex: int | None = None) -> int:
        """The start of a long route through the component that holds `vertex`, by default the largest.

        This is a double sweep: out to the farthest vertex, and from there to the farthest again.
        """
        _, components = connected_components(self._graph, connection="weak")
        if vertex is None:
            weights = self._preferred if self._preferred.any() else None
            component = np.bincount(components, weights=weights).argmax()
        else:
            component = components[vertex]

        # The sweep begins in the component's largest strongly connected part, which the result must reach.
        _, strong_parts = connected_components(self._graph, connection="strong")
        size_of_own_part = np.bincount(strong_parts)[strong_parts]
        hub = int(np.where(components == component, size_of_own_part, 0).argmax())
        return self._far_end_before(hub)

    def widest_start(self, targets: list[int]) -> int | None:
        """A far-off start that reaches every target, and about as many vertices as any; or None.

        To count each vertex's reach takes quadratic time, so it is judged by evenly spaced samples.
        """
        vertex_count = len(self._preferred)
        worth_reaching = np.flatnonzero(self._preferred) if self._preferred.any() else np.arange(vertex_count)
        spacing = math.ceil(len(worth_reaching) / _SAMPLES_OF_REACH)
        backwards = self._graph.T.tocsr()
        samples_reached = np.zeros(vertex_count, dtype=int)
        for sample in worth_reaching[::spacing].tolist():
            samples_reached[breadth_first_order(backwards, sample, return_predecessors=False)] += 1
        is_eligible = np.diff(self._graph.indptr) > 0
        is_eligible[targets] = False
        for target in targets:
            is_eligible &= np.isfinite(self._costs_to(target))
        if not is_eligible.any():
            return None
        hub = int(np.where(is_eligible, samples_reached, -1).argmax())
        if not targets:
            return self._far_end_before(hub)
        is_eligible &= np.isfinite(self._costs_to(hub))
        return self.farthest(np.where(is_eligible, self._costs_to(targets[0]), np.inf))

    def _far_end_before(self, hub: int) -> int:
        """Of the vertices that reach `hub`, and so all that it reaches, the one with the longest route."""
        reaches_hub = np.isfinite(self._costs_to(hub))
        other_end = self.farthest(self.costs_from(hub))
        return self.farthest(np.where(reaches_hub, self._costs_to(other_end), np.inf))

    def start_for(self, targets: list[int]) -> int | None:
        """Of the vertices that can reach every target, the one farthest from the nearest."""
        to_nearest = np.full(len(self._preferred), np.inf)
        reaches_all = np.ones(len(self._preferred), dtype=bool)
        for target in targets:
            costs = self._costs_to(target)
            to_nearest = np.minimum(to_nearest, costs)
            reaches_all &= np.isfinite(costs)
        reaches_all[targets] = False
        if not reaches_all.any():
            return None
        return self.farthest(np.where(reaches_all, to_nearest, np.inf))

    def spread_targets(self, start: int, count: int) -> list[int]:
        """Up to `count` vertices far from the start and from one another, the farthest first."""
        from_start = self.costs_from(start)
        candidates = self._candidates(from_start, count)
        if not candidates.any():
            return []
        largest_costs = np.sort(from_start[candidates])[-count:]
        far_enough = min(_LEAST_SHARE_OF_FARTHEST * largest_costs.max(), largest_costs.min())
        # Each candidate's distance from the start and from the targets so far.
        separation = np.where(candidates & (from_start >= far_enough), from_start, -1.0)
        targets: list[int] = []
        while len(targets) < count and separation.max() > 0:
            target = int(separation.argmax())
            targets.append(target)
            from_target = dijkstra(self._graph, directed=False, indices=[target])[0]
            separation = np.minimum(separation, from_target)
        return targets

    def _candidates(self, costs: Floats, count: int = 1) -> Bools:
        """The vertices at a finite cost above 0: only the preferred ones, if there are `count` of them."""
        reached = np.isfinite(costs) & (costs > 0)
        preferred = reached & self._preferred
        return np.asarray(preferred if preferred.sum() >= count else reached)
