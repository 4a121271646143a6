"""Every breakpoint of the frontier without uncertainty, by the method of Eisner and Severance.

Between two neighbours, the price at which they tie either finds a third or proves that there is none. That
is two searches a breakpoint, so they run on ever smaller parts of the map. Each vertex's least cost is
concave in the price: between two prices it lies above their chord and below their tangents. A move that
loses even by those bounds is never needed there (action elimination), nor is what only it leads to.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints, offsets_from
from swarm_gym.core.tolerances import FEASIBILITY_TOLERANCE
from swarm_solvers.evaluation.transitions import reached_from
from swarm_solvers.expected.lagrangian import crossing_price, is_cheaper
from swarm_solvers.expected.pricing import Flow, Pricer
from swarm_solvers.expected.shortest_path_kernels import NO_MOVE, evaluate_choice
from swarm_solvers.loss import NO_LOSS

# A search of this many moves, besides a few times the route's own, is quicker than narrowing the map.
_FEW_MOVES = 2_000
_ROUTE_MULTIPLE = 3
# Building a part with more than this share of the moves costs more than searching it saves.
_WORTH_NARROWING = 0.5
# A move must win by this share of the costs to be kept, or all that tie would be.
_ROUNDING = 4e-15


class CurvePoint(NamedTuple):
    """What an optimal policy for some deadline achieves."""

    time: float
    failure_probability: float
    success_probability: float

    @classmethod
    def of(cls, flow: Flow) -> "CurvePoint":
        return cls(flow.time, flow.failure_probability, flow.success_probability)


class _Tree(NamedTuple):
    """The best move of every vertex at `price`, with the loss and the time of following them from there."""

    price: float
    choice: Ints
    loss: Floats
    time: Floats


class _Interval(NamedTuple):
    """Two optima with breakpoints perhaps between them. Without trees, the map is narrowed no further."""

    pricer: Pricer
    fast: Flow
    slow: Flow
    trees: tuple[_Tree, _Tree] | None


def breakpoints(pricer: Pricer, report: Callable[[int], object]) -> list[CurvePoint]:
    """Each breakpoint, from the quickest to the safest. `report` is called with the number so far."""
    loss = pricer.loss
    quickest = pricer.quickest()
    trees = None
    if _is_large(pricer, quickest):
        trees = _tree(pricer, math.inf), _tree(pricer, 0.0)
    points = []
    last = quickest  # It joins the points once a slower one is known.
    pending = [_Interval(pricer, quickest, pricer.safest(), trees)]
    while pending:
        interval = pending.pop()
        if interval.slow.time <= last.time * (1 + FEASIBILITY_TOLERANCE):
            last = min(last, interval.slow, key=loss.of)
            continue
        halves = _split(interval)
        if halves is None:
            points.append(CurvePoint.of(last))
            last = interval.slow
            report(len(points) + 1)
        else:
            pending.extend(reversed(halves))
    return [*points, CurvePoint.of(last)]


def _split(interval: _Interval) -> tuple[_Interval, _Interval] | None:
    """The intervals on either side of a breakpoint, the quicker first. None if it holds no breakpoint."""
    pricer, fast, slow, trees = interval
    price = crossing_price(slow, fast, pricer.loss)
    if trees is not None and _is_large(pricer, slow):
        pricer, (fast_tree, slow_tree) = _narrowed(pricer, *trees)
        tree = _tree(pricer, price)
        rival = pricer.flow(tree.choice, pricer.model.time)
        halves = (
            _Interval(pricer, fast, rival, (fast_tree, tree)),
            _Interval(pricer, rival, slow, (tree, slow_tree)),
        )
    else:
        rival = pricer.best(price)
        halves = _Interval(pricer, fast, rival, None), _Interval(pricer, rival, slow, None)
    if fast.time <= rival.time < slow.time and is_cheaper(rival, slow, fast, price, pricer.loss):
        return halves
    return None


def _is_large(pricer: Pricer, flow: Flow) -> bool:
    return pricer.model.move_count > _FEW_MOVES + _ROUTE_MULTIPLE * len(flow.moves)


def _tree(pricer: Pricer, price: float) -> _Tree:
    """An infinite price stands for time alone."""
    model = pricer.model
    penalty, prize = pricer.loss
    if price == math.inf:
        value, choice = pricer.values(1.0, model.time, loss=NO_LOSS, everywhere=True)
    else:
        value, choice = pricer.values(price, model.time, everywhere=True)
    ending = np.flatnonzero(np.isfinite(value) & (choice != NO_MOVE))
    # Where no run ends the time is NaN, so that no move which leads there is kept.
    time = np.where(np.isfinite(value), 0.0, np.nan)
    loss = np.zeros(len(value))
    loss[model.target] = -prize
    evaluate_choice(pricer.graph, model.time, penalty, 0.0, loss, choice, ending)
    evaluate_choice(pricer.graph, model.time, 0.0, 1.0, time, choice, ending)
    return _Tree(price, choice, loss, time)


def _undominated_moves(pricer: Pricer, fast: _Tree, slow: _Tree) -> Bools:
    """The moves that may be the best of their vertex at a price between those of the two trees."""
    model = pricer.model
    speeds = np.diff(model.arc_offsets)
    tail = model.tail[model.arc_offsets[:-1]]
    head = model.head[model.arc_offsets[:-1]]
    low = slow.price
    base = slow.loss + low * slow.time
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        slope = fast.time + ((fast.loss + low * fast.time) - base) / (fast.price - low)
        # A move does best against the tangents where they cross. Where they do not, nothing beats them.
        crossing = np.clip((fast.loss - slow.loss) / (slow.time - fast.time), low, fast.price)
        tangent = slow.loss + crossing * slow.time
        tangent -= _ROUNDING * (np.abs(slow.loss) + crossing * slow.time)
        # A finite stand-in for NaN keeps the moves that fail before they get there.
        chord = np.nan_to_num(base[head] + (crossing[tail] - low) * slope[head], nan=np.finfo(float).max)
        action_values = np.repeat(crossing[tail], speeds) * model.time
        action_values += pricer.loss.penalty * model.failure
        action_values += np.repeat(chord, speeds) * model.success
        kept = action_values < np.repeat(tangent[tail], speeds)
    for tree in (fast, slow):
        kept[tree.choice[tree.choice != NO_MOVE]] = True
    kept[model.offsets[model.target] : model.offsets[model.target + 1]] = False
    return kept


def _narrowed(pricer: Pricer, fast: _Tree, slow: _Tree) -> tuple[Pricer, tuple[_Tree, _Tree]]:
    """The part of the map that holds an optimum for every price between those of the two trees."""
    model = pricer.model
    kept = _undominated_moves(pricer, fast, slow)
    if np.count_nonzero(kept) > _WORTH_NARROWING * model.move_count:
        return pricer, (fast, slow)
    moves = np.flatnonzero(kept)
    tails = model.tail[moves]
    heads = np.where(model.success[moves] > 0, model.head[moves], model.target)
    reached = reached_from(model.start, tails, heads, model.vertex_count)
    reached[model.target] = True

    vertices = np.flatnonzero(reached)
    inside = reached[tails]
    renumbered = (np.cumsum(reached) - 1).astype(model.head.dtype)
    moves = moves[inside]
    tails = renumbered[tails[inside]]
    heads = renumbered[heads[inside]]
    begins_arc = np.append(True, (np.diff(tails) != 0) | (np.diff(heads) != 0))
    part = dataclasses.replace(
        model,
        edge=model.edge[moves],
        time=model.time[moves],
        success=model.success[moves],
        failure=model.failure[moves],
        offsets=offsets_from(np.bincount(tails, minlength=len(vertices))),
        arc_offsets=np.flatnonzero(np.append(begins_arc, True)),
        tail=tails,
        head=heads,
        start=int(renumbered[model.start]),
        target=int(renumbered[model.target]),
    )

    def within(tree: _Tree) -> _Tree:
        choice = tree.choice[vertices]
        choice = np.where(choice == NO_MOVE, NO_MOVE, np.searchsorted(moves, choice))
        return _Tree(tree.price, choice, tree.loss[vertices], tree.time[vertices])

    return Pricer(part, pricer.loss), (within(fast), within(slow))
