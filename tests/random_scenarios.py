"""Small random scenarios, rich in what breaks solvers: dead ends, riskless loops, S = 0, zero times, ties."""

import random
from itertools import pairwise

import numpy as np
from hypothesis import strategies as st

from swarm_gym import Edge, Power, Scenario, Sigmoid, Table, Uncertainty, Vertex, Weibull

seeds = st.integers(0, 2**32)


def random_scenario(seed, *, most_vertices=7, most_levels=4, uncertain=None, scale=1.0):
    """All times are whole multiples of `scale`."""
    rng = random.Random(seed)
    size = rng.randint(2, most_vertices)
    route = [0, *rng.sample(range(1, size - 1), rng.randint(0, size - 2)), size - 1]
    links = list(pairwise(route))
    links += [(rng.randrange(size), rng.randrange(size)) for _ in range(rng.randint(0, 2 * size - 2))]
    rng.shuffle(links)

    def edge(u, v):
        first = rng.choice([0, 1, 1, 1, 2, 2, 3, 5])
        last = first + rng.randrange(most_levels)
        low, high = sorted(rng.choices([0, 0.1, 0.5, 0.5, 0.9, 1, 1], k=2))
        safety = rng.choice(
            [
                Table([first * scale, (last + 1) * scale], [low, high]),
                Table([0], [high]),
                Sigmoid(rng.uniform(-2, 4) * scale, rng.uniform(0.2, 4) / scale),
                Weibull(rng.uniform(0.5, 3) * scale, rng.uniform(0.5, 2.5)),
                Power(rng.uniform(0, 2) * scale, rng.uniform(1, 3)),
            ]
        )
        return Edge(str(u), str(v), first * scale, last * scale, safety)

    edges = [edge(u, v) for u, v in links]
    directed = rng.random() < 0.5
    deadline = rng.choice([rng.randint(0, 12), rng.uniform(0, 12)])
    ratio = rng.choice([0.1, 0.5, 2])
    budget = rng.choice([{"budget": rng.uniform(0, 6) * scale}, {"factor": rng.choice([0.01, 0.1, 0.3, 1])}])
    if uncertain is None:
        uncertain = rng.random() < 0.5
    return Scenario(
        vertices=[Vertex(str(vertex)) for vertex in range(size)],
        edges=edges,
        directed=directed,
        start="0",
        targets=[str(size - 1)],
        time_step=scale,
        deadline=deadline * scale,
        uncertainty=Uncertainty(ratio, **budget) if uncertain else None,
    )


def random_table(scenario, seed):
    """A policy that tries every action."""
    model = scenario.model()
    return np.random.default_rng(seed).dirichlet(np.ones(model.action_count), model.vertex_count + 1)


def random_grid(seed, side, *, share=0.6, budget=None):
    """Corner to corner, with times on no grid. The deadline is about `share` of a slow crossing."""
    rng = random.Random(seed)
    size = side * side
    links = [(v, v + 1) for v in range(size) if (v + 1) % side] + [(v, v + side) for v in range(size - side)]

    def edge(u, v):
        t_min = rng.uniform(3, 7)
        return Edge(u, v, t_min, t_min + 9, Sigmoid(t_min - rng.random(), rng.uniform(0.7, 1.3)))

    edges = [edge(u, v) for u, v in links]
    deadline = share * 28 * (side - 1)
    return Scenario(
        vertices=[Vertex(vertex) for vertex in range(size)],
        edges=edges,
        start=0,
        targets=[size - 1],
        levels=5,
        deadline=deadline,
        uncertainty=None if budget is None else Uncertainty(0.5, budget=budget * deadline),
    )


def sketch(*edges, deadline, **settings):
    """One-way edges (u, v, time, success) from "s" to "g"."""
    names = dict.fromkeys(end for edge in edges for end in edge[:2])
    return Scenario(
        vertices=[Vertex(name) for name in names],
        edges=[
            Edge(u, v, t, t, safety if callable(safety) else Table([t], [safety]))
            for u, v, t, safety in edges
        ],
        directed=True,
        start="s",
        targets=["g"],
        time_step=1,
        deadline=deadline,
        **settings,
    )
