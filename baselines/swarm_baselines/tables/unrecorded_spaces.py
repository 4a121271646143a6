"""Compatibility: what a model observes, when neither its space nor its environment has a record.

Models saved by 0.1.0 and 0.2.0 are such models, and they must keep opening. Their space is compared with
those of the scenario's own environments, and accepted only if exactly one is equal. That is not always so:
"moves" on a clock and "moves-with-risks" without one have the same space. The user must then name the kind.
"""

from collections.abc import Iterator
from typing import Any

from gymnasium import spaces

from swarm_baselines.tables.model_inputs import has_same_layout
from swarm_gym import Scenario, ScenarioError
from swarm_gym.core.clock import Clock, observation_count
from swarm_gym.core.model import Model
from swarm_gym.envs.observations import Form, Observer, kind_names

# The kinds of those releases that are a Box. Later kinds have records, and must make no old model ambiguous.
_BOX_KINDS = ("features", "moves", "moves-with-risks")


def observer_without_record(
    space: spaces.Space[Any], scenario: Scenario, model: Model, clock: Clock | None, named_kind: str
) -> Observer:
    """The observer of the one environment that has this space.

    Args:
        space: The model's observation space, without the action mask.
        scenario: The map.
        model: Its dynamics towards one target.
        clock: The clock of the on-time environments, if not their default one.
        named_kind: The `observation` that the user gave. It is believed if the layout allows, even where
            a wrapper has changed the bounds.

    Raises:
        ScenarioError: If no environment has this space, or several do.
    """
    equal = []
    alike = []
    for observer in _candidates(space, scenario, model, clock, named_kind):
        if not has_same_layout(observer.space, space):
            continue
        if observer.kind == named_kind:
            return observer
        alike.append(observer)
        if space in (observer.space, spaces.flatten_space(observer.space)):
            equal.append(observer)
    if len(equal) == 1:
        return equal[0]

    if not alike:
        raise ScenarioError(f"policy: the model observes {space}, which is no space of {scenario.name}")
    doubt = "several kinds of observation have that space" if equal else "a wrapper changed its bounds"
    arguments = " or ".join(f'observation="{observer.kind}"{_clock_note(observer)}' for observer in alike)
    sources = " or ".join(f"FILE@{observer.kind}" for observer in alike)
    raise ScenarioError(
        f"policy: the model observes {space} and has no record of what that means; {doubt}. "
        f"If it saw one of ours unchanged, pass {arguments}; for play, give --policy {sources}"
    )


def _clock_note(observer: Observer) -> str:
    return "" if observer.dynamics.clock is None else " (if it was trained in SwarmGym/OnTime-v0)"


def _candidates(
    space: spaces.Space[Any], scenario: Scenario, model: Model, clock: Clock | None, named_kind: str
) -> Iterator[Observer]:
    """The observers whose spaces are of this type. Each is built on demand, and the named kind's first."""
    if isinstance(space, spaces.Discrete):
        yield Observer(scenario, model, "vertex", _clock_with_states(int(space.n), model, clock))
    elif isinstance(space, spaces.Dict) and isinstance(space.spaces.get("nodes"), spaces.Box):
        padded_size, *_ = space["nodes"].shape or (0,)
        yield Observer(scenario, model, "graph", max_vertices=padded_size)
    elif isinstance(space, spaces.Box):
        kinds = [kind for kind in _BOX_KINDS if kind != named_kind]
        if named_kind in kind_names(Form.VECTOR, Form.MOVE_ROWS):
            kinds.insert(0, named_kind)
        for kind in kinds:
            try:
                yield Observer(scenario, model, kind)
                yield Observer(scenario, model, kind, Clock.for_model(model) if clock is None else clock)
            except ScenarioError:  # The map is too large for this kind, so no environment shows it.
                continue


def _clock_with_states(state_count: int, model: Model, clock: Clock | None) -> Clock | None:
    """The only clock, or lack of one, with which the model could have this many states."""
    if observation_count(model, clock) == state_count:
        return clock
    ticks = state_count // observation_count(model, None) - 1
    return Clock.for_model(model, ticks) if ticks > 0 else None
