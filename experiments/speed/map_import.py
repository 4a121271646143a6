"""Time and memory of `import_map` on generated maps of each format, at one size and at ten times that."""

import json
import math
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import networkx as nx
import numpy as np
from PIL import Image

from swarm_gym.maps import import_map

Writer = Callable[[Path, int], object]


def ros_map(path: Path, pixels: int) -> None:
    """Rooms of 4 m with a door in each wall, and specks of clutter."""
    side = math.isqrt(pixels)
    offsets = np.arange(side) % 80
    wall = offsets < 2
    door = (offsets > 30) & (offsets < 50)
    blocked = np.outer(wall, ~door) | np.outer(~door, wall)
    blocked |= np.random.default_rng(0).random(blocked.shape, dtype=np.float32) < 3e-4
    Image.fromarray(~blocked * np.uint8(254)).save(path.with_suffix(".pgm"))
    settings = "resolution: 0.05\norigin: [0, 0, 0]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    path.write_text(f"image: {path.stem}.pgm\n{settings}")


def movingai(path: Path, cells: int) -> None:
    side = math.isqrt(cells)
    rows = np.random.default_rng(0).choice([".", "@"], (side, side), p=[0.9, 0.1])
    path.write_text(f"type octile\nheight {side}\nwidth {side}\nmap\n" + "\n".join(map("".join, rows)))


def streets(edges: int) -> "nx.Graph[int]":
    side = math.isqrt(edges // 2)
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from((n, {"x": n % side * 10.0, "y": n // side * 10.0}) for n in range(side**2))
    graph.add_edges_from(((n, n + 1) for n in range(side**2) if (n + 1) % side), length=10.5)
    graph.add_edges_from(((n, n + side) for n in range(side**2 - side)), length=11.5)
    return graph


def route_graph(path: Path, edges: int) -> None:
    graph = streets(edges)
    points = [
        {"properties": {"id": n}, "geometry": {"type": "Point", "coordinates": [at["x"], at["y"]]}}
        for n, at in graph.nodes(data=True)
    ]
    lines = [
        {"properties": {"startid": u, "endid": v}, "geometry": {"type": "LineString"}} for u, v in graph.edges
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [*points, *lines]}))


def edge_list(path: Path, edges: int) -> None:
    path.write_text("u,v,length\n" + "".join(f"{u},{v},10.5\n" for u, v in streets(edges).edges))


def geojson_lines(path: Path, edges: int) -> None:
    graph = streets(edges)
    places = {n: [8 + at["x"] * 1e-5, 50 + at["y"] * 1e-5] for n, at in graph.nodes(data=True)}
    lines = [
        {"geometry": {"type": "LineString", "coordinates": [places[u], places[v]]}} for u, v in graph.edges
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": lines}))


CASES: list[tuple[str, Writer, int, str]] = [
    ("ROS map", ros_map, 200_000, "pixels"),
    ("MovingAI", movingai, 10_000, "cells"),
    ("Nav2 route graph", route_graph, 10_000, "edges"),
    ("GeoJSON lines", geojson_lines, 10_000, "edges"),
    ("GraphML", lambda path, edges: nx.write_graphml(streets(edges), path), 10_000, "edges"),
    ("GML", lambda path, edges: nx.write_gml(streets(edges), path), 10_000, "edges"),
    ("CSV", edge_list, 10_000, "edges"),
]


def measure(path: Path) -> tuple[float, float]:
    """CPU seconds, and the growth of the process's peak memory in MiB (on Linux)."""
    peak_before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    started = time.process_time()
    import_map(path)
    seconds = time.process_time() - started
    peak_after = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, (peak_after - peak_before) / 1024


def main() -> None:
    print("| format | size | seconds | MiB | seconds at 10 times the size | MiB at 10 times the size |")
    print("| --- | --- | --- | --- | --- | --- |")
    # A fresh process for each run, forked from a small server, so that no earlier peak hides its own.
    context = multiprocessing.get_context("forkserver")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        path = Path(folder) / "map"
        for name, write, size, unit in CASES:
            cells = []
            for factor in (1, 10):
                write(path, size * factor)
                seconds, memory = pool.submit(measure, path).result()
                cells += [f"{seconds:.2f}", f"{memory:.0f}"]
            print(f"| {name} | {size:,} {unit} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
