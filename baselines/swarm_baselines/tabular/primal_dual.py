"""Regularised policy-gradient primal-dual, RPG-PD (Ding, Wei, Zhang and Ribeiro, 2023), from samples."""

import numpy as np
from scipy.sparse import csr_array

from swarm_baselines.tabular.counts import Counts
from swarm_baselines.tabular.experience import COPIES, SCOUTS, Experience
from swarm_baselines.tabular.risks import estimate_risks
from swarm_baselines.tabular.scouting import EXPLORE, quickest_actions
from swarm_baselines.tasks.single import Task
from swarm_gym import Policy, ScenarioError
from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.errors import check_count, check_number

# Step sizes follow the temperature, since a colder policy reacts more sharply to the multiplier.
_POLICY_STEP_TIMES_TEMPERATURE = 0.1
_DUAL_STEP_OVER_TEMPERATURE = 10.0
# This share of the iterations comes after the last sample, so that the multiplier catches up with the data.
_SETTLING_SHARE = 0.3
# The regulariser is paid at every move. On routes with more moves than this it is thinned in proportion,
# or it would outweigh the reward for arriving.
_SHORT_ROUTE = 4
# An action that is dropped on early evidence must be able to come back.
_LEAST_LOGIT = -30.0
# The first policy favours the quickest known route by this much, since a uniform one may never arrive.
_HEAD_START = 6.0


def primal_dual(
    task: Task,
    *,
    iterations: int = 2000,
    first_temperature: float = 1e-2,
    last_temperature: float = 3e-4,
    scouts: float = SCOUTS,
    copies: int = COPIES,
) -> Policy:
    """Natural policy gradient against dual descent, both regularised so that the last iterate converges.

    Args:
        task: What to learn, with the objective "expected".
        iterations: The updates of policy and multiplier, spread over the steps after the target is found.
        first_temperature: The weight of the regulariser at first. It pins the saddle point down.
        last_temperature: Its weight at the end, which is small so that its bias fades.
        scouts: The share of the copies that go on seeking unknown actions once the target is found.
        copies: The most copies of the environment to step together.

    Returns:
        The last iterate.

    Raises:
        ScenarioError: If a setting is out of range, or the task's objective is "on-time".
    """
    check_count("iterations", iterations)
    check_number("first_temperature", first_temperature, positive=True, most=0.1)
    check_number("last_temperature", last_temperature, positive=True, most=first_temperature)
    if task.objective == "on-time":
        raise ScenarioError(
            "objective: primal-dual prices a limit on expected time, which 'on-time' does not have; "
            "use model-based"
        )
    experience = Experience(task, copies, scouts)
    policy, rounds = experience.uniform_policy(), experience.rounds()
    task.report(0, policy, 0.0)
    while rounds and experience.target is None:
        experience.gather(policy, rounds[0])
        if experience.target is None:
            task.report(rounds.pop(0), policy := experience.uniform_policy(), 0.0)
    if experience.target is None:
        return policy

    iterate = _Iterate(experience, experience.target, task.nominal_limit)
    settling = int(_SETTLING_SHARE * iterations)
    cooling = np.geomspace(first_temperature, last_temperature, iterations - settling)
    schedule = np.array_split(cooling, len(rounds))
    schedule[-1] = np.append(schedule[-1], np.full(settling, last_temperature))
    for due, temperatures in zip(rounds, schedule, strict=True):
        experience.gather(policy, due)
        policy = iterate.improve(temperatures)
        task.report(due, policy, task.deadline_price(iterate.price))
    return policy


class _Iterate:
    """The policy, the multiplier and the critic's values. Costs are in units of the limit."""

    def __init__(self, counts: Counts, target: int, limit: float) -> None:
        self._counts, self._target, self._scale = counts, target, limit or 1.0
        self._limit, self._multiplier = limit / self._scale, 0.0
        quickest = quickest_actions(counts, target)
        self._logits: Floats = _HEAD_START * (np.arange(counts.tries.shape[1]) == quickest[:, None])
        self._values = np.zeros((len(quickest), 2))  # Regularised reward, and cost.

    @property
    def price(self) -> float:
        return self._multiplier / self._scale

    def improve(self, temperatures: Floats) -> Policy:
        """Make one update at each temperature, on all the samples so far."""
        counts, choices = self._counts, self._counts.choices()
        moves = _route_moves(counts, quickest_actions(counts, self._target))
        thinning, critic = min(1.0, _SHORT_ROUTE / moves), _Critic(counts, self._target, self._scale)
        log_choices = np.log(choices.sum(axis=1))
        policy, logits = _softmax(self._logits, choices)
        for temperature in temperatures:
            weight = thinning * temperature
            # Divergence from the uniform policy stands in for entropy, which would pay a robot to wander.
            divergence = np.einsum("sa,sa->s", policy, logits) + log_choices
            self._values = critic.values(policy, weight * divergence, self._values, sweeps=3 + moves // 2)

            dual_step = _DUAL_STEP_OVER_TEMPERATURE * temperature
            excess = min(self._values[counts.start, 1] - self._limit, 1.0)  # Wandering must not wind it up.
            self._multiplier = max(0.0, (1 - dual_step * temperature) * self._multiplier + dual_step * excess)
            # The policy meets the new multiplier: with simultaneous steps this large, both would spiral out.
            pull = critic.lagrangian(self._values, self._multiplier) / weight - logits
            policy, logits = _softmax(logits + _POLICY_STEP_TIMES_TEMPERATURE * pull, choices)
        self._logits = logits
        return Policy(policy)


class _Critic:
    """Expected SARSA over all samples, with the pooled estimate of each risk."""

    def __init__(self, counts: Counts, target: int, scale: float) -> None:
        self._heads, self._survival = counts.heads.copy(), 1 - estimate_risks(counts).mean
        self._rewards, self._costs = self._survival * (counts.heads == target), counts.times / scale
        # Adjacent actions with one head make one link of the policy's chain, which keeps sweeps cheap.
        self._firsts = np.flatnonzero(np.diff(counts.heads, axis=1, prepend=-1))
        size, width = counts.heads.shape
        offsets = np.searchsorted(self._firsts, np.arange(size + 1) * width)
        links = np.zeros(len(self._firsts)), counts.heads.take(self._firsts), offsets
        self._chain = csr_array(links, shape=(size, size))

    def values(self, policy: Floats, penalties: Floats, values: Floats, sweeps: int) -> Floats:
        """Reward less penalties, and cost, [vertex, 2], by sweeps from the last values."""
        self._chain.data = np.add.reduceat((policy * self._survival).ravel(), self._firsts)
        gains = np.stack([np.einsum("sa,sa->s", policy, table) for table in (self._rewards, self._costs)], 1)
        gains[:, 0] -= penalties
        for _ in range(sweeps):
            values = gains + self._chain @ values
        return values

    def lagrangian(self, values: Floats, multiplier: float) -> Floats:
        """The value of each action, with its cost priced in."""
        later = (values[:, 0] - multiplier * values[:, 1]).take(self._heads)
        return np.asarray(self._rewards - multiplier * self._costs + self._survival * later)


def _route_moves(counts: Counts, actions: Ints) -> int:
    vertex, moves = counts.start, 0
    while actions[vertex] != EXPLORE:
        vertex, moves = counts.heads[vertex, actions[vertex]], moves + 1
    return max(moves, 1)


def _softmax(logits: Floats, choices: Bools) -> tuple[Floats, Floats]:
    """Probabilities, and their logarithms; outside the choices, 0 and the least logit."""
    logits = np.where(choices, logits, -np.inf)
    logits = np.maximum(logits - logits.max(axis=1, keepdims=True), _LEAST_LOGIT)
    weights = np.exp(logits) * choices
    totals = weights.sum(axis=1, keepdims=True)
    return weights / totals, logits - np.log(totals)
