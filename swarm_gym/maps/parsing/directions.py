"""Which way an edge of a table may be driven, by the conventions of the usual tools."""

import math
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from enum import Flag

from swarm_gym.core.errors import ScenarioError, spelled, warn
from swarm_gym.io.headers import Roles, normalise
from swarm_gym.io.records import Records
from swarm_gym.maps.messages import counted
from swarm_gym.maps.network import Link, Network, strictest
from swarm_gym.maps.source import Source


class Direction(Flag):
    """The ways in which an edge is open. Forwards is from its first end to its second."""

    CLOSED = 0
    FORWARDS = 1
    BACKWARDS = 2
    BOTH = 3


Directions = list[Direction | None]  # For each edge; None where the file does not say.
Course = tuple[Hashable, ...]  # An edge's two ends, with any points between.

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
    Direction.FORWARDS: "ft|ab|forward|forwards|directed|oneway|one-way|one way|[false, true]|[true, false]",
    Direction.BACKWARDS: "-1|-1.0|tf|ba|backward|backwards|reverse|reversed",
    Direction.BOTH: "2|2.0|3|b|both|undirected|twoway|two-way|two way|bidirectional"
    "|reversible|alternating|unknown",
    Direction.CLOSED: "closed",
}
_DIRECTION_OF_WORD = {word: direction for direction, words in _WORDS.items() for word in words.split("|")}
# These mean a direction only in some columns. The letters are Geofabrik's, HERE's and ArcGIS's, and
# elsewhere stand for false, true and no.
_DIRECTION_OF_CODE = {
    "f": Direction.FORWARDS,
    "t": Direction.BACKWARDS,
    "n": Direction.CLOSED,
    "1": Direction.FORWARDS,
    "1.0": Direction.FORWARDS,
    "0": Direction.BOTH,
    "0.0": Direction.BOTH,
}
# A column called direction with only these may as well hold headings, out and back, or B for backwards.
_AMBIGUOUS_CODES = {"0", "1", "2", "3", "n", "f", "b"}
_HEADING = re.compile(r"[nsew]{1,3}|[nsew]b|(north|south|east|west|bound|[ -])+|-?\d+\.?\d*")
_LARGEST_CODE = 4  # Larger numbers in such a column are headings.
# These are two-way to osm2pgrouting. To other programs, a 2 or a 3 is one of the two ways.
_DOUBTFUL_TWO_WAY = {"2", "2.0", "3"}
_PLAINLY_TWO_WAY = {"", "0", "0.0", "false", "no", "both", "undirected", "twoway", "two-way", "two way"}
_DIRECTION_IF_ONE_WAY = {None: None, True: Direction.FORWARDS, False: Direction.BOTH}
_DIRECTION_IF_TWO_WAY = {None: None, True: Direction.BOTH, False: Direction.FORWARDS}
_GEPHI_TYPES = {"directed": Direction.FORWARDS, "undirected": Direction.BOTH}

INFINITE_COSTS = {"inf": math.inf, "infinity": math.inf}
# Older pgRouting tables close a direction by a cost of a million, or a million times the other's.
_PROHIBITIVE_RATIO = 1e5
_HUGE_COST = 99_999
_PROHIBITIVE_RATIO_OF_HUGE_COST = 100


def read_directions(edges: Records, courses: Sequence[Course], source: Source) -> Directions:
    """What a table says of each edge: by its columns, its format, its costs, or by listing both ways."""
    try:
        stated = _from_columns(edges, source)
    except ScenarioError as error:
        if source.directed is None:
            raise ScenarioError(
                f"{error}; {spelled('directed', '--directed or --undirected')} overrules the column"
            ) from None
        stated = [None] * len(edges)
    directions = [
        implied if own is None else own for own, implied in zip(stated, _from_format(edges), strict=True)
    ]
    if any(edges.texts("reverse_cost")):
        return _narrowed_by_both_costs(directions, edges)
    edges.disregard("reverse_cost")
    directions = _closed_by_negative_cost(directions, edges)
    return _split_mirrored_rows(directions, courses, source)


def _from_columns(edges: Records, source: Source) -> Directions:
    """What the one column that is about direction says. Any others count as unread."""
    has_plainer_column = "one_way" in edges.headers or "two_way" in edges.headers
    is_chosen = "direction" in source.columns
    if is_chosen or (not has_plainer_column and _direction_column_is_clear(edges)):
        edges.disregard("one_way")
        edges.disregard("two_way")
        return _from_direction_column(edges, source)

    if "one_way" in edges.headers:
        edges.disregard("two_way")
        directions = _from_one_way_column(edges, source)
    else:
        directions = [_DIRECTION_IF_TWO_WAY[is_two_way] for is_two_way in edges.booleans("two_way")]
    _warn_of_unused_directions(edges, directions, source)
    edges.disregard("direction")
    return directions


def _from_direction_column(edges: Records, source: Source) -> Directions:
    directions = _decoded(edges, "direction", _DIRECTION_OF_WORD | _DIRECTION_OF_CODE)
    _warn_of_doubtful_codes(edges, "direction", source)
    if not _is_from_here(edges) or None not in directions:
        return directions
    blanks = counted(directions.count(None), "edge")
    warn(
        f"{source.path}: {edges.headers['direction']!r} is empty on {blanks}, "
        "which HERE uses for links that cannot be driven, so they are dropped; write B on any that can"
    )
    return [Direction.CLOSED if direction is None else direction for direction in directions]


def _from_one_way_column(edges: Records, source: Source) -> Directions:
    if _has_letter_codes(edges):
        directions = _decoded(edges, "one_way", _DIRECTION_OF_WORD | _DIRECTION_OF_CODE)
    else:
        directions = _decoded(edges, "one_way", _DIRECTION_OF_WORD)
        _warn_of_letters_as_booleans(edges, source)
    _warn_of_doubtful_codes(edges, "one_way", source)
    return directions


def _decoded(edges: Records, role: str, codes: dict[str, Direction]) -> Directions:
    """A column whose cells are `codes`, or else true for one-way and false for two-way."""
    as_booleans = edges.booleans(role, dict.fromkeys(codes, True))  # This refuses all other cells.
    return [
        codes.get(cell.lower(), _DIRECTION_IF_ONE_WAY[is_one_way])
        for cell, is_one_way in zip(edges.texts(role), as_booleans, strict=True)
    ]


def _is_from_here(edges: Records) -> bool:
    """Whether the column is that of HERE's street maps, which fix what its letters mean."""
    letters = {cell.lower() for cell in edges.texts("direction")} - {""}
    is_named_so = normalise(edges.headers.get("direction", "")) == "dirtravel"
    return is_named_so and bool(letters) and letters <= {"f", "t", "b", "n"}


def _direction_column_is_clear(edges: Records) -> bool:
    if "direction" not in edges.headers:
        return False
    cells = {cell.lower() for cell in edges.texts("direction")} - {""}
    is_aequilibrae = normalise(edges.headers.get("u", "")) == "anode"
    if _is_from_here(edges) or (is_aequilibrae and cells <= {"0", "1"}):
        return True
    all_are_known = cells <= {*_DIRECTION_OF_WORD, *_DIRECTION_OF_CODE}
    return all_are_known and not cells <= _AMBIGUOUS_CODES


def _is_from_geofabrik(edges: Records) -> bool:
    return any(normalise(header) == "fclass" for header in (*edges.headers.values(), *edges.unread))


def _has_letter_codes(edges: Records) -> bool:
    """Whether F and T in the one-way column mean from and to, rather than false and true."""
    capitals = {cell.upper() for cell in edges.texts("one_way")}
    if capitals & {"B", "FT", "TF"} and "Y" not in capitals:
        return True
    return _is_from_geofabrik(edges)


def _naming_as_direction(header: str) -> str:
    flag = f"--column {shlex.quote(f'direction={header}')}"
    return spelled(f"columns={{'direction': {header!r}}}", flag)


def _warn_of_letters_as_booleans(edges: Records, source: Source) -> None:
    """PostgreSQL's t and f, and a Y beside N, leave no doubt. Other letters may be a street map's codes."""
    if source.directed is not None or "one_way" in source.columns:
        return
    cells = set(edges.texts("one_way"))
    capitals = {cell.upper() for cell in cells}
    may_be_from_or_to = bool(cells & {"F", "T"}) or ("f" in cells and bool(capitals & {"N", "Y"}))
    may_be_closed = "N" in capitals and "Y" not in capitals and len(capitals) > 1
    if may_be_from_or_to or may_be_closed:
        header = edges.headers["one_way"]
        warn(
            f"{source.path}: in {header!r}, the letters are read as true and false, so F and N are two-way; "
            f"if F is forwards, T backwards and N closed, as in Geofabrik's and ArcGIS's files, "
            f"give {_naming_as_direction(header)}"
        )


def _warn_of_doubtful_codes(edges: Records, role: str, source: Source) -> None:
    """Name the codes that are read as two-way, although some programs mean one way by them."""
    if source.directed is not None or any(edges.texts("reverse_cost")):  # Those settle the matter.
        return
    counts = Counter(cell.lower() for cell in edges.texts(role))
    doubtful = counts.keys() & _DOUBTFUL_TWO_WAY
    # If blanks stand for two-way, and no other letter for backwards, then B may.
    is_known_source = _is_from_here(edges) or _is_from_geofabrik(edges)
    if {"b", ""} <= counts.keys() and counts.keys().isdisjoint({"t", "tf"}) and not is_known_source:
        doubtful.add("b")
    if doubtful:
        edge_count = counted(sum(counts[code] for code in doubtful), "edge")
        warn(
            f"{source.path}: in {edges.headers[role]!r}, {' and '.join(map(repr, sorted(doubtful)))} on "
            f"{edge_count} is read as two-way; where it is not, write forward or backward instead"
        )


def _warn_of_unused_directions(edges: Records, directions: Directions, source: Source) -> None:
    """A column called direction that is not used may still mark edges that are now taken as two-way."""
    if source.directed is not None or "direction" not in edges.headers:
        return
    cells = [cell.lower() for cell in edges.texts("direction")]
    if _are_headings(set(cells)):
        return
    columns = zip(cells, directions, _from_format(edges), strict=True)
    marks = [
        cell
        for cell, stated, implied in columns
        if cell not in _PLAINLY_TWO_WAY and (implied if stated is None else stated) in (None, Direction.BOTH)
    ]
    if marks:
        header = edges.headers["direction"]
        warn(
            f"{source.path}: {header!r} is not used, so {counted(len(marks), 'edge')} with a value such as "
            f"{marks[0]!r:.60} may be driven both ways; if its values are forward, backward and both "
            f"(or F, T and B, or 1, -1 and 0), give {_naming_as_direction(header)}"
        )


def _are_headings(cells: set[str]) -> bool:
    """Whether the cells are points of the compass, or angles."""
    values = cells - {""}
    if not all(_HEADING.fullmatch(value) for value in values):
        return False
    numbers = [abs(float(value)) for value in values if value[-1].isdigit()]
    return not numbers or max(numbers) > _LARGEST_CODE


def notes_on_changing_directions(edges: Records) -> list[str]:
    """The summary's sentence on OpenStreetMap's ways that are open in one direction at a time, if any."""
    cells = [*edges.texts("one_way"), *edges.texts("direction")]
    changing = sum(cell.lower() in ("reversible", "alternating") for cell in cells)
    if not changing:
        return []
    return [f"Directions: {counted(changing, 'edge')} marked reversible or alternating, taken as two-way."]


def marks_of_direction(edges: Records) -> list[bool | None]:
    """For a graph with directions of its own: whether each edge's attributes call it one-way, if they say."""
    marks: list[bool | None] = [None] * len(edges)
    for role in ("direction", "two_way", "one_way"):  # The plainest has the last word.
        cells = [cell.lower() for cell in edges.texts(role)]
        if role == "direction" and _are_headings(set(cells)):
            continue
        for index, cell in enumerate(cells):
            if cell and role == "two_way":
                marks[index] = cell in ("0", "0.0", "false", "no", "f", "n")
            elif cell:
                marks[index] = cell not in _PLAINLY_TWO_WAY
    return marks


def _from_format(edges: Records) -> Directions:
    """The direction that a format gives to an edge that states none."""
    first_end = normalise(edges.headers.get("u", ""))
    if first_end in ("fromnodeid", "initnode") or "dir_flag" in edges.headers:
        # GMNS and TNTP links are directed unless marked. A dir_flag of -1 reverses only the line drawn.
        return [
            Direction.BOTH if flag in ("0", "0.0", "2") else Direction.FORWARDS
            for flag in edges.texts("dir_flag")
        ]
    directions: Directions = []
    columns = (edges.texts("type"), edges.texts("junction"), edges.texts("highway"))
    for kind, junction, highway in zip(*columns, strict=True):
        if junction in ("roundabout", "circular") or highway == "motorway":  # One-way in OpenStreetMap.
            directions.append(Direction.FORWARDS)
        else:
            directions.append(_GEPHI_TYPES.get(normalise(kind)))
    return directions


def cost_role(edges: Records) -> str:
    """The role that holds pgRouting's `cost`, which is the length if the table has no other."""
    return "length" if normalise(edges.headers.get("length", "")) == "cost" else "cost"


def _narrowed_by_both_costs(directions: Directions, edges: Records) -> Directions:
    """In pgRouting, a negative cost closes an edge forwards, and a negative reverse cost backwards."""
    role = cost_role(edges)
    costs = edges.numbers(role, words=INFINITE_COSTS)
    reverse_costs = edges.numbers("reverse_cost", words=INFINITE_COSTS)
    narrowed: Directions = []
    for direction, cost, reverse_cost in zip(directions, costs, reverse_costs, strict=True):
        allowed = Direction.CLOSED
        if role not in edges.headers or _is_open(cost, reverse_cost):
            allowed |= Direction.FORWARDS
        if _is_open(reverse_cost, cost):
            allowed |= Direction.BACKWARDS
        narrowed.append(allowed if direction is None else direction & allowed)
    return narrowed


def _is_open(cost: float | None, opposite_cost: float | None) -> bool:
    if cost is None or not 0 <= cost < math.inf:
        return False
    if opposite_cost is None or opposite_cost <= 0:
        return True
    prohibitive = _PROHIBITIVE_RATIO_OF_HUGE_COST if cost >= _HUGE_COST else _PROHIBITIVE_RATIO
    return cost / opposite_cost < prohibitive


def _closed_by_negative_cost(directions: Directions, edges: Records) -> Directions:
    """Without a reverse cost, a negative cost closes an edge both ways."""
    is_negative = [cell.startswith(("-", "\u2212")) for cell in edges.texts(cost_role(edges))]
    if not any(is_negative):
        edges.disregard("cost")
        return directions
    return [
        Direction.CLOSED if negative else direction
        for direction, negative in zip(directions, is_negative, strict=True)
    ]


def _split_mirrored_rows(directions: Directions, courses: Sequence[Course], source: Source) -> Directions:
    """If every two-way row has its mirror image, each is one direction, with its own length and limits."""
    is_two_way = [direction in (None, Direction.BOTH) for direction in directions]
    counts = Counter(
        course
        for course, two_way in zip(courses, is_two_way, strict=True)
        if two_way and course != course[::-1]
    )
    mirrored = sum(min(count, counts[course[::-1]]) for course, count in counts.items())
    if 0 < mirrored == counts.total():
        return [
            Direction.FORWARDS if two_way else direction
            for direction, two_way in zip(directions, is_two_way, strict=True)
        ]
    if mirrored > counts.total() / 2 and set(directions) == {None} and source.directed is None:
        warn(
            f"{source.path}: most edges are listed in both directions, so the rest may be one-way; "
            f"all are taken as two-way unless you give {spelled('directed=True', '--directed')}"
        )
    return directions


def make_two_way(network: Network) -> None:
    """Open every link both ways. Of two that are each other's way back, the slower stands for both."""
    links: list[Link] = []
    unpaired: dict[tuple[str, str], list[int]] = defaultdict(list)  # Positions in `links`, by their ends.
    for link in network.links:
        backwards = unpaired[link.v, link.u]
        opposites = [position for position in backwards if _may_be_one_path(link, links[position])]
        if opposites:
            position = min(opposites, key=lambda other: _difference_in_length(link, links[other]))
            backwards.remove(position)
            links[position] = _slower(links[position], link)
        else:
            unpaired[link.u, link.v].append(len(links))
            links.append(link)
    merged = len(network.links) - len(links)
    if merged:
        network.notes.append(f"Merged {counted(merged, 'pair')} of edges that were listed both ways.")
    for link in links:
        link.one_way = False
    network.links = links


def _may_be_one_path(link: Link, opposite: Link) -> bool:
    """Two-way links between the same places are different paths, unless they are equally long."""
    return (link.one_way and opposite.one_way) or link.length == opposite.length


def _difference_in_length(first: Link, second: Link) -> float:
    return abs((first.length or 0) - (second.length or 0))


def _slower(first: Link, second: Link) -> Link:
    """The link that takes longer, with the stricter of the two speed limits."""
    slower = max(first, second, key=lambda link: (link.t_min or 0, link.length or 0))
    slower.speed_limit = strictest(first.speed_limit, second.speed_limit)
    return slower
