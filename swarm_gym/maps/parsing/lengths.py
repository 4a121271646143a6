"""What a graph's coordinates measure, and the lengths that follow from them."""

import numpy as np

from swarm_gym.core.argument_names import argument, columns_for
from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import Link, Network, Point, distances
from swarm_gym.maps.parsing.crs import ground_scale, unit_of
from swarm_gym.maps.source import METRES_PER_UNIT, Source

# Only a projection such as UTM puts a map this far from its origin.
_PROJECTED = 100_000
# A typical edge's length over its straight line: the range in which the unit is right, and is not doubted.
_FITTING_DETOUR = 0.85, 1.3
_POSSIBLE_DETOUR = 0.5, 3.0
_TINY = 0.05  # Metres. No robot's edges are typically shorter, but streets in degrees are.


def settle_coordinates(network: Network, source: Source, *, must_measure: bool) -> None:
    """Decide `network.unit`, which so far is what the headers say, or else "map units"."""
    stated = source.coordinates or (unit_of(network.crs) if network.unit == "map units" else network.unit)
    if stated == "degrees" and not fits_on_globe(network.points()):
        raise ScenarioError(
            "x and y are not longitude and latitude; "
            f"give {argument('coordinates', 'metres')}, or {columns_for('x', 'y')}"
        )
    if stated is None and looks_like_degrees(network):
        if must_measure:
            raise ScenarioError(
                "lengths must come from x and y, which could be longitude and latitude; "
                f"give {argument('coordinates', 'degrees')} or {argument('coordinates', 'metres')}"
            )
        stated = "degrees"
    network.unit = stated or "map units"


def looks_like_degrees(network: Network) -> bool:
    """A town spans a fraction of a degree and lies far from 0,0; a floor of that shape would be odd."""
    points = network.points()
    if not len(points) or not fits_on_globe(points):
        return False
    return bool(np.ptp(points, axis=0).max() < min(2, np.abs(points).max() / 10))


def fits_on_globe(points: Floats) -> bool:
    return bool((np.abs(points) <= (360, 90)).all())


def check_unit(network: Network, unit: str | None, source: Source) -> None:
    """Compare the lengths, which were read in `unit` or else as metres, with straight lines on the ground."""
    links = [link for link in network.links if link.length]
    known = [link for link in links if len({network.places[link.u], network.places[link.v]} - {None}) == 2]
    is_on_ground = network.unit != "map units" or np.abs(network.points()).max(initial=0) >= _PROJECTED
    if not known or not (is_on_ground or unit):
        if links and unit is None and (typical := np.median([link.length or 0 for link in links])) < _TINY:
            warn(
                f"{source.path}: a typical length is only {typical:.3g} m; if the lengths are not metres, "
                f"give {argument('unit')}; if they are degrees, name another column: {columns_for('length')}"
            )
        return
    lengths = np.array([link.length for link in known])
    firsts, seconds = np.array([(network.places[link.u], network.places[link.v]) for link in known]).swapaxes(
        0, 1
    )
    with np.errstate(all="ignore"):
        on_ground, on_paper = distances(firsts, seconds, network.unit), distances(firsts, seconds, "metres")
        detour, paper_detour = float(np.median(lengths / on_ground)), float(np.median(lengths / on_paper))
    as_written = detour / METRES_PER_UNIT[unit or "m"]
    low, high = _POSSIBLE_DETOUR
    if network.unit == "degrees" and unit is None and low < paper_detour < high:
        warn(f"{source.path}: the lengths fit x and y as degrees, so they are converted to metres")
        scales = dict(zip(map(id, known), (on_ground / on_paper).tolist(), strict=True))
        typical_scale = float(np.median(on_ground / on_paper))
        for link in links:
            link.length = (link.length or 0) * scales.get(id(link), typical_scale)
        return
    fitting = _fitting_units(as_written)
    # A stated unit is doubted as soon as another fits better, since miles and kilometres are so alike.
    if (is_on_ground and not low < detour < high) or (unit and fitting and unit not in fitting):
        warn(
            f"{source.path}: a typical length is {detour:.3g} times the straight line between its ends; "
            f"if the lengths are not in {unit or 'metres'}, give {argument('unit', *fitting[:1])}"
        )


def _fitting_units(detour: float) -> list[str]:
    """The units in which lengths that make this detour as metres would be about right."""
    low, high = _FITTING_DETOUR
    return [unit for unit, metres in METRES_PER_UNIT.items() if low < detour * metres < high]


def fill_lengths(network: Network, places: list[str], source: Source) -> None:
    """Give a length to each link that has none. `places` says where in the file each link is."""
    measured: list[tuple[Link, Point, Point]] = []
    assumed = 0
    has_any_measure = len(network.points()) or any(link.length is not None for link in network.links)
    for place, link in zip(places, network.links, strict=True):
        if link.length is not None or link.u == link.v:
            continue
        first, second = network.places[link.u], network.places[link.v]
        if first is not None and second is not None:
            measured.append((link, first, second))
        elif source.default_length is not None:
            link.length, assumed = source.default_length, assumed + 1
        elif link.t_min is None and has_any_measure:
            raise ScenarioError(
                f"{place}: the edge has no length, and {link.u if first is None else link.v!r} has no "
                f"coordinates to measure it by; give {argument('default_length')} in metres for such edges"
            )
        elif link.t_min is None:
            raise ScenarioError(
                "the edges have no lengths, and there are no map coordinates to measure by; give "
                f"{columns_for('length')}, {argument('default_length')} in metres "
                f"or, for a table, {argument('nodes')}"
            )
    if measured:
        firsts, seconds = np.array([ends for _, *ends in measured]).swapaxes(0, 1)
        lengths = distances(firsts, seconds, network.unit)
        if network.unit != "degrees":
            lengths *= ground_scale(network.crs, (firsts + seconds)[:, 1] / 2, source)
        for (link, _, _), length in zip(measured, lengths.tolist(), strict=True):
            link.length = length
        doubt = f", with x and y in {source.unit or 'm'} (the unit or coordinates option says otherwise)"
        network.notes.append(
            f"Measured {counted(len(measured), 'edge')} as the straight line between the ends"
            f"{doubt if network.unit == 'map units' else ''}."
        )
    if assumed:
        network.notes.append(f"Gave {counted(assumed, 'edge')} the default length.")
