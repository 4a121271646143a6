"""Small scenarios that each isolate one difficulty."""

from swarm_gym.core.graph import Edge, Vertex
from swarm_gym.core.safety import Table, Weibull
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.uncertainty import Uncertainty


def two_routes() -> Scenario:
    """The shortcut takes 4 and succeeds with 0.7; the detour takes 12 and succeeds with 0.98.

    A deadline of 10 allows the detour three times in four: 0.25 * 0.7 + 0.75 * 0.98 = 0.91.
    """
    return Scenario(
        name="two-routes",
        description="The optimum must randomise between a risky shortcut and a slow detour.",
        directed=True,
        vertices=[Vertex("start", 0, 0), Vertex("detour", 2, 2), Vertex("goal", 4, 0)],
        edges=[
            Edge("start", "goal", 4, 4, Table([4], [0.7])),
            Edge("start", "detour", 6, 6, Table([6], [1.0])),
            Edge("detour", "goal", 6, 6, Table([6], [0.98])),
        ],
        start="start",
        targets=["goal"],
        time_step=1,
        deadline=10,
    )


def crash_loophole() -> Scenario:
    """The ford arrives on time with 0.6. The road takes 44 and succeeds with 0.95; a crash on it takes 4.

    A deadline of 34 allows the road three times in four if the other robots crash: 0.75 * 0.95 = 0.7125.
    """
    return Scenario(
        name="crash-loophole",
        description="A crash stops the clock, so the optimum wrecks some robots and lets the rest be late.",
        directed=True,
        vertices=[Vertex("start", 0, 0), Vertex("bridge", 1, 2), Vertex("goal", 4, 0)],
        edges=[
            Edge("start", "goal", 34, 34, Table([34], [0.6])),
            Edge("start", "bridge", 4, 14, Table([4, 14], [0.0, 1.0])),
            Edge("bridge", "goal", 30, 30, Table([30], [0.95])),
        ],
        start="start",
        targets=["goal"],
        time_step=10,
        deadline=34,
    )


def rare_failures() -> Scenario:
    """Four stages, each passed by the north or the south. Which side is safer alternates."""
    vertices = [Vertex("gate0", 0, 0)]
    edges = []
    for stage in range(4):
        before = f"gate{stage}"
        after = f"gate{stage + 1}"
        safer_side = "north" if stage % 2 == 0 else "south"
        vertices.append(Vertex(after, 2 * stage + 2, 0))
        for side, y in (("north", 1), ("south", -1)):
            middle = f"{side}{stage}"
            extra_risk = 0 if side == safer_side else 14
            safety = Weibull(scale=(50 + 4 * stage + extra_risk) / 100, shape=1)
            vertices.append(Vertex(middle, 2 * stage + 1, y))
            edges += [Edge(before, middle, 3, 7, safety), Edge(middle, after, 3, 7, safety)]
    return Scenario(
        name="rare-failures",
        description="One optimal run in a thousand fails, so samples say little about which move is safer.",
        directed=True,
        vertices=vertices,
        edges=edges,
        start="gate0",
        targets=["gate4"],
        time_step=1,
        deadline=40.5,
    )


def five_lanes() -> Scenario:
    """The adversary can double the time of any one slow crossing, but not of two."""
    lanes = {f"lane{i + 1}": success for i, success in enumerate((0.99, 0.98, 0.97, 0.96, 0.95))}
    return Scenario(
        name="five-lanes",
        description="Delays strike the busiest lane, so the optimum spreads over lanes that are less safe.",
        directed=True,
        vertices=[
            Vertex("start", 0, 0),
            *(Vertex(lane, 2, 2 - i) for i, lane in enumerate(lanes)),
            Vertex("goal", 8, 0),
        ],
        edges=[
            *(Edge("start", lane, 1, 1, Table([1], [1.0])) for lane in lanes),
            *(Edge(lane, "goal", 4, 10, Table([4, 10], [0.6, success])) for lane, success in lanes.items()),
        ],
        start="start",
        targets=["goal"],
        time_step=6,
        deadline=12.3,
        uncertainty=Uncertainty(1, budget=10),
    )
