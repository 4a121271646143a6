"""What a graph's coordinates measure, and the lengths that follow from them."""

import dataclasses

import numpy as np

from swarm_gym.core.arrays import Floats
from swarm_gym.core.errors import ScenarioError, argument, columns_for, warn
from swarm_gym.core.frame import METRES_PER_UNIT
from swarm_gym.maps.messages import counted
from swarm_gym.maps.network import IN_METRES, CoordinateUnit, Link, Network, Plane, distances, line_lengths
from swarm_gym.maps.parsing.reference_systems import known_plane, plane_of, unit_of_crs
from swarm_gym.maps.source import Source

# Only a projection such as UTM puts a map this far from its origin.
_PROJECTED = 100_000
# A typical edge's length over its straight line: the range in which the unit is right, and is not doubted.
_FITTING_DETOUR = (0.85, 1.3)
_POSSIBLE_DETOUR = (0.5, 3.0)
# A way is no shorter than its line. Coordinates are to scale if nearly all lengths bear that out.
_LEAST_DETOUR = 0.9
_SHARE_OF_OUTLIERS = 0.1
_TINY = 0.05  # Metres. No robot's edges are typically shorter, but streets in degrees are.


def decide_coordinate_unit(network: Network, source: Source, *, must_measure: bool) -> None:
    """Set `network.unit`, which so far is what the headers say, or else "map units".

    If some lengths `must_measure` by the coordinates, a guess would scale them by 100,000, and is refused.
    """
    unit: CoordinateUnit | None
    if source.coordinates is not None:
        unit = source.coordinates
    elif network.unit != "map units":
        unit = network.unit
    else:
        unit = unit_of_crs(network.crs)
    if unit == "degrees" and not fits_on_globe(network.points()):
        raise ScenarioError(
            "x and y are not longitude and latitude; "
            f"give {argument('coordinates', 'metres')}, or {columns_for('x', 'y')}"
        )
    if unit is None and looks_like_degrees(network):
        if must_measure:
            raise ScenarioError(
                "lengths must come from x and y, which could be longitude and latitude; "
                f"give {argument('coordinates', 'degrees')} or {argument('coordinates', 'metres')}"
            )
        unit = "degrees"
    if unit is not None:
        network.unit = unit
    if unit == "metres" and source.coordinates is None and len(network.points()):
        network.plane = known_plane(network.crs, network.points())


def looks_like_degrees(network: Network) -> bool:
    """A town spans a fraction of a degree and lies far from 0,0; a floor of that shape would be odd."""
    points = network.points()
    if not len(points) or not fits_on_globe(points):
        return False
    span = np.ptp(points, axis=0).max()
    distance_from_origin = np.abs(points).max()
    return bool(span < min(2, distance_from_origin / 10))


def fits_on_globe(points: Floats) -> bool:
    """Whether x could be a longitude and y a latitude."""
    return bool((np.abs(points) <= (360, 90)).all())


def check_on_globe(points: Floats) -> None:
    """Refuse points that are said to be in degrees, and cannot be."""
    if not fits_on_globe(points):
        raise ScenarioError(
            f"x and y are not longitude and latitude; give {argument('coordinates', 'metres')}"
        )


def check_length_unit(network: Network, unit: str | None, source: Source) -> None:
    """Compare the lengths, which were read in `unit` or else as metres, with straight lines on the ground.

    Lengths that turn out to be in degrees are converted. Any other misfit is left, with a warning.
    """
    links = [link for link in network.links if link.length]
    comparable = [link for link in links if _has_distinct_ends(link, network)]
    is_to_scale = network.unit != "map units" or np.abs(network.points()).max(initial=0) >= _PROJECTED
    if not comparable or not (is_to_scale or unit):
        if links and unit is None:
            _warn_of_tiny_lengths(links, source)
        return

    lengths = np.array([link.length for link in comparable])
    starts, ends = _end_points(comparable, network)
    with np.errstate(all="ignore"):
        on_ground = network.ground_distances(starts, ends)
        in_coordinates = distances(starts, ends, "map units")
        detour = float(np.median(lengths / on_ground))
        detour_in_coordinates = float(np.median(lengths / in_coordinates))
    if network.unit == "degrees" and unit is None and _is_within(detour_in_coordinates, _POSSIBLE_DETOUR):
        warn(f"{source.path}: the lengths fit x and y as degrees, so they are converted to metres")
        _convert_from_degrees(links, network, on_ground / in_coordinates)
        return

    detour_as_written = detour / METRES_PER_UNIT[unit or "m"]
    fitting_units = [
        name
        for name, metres in METRES_PER_UNIT.items()
        if _is_within(detour_as_written * metres, _FITTING_DETOUR)
    ]
    # Then x and y are simply in the lengths' unit. Small units give numbers as large as a projection's.
    may_share_unit = network.unit == "map units" and (not is_to_scale or unit in ("mm", "cm"))
    if may_share_unit and _is_within(detour_as_written, _FITTING_DETOUR):
        return
    is_impossible = is_to_scale and not _is_within(detour, _POSSIBLE_DETOUR)
    # A stated unit is doubted as soon as another fits better, since miles and kilometres are so alike.
    another_fits = unit is not None and bool(fitting_units) and unit not in fitting_units
    if is_impossible or another_fits:
        likely_unit = fitting_units[0] if fitting_units else None
        warn(
            f"{source.path}: a typical length is {detour:.3g} times the straight line between its ends; "
            f"if the lengths are not in {unit or 'metres'}, give {argument('unit', likely_unit)}"
        )


def _is_within(value: float, limits: tuple[float, float]) -> bool:
    low, high = limits
    return low < value < high


def _has_distinct_ends(link: Link, network: Network) -> bool:
    start = network.places[link.u]
    end = network.places[link.v]
    return start is not None and end is not None and start != end


def _end_points(links: list[Link], network: Network) -> tuple[Floats, Floats]:
    starts = np.array([network.places[link.u] for link in links])
    ends = np.array([network.places[link.v] for link in links])
    return starts, ends


def _warn_of_tiny_lengths(links: list[Link], source: Source) -> None:
    typical = np.median(np.array([link.length for link in links]))
    if typical < _TINY:
        warn(
            f"{source.path}: a typical length is only {typical:.3g} m; if the lengths are not metres, "
            f"give {argument('unit')}; if they are degrees, name another column: {columns_for('length')}"
        )


def _convert_from_degrees(links: list[Link], network: Network, metres_a_degree: Floats) -> None:
    """Each link with distinct ends has its own factor, in order. The others get the typical one."""
    own_factors = iter(metres_a_degree.tolist())
    typical_factor = float(np.median(metres_a_degree))
    for link in links:
        factor = next(own_factors) if _has_distinct_ends(link, network) else typical_factor
        if link.length is not None:
            link.length *= factor


def fill_lengths(network: Network, locations: list[str], source: Source) -> None:
    """Give a length to each link that has none. `locations` says where in the file each link is."""
    stated = [link for link in network.links if link.length is not None]
    has_any_measure = len(network.points()) > 0 or len(stated) > 0
    to_measure = []
    defaulted = 0
    for location, link in zip(locations, network.links, strict=True):
        if link.length is not None or link.u == link.v:
            continue
        unplaced = [end for end in (link.u, link.v) if network.places[end] is None]
        if not unplaced:
            to_measure.append(link)
        elif source.default_length is not None:
            link.length = source.default_length
            defaulted += 1
        elif link.t_min is not None:
            continue  # Its times stand in for a length.
        elif has_any_measure:
            raise ScenarioError(
                f"{location}: the edge has no length, and {unplaced[0]!r} has no "
                f"coordinates to measure it by; give {argument('default_length')} in metres for such edges"
            )
        else:
            raise ScenarioError(
                "the edges have no lengths, and there are no map coordinates to measure by; give "
                f"{columns_for('length')}, {argument('default_length')} in metres "
                f"or, for a table, {argument('nodes')}"
            )
    if to_measure:
        _measure(to_measure, network, _with_unit_of_coordinates(source, stated, network))
    if defaulted:
        network.notes.append(f"Gave {counted(defaulted, 'edge')} the default length.")


def _with_unit_of_coordinates(source: Source, stated: list[Link], network: Network) -> Source:
    """The user's `unit` holds for x and y too, unless the links with stated lengths show that it cannot."""
    if source.unit is None or network.unit == "degrees":
        return source
    comparable = [link for link in stated if link.length and _has_distinct_ends(link, network)]
    if not comparable:
        return source
    lengths = np.array([link.length for link in comparable])
    starts, ends = _end_points(comparable, network)
    with np.errstate(all="ignore"):
        detour_if_metres = float(np.median(lengths / distances(starts, ends, network.unit)))
    detour = detour_if_metres / METRES_PER_UNIT[source.unit]
    if _is_within(detour, _POSSIBLE_DETOUR):
        return source
    if _is_within(detour_if_metres, _POSSIBLE_DETOUR):
        return dataclasses.replace(source, unit=None)
    warn(
        f"{source.path}: the edges without a length are measured with x and y in {source.unit}, although a "
        f"typical length is then {detour:.3g} times the straight line between its ends; give them lengths"
    )
    return source


def _measure(links: list[Link], network: Network, source: Source) -> None:
    if network.unit != "degrees":
        network.plane = plane_of(network.crs, network.points(), source)
    lengths = line_lengths([network.line_of(link) for link in links], network.ground_distances)
    for link, length in zip(links, lengths.tolist(), strict=True):
        link.length = length
    has_bends = any(link.bends for link in links)
    method = "along the lines drawn" if has_bends else "as the straight line between the ends"
    note = f"Measured {counted(len(links), 'edge')} {method}"
    if network.unit == "map units":
        note += f", with x and y in {source.unit or 'm'} (the unit or coordinates option changes that)"
    network.notes.append(f"{note}.")


def decide_plane(network: Network, stated: list[Link], unit: str | None, source: Source) -> None:
    """Set the scale of x and y: the one that the file states, or else one that the lengths bear out.

    `stated` are the links whose lengths the file gives, in `unit` if that is known. Coordinates that fit
    them in no unit are a sketch, and get no plane.
    """
    if network.unit == "degrees" or network.plane is not None:
        return
    if network.unit == "metres":  # That is what the user or a header says, and `unit` may qualify it.
        network.plane = IN_METRES
        candidates = [] if source.unit is None else [source.unit]
    elif unit is None:  # Any other fit would more likely show that the lengths are not metres.
        candidates = ["m"]
    else:
        candidates = list(METRES_PER_UNIT)

    comparable = [link for link in stated if link.length and _has_distinct_ends(link, network)]
    if not comparable:
        if source.unit is not None:
            network.plane = Plane(METRES_PER_UNIT[source.unit])
        return
    drawn = line_lengths([network.line_of(link) for link in comparable], IN_METRES.distances)
    with np.errstate(all="ignore"):
        metres_a_unit = np.array([link.length for link in comparable]) / drawn
    typical = float(np.median(metres_a_unit))
    among_least = float(np.quantile(metres_a_unit, _SHARE_OF_OUTLIERS, method="lower"))
    for candidate in candidates:
        metres = METRES_PER_UNIT[candidate]
        if _is_within(typical / metres, _FITTING_DETOUR) and among_least / metres > _LEAST_DETOUR:
            network.plane = Plane(metres)
            return
