"""Departures at which robots keep apart, with their routes and speeds unchanged.

The robots choose in turn, and each takes the earliest departure that keeps it clear of those before it. Any
two that drive can be kept apart so. A parked robot is avoided only by passing before it arrives, which is
what decides the turns.
"""

import bisect
from collections import Counter
from collections.abc import Sequence

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers.swarm.fleet.motion import Points, Segments, Traffic, time_within

# Departures are whole hundredths of a second, as in the timestamp of a VDA 5050 order.
_STEPS_A_SECOND = 100
# A robot looks for a gap only among this many of the latest departures, which bounds its work.
_MOST_OVERTAKEN = 50
# A larger team tries only the first ranking.
_MOST_COMPARED = 200
_ROUNDING = 1e-9


def stagger_departures(traffic: Traffic, slack: Floats) -> Floats:
    """Each robot's departure, in seconds from the first. No two then touch while both drive.

    `slack` is how long each can wait and not be late. Of a few orders, the one with the least harm is taken.
    """
    schedules = []
    for ranking in _rankings(traffic, slack):
        turns = _turns(traffic, ranking)
        schedules.append(_depart_in_order(traffic, [robot for turn in turns for robot in turn]))
        # Among robots that pass one another's targets, no order is sure to be the better one.
        if _count_blocked(traffic, schedules[-1]) > 0:
            schedules.append(_depart_in_order(traffic, [robot for turn in turns for robot in reversed(turn)]))
    return min(schedules, key=lambda departures: _harm(traffic, slack, departures))


def _rankings(traffic: Traffic, slack: Floats) -> list[Ints]:
    """Orders that tend to be good. A fast robot waits long to follow a slow one, but not the reverse."""
    fastest_first = np.argsort(-traffic.mean_speeds, kind="stable")
    if len(slack) > _MOST_COMPARED:
        return [fastest_first]
    most_urgent_first = np.argsort(slack, kind="stable")
    rankings = [fastest_first, most_urgent_first]
    return [*rankings, *(_spares_last(traffic, ranking) for ranking in rankings)]


def _spares_last(traffic: Traffic, ranking: Ints) -> Ints:
    """The same order, except that every target gets a robot before any gets another."""
    sent: Counter[int] = Counter()
    rounds = []
    for spot in traffic.spot_of[ranking].tolist():
        rounds.append(sent[spot])
        sent[spot] += 1
    return ranking[np.argsort(rounds, kind="stable")]


def _harm(traffic: Traffic, slack: Floats, departures: Floats) -> tuple[int, int, int, float]:
    """By falling weight: parked robots in the way, targets reached only late, late robots, and waiting."""
    is_late = departures > slack
    targets_missed = len(traffic.spots) - len(np.unique(traffic.spot_of[~is_late]))
    return _count_blocked(traffic, departures), targets_missed, int(is_late.sum()), float(departures.sum())


def _turns(traffic: Traffic, ranking: Ints) -> list[list[int]]:
    """The robots as ranked, but each before those that park in its way. A cycle of such shares a turn."""
    import networkx as nx

    priority = {robot: place for place, robot in enumerate(ranking.tolist())}
    graph: nx.DiGraph[object] = nx.DiGraph()
    for robot, spot in enumerate(traffic.spot_of.tolist()):
        graph.add_edge(("spot", spot), robot)
    for robot, spot in np.argwhere(np.isfinite(traffic.last_near)).tolist():
        graph.add_edge(robot, ("spot", spot))

    cycles = nx.condensation(graph)
    turns = {}
    for number in cycles:
        members = cycles.nodes[number]["members"]
        turns[number] = sorted(members & priority.keys(), key=priority.__getitem__)
    order = nx.lexicographical_topological_sort(
        cycles, key=lambda number: [*map(priority.get, turns[number])]
    )
    return [turns[number] for number in order]


def _depart_in_order(traffic: Traffic, order: Sequence[int]) -> Floats:
    departures = np.zeros(len(order))
    arrivals = np.full(len(order), -np.inf)
    taken: list[float] = []
    # When the robots so far have all passed each spot.
    free_from = np.full(len(traffic.spots), -np.inf)
    for robot in order:
        earliest = max(0.0, free_from[traffic.spot_of[robot]] - traffic.durations[robot])
        if len(taken) > _MOST_OVERTAKEN:
            earliest = max(earliest, taken[-_MOST_OVERTAKEN])

        own = traffic.segments(np.array([robot]), departures, parked=False)
        others = traffic.segments(np.flatnonzero(arrivals >= earliest), departures, parked=False)
        others = others.take(np.flatnonzero(others.end >= earliest))
        departure = _first_gap(*_ruled_out(own, others, traffic.clearance, earliest), earliest)

        departures[robot] = departure
        arrivals[robot] = departure + traffic.durations[robot]
        bisect.insort(taken, departure)
        passed = np.flatnonzero(np.isfinite(traffic.last_near[robot]))
        free_from[passed] = np.maximum(free_from[passed], departure + traffic.last_near[robot, passed])
    return departures


def _count_blocked(traffic: Traffic, departures: Floats) -> int:
    """How often a robot passes a spot, apart from its own, at which another has parked."""
    taken_from = np.full(len(traffic.spots), np.inf)
    np.minimum.at(taken_from, traffic.spot_of, departures + traffic.durations)
    passes = departures[:, None] + traffic.last_near
    return int(np.count_nonzero(np.isfinite(passes) & (passes > taken_from + _ROUNDING)))


def _first_gap(firsts: Floats, lasts: Floats, earliest: float) -> float:
    """The first departure from `earliest` on that lies in none of these closed intervals."""
    order = np.argsort(firsts)
    steps = np.append(
        np.ceil(earliest * _STEPS_A_SECOND), np.ceil((lasts[order] + _ROUNDING) * _STEPS_A_SECOND)
    )
    candidates = np.maximum.accumulate(steps) / _STEPS_A_SECOND
    is_free = candidates < np.append(firsts[order], np.inf) - _ROUNDING
    return float(candidates[is_free.argmax()])


def _ruled_out(own: Segments, others: Segments, clearance: float, earliest: float) -> tuple[Floats, Floats]:
    """The intervals of departure in which a robot, with the segments `own` from time 0, touches another.

    Let s and r be the times spent on the other's segment and on its own. The (s, r) at which they touch are
    an ellipse cut by a rectangle, and the departure is s - r plus a constant. So its extremes lie on the
    rectangle's sides, or where the ellipse has the slope 1.
    """
    own_places, other_places = _near_pairs(own, others, clearance, earliest)
    own = own.take(own_places)
    others = others.take(other_places)
    offset = others.origin - own.origin
    own_duration = own.end - own.start
    other_duration = others.end - others.start

    extremes = []
    for r in (0.0, own_duration):
        enter, leave = time_within(offset - own.velocity * r, others.velocity, other_duration, clearance)
        extremes += [np.where(enter <= leave, s - r, np.nan) for s in (enter, leave)]
    for s in (0.0, other_duration):
        enter, leave = time_within(offset + others.velocity * s, -own.velocity, own_duration, clearance)
        extremes += [np.where(enter <= leave, s - r, np.nan) for r in (enter, leave)]

    # There the line between the robots is at right angles to their relative velocity. Parallel segments
    # have no such point, and give NaN or infinity.
    relative = own.velocity - others.velocity
    with np.errstate(divide="ignore", invalid="ignore"):
        for side in (1j, -1j):
            shift = side * clearance * relative / np.abs(relative) - offset
            s = _cross(shift, own.velocity) / _cross(others.velocity, own.velocity)
            r = _cross(shift, others.velocity) / _cross(others.velocity, own.velocity)
            is_inside = (s >= 0) & (s <= other_duration) & (r >= 0) & (r <= own_duration)
            gap = np.abs(offset + others.velocity * s - own.velocity * r)
            extremes.append(np.where(is_inside & (gap <= clearance + _ROUNDING), s - r, np.nan))

    departures = others.start - own.start + np.array(extremes)
    firsts = np.fmin.reduce(departures)
    lasts = np.fmax.reduce(departures)
    can_touch = ~np.isnan(firsts)
    return firsts[can_touch], lasts[can_touch]


def _near_pairs(own: Segments, others: Segments, clearance: float, earliest: float) -> tuple[Ints, Ints]:
    """The pairs of segments whose enclosing circles are within the clearance, unless the other's is over."""
    own_middles, own_radii = _enclosing_circles(own)
    other_middles, other_radii = _enclosing_circles(others)
    is_near = np.abs(own_middles[:, None] - other_middles) < own_radii[:, None] + other_radii + clearance
    is_ahead = earliest + own.start[:, None] <= others.end
    own_places, other_places = np.nonzero(is_near & is_ahead)
    return own_places, other_places


def _enclosing_circles(segments: Segments) -> tuple[Points, Floats]:
    half = segments.velocity * (segments.end - segments.start) / 2
    return segments.origin + half, np.abs(half)


def _cross(first: Points, second: Points) -> Floats:
    return (first.conj() * second).imag
