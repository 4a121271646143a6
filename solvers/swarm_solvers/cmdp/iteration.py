"""Policy iteration with iterative refinement, for a problem without constraints.

If V(s) >= r(c) + P(c) . V for every choice c of every state s, then no proper policy earns more than
initial . V: such a V solves the dual linear program. Policy iteration ends with one, but only up to the
rounding of V, and a gain below that may be collected 1e12 times. So the problem is solved again, with
each choice's advantage over V as its reward. That finds the correction to V, at the correction's own scale.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swarm_gym.core.arrays import Bools, Floats, Ints, sum_by
from swarm_solvers.cmdp.bellman import ROUNDING, advantages, can_improve, improve
from swarm_solvers.cmdp.components import strong_components
from swarm_solvers.cmdp.elimination import Transitions
from swarm_solvers.cmdp.policy_chain import PolicyChain
from swarm_solvers.cmdp.reduction import ReducedCMDP
from swarm_solvers.cmdp.termination import as_indices
from swarm_solvers.errors import NumericalError
from swarm_solvers.evaluation.markov_chain import Chain
from swarm_solvers.interruptible import check_time

# A correction below this share of the values needs no correction of its own.
_SETTLED = 1e-10
_MOST_REFINEMENTS = 5
# More visits than this come only from a chance of leaving that underflowed.
_OVERFLOW = 1e300


@dataclass(frozen=True)
class Best:
    """An optimal deterministic policy's occupation measure, and a bound on what any proper policy earns."""

    occupation: Floats
    bound: float


class GainingLoop(Exception):
    """A closed class of states that earns more with every round. `occupation` is that of one round."""

    def __init__(self, occupation: Floats) -> None:
        self.occupation = occupation


class PolicyIteration:
    """Solves one problem for any rewards, starting each time from the last `policy`, which is proper."""

    def __init__(self, problem: ReducedCMDP, stop_at: float) -> None:
        self._problem, self._stop_at = problem, stop_at
        outcomes, self._states = problem.outcomes, as_indices(problem.states)
        # Each array over the choices gains a last entry for NO_CHOICE, which ends the run.
        self._begin = as_indices(problem.transitions.indptr)
        self._end, self._exits = np.append(outcomes.end, self._begin[-1]), np.append(outcomes.exits, 1.0)
        self._rewards = np.zeros((problem.choice_count + 1, 2))
        self.policy = problem.proper
        self._chain: PolicyChain | None = None

    def solve(self, rewards: Floats, sizes: Floats) -> Best:
        """The optimum for `rewards`, each of which is a sum of terms whose magnitudes add up to its size.

        Raises:
            GainingLoop: if there is no optimum.
            NumericalError: if a total overflows.
            TimeoutError: if the time runs out.
        """
        problem = self._problem
        self._rewards[:-1, 0], self._rewards[:-1, 1] = rewards, sizes
        self._values = values = self._iterate(self._rewards, self._first_guess())
        gains, correction, doubts = self._rewards, values, np.zeros(problem.choice_count)
        for _ in range(_MOST_REFINEMENTS):
            gains = advantages(problem.outcomes, self._states, gains, correction, self.policy, doubts)
            correction = self._iterate(gains)
            values += correction
            if (correction[:, 1] <= _SETTLED * values[:, 1]).all():
                occupation = self.occupation()
                value = max(problem.initial @ values[:, 0], rewards @ occupation)  # They differ by rounding.
                return Best(occupation, float(value + occupation @ doubts))
        raise NumericalError("the states' values did not settle, as runs are too long for double precision")

    def occupation(self) -> Floats:
        """The expected uses of each choice under `policy`."""
        occupation = np.zeros(len(self._exits))
        occupation[self.policy] = self._own_chain().visits(self._problem.initial)
        if not occupation.max() < _OVERFLOW:
            raise NumericalError("a policy's runs are so long that their mean length overflows")
        return occupation[:-1]

    def losing_choices(self) -> Bools:
        """The choices that no optimal policy makes, for the rewards that were solved last."""
        outcomes, doubts = self._problem.outcomes, np.zeros(len(self._states))
        gains = advantages(outcomes, self._states, self._rewards, self._values, self.policy, doubts)
        return np.asarray(gains[:-1, 0] < -_SETTLED * (self._rewards[:-1, 1] + self._values[self._states, 1]))

    def _first_guess(self) -> Floats | None:
        """Sweep from values of zero, which is optimal where there is no cycle. The values, if it worked."""
        if self._chain is not None:
            return None
        policy, problem = self.policy.copy(), self._problem
        zeros = np.zeros((problem.state_count, 2))
        improve(problem.outcomes, problem.offsets, *self._components, self._rewards, zeros, policy)
        if (chain := self._chain_of(policy)).closed_classes():
            return None
        values = chain.values(self._rewards.take(policy, axis=0))
        if not values.max() < _OVERFLOW:
            return None
        self.policy, self._chain = policy, chain
        return values

    def _own_chain(self) -> PolicyChain:
        self._chain = self._chain or self._chain_of(self.policy)
        return self._chain

    def _iterate(self, rewards: Floats, values: Floats | None = None) -> Floats:
        outcomes = self._problem.outcomes
        while True:
            check_time(self._stop_at)
            if values is None:
                values = self._own_chain().values(rewards.take(self.policy, axis=0))
            if not values.max() < np.inf:
                state = np.isfinite(values[:, 1]).argmin()
                raise NumericalError(f"a policy's total from state {state} overflows double precision")
            if not can_improve(outcomes, self._states, rewards, values):
                return values
            policy = self.policy.copy()
            improve(outcomes, self._problem.offsets, *self._components, rewards, values, policy)
            if not self._adopt(policy):
                return values
            values = None

    @cached_property
    def _components(self) -> tuple[Ints, Ints]:
        """Of the graph of all choices."""
        entries = self._begin[self._problem.offsets]
        return strong_components(entries[:-1], entries[1:], self._problem.outcomes.successors)

    def _adopt(self, policy: Ints) -> bool:
        """Move to `policy`, except where it closes a loop by rounding alone. False if nothing changes."""
        while not np.array_equal(policy, self.policy):
            chain = self._chain_of(policy)
            if not (loops := chain.closed_classes()):
                self.policy, self._chain = policy, chain
                return True
            for states in loops:
                uses = self._round_trip(states, policy[states])
                gain, size = uses @ self._rewards[policy[states]]
                if gain > ROUNDING * size:
                    raise GainingLoop(sum_by(policy[states], uses, self._problem.choice_count))
                policy[states] = self.policy[states]
        return False

    def _chain_of(self, policy: Ints) -> PolicyChain:
        outcomes = self._problem.outcomes
        begin, end, exits = self._begin[policy], self._end[policy], self._exits[policy]
        return PolicyChain(
            Transitions(begin, end, outcomes.successors, outcomes.chances, exits), self._stop_at
        )

    def _round_trip(self, states: Ints, choices: Ints) -> Floats:
        """The visits to the states of a closed class, from one visit to its first state up to the next."""
        links = self._problem.transitions[choices][:, states].tocoo()
        back = links.col == 0
        exits = sum_by(links.row[back], links.data[back], len(states))
        chain = Chain(links.row[~back], links.col[~back], links.data[~back], exits)
        return chain.visits(np.eye(1, len(states))[0])
