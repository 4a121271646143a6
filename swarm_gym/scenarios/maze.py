"""A maze with one long way through, and no reward before its end."""

import random
from string import ascii_lowercase

from swarm_gym.core.graph import Edge, Vertex
from swarm_gym.core.safety import Power
from swarm_gym.core.scenario import Scenario

_SIDE = 7

_Cell = tuple[int, int]


def maze() -> Scenario:
    rng = random.Random(3)
    cells = [(x, y) for y in range(_SIDE) for x in range(_SIDE)]
    return Scenario(
        name="maze",
        description="The only reward lies at the end of a long route, which a random walk seldom survives.",
        vertices=[Vertex(_name(cell), *cell) for cell in cells],
        edges=[
            Edge(_name(a), _name(b), 1, 3, Power(scale=round(0.2 + 0.2 * rng.random(), 2), shape=3))
            for a, b in _passages(cells, rng)
        ],
        start=_name(cells[0]),
        targets=[_name(cells[-1])],
        time_step=1,
        deadline=62,
    )


def _passages(cells: list[_Cell], rng: random.Random) -> list[tuple[_Cell, _Cell]]:
    """A spanning tree by depth-first search, which makes long winding corridors."""
    trail = [cells[0]]
    unseen = set(cells[1:])
    passages = []
    while trail:
        x, y = trail[-1]
        choices = [cell for cell in ((x + 1, y), (x, y + 1), (x - 1, y), (x, y - 1)) if cell in unseen]
        if choices:
            chosen = choices[int(rng.random() * len(choices))]
            unseen.remove(chosen)
            passages.append((trail[-1], chosen))
            trail.append(chosen)
        else:
            trail.pop()
    return passages


def _name(cell: _Cell) -> str:
    """As on a chessboard."""
    x, y = cell
    return f"{ascii_lowercase[x]}{y + 1}"
