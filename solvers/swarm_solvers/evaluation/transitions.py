"""The steps that a policy can take, found by following it from the start."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from swarm_gym.core.arrays import Bools, Floats, Ints, offsets_from
from swarm_gym.core.clock import Clock, observation_count, usable_time
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.model import Model
from swarm_gym.core.policy import Policy
from swarm_gym.core.scenario import Scenario
from swarm_gym.core.tolerances import CLOCK_TOLERANCE

ARRIVED = -1
# For each move that a policy may make: its state, the next state, the move, its weight and its risk.
_Attempts = tuple[Ints, Ints, Ints, Floats, Floats]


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


def warn_if_made_elsewhere(policy: Policy | ArrayLike, scenario: Scenario, target: str | int | None) -> None:
    if isinstance(policy, Policy) and policy.origin is not None:
        policy.used_on(scenario, target)


def fitted_policy(model: Model, policy: Policy | ArrayLike) -> Policy:
    """A `Policy` that is known to fit the model. A bare table in the on-time env's shape gets its clock."""
    if not isinstance(policy, Policy):
        policy = Policy(policy)
    rows, clock, places = policy.observation_count, policy.clock, model.vertex_count + 1
    if clock is None and rows != places and rows % places == 0:
        clock = Clock.for_model(model)
    needed = observation_count(model, clock)
    if (rows, policy.action_count) != (needed, model.action_count):
        expected = needed if policy.clock else places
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
    dynamics = Dynamics(model, policy.clock)
    attempts = _reachable_by_map if policy.clock is None else _reachable_by_levels
    here, there, move, weight, failure = attempts(dynamics, policy)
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
    reached[breadth_first_order(links, start)[0]] = True
    return reached


def _attempts(dynamics: Dynamics, policy: Policy, states: Ints) -> _Attempts:
    places, actions, weights = policy.choices(states)
    here = states[places]
    move, failure, there = dynamics.attempt(here, actions)
    return here, there, move, weights, failure


def _reachable_by_map(dynamics: Dynamics, policy: Policy) -> _Attempts:
    """List every vertex's attempts at once, and keep those that a robot gets to."""
    model, size = dynamics.model, dynamics.state_count
    vertices = np.flatnonzero(np.diff(model.offsets))
    here, there, move, weight, failure = _attempts(dynamics, policy, vertices[vertices != model.target])
    passes = model.success[move] > 0
    kept = reached_from(dynamics.start, here[passes], there[passes], size)[here]
    return here[kept], there[kept], move[kept], weight[kept], failure[kept]


def _reachable_by_levels(dynamics: Dynamics, policy: Policy) -> _Attempts:
    """Search outwards from the start, since a fine clock has too many states to list."""
    seen, frontier, levels = {dynamics.start}, [dynamics.start], []
    while frontier:
        levels.append(_attempts(dynamics, policy, np.array(frontier)))
        _, there, move, _, _ = levels[-1]
        onward = set(there[(dynamics.model.success[move] > 0) & dynamics.is_moving(there)].tolist()) - seen
        seen |= onward
        frontier = sorted(onward)
    here, there, move, weight, failure = map(np.concatenate, zip(*levels, strict=True))
    return here, there, move, weight, failure
