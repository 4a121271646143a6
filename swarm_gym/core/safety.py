"""Safety functions: the chance S(t) of crossing an edge unharmed in time t."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter
from typing import Literal

import numpy as np

from swarm_gym.core.arrays import Floats, Ints, ranges
from swarm_gym.core.errors import ScenarioError, check_choice, check_number, located
from swarm_gym.core.field_types import SINCE_FORMAT_2, Number, restore_fields

SafetyFunction = Callable[[float], float]
# The arrays of this many edges stay in the processor's cache, which makes the formulas twice as fast.
_BLOCK = 1024


class _BuiltIn:
    __slots__ = ()

    def __call__(self, time: float) -> float:
        success, _ = outcomes([self], np.array([0, 1]), np.array([time], dtype=float))
        return float(success[0])


@dataclass(frozen=True, slots=True)
class Sigmoid(_BuiltIn):
    """S(t) = 1 / (1 + exp(-steepness (t - midpoint))).

    Args:
        midpoint: The travel time at which half the crossings succeed.
        steepness: The log-odds of success that one more unit of time adds.
        kind: The name of this family in a scenario file. Leave it out.

    Raises:
        ScenarioError: If `steepness` is negative, or either is not a finite number.

    Example:
        >>> round(Sigmoid(midpoint=12, steepness=0.4)(20), 3)
        0.961
    """

    kind: Literal["sigmoid"] = field(default="sigmoid", kw_only=True, repr=False)
    midpoint: Number
    steepness: Number

    def __post_init__(self) -> None:
        check_number("midpoint", self.midpoint)
        check_number("steepness", self.steepness, least=0)


@dataclass(frozen=True, slots=True)
class Weibull(_BuiltIn):
    """S(t) = 1 - exp(-(t / scale) ** shape).

    Args:
        scale: The travel time at which 1 - 1/e, or 63%, of the crossings succeed.
        shape: How sharply safety rises around that time.
        kind: The name of this family in a scenario file. Leave it out.

    Raises:
        ScenarioError: Unless both are finite and above 0.
    """

    kind: Literal["weibull"] = field(default="weibull", kw_only=True, repr=False)
    scale: Number
    shape: Number

    def __post_init__(self) -> None:
        check_number("scale", self.scale, positive=True)
        check_number("shape", self.shape, positive=True)


@dataclass(frozen=True, slots=True)
class Power(_BuiltIn):
    """S(t) = exp(-(scale / t) ** shape): a failure rate per metre that is a power of the speed.

    Args:
        scale: The travel time at which 1/e, or 37%, of the crossings succeed. With 0 the edge has no risk.
        shape: The power of the speed.
        kind: The name of this family in a scenario file. Leave it out.

    Raises:
        ScenarioError: If `scale` is negative, or `shape` is not above 0.
    """

    kind: Literal["power"] = field(default="power", kw_only=True, repr=False)
    scale: Number
    shape: Number

    def __post_init__(self) -> None:
        check_number("scale", self.scale, least=0)
        check_number("shape", self.shape, positive=True)


@dataclass(frozen=True, slots=True)
class Table(_BuiltIn):
    """Measured points: linear between them and flat outside them.

    Args:
        times: Travel times, in increasing order.
        probabilities: The chance of success at each. They may not fall.
        steps: Makes a staircase instead. Between the points, "below" keeps the earlier probability, and is 0
            before the first; "above" takes the later one, and is 1 after the last. These are the lowest and
            the highest safety functions through the points, so bounds at a few times hold at all times.
        kind: The name of this family in a scenario file. Leave it out.

    Raises:
        ScenarioError: If the two differ in length or are out of order, or a probability is outside [0, 1].

    Example:
        >>> Table(times=[10, 20], probabilities=[0.5, 1.0])(15)
        0.75
    """

    kind: Literal["table"] = field(default="table", kw_only=True, repr=False)
    times: Sequence[Number]
    probabilities: Sequence[Number]
    steps: Literal["below", "above"] | None = field(default=None, kw_only=True, metadata=SINCE_FORMAT_2)

    __setstate__ = restore_fields

    def __post_init__(self) -> None:
        check_choice("steps", self.steps, [None, "below", "above"])
        for name in ("times", "probabilities"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
            for index, value in enumerate(getattr(self, name)):
                check_number(f"{name}[{index}]", value, least=0)
        if not self.times or len(self.times) != len(self.probabilities):
            raise ScenarioError(
                f"a table needs as many probabilities as times, and at least one; "
                f"this has {len(self.probabilities)} and {len(self.times)}"
            )
        if max(self.probabilities) > 1:
            raise ScenarioError(f"probabilities must be at most 1, not {max(self.probabilities):g}")
        for earlier, later in pairwise(self.times):
            if later <= earlier:
                raise ScenarioError(f"times must increase, but {later:g} follows {earlier:g}")
        for earlier, later in pairwise(self.probabilities):
            if later < earlier:
                raise ScenarioError(f"probabilities must not decrease, but fall from {earlier} to {later}")


BuiltInSafety = Sigmoid | Weibull | Power | Table


def outcomes(
    functions: Sequence[SafetyFunction], offsets: Ints, times: Floats, key: str = "safety"
) -> tuple[Floats, Floats]:
    """Success and failure probabilities, function i applying to `times[offsets[i]:offsets[i + 1]]`.

    Each of the two has its own formula, because 1 - S would round a tiny risk to nothing. An error in a
    user's own function is reported under the edge's `key`.
    """
    success = np.empty_like(times)
    failure = np.empty_like(times)
    for first in range(0, len(functions), _BLOCK):
        block = functions[first : first + _BLOCK]
        block_offsets = offsets[first : first + _BLOCK + 1]
        counts = np.diff(block_offsets)
        kinds = set(map(type, block))

        if len(kinds) == 1 and type(block[0]) in _FORMULAS:  # The usual case, which needs no sorting by kind.
            span = slice(block_offsets[0], block_offsets[-1])
            success[span], failure[span] = _by_formula(block, counts, times[span])
            continue
        for kind in kinds & _FORMULAS.keys():
            members = [index for index, function in enumerate(block) if type(function) is kind]
            alike = [block[index] for index in members]
            places = ranges(block_offsets[members], counts[members])
            success[places], failure[places] = _by_formula(alike, counts[members], times[places])
        for edge, function in enumerate(block, start=first):
            if type(function) not in _FORMULAS:
                span = slice(offsets[edge], offsets[edge + 1])
                success[span], failure[span] = _by_table(function, times[span], f"edges[{edge}].{key}")

    # A move that takes no time always fails.
    instant = np.flatnonzero(times == 0)
    success[instant] = 0.0
    failure[instant] = 1.0
    return success, failure


def _by_formula(functions: Sequence[SafetyFunction], counts: Ints, times: Floats) -> tuple[Floats, Floats]:
    """The outcomes of functions of one kind, each at its count of the times."""
    formula, names = _FORMULAS[type(functions[0])]
    parameters = (np.fromiter(map(attrgetter(name), functions), float, len(functions)) for name in names)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        return formula(times, *(parameter.repeat(counts) for parameter in parameters))


def _sigmoid(time: Floats, midpoint: Floats, steepness: Floats) -> tuple[Floats, Floats]:
    logit = steepness * (time - midpoint)
    return 1 / (1 + np.exp(-logit)), 1 / (1 + np.exp(logit))


def _weibull(time: Floats, scale: Floats, shape: Floats) -> tuple[Floats, Floats]:
    exponent = -((time / scale) ** shape)
    return -np.expm1(exponent), np.exp(exponent)


def _power(time: Floats, scale: Floats, shape: Floats) -> tuple[Floats, Floats]:
    exponent = -((scale / time) ** shape)
    return np.exp(exponent), -np.expm1(exponent)


_FORMULAS: dict[type, tuple[Callable[..., tuple[Floats, Floats]], tuple[str, str]]] = {
    Sigmoid: (_sigmoid, ("midpoint", "steepness")),
    Weibull: (_weibull, ("scale", "shape")),
    Power: (_power, ("scale", "shape")),
}


def _by_table(function: SafetyFunction, times: Floats, place: str) -> tuple[Floats, Floats]:
    if not isinstance(function, Table):
        with located(place):
            function = tabulate(function, times)
    chances = np.array(function.probabilities, dtype=float)
    if function.steps is None:
        success = np.interp(times, function.times, chances)
        failure = np.interp(times, function.times, 1 - chances)
        return success, failure
    if function.steps == "below":
        success = np.append(0.0, chances)[np.searchsorted(function.times, times, side="right")]
    else:
        success = np.append(chances, 1.0)[np.searchsorted(function.times, times, side="left")]
    return success, 1 - success


def tabulate(function: SafetyFunction, times: Floats) -> Table:
    """A user's own function as a table that agrees with it at `times`."""
    distinct = np.unique(times).tolist()
    return Table(distinct, [float(function(time)) if time > 0 else 0.0 for time in distinct])
