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
    model = scenario.model()
    clock = Clock.for_model(model)
    move_ticks = clock.rounded_up(model.time)
    set_count = 1 << len(scenario.targets)
    sizes = np.arange(robots + 1)
    survival = binom.pmf(sizes[:, None], sizes, model.success[:, None, None])  # [move, survivors, robots]
    # [ticks left, vertex, set, robots]. The last row stays zero, for moves that would be late.
    values = np.zeros((clock.ticks + 2, model.vertex_count, set_count, robots + 1))
    for ticks in range(clock.ticks + 1):
        now = values[ticks]
        after_moves = values[np.maximum(ticks - move_ticks, -1), model.head] @ survival
        now[:] = np.maximum.reduceat(after_moves, model.offsets[:-1])
        for place, target in enumerate(scenario.targets):
            now[scenario.index(target), 1 << place, 1:] = 1.0
        for targets in range(1, set_count):
            subsets = [part for part in range(targets) if part & targets == part]
            parts = np.array([part for part in subsets if part > targets ^ part])
            if len(parts) == 0:
                continue
            for sent in range(1, robots):
                after_splits = now[:, parts, sent, None] * now[:, targets ^ parts, :-sent]
                now[:, targets, sent:] = np.maximum(now[:, targets, sent:], after_splits.max(axis=1))
    return np.asarray(values[clock.ticks, model.start, set_count - 1])


def compare_with_numpy() -> None:
    office = load_scenario("office").replace(uncertainty=None, deadline=65)
    ours = 1 - ConvoySolution(office, ROBOTS).failure
    np.testing.assert_allclose(ours, plain_numpy(office, ROBOTS), atol=1e-12)
    jobs = {
        "plain NumPy: the values of all teams": lambda: plain_numpy(office, ROBOTS),
        "swarm-gym: the same values": lambda: ConvoySolution(office, ROBOTS),
        "`deploy`: also the plan, its evaluation and fixed assignment": lambda: deploy(
            office, ROBOTS, objective="on-time", coordination="convoy"
        ),
    }
    seconds = [min(timeit.repeat(run, number=1, repeat=3)) for run in jobs.values()]
    print(f"| `office`, up to {ROBOTS} robots | seconds | ratio |")
    print("| --- | --- | --- |")
    for job, taken in zip(jobs, seconds, strict=True):
        print(f"| {job} | {taken:.2g} | {taken / seconds[0]:.2g} |")


def time_on_map(path: str) -> None:
    scenario = import_map(path, target_count=6)
    print(f"\n| {scenario!r} | seconds | ticks | failure | fixed assignment's |")
    print("| --- | --- | --- | --- | --- |")
    for robots in (12, ROBOTS):
        began = time.perf_counter()
        plan = deploy(scenario, robots, objective="on-time", coordination="convoy")
        taken = time.perf_counter() - began
        assert plan.fixed is not None
        ticks = "exact" if plan.rounding is None else plan.rounding.ticks
        failures = f"{plan.failure_probability:.2g} | {plan.fixed.failure_probability:.2g}"
        print(f"| {robots} robots | {taken:.2g} | {ticks} | {failures} |")


def main() -> None:
    compare_with_numpy()
    for path in sys.argv[1:]:
        time_on_map(path)


if __name__ == "__main__":
    main()
