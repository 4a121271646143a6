"""Town centres: slow one-way streets, and two-way avenues that are faster but busier."""

from itertools import pairwise

from swarm_gym.scenarios.families.sketch import Dice, Link, Sketch

_BLOCK = 100  # Metres.
_JITTER = 20
_STREET_SPEED = 8.0
_AVENUE_SPEED = 10.0
_AVENUE_CHANCE = 0.3
_AVENUE_TRAFFIC = 1.5
_TRAFFIC_SPREAD = 0.7  # Of a whole road.
_BLOCK_SPREAD = 1.0  # Of one block of it.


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
            is_avenue = dice.chance(_AVENUE_CHANCE)
            speed = _AVENUE_SPEED if is_avenue else _STREET_SPEED
            usual_traffic = _AVENUE_TRAFFIC if is_avenue else 1.0
            traffic = usual_traffic * dice.factor(_TRAFFIC_SPREAD)
            # The outer roads are two-way, so every one-way street can be entered and left.
            is_two_way = is_avenue or number in (0, len(roads) - 1)
            blocks: list[tuple[int, int]] = []
            if is_two_way or number % 2 == 1:
                blocks += pairwise(junctions)
            if is_two_way or number % 2 == 0:
                blocks += pairwise(reversed(junctions))
            links += [Link(u, v, speed, traffic * dice.factor(_BLOCK_SPREAD)) for u, v in blocks]
    return Sketch(places, links, directed=True)
