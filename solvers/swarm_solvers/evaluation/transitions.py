"""The steps that a policy can take, found by following it from the start."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from swarm_gym import Policy
from swarm_gym.core.arrays import Bools, Floats, Ints, offsets_from
from swarm_gym.core.clock import Clock, observation_count, usable_time
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.model import Model
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.tolerances import CLOCK_TOLERANCE

ARRIVED = -1
_MOST_FINE_STATES = 1_000_000


class _Attempts(NamedTuple):
    """One entry for each move that a policy may make in some observations."""

    here: Ints
    there: Ints  # The observation after the move, unless the robot crashes.
    move: Ints
    weight: Floats
    failure: Floats


@dataclass(frozen=True)
class Steps:
    """One entry for each reachable state and each move that the policy may make there.

    States are the reachable observations, renumbered from zero.
    """

    state_count: int
    start: int
    source: Ints
    destination: Ints  # The state after a success, or ARRIVED. It means nothing where `success` is 0.
    move: Ints
    weight: Floats  # The policy's chance of this move.
    success: Floats
    failure: Floats


class RouteChain:
    """What `Chain` gives for the steps of a single route, without the cost of factorising a matrix.

    A clock runs down, so each state leads to the one before it, and the run ends in state 0 at the latest.
    """

    def __init__(self, steps: Steps) -> None:
        self.traps: Bools = np.zeros(steps.state_count, dtype=bool)
        self._chances: list[float] = steps.success.tolist()

    @staticmethod
    def suits(steps: Steps) -> bool:
        """Whether the steps are one route, listed from its start."""
        falling = np.arange(steps.state_count)[::-1]
        is_line = np.array_equal(steps.source, falling) and np.array_equal(steps.destination, falling - 1)
        return is_line and bool((steps.weight == 1).all())

    def visits(self, arrivals: Floats) -> Floats:
        """The expected visits to each state, given the arrivals from outside."""
        visits = []
        carried = 0.0
        for arriving, chance in zip(arrivals[::-1].tolist(), self._chances, strict=True):
            visits.append(carried + arriving)
            carried = visits[-1] * chance
        return np.array(visits[::-1])

    def visits_from(self, start: int) -> Floats:
        """The expected visits to each state of one run."""
        arrivals = np.zeros(len(self.traps))
        arrivals[start] = 1.0
        return self.visits(arrivals)


def warn_if_made_elsewhere(policy: Policy | ArrayLike, scenario: Scenario, target: str | int | None) -> None:
    """Warn if the policy records that it was made for another graph or target."""
    if isinstance(policy, Policy) and policy.origin is not None:
        policy.used_on(scenario, target)


def fitted_policy(model: Model, policy: Policy | ArrayLike) -> Policy:
    """A `Policy` that is known to fit the model. A bare table in the on-time env's shape gets its clock."""
    if not isinstance(policy, Policy):
        policy = Policy(policy)
    rows = policy.observation_count
    places = observation_count(model, None)
    clock = policy.clock
    if clock is not None and clock.is_fine and not policy.every_tick:
        # No table holds a fine clock: such a policy's `probabilities` are for that of OnTime-v0.
        clock = Clock.for_model(model)
    if clock is None and rows != places and rows % places == 0:
        clock = Clock.for_model(model)
    needed = observation_count(model, clock)
    if (rows, policy.action_count) != (needed, model.action_count):
        expected = places if policy.clock is None else needed
        raise ScenarioError(
            f"policy: it has {rows} observations and {policy.action_count} actions, "
            f"but the scenario has {expected} and {model.action_count}"
        )
    if clock is not None and clock.tick * clock.ticks > usable_time(model) * (1 + CLOCK_TOLERANCE):
        raise ScenarioError(f"policy: it was made for a later deadline than {model.deadline:g}")
    if clock == policy.clock:
        return policy
    return Policy.from_support(policy.actions, policy.weights, policy.action_count, clock)


def reachable_steps(model: Model, policy: Policy) -> Steps:
    """Follow a policy that fits the model from the start."""
    dynamics = Dynamics(model, policy.clock)
    find_attempts = _reachable_without_clock if policy.clock is None else _reachable_on_clock
    here, there, move, weight, failure = find_attempts(dynamics, policy)
    observations, source = np.unique(here, return_inverse=True)
    success = np.where(dynamics.vertices(there) == model.failed, 0.0, model.success[move])
    ends = (success == 0) | (model.head[move] == model.target)
    return Steps(
        state_count=len(observations),
        start=int(np.searchsorted(observations, dynamics.start)),
        source=source,
        destination=np.where(ends, ARRIVED, np.searchsorted(observations, there)),
        move=move,
        weight=weight,
        success=success,
        failure=failure,
    )


def reached_from(start: int, sources: Ints, destinations: Ints, size: int) -> Bools:
    """Which of `size` states the links lead to. `sources` must be sorted."""
    starts = offsets_from(np.bincount(sources, minlength=size))
    links: csr_array[np.float64] = csr_array(
        (np.ones(len(sources)), destinations, starts), shape=(size, size)
    )
    reached = np.zeros(size, dtype=bool)
    reached[breadth_first_order(links, start, return_predecessors=False)] = True
    return reached


def _attempts(dynamics: Dynamics, policy: Policy, states: Ints) -> _Attempts:
    places, actions, weights = policy.choices(states)
    here = states[places]
    move, failure, there = dynamics.attempt(here, actions)
    return _Attempts(here, there, move, weights, failure)


def _reachable_without_clock(dynamics: Dynamics, policy: Policy) -> _Attempts:
    """List every vertex's attempts at once, and keep those that a robot gets to."""
    model = dynamics.model
    with_moves = np.flatnonzero(np.diff(model.offsets))
    attempts = _attempts(dynamics, policy, with_moves[with_moves != model.target])
    passes = model.success[attempts.move] > 0
    reached = reached_from(
        dynamics.start, attempts.here[passes], attempts.there[passes], dynamics.state_count
    )
    kept = reached[attempts.here]
    return _Attempts._make(column[kept] for column in attempts)


def single_route(dynamics: Dynamics, policy: Policy) -> Ints | None:
    """The states that a policy passes if it never has a choice. One at a time, they need no arrays."""
    model = dynamics.model
    states = []
    state = dynamics.start
    while True:
        states.append(state)
        action = policy.only_action(state)
        if action is None:
            return None
        vertex = dynamics.vertices(state)
        move = model.offsets.item(vertex) + action % model.action_counts.item(vertex)
        state, _ = dynamics.transition_one(state, move)
        if model.success.item(move) == 0 or dynamics.vertices(state) in (model.target, model.failed):
            return np.array(states)
        _check_state_count(dynamics, len(states))


def _check_state_count(dynamics: Dynamics, count: int) -> None:
    """On a fine clock, each history of a policy that wanders has a state of its own."""
    is_fine = dynamics.clock is not None and dynamics.clock.is_fine
    if is_fine and count > dynamics.stride + _MOST_FINE_STATES:
        raise ScenarioError(
            f"policy: on its fine clock it reaches over {_MOST_FINE_STATES:,} states, which is too many to "
            "evaluate exactly; make it for a clock with fewer ticks"
        )


def _reachable_on_clock(dynamics: Dynamics, policy: Policy) -> _Attempts:
    """Search breadth first from the start, since a fine clock has too many states to list."""
    route = single_route(dynamics, policy)
    if route is not None:
        return _attempts(dynamics, policy, route)
    seen = {dynamics.start}
    frontier = [dynamics.start]
    levels = []
    while frontier:
        level = _attempts(dynamics, policy, np.array(frontier))
        levels.append(level)
        goes_on = (dynamics.model.success[level.move] > 0) & dynamics.is_moving(level.there)
        new_states = set(level.there[goes_on].tolist()) - seen
        seen |= new_states
        frontier = sorted(new_states)
        _check_state_count(dynamics, len(seen))
    return _Attempts._make(np.concatenate(column) for column in zip(*levels, strict=True))
