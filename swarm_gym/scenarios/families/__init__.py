"""Families of generated maps, and their splits. A seed fixes a map, and a changed family gets a new name."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

from swarm_gym.core.errors import ScenarioError, check_choice, check_count
from swarm_gym.core.scenario import Scenario
from swarm_gym.scenarios.families.rooms import rooms
from swarm_gym.scenarios.families.sketch import MOST_EDGES_OUT, PACES, Dice, Sketch, with_mission
from swarm_gym.scenarios.families.streets import streets
from swarm_gym.scenarios.families.terrain import terrain

__all__ = ["FAMILIES", "SPLITS", "family_map", "split_seeds"]


class Family(NamedTuple):
    """A kind of map, and its generator."""

    description: str
    sketch: Callable[[Dice, int, int], Sketch]  # Takes the number of columns and of rows.


class _GridSize(NamedTuple):
    """The least and the most columns and rows of a map, which has a vertex in each cell."""

    columns: tuple[int, int]
    rows: tuple[int, int]


FAMILIES: Mapping[str, Family] = {
    "rooms": Family("A floor plan of cluttered rooms, narrow doors and clear corridors.", rooms),
    "streets": Family("One-way streets, and two-way avenues that are faster but busier.", streets),
    "terrain": Family("Waypoints on open ground, over a field with hot spots of hazard.", terrain),
}
"""The families by name."""

_BILLION = 10**9
_HELD_OUT = 100
SPLITS: Mapping[str, range] = {
    "train": range(_BILLION),
    "validation": range(_BILLION, _BILLION + _HELD_OUT),
    "test": range(2 * _BILLION, 2 * _BILLION + _HELD_OUT),
    "large": range(3 * _BILLION, 3 * _BILLION + _HELD_OUT),
}
"""The seeds of each split, which are the same in every family."""

ACTION_COUNT = MOST_EDGES_OUT * PACES  # On every map.
_USUAL_SIZE = _GridSize(columns=(5, 8), rows=(5, 7))
_LARGE_SIZE = _GridSize(columns=(15, 20), rows=(14, 19))
_SEED_DIGITS = 18  # Vector environments report seeds as 64-bit integers.
_CACHED_MAPS = 1024


def family_map(family: str, seed: int) -> Scenario:
    """Generate one map of a family, with its risks, start, target and deadline.

    Args:
        family: "rooms", "streets" or "terrain".
        seed: A whole number of up to 18 digits. Seeds from 3,000,000,000 on give large maps.

    Returns:
        The scenario that `load_scenario` knows as "family:seed". It is feasible, and has 16 actions.

    Raises:
        ScenarioError: If the family is unknown, or the seed is not such a number.

    Example:
        >>> family_map("rooms", 17)
        <Scenario 'rooms:17': ... vertices, ... edges, deadline ...>
    """
    check_choice("family", family, FAMILIES)
    return _generate(family, checked_seed("seed", seed))


def split_seeds(split: str, maps: int | None = None) -> range:
    """List the seeds of a split.

    Args:
        split: "train", "validation", "test" or "large".
        maps: How many of its first maps to take; by default all.

    Returns:
        The seeds, in order.

    Raises:
        ScenarioError: If the split is unknown or has fewer maps.

    Example:
        >>> split_seeds("test", 3)
        range(2000000000, 2000000003)
    """
    check_choice("split", split, SPLITS)
    if maps is not None:
        check_count("maps", maps)
        if maps > len(SPLITS[split]):
            raise ScenarioError(f"maps: the split {split!r} has {len(SPLITS[split]):,} maps, not {maps:,}")
    return SPLITS[split][:maps]


def checked_seed(name: str, seed: int) -> int:
    """The argument `name` as a Python integer, if it is the seed of a map."""
    check_count(name, seed, least=0)
    if seed >= 10**_SEED_DIGITS:
        raise ScenarioError(f"{name} must have at most {_SEED_DIGITS} digits")
    return int(seed)


def most_vertices(seed: int) -> int:
    """A bound on the vertices of every map of this seed's size."""
    size = _size(seed)
    return max(size.columns) * max(size.rows)


def named_map(name: str) -> Scenario | None:
    """The map of a name such as "rooms:17", or None if the name does not begin with a family and a colon."""
    family, colon, seed = name.partition(":")
    if family not in FAMILIES or not colon:
        return None
    if not (seed.isascii() and seed.isdigit() and len(seed) <= _SEED_DIGITS):
        raise ScenarioError(f"{name:.60}: expected a seed of 1 to {_SEED_DIGITS} digits, as in {family}:17")
    return family_map(family, int(seed))


def _size(seed: int) -> _GridSize:
    return _LARGE_SIZE if seed >= SPLITS["large"].start else _USUAL_SIZE


@lru_cache(_CACHED_MAPS)
def _generate(family: str, seed: int) -> Scenario:
    name = f"{family}:{seed}"
    description, draw_sketch = FAMILIES[family]
    dice = Dice(name)
    size = _size(seed)
    columns = dice.integer(*size.columns)
    rows = dice.integer(*size.rows)
    while True:  # Until a sketch is fit for a mission.
        scenario = with_mission(draw_sketch(dice, columns, rows), dice, name, description)
        if scenario is not None:
            return scenario
