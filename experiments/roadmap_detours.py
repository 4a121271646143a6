"""How much longer a roadmap's routes are than the shortest free paths.

    python experiments/roadmap_detours.py MAP.yaml ...

The free paths come from a grid with a step of at most 5 cm and 32 headings, which overstates a straight
line by 1.3% at most and shares no code with the roadmap. Routes are measured between vertices of the
roadmap, and between random points that are requested as the start and the target.
"""

import argparse
import math
import warnings
from pathlib import Path

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from swarm_gym import FloorPlan, Scenario, ScenarioWarning
from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.maps import Robot, import_map
from swarm_gym.rendering.layout import coordinates

GRID_STEP = 0.05
LONGEST_MOVE = 3
ORIGINS = 30
MISSIONS = 12
TARGETS_A_MISSION = 3
SHORTEST_ROUTE = 1.0  # Metres. Over less, rounding the ends to the grid would be most of the figure.


class Grid:
    """The corners of a fine grid at which the default robot fits."""

    def __init__(self, plan: FloorPlan) -> None:
        zoom = math.ceil(plan.resolution / GRID_STEP - 1e-9)
        step = plan.resolution / zoom
        free_pixels = np.flipud(plan.pixels()) == 255
        free_cells = np.pad(np.kron(free_pixels, np.ones((zoom, zoom), dtype=bool)), 1)
        off_wall = free_cells[1:, 1:] & free_cells[1:, :-1] & free_cells[:-1, 1:] & free_cells[:-1, :-1]
        clearance = distance_transform_edt(off_wall) * step
        fits = np.pad(clearance >= Robot().radius, LONGEST_MOVE)
        self._graph = moves_between(fits, step)

        y, x = np.nonzero(fits)
        origin_x, origin_y, yaw = plan.origin
        from_origin = (x - LONGEST_MOVE + 1j * (y - LONGEST_MOVE)) * step * np.exp(1j * yaw)
        self.points = np.column_stack([origin_x + from_origin.real, origin_y + from_origin.imag])
        self._tree = KDTree(self.points)

    def lengths(self, origin: Floats, ends: Floats) -> Floats:
        """The shortest free path from one point to each of the others."""
        _, origin_corner = self._tree.query(origin)
        _, end_corners = self._tree.query(ends)
        to_everywhere = dijkstra(self._graph, directed=False, indices=[int(origin_corner)])[0]
        return np.asarray(to_everywhere[end_corners])


def moves_between(fits: Bools, step: float) -> csr_array:
    """The length of each move between corners at which the robot fits, in one of its two directions."""
    y, x = np.nonzero(fits)
    numbers = (np.cumsum(fits) - 1).reshape(fits.shape).astype(np.int32)
    tails = []
    heads = []
    lengths = []
    for dx in range(LONGEST_MOVE + 1):
        for dy in range(-LONGEST_MOVE, LONGEST_MOVE + 1):
            if math.gcd(dx, dy) == 1 and (dx, dy) > (0, 0):
                is_open = fits[y + dy, x + dx] & fits[y + dy // 2, x + dx // 2]
                tails.append(numbers[y, x][is_open])
                heads.append(numbers[y + dy, x + dx][is_open])
                lengths.append(np.full(is_open.sum(), math.hypot(dx, dy) * step))
    ends = (np.concatenate(tails), np.concatenate(heads))
    return csr_array((np.concatenate(lengths), ends), shape=(len(x), len(x)))


def route_lengths(scenario: Scenario, origin: int) -> Floats:
    """The shortest route on the roadmap from one vertex to each."""
    size = len(scenario.vertices)
    tails, heads = scenario.edge_ends.T.astype(np.int32)
    lengths = np.array([edge.length for edge in scenario.edges], dtype=float)
    graph = csr_array((lengths, (tails, heads)), shape=(size, size))
    return np.asarray(dijkstra(graph, directed=False, indices=[origin])[0])


def between_vertices(scenario: Scenario, grid: Grid, origins: int = ORIGINS) -> Floats:
    """Routes over free paths, from some random vertices to all others."""
    points = coordinates(scenario)
    ratios = []
    for origin in np.random.default_rng(1).permutation(len(points))[:origins]:
        free = grid.lengths(points[origin], points)
        measurable = np.isfinite(free) & (free > SHORTEST_ROUTE)
        ratios.append(route_lengths(scenario, origin)[measurable] / free[measurable])
    return np.concatenate(ratios)


def between_requests(path: Path, grid: Grid, inside: Floats) -> Floats:
    """The routes of missions whose start and targets are drawn from the floor that `inside` can reach."""
    floor = grid.points[np.isfinite(grid.lengths(inside, grid.points))]
    rng = np.random.default_rng(1)
    ratios = []
    for _ in range(MISSIONS):
        start, *targets = rng.choice(floor, 1 + TARGETS_A_MISSION, replace=False)
        scenario = import_map(path, start=start.tolist(), targets=[at.tolist() for at in targets])
        routes = route_lengths(scenario, scenario.index(scenario.start))
        goals = [scenario.index(target) for target in scenario.targets]
        ratios.append(routes[goals] / grid.lengths(start, np.array(targets)))
    return np.concatenate(ratios)


def summary(ratios: Floats) -> str:
    return " / ".join(f"{value:.3f}" for value in np.percentile(ratios, [50, 90]))


def print_row(path: Path, scenario: Scenario, grid: Grid, *, shortcuts: str, requested: str = "") -> None:
    largest_degree = np.bincount(scenario.edge_ends.ravel()).max()
    detours = summary(between_vertices(scenario, grid))
    cells = [
        path.stem,
        shortcuts,
        len(scenario.vertices),
        len(scenario.edges),
        largest_degree,
        detours,
        requested,
    ]
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare roadmaps' routes with the shortest free paths.")
    parser.add_argument("maps", nargs="+", type=Path, metavar="MAP.yaml")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ScenarioWarning)
    print("| map | shortcuts | vertices | edges | largest degree | between vertices | requested points |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for path in options.maps:
        scenario = import_map(path)
        assert scenario.floor_plan is not None
        grid = Grid(scenario.floor_plan)
        start = coordinates(scenario)[scenario.index(scenario.start)]
        requested = summary(between_requests(path, grid, start))
        print_row(path, import_map(path, shortcuts=False), grid, shortcuts="no")
        print_row(path, scenario, grid, shortcuts="yes", requested=requested)


if __name__ == "__main__":
    main()
