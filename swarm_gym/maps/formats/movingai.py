"""The grid maps of the MovingAI pathfinding benchmarks."""

import math
import re

import numpy as np
from scipy.ndimage import distance_transform_edt

from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.core.limits import MAX_MAP_EDGES, MAX_PIXELS
from swarm_gym.maps.network import WHITE, Link, Network, Plane, Point, check_edge_count
from swarm_gym.maps.parsing.occupancy_grid import UNKNOWN_GREY
from swarm_gym.maps.robot import Robot, narrowness
from swarm_gym.maps.source import Format, Source

# Swamp can be entered from ground. Water can be crossed, but not entered from either.
# The League of Robot Runners adds E, a delivery point.
_BLOCKED = 0
_LAND = 1
_WATER = 2
_TERRAIN = dict.fromkeys("@OT", _BLOCKED) | dict.fromkeys(".GSE", _LAND) | {"W": _WATER}
_SHADES = np.array([0, WHITE, UNKNOWN_GREY], dtype=np.uint8)  # Of each kind of terrain, in the floor plan.
_HEADER = re.compile(r"^[ \t]*(type[ \t]+octile|height[ \t]+\d+\s+width[ \t]+\d)", re.I | re.M)
_EXPECTED_HEADER = "expected the lines `type octile`, `height N`, `width N` and `map`"
_MAP_LINE = re.compile(r"^[ \t]*map[ \t]*$", re.I | re.M)
_SIZE = re.compile("[1-9][0-9]{0,20}")
_STEPS = [(1, 0), (0, 1), (1, 1), (-1, 1)]  # Half of the eight, since links are two-way.


def _recognises(source: Source) -> bool:
    return bool(_HEADER.search(source.head))


def _read(source: Source) -> Network:
    terrain = _terrain(source.text)
    height, width = terrain.shape
    can_step = {(dx, dy): _can_step(terrain, dx, dy) for dx, dy in _STEPS}
    check_edge_count(sum(map(np.count_nonzero, can_step.values())))
    if np.count_nonzero(terrain) > MAX_MAP_EDGES:
        raise ScenarioError(f"the map has more open cells than the limit of {MAX_MAP_EDGES:,}")
    cell_size = 1.0 if source.resolution is None else source.resolution

    ids = {}  # By the cell's index in the flattened grid.
    places: dict[str, Point | None] = {}
    for y, x in np.argwhere(terrain).tolist():
        name = f"{x},{y}"
        ids[y * width + x] = name
        places[name] = (x, y)

    of_cell = _narrowness_of_cells(terrain, cell_size, source.robot).ravel()
    links = []
    for (dx, dy), allowed in can_step.items():
        tails = np.flatnonzero(allowed)
        heads = tails + dy * width + dx
        length = math.hypot(dx, dy) * cell_size
        means = ((of_cell[tails] + of_cell[heads]) / 2).round(3)
        for u, v, mean in zip(tails.tolist(), heads.tolist(), means.tolist(), strict=True):
            links.append(Link(ids[u], ids[v], length, narrowness=mean))

    # y is the row, and a floor plan has its largest y on top.
    plan = FloorPlan.from_pixels(_SHADES[np.flipud(terrain)], 1.0, (-0.5, -0.5, 0.0))
    return Network(
        places,
        links,
        unit="metres" if cell_size == 1 else "map units",
        plane=Plane(cell_size),
        floor_plan=plan,
        notes=[f"{width} x {height} cells of {cell_size:g} m."],
    )


def _terrain(text: str) -> Ints:
    """The kind of terrain in each cell, as [y, x]."""
    map_line = _MAP_LINE.search(text)
    if map_line is None:
        raise ScenarioError(_EXPECTED_HEADER)
    height, width = _size(text[: map_line.start()])
    first_line = text.count("\n", 0, map_line.end()) + 1
    rows = []
    for number, line in enumerate(text[map_line.end() :].upper().split("\n"), first_line):
        row = line.strip()
        if not row:
            continue
        unknown = set(row) - _TERRAIN.keys()
        if unknown:
            raise ScenarioError(f"line {number}: unknown terrain {min(unknown)!r}; use {' '.join(_TERRAIN)}")
        if len(row) != width:
            raise ScenarioError(f"line {number}: {len(row)} cells, but the width is {width}")
        rows.append(row)
    if len(rows) != height:
        raise ScenarioError(f"{len(rows)} rows, but the height is {height}")
    codes = "".join(rows).translate(str.maketrans(_TERRAIN)).encode()
    return np.frombuffer(codes, dtype=np.int8).reshape(height, width)


def _size(header_text: str) -> tuple[int, int]:
    """The height and the width that the header states."""
    header = dict(re.findall(r"(type|height|width)[ \t]+(\w+)", header_text.lower()))
    if not _SIZE.fullmatch(header.get("height", "")) or not _SIZE.fullmatch(header.get("width", "")):
        raise ScenarioError(_EXPECTED_HEADER)
    if header.get("type", "octile") != "octile":
        raise ScenarioError(f"the type must be octile, not {header['type']!r}")
    height = int(header["height"])
    width = int(header["width"])
    if height * width > MAX_PIXELS:
        raise ScenarioError(f"{width} x {height} cells are over the limit of {MAX_PIXELS:,}")
    return height, width


def _can_step(terrain: Ints, dx: int, dy: int) -> Bools:
    """The cells from which this step stays on one kind of terrain, and cuts no corner."""
    height, width = terrain.shape
    padded = np.pad(terrain, 1)
    allowed = terrain != _BLOCKED
    for x, y in {(dx, dy), (dx, 0), (0, dy)}:
        neighbour = padded[1 + y : 1 + y + height, 1 + x : 1 + x + width]
        allowed &= neighbour == terrain
    return np.asarray(allowed)


def _narrowness_of_cells(terrain: Ints, cell_size: float, robot: Robot) -> Floats:
    walled_in = np.pad(terrain, 1)
    to_blocked_centre = distance_transform_edt(walled_in)[1:-1, 1:-1]
    clearance = np.abs(to_blocked_centre - 0.5) * cell_size  # A wall begins half a cell before its centre.
    return narrowness(robot, clearance)


MOVINGAI = Format(name="MovingAI map", options={"resolution"}, recognises=_recognises, read=_read)
