"""The way to one target, for many robots at once. The swarm environments and the simulator share it."""

from collections.abc import Mapping
from typing import TypeVar

from swarm_gym.core.clock import Clock
from swarm_gym.core.delays import Delays, TravelTimes
from swarm_gym.core.dynamics import Dynamics
from swarm_gym.core.errors import ScenarioError, suggestion
from swarm_gym.core.graph import vertex_id
from swarm_gym.core.model import Model
from swarm_gym.core.scenario import Scenario

TeamDelays = Delays | Mapping[str, Delays]

_Value = TypeVar("_Value")


class Journey(Dynamics):
    """The dynamics towards one target, with the delays that its robots suffer."""

    def __init__(self, model: Model, clock: Clock | None = None, delays: Delays = None) -> None:
        super().__init__(model, clock)
        self.travel_times = TravelTimes(model, delays)


def journeys(scenario: Scenario, clocks: Mapping[str, Clock] | None, delays: TeamDelays) -> list[Journey]:
    """One journey for each of the scenario's targets. `delays` applies to all, or maps targets to theirs."""
    models = [scenario.model(target) for target in scenario.targets]
    each_clock = [None] * len(models) if clocks is None else in_target_order("clocks", clocks, scenario)
    each_delay = (
        in_target_order("delays", delays, scenario) if isinstance(delays, Mapping) else [delays] * len(models)
    )
    return [Journey(*parts) for parts in zip(models, each_clock, each_delay, strict=True)]


def in_target_order(name: str, by_target: Mapping[str, _Value], scenario: Scenario) -> list[_Value]:
    """The values of a mapping that must have exactly the scenario's targets as keys."""
    given = {vertex_id(target): value for target, value in by_target.items()}
    for target in given:
        if target not in scenario.targets:
            raise ScenarioError(f"{name}: {target!r} is not a target{suggestion(target, scenario.targets)}")
    for target in scenario.targets:
        if target not in given:
            raise ScenarioError(f"{name}: the target {target!r} is missing")
    return [given[target] for target in scenario.targets]
