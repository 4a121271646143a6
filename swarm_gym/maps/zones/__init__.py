"""Keep-out and speed zones, read from masks as Nav2's costmap filters read them."""

from dataclasses import dataclass

import numpy as np

from swarm_gym.core.argument_names import argument
from swarm_gym.core.arrays import Bools
from swarm_gym.core.errors import ScenarioError
from swarm_gym.core.floor_plan import KEEP_OUT_COLOUR, FloorPlan, speed_zone_colour
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import Network, Pose
from swarm_gym.maps.parsing.pixels import FREE, LETHAL
from swarm_gym.maps.source import Source
from swarm_gym.maps.zones.mask import Mask, mention_masks_beside, read_mask
from swarm_gym.maps.zones.speed_limits import SpeedFilter, line_of

_SPEED_OPTIONS = "speed_base", "speed_multiplier", "speed_unit"
OPTIONS = {"keepout", "speed_mask", *_SPEED_OPTIONS}

# A graph has no picture, so its zones get one: this many pixels along, with a margin of this share.
_CANVAS_PIXELS, _CANVAS_MARGIN = 1000, 0.1


@dataclass(frozen=True)
class Zones:
    keepout: Mask | None
    speed: SpeedFilter | None

    def open_floor(self, plan: FloorPlan) -> Bools:
        """The free pixels outside the keep-out zones, which are thus walls to the roadmap."""
        floor: Bools = plan.pixels() == 255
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
            floor, values = plan.pixels() == 255, self.keepout.over(plan)
            closed = np.count_nonzero(floor & self.keepout.lethal_over(plan)) * plan.resolution**2
            network.notes.append(f"Keep-out zones: {closed:,.1f} square metres of free space are closed.")
            is_costly = (values[floor] > FREE) & (values[floor] < LETHAL)
            _warn_of_open_zones(self.keepout, closes_any=bool(closed), has_costs=bool(is_costly.any()))
        self._limit_and_paint(network, plan)

    def apply_to_graph(self, network: Network) -> None:
        """Drop the edges whose middle line enters a keep-out zone, and limit the rest."""
        if (self.keepout is None and self.speed is None) or not network.links:
            return
        if network.unit == "degrees":
            raise ScenarioError("a mask is in metres, and cannot be laid over longitude and latitude")
        if self.keepout is not None:
            lines = [(line_of(link, network), link.length or 0) for link in network.links]
            worst = [
                max(self.keepout.along(*line).max(), self.keepout.at(np.array(line[0])).max())
                for line in lines
            ]
            network.links = [link for link, value in zip(network.links, worst, strict=True) if value < LETHAL]
            network.notes.append(f"Keep-out zones: dropped {counted(worst.count(LETHAL), 'edge')}.")
            has_costs = any(FREE < value < LETHAL for value in worst)
            _warn_of_open_zones(self.keepout, closes_any=LETHAL in worst, has_costs=has_costs)
        self._limit_and_paint(network, _blank_plan(network))

    def _limit_and_paint(self, network: Network, plan: FloorPlan) -> None:
        if self.keepout is None and self.speed is None:
            return
        colours, floor = plan.colours().copy(), plan.pixels() == 255
        if self.speed is not None:
            self.speed.apply(network)
            shares = self.speed.speeds(self.speed.mask.over(plan)) / self.speed.top_speed
            for share in np.unique(shares[np.isfinite(shares)]):
                colours[floor & (shares == share)] = speed_zone_colour(share)
        if self.keepout is not None:
            colours[floor & self.keepout.lethal_over(plan)] = KEEP_OUT_COLOUR
        network.floor_plan = FloorPlan.from_pixels(colours, plan.resolution, plan.origin)


def read_zones(source: Source, map_origin: Pose = (0.0, 0.0, 0.0)) -> Zones:
    mention_masks_beside(source)
    keepout, speed = (
        None if path is None else read_mask(path, map_origin, source.encoding)
        for path in (source.keepout, source.speed_mask)
    )
    for option in _SPEED_OPTIONS:
        if speed is None and getattr(source, option) is not None:
            raise ScenarioError(f"{argument(option)} needs {argument('speed_mask')}")
    return Zones(keepout, None if speed is None else SpeedFilter(speed, source))


def _warn_of_open_zones(mask: Mask, *, closes_any: bool, has_costs: bool) -> None:
    if not closes_any:
        warn(f"{mask.path}: the mask closes nothing on this map; check its origin and occupied_thresh")
    if has_costs:
        warn(f"{mask.path}: shades short of lethal stay open, as in Nav2, but their extra cost is not used")


def _blank_plan(network: Network) -> FloorPlan:
    low, high = network.points().min(axis=0), network.points().max(axis=0)
    span = max(float((high - low).max()), 1.0)
    resolution, margin = span / _CANVAS_PIXELS, span * _CANVAS_MARGIN
    width, height = np.ceil((high - low + 2 * margin) / resolution).astype(int)
    x, y = (low - margin).tolist()
    return FloorPlan.from_pixels(np.full((height, width), 255, dtype=np.uint8), resolution, (x, y, 0.0))
