"""The types of numbers that may be read from a file, and the version of the file that a field needs."""

from dataclasses import fields
from itertools import zip_longest
from typing import Annotated, Any

from pydantic import AllowInfNan, BeforeValidator, Strict


def _whole_as_int(number: object) -> object:
    """MATLAB, R and pandas write whole numbers with a point."""
    if type(number) is float and number.is_integer():
        return int(number)
    return number


Number = Annotated[float, Strict(), AllowInfNan(False)]
Count = Annotated[int, Strict(), BeforeValidator(_whole_as_int)]

SINCE_FORMAT = "since_format"
# The metadata of an optional field that swarm-gym/1 lacks. A scenario that sets one is saved as swarm-gym/2.
SINCE_FORMAT_2 = {SINCE_FORMAT: 2}
SINCE_FORMAT_3 = {SINCE_FORMAT: 3}


def restore_fields(part: Any, state: list[object]) -> None:
    """Unpickle a frozen dataclass. One from an earlier release lacks the last fields, which are then None."""
    for field, value in zip_longest(fields(part), state):
        object.__setattr__(part, field.name, value)
