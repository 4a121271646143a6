"""Conflicts and staggered departures, against dense sampling."""

import math
from itertools import combinations

import numpy as np
import pytest

from swarm_solvers.swarm.fleet import conflicts
from swarm_solvers.swarm.fleet.conflicts import find_conflicts
from swarm_solvers.swarm.fleet.motion import Motion, Traffic
from swarm_solvers.swarm.fleet.staggering import stagger_departures

CLEARANCE = 0.7


def random_motions(rng, count):
    """Walks from 0. On a grid they share ways, ends and speeds; off it they cross at any angle."""
    on_grid = rng.random() < 0.5
    motions = []
    for _ in range(count):
        steps = rng.integers(1, 6)
        if on_grid:
            moves = rng.choice([1, -1, 1j, -1j, 1, 0], steps)
            durations = rng.choice([1.0, 2.0], steps)
        else:
            moves = rng.normal(size=steps) + 1j * rng.normal(size=steps)
            durations = rng.uniform(0.5, 2, steps)
        motions.append(Motion((0.0, *np.cumsum(durations)), (0j, *np.cumsum(moves))))
    return motions


def place(motion, departure, times):
    """NaN before the departure."""
    return np.interp(times - departure, motion.times, motion.points, left=np.nan)


def distances(motions, departures, pair, times):
    first, second = (place(motions[robot], departures[robot], times) for robot in pair)
    return np.abs(first - second)


def listed(motions, departures):
    names = [str(robot) for robot in range(len(motions))]
    found, is_complete = find_conflicts(Traffic(motions, CLEARANCE), np.array(departures, dtype=float), names)
    assert is_complete
    return found


def staggered(motions):
    return stagger_departures(Traffic(motions, CLEARANCE), np.full(len(motions), np.inf))


@pytest.mark.parametrize("seed", range(40))
def test_conflicts_are_those_of_dense_sampling(seed):
    rng = np.random.default_rng(seed)
    motions = random_motions(rng, 5)
    departures = rng.choice([0, 0, 1, 2.5, 7.3], 5)
    found = listed(motions, departures)
    times = np.arange(0.0005, 20, 0.001)
    for pair in combinations(range(5), 2):
        sampled = distances(motions, departures, pair, times)
        is_listed = np.zeros(len(times), dtype=bool)
        own = [conflict for conflict in found if set(map(int, conflict.robots)) == set(pair)]
        for conflict in own:
            during = (conflict.start <= times) & (times <= conflict.end)
            is_listed |= during
            assert conflict.distance - 1e-9 <= sampled[during].min() <= conflict.distance + 0.01
            assert distances(motions, departures, pair, conflict.closest_time) == pytest.approx(
                conflict.distance, abs=1e-9
            )
            middle = np.mean([place(motions[robot], departures[robot], conflict.start) for robot in pair])
            assert complex(conflict.x, conflict.y) == pytest.approx(middle, abs=1e-9)
            parked = [
                str(each) for each in pair if departures[each] + motions[each].times[-1] <= conflict.start
            ]
            assert conflict.parked in (parked or [None])
        assert np.array_equal(is_listed, sampled < CLEARANCE)
        assert len(own) == np.count_nonzero(np.diff(is_listed.astype(int), prepend=0) == 1)


@pytest.mark.parametrize("seed", range(25))
def test_staggered_robots_never_touch_while_both_drive(seed):
    motions = random_motions(np.random.default_rng(seed), 6)
    departures = staggered(motions)
    assert departures.min() == 0
    for pair in combinations(range(6), 2):
        first_arrival = min(departures[robot] + motions[robot].times[-1] for robot in pair)
        times = np.linspace(0, first_arrival, 5000)
        assert not (distances(motions, departures, pair, times) < CLEARANCE - 1e-9).any()


@pytest.mark.parametrize("seed", range(25))
def test_two_robots_are_parted_whenever_any_wait_would_do_and_by_the_least(seed):
    motions = random_motions(np.random.default_rng(seed), 2)
    times = np.arange(0, 23, 0.005)

    def least_distance(wait):
        return np.nanmin(distances(motions, [max(-wait, 0), max(wait, 0)], (0, 1), times))

    # The margin allows for what happens between two samples.
    clear = [abs(wait) for wait in np.arange(-11, 11, 0.05) if least_distance(wait) > CLEARANCE + 0.03]
    departures = staggered(motions)
    if listed(motions, departures):
        assert clear == []
    else:
        wait = departures[1] - departures[0]
        assert least_distance(wait) >= CLEARANCE - 1e-9
        assert all(
            abs(wait) <= each for each in clear if least_distance(each * np.sign(wait)) > CLEARANCE + 0.03
        )


def test_a_robot_passes_before_another_parks_in_its_way():
    near = Motion((0, 2), (0, 4))
    far = Motion((0, 8), (0, 8))
    _, through = listed([near, far], [0, 0])
    assert (through.start, through.end, through.x) == pytest.approx((3.3, 4.7, 3.65))
    assert through.parked == "0"
    assert staggered([near, far]) == pytest.approx([2.7, 0], abs=0.011)


def test_the_robot_that_has_time_to_spare_is_the_one_that_waits():
    traffic = Traffic([Motion((0, 4), (0, 4)), Motion((0, 4), (0, -4))], CLEARANCE)
    assert stagger_departures(traffic, np.array([1.0, 0.0])).tolist() == [0.71, 0]
    assert stagger_departures(traffic, np.array([0.0, 1.0])).tolist() == [0, 0.71]


def test_in_a_large_team_those_that_park_together_hide_no_other_conflict(monkeypatch):
    monkeypatch.setattr(conflicts, "MOST_CONFLICTS", 100)
    motions = [Motion((0, 8), (0, 8))] * 210
    departures = staggered(motions)
    assert np.diff(np.sort(departures)) == pytest.approx(0.71)

    traffic = Traffic([*motions, Motion((0, 9), (0, 9))], CLEARANCE)
    found, is_complete = find_conflicts(traffic, np.append(departures, 500), [*map(str, range(210)), "last"])
    assert not is_complete
    assert {conflict.robots[1] for conflict in found if conflict.end < math.inf} == {"last"}
