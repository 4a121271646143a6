"""From a network to a scenario: tidy the links, place the start and targets, and set times and risks."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from swarm_gym.core.arrays import Bools
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.graph import Edge, Vertex
from swarm_gym.core.scenario import Scenario
from swarm_gym.maps.default_mission import Routes, deadline_between
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import Link, Network
from swarm_gym.maps.robot import (
    Robot,
    driven_length,
    failure_rate_for,
    power_safety,
    slowest_speed,
    time_range,
)
from swarm_gym.maps.snapping import At, find_vertex

# A move that takes no time always fails, so a link of no length would act as a wall.
_LEAST_LENGTH = 0.001
_LEAST_TIME = 1e-12
_DEFAULT_TARGET_COUNT = 3


class Mission:
    """A robot on a network. Each step adds what it dropped or chose to `notes`."""

    def __init__(self, network: Network, robot: Robot) -> None:
        self.network, self.robot, self.notes = network, robot, list(network.notes)
        self.ids = list(network.places)
        self.positions = {name: position for position, name in enumerate(self.ids)}
        links = self._usable_links()
        self.directed = any(link.one_way for link in links)
        self._use(_as_arcs(links) if self.directed else links)

    def scenario(
        self,
        name: str,
        start: At | None,
        targets: Sequence[At],
        target_count: int | None,
        deadline: float | None,
        levels: int,
    ) -> Scenario:
        origin, goals = self._endpoints(start, targets, target_count)
        arrivals = self.fastest.costs_from(origin)
        reachable = np.isfinite(arrivals)
        for goal in goals:
            if goal == origin:
                raise ScenarioError(f"the start and a target are the same vertex, {self.ids[goal]!r}")
            if not reachable[goal]:
                raise ScenarioError(
                    f"target {self.ids[goal]!r} is unreachable from the start {self.ids[origin]!r}"
                )
        self._count_unreachable(reachable)
        fastest = float(arrivals[goals].max())
        slowest = float(self._routes(self.times[:, 1].tolist()).costs_from(origin)[goals].max())
        self.notes.append(f"The farthest target takes from {fastest:,.6g} to {slowest:,.6g} s.")
        if deadline is None:
            deadline = deadline_between(fastest, slowest)
            self.notes.append(f"Deadline: {deadline:,.6g} s (chosen between the two).")
        else:
            self.notes.append(f"Deadline: {deadline:,.6g} s.")
            if 0 <= deadline < fastest:
                warn(f"the deadline of {deadline:g} s is below the {fastest:.6g} s that top speed needs")
        edges = self._edges(origin, reachable[self.ends[:, 0]])
        places = zip(self.network.places.items(), reachable, strict=True)
        return Scenario(
            name=name,
            description="\n".join(self.notes),
            directed=self.directed,
            start=self.ids[origin],
            targets=[self.ids[goal] for goal in goals],
            deadline=deadline,
            levels=levels,
            vertices=[Vertex(vertex, *point or ()) for (vertex, point), kept in places if kept],
            edges=edges,
            floor_plan=self.network.floor_plan,
        )

    def _use(self, links: list[Link]) -> None:
        self.links = links
        self.ends = np.array([(self.positions[link.u], self.positions[link.v]) for link in links])
        self.times = np.array([time_range(self.robot, link) for link in links])
        # A t_min of zero is no way to arrive, so it must not shorten the deadline.
        self.fastest = self._routes([t_min or t_max / 2 for t_min, t_max in self.times.tolist()])

    def _close_terminals(self, start: str) -> None:
        """No route may leave a terminal, except the one where it begins."""
        closed = self.network.terminals - {start}
        if self.directed and closed:
            if not (links := [link for link in self.links if link.u not in closed]):
                raise ScenarioError(f"no edge leaves the start {start!r}")
            self._use(links)
            self.notes.append(f"Routes may end at {counted(len(closed), 'zone')}, but not pass through.")

    def _usable_links(self) -> list[Link]:
        links = [link for link in self.network.links if link.u != link.v]
        if loops := len(self.network.links) - len(links):
            self.notes.append(f"Dropped {counted(loops, 'self-loop')}.")
        if not links:
            raise ScenarioError(
                f"the graph has {counted(len(self.ids), 'vertex')} and no edge from one vertex to another, "
                "so there is nowhere to go"
            )
        if empty := [position for position, link in enumerate(links) if not driven_length(self.robot, link)]:
            self.notes.append(f"Gave {counted(len(empty), 'edge')} of zero length 1 mm.")
        for position in empty:
            links[position] = dataclasses.replace(links[position], length=_LEAST_LENGTH)
        return links

    def _routes(self, costs: list[float]) -> Routes:
        arcs = self.ends if self.directed else np.vstack([self.ends, self.ends[:, ::-1]])
        preferred = np.array([name not in self.network.poor_ends for name in self.ids])
        return Routes(arcs, np.resize(np.maximum(costs, _LEAST_TIME), len(arcs)), preferred)

    def _endpoints(self, start: At | None, targets: Sequence[At], count: int | None) -> tuple[int, list[int]]:
        found = [find_vertex(self.network, at, "target") for at in targets]
        goals = [self.positions[vertex] for vertex, _ in found]
        if start is not None:
            vertex, remark = find_vertex(self.network, start, "start")
            origin: int | None = self.positions[vertex]
        else:
            origin, remark = self.fastest.start_for(goals) if goals else self.fastest.far_end(), " (chosen)"
        if origin is None:
            raise ScenarioError("no other vertex can reach every target")
        self._close_terminals(self.ids[origin])
        self.notes.append(f"Start: {self.ids[origin]}{remark}.")
        self.notes.extend(f"Target: {vertex}{remark}." for vertex, remark in found)
        if not goals:
            goals = self.fastest.spread_targets(origin, count or _DEFAULT_TARGET_COUNT)
            if len(goals) < (count or 1):
                raise ScenarioError(
                    f"the start {self.ids[origin]!r} reaches {counted(len(goals), 'vertex')}, "
                    f"too few for {counted(count or 1, 'target')}"
                )
            self.notes.append(f"Targets: {' | '.join(self.ids[goal] for goal in goals)} (chosen).")
        return origin, goals

    def _count_unreachable(self, reachable: Bools) -> None:
        if lost := int((~reachable).sum()):
            edges = int((~reachable[self.ends[:, 0]]).sum())
            self.notes.append(
                f"Dropped {counted(lost, 'vertex')} and {counted(edges, 'edge')} "
                "that are unreachable from the start."
            )

    def _edges(self, origin: int, kept: Bools) -> list[Edge]:
        robot, rate = self.robot, self.robot.failure_rate
        lengths = [driven_length(robot, link) for link in self.links]
        if rate is None:
            routes = self._routes(lengths)
            across = routes.costs_from(routes.far_end(origin))
            rate = failure_rate_for(robot, float(across[routes.farthest(across)]))
        if any(link.safety is None for link in self.links):
            self.notes.append(
                f"Robot: radius {robot.radius:g} m, {slowest_speed(robot):.3g} to {robot.max_speed:g} m/s, "
                f"{rate:g} failures a metre at 1 m/s{' (chosen)' if robot.failure_rate is None else ''}."
            )
        edges = []
        for link, length, times, keep in zip(self.links, lengths, self.times.tolist(), kept, strict=True):
            if keep:
                safety = link.safety or power_safety(length, rate * link.narrowness)
                edges.append(Edge(link.u, link.v, times[0], times[1], safety, length=link.length))
        return edges


def _as_arcs(links: list[Link]) -> list[Link]:
    arcs = []
    for link in links:
        arcs.append(link)
        if not link.one_way:
            arcs.append(dataclasses.replace(link, u=link.v, v=link.u))
    return arcs
