"""The scenarios of a sweep, each with its target, its identity and its scorer."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from swarm_experiments.bench.results import digest
from swarm_experiments.bench.scoring import Score, Scorer, scorer_for
from swarm_gym import Scenario
from swarm_gym.io.scenario_file import scenario_to_dict
from swarm_solvers import InfeasibleError, Solution


@dataclass(frozen=True)
class Problem:
    name: str
    scenario: Scenario
    target: str
    fingerprint: str
    scorer: Scorer

    @property
    def optimum(self) -> Solution:
        return self.scorer.optimum

    @cached_property
    def rule(self) -> Score:
        """The score of `shortest-route`, which a learner has to beat."""
        return self.scorer.score(self.scorer.rule)


def pose_problems(
    scenarios: Mapping[str, Scenario], target: str | None, objective: str = "expected"
) -> list[Problem]:
    """Solve each scenario, given by its source. Those that share a name go by their sources instead."""
    uses = Counter(scenario.name for scenario in scenarios.values())
    uses.update(source for source, scenario in scenarios.items() if source != scenario.name)
    problems = []
    for source, scenario in scenarios.items():
        name = scenario.name if uses[scenario.name] == 1 else source
        goal = scenario.targets[0] if target is None else target
        try:
            scorer = scorer_for(scenario.model(goal), objective)
        except InfeasibleError as error:
            raise InfeasibleError(f"{source}: {error}", error.smallest_deadline) from None
        problems.append(Problem(name, scenario, goal, fingerprint(scenario), scorer))
    return problems


def fingerprint(scenario: Scenario) -> str:
    """A digest of all that a learner can observe. Name, description and floor plan are left out."""
    content = scenario_to_dict(scenario)
    for key in ("name", "description", "floor_plan"):
        content.pop(key, None)
    # A file may write 4.0 for a generator's 4.
    return digest(json.loads(json.dumps(content), parse_int=float))
