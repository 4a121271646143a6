"""Times convoy planning against plain NumPy: python experiments/speed/convoys.py [MAP]

MAP is any map that `import_map` reads, such as Nav2's depot.yaml. It gets six targets.
"""

import sys
import time
import timeit

import numpy as np
from scipy.stats import binom

from swarm_gym import Scenario, load_scenario
from swarm_gym.core.arrays import Floats
from swarm_gym.core.clock import Clock
from swarm_gym.maps import import_map
from swarm_solvers.swarm import deploy
from swarm_solvers.swarm.convoy.planning import ConvoySolution

ROBOTS = 24


def plain_numpy(scenario: Scenario, robots: int) -> Floats:
    """The best success of each team size, by the same recursion over every state, with arrays for loops."""
    model, teams = scenario.model(), np.arange(robots + 1)
    clock, sets = Clock.for_model(model), 1 << len(scenario.targets)
    needed = clock.rounded_up(model.time)
    survivors = binom.pmf(teams[:, None], teams, model.success[:, None, None])  # [move, left, sent]
    # [ticks left, vertex, set, robots]. The last row stays zero, for moves that would be late.
    values = np.zeros((clock.ticks + 2, model.vertex_count, sets, robots + 1))
    for ticks, now in enumerate(values[:-1]):
        moved = values[np.maximum(ticks - needed, -1), model.head] @ survivors
        now[:] = np.maximum.reduceat(moved, model.offsets[:-1])
        for place, target in enumerate(scenario.targets):
            now[scenario.index(target), 1 << place, 1:] = 1.0
        for targets in range(1, sets):
            parts = np.array([part for part in range(targets) if part & targets == part > targets ^ part])
            for sent in range(1, robots if len(parts) else 0):
                products = now[:, parts, sent, None] * now[:, targets ^ parts, :-sent]
                now[:, targets, sent:] = np.maximum(now[:, targets, sent:], products.max(axis=1))
    return np.asarray(values[-2, model.start, -1])


def main() -> None:
    office = load_scenario("office").replace(uncertainty=None, deadline=65)
    np.testing.assert_allclose(
        1 - ConvoySolution(office, ROBOTS).failure, plain_numpy(office, ROBOTS), atol=1e-12
    )
    jobs = {
        "plain NumPy: the values of all teams": lambda: plain_numpy(office, ROBOTS),
        "swarm-gym: the same values": lambda: ConvoySolution(office, ROBOTS),
        "`deploy`: also the plan, its evaluation and fixed assignment": lambda: deploy(
            office, ROBOTS, objective="on-time", coordination="convoy"
        ),
    }
    seconds = {job: min(timeit.repeat(run, number=1, repeat=3)) for job, run in jobs.items()}
    print(f"| `office`, up to {ROBOTS} robots | seconds | ratio |\n| --- | --- | --- |")
    for job, taken in seconds.items():
        print(f"| {job} | {taken:.2g} | {taken / next(iter(seconds.values())):.2g} |")
    for path in sys.argv[1:]:
        scenario = import_map(path, target_count=6)
        print(f"\n| {scenario!r} | seconds | ticks | failure | fixed assignment's |\n|{' --- |' * 5}")
        for robots in (12, ROBOTS):
            began = time.perf_counter()
            plan = deploy(scenario, robots, objective="on-time", coordination="convoy")
            assert plan.fixed is not None
            taken, ticks = time.perf_counter() - began, plan.rounding and plan.rounding.ticks
            failures = f"{plan.failure_probability:.2g} | {plan.fixed.failure_probability:.2g}"
            print(f"| {robots} robots | {taken:.2g} | {ticks} | {failures} |")


if __name__ == "__main__":
    main()
