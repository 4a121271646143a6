"""Open ground: scattered waypoints, each joined to its nearest, over a field with hot spots of hazard."""

import numpy as np

from swarm_gym.scenarios.families.sketch import MOST_EDGES_OUT, Dice, Link, Sketch

_CELL, _MARGIN = 50, 6  # Metres. Each cell has one waypoint, so they never crowd together.
_REACH = 80  # The longest link.
_TOP_SPEED = 2.0
_CELLS_PER_HOT_SPOT = 7
_BACKGROUND, _PEAK = 0.3, 8.0  # The hazard far from any hot spot, and what one adds at its centre.
_GROUND_SPREAD = 0.7


def terrain(dice: Dice, columns: int, rows: int) -> Sketch:
    points = np.array(
        [
            [_CELL * cell + dice.integer(_MARGIN, _CELL - _MARGIN) for cell in (column, row)]
            for row in range(rows)
            for column in range(columns)
        ]
    )
    hot_spots = [
        (dice.uniform(0, _CELL * columns), dice.uniform(0, _CELL * rows), _CELL * dice.uniform(0.5, 1.2))
        for _ in range(columns * rows // _CELLS_PER_HOT_SPOT)
    ]
    squares = np.square(points[:, None] - points).sum(axis=2)  # Whole numbers, so ties are exact.
    pairs = np.argwhere(np.triu(squares <= _REACH**2, 1))
    degrees, ends = [0] * len(points), []
    for u, v in pairs[np.argsort(squares[tuple(pairs.T)], kind="stable")].tolist():
        if max(degrees[u], degrees[v]) < MOST_EDGES_OUT:
            ends.append((u, v))
            degrees[u] += 1
            degrees[v] += 1

    x, y = points[ends].mean(axis=1).T
    field = np.full(len(ends), _BACKGROUND)
    for spot_x, spot_y, radius in hot_spots:
        field += _PEAK * np.square(np.maximum(1 - ((x - spot_x) ** 2 + (y - spot_y) ** 2) / radius**2, 0))
    links = [
        Link(u, v, _TOP_SPEED, hazard * dice.factor(_GROUND_SPREAD))
        for (u, v), hazard in zip(ends, field.tolist(), strict=True)
    ]
    return Sketch([(x, y) for x, y in points.tolist()], links)
