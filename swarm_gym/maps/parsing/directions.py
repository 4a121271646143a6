"""Which way an edge of a table may be driven, by the conventions of the usual tools."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from enum import Flag

from swarm_gym.core.argument_names import spelled
from swarm_gym.core.errors import ScenarioError
from swarm_gym.maps.messages import counted, warn
from swarm_gym.maps.network import Link, Network
from swarm_gym.maps.parsing.fields import Fields, Roles
from swarm_gym.maps.parsing.headers import plain
from swarm_gym.maps.source import Source


class Way(Flag):
    CLOSED = 0
    FORWARDS = 1
    BACKWARDS = 2
    BOTH = 3


Stated = list[Way | None]  # None where the file does not say.

DIRECTION_ROLES: Roles = {
    "one_way": ["oneway", "directed", "isdirected", "isoneway"],
    "two_way": ["twoway", "bidirectional", "bidir", "undirected"],
    "direction": ["direction", "dir", "dirtravel", "traveldirection"],
    "dir_flag": ["dirflag"],
    "type": ["type"],
    "junction": ["junction"],
    "highway": ["highway"],
    "cost": ["cost"],
    "reverse_cost": ["reversecost", "costreverse", "rcost", "revcost"],
}
# Words that mean the same in any column. OpenStreetMap's -1 is one way from the second node to the first.
_WORDS = {
    Way.FORWARDS: "ft|ab|forward|forwards|directed|oneway|one-way|one way|[false, true]|[true, false]",
    Way.BACKWARDS: "-1|-1.0|tf|ba|backward|backwards|reverse|reversed",
    Way.BOTH: "2|2.0|3|b|both|undirected|twoway|two-way|two way|bidirectional|reversible|alternating|unknown",
    Way.CLOSED: "closed",
}
_WAYS = {word: way for way, words in _WORDS.items() for word in words.split("|")}
# Geofabrik's, HERE's and ArcGIS's letters, which elsewhere stand for false, true and no.
_LETTERS = {"f": Way.FORWARDS, "t": Way.BACKWARDS, "n": Way.CLOSED}
_NUMBERS = {"1": Way.FORWARDS, "1.0": Way.FORWARDS, "0": Way.BOTH, "0.0": Way.BOTH}
INFINITE_COSTS = {"inf": math.inf, "infinity": math.inf}
# Older pgRouting tables close a direction by a cost of a million, or a million times the other's.
_PROHIBITIVE_COST, _PROHIBITIVE_BESIDE = 99_999, 100
_PROHIBITIVE_RATIO = 1e5


def ways_of(edges: Fields, courses: Sequence[tuple[Hashable, ...]], source: Source) -> Stated:
    """What the file says of each edge. A course is its two ends, with any points between."""
    try:
        stated = _from_columns(edges, source)
    except ScenarioError as error:
        if source.directed is None:
            raise ScenarioError(
                f"{error}; {spelled('directed', '--directed or --undirected')} overrules the column"
            ) from None
        stated = [None] * len(courses)
    stated = [usual if way is None else way for way, usual in zip(stated, _implied(edges), strict=True)]
    if (costed := _from_costs(edges)) is not None:
        stated = [way if way is None else way & by_cost for way, by_cost in zip(stated, costed, strict=True)]
        if "reverse_cost" in edges.headers:
            return [by_cost if way is None else way for way, by_cost in zip(stated, costed, strict=True)]
        stated = [
            Way.CLOSED if by_cost == Way.CLOSED else way for way, by_cost in zip(stated, costed, strict=True)
        ]
    is_open = [way in (None, Way.BOTH) for way in stated]
    two_way = Counter(
        course for course, both in zip(courses, is_open, strict=True) if both and course != course[::-1]
    )
    mirrored = sum(min(count, two_way[course[::-1]]) for course, count in two_way.items())
    if 0 < mirrored == two_way.total():  # Each row is then one direction, with its own length and limits.
        return [Way.FORWARDS if both else way for way, both in zip(stated, is_open, strict=True)]
    if mirrored > two_way.total() / 2 and set(stated) == {None} and source.directed is None:
        warn(
            f"{source.path}: most edges are listed in both directions, so the rest may be one-way; "
            f"all are taken as two-way unless you give {spelled('directed=True', '--directed')}"
        )
    return stated


def _from_columns(edges: Fields, source: Source) -> Stated:
    cells = {cell.lower() for cell in edges.texts("direction")} - {""}
    # A column called direction may as well hold headings, 0 and 1 for out and back, or B for backwards.
    is_clear = cells <= {*_WAYS, *_LETTERS, *_NUMBERS} and not cells <= {"0", "1", "2", "3", "n", "f", "b"}
    is_clear |= plain(edges.headers.get("u", "")) == "anode" and cells <= {"0", "1"}  # AequilibraE.
    if "direction" not in source.columns and (not is_clear or edges.headers.keys() & {"one_way", "two_way"}):
        edges.disregard("direction")
    role = next((role for role in ("direction", "one_way", "two_way") if role in edges.headers), "one_way")
    for other in {"one_way", "two_way"} - {role}:
        edges.disregard(other)
    if role == "two_way":
        return [both if both is None else Way.BOTH if both else Way.FORWARDS for both in edges.truths(role)]
    codes = _WAYS | (_LETTERS | _NUMBERS if role == "direction" or _has_letter_codes(edges, source) else {})
    truths = edges.truths(role, dict.fromkeys(codes, True))
    as_truth = {None: None, True: Way.FORWARDS, False: Way.BOTH}
    return [
        codes.get(cell.lower(), as_truth[truth])
        for cell, truth in zip(edges.texts(role), truths, strict=True)
    ]


def _has_letter_codes(edges: Fields, source: Source) -> bool:
    """Whether F and T in the one-way column mean from and to, rather than false and true."""
    cells = set(edges.texts("one_way")) - {""}
    capitals = {cell.upper() for cell in cells}
    if (capitals & {"B", "FT", "TF"} and "Y" not in capitals) or "fclass" in map(plain, edges.unread):
        return True
    if cells and cells <= {"F", "T"} and source.directed is None and "one_way" not in source.columns:
        header = edges.headers["one_way"]
        naming = spelled(f"columns={{'direction': {header!r}}}", f"--column direction={header}")
        warn(
            f"{source.path}: in {header!r}, T and F are read as true and false; "
            f"if F is forwards and T backwards, as in Geofabrik's files, give {naming}"
        )
    return False


def _implied(edges: Fields) -> Stated:
    """The direction that a format gives to an edge that states none."""
    first_end = plain(edges.headers.get("u", ""))
    if first_end in ("fromnodeid", "initnode") or "dir_flag" in edges.headers:
        # GMNS and TNTP links are directed unless marked. A dir_flag of -1 reverses only the line drawn.
        return [Way.BOTH if flag in ("0", "0.0", "2") else Way.FORWARDS for flag in edges.texts("dir_flag")]
    gephi = {"directed": Way.FORWARDS, "undirected": Way.BOTH}
    return [
        Way.FORWARDS
        if junction in ("roundabout", "circular") or road == "motorway"
        else gephi.get(plain(kind))
        for kind, junction, road in zip(*map(edges.texts, ("type", "junction", "highway")), strict=True)
    ]


def cost_role(edges: Fields) -> str:
    """The role that holds pgRouting's `cost`, which is the length if the table has no other."""
    return "length" if plain(edges.headers.get("length", "")) == "cost" else "cost"


def _from_costs(edges: Fields) -> list[Way] | None:
    """In pgRouting, a negative cost closes an edge forwards, and a negative reverse cost backwards."""
    role = cost_role(edges)
    if not any(edges.texts("reverse_cost")):
        edges.disregard("reverse_cost")
        is_negative = [cell.startswith(("-", "\u2212")) for cell in edges.texts(role)]
        if not any(is_negative):
            edges.disregard("cost")
            return None
        return [Way.CLOSED if negative else Way.BOTH for negative in is_negative]
    pairs = zip(*(edges.numbers(each, words=INFINITE_COSTS) for each in (role, "reverse_cost")), strict=True)
    return [
        (Way.FORWARDS if role not in edges.headers or _is_open(cost, reverse) else Way.CLOSED)
        | (Way.BACKWARDS if _is_open(reverse, cost) else Way.CLOSED)
        for cost, reverse in pairs
    ]


def _is_open(cost: float | None, opposite: float | None) -> bool:
    if cost is None or not 0 <= cost < math.inf:
        return False
    ratio = cost / opposite if opposite and opposite > 0 else 1
    return ratio < (_PROHIBITIVE_BESIDE if cost >= _PROHIBITIVE_COST else _PROHIBITIVE_RATIO)


def make_two_way(network: Network) -> None:
    """Open every link both ways. Of two that are each other's way back, the slower stands for both."""
    links: list[Link] = []
    unpaired: dict[tuple[str, str], list[int]] = defaultdict(list)
    for link in network.links:
        # Two-way links between the same places are different paths, unless they are equally long.
        opposites = [
            position
            for position in unpaired[link.v, link.u]
            if (link.one_way and links[position].one_way) or links[position].length == link.length
        ]
        if not opposites:
            unpaired[link.u, link.v].append(len(links))
            links.append(link)
            continue
        position = min(opposites, key=lambda other: abs((links[other].length or 0) - (link.length or 0)))
        unpaired[link.v, link.u].remove(position)
        limits = links[position].speed_limit, link.speed_limit
        links[position] = max(links[position], link, key=lambda each: (each.t_min or 0, each.length or 0))
        links[position].speed_limit = min(filter(None, limits), default=None)
    if merged := len(network.links) - len(links):
        network.notes.append(f"Merged {counted(merged, 'pair')} of edges that were listed both ways.")
    for link in links:
        link.one_way = False
    network.links = links
