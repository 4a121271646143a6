"""What bad input raises, and the checks that several parts share."""

import difflib
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from numbers import Integral, Real

# Comparing a typo with every id of a huge map would take longer than solving it.
_MOST_SUGGESTION_CANDIDATES = 50_000


class ScenarioError(ValueError):
    """Bad input. The message names the file, if there is one, the place and the cause."""


class ScenarioWarning(UserWarning):
    """Input that could be read, but perhaps not as its author meant it."""


class MissingExtraError(ImportError):
    """A feature needs an optional dependency."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(feature, extra)
        self.msg = f"{feature} needs the '{extra}' extra: in a swarm-gym checkout, pip install \".[{extra}]\""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Begin the message of any `ScenarioError` with this file or place, unless it does so already."""
    try:
        yield
    except ScenarioError as error:
        if str(error).startswith(f"{place}: "):
            raise
        raise ScenarioError(f"{place}: {error}") from None


def check_number(
    name: str, value: float, *, least: float = -math.inf, most: float = math.inf, positive: bool = False
) -> None:
    """Require a finite number from `least` to `most`, and above zero if `positive`."""
    # The exact-type test comes first because the abstract one is slow, and large maps make millions of calls.
    is_number = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    if not is_number or not math.isfinite(value):
        raise ScenarioError(f"{name} must be a finite number, not {value!r}")
    if value < least:
        raise ScenarioError(f"{name} must be at least {least:g}, not {value:g}")
    if value > most:
        raise ScenarioError(f"{name} must be at most {most:g}, not {value:g}")
    if positive and value <= 0:
        raise ScenarioError(f"{name} must be above 0, not {value:g}")


def check_count(name: str, value: int, *, least: int = 1) -> None:
    """Require a whole number that is at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
        raise ScenarioError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Require one of a few named options."""
    options = list(choices)
    if value not in options:
        raise ScenarioError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A clause to append to a message about a mistyped word; empty if nothing is close."""
    close = difflib.get_close_matches(word, list(islice(known, _MOST_SUGGESTION_CANDIDATES)), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""
