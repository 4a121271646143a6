"""A policy's exact values and action values, in every observation, whether or not it ever gets there."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from swarm_gym import Policy, ScenarioError
from swarm_gym.core.arrays import Bools, Floats, Ints, sum_by
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.model import Model
from swarm_solvers.evaluation.markov_chain import Chain

# A table of this many numbers takes 800 MB.
_MOST_CELLS = 100_000_000


class Values:
    """What is still to come under a policy, without discount or delays. Get it from `Evaluation.values`.

    Each table is computed when it is first read. Observations and actions are numbered as in the policy's
    table. Where the episode is over, at the target or after a failure, every entry is 0. A cost is infinite
    where the robot may come to circle for ever. Reading a table of over 100,000,000 numbers raises
    `ScenarioError`.

    Args:
        model: The map.
        policy: A policy that fits it.

    Example:
        >>> from swarm_solvers import evaluate
        >>> values = evaluate("two-routes", [[0.5, 0.5]] * 4).values
        >>> values.action_success[0].round(6).tolist()
        [0.7, 0.98]
    """

    def __init__(self, model: Model, policy: Policy) -> None:
        self._model = model
        self._policy = policy

    @property
    def success(self) -> Floats:
        """The chance of arriving, for each observation."""
        return np.asarray(self._of_states[0])

    @property
    def costs(self) -> Floats:
        """The expected total of each cost, as [cost, observation]. The first cost is time."""
        return self._of_states[1:]

    @property
    def action_success(self) -> Floats:
        """The chance of arriving after taking an action first, as [observation, action]."""
        return np.asarray(self._of_actions[0])

    @property
    def action_costs(self) -> Floats:
        """The same for the costs, that action's own included, as [cost, observation, action]."""
        return self._of_actions[1:]

    @cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics(self._model, self._policy.clock)

    @cached_property
    def _deciding_vertices(self) -> Ints:
        with_moves = np.flatnonzero(np.diff(self._model.offsets))
        return np.asarray(with_moves[with_moves != self._model.target])

    @cached_property
    def _of_states(self) -> Floats:
        """The values as [signal, observation], where the signals are success and then the costs."""
        values = self._zeros()
        if self._policy.clock is None:
            self._solve_chain(values)
        else:
            self._count_up(values, self._policy.clock.ticks)
        values.flags.writeable = False
        return values

    @cached_property
    def _of_actions(self) -> Floats:
        """The action values as [signal, observation, action]."""
        dynamics = self._dynamics
        action_values = self._zeros(self._model.action_count)
        first_states = np.arange(0, dynamics.state_count, dynamics.stride)
        states = np.add.outer(first_states, self._deciding_vertices).ravel()
        for action in range(self._model.action_count):
            actions = np.full(len(states), action)
            action_values[:, states, action] = self._backed_up(self._of_states, states, actions)
        action_values.flags.writeable = False
        return action_values

    def _zeros(self, *further_axes: int) -> Floats:
        shape = (1 + len(self._model.costs), self._dynamics.state_count, *further_axes)
        if np.prod(shape, dtype=float) > _MOST_CELLS:
            raise ScenarioError(
                f"values: a table of the shape {shape} is too large; a clock of fewer ticks makes it smaller"
            )
        return np.zeros(shape)

    def _backed_up(self, values: Floats, states: Ints, actions: Ints) -> Floats:
        """What each action brings at once and then by `values`, as [signal, action]."""
        model = self._model
        moves, _, after = self._dynamics.attempt(states, actions)
        is_late = self._dynamics.vertices(after) == model.failed
        success = np.where(is_late, 0.0, model.success[moves])
        arriving = success * (model.head[moves] == model.target)
        # A move that fails for certain leads nowhere, not even to an infinite cost.
        to_come = np.where(success > 0, values[:, after], 0.0)
        return np.asarray(np.vstack([arriving, model.costs[:, moves]]) + success * to_come)

    def _count_up(self, values: Floats, ticks: int) -> None:
        """Fill `values` by backward induction. Every move takes a tick, so one pass is exact."""
        for ticks_left in range(ticks + 1):
            states = self._dynamics.states(self._deciding_vertices, ticks_left)
            places, actions, weights = self._policy.choices(states)
            shares = weights * self._backed_up(values, states[places], actions)
            values[:, states] = [sum_by(places, signal, len(states)) for signal in shares]

    def _solve_chain(self, values: Floats) -> None:
        """Fill `values`, which are still 0, for a policy without a clock."""
        model = self._model
        size = self._dynamics.state_count
        places, actions, weights = self._policy.choices(self._deciding_vertices)
        tails = self._deciding_vertices[places]
        moves = model.move(tails, actions)
        heads = model.head[moves]
        passing = weights * model.success[moves]

        exits = np.ones(size)
        exits[self._deciding_vertices] = sum_by(
            places, weights * model.failure[moves], len(self._deciding_vertices)
        )
        chain = Chain(tails, heads, passing, exits)
        at_once = weights * self._backed_up(values, tails, actions)
        for signal, shares in enumerate(at_once):
            per_visit = sum_by(tails, shares, size)
            values[signal] = chain.values(np.where(chain.traps, 0.0, per_visit))
            # As in `Evaluation`, circling takes for ever even if its moves take no time.
            is_time = signal == 1
            pays_for_ever = chain.traps & ((per_visit > 0) | is_time)
            values[signal, _leading_to(pays_for_ever, tails[passing > 0], heads[passing > 0])] = np.inf


def _leading_to(goals: Bools, tails: Ints, heads: Ints) -> Bools:
    """The states from which the links lead to one of the `goals`, and those themselves."""
    if not goals.any():
        return goals
    backwards = csr_array((np.ones(len(tails)), (heads, tails)), shape=(len(goals), len(goals)))
    distances = dijkstra(backwards, indices=np.flatnonzero(goals), min_only=True)
    return np.asarray(np.isfinite(distances))
