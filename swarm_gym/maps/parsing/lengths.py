"""What a graph's coordinates measure, and the lengths that follow from them."""

import numpy as np

from swarm_gym.core.argument_names import argument, columns_for
from swarm_gym.core.errors import ScenarioError
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import CoordinateUnit, Network, distances
from swarm_gym.maps.source import METRES_PER_UNIT, Source

# Only a projection such as UTM puts a map this far from its origin.
_PROJECTED = 100_000
# A typical edge's length over its straight line: the range in which the unit is right, and is not doubted.
_FITTING_DETOUR = 0.85, 1.3
_POSSIBLE_DETOUR = 0.5, 3.0


def settle_coordinates(network: Network, stated: CoordinateUnit | None) -> None:
    if stated == "degrees" and not _fits_on_globe(network):
        raise ScenarioError(
            "x and y are not longitude and latitude; "
            f"give {argument('coordinates', 'metres')}, or {columns_for('x', 'y')}"
        )
    if stated is None and looks_like_degrees(network):
        if any(link.length is None and link.t_min is None for link in network.links):
            raise ScenarioError(
                "lengths must come from x and y, which could be longitude and latitude; "
                f"give {argument('coordinates', 'degrees')} or {argument('coordinates', 'metres')}"
            )
        stated = "degrees"
    network.unit = stated or "map units"


def looks_like_degrees(network: Network) -> bool:
    """A town spans a fraction of a degree and lies far from 0,0; a floor of that shape would be odd."""
    points = network.points()
    if not len(points) or not _fits_on_globe(network):
        return False
    return bool(np.ptp(points, axis=0).max() < min(2, np.abs(points).max() / 10))


def _fits_on_globe(network: Network) -> bool:
    return bool((np.abs(network.points()) <= (360, 90)).all())


def warn_of_wrong_unit(network: Network, source: Source) -> None:
    """Lengths that are taken for metres should be about as long as straight lines on the ground."""
    if network.unit == "map units" and np.abs(network.points()).max(initial=0) < _PROJECTED:
        return
    spans = [(link.length, network.places[link.u], network.places[link.v]) for link in network.links]
    known = [span for span in spans if all(span) and span[1] != span[2]]
    if not known:
        return
    lengths, firsts, seconds = map(np.array, zip(*known, strict=True))
    with np.errstate(all="ignore"):
        detour = float(np.median(lengths / distances(firsts, seconds, network.unit)))
    if _POSSIBLE_DETOUR[0] < detour < _POSSIBLE_DETOUR[1]:
        return
    low, high = _FITTING_DETOUR
    fitting = [unit for unit, metres in METRES_PER_UNIT.items() if low < detour * metres < high]
    warn(
        f"{source.path}: a typical length is {detour:.3g} times the straight line between its ends; "
        f"if the lengths are not metres, give {argument('unit', fitting[0] if fitting else None)}"
    )


def fill_lengths(network: Network, places: list[str], source: Source) -> None:
    """Give a length to each link that has none. `places` says where in the file each link is."""
    measured = assumed = 0
    unit = source.unit or "m"
    scale = 1.0 if network.unit == "degrees" else METRES_PER_UNIT[unit]
    has_any_measure = len(network.points()) or any(link.length is not None for link in network.links)
    for place, link in zip(places, network.links, strict=True):
        if link.length is not None or link.u == link.v:
            continue
        first, second = network.places[link.u], network.places[link.v]
        if first is not None and second is not None:
            link.length, measured = scale * float(distances(first, second, network.unit)), measured + 1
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
        doubt = f", with x and y in {unit} (the unit or coordinates option says otherwise)"
        network.notes.append(
            f"Measured {counted(measured, 'edge')} as the straight line between the ends"
            f"{doubt if network.unit == 'map units' else ''}."
        )
    if assumed:
        network.notes.append(f"Gave {counted(assumed, 'edge')} the default length.")
