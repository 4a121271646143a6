"""Regularised policy-gradient primal-dual, RPG-PD (Ding, Wei, Zhang and Ribeiro, 2023), from samples."""

import numpy as np
from scipy.sparse import csr_array

from swarm_baselines.refusals import check_task
from swarm_baselines.tabular.counts import Counts
from swarm_baselines.tabular.experience import COPIES, EXPLORE, SCOUTS, Experience, quickest_actions
from swarm_baselines.tabular.risks import estimate_risks
from swarm_baselines.tasks.single import Task
from swarm_gym import Policy, ScenarioError
from swarm_gym.core.arrays import Bools, Floats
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
# In limits. A policy that wanders must not wind the multiplier up.
_LARGEST_EXCESS = 1.0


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
        ScenarioError: If a setting is out of range, the task is a family's or a team's, or its objective is
            "on-time".
    """
    check_task("primal-dual", task, Task)
    check_count("iterations", iterations)
    check_number("first_temperature", first_temperature, positive=True, most=0.1)
    check_number("last_temperature", last_temperature, positive=True, most=first_temperature)
    if task.objective == "on-time":
        raise ScenarioError(
            "objective: primal-dual prices a limit on expected time, which 'on-time' does not have; "
            "use model-based"
        )
    experience = Experience(task, copies, scouts)
    checkpoints = experience.checkpoints()
    policy = experience.uniform_policy()
    task.report(0, policy, 0.0)
    while checkpoints:
        experience.gather(policy, checkpoints[0])
        if experience.target is not None:
            break
        policy = experience.uniform_policy()
        task.report(checkpoints.pop(0), policy, 0.0)
    if experience.target is None:
        return policy

    iterate = _Iterate(experience, experience.target, task.nominal_limit)
    schedule = _temperatures(first_temperature, last_temperature, iterations, rounds=len(checkpoints))
    for due, temperatures in zip(checkpoints, schedule, strict=True):
        experience.gather(policy, due)
        policy = iterate.improve(temperatures)
        task.report(due, policy, task.deadline_price(iterate.price))
    return policy


def _temperatures(first: float, last: float, iterations: int, rounds: int) -> list[Floats]:
    """For each round of sampling, the temperatures of the iterations that follow it."""
    settling = int(_SETTLING_SHARE * iterations)
    cooling = np.geomspace(first, last, iterations - settling)
    schedule = np.array_split(cooling, rounds)
    schedule[-1] = np.append(schedule[-1], np.full(settling, last))
    return schedule


class _Iterate:
    """The policy, the multiplier and the critic's values. Costs are in units of the limit."""

    def __init__(self, counts: Counts, target: int, limit: float) -> None:
        self._counts = counts
        self._target = target
        self._scale = limit if limit else 1.0
        self._limit = limit / self._scale
        self._multiplier = 0.0
        is_quickest = np.arange(counts.action_count) == quickest_actions(counts, target)[:, None]
        self._logits: Floats = _HEAD_START * is_quickest
        self._values = np.zeros((len(is_quickest), 2))  # Regularised reward, and cost.

    @property
    def price(self) -> float:
        """The multiplier in success per unit of time."""
        return self._multiplier / self._scale

    def improve(self, temperatures: Floats) -> Policy:
        """Make one update at each temperature, on all the samples so far."""
        critic = _Critic(self._counts, self._target, self._scale)
        route_length = _quickest_route_length(self._counts, self._target)
        thinning = min(1.0, _SHORT_ROUTE / route_length)
        sweeps = 3 + route_length // 2
        choices = self._counts.choices()
        log_choice_counts = np.log(choices.sum(axis=1))

        policy, logits = _softmax(self._logits, choices)
        for temperature in temperatures:
            weight = thinning * temperature
            # Divergence from the uniform policy stands in for entropy, which would pay a robot to wander.
            divergence = _expectation(policy, logits) + log_choice_counts
            self._values = critic.values(policy, weight * divergence, self._values, sweeps)
            self._step_multiplier(temperature)
            # The policy meets the new multiplier: with simultaneous steps this large, both would spiral out.
            action_values = critic.lagrangian(self._values, self._multiplier)
            natural_gradient = action_values / weight - logits
            policy, logits = _softmax(logits + _POLICY_STEP_TIMES_TEMPERATURE * natural_gradient, choices)
        self._logits = logits
        return Policy(policy)

    def _step_multiplier(self, temperature: float) -> None:
        """A projected step on the regularised dual, whose regulariser shrinks the multiplier."""
        _, cost = self._values[self._counts.start]
        excess = min(cost - self._limit, _LARGEST_EXCESS)
        step_size = _DUAL_STEP_OVER_TEMPERATURE * temperature
        shrunk = (1 - step_size * temperature) * self._multiplier
        self._multiplier = max(0.0, shrunk + step_size * excess)


class _Critic:
    """Expected SARSA over all samples, with the pooled estimate of each risk."""

    def __init__(self, counts: Counts, target: int, scale: float) -> None:
        self._heads = counts.heads.copy()
        self._survival = 1 - estimate_risks(counts).mean
        self._rewards = self._survival * (counts.heads == target)
        self._costs = counts.times / scale

        # Adjacent actions with one head make one link of the policy's chain, which keeps sweeps cheap.
        self._link_starts = np.flatnonzero(np.diff(counts.heads, axis=1, prepend=-1))
        link_heads = counts.heads.take(self._link_starts)
        size = len(counts.heads)
        offsets = np.searchsorted(self._link_starts, np.arange(size + 1) * counts.action_count)
        self._chain = csr_array((np.zeros(len(link_heads)), link_heads, offsets), shape=(size, size))

    def values(self, policy: Floats, penalties: Floats, values: Floats, sweeps: int) -> Floats:
        """Reward less penalties, and cost, [vertex, 2], by sweeps from the last values."""
        self._chain.data = np.add.reduceat((policy * self._survival).ravel(), self._link_starts)
        rewards = _expectation(policy, self._rewards) - penalties
        costs = _expectation(policy, self._costs)
        signals = np.column_stack([rewards, costs])
        for _ in range(sweeps):
            values = signals + self._chain @ values
        return values

    def lagrangian(self, values: Floats, multiplier: float) -> Floats:
        """The value of each action, with its cost priced in."""
        reward_values, cost_values = values.T
        at_heads = (reward_values - multiplier * cost_values).take(self._heads)
        return np.asarray(self._rewards - multiplier * self._costs + self._survival * at_heads)


def _quickest_route_length(counts: Counts, target: int) -> int:
    """The number of moves on the quickest known route, and at least 1."""
    actions = quickest_actions(counts, target)
    vertex = counts.start
    length = 0
    while actions[vertex] != EXPLORE:
        vertex = counts.heads[vertex, actions[vertex]]
        length += 1
    return max(length, 1)


def _expectation(policy: Floats, table: Floats) -> Floats:
    """The mean of a table [vertex, action] at each vertex, under a policy."""
    return np.asarray(np.einsum("sa,sa->s", policy, table))


def _softmax(logits: Floats, choices: Bools) -> tuple[Floats, Floats]:
    """Probabilities, and their logarithms; outside the choices, 0 and the least logit."""
    logits = np.where(choices, logits, -np.inf)
    logits = np.maximum(logits - logits.max(axis=1, keepdims=True), _LEAST_LOGIT)
    weights = np.exp(logits) * choices
    totals = weights.sum(axis=1, keepdims=True)
    return weights / totals, logits - np.log(totals)
