"""A policy's routes as lines of text, for one robot or for each target of a plan."""

from collections.abc import Sequence

from swarm_experiments.console import say
from swarm_solvers.swarm.itineraries import Leg, Route

ROUTES_SHOWN = 3
ROUTE_LEGEND = "each vertex is followed by the mean time and the speed on the edge to it."
_LEAST_SHARE_SHOWN = 5e-4  # A smaller one would be printed as 0.0%.


def print_routes(start: str, routes: Sequence[Route]) -> None:
    """Print each route after the share of the robots that set out on it."""
    for route in routes:
        ending = "" if route.arrives else ", which ends in failure"
        say(f"  {route.share:6.1%}  {describe_way(start, route.legs)}{ending}")
    other_share = 1 - sum(route.share for route in routes)
    if other_share > _LEAST_SHARE_SHOWN:
        say(f"  {other_share:6.1%}  other routes, which --output FILE saves")


def describe_way(start: str, legs: Sequence[Leg]) -> str:
    """Such as "entrance > lobby (8 at 0.88)"."""
    stops = [start]
    for leg in legs:
        speed = "" if leg.speed is None else f" at {leg.speed:.2g}"
        stops.append(f"{leg.to} ({leg.time:.3g}{speed})")
    return " > ".join(stops)
