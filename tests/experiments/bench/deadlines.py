"""A whole kind of problem: `swarm-gym bench two-routes@6,10` scores one policy under both deadlines."""

import re
from dataclasses import dataclass

from swarm_baselines import Task
from swarm_experiments.bench.parts import Part
from swarm_experiments.bench.problem import ProblemOnScenario, register_problem


@register_problem
@dataclass(frozen=True, eq=False)
class Deadlines(ProblemOnScenario):
    deadlines: list[float]

    kind = "deadlines"
    subject = "several deadlines"
    objectives = ("expected",)

    @classmethod
    def recognises(cls, source, arguments):
        return isinstance(source, str) and re.fullmatch(r".+@\d+(,\d+)*", source) is not None

    @classmethod
    def pose(cls, source, arguments):
        name, _, listed = source.rpartition("@")
        deadlines = [float(text) for text in listed.split(",")]
        return cls(source, arguments["objective"], cls.read_scenario(name, arguments), deadlines)

    def task(self, **arguments):
        return Task(self.scenario, **arguments)

    def make_parts(self):
        scenarios = [self.scenario.replace(deadline=deadline) for deadline in self.deadlines]
        return [Part.solve(f"deadline {each.deadline:g}", each) for each in scenarios]

    def columns(self, run):
        return {"largest_violation": max(part.score.violation for part in run.parts)}
