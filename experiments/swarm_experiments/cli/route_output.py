"""A policy's routes as lines of text, for one robot or for each target of a plan."""

from collections.abc import Sequence

from swarm_experiments.console import say
from swarm_solvers.swarm.itineraries import Leg, Route

ROUTES_SHOWN = 3
ROUTE_LEGEND = "each vertex is followed by the mean time and the speed on the edge to it."
_LEAST_SHARE_SHOWN = 5e-4


def print_routes(start: str, routes: Sequence[Route]) -> None:
    """Print each route after the share of the robots that set out on it."""
    for route in routes:
        stops = " > ".join([start, *map(describe_leg, route.legs)])
        ending = "" if route.arrives else ", which ends in failure"
        say(f"  {route.share:6.1%}  {stops}{ending}")
    other_share = 1 - sum(route.share for route in routes)
    if other_share > _LEAST_SHARE_SHOWN:
        say(f"  {other_share:6.1%}  other routes, which --output FILE saves")


def describe_leg(leg: Leg) -> str:
    if leg.speed is None:
        return f"{leg.to} ({leg.time:.3g})"
    return f"{leg.to} ({leg.time:.3g} at {leg.speed:.2g})"
