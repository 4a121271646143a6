"""Slow, plain answers that share no code with the solvers. They read only a scenario or its model."""

import itertools
from collections import namedtuple
from functools import cache

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, eye_array, hstack, vstack

Move = namedtuple("Move", "tail head time success")


def moves_of(scenario):
    """In the order of the action space, for scenarios with a `time_step`."""
    arcs = [(edge.u, edge.v, edge) for edge in scenario.edges]
    arcs += [(v, u, edge) for u, v, edge in arcs if not scenario.directed and u != v]
    arcs.sort(key=lambda arc: next(i for i, edge in enumerate(scenario.edges) if edge is arc[2]))
    ways_out = {u for u, _, _ in arcs} | {scenario.targets[0]}
    return [
        Move(u, v, time, edge.safety(time) if v in ways_out else 0.0)
        for vertex in scenario.vertices
        for u, v, edge in arcs
        if u == vertex.id
        for time in np.arange(edge.t_min, edge.t_max + scenario.time_step / 2, scenario.time_step)
    ]


def delay_limits(scenario, moves):
    """Each move's largest delay, and the budget."""
    uncertainty = scenario.uncertainty
    if uncertainty is None:
        return np.zeros(len(moves)), 0.0
    bounds = np.array([uncertainty.ratio * move.time * (move.tail != scenario.targets[0]) for move in moves])
    if uncertainty.budget is None:
        return bounds, uncertainty.factor * bounds.sum()
    return bounds, uncertainty.budget


def corners(bounds, budget):
    """Every vertex of {0 <= delays <= bounds, sum(delays) <= budget}."""
    for full in itertools.product([0.0, 1.0], repeat=len(bounds)):
        delays = bounds * full
        rest = budget - delays.sum()
        if rest >= 0:
            yield delays
            for index in np.flatnonzero((delays == 0) & (bounds > rest)):
                yield delays + rest * np.eye(len(bounds))[index]


def best_success(scenario):
    """The optimum with one constraint for each corner of the uncertainty set; None if it is infeasible."""
    goal = scenario.targets[0]
    moves = [move for move in moves_of(scenario) if move.tail != goal]
    places = [vertex.id for vertex in scenario.vertices if vertex.id != goal]
    bounds, budget = delay_limits(scenario, moves)
    times = np.array([move.time for move in moves])
    rows = [times + delays for delays in corners(bounds, budget)] if budget else [times]
    result = linprog(
        [-move.success * (move.head == goal) for move in moves],
        A_ub=rows,
        b_ub=[scenario.deadline] * len(rows),
        A_eq=[[(move.tail == at) - move.success * (move.head == at) for move in moves] for at in places],
        b_eq=[at == scenario.start for at in places],
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    assert result.status in (0, 2)
    return -result.fun if result.status == 0 else None


def best_within_limits(model):
    """The optimum under all of a model's limits, by one linear program; None if it is infeasible.

    The variables are each move's uses, their excess over a level, and that level: the dual of the delays.
    """
    moves = np.flatnonzero(model.tail != model.target)
    count = len(moves)
    entries = np.append(np.ones(count), -model.success[moves])
    places = np.append(model.tail[moves], model.head[moves]), np.tile(np.arange(count), 2)
    balance = csr_array((entries, places), shape=(model.vertex_count, 2 * count + 1))
    limited = np.zeros((1 + len(model.further_costs), 2 * count + 1))
    limited[0] = [*model.time[moves], *(model.ratio * model.time[moves]), model.budget]
    for row, cost in enumerate(model.further_costs, start=1):
        limited[row, :count] = cost.per_move[moves]
    covered = hstack([eye_array(count), -eye_array(count), csr_array(-np.ones((count, 1)))])
    vertices = np.flatnonzero(np.arange(model.vertex_count) != model.target)
    result = linprog(
        balance[[model.target]].toarray()[0],
        A_ub=vstack([csr_array(limited), covered]),
        b_ub=[model.deadline, *(cost.limit for cost in model.further_costs), *np.zeros(count)],
        A_eq=balance[vertices],
        b_eq=vertices == model.start,
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    assert result.status in (0, 2)
    return -result.fun if result.status == 0 else None


def on_time_chance(scenario, table=None):
    """By recursion over whole routes: the best chance, or that of a table [vertex, action]."""
    moves = moves_of(scenario)
    _, budget = delay_limits(scenario, moves)
    ratio = scenario.uncertainty.ratio if scenario.uncertainty else 0

    @cache
    def chance(at, elapsed):
        if elapsed + min(budget, ratio * elapsed) > scenario.deadline + 1e-9:
            return 0.0
        if at == scenario.targets[0]:
            return 1.0
        own = [move for move in moves if move.tail == at]
        options = [
            move.success * chance(move.head, elapsed + move.time) if move.success else 0 for move in own
        ]
        if table is None:
            return max(options)
        return sum(
            weight * options[action % len(own)] for action, weight in enumerate(table[scenario.index(at)])
        )

    return chance(scenario.start, 0.0)
