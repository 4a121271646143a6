"""Town centres: slow one-way streets, and two-way avenues that are faster but busier."""

from itertools import pairwise

from swarm_gym.scenarios.families.sketch import Dice, Link, Sketch

_BLOCK, _JITTER = 100, 20  # Metres.
_STREET_SPEED, _AVENUE_SPEED = 8.0, 10.0
_AVENUE_CHANCE, _AVENUE_TRAFFIC = 0.3, 1.5
_TRAFFIC_SPREAD, _BLOCK_SPREAD = 0.7, 1.0  # Of a whole road, and of one block of it.


def streets(dice: Dice, columns: int, rows: int) -> Sketch:
    places = [
        (_BLOCK * column + dice.uniform(-_JITTER, _JITTER), _BLOCK * row + dice.uniform(-_JITTER, _JITTER))
        for row in range(rows)
        for column in range(columns)
    ]
    east_west = [range(row * columns, (row + 1) * columns) for row in range(rows)]
    north_south = [range(column, rows * columns, columns) for column in range(columns)]
    links = []
    for roads in (east_west, north_south):
        for number, junctions in enumerate(roads):
            # The outer roads are two-way, so every one-way street can be entered and left.
            is_outer, is_avenue = number in (0, len(roads) - 1), dice.chance(_AVENUE_CHANCE)
            directions = (1, -1) if is_outer or is_avenue else (1 if number % 2 else -1,)
            speed = _AVENUE_SPEED if is_avenue else _STREET_SPEED
            traffic = (_AVENUE_TRAFFIC if is_avenue else 1.0) * dice.factor(_TRAFFIC_SPREAD)
            links += [
                Link(u, v, speed, traffic * dice.factor(_BLOCK_SPREAD))
                for direction in directions
                for u, v in pairwise(junctions[::direction])
            ]
    return Sketch(places, links, directed=True)
