"""The grid maps of the MovingAI pathfinding benchmarks."""

import math
import re

import numpy as np
from scipy.ndimage import distance_transform_edt

from swarm_gym.core.arrays import Bools, Ints
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.core.limits import MAX_MAP_EDGES, MAX_PIXELS
from swarm_gym.maps.network import Link, Network, Point, check_edge_count
from swarm_gym.maps.robot import narrowness
from swarm_gym.maps.source import Source

NAME = "MovingAI map"
OPTIONS = {"resolution"}

# Swamp can be entered from ground. Water can be crossed, but not entered from either.
# The League of Robot Runners adds E, a delivery point.
_BLOCKED, _LAND, _WATER = 0, 1, 2
_TERRAIN = dict.fromkeys("@OT", _BLOCKED) | dict.fromkeys(".GSE", _LAND) | {"W": _WATER}
_SHADES = np.array([0, 255, 205], dtype=np.uint8)
_HEADER = re.compile(r"^[ \t]*(type[ \t]+octile|height[ \t]+\d+\s+width[ \t]+\d)", re.I | re.M)
_STEPS = [(1, 0), (0, 1), (1, 1), (-1, 1)]


def recognises(source: Source) -> bool:
    return bool(_HEADER.search(source.head))


def read(source: Source) -> Network:
    terrain = _terrain(source.text)
    steps = [_can_step(terrain, dx, dy) for dx, dy in _STEPS]
    check_edge_count(sum(map(np.count_nonzero, steps)))
    if np.count_nonzero(terrain) > MAX_MAP_EDGES:
        raise ScenarioError(f"the map has more open cells than the limit of {MAX_MAP_EDGES:,}")
    cell = source.resolution or 1.0
    width = terrain.shape[1]
    cells = {y * width + x: (x, y) for y, x in np.argwhere(terrain).tolist()}
    ids = {index: f"{x},{y}" for index, (x, y) in cells.items()}
    clearance = (distance_transform_edt(np.pad(terrain, 1))[1:-1, 1:-1] - 0.5) * cell
    factors = narrowness(source.robot, np.abs(clearance)).ravel()
    links = []
    for (dx, dy), origins in zip(_STEPS, map(np.flatnonzero, steps), strict=True):
        ends, length = origins + dy * width + dx, math.hypot(dx, dy) * cell
        means = ((factors[origins] + factors[ends]) / 2).round(3)
        for u, v, mean in zip(origins.tolist(), ends.tolist(), means.tolist(), strict=True):
            links.append(Link(ids[u], ids[v], length, narrowness=mean))
    places: dict[str, Point | None] = {ids[index]: point for index, point in cells.items()}
    # y is the row, and a floor plan has its largest y on top.
    plan = FloorPlan.from_pixels(_SHADES[terrain[::-1]], 1.0, (-0.5, -0.5, 0.0))
    note = f"{width} x {len(terrain)} cells of {cell:g} m."
    return Network(places, links, "metres" if cell == 1 else "map units", plan, [note])


def _terrain(text: str) -> Ints:
    body = re.search(r"^[ \t]*map[ \t]*$", text, re.I | re.M)
    header = dict(re.findall(r"(type|height|width)[ \t]+(\w+)", text[: body.start() if body else 0].lower()))
    if body is None or not all(
        re.fullmatch("[1-9][0-9]{0,20}", header.get(key, "")) for key in ("height", "width")
    ):
        raise ScenarioError("expected the lines `type octile`, `height N`, `width N` and `map`")
    if header.get("type", "octile") != "octile":
        raise ScenarioError(f"the type must be octile, not {header['type']!r}")
    height, width = int(header["height"]), int(header["width"])
    if height * width > MAX_PIXELS:
        raise ScenarioError(f"{width} x {height} cells are over the limit of {MAX_PIXELS:,}")
    lines = enumerate(text[body.end() :].upper().split("\n"), text.count("\n", 0, body.end()) + 1)
    rows = {number: line.strip() for number, line in lines if line.strip()}
    for number, row in rows.items():
        if unknown := set(row) - _TERRAIN.keys():
            raise ScenarioError(f"line {number}: unknown terrain {min(unknown)!r}; use {' '.join(_TERRAIN)}")
        if len(row) != width:
            raise ScenarioError(f"line {number}: {len(row)} cells, but the width is {width}")
    if len(rows) != height:
        raise ScenarioError(f"{len(rows)} rows, but the height is {height}")
    codes = "".join(rows.values()).translate(str.maketrans(_TERRAIN)).encode()
    return np.frombuffer(codes, dtype=np.int8).reshape(height, width)


def _can_step(terrain: Ints, dx: int, dy: int) -> Bools:
    """The cells from which this step stays on one kind of terrain, and cuts no corner."""
    padded, (height, width) = np.pad(terrain, 1), terrain.shape
    allowed = terrain != _BLOCKED
    for x, y in {(dx, dy), (dx, 0), (0, dy)}:
        allowed &= padded[1 + y : 1 + y + height, 1 + x : 1 + x + width] == terrain
    return np.asarray(allowed)
