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
from swarm_gym.core.arrays import Floats
from swarm_gym.maps import Robot, import_map
from swarm_gym.rendering.layout import coordinates

GRID_STEP = 0.05
LONGEST_MOVE = 3
ORIGINS = 30
MISSIONS, TARGETS_A_MISSION = 12, 3
SHORTEST_ROUTE = 1.0  # Metres. Over less, rounding the ends to the grid would be most of the figure.


class Grid:
    """The corners of a fine grid at which the default robot fits."""

    def __init__(self, plan: FloorPlan) -> None:
        zoom = math.ceil(plan.resolution / GRID_STEP - 1e-9)
        step = plan.resolution / zoom
        free = np.pad(np.kron(plan.pixels()[::-1] == 255, np.ones((zoom, zoom), dtype=bool)), 1)
        off_wall = free[1:, 1:] & free[1:, :-1] & free[:-1, 1:] & free[:-1, :-1]
        fits = np.pad(distance_transform_edt(off_wall) * step >= Robot().radius, LONGEST_MOVE)
        y, x = np.nonzero(fits)
        numbers = (np.cumsum(fits) - 1).reshape(fits.shape).astype(np.int32)
        tails, heads, lengths = [], [], []
        for dx in range(LONGEST_MOVE + 1):
            for dy in range(-LONGEST_MOVE, LONGEST_MOVE + 1):
                if math.gcd(dx, dy) == 1 and (dx, dy) > (0, 0):
                    is_open = fits[y + dy, x + dx] & fits[y + dy // 2, x + dx // 2]
                    tails.append(numbers[y, x][is_open])
                    heads.append(numbers[y + dy, x + dx][is_open])
                    lengths.append(np.full(is_open.sum(), math.hypot(dx, dy) * step))
        moves = np.concatenate(lengths), (np.concatenate(tails), np.concatenate(heads))
        self._graph = csr_array(moves, shape=(len(x), len(x)))
        places = (x - LONGEST_MOVE + 1j * (y - LONGEST_MOVE)) * step * np.exp(1j * plan.origin[2])
        self.points = np.column_stack([places.real, places.imag]) + plan.origin[:2]
        self._tree = KDTree(self.points)

    def lengths(self, origin: Floats, ends: Floats) -> Floats:
        everywhere = dijkstra(self._graph, directed=False, indices=[int(self._tree.query(origin)[1])])[0]
        return np.asarray(everywhere[self._tree.query(ends)[1]])


def route_lengths(scenario: Scenario, origin: int) -> Floats:
    size, ends = len(scenario.vertices), tuple(scenario.edge_ends.T.astype(np.int32))
    graph = csr_array((np.array([edge.length for edge in scenario.edges], dtype=float), ends), (size, size))
    return np.asarray(dijkstra(graph, directed=False, indices=[origin])[0])


def between_vertices(scenario: Scenario, grid: Grid, origins: int = ORIGINS) -> Floats:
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
    random, ratios = np.random.default_rng(1), []
    for _ in range(MISSIONS):
        start, *targets = random.choice(floor, 1 + TARGETS_A_MISSION, replace=False)
        scenario = import_map(path, start=start.tolist(), targets=[at.tolist() for at in targets])
        routes = route_lengths(scenario, scenario.index(scenario.start))
        goals = [scenario.index(target) for target in scenario.targets]
        ratios.append(routes[goals] / grid.lengths(start, np.array(targets)))
    return np.concatenate(ratios)


def summary(ratios: Floats) -> str:
    return " / ".join(f"{value:.3f}" for value in np.percentile(ratios, [50, 90]))


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare roadmaps' routes with the shortest free paths.")
    parser.add_argument("maps", nargs="+", type=Path, metavar="MAP.yaml")
    warnings.simplefilter("ignore", ScenarioWarning)
    print("| map | shortcuts | vertices | edges | largest degree | between vertices | requested points |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for path in parser.parse_args().maps:
        plain, full = import_map(path, shortcuts=False), import_map(path)
        assert full.floor_plan is not None
        grid = Grid(full.floor_plan)
        requests = summary(between_requests(path, grid, coordinates(full)[full.index(full.start)]))
        for scenario, shortcuts, last in ((plain, "no", ""), (full, "yes", requests)):
            sizes = len(scenario.vertices), len(scenario.edges), np.bincount(scenario.edge_ends.ravel()).max()
            cells = path.stem, shortcuts, *sizes, summary(between_vertices(scenario, grid)), last
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
