"""Telling roads from the other lines that OpenStreetMap has: ferries, pipes, fences and roads to come."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from swarm_gym.core.errors import warn
from swarm_gym.io.headers import Roles
from swarm_gym.io.records import Records
from swarm_gym.maps.messages import counted
from swarm_gym.maps.source import Source

Tags = Mapping[str, str]

_STEPS = "steps"
_NOT_YET_BUILT = {"proposed", "planned", "unbuilt", "construction"}
_NO_LONGER_THERE = {"abandoned", "disused", "razed", "demolished", "dismantled", "removed"}
# These rule a line out in any file, since nobody means anything else by them. Geofabrik says `fclass`.
_NEVER_DRIVEN = {
    "highway": {*_NOT_YET_BUILT, *_NO_LONGER_THERE, "ferry", "ladder", "via_ferrata", _STEPS},
    "fclass": {_STEPS},
    "route": {"ferry"},
    "man_made": {"pipeline"},
}
ROAD_ROLES: Roles = {key: [key.replace("_", "")] for key in _NEVER_DRIVEN}

# OpenStreetMap's older way to say the same, beside an ordinary value of `highway`.
_OUT_OF_USE = {key: {"yes"} for key in ("proposed", "construction", "abandoned", "disused")}

# The keys that say what else a line is. A site's own file may use the same words for anything.
_OTHER_THINGS = re.compile(
    r"aerialway|aeroway|amenity|barrier|boundary|building(:part)?|historic|indoor|landuse|leisure|man_made"
    r"|military|natural|place|power|public_transport|railway|route|shop|tourism|water|waterway"
    r"|\w+:(highway|railway)"
)
# Such tags are a sign of OpenStreetMap by themselves.
_WATER_AND_RAILS = {
    "waterway": {"river", "stream", "canal", "ditch", "drain"},
    "railway": {"rail", "tram", "subway", "light_rail"},
}
# These are not: a site's path may be fenced, or have a power line.
_SUSPECT = {
    "barrier": {"fence", "wall", "hedge"},
    "power": {"line", "minor_line", "cable"},
}
_ID_KEYS = {"osm_id", "osm_way_id", "osmid", "@id", "other_tags"}
_OVERPASS_ID = re.compile(r"(way|relation)/\d+")
_USUAL_HIGHWAY = re.compile(
    r"(motorway|trunk|primary|secondary|tertiary)(_link)?|unclassified|residential|living_street|service"
    r"|pedestrian|track|road|footway|cycleway|bridleway|path|corridor|steps|proposed|construction"
)
_TAG_VALUE = re.compile(r"[a-z][a-z_:;]*")
_NEGATIVE_VALUES = {"no", "false", "none"}
_MOST_TAGS_LISTED = 8


def reasons_to_drop_lines(lines: Sequence[Tags], source: Source) -> list[str | None]:
    """For each drawn line, the tag that shows that it is no road; or None."""
    has_highways = any(_USUAL_HIGHWAY.fullmatch(tags.get("highway", "")) for tags in lines)
    is_openstreetmap = has_highways or any(map(_shows_openstreetmap, lines))
    reasons = []
    for tags in lines:
        reason = _tag_among(tags, _NEVER_DRIVEN)
        if reason is None and is_openstreetmap:
            reason = _tag_among(tags, _OUT_OF_USE)
        if reason is None and is_openstreetmap and "highway" not in tags:
            reason = _other_thing(tags)
            if reason is None and has_highways and _has_osm_id(tags):
                reason = "no highway tag"
        reasons.append(reason)
    if not is_openstreetmap:
        _warn_of_suspects([tags for tags, reason in zip(lines, reasons, strict=True) if not reason], source)
    return reasons


def reasons_to_drop_edges(edges: Records) -> list[str | None]:
    """Likewise for the edges of a graph or a table, all of which were at least meant as routes."""
    keys = [key for key in _NEVER_DRIVEN if key in edges.headers]
    if not keys:
        return [None] * len(edges)
    rows = list(zip(*map(edges.texts, keys), strict=True))
    reasons = {row: _tag_among(dict(zip(keys, row, strict=True)), _NEVER_DRIVEN) for row in set(rows)}
    return [reasons[row] for row in rows]


def report_dropped(reasons: Sequence[str | None], noun: str, source: Source) -> list[str]:
    """The summary's sentence on what was dropped, if anything. Steps get a warning, as some robots climb."""
    counts = Counter(reason for reason in reasons if reason is not None)
    if not counts:
        return []
    steps = sum(count for reason, count in counts.items() if reason.endswith(f"={_STEPS}"))
    if steps:
        warn(
            f"{source.path}: dropped {counted(steps, noun)} of steps; "
            "if your robot climbs them, change their tag from steps to footway"
        )
    return [f"Dropped {counted(counts.total(), noun)} that cannot be driven: {_listing(counts)}."]


def _tag_among(tags: Tags, values_by_key: Mapping[str, set[str]]) -> str | None:
    """The first tag with one of these values. Where OSMnx has merged several ways, a value is a list."""
    for key, values in values_by_key.items():
        if key not in tags:
            continue
        found = values.intersection(re.findall(r"\w+", tags[key].lower()))
        is_free_text = " " in tags[key] and not tags[key].startswith(("[", "(", "{"))
        if found and not is_free_text:
            return f"{key}={min(found)}"
    return None


def _shows_openstreetmap(tags: Tags) -> bool:
    return _has_osm_id(tags) or _tag_among(tags, _WATER_AND_RAILS) is not None


def _has_osm_id(tags: Tags) -> bool:
    return not _ID_KEYS.isdisjoint(tags) or bool(_OVERPASS_ID.fullmatch(tags.get("id", "")))


def _other_thing(tags: Tags) -> str | None:
    for key, value in tags.items():
        if _OTHER_THINGS.fullmatch(key) and _TAG_VALUE.fullmatch(value) and value not in _NEGATIVE_VALUES:
            return f"{key}={value}"
    return None


def _warn_of_suspects(lines: Sequence[Tags], source: Source) -> None:
    found = (_tag_among(tags, _SUSPECT) for tags in lines)
    counts = Counter(tag for tag in found if tag is not None)
    if counts:
        warn(
            f"{source.path}: plans may use {counted(counts.total(), 'line')} with {_listing(counts)}; "
            "remove any that are not paths"
        )


def _listing(counts: Counter[str]) -> str:
    listed = [f"{tag:.60} ({count:,})" for tag, count in counts.most_common(_MOST_TAGS_LISTED)]
    if len(counts) > _MOST_TAGS_LISTED:
        listed.append(counted(len(counts) - _MOST_TAGS_LISTED, "other tag"))
    return ", ".join(listed)
