"""Keep-out and speed zones, read from masks as Nav2's costmap filters read them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from swarm_gym.core.arrays import Bools
from swarm_gym.core.errors import ScenarioError, argument, warn
from swarm_gym.core.floor_plan import KEEP_OUT_COLOUR, FloorPlan, speed_zone_colour
from swarm_gym.maps.messages import counted
from swarm_gym.maps.network import WHITE, Link, Network, Pose
from swarm_gym.maps.parsing.occupancy_grid import FREE, LETHAL
from swarm_gym.maps.source import Source
from swarm_gym.maps.zones.mask import Mask, mention_masks_beside, read_mask
from swarm_gym.maps.zones.speed_limits import SpeedFilter

_SPEED_OPTIONS = ("speed_base", "speed_multiplier", "speed_unit")
ZONE_OPTIONS = {"keepout", "speed_mask", *_SPEED_OPTIONS}

# A graph has no picture, so its zones get one: this many pixels along, with a margin of this share.
_CANVAS_PIXELS = 1000
_CANVAS_MARGIN = 0.1


@dataclass(frozen=True)
class Zones:
    """The masks that the user gave, if any."""

    keepout: Mask | None
    speed: SpeedFilter | None

    def open_floor(self, plan: FloorPlan) -> Bools:
        """The free pixels outside the keep-out zones, which are thus walls to the roadmap."""
        floor: Bools = plan.pixels() == WHITE
        if self.keepout is None:
            return floor
        still_open = floor & ~self.keepout.lethal_over(plan)
        if not still_open.any():
            raise ScenarioError(
                f"{self.keepout.path}: the keep-out zones cover all free space; check its negate"
            )
        return still_open

    def apply_to_roadmap(self, network: Network, plan: FloorPlan) -> None:
        """Finish a roadmap that was built on the `open_floor` of this plan."""
        if self.keepout is not None:
            floor = plan.pixels() == WHITE
            closed_area = np.count_nonzero(floor & self.keepout.lethal_over(plan)) * plan.resolution**2
            network.notes.append(
                f"Keep-out zones: {closed_area:,.1f} square metres of free space are closed."
            )
            _warn_of_open_zones(self.keepout, self.keepout.over(plan)[floor], closes_any=bool(closed_area))
        self._limit_speeds_and_paint(network, plan)

    def apply_to_graph(self, network: Network) -> None:
        """Drop the edges whose middle line enters a keep-out zone, and limit the rest."""
        if self._is_empty() or not network.links:
            return
        if network.unit == "degrees":
            raise ScenarioError("a mask is in metres, and cannot be laid over longitude and latitude")
        if self.keepout is not None:
            worst = np.array([_worst_value(self.keepout, link, network) for link in network.links])
            is_closed = worst == LETHAL
            network.links = [
                link for link, closed in zip(network.links, is_closed, strict=True) if not closed
            ]
            network.notes.append(f"Keep-out zones: dropped {counted(int(is_closed.sum()), 'edge')}.")
            _warn_of_open_zones(self.keepout, worst, closes_any=bool(is_closed.any()))
        self._limit_speeds_and_paint(network, _blank_plan(network))

    def _is_empty(self) -> bool:
        return self.keepout is None and self.speed is None

    def _limit_speeds_and_paint(self, network: Network, plan: FloorPlan) -> None:
        """Apply the speed mask, and give the network a floor plan that shows all zones."""
        if self._is_empty():
            return
        colours = plan.colours().copy()
        floor = plan.pixels() == WHITE
        if self.speed is not None:
            self.speed.apply(network)
            shares = self.speed.speeds(self.speed.mask.over(plan)) / self.speed.top_speed
            for share in np.unique(shares[np.isfinite(shares)]):
                colours[floor & (shares == share)] = speed_zone_colour(share)
        if self.keepout is not None:
            colours[floor & self.keepout.lethal_over(plan)] = KEEP_OUT_COLOUR
        network.floor_plan = FloorPlan.from_pixels(colours, plan.resolution, plan.origin)


def read_zones(source: Source, map_origin: Pose = (0.0, 0.0, 0.0)) -> Zones:
    """The masks that `source` names, laid over a map with this origin."""
    mention_masks_beside(source)
    keepout = None
    if source.keepout is not None:
        keepout = read_mask(source.keepout, map_origin, source.encoding)
    if source.speed_mask is not None:
        speed_mask = read_mask(source.speed_mask, map_origin, source.encoding)
        return Zones(keepout, SpeedFilter(speed_mask, source))
    for option in _SPEED_OPTIONS:
        if source.has_option(option):
            raise ScenarioError(f"{argument(option)} needs {argument('speed_mask')}")
    return Zones(keepout, None)


def _worst_value(mask: Mask, link: Link, network: Network) -> int:
    """The mask's largest value on a link. The samples along it leave out its ends and bends themselves."""
    line = network.line_of(link)
    along = mask.along(line, link.length or 0)
    at_corners = mask.at(np.array(line))
    return int(max(along.max(), at_corners.max()))


def _warn_of_open_zones(mask: Mask, values_met: NDArray[np.int8], *, closes_any: bool) -> None:
    if not closes_any:
        warn(f"{mask.path}: the mask closes nothing on this map; check its origin and occupied_thresh")
    if ((values_met > FREE) & (values_met < LETHAL)).any():
        warn(f"{mask.path}: shades short of lethal stay open, as in Nav2, but their extra cost is not used")


def _blank_plan(network: Network) -> FloorPlan:
    points = network.points()
    low = points.min(axis=0)
    extent = points.max(axis=0) - low
    span = max(float(extent.max()), 1.0)
    resolution = span / _CANVAS_PIXELS
    margin = span * _CANVAS_MARGIN
    width, height = np.ceil((extent + 2 * margin) / resolution).astype(int)
    x, y = (low - margin).tolist()
    return FloorPlan.from_pixels(np.full((height, width), WHITE, dtype=np.uint8), resolution, (x, y, 0.0))
