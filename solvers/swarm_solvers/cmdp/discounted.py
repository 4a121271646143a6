"""Inexact policy iteration, for a large problem in which every choice may end the run, as a discount does.

If every choice ends the run with a chance of at least e, a run has at most 1 / e steps on average. So values
V need not be exact to give a proof: if no choice gains more than g over V, then

    optimum <= initial . V + g / e.

A sweep that raises no value by more than g shows just that. The bound is the same in every state, so it says
little where the values are far below the largest. Then the problem is solved again, with each choice's
advantage over V as its reward, which finds the correction to V at the correction's own scale.
"""

from dataclasses import dataclass

import numpy as np

from swarm_gym.core.arrays import Floats, Ints
from swarm_solvers.cmdp.iterative_chain import Equations
from swarm_solvers.cmdp.reachability import NO_CHOICE, Transitions
from swarm_solvers.cmdp.reduction import ReducedCMDP
from swarm_solvers.compiled import compiled
from swarm_solvers.time_limits import check_time

_EPSILON = float(np.finfo(np.float64).eps)
# Exact elimination takes some milliseconds on fewer states, however it fills in.
_FEWEST_STATES = 500
# Longer runs take the iterations too many steps, and the bound too many digits.
_LEAST_EXIT = 1e-8
# With fewer outcomes to a choice than this, on average, exact elimination hardly fills in.
_FEWEST_OUTCOMES = 1.5
# The gap to aim for, as a share of the size of the initial states' values.
GAP = 1e-10
# While the policy still changes, an evaluation leaves about this share of the residual, or less.
_ROUGH_EVALUATION = 0.03
_MOST_ROUNDS = 200
_MOST_REFINEMENTS = 12


@dataclass(frozen=True)
class UnconstrainedOptimum:
    """An optimal deterministic policy's occupation measure and values, and a bound on any proper policy."""

    occupation: Floats
    values: Floats
    bound: float


class Stalled(Exception):
    """The iteration does not converge, so exact policy iteration has to go on from its policy."""


def suits_inexact_iteration(problem: ReducedCMDP) -> bool:
    """Whether runs are short under every policy, and exact elimination would be slow."""
    return bool(
        problem.state_count >= _FEWEST_STATES
        and problem.transitions.nnz > _FEWEST_OUTCOMES * problem.choice_count
        and problem.exits.min() >= _LEAST_EXIT
    )


class InexactPolicyIteration:
    """Solves one problem for any rewards, starting each time from the last values."""

    def __init__(self, problem: ReducedCMDP, stop_at: float) -> None:
        self._problem = problem
        self._stop_at = stop_at
        self._least_exit = float(problem.exits.min())
        # A sum of n terms is off by at most n half-units in the last place of their sizes' total, and a
        # row's chances miss 1 by as much.
        longest_row = int(np.diff(problem.transitions.indptr).max())
        self._rounding = (longest_row + 4) * _EPSILON
        self.policy = problem.proper.copy()
        self._values = np.zeros(problem.state_count)
        self._equations = Equations(problem.outcomes.chosen(self.policy))

    def solve(self, rewards: Floats, gap: float = GAP) -> UnconstrainedOptimum:
        """The optimum for `rewards`, to within the share `gap` of its size.

        Raises:
            Stalled: The gap does not close.
            TimeoutError: The time ran out.
        """
        problem = self._problem
        if not self._values.any():
            _choose_greedily(problem.offsets, rewards, self.policy)
            self._adopt_policy()
            self._evaluate(rewards, self._values, _ROUGH_EVALUATION)
        values = np.zeros(problem.state_count)
        correction = self._values
        gains = rewards
        rounding = 0.0  # Of the sum of the corrections.
        for _ in range(_MOST_REFINEMENTS):
            above, below = self._iterate(gains, correction, values, gap)
            values += correction
            rounding += self._rounding * float(problem.initial @ np.abs(correction))
            size = float(problem.initial @ np.abs(values))
            if above + below <= gap * size:
                break
            gains = _advantages(problem.outcomes, problem.offsets, gains, correction, self._rounding)
            correction = np.zeros(problem.state_count)
        else:
            raise Stalled

        self._values = values.copy()
        occupation = self._occupation(size)
        bound = float(problem.initial @ values + above + rounding)
        # The advantages were rounded upwards, which keeps the bound true but may leave it too far off.
        if not abs(bound - rewards @ occupation) <= 3 * gap * (np.abs(rewards) @ occupation):
            raise Stalled
        return UnconstrainedOptimum(occupation, values, bound)

    def _iterate(self, rewards: Floats, values: Floats, base: Floats, gap: float) -> tuple[float, float]:
        """Improve `policy` and `values` in place, until `base + values` is near enough or rounding is left.

        Returns:
            How far the optimal values may be above `values`, and how far those of `policy` may be below.
        """
        problem = self._problem
        starts = np.flatnonzero(problem.initial)
        for round_number in range(_MOST_ROUNDS):
            check_time(self._stop_at)
            backwards = round_number % 2 == 0
            rise, fall, changes = _improve(
                problem.outcomes, problem.offsets, rewards, values, self.policy, backwards
            )
            if changes:
                self._adopt_policy()
            noise = self._rounding * (np.abs(values).max() + rise + fall)
            if not np.isfinite(noise):
                raise Stalled
            size = problem.initial[starts] @ np.abs(base[starts] + values[starts])
            enough = max(gap * size * self._least_exit - 2 * noise, 2 * noise)
            if rise + fall <= enough:
                return (rise + noise) / self._least_exit, (fall + noise) / self._least_exit

            rough = min(_ROUGH_EVALUATION, changes / problem.state_count)
            final = enough / (rise + fall) / 10
            self._evaluate(rewards, values, max(rough, final))
        raise Stalled

    def _adopt_policy(self) -> None:
        chain = self._problem.outcomes.chosen(self.policy)
        self._equations = Equations(chain, mixes_quickly=self._equations.mixes_quickly)

    def _evaluate(self, rewards: Floats, values: Floats, reduction: float) -> None:
        """Bring `values` nearer to those of `policy`, in place."""
        earned = np.where(self.policy == NO_CHOICE, 0.0, rewards.take(self.policy))
        values += self._equations.solve(self._equations.residual(earned, values), reduction)

    def _occupation(self, size: float) -> Floats:
        """The uses of each choice, but for a tiny share of the runs and of the value's `size`."""
        problem = self._problem
        first = self._equations.solve(problem.initial, GAP / 30, transposed=True)
        for visits, misses in self._equations.refinements(problem.initial, first, transposed=True):
            # They are exactly the visits for arrivals that differ by the residual.
            if np.abs(misses).sum() <= GAP and np.abs(misses) @ np.abs(self._values) <= GAP * size:
                occupation = np.zeros(problem.choice_count + 1)  # The last entry is for NO_CHOICE.
                occupation[self.policy] = np.maximum(visits, 0.0)
                # Long runs magnify rounding mostly in their length, which is known: every run ends once.
                ended = problem.exits @ occupation[:-1]
                started = problem.initial.sum()
                return np.asarray(occupation[:-1] * (started / ended if ended else 1.0))
        raise Stalled


@compiled
def _choose_greedily(offsets: Ints, rewards: Floats, policy: Ints) -> None:
    """Give each state the choice with the highest reward."""
    for state in range(len(policy)):
        for choice in range(offsets[state], offsets[state + 1]):
            if rewards[choice] > rewards[policy[state]]:
                policy[state] = choice


@compiled
def _improve(
    outcomes: Transitions, offsets: Ints, rewards: Floats, values: Floats, policy: Ints, backwards: bool
) -> tuple[float, float, int]:
    """One Gauss-Seidel sweep, in place. It gives the largest rise and fall, and the count of new choices."""
    begin, end, successors, chances, _ = outcomes
    count = len(values)
    rise = fall = 0.0
    changes = 0
    for step in range(count):
        state = np.uint32(count - 1 - step if backwards else step)
        if offsets[state] == offsets[state + 1]:
            continue
        best = -np.inf
        best_choice = offsets[state]
        for choice in range(offsets[state], offsets[state + 1]):
            total = 0.0
            for entry in range(begin[choice], end[choice]):
                total += chances[entry] * values[successors[entry]]
            total += rewards[choice]
            best_choice = choice if total > best else best_choice
            best = max(best, total)
        changes += best_choice != policy[state]
        policy[state] = best_choice
        rise = max(rise, best - values[state])
        fall = max(fall, values[state] - best)
        values[state] = best
    return rise, fall, changes


@compiled
def _advantages(
    outcomes: Transitions, offsets: Ints, rewards: Floats, values: Floats, rounding: float
) -> Floats:
    """At least what each choice gains over its state's value, whichever way the sum was rounded."""
    begin, end, successors, chances, exits = outcomes
    gains = np.empty(len(rewards))
    for state in range(len(values)):
        here = values[state]
        for choice in range(offsets[state], offsets[state + 1]):
            gain = rewards[choice] - exits[choice] * here
            magnitude = abs(rewards[choice]) + exits[choice] * abs(here)
            for entry in range(begin[choice], end[choice]):
                step = chances[entry] * (values[successors[entry]] - here)
                gain += step
                magnitude += abs(step)
            gains[choice] = gain + rounding * magnitude
    return gains
