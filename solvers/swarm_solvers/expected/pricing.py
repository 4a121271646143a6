"""The pricing problem: the best policy when time has a price and no limit.

    minimise over occupation measures x:  loss(x) + price * t . x

It is a stochastic shortest-path problem. The Lagrangian search and column generation both call it.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from swarm_gym.core.adversary import worst_time
from swarm_gym.core.arrays import Bools, Floats, Ints
from swarm_gym.core.model import Model
from swarm_gym.core.policy import Policy
from swarm_gym.core.sparse_policy import SparsePolicy
from swarm_solvers.cmdp.termination import terminating_choices
from swarm_solvers.expected import shortest_path_kernels as kernels
from swarm_solvers.expected.flow_program import reach_chances
from swarm_solvers.expected.occupation import Flow
from swarm_solvers.expected.shortest_path_kernels import NO_MOVE
from swarm_solvers.loss import FAILURE, MINUS_SUCCESS, NO_LOSS, SMALL_SUCCESS, Loss


class Pricer:
    """Minimises `loss + price * expected time` over all policies that end."""

    def __init__(self, model: Model, loss: Loss = FAILURE) -> None:
        self.model, self.loss = model, loss
        self._anywhere = np.ones(model.vertex_count, dtype=bool)
        self.graph = kernels.graph_of(model)

    def values(
        self, price: float, times: Floats, *, loss: Loss | None = None, everywhere: bool = False
    ) -> tuple[Floats, Ints]:
        """Each vertex's least cost and best move: exact along the best route, or else `everywhere`."""
        start, (penalty, prize) = self.model.start, loss or self.loss
        times = times.view()
        times.flags.writeable = False  # Numba would compile a second copy for a writable array.
        goal = -1 if everywhere else start
        value, choice = kernels.search_back(self.graph, times, penalty, prize, price, goal, self._anywhere)
        if everywhere or value[start] > penalty:
            if np.isinf(value).any():
                choice = np.where(choice == NO_MOVE, self._ways_to_end, choice)
            kernels.iterate_policy(self.graph, times, penalty, price, value, choice)
        return value, choice

    def best(self, price: float, times: Floats | None = None, *, loss: Loss | None = None) -> Flow:
        """The best policy's flow, with `times` in place of the model's if given."""
        times = self.model.time if times is None else times
        return self.flow(self.values(price, times, loss=loss)[1], times)

    def best_within(self, price: float, allowed: Bools) -> Flow:
        """A good route, at a cost that depends only on the allowed vertices. They must hold a route."""
        model = self.model
        _, choice = kernels.search_back(self.graph, model.time, *self.loss, price, model.start, allowed)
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
        return self.best(1.0, loss=NO_LOSS)

    def safest_actions(self) -> Ints:
        """For each vertex, the first action of its safest route to the target, if it has one."""
        return np.where(self._safest_moves == NO_MOVE, 0, self._safest_moves - self.model.offsets[:-1])

    def worst_time(self, flow: Flow) -> float:
        return worst_time(self.model, flow.moves, flow.uses)

    def policy(self, flow: Flow) -> Policy:
        """The policy with this flow. Where it never goes, it takes the safest route to the target."""
        order = np.argsort(flow.moves)
        return SparsePolicy.from_occupation(
            self.model, flow.moves[order], flow.uses[order], self.safest_actions()
        )

    def dual_bound(self, price: float, delays: Floats) -> float:
        """A bound on every feasible policy's loss, by weak duality, from any price and any allowed delays."""
        return self.best(price, self.model.time + delays).cost(price, self.loss) - price * self.model.deadline

    @cached_property
    def units(self) -> Floats:
        """The unit in which linear programs measure the flow out of each vertex."""
        return reach_chances(self.model) if self.loss == MINUS_SUCCESS else np.ones(self.model.vertex_count)

    @cached_property
    def _safest_moves(self) -> Ints:
        # With time free, crashing never beats arriving, so the search alone is exact.
        risks, moves = kernels.search_back(self.graph, self.model.time, *FAILURE, 0.0, -1, self._anywhere)
        if ((risks > 1 - SMALL_SUCCESS) & (moves != NO_MOVE)).any():
            _, finer = kernels.search_back(
                self.graph, self.model.time, *MINUS_SUCCESS, 0.0, -1, self._anywhere
            )
            moves = np.where(risks > 0.5, finer, moves)
        return moves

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
