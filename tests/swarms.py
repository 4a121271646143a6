"""Swarms small enough to solve by hand, and a test for sampled rates."""

from scipy.stats import binomtest

from swarm_gym import Edge, Scenario, Table, Vertex


def corridor(**changes):
    """start - near - far. An edge takes 2 and succeeds with 0.5, or takes 4 and succeeds with 0.8.

    With the deadline 5, a robot for `near` goes slowly: 0.8. One for `far` succeeds with 0.4 in a mean time
    of 4 (fast, then slow) or with 0.64 in 7.2 (slow twice), and takes the second 5 times in 16: 0.475.
    """
    safety = Table([2, 4], [0.5, 0.8])
    return Scenario(
        name="corridor",
        directed=True,
        vertices=[Vertex("start", 0, 0), Vertex("near", 4, 0), Vertex("far", 8, 0)],
        edges=[Edge("start", "near", 2, 4, safety, length=4), Edge("near", "far", 2, 4, safety, length=4)],
        start="start",
        targets=["near", "far"],
        time_step=2,
        deadline=5,
    ).replace(**changes)


def fork(**changes):
    """Half the robots pass from s to the hub. From there the ways to a and b are safe. Each edge takes 1."""
    links = [("s", "hub", 0.5), ("hub", "a", 1.0), ("hub", "b", 1.0)]
    return Scenario(
        name="fork",
        directed=True,
        vertices=[Vertex("s", 0, 0), Vertex("hub", 1, 0), Vertex("a", 1, 1), Vertex("b", 1, -1)],
        edges=[Edge(u, v, 1, 1, Table([1], [safety])) for u, v, safety in links],
        start="s",
        targets=["a", "b"],
        time_step=1,
        deadline=2,
    ).replace(**changes)


def is_plausible(outcomes, chance):
    """False only once in 10,000 when each outcome really is true with this chance."""
    return binomtest(int(sum(outcomes)), len(outcomes), chance).pvalue > 1e-4
