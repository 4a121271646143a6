"""The wording that an import's errors, warnings and summary share."""

import re
from collections import defaultdict
from collections.abc import Iterable

# What an unread column may hold, and a pattern for its name's words in lower case, with one space between.
_LIKELY_MEANINGS = {
    "an access rule": r"access|allow|permi|prohib|restrict|forbid|closed|closure|block|barrier|private"
    r"|passable|keep ?out|no ?(go|entry)|vehicle|motor ?car|max ?(height|width|weight)|(en|dis)abled"
    r"|\b(foot|bicycle|hgv|uses|modes?|open|active|status|rule|toll)\b",
    "a speed": r"speed|veloc|\b(spd|v ?max|mph|kph|kmh|km h|knots)\b",
    "a direction": r"(one|two) ?way|direct|bidir|revers|(for|back)ward|junction|dir\b|\b(fwd|bwd|rcost)\b",
    "a length or time": r"leng|distance|cost|weight|penalty|duration|(travel|flow) ?time"
    r"|\b(len|dist|km|miles?|meters|metres|feet|time|minutes|seconds)\b",
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_MOST_NAMES_LISTED = 30


def counted(count: int, noun: str) -> str:
    """Such as "1 edge" or "2,000 vertices"."""
    if count == 1:
        return f"1 {noun}"
    plural = "vertices" if noun == "vertex" else f"{noun}s"
    return f"{count:,} {plural}"


def notes_on_unread(names: Iterable[str]) -> list[str]:
    """Sentences about the columns and keys that had no effect, although they look important."""
    names_by_meaning = defaultdict(list)
    for name in dict.fromkeys(names):
        names_by_meaning[_likely_meaning(name)].append(f"{name!r:.60}")
    notes = []
    for meaning in _LIKELY_MEANINGS:
        quoted = names_by_meaning[meaning]
        if not quoted:
            continue
        listing = ", ".join(quoted[:_MOST_NAMES_LISTED])
        if len(quoted) > _MOST_NAMES_LISTED:
            listing += f" and {len(quoted) - _MOST_NAMES_LISTED:,} more"
        notes.append(f"Not used, though it may be {meaning}: {listing}.")
    return notes


def _likely_meaning(name: str) -> str | None:
    words = " ".join(_WORD.findall(name)).lower()
    for meaning, pattern in _LIKELY_MEANINGS.items():
        if re.search(pattern, words):
            return meaning
    return None
