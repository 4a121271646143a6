"""Telling the user of columns and keys that look important, and had no effect."""

import re

from swarm_gym.maps.network import Network

# Matched against a name's words in lower case, with one space between them.
_KINDS = {
    "an access rule": r"access|allow|permi|prohib|restrict|forbid|closed|closure|block|barrier|private"
    r"|passable|keep ?out|no ?(go|entry)|vehicle|motor ?car|max ?(height|width|weight)|(en|dis)abled"
    r"|\b(foot|bicycle|hgv|uses|modes?|open|active|status|rule|toll)\b",
    "a speed": r"speed|veloc|\b(spd|v ?max|mph|kph|kmh|km h|knots)\b",
    "a direction": r"(one|two) ?way|direct|bidir|revers|(for|back)ward|junction|dir\b|\b(fwd|bwd|rcost)\b",
    "a length or time": r"leng|distance|cost|weight|penalty|duration|(travel|flow) ?time"
    r"|\b(len|dist|km|miles?|meters|metres|feet|time|minutes|seconds)\b",
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_MOST_LISTED = 30


def note_unread(network: Network) -> None:
    kinds = {name: kind for name in network.unread if (kind := _kind_of(name))}
    for kind in _KINDS:
        if names := [f"{name!r:.60}" for name, its_kind in kinds.items() if its_kind == kind]:
            more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
            network.notes.append(
                f"Not used, though it may be {kind}: {', '.join(names[:_MOST_LISTED])}{more}."
            )


def _kind_of(name: str) -> str | None:
    words = " ".join(_WORD.findall(name)).lower()
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, words)), None)
