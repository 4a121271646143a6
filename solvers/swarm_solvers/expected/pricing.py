"""The pricing problem: the best policy when time has a price and no limit.

    minimise over occupation measures x:  penalty * f . x + price * t . x

It is a stochastic shortest-path problem. The Lagrangian search and column generation both call it.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from swarm_gym.core.adversary import worst_time
from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.model import Model
from swarm_gym.core.policy import Policy
from swarm_solvers.cmdp.termination import terminating_choices
from swarm_solvers.expected import shortest_path_kernels as kernels
from swarm_solvers.expected.occupation import Flow
from swarm_solvers.expected.shortest_path_kernels import NO_MOVE


class Pricer:
    """Minimises `penalty * failure probability + price * expected time` over all policies that end."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._anywhere = np.ones(model.vertex_count, dtype=bool)
        self.graph = kernels.graph_of(model)

    def values(
        self, price: float, times: Floats, *, penalty: float = 1.0, everywhere: bool = False
    ) -> tuple[Floats, Ints]:
        """Each vertex's least cost and best move: exact along the best route, or else `everywhere`."""
        start = self.model.start
        times = times.view()
        times.flags.writeable = False  # Numba would compile a second copy for a writable array.
        goal = -1 if everywhere else start
        value, choice = kernels.search_back(self.graph, times, penalty, price, goal, self._anywhere)
        if everywhere or value[start] > penalty:
            if np.isinf(value).any():
                choice = np.where(choice == NO_MOVE, self._ways_to_end, choice)
            kernels.iterate_policy(self.graph, times, penalty, price, value, choice)
        return value, choice

    def best(self, price: float, times: Floats | None = None, *, penalty: float = 1.0) -> Flow:
        """The best policy's flow, with `times` in place of the model's if given."""
        times = self.model.time if times is None else times
        return self.flow(self.values(price, times, penalty=penalty)[1], times)

    def best_within(self, price: float, allowed: Bools) -> Flow:
        """A good route, at a cost that depends only on the allowed vertices. They must hold a route."""
        model = self.model
        _, choice = kernels.search_back(self.graph, model.time, 1.0, price, model.start, allowed)
        return self.flow(choice, model.time)

    def flow(self, choice: Ints, times: Floats) -> Flow:
        return Flow.of(self.model, *kernels.follow(self.graph, choice, self.model.start), times)

    def safest(self) -> Flow:
        return self.flow(self._safest_moves, self.model.time)

    def safest_route(self) -> Bools:
        """The vertices on the safest route, to its end even if no robot survives that far."""
        passed, vertex = np.zeros(self.model.vertex_count, dtype=bool), self.model.start
        while vertex != self.model.target:
            passed[vertex], vertex = True, self.model.head.item(self._safest_moves.item(vertex))
        return passed

    def quickest(self) -> Flow:
        """The least expected time, which may well mean crashing at once."""
        return self.best(1.0, penalty=0.0)

    def safest_actions(self) -> Ints:
        """For each vertex, the first action of its safest route to the target, if it has one."""
        return np.where(self._safest_moves == NO_MOVE, 0, self._safest_moves - self.model.offsets[:-1])

    def worst_time(self, flow: Flow) -> float:
        return worst_time(self.model, flow.moves, flow.uses)

    def policy(self, flow: Flow) -> Policy:
        """The policy with this flow. Where it never goes, it takes the safest route to the target."""
        order = np.argsort(flow.moves)
        return Policy.from_occupation(self.model, flow.moves[order], flow.uses[order], self.safest_actions())

    def least_failure(self, price: float, delays: Floats) -> float:
        """A bound on every feasible policy, by weak duality, from any price and any allowed delays."""
        return self.best(price, self.model.time + delays).cost(price) - price * self.model.deadline

    @cached_property
    def _safest_moves(self) -> Ints:
        # With time free, crashing never beats arriving, so the search alone is exact.
        return kernels.search_back(self.graph, self.model.time, 1.0, 0.0, -1, self._anywhere)[1]

    @cached_property
    def _ways_to_end(self) -> Ints:
        """For vertices cut off from the target, moves under which a run still ends, where there are any."""
        model = self.model
        riskiest = model.arc_offsets[:-1]
        riskiest = riskiest[model.tail[riskiest] != model.target]
        arrives = model.head[riskiest] == model.target
        transitions = csr_array(
            (model.success[riskiest] * ~arrives, model.head[riskiest], np.arange(len(riskiest) + 1)),
            shape=(len(riskiest), model.vertex_count),
        )
        chosen = terminating_choices(
            transitions, model.tail[riskiest], arrives | (model.failure[riskiest] > 0)
        )
        return np.where(chosen < 0, NO_MOVE, riskiest[chosen])
