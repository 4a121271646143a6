"""Times the on-time objective: python experiments/speed/on_time.py --help

The part "cspy" needs `pip install cspy`.
"""

import argparse
import math
import random
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from instances import grid
from solver_speed import header, row, seconds

from swarm_gym import Edge, Scenario, Table, Vertex
from swarm_solvers import LateArrivalWarning, deploy, solve_model
from swarm_solvers.swarm.fixed.planning import solve_each_target

# A cost of 1 is this much hazard.
_HAZARD_A_COST = 1e-3
_RUNS = 9
# cspy's time is that of the best of these, for each instance.
_CSPY_SETTINGS = [
    {"direction": direction, "bounds_pruning": pruning}
    for direction in ("both", "forward")
    for pruning in (False, True)
]


def random_graph(size: int, is_opposed: bool, share: float, seed: int) -> tuple["nx.DiGraph[int]", int]:
    """A graph of Beasley and Christofides's sizes, with ten arcs a vertex, and a limit on its one resource.

    Arcs join vertices whose numbers are near, so that routes have many. Cost and resource are whole numbers,
    either independent or opposed. The limit lies at `share` from the quickest route to the cheapest.
    """
    rng = random.Random(seed)
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_nodes_from(range(size))
    while graph.number_of_edges() < 10 * size:
        tail = rng.randrange(size - 1)
        head = rng.randint(max(tail - size // 4, 1), min(tail + size // 4, size - 1))
        resource = rng.randint(1, 50)
        cost = 60 - resource + rng.randint(-9, 9) if is_opposed else rng.randint(1, 100)
        if head != tail:
            graph.add_edge(tail, head, weight=cost, resource=resource)
    least = nx.shortest_path_length(graph, 0, size - 1, "resource")
    most = nx.path_weight(graph, nx.shortest_path(graph, 0, size - 1, "weight"), "resource")
    return graph, round(least + share * (most - least))


def as_scenario(graph: "nx.DiGraph[int]", limit: int) -> Scenario:
    edges = []
    for tail, head, arc in graph.edges(data=True):
        safety = Table([0], [math.exp(-_HAZARD_A_COST * arc["weight"])])
        edges.append(Edge(str(tail), str(head), arc["resource"], arc["resource"], safety))
    vertices = [Vertex(str(vertex)) for vertex in graph]
    targets = [str(len(graph) - 1)]
    return Scenario(
        vertices=vertices, edges=edges, directed=True, start="0", targets=targets, levels=1, deadline=limit
    )


def cspy_search(graph: "nx.DiGraph[int]", limit: int, settings: dict[str, Any]) -> Any:
    """A search that is loaded and ready to run."""
    from cspy import BiDirectional

    names = {0: "Source", len(graph) - 1: "Sink"}
    labelled: nx.DiGraph[object] = nx.DiGraph(n_res=1)
    for tail, head, arc in graph.edges(data=True):
        resources = np.array([float(arc["resource"])])
        labelled.add_edge(
            names.get(tail, tail), names.get(head, head), weight=arc["weight"], res_cost=resources
        )
    return BiDirectional(labelled, [float(limit)], [0.0], **settings)


def _once(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def against_cspy() -> None:
    """Both sides are timed from a loaded graph. Ours includes the policy, its evaluation and the proof."""
    solve_model(grid(30).model(), objective="on-time")  # It loads the compiled code.
    header("vertices", "costs", "limit", "least cost", "ours, ms", "cspy, ms", "ratio")
    for size in (100, 200, 500):
        for is_opposed in (False, True):
            for share in (0.3, 0.7):
                graph, limit = random_graph(size, is_opposed, share, seed=size)
                ours = partial(solve_model, as_scenario(graph, limit).model(), objective="on-time")
                solution = ours()
                if solution.gap > 1e-12:
                    raise ArithmeticError(f"the gap is {solution.gap}")
                cost = round(-math.log(solution.success_probability) / _HAZARD_A_COST)
                our_time, their_time = _median_times(ours, graph, limit, cost)
                times = f"{1e3 * our_time:.2f}", f"{1e3 * their_time:.2f}", f"{their_time / our_time:.1f}"
                row(size, "opposed" if is_opposed else "independent", limit, cost, *times)


def _median_times(
    ours: Callable[[], object], graph: "nx.DiGraph[int]", limit: int, cost: int
) -> tuple[float, float]:
    """Ours, and that of cspy's quickest setting among those that find the same `cost`."""
    first_times = {}
    for place, settings in enumerate(_CSPY_SETTINGS):
        search = cspy_search(graph, limit, settings)
        taken = _once(search.run)
        if search.total_cost < cost:
            raise ArithmeticError(f"cspy found a cost of {search.total_cost}, below {cost}")
        if search.total_cost == cost:
            first_times[place] = taken
    quickest = _CSPY_SETTINGS[min(first_times, key=first_times.__getitem__)]

    our_times = []
    their_times = []
    for _ in range(_RUNS):
        their_times.append(_once(cspy_search(graph, limit, quickest).run))
        our_times.append(_once(ours))
    return statistics.median(our_times), statistics.median(their_times)


def many_targets() -> None:
    """A team for fifty targets, beside the same under the expected objective."""
    warnings.simplefilter("ignore", LateArrivalWarning)
    site = grid(30)
    targets = random.Random(0).sample([vertex.id for vertex in site.vertices[1:]], 50)
    off_grid = site.replace(targets=targets, deadline=1.5 * site.deadline)
    edges = [Edge(e.u, e.v, round(e.t_min), round(e.t_min) + 9, e.safety) for e in site.edges]
    header("travel times", "seconds", "megabytes", "largest gap", "seconds for expected time")
    for name, scenario in (("on no grid", off_grid), ("whole", off_grid.replace(edges=edges))):
        work = partial(deploy, scenario, 200, objective="on-time")
        gap = max(solution.gap for solution in solve_each_target(scenario, objective="on-time").values())
        tracemalloc.start()
        work()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        plain = seconds(partial(deploy, scenario, 200))
        row(name, f"{seconds(work):.2f}", f"{peak / 1e6:.0f}", f"{gap:.0e}", f"{plain:.2f}")


def main() -> None:
    parts = {"cspy": against_cspy, "targets": many_targets}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()


if __name__ == "__main__":
    main()
