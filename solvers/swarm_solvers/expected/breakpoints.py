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
from swarm_solvers.expected.occupation import Flow
from swarm_solvers.expected.pricing import Pricer
from swarm_solvers.expected.shortest_path_kernels import NO_MOVE, evaluate_choice
from swarm_solvers.loss import NO_LOSS

# A search of this many moves, besides a few times the route's own, is quicker than narrowing the map.
_FEW_MOVES, _ROUTE_MULTIPLE = 2_000, 3
# Building a part with more than this share of the moves costs more than searching it saves.
_WORTH_NARROWING = 0.5
# A move must win by this share of the costs to be kept, or all that tie would be.
_ROUNDING = 4e-15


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


def breakpoints(pricer: Pricer, report: Callable[[int], object]) -> list[tuple[float, float, float]]:
    """The time, failure and success of each breakpoint, from the quickest to the safest."""
    loss, quickest = pricer.loss, pricer.quickest()
    trees = (_tree(pricer, math.inf), _tree(pricer, 0.0)) if _is_large(pricer, quickest) else None
    points, last = [], quickest
    pending = [_Interval(pricer, quickest, pricer.safest(), trees)]
    while pending:
        pricer, fast, slow, trees = pending.pop()
        if slow.time <= last.time * (1 + FEASIBILITY_TOLERANCE):
            last = min(last, slow, key=loss.of)
            continue
        price, tree = crossing_price(slow, fast, loss), None
        if trees is not None and _is_large(pricer, slow):
            pricer, trees = _narrowed(pricer, *trees)
            tree = _tree(pricer, price)
        rival = pricer.best(price) if tree is None else pricer.flow(tree.choice, pricer.model.time)
        if fast.time <= rival.time < slow.time and is_cheaper(rival, slow, fast, price, loss):
            pending.append(_Interval(pricer, rival, slow, tree and trees and (tree, trees[1])))
            pending.append(_Interval(pricer, fast, rival, tree and trees and (trees[0], tree)))
        else:
            points.append((last.time, last.failure_probability, last.success_probability))
            last = slow
            report(len(points) + 1)
    return [*points, (last.time, last.failure_probability, last.success_probability)]


def _is_large(pricer: Pricer, flow: Flow) -> bool:
    return pricer.model.move_count > _FEW_MOVES + _ROUTE_MULTIPLE * len(flow.moves)


def _tree(pricer: Pricer, price: float) -> _Tree:
    """An infinite price stands for time alone."""
    model, (penalty, prize) = pricer.model, pricer.loss
    value, choice = pricer.values(
        price if price < math.inf else 1.0,
        model.time,
        loss=None if price < math.inf else NO_LOSS,
        everywhere=True,
    )
    ending = np.flatnonzero(np.isfinite(value) & (choice != NO_MOVE))
    # Where no run ends the time is NaN, so that no move which leads there is kept.
    loss, time = np.zeros(len(value)), np.where(np.isfinite(value), 0.0, np.nan)
    loss[model.target] = -prize
    evaluate_choice(pricer.graph, model.time, penalty, 0.0, loss, choice, ending)
    evaluate_choice(pricer.graph, model.time, 0.0, 1.0, time, choice, ending)
    return _Tree(price, choice, loss, time)


def _contenders(pricer: Pricer, fast: _Tree, slow: _Tree) -> Bools:
    """The moves that may be the best of their vertex at a price between those of the two trees."""
    model, low, speeds = pricer.model, slow.price, np.diff(pricer.model.arc_offsets)
    tail, head = model.tail[model.arc_offsets[:-1]], model.head[model.arc_offsets[:-1]]
    base = slow.loss + low * slow.time
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        slope = fast.time + ((fast.loss + low * fast.time) - base) / (fast.price - low)
        # A move does best against the tangents where they cross. Where they do not, nothing beats them.
        crossing = np.clip((fast.loss - slow.loss) / (slow.time - fast.time), low, fast.price)
        tangent = slow.loss + crossing * slow.time
        tangent -= _ROUNDING * (np.abs(slow.loss) + crossing * slow.time)
        # A finite stand-in for NaN keeps the moves that fail before they get there.
        chord = np.nan_to_num(base[head] + (crossing[tail] - low) * slope[head], nan=np.finfo(float).max)
        offers = np.repeat(crossing[tail], speeds) * model.time
        offers += pricer.loss.penalty * model.failure
        offers += np.repeat(chord, speeds) * model.success
        kept = offers < np.repeat(tangent[tail], speeds)
    for tree in (fast, slow):
        kept[tree.choice[tree.choice != NO_MOVE]] = True
    kept[model.offsets[model.target] : model.offsets[model.target + 1]] = False
    return kept


def _narrowed(pricer: Pricer, fast: _Tree, slow: _Tree) -> tuple[Pricer, tuple[_Tree, _Tree]]:
    """The part of the map that holds an optimum for every price between those of the two trees."""
    model, kept = pricer.model, _contenders(pricer, fast, slow)
    if np.count_nonzero(kept) > _WORTH_NARROWING * model.move_count:
        return pricer, (fast, slow)
    moves = np.flatnonzero(kept)
    tails, heads = model.tail[moves], np.where(model.success[moves] > 0, model.head[moves], model.target)
    reached = reached_from(model.start, tails, heads, model.vertex_count)
    reached[model.target] = True
    inside, vertices = reached[tails], np.flatnonzero(reached)
    renamed = (np.cumsum(reached) - 1).astype(model.head.dtype)
    moves, tails, heads = moves[inside], renamed[tails[inside]], renamed[heads[inside]]
    begins_arc = np.append(True, (np.diff(tails) != 0) | (np.diff(heads) != 0))
    part = dataclasses.replace(
        model,
        **{name: getattr(model, name)[moves] for name in ("edge", "time", "success", "failure")},
        offsets=offsets_from(np.bincount(tails, minlength=len(vertices))),
        arc_offsets=np.flatnonzero(np.append(begins_arc, True)),
        tail=tails,
        head=heads,
        start=int(renamed[model.start]),
        target=int(renamed[model.target]),
    )

    def within(tree: _Tree) -> _Tree:
        choice = tree.choice[vertices]
        choice = np.where(choice == NO_MOVE, NO_MOVE, np.searchsorted(moves, choice))
        return _Tree(tree.price, choice, tree.loss[vertices], tree.time[vertices])

    return Pricer(part, pricer.loss), (within(fast), within(slow))
