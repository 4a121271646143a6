"""Sampling a task's environments: some copies follow a policy, and others scout."""

import numpy as np

from swarm_baselines.tabular.counts import Counts
from swarm_baselines.tabular.scouting import EXPLORE, frontier_actions
from swarm_baselines.tasks.single import CHECKPOINTS, Task
from swarm_gym import Policy
from swarm_gym.core.arrays import Floats, Ints
from swarm_gym.core.errors import check_count, check_number

COPIES = 250
SCOUTS = 0.5

# Short runs use fewer copies, so that each still has the steps to get far from the start.
_LEAST_STEPS_PER_COPY = 1000
# Scouts' routes are renewed after this many steps of every copy: sooner costs time, later wastes steps.
_STEPS_PER_ROUTE = 4
# The fatal tries after which scouts give an action up, unless nothing else is left and the target is missing.
_PATIENCE = 4.0


class Experience(Counts):
    """Fills the counts from a task's vector environment, within the task's steps.

    Until the target is found every copy scouts. From then on the share `scouts` does, for as long as any
    action is unknown. With a clock, the counts are pooled over the ticks left.
    """

    def __init__(self, task: Task, copies: int = COPIES, scouts: float = SCOUTS) -> None:
        check_count("copies", copies)
        check_number("scouts", scouts, least=0, most=1)
        copies = min(int(copies), max(task.steps // _LEAST_STEPS_PER_COPY, 1))
        self.clock = task.clock
        self._env = task.make_vec(copies, autoreset_mode="SameStep")
        self._rng = np.random.default_rng([task.seed, 1])  # The environment's stream has the seed itself.
        self._seen, info = self._env.reset(seed=task.seed)
        observations, actions = int(self._env.single_observation_space.n), info["action_mask"].shape[1]  # type: ignore[attr-defined]
        rows = observations // (1 if self.clock is None else self.clock.ticks + 1)
        super().__init__(rows - 1, actions, int(self._seen[0]) % rows)
        self.allowed[self.start] = info["action_mask"][0]
        self.steps, self._most_steps = 0, task.steps - task.steps % copies
        # From copies that never follow the policy to copies that nearly always do.
        self._curiosity = np.geomspace(1, 0.02, copies)
        self._scouts = np.arange(copies) < round(scouts * copies)
        self._routes: Ints | None = None
        self._patience = _PATIENCE

    @property
    def mean_costs(self) -> Floats:
        """The cost of each action, which is its time."""
        return self.times

    def uniform_policy(self) -> Policy:
        """Every choice as likely as any other. It does not look at the clock."""
        choices = self.choices()
        return Policy(choices / choices.sum(axis=1, keepdims=True))

    def rounds(self) -> list[int]:
        """The steps at which checkpoints are due. The last is all that the task allows."""
        copies = len(self._seen)
        each = self._most_steps // copies
        due = {copies * (each * round_ // CHECKPOINTS) for round_ in range(1, CHECKPOINTS + 1)}
        return sorted(due - {0})

    def gather(self, policy: Policy, until: int) -> None:
        """Step until `steps` reaches `until`, straying from `policy` to the actions tried least."""
        while self.steps < min(until, self._most_steps):
            if self.steps % (_STEPS_PER_ROUTE * len(self._seen)) == 0:
                self._routes = frontier_actions(self, self.clock, self._patience)
                if self._routes is None and self.target is None:
                    self._patience *= 2
            self._step(self._choose(policy))

    def _choose(self, policy: Policy) -> Ints:
        vertices, rng = self._seen % len(self.tries), self._rng
        allowed = self.allowed[vertices]
        actions = policy.sample(vertices if policy.clock is None else self._seen, rng) % allowed.sum(axis=1)
        actions[rng.random(len(actions)) < self._curiosity] = EXPLORE
        if self._routes is not None:
            actions = np.where(self._scouts | (self.target is None), self._routes[vertices], actions)
        strays = np.flatnonzero(actions == EXPLORE)
        tries = self.tries[vertices[strays]]
        # An exponential race: each action wins in proportion to 1 / tries, and untried ones come first.
        waits = rng.standard_exponential(tries.shape) * (tries + 1e-3)
        usable = allowed[strays]
        if self.clock is not None:
            ticks_left = self._seen[strays, None] // len(self.tries)
            usable &= self.clock.rounded_up(self.times[vertices[strays]]) <= ticks_left
        actions[strays] = np.where(usable, waits, np.inf).argmin(axis=1)
        return np.asarray(actions)

    def _step(self, actions: Ints) -> None:
        rows = len(self.tries)
        ticks_left, vertices = np.divmod(self._seen, rows)
        self._seen, _, terminated, truncated, info = self._env.step(actions)
        self.steps += len(actions)
        reached, times = self._seen % rows, info["cost"]
        self.allowed[reached] = info["action_mask"]
        if (ended := terminated | truncated).any():
            reached, times = info["final_obs"] % rows, np.where(ended, info["final_info"]["cost"], times)
            if self.target is None and (arrived := info["final_info"]["is_success"]).any():
                self.target = int(reached[arrived.argmax()])
        self.times[vertices, actions] = times
        # A move that the clock cut short says nothing about its risk.
        in_time = slice(None) if self.clock is None else self.clock.rounded_up(times) <= ticks_left
        self.add(vertices[in_time], actions[in_time], reached[in_time])
