"""The pricing problem: the best policy when time has a price and no limit.

    minimise over occupation measures x:  loss(x) + price * t . x

It is a stochastic shortest-path problem. The Lagrangian search and column generation both call it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from swarm_gym import Policy
from swarm_gym.core.adversary import worst_time
from swarm_gym.core.arrays import Bools, Floats, Ints, cheapest_arcs, sum_by
from swarm_gym.core.model import Model
from swarm_solvers.expected import shortest_path_kernels as kernels
from swarm_solvers.expected.shortest_path_kernels import EVERY_VERTEX, NO_MOVE
from swarm_solvers.loss import FAILURE, MINUS_SUCCESS, NO_LOSS, SMALL_SUCCESS, Loss, hazards

# A tenth of the simplex method's tolerance: a smaller flow in its solution is rounding.
_NOISE = 1e-11
# Its reciprocal is still a float.
_SMALLEST_UNIT = 1e-300


@dataclass(frozen=True, eq=False)
class Flow:
    """An occupation measure, stored by its support: each of `moves` is made `uses` times on average."""

    moves: Ints
    uses: Floats
    failure_probability: float
    success_probability: float
    time: float

    @classmethod
    def of(cls, model: Model, moves: Ints, uses: Floats, times: Floats | None = None) -> Self:
        """The flow with its totals, and with `times` in place of the model's if given."""
        if times is None:
            times = model.time
        arriving = model.success[moves] * (model.head[moves] == model.target)
        return cls(
            moves,
            uses,
            failure_probability=float(uses @ model.failure[moves]),
            success_probability=float(uses @ arriving),
            time=float(uses @ times[moves]),
        )

    @classmethod
    def without_noise(cls, model: Model, moves: Ints, uses: Floats, units: Floats | None = None) -> Self:
        """From a linear program's solution. A stray 1e-14 of flow could send a policy round a safe loop.

        The program measured the flow out of each vertex in `units`, by default 1.
        """
        noise = _NOISE if units is None else _NOISE * units[model.tail[moves]]
        kept = uses > noise
        while not kept.all():
            moves = moves[kept]
            uses = uses[kept]
            # A move is noise too if most of its flow gets to a vertex that nothing leaves any more.
            leads_on = np.isin(model.head[moves], np.append(model.tail[moves], model.target))
            kept = leads_on | (model.success[moves] < 0.5)
        return cls.of(model, moves, uses)

    def cost(self, price: float, loss: Loss = FAILURE) -> float:
        """The objective of the pricing problem."""
        return loss.of(self) + price * self.time

    def mixed(self, other: "Flow", share: float) -> Self:
        """The flow of following `other` in this share of the runs."""
        moves, groups = np.unique(np.append(self.moves, other.moves), return_inverse=True)
        return type(self)(
            moves,
            uses=sum_by(groups, np.append((1 - share) * self.uses, share * other.uses), len(moves)),
            failure_probability=(1 - share) * self.failure_probability + share * other.failure_probability,
            success_probability=(1 - share) * self.success_probability + share * other.success_probability,
            time=(1 - share) * self.time + share * other.time,
        )


class Pricer:
    """Minimises `loss + price * expected time` over all policies that end. It knows of no limit."""

    def __init__(self, model: Model, loss: Loss = FAILURE) -> None:
        self.model = model
        self.loss = loss
        self.graph = kernels.graph_of(model)
        self._anywhere = np.ones(model.vertex_count, dtype=bool)

    def values(
        self, price: float, times: Floats, *, loss: Loss | None = None, everywhere: bool = False
    ) -> tuple[Floats, Ints]:
        """Each vertex's least cost and best move: exact along the best route, or else `everywhere`."""
        start = self.model.start
        penalty, prize = self.loss if loss is None else loss
        times = times.view()
        times.flags.writeable = False  # Numba would compile a second copy for a writable array.
        goal = EVERY_VERTEX if everywhere else start
        value, choice = kernels.search_back(self.graph, times, penalty, prize, price, goal, self._anywhere)
        if everywhere or value[start] > penalty:
            if np.isinf(value).any():
                choice = np.where(choice == NO_MOVE, self._ways_to_end, choice)
            kernels.iterate_policy(self.graph, times, penalty, price, value, choice)
        return value, choice

    def best(self, price: float, times: Floats | None = None, *, loss: Loss | None = None) -> Flow:
        """The best policy's flow, with `times` in place of the model's if given."""
        if times is None:
            times = self.model.time
        _, choice = self.values(price, times, loss=loss)
        return self.flow(choice, times)

    def best_within(self, price: float, allowed: Bools) -> Flow:
        """A good route, at a cost that depends only on the allowed vertices. They must hold a route."""
        model = self.model
        _, choice = kernels.search_back(self.graph, model.time, *self.loss, price, model.start, allowed)
        return self.flow(choice, model.time)

    def flow(self, choice: Ints, times: Floats) -> Flow:
        """The flow of making the move `choice[v]` at each vertex v."""
        moves, uses = kernels.follow(self.graph, choice, self.model.start)
        return Flow.of(self.model, moves, uses, times)

    def safest(self) -> Flow:
        """The best chance of success, however long it takes."""
        return self.flow(self._safest_moves, self.model.time)

    def safest_route(self) -> Bools:
        """The vertices on the safest route, to its end even if no robot survives that far."""
        passed = np.zeros(self.model.vertex_count, dtype=bool)
        vertex = self.model.start
        while vertex != self.model.target:
            passed[vertex] = True
            vertex = self.model.head.item(self._safest_moves.item(vertex))
        return passed

    def quickest(self) -> Flow:
        """The least expected time, which may well mean crashing at once."""
        return self.best(1.0, loss=NO_LOSS)

    def safest_actions(self) -> Ints:
        """For each vertex, the first action of its safest route to the target, if it has one."""
        return np.where(self._safest_moves == NO_MOVE, 0, self._safest_moves - self.model.offsets[:-1])

    def worst_time(self, flow: Flow) -> float:
        """The expected time under the adversary's best answer."""
        return worst_time(self.model, flow.moves, flow.uses)

    def policy(self, flow: Flow) -> Policy:
        """The policy with this flow. Where it never goes, it takes the safest route to the target."""
        order = np.argsort(flow.moves)
        return Policy.from_occupation(self.model, flow.moves[order], flow.uses[order], self.safest_actions())

    def dual_bound(self, price: float, delays: Floats) -> float:
        """A bound on every feasible policy's loss, by weak duality, from any price and any allowed delays."""
        cheapest = self.best(price, self.model.time + delays)
        return cheapest.cost(price, self.loss) - price * self.model.deadline

    @cached_property
    def units(self) -> Floats:
        """The unit in which linear programs measure the flow out of each vertex.

        A program's tolerances are absolute, so it cannot see a flow of 1e-20. Where the success is that
        small, the unit is the best chance of getting to the vertex. That is Doob's transformation: in those
        units a robot can reach every vertex for certain.
        """
        if self.loss == MINUS_SUCCESS:
            return _reach_chances(self.model)
        return np.ones(self.model.vertex_count)

    @cached_property
    def _safest_moves(self) -> Ints:
        def search(loss: Loss) -> tuple[Floats, Ints]:
            # With time free, crashing never beats arriving, so the search alone is exact.
            return kernels.search_back(self.graph, self.model.time, *loss, 0.0, EVERY_VERTEX, self._anywhere)

        risks, moves = search(FAILURE)
        has_small_success = (risks > 1 - SMALL_SUCCESS) & (moves != NO_MOVE)
        if has_small_success.any():
            _, finer = search(MINUS_SUCCESS)
            moves = np.where(risks > 0.5, finer, moves)
        return moves

    @cached_property
    def _ways_to_end(self) -> Ints:
        """For vertices cut off from the target, moves under which a run still ends, where there are any."""
        from swarm_solvers.cmdp.reachability import NO_CHOICE, proper_policy  # It imports numba.

        model = self.model
        riskiest = model.arc_offsets[:-1]
        riskiest = riskiest[model.tail[riskiest] != model.target]
        arrives = model.head[riskiest] == model.target
        transitions = csr_array(
            (model.success[riskiest] * ~arrives, model.head[riskiest], np.arange(len(riskiest) + 1)),
            shape=(len(riskiest), model.vertex_count),
        )
        transitions.eliminate_zeros()
        may_end = arrives | (model.failure[riskiest] > 0)
        chosen, _ = proper_policy(transitions, model.tail[riskiest], may_end, np.ones_like(may_end))
        return np.where(chosen == NO_CHOICE, NO_MOVE, riskiest[chosen])


def _reach_chances(model: Model) -> Floats:
    """The best chance of getting from the start to each vertex."""
    size = model.vertex_count
    first_moves = model.arc_offsets[:-1]
    tails = model.tail[first_moves]
    heads = model.head[first_moves]
    least_hazards = np.minimum.reduceat(hazards(model), first_moves)
    arcs = cheapest_arcs(tails, heads, least_hazards, size)
    arcs = arcs[np.isfinite(least_hazards[arcs]) & (tails[arcs] != model.target)]
    graph = csr_array((least_hazards[arcs], (tails[arcs], heads[arcs])), shape=(size, size))
    (hazard_to_vertex,) = dijkstra(graph, indices=[model.start])
    return np.asarray(np.exp(-hazard_to_vertex).clip(min=_SMALLEST_UNIT))
