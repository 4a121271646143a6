"""Times solves with bounds on safety and delays: python experiments/speed/bounds.py --help"""

import argparse
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from instances import grid
from scipy.stats import beta
from solver_speed import header, row, seconds

from swarm_gym import Edge, Model, Sigmoid, Table, Uncertainty
from swarm_solvers import solve_model

_SIDES = 10, 32
_DELAY_RATIO = 0.5
_LEVELS = 10
_CROSSINGS_A_LEVEL = 2000
_RISK_OF_EACH_BOUND = 0.025


def shifted(edge: Edge, by: float) -> Edge:
    """The edge, with its sigmoid known only to within this much time."""
    assert isinstance(edge.safety, Sigmoid)
    lower = dataclasses.replace(edge.safety, midpoint=edge.safety.midpoint + by)
    upper = dataclasses.replace(edge.safety, midpoint=edge.safety.midpoint - by)
    return dataclasses.replace(edge, safety_lower=lower, safety_upper=upper)


def measured(edge: Edge) -> Edge:
    """The edge, between staircases of Clopper-Pearson bounds from simulated crossings at each speed."""
    rng = np.random.default_rng([int(edge.u), int(edge.v)])
    times = np.linspace(edge.t_min, edge.t_max, _LEVELS)
    true_chances = np.array([edge.safety(time) for time in times])
    arrived = np.sort(rng.binomial(_CROSSINGS_A_LEVEL, true_chances))
    failed = _CROSSINGS_A_LEVEL - arrived
    lower = np.nan_to_num(beta.ppf(_RISK_OF_EACH_BOUND, arrived, failed + 1), nan=0.0)
    upper = np.nan_to_num(beta.isf(_RISK_OF_EACH_BOUND, arrived + 1, failed), nan=1.0)
    return dataclasses.replace(
        edge,
        safety=Table(times.tolist(), (arrived / _CROSSINGS_A_LEVEL).tolist()),
        safety_lower=Table(times.tolist(), lower.tolist(), steps="below"),
        safety_upper=Table(times.tolist(), upper.tolist(), steps="above"),
    )


BOUNDS: dict[str, Callable[[Edge], Edge]] = {
    "narrow": partial(shifted, by=0.05),
    "medium": partial(shifted, by=0.1),
    "wide": partial(shifted, by=0.3),
    "measured": measured,
}


class Case(NamedTuple):
    """The deadline and the budget are multiples of the grid's own deadline, half of the safest time."""

    bounds: str
    deadline: float
    budget: float | None = None
    factor: float | None = None

    def model(self, side: int) -> Model:
        scenario = grid(side)
        budget = None if self.budget is None else self.budget * scenario.deadline
        return scenario.replace(
            edges=list(map(BOUNDS[self.bounds], scenario.edges)),
            deadline=self.deadline * scenario.deadline,
            uncertainty=Uncertainty(_DELAY_RATIO, budget=budget, factor=self.factor),
        ).model()


_CASES = (
    # In these the small grid needs far fewer rounds than the large one, so the time grows the most.
    Case("medium", deadline=2, budget=0.3),
    Case("wide", deadline=2, budget=0.3),
    Case("wide", deadline=1.2, budget=0.01),
    Case("narrow", deadline=1.2, budget=0.3),
    Case("narrow", deadline=1.2, factor=1),
    # In these both need many.
    Case("narrow", deadline=1.2, budget=0.05),
    Case("narrow", deadline=1.2, factor=0.01),
    Case("wide", deadline=1.2, budget=0.3),
    Case("wide", deadline=1.2, budget=3),
    Case("measured", deadline=1.2, budget=0.05),
    Case("measured", deadline=1.2, budget=0.3),
)


def growth(case: Case, repeats: int) -> None:
    """From the compiled model to the evaluated policy and its proof."""
    models = list(map(case.model, _SIDES))
    solutions = list(map(solve_model, models))
    small, large = (seconds(partial(solve_model, model), repeats) for model in models)
    row(
        case.bounds,
        f"{case.deadline:g}",
        f"{case.budget:g}" if case.factor is None else f"factor {case.factor:g}",
        f"{small:.3g} and {large:.3g}",
        f"{large / small:.1f}",
        " and ".join(f"{solution.success_probability:.6f}" for solution in solutions),
        " and ".join(f"{solution.gap:.1e}" for solution in solutions),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="how many runs each median is of")
    repeats = parser.parse_args().repeats
    header("bounds", "deadline", "budget", "seconds on 100 and 1,024 vertices", "ratio", "success", "gap")
    for case in _CASES:
        growth(case, repeats)


if __name__ == "__main__":
    main()
