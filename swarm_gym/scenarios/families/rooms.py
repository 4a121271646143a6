"""Floor plans: rooms of uneven size and clutter, joined by doors, with a few clear corridors."""

from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from swarm_gym.core.floor_plan import FloorPlan
from swarm_gym.scenarios.families.sketch import Dice, Link, Sketch

_TOP_SPEED = 1.5
_CORRIDOR_CHANCE, _CORRIDOR_WIDTH, _CORRIDOR_CLUTTER = 0.2, 3, 0.6
_DOOR_CHANCE = 0.8  # Enough for several routes of about the same length.
_CLUTTER_SPREAD, _DOOR_SPREAD = 0.9, 1.0
_PIXELS_PER_METRE = 4


def rooms(dice: Dice, columns: int, rows: int) -> Sketch:
    is_corridor = [dice.chance(_CORRIDOR_CHANCE) for _ in range(rows)]
    walls_x = [0, *accumulate(dice.integer(4, 8) for _ in range(columns))]
    walls_y = [0, *accumulate(_CORRIDOR_WIDTH if narrow else dice.integer(4, 8) for narrow in is_corridor)]
    places = [((w + e) / 2, (s + n) / 2) for s, n in pairwise(walls_y) for w, e in pairwise(walls_x)]
    clutter = [
        _CORRIDOR_CLUTTER if is_corridor[room // columns] else dice.factor(_CLUTTER_SPREAD)
        for room in range(len(places))
    ]
    pixels = np.full(
        (walls_y[-1] * _PIXELS_PER_METRE + 1, walls_x[-1] * _PIXELS_PER_METRE + 1), 255, np.uint8
    )
    pixels[np.multiply(walls_y, _PIXELS_PER_METRE)] = pixels[:, np.multiply(walls_x, _PIXELS_PER_METRE)] = 0

    links = []
    for room, (x, y) in enumerate(places):
        row, column = divmod(room, columns)
        if column + 1 < columns and (is_corridor[row] or dice.chance(_DOOR_CHANCE)):
            hazard = (clutter[room] + clutter[room + 1]) / 2 * dice.factor(_DOOR_SPREAD)
            links.append(Link(room, room + 1, _TOP_SPEED, hazard))
            _open_wall(pixels, walls_x[column + 1], y, _CORRIDOR_WIDTH if is_corridor[row] else 1.5)
        if row + 1 < rows and dice.chance(_DOOR_CHANCE):
            hazard = (clutter[room] + clutter[room + columns]) / 2 * dice.factor(_DOOR_SPREAD)
            links.append(Link(room, room + columns, _TOP_SPEED, hazard))
            _open_wall(pixels.T, walls_y[row + 1], x, 1.5)
    return Sketch(places, links, floor_plan=FloorPlan.from_pixels(pixels[::-1], 1 / _PIXELS_PER_METRE))


def _open_wall(pixels: NDArray[np.uint8], wall: int, centre: float, width: float) -> None:
    low, high = (round((centre + side * width / 2) * _PIXELS_PER_METRE) for side in (-1, 1))
    pixels[low + 1 : high, wall * _PIXELS_PER_METRE] = 255
