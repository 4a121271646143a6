"""From a network to a scenario: tidy the links, place the start and targets, and set times and risks."""

import dataclasses
import math
from collections.abc import Sequence, Set
from itertools import groupby

import numpy as np

from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.errors import ScenarioError, warn
from swarm_gym.core.graph import Edge, Vertex
from swarm_gym.core.scenario import Scenario
from swarm_gym.maps.endpoints import Endpoint, ShortestRoutes, find_vertex
from swarm_gym.maps.messages import counted
from swarm_gym.maps.network import Link, Network, Point
from swarm_gym.maps.parsing.frames import frame_of
from swarm_gym.maps.robot import (
    Robot,
    driven_length,
    failure_rate_for,
    power_safety,
    slowest_speed,
    time_range,
)

# A move that takes no time always fails, so a link of no length would act as a wall.
_LEAST_LENGTH = 0.001
_LEAST_COST = 1e-12  # To SciPy, an arc that costs nothing is no arc.
_DEFAULT_TARGET_COUNT = 3
# Shares of what the best start reaches: a chosen start needs the first, and a given one under the second is
# more likely a slip than a wish.
_AMPLE_REACH = 0.9
_POOR_REACH = 0.25


class ScenarioBuilder:
    """Makes one scenario of a network and a robot. What it drops or chooses goes into the description.

    Within this class a vertex is its position among the network's places.
    """

    def __init__(self, network: Network, robot: Robot) -> None:
        self._network = network
        self._robot = robot
        self._frame, notes_on_frame = frame_of(network)
        self._notes = [*network.notes, *notes_on_frame]
        self._ids = list(network.places)
        self._positions = {name: position for position, name in enumerate(self._ids)}
        links = self._usable_links()
        self._directed = any(link.one_way for link in links)
        self._set_links(_as_arcs(links) if self._directed else links)

    def build(
        self,
        *,
        name: str,
        start: Endpoint | None,
        targets: Sequence[Endpoint],
        target_count: int | None,
        deadline: float | None,
        levels: int,
    ) -> Scenario:
        """The part of the network that the start can reach. The arguments are those of `import_map`."""
        origin, goals = self._endpoints(start, targets, target_count)
        earliest_arrivals = self._fastest_routes.costs_from(origin)
        reachable = np.isfinite(earliest_arrivals)
        self._check_goals(origin, goals, reachable)
        reachable_links = reachable[self._ends[:, 0]]
        if not reachable.all():
            vertex_count = counted(int(np.count_nonzero(~reachable)), "vertex")
            edge_count = counted(int(np.count_nonzero(~reachable_links)), "edge")
            self._notes.append(
                f"Dropped {vertex_count} and {edge_count} that are unreachable from the start."
            )

        safest_arrivals = self._routes(self._t_max).costs_from(origin)
        fastest = float(earliest_arrivals[goals].max())
        slowest = float(safest_arrivals[goals].max())
        deadline = self._deadline(deadline, fastest, slowest)
        edges = self._edges(reachable_links, self._failure_rate(origin))
        return Scenario(
            name=name,
            description="\n".join(self._notes),
            directed=self._directed,
            start=self._ids[origin],
            targets=[self._ids[goal] for goal in goals],
            deadline=deadline,
            levels=levels,
            frame=self._frame,
            max_speed=self._robot.max_speed,
            robot_radius=self._robot.radius,
            vertices=self._vertices(reachable),
            edges=edges,
            floor_plan=self._network.floor_plan,
        )

    def _usable_links(self) -> list[Link]:
        links = [link for link in self._network.links if link.u != link.v]
        loop_count = len(self._network.links) - len(links)
        if loop_count:
            self._notes.append(f"Dropped {counted(loop_count, 'self-loop')}.")
        if not links:
            raise ScenarioError(
                f"the graph has {counted(len(self._ids), 'vertex')} and no edge from one vertex to another, "
                f"so there is nowhere to go{self._losses()}"
            )
        lengthened = 0
        for position, link in enumerate(links):
            if driven_length(self._robot, link) == 0:
                links[position] = dataclasses.replace(link, length=_LEAST_LENGTH)
                lengthened += 1
        if lengthened:
            self._notes.append(f"Gave {counted(lengthened, 'edge')} of zero length 1 mm.")
        return links

    def _set_links(self, links: list[Link]) -> None:
        self._links = links
        self._ends = np.array([(self._positions[link.u], self._positions[link.v]) for link in links])
        self._lengths = [driven_length(self._robot, link) for link in links]
        self._t_min, self._t_max = np.array([time_range(self._robot, link) for link in links]).T
        # A t_min of zero is no way to arrive, so it must not shorten the deadline.
        self._fastest_routes = self._routes(np.where(self._t_min > 0, self._t_min, self._t_max / 2))

    def _routes(self, link_costs: Floats, closed: Set[str] = frozenset()) -> ShortestRoutes:
        """The shortest routes at these costs, none of which leaves a `closed` vertex."""
        arcs = self._ends
        costs = np.maximum(link_costs, _LEAST_COST)
        if closed and self._directed:
            is_open = np.array([link.u not in closed for link in self._links])
            arcs = arcs[is_open]
            costs = costs[is_open]
        if not self._directed:
            arcs = np.vstack([arcs, np.fliplr(arcs)])
            costs = np.tile(costs, 2)
        preferred = np.array([name not in self._network.poor_endpoints for name in self._ids])
        return ShortestRoutes(arcs, costs, preferred)

    def _endpoints(
        self, start: Endpoint | None, targets: Sequence[Endpoint], target_count: int | None
    ) -> tuple[int, list[int]]:
        """The start and the targets: those given, and otherwise ones that are far apart."""
        found = [find_vertex(self._network, target, "target") for target in targets]
        goals = [self._positions[name] for name, _ in found]
        if start is None:
            origin = self._choose_start(goals)
            start_remark = " (chosen)"
        else:
            start_name, start_remark = find_vertex(self._network, start, "start")
            origin = self._positions[start_name]
            self._warn_if_stranded(origin)
        self._close_terminals(self._ids[origin])
        self._notes.append(f"Start: {self._ids[origin]}{start_remark}.")
        self._notes.extend(f"Target: {name}{remark}." for name, remark in found)
        if not goals:
            goals = self._choose_targets(origin, target_count)
        return origin, goals

    def _choose_start(self, goals: list[int]) -> int:
        """A vertex at the far end of the map, unless one-way edges or zones would strand the robots there."""
        origin = self._fastest_routes.start_for(goals) if goals else self._fastest_routes.far_end()
        if origin is None:
            raise ScenarioError("no other vertex can reach every target")
        if not self._directed:
            return origin
        better = self._better_start(origin, goals, _AMPLE_REACH)
        return origin if better is None else better

    def _warn_if_stranded(self, origin: int) -> None:
        better = self._better_start(origin, [], _POOR_REACH)
        if better is not None:
            warn(
                f"the start {self._ids[origin]!r} reaches only {self._reach(origin, []):,} of the map's "
                f"{len(self._ids):,} vertices, "
                f"where {self._ids[better]!r} reaches {self._reach(better, []):,}"
            )

    def _better_start(self, origin: int, goals: list[int], share: float) -> int | None:
        """Another start, if `origin` reaches less than this share of what that one does."""
        reach = self._reach(origin, goals)
        if reach >= share * len(self._ids):
            return None
        other = self._routes(self._t_max, self._network.terminals).widest_start(goals)
        if other is None or reach >= share * self._reach(other, goals):
            return None
        return other

    def _reach(self, origin: int, goals: list[int]) -> int:
        """How many vertices a start reaches without passing through a zone; none, if it misses a goal."""
        closed = self._network.terminals - {self._ids[origin]}
        routes = self._routes(self._t_max, closed) if closed else self._fastest_routes
        is_reached = np.isfinite(routes.costs_from(origin))
        return int(is_reached.sum()) if is_reached[goals].all() else 0

    def _choose_targets(self, origin: int, count: int | None) -> list[int]:
        wanted = _DEFAULT_TARGET_COUNT if count is None else count
        required = 1 if count is None else count
        goals = self._fastest_routes.spread_targets(origin, wanted)
        if len(goals) < required:
            raise ScenarioError(
                f"the start {self._ids[origin]!r} reaches {counted(len(goals), 'vertex')}, "
                f"too few for {counted(required, 'target')}"
            )
        self._notes.append(f"Targets: {' | '.join(self._ids[goal] for goal in goals)} (chosen).")
        return goals

    def _close_terminals(self, start: str) -> None:
        """No route may leave a terminal, except the one where it begins."""
        closed = self._network.terminals - {start}
        if not self._directed or not closed:
            return
        links = [link for link in self._links if link.u not in closed]
        if not links:
            raise ScenarioError(f"no edge leaves the start {start!r}")
        self._set_links(links)
        self._notes.append(f"Routes may end at {counted(len(closed), 'zone')}, but not pass through.")

    def _check_goals(self, origin: int, goals: list[int], reachable: Bools) -> None:
        for goal in goals:
            if goal == origin:
                raise ScenarioError(f"the start and a target are the same vertex, {self._ids[goal]!r}")
            if not reachable[goal]:
                raise ScenarioError(
                    f"target {self._ids[goal]!r} is unreachable from the start {self._ids[origin]!r}"
                    f"{self._losses()}"
                )

    def _losses(self) -> str:
        """What the reader left out, to end an error with, since the summary is then never shown."""
        losses = [note for note in self._network.notes if "dropped " in note.lower()]
        return f". {' '.join(losses)}" if losses else ""

    def _deadline(self, given: float | None, fastest: float, slowest: float) -> float:
        self._notes.append(f"The farthest target takes from {fastest:,.6g} to {slowest:,.6g} s.")
        if given is None:
            chosen = _deadline_between(fastest, slowest)
            self._notes.append(f"Deadline: {chosen:,.6g} s (chosen between the two).")
            return chosen
        self._notes.append(f"Deadline: {given:,.6g} s.")
        if given < fastest:
            warn(f"the deadline of {given:g} s is below the {fastest:.6g} s that top speed needs")
        return given

    def _failure_rate(self, origin: int) -> float:
        """The robot's own rate, or else one that suits the length of the map."""
        robot = self._robot
        rate = robot.failure_rate
        remark = ""
        if rate is None:
            routes = self._routes(np.array(self._lengths))
            from_far_end = routes.costs_from(routes.far_end(origin))
            map_length = float(from_far_end[routes.farthest(from_far_end)])
            rate = failure_rate_for(robot, map_length)
            remark = " (chosen)"
        if any(link.safety is None for link in self._links):
            self._notes.append(
                f"Robot: radius {robot.radius:g} m, {slowest_speed(robot):.3g} to {robot.max_speed:g} m/s, "
                f"{rate:g} failures a metre at 1 m/s{remark}."
            )
        return rate

    def _vertices(self, kept: Bools) -> list[Vertex]:
        vertices = []
        for (name, point), is_kept in zip(self._network.places.items(), kept, strict=True):
            if is_kept:
                vertices.append(Vertex(name) if point is None else Vertex(name, *point))
        return vertices

    def _edges(self, kept: Bools, failure_rate: float) -> list[Edge]:
        t_min = self._t_min.tolist()
        t_max = self._t_max.tolist()
        edges = []
        for index in np.flatnonzero(kept).tolist():
            link = self._links[index]
            safety = link.safety
            if safety is None:
                safety = power_safety(self._lengths[index], failure_rate * link.narrowness)
            bends = self._distinct_bends(link) if link.bends else None
            edge = Edge(link.u, link.v, t_min[index], t_max[index], safety, length=link.length, bends=bends)
            edges.append(edge)
        return edges

    def _distinct_bends(self, link: Link) -> list[Point]:
        """Without any point that repeats its neighbour, since a step of no length has no heading."""
        without_repeats = [point for point, _ in groupby(self._network.line_of(link))]
        return without_repeats[1:-1]


def _as_arcs(links: list[Link]) -> list[Link]:
    """The links, each followed by its way back if it is two-way."""
    arcs = []
    for link in links:
        arcs.append(link)
        if not link.one_way:
            arcs.append(link.reversed())
    return arcs


def _deadline_between(fastest: float, slowest: float) -> float:
    """A round time that can be kept at top speed, but not at the safest speed."""
    geometric_mean = math.sqrt(fastest) * math.sqrt(slowest)
    rounded = float(f"{geometric_mean:.3g}")
    if rounded > fastest:
        return rounded
    return geometric_mean * (1 + 1e-9)  # If there is only one speed, rounding must not make it late.
