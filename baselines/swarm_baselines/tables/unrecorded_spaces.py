"""Compatibility: what a model observes, when neither its space nor its environment has a record.

Models saved by 0.1.0 and 0.2.0 are such models, and they must keep opening. Their space is compared with
those of the scenario's own environments. Two can be equal: "moves" on a clock and "moves-with-risks" without
one have the same space. The model's last observations then decide, and failing those the user must.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from swarm_baselines.tables.functions import USE_ESTIMATE
from swarm_baselines.tables.last_observations import Batch, could_show
from swarm_baselines.tables.model_inputs import has_same_layout
from swarm_gym import Scenario, ScenarioError
from swarm_gym.core.clock import Clock, observation_count
from swarm_gym.core.model import Model
from swarm_gym.envs.observations import Form, Observer, Reveals, kind_names, observation_kind
from swarm_gym.envs.observations.moves import Column

# The kinds of those releases that are a Box. Later kinds have records, and must make no old model ambiguous.
_BOX_KINDS = ("features", "moves", "moves-with-risks")


def observer_without_record(
    space: spaces.Space[Any],
    scenario: Scenario,
    model: Model,
    clock: Clock | None,
    named_kind: str,
    last: Batch | None,
) -> Observer:
    """The observer of the one environment that has this space.

    Args:
        space: The model's observation space, without the action mask.
        scenario: The map.
        model: Its dynamics towards one target.
        clock: The clock of the on-time environments, if not their default one.
        named_kind: The `observation` that the user gave. It is believed if the layout allows, even where
            a wrapper has changed the bounds.
        last: The model's last observations, if they are known.

    Raises:
        ScenarioError: If no environment has this space, or several do.
    """
    equal = []
    alike = []
    for observer in _candidates(space, scenario, model, clock, named_kind):
        if not has_same_layout(observer.space, space):
            continue
        if observer.kind == named_kind:
            _check_shows_risks(observer, last)
            return observer
        alike.append(observer)
        if space in (observer.space, spaces.flatten_space(observer.space)):
            equal.append(observer)
    if len(equal) == 1:
        return equal[0]
    if last is not None:
        proven = [observer for observer in alike if could_show(observer, last)]
        if len(proven) == 1:
            return proven[0]

    if not alike:
        raise ScenarioError(
            f"policy: the model observes {space}, which is no space of {scenario.name}. {USE_ESTIMATE}"
        )
    doubt = "several kinds of observation have that space" if equal else "a wrapper changed its bounds"
    arguments = " or ".join(f'observation="{observer.kind}"{_clock_note(observer)}' for observer in alike)
    sources = " or ".join(f"FILE@{observer.kind}" for observer in alike)
    raise ScenarioError(
        f"policy: the model observes {space} and has no record of what that means; {doubt}. "
        f"If it saw one of ours unchanged, pass {arguments}; for play, give --policy {sources}. "
        f"{USE_ESTIMATE}"
    )


def _check_shows_risks(observer: Observer, last: Batch | None) -> None:
    """A family's default kind is named for every model, also one whose last column is a clock or a budget."""
    kind = observation_kind(observer.kind)
    if last is None or kind.form is not Form.MOVE_ROWS or Reveals.RISKS not in kind.reveals:
        return
    assert observer.table is not None
    seen = last.reshape(len(last), *(observer.space.shape or ()))
    seen_risks_differ = np.ptp(seen[..., Column.HAZARD], axis=-1).any()
    with_moves = observer.table[observer.table[:, 0, Column.DISTINCT] == 1]
    real_risks_differ = np.ptp(with_moves[..., Column.HAZARD], axis=-1).all()
    if real_risks_differ and not seen_risks_differ:
        raise ScenarioError(
            f"policy: the model did not observe {observer.kind!r}: where that has each move's risk, its last "
            f"observation has one number for all moves. {USE_ESTIMATE}"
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
