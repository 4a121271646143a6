"""Policy iteration with iterative refinement, for a problem without constraints.

If V(s) >= r(c) + P(c) . V for every choice c of every state s, then no proper policy earns more than
initial . V: such a V solves the dual linear program. Policy iteration ends with one, but only up to the
rounding of V, and a gain below that may be collected 1e12 times. So the problem is solved again, with
each choice's advantage over V as its reward. That finds the correction to V, at the correction's own scale.

Rewards and values have two columns: the number, and its magnitude. That is what the number would be if none
of its terms had cancelled, and so the scale of its rounding.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints, sum_by
from swarm_solvers.cmdp.discounted import (
    GAP,
    InexactPolicyIteration,
    Stalled,
    UnconstrainedOptimum,
    suits_inexact_iteration,
)
from swarm_solvers.cmdp.policy_chain import PolicyChain
from swarm_solvers.cmdp.reachability import Transitions, as_indices, strong_components
from swarm_solvers.cmdp.reduction import RELAXATION, ReducedCMDP
from swarm_solvers.compiled import compiled
from swarm_solvers.errors import NumericalError
from swarm_solvers.evaluation.markov_chain import Chain
from swarm_solvers.time_limits import check_time

_VALUE = 0
_MAGNITUDE = 1
# The share of its magnitude by which a sum is taken to be uncertain: some hundred units in the last place.
ROUNDING = 1e-13
# A choice replaces another only if it gains this share of their magnitudes, which rounding cannot.
_REAL_GAIN = 1e-12
# Sweeps are cheaper than an evaluation, but spread values round a cycle only slowly.
_SWEEPS = 4
# A correction below this share of the values needs no correction of its own.
_SETTLED = 1e-10
_MOST_REFINEMENTS = 5
# A price this far below the largest is left out of a proof that the limits cannot be kept.
_NEGLIGIBLE = 1e-4
# More visits than this come only from a chance of leaving that underflowed.
_OVERFLOW = 1e300


class GainingLoop(Exception):
    """A closed class of states that earns more with every round. `occupation` is that of one round."""

    def __init__(self, occupation: Floats) -> None:
        self.occupation = occupation


class PolicyIteration:
    """Solves one problem for any rewards, starting each time from the last `policy`, which is proper."""

    def __init__(self, problem: ReducedCMDP, stop_at: float, policy: Ints | None = None) -> None:
        self._problem = problem
        self._stop_at = stop_at
        self._states = as_indices(problem.states)
        # The last entry is for NO_CHOICE, which ends the run.
        self._gains = np.zeros((problem.choice_count + 1, 2))
        self.policy = problem.proper if policy is None else policy
        self._chain = None if policy is None else self._chain_of(policy)

    def solve(self, rewards: Floats, magnitudes: Floats | None = None) -> UnconstrainedOptimum:
        """The optimum for `rewards`. If they are sums, their terms' sizes add up to `magnitudes`.

        Raises:
            GainingLoop: There is no optimum.
            NumericalError: A total overflows.
            TimeoutError: The time ran out.
        """
        self._rewards = rewards
        self._magnitudes = rewards if magnitudes is None else magnitudes  # Their signs are ignored.
        gains = self._reset_gains()
        self._values = self._iterate(gains, self._first_guess())
        errors = self._refine(gains)
        occupation = self.occupation()
        values = self._values[:, _VALUE]
        value = max(self._problem.initial @ values, rewards @ occupation)  # The two differ by rounding.
        return UnconstrainedOptimum(occupation, values, float(value + occupation @ errors))

    def _refine(self, gains: Floats) -> Floats:
        """Correct the values and the policy until they settle, and give the rounding of each gain."""
        problem = self._problem
        correction = self._values
        errors = np.zeros(problem.choice_count)
        for _ in range(_MOST_REFINEMENTS):
            _to_advantages(problem.outcomes, self._states, gains, correction, self.policy, errors)
            correction = self._iterate(gains)
            self._values += correction
            if (correction[:, _MAGNITUDE] <= _SETTLED * self._values[:, _MAGNITUDE]).all():
                return errors
        raise NumericalError("the states' values did not settle, as runs are too long for double precision")

    def solve_lagrangian(self, rewards: Floats, multipliers: Floats, costs: Floats) -> UnconstrainedOptimum:
        """`solve` for `rewards - multipliers @ costs`: the Lagrangian without its constant term."""
        return self.solve(rewards - multipliers @ costs, np.abs(rewards) + multipliers @ np.abs(costs))

    def occupation(self) -> Floats:
        """The expected uses of each choice under `policy`."""
        occupation = np.zeros(len(self._gains))
        occupation[self.policy] = self._current_chain().visits(self._problem.initial)
        if not occupation.max() < _OVERFLOW:
            raise NumericalError("a policy's runs are so long that their mean length overflows")
        return occupation[:-1]

    def suboptimal_choices(self) -> Bools:
        """The choices that no optimal policy makes, for the rewards that were solved last."""
        errors = np.zeros(len(self._states))
        outcomes = self._problem.outcomes
        gains = self._reset_gains()
        _to_advantages(outcomes, self._states, gains, self._values, self.policy, errors)
        magnitudes = np.abs(self._magnitudes) + self._values[self._states, _MAGNITUDE]
        return np.asarray(gains[:-1, _VALUE] < -_SETTLED * magnitudes)

    def _reset_gains(self) -> Floats:
        """The rewards in two columns. Refinement overwrites them, which spares a large problem's memory."""
        self._gains[:-1, _VALUE] = self._rewards
        np.abs(self._magnitudes, out=self._gains[:-1, _MAGNITUDE])
        return self._gains

    def _first_guess(self) -> Floats | None:
        """Sweep from values of zero, which is optimal where there is no cycle. The values, if it worked."""
        if self._chain is not None:
            return None
        policy = self._improved_policy(self._gains, np.zeros((self._problem.state_count, 2)))
        chain = self._chain_of(policy)
        if chain.closed_classes():
            return None
        values = chain.values(self._gains.take(policy, axis=0))
        if not values.max() < _OVERFLOW:
            return None
        self.policy = policy
        self._chain = chain
        return values

    def _iterate(self, rewards: Floats, values: Floats | None = None) -> Floats:
        """Evaluate and improve `policy` until it is optimal, and give its values. The first may be known."""
        while True:
            check_time(self._stop_at)
            if values is None:
                values = self._current_chain().values(rewards.take(self.policy, axis=0))
            if not values.max() < np.inf:
                state = np.isfinite(values[:, _MAGNITUDE]).argmin()
                raise NumericalError(f"a policy's total from state {state} overflows double precision")
            if not _can_improve(self._problem.outcomes, self._states, rewards, values):
                return values
            if not self._adopt(self._improved_policy(rewards, values)):
                return values
            values = None

    def _improved_policy(self, rewards: Floats, values: Floats) -> Ints:
        """A copy of `policy` after some sweeps, which update `values` in place."""
        policy = self.policy.copy()
        order, components = self._components
        _improve(self._problem.outcomes, self._problem.offsets, order, components, rewards, values, policy)
        return policy

    @cached_property
    def _components(self) -> tuple[Ints, Ints]:
        """Of the graph of all choices."""
        entries = as_indices(self._problem.transitions.indptr[self._problem.offsets])
        return strong_components(entries[:-1], entries[1:], self._problem.outcomes.successors)

    def _adopt(self, policy: Ints) -> bool:
        """Move to `policy`, except where it closes a loop by rounding alone. False if nothing changes."""
        while not np.array_equal(policy, self.policy):
            chain = self._chain_of(policy)
            loops = chain.closed_classes()
            if not loops:
                self.policy = policy
                self._chain = chain
                return True
            for states in loops:
                uses = self._round_trip(states, policy[states])
                gain = uses @ self._rewards[policy[states]]
                magnitude = uses @ np.abs(self._magnitudes[policy[states]])
                if gain > ROUNDING * magnitude:
                    raise GainingLoop(sum_by(policy[states], uses, self._problem.choice_count))
                policy[states] = self.policy[states]
        return False

    def _current_chain(self) -> PolicyChain:
        if self._chain is None:
            self._chain = self._chain_of(self.policy)
        return self._chain

    def _chain_of(self, policy: Ints) -> PolicyChain:
        return PolicyChain(self._problem.outcomes.chosen(policy), self._stop_at)

    def _round_trip(self, states: Ints, choices: Ints) -> Floats:
        """The visits to the states of a closed class, from one visit to its first state up to the next."""
        links = self._problem.transitions[choices][:, states].tocoo()
        returns = links.col == 0
        exits = sum_by(links.row[returns], links.data[returns], len(states))
        chain = Chain(links.row[~returns], links.col[~returns], links.data[~returns], exits)
        return chain.visits_from(0)


class Pricing:
    """Solves one problem for any rewards: by inexact policy iteration while that works, and else exactly."""

    def __init__(self, problem: ReducedCMDP, stop_at: float) -> None:
        self._problem = problem
        self._stop_at = stop_at
        method = InexactPolicyIteration if suits_inexact_iteration(problem) else PolicyIteration
        self._iteration = method(problem, stop_at)

    @property
    def policy(self) -> Ints:
        """The last policy, which is proper."""
        return self._iteration.policy

    def solve(
        self, rewards: Floats, magnitudes: Floats | None = None, gap: float = GAP
    ) -> UnconstrainedOptimum:
        """As `PolicyIteration.solve`, but the bound may exceed the optimum by the share `gap` of its size."""
        if isinstance(self._iteration, InexactPolicyIteration):
            with suppress(Stalled):
                best = self._iteration.solve(rewards, gap)
                if magnitudes is None:
                    return best
                return replace(best, bound=best.bound + ROUNDING * float(magnitudes @ best.occupation))
        return self.exact().solve(rewards, magnitudes)

    def solve_lagrangian(self, prices: Floats, gap: float = GAP) -> UnconstrainedOptimum:
        """The best policy at these prices, with the bound that they give on the constrained optimum."""
        problem = self._problem
        magnitudes = np.abs(problem.rewards) + prices @ self._cost_sizes
        best = self.solve(problem.rewards - prices @ problem.costs, magnitudes, gap)
        return replace(best, bound=best.bound + float(prices @ problem.limits))

    def check_feasible(self, prices: Floats) -> None:
        """Raise `InfeasibleError` if at these prices every policy's costs come to more than the limits."""
        problem = self._problem
        # Without the constraints that play no part, the message is of more use.
        worths = prices * np.maximum(self._cost_sizes.max(axis=1), -problem.limits)
        weights = np.where(worths >= _NEGLIGIBLE * worths.max(), prices, 0.0)
        magnitudes = weights @ self._cost_sizes
        best = self.solve(-weights @ problem.costs, magnitudes)
        least_total = -best.bound
        size = magnitudes @ best.occupation + weights @ np.abs(problem.limits)
        if least_total - weights @ problem.limits > RELAXATION / 2 * size:
            raise problem.infeasibility(weights, least_total)

    @cached_property
    def _cost_sizes(self) -> Floats:
        return np.abs(self._problem.costs)

    def exact(self) -> PolicyIteration:
        """Exact policy iteration from the last policy, which is used from now on."""
        if isinstance(self._iteration, InexactPolicyIteration):
            self._iteration = PolicyIteration(self._problem, self._stop_at, self.policy)
        return self._iteration


@compiled
def _can_improve(outcomes: Transitions, states: Ints, rewards: Floats, values: Floats) -> bool:
    """Whether any choice beats its state's value. It reads memory in order, so it is quicker than a sweep."""
    begin, end, successors, chances, exits = outcomes
    for choice in range(len(states)):
        state = states[choice]
        total = rewards[choice, _VALUE]
        magnitude = rewards[choice, _MAGNITUDE]
        leaving = exits[choice]
        for entry in range(begin[choice], end[choice]):
            if successors[entry] != state:
                total += chances[entry] * values[successors[entry], _VALUE]
                magnitude += chances[entry] * values[successors[entry], _MAGNITUDE]
                leaving += chances[entry]
        gain = total - leaving * values[state, _VALUE]
        if gain > _REAL_GAIN * (magnitude + leaving * values[state, _MAGNITUDE]):
            return True
    return False


@compiled
def _improve(
    outcomes: Transitions,
    offsets: Ints,
    order: Ints,
    components: Ints,
    rewards: Floats,
    values: Floats,
    policy: Ints,
) -> None:
    """Gauss-Seidel sweeps over each component in turn, which update `policy` and its `values` in place."""
    begin, end, successors, chances, exits = outcomes
    # Where few states lie on cycles, more sweeps cost no more than one pass over the rest.
    most_sweeps = max(_SWEEPS, len(order) // (len(order) - len(components) + 2))
    for component in range(len(components) - 1):
        first = components[component]
        after = components[component + 1]
        sweeps = most_sweeps if after - first > 1 else 1
        for _ in range(sweeps):
            moved = False
            for index in range(first, after):
                state = order[index]
                current = rival = policy[state]
                value = magnitude = rival_magnitude = 0.0
                rival_value = -np.inf
                for choice in range(offsets[state], offsets[state + 1]):
                    # The action value, if the choice is repeated until it leaves the state.
                    q = rewards[choice, _VALUE]
                    q_magnitude = rewards[choice, _MAGNITUDE]
                    leaving = exits[choice]
                    stays = False
                    for entry in range(begin[choice], end[choice]):
                        if successors[entry] == state:
                            stays = True
                        else:
                            q += chances[entry] * values[successors[entry], _VALUE]
                            q_magnitude += chances[entry] * values[successors[entry], _MAGNITUDE]
                            leaving += chances[entry]
                    if stays and leaving > 0:
                        q /= leaving
                        q_magnitude /= leaving
                    elif stays:  # For ever. If that gains, the next evaluation finds the loop.
                        q = np.inf if q > _REAL_GAIN * q_magnitude else -np.inf
                        q_magnitude = 0.0

                    if choice == current:
                        value = q
                        magnitude = q_magnitude
                    elif q - _REAL_GAIN * q_magnitude > rival_value - _REAL_GAIN * rival_magnitude:
                        rival = choice
                        rival_value = q
                        rival_magnitude = q_magnitude

                if rival_value - value > _REAL_GAIN * (magnitude + rival_magnitude):
                    policy[state] = rival
                    value = rival_value
                    magnitude = rival_magnitude
                if value < np.inf:
                    moved |= abs(value - values[state, _VALUE]) > _REAL_GAIN * magnitude
                    values[state, _VALUE] = value
                    values[state, _MAGNITUDE] = magnitude
            if not moved:
                break


@compiled
def _to_advantages(
    outcomes: Transitions, states: Ints, rewards: Floats, values: Floats, policy: Ints, errors: Floats
) -> None:
    """Turn `rewards` into each choice's gain over its state's value, and add its rounding to `errors`.

    Only differences of values enter, so a gain far below the values' last digit survives. A choice that
    `policy` does not make is charged its rounding, so that a tie goes to the one in hand.
    """
    begin, end, successors, chances, exits = outcomes
    for choice in range(len(states)):
        here = values[states[choice], _VALUE]
        gain = rewards[choice, _VALUE] - exits[choice] * here
        magnitude = rewards[choice, _MAGNITUDE] + exits[choice] * abs(here)
        for entry in range(begin[choice], end[choice]):
            step = chances[entry] * (values[successors[entry], _VALUE] - here)
            gain += step
            magnitude += abs(step)
        errors[choice] += ROUNDING * magnitude
        is_rival = policy[states[choice]] != choice
        gain -= ROUNDING * magnitude * is_rival
        rewards[choice, _VALUE] = gain
        rewards[choice, _MAGNITUDE] = abs(gain)
