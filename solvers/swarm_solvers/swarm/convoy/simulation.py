"""Many trials of a convoy plan at once."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from swarm_gym.core.arrays import Ints
from swarm_gym.core.delays import TravelTimes
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.journey import TeamDelays
from swarm_solvers.swarm.convoy.orders import NONE, shared_model
from swarm_solvers.swarm.convoy.plan import ConvoyPlan

if TYPE_CHECKING:
    from swarm_solvers.swarm.simulation import Simulation


def run_convoys(
    plan: ConvoyPlan, trials: Ints, delays: TeamDelays, rng: np.random.Generator, outcome: "Simulation"
) -> None:
    """Play these trials, and record them in `outcome`. The robots of a group share each move's delay."""
    if isinstance(delays, Mapping):
        raise ScenarioError(
            "delays: a convoy's moves serve several targets, so give one set of delays for all"
        )
    model, table = shared_model(plan.scenario, estimated=True), plan.table
    travel_times = TravelTimes(model, delays)
    orders, sizes = np.zeros_like(trials), np.full_like(trials, plan.team_size)
    elapsed = np.zeros(len(trials))
    while len(trials):
        arrived = (table.covers[orders] != NONE) & (sizes > 0)
        places = trials[arrived], table.covers[orders[arrived]]
        outcome.arrivals[places], outcome.first_arrivals[places] = sizes[arrived], elapsed[arrived]

        driving = np.flatnonzero((table.move[orders] != NONE) & (sizes > 0))
        moves = table.move[orders[driving]]
        elapsed[driving] += travel_times.many(moves, rng)
        np.maximum.at(outcome.durations, trials[driving], elapsed[driving])
        survivors = sizes[driving] - rng.binomial(sizes[driving], model.failure[moves])

        splitting = np.flatnonzero(table.split[orders, 0] != NONE)
        most, first, second = table.split[orders[splitting]].T
        sent = np.minimum(most, sizes[splitting])
        orders = np.concatenate([table.then[orders[driving], survivors], first, second])
        sizes = np.concatenate([survivors, sent, sizes[splitting] - sent])
        parents = np.concatenate([driving, splitting, splitting])[orders != NONE]
        trials, elapsed = trials[parents], elapsed[parents]
        orders, sizes = orders[orders != NONE], sizes[orders != NONE]
