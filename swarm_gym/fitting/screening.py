"""What a log's times can be trusted for.

Safety is a function of the time that a crossing is meant to take. A real log often has something else: the
moment of a failure, a watchdog's timeout, or another unit. Fitted as they stand, such times move failures
away from the speeds at which they happened, and those speeds then look safe.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.errors import ScenarioError, columns_for
from swarm_gym.fitting.confidence import nearest
from swarm_gym.fitting.log_file import Crossings, Log, TimeSource

OUT_OF_RANGE = "times out of range"
SLOWER_FAILS_MORE = "slower fails more"
UNTIMED_FAILURES = "untimed failures"

_RANGE_SLACK = 1.15  # A measured time may be outside its edge's range by this factor.
_MOST_STRAYS = 0.1  # With a greater share of its times out of range, the rest of an edge's are in doubt too.
_MOST_OVERRUN = 1.05  # Of the mean observed time over the mean commanded one.
_UNITS_OF_MISTAKES = {"ms": 0.001, "min": 60.0, "h": 3600.0}

# A pace is a time that was evidently commanded: a travel time of the edge, or this share of its successes'.
_LEAST_SHARE_OF_PACE = 0.04
_NEARLY_ALL = 0.9
# Chances of matching a time by accident. Below the first a match shows a pace; above the second, nothing.
_RARE_MATCHES = 0.05
_COMMON_MATCHES = 0.7
_FINEST_DECIMALS = 3
_MOST_ROUNDING = 0.02  # Of a time.

_FALSE_ALARMS = 0.001  # The share of sound logs that each test may suspect.
_SPEED_CLASSES = 6
_FEWEST_TIMEOUTS = 5


@dataclass
class Evidence:
    """The crossings of one edge, sorted by what bounds may take from them.

    Attributes:
        crossings: As they were read.
        travel_times: The edge's, in rising order; empty without a scenario.
        times: The crossings' times. Those that round to a travel time are made exactly that.
        in_range: Whether each is within the edge's range, or nearly.
        untimed: Whether each is a failure whose intended time is unknown.
        cut_short_times: Those of `crossings`, likewise made exact.
        withheld: Why the crossings support no bounds at all, if so.
    """

    crossings: Crossings
    travel_times: Floats
    times: Floats
    in_range: Bools
    untimed: Bools
    cut_short_times: Floats
    withheld: str | None = None

    @property
    def success(self) -> Bools:
        return self.crossings.success

    @property
    def caveat(self) -> str | None:
        if self.withheld is not None:
            return self.withheld
        return UNTIMED_FAILURES if self.untimed.any() else None


def screen(
    log: Log, travel_times: Mapping[str, Floats], *, for_bounds: bool
) -> tuple[dict[str, Evidence], list[str]]:
    """Check a log's times against its edges' ranges, and against each other.

    Args:
        log: The log.
        travel_times: Those of each edge in the log; empty without a scenario.
        for_bounds: Whether a guarantee is to rest on the log.

    Returns:
        The evidence on each edge, and what to warn the user of.

    Raises:
        ScenarioError: If `for_bounds`, and the log as a whole supports none.
    """
    resolution = _resolution(np.concatenate([crossings.times for crossings in log.edges.values()]))
    edges = {
        name: _evidence(crossings, travel_times.get(name, np.empty(0)), resolution)
        for name, crossings in log.edges.items()
    }
    findings = [_check_ranges(edges, log.source, for_bounds=for_bounds)]
    if log.source is TimeSource.COMMANDED:
        findings.append(_check_overrun(edges))
        findings.append(_check_commanded_times(edges, resolution))
    else:
        findings.append(_check_failure_times(edges, log.source, resolution, for_bounds=for_bounds))
    findings.append(_check_slower_is_safer(edges, log.source))
    if log.source is not TimeSource.COMMANDED:
        findings.append(_check_single_timeout(edges, for_bounds=for_bounds))

    messages = [finding for finding in findings if finding is not None]
    if for_bounds and all(edge.withheld for edge in edges.values()):
        raise ScenarioError(f"no guarantee can rest on this log: {'. Also, '.join(messages)}")
    return edges, messages


def _resolution(times: Floats) -> float:
    """The unit of the last decimal that the log writes."""
    for decimals in range(_FINEST_DECIMALS):
        if np.allclose(times, times.round(decimals), rtol=0, atol=1e-6):
            return 10.0**-decimals
    return 10.0**-_FINEST_DECIMALS


def _evidence(crossings: Crossings, travel_times: Floats, resolution: float) -> Evidence:
    times = _unrounded(crossings.times, travel_times, resolution)
    return Evidence(
        crossings,
        travel_times,
        times,
        in_range=_is_in_range(times, travel_times),
        untimed=np.zeros(len(times), dtype=bool),
        cut_short_times=_unrounded(crossings.cut_short_times, travel_times, resolution),
    )


def _unrounded(times: Floats, travel_times: Floats, resolution: float) -> Floats:
    """A log's 26.67 is the travel time 26.666..., and no slower crossing."""
    if len(travel_times) == 0:
        return times
    closest = nearest(travel_times, times)
    rounding = np.minimum(0.51 * resolution, _MOST_ROUNDING * times)
    return np.where(np.abs(times - closest) <= rounding, closest, times)


def _is_in_range(times: Floats, travel_times: Floats) -> Bools:
    if len(travel_times) == 0:
        return np.ones(len(times), dtype=bool)
    least = float(travel_times[0]) / _RANGE_SLACK
    greatest = float(travel_times[-1]) * _RANGE_SLACK
    return (least <= times) & (times <= greatest)


def _count(masks: list[Bools]) -> int:
    return sum(int(mask.sum()) for mask in masks)


def _some_edges(names: list[str]) -> str:
    return repr(names[0]) if len(names) == 1 else f"{names[0]!r} and {len(names) - 1:,} more"


def _commanded_advice() -> str:
    return f"add a column commanded_speed or commanded_time, or name one with {columns_for('commanded_time')}"


# Times against the edge's range


def _check_ranges(edges: dict[str, Evidence], source: TimeSource, *, for_bounds: bool) -> str | None:
    """Withhold the bounds of edges with many times out of range, or of all edges if most times are."""
    # Unless it was commanded, a failure's time says nothing of the log's unit.
    checked = {name: edge.success | (source is TimeSource.COMMANDED) for name, edge in edges.items()}
    strays = {name: checked[name] & ~edge.in_range for name, edge in edges.items()}
    stray_count = _count(list(strays.values()))
    checked_count = _count(list(checked.values()))
    if stray_count == 0:
        return None

    most_are_strays = stray_count > checked_count / 2
    for name, edge in edges.items():
        if most_are_strays or strays[name].sum() > _MOST_STRAYS * checked[name].sum():
            edge.withheld = OUT_OF_RANGE
    worst = max(edges, key=lambda name: strays[name].sum())
    example = edges[worst]
    stray_times = np.sort(example.times[strays[worst]])
    rows = "commanded times" if source is TimeSource.COMMANDED else "successes"
    message = (
        f"{stray_count:,} of {checked_count:,} {rows} lie outside their edge's range of times, such as "
        f"{stray_times[len(stray_times) // 2]:.6g} on {worst!r}, which takes {example.travel_times[0]:.4g} "
        f"to {example.travel_times[-1]:.4g}{_likely_mistake(stray_times, example.travel_times)}"
    )
    withheld = [name for name, edge in edges.items() if edge.withheld]
    if not for_bounds or len(withheld) == len(edges):
        return message
    if withheld:
        return f"{message}. The bounds leave them out, and nothing is guaranteed of {_some_edges(withheld)}"
    return f"{message}. The bounds leave them out"


def _likely_mistake(stray_times: Floats, travel_times: Floats) -> str:
    for unit, seconds in _UNITS_OF_MISTAKES.items():
        if _is_in_range(stray_times * seconds, travel_times).mean() >= _NEARLY_ALL:
            return f"; if they are in {unit}, say so in the header, as in 'time ({unit})'"
    return "; check their unit, that they are no times of day, and the edge's t_min and t_max"


def _check_overrun(edges: dict[str, Evidence]) -> str | None:
    """A plan's times are the commanded ones, so its deadline is no promise for a robot that takes longer."""
    overruns = {}
    for name, edge in edges.items():
        observed = edge.crossings.observed_times
        timed = edge.success & ~np.isnan(observed)
        if timed.any():
            overruns[name] = observed[timed].sum() / edge.times[timed].sum()
    late = [name for name, overrun in overruns.items() if overrun > _MOST_OVERRUN]
    if not late:
        return None
    return (
        f"successes on {_some_edges(late)} took up to {max(overruns.values()) - 1:.0%} longer than "
        "commanded, on average. A plan's times are the commanded ones, so it will miss its deadline unless "
        "that leaves room"
    )


# The times of failures


def _check_failure_times(
    edges: dict[str, Evidence], source: TimeSource, resolution: float, *, for_bounds: bool
) -> str | None:
    """Mark the failures whose logged time cannot be taken for the intended one."""
    failed = [edge for edge in edges.values() if not edge.success.all()]
    if not failed:
        return None
    failure_count = _count([~edge.success for edge in failed])
    off_pace = [_failures_off_pace(edge, resolution) for edge in failed]
    keep_to_paces = _count(off_pace) <= (1 - _NEARLY_ALL) * failure_count
    chance_of_pace = np.mean([_chance_of_match(_paces(edge), edge, resolution) for edge in failed])
    are_evidently_intended = keep_to_paces and chance_of_pace <= _COMMON_MATCHES

    if are_evidently_intended:
        if _count(off_pace) == 0:
            return None
        # The edge's other failures may match a pace only because a logger raised their times to t_min.
        _distrust_failure_times(edge for edge, is_odd in zip(failed, off_pace, strict=True) if is_odd.any())
        sign = f"{_count(off_pace):,} of {failure_count:,} failures have times unlike the others'"
        return _untimed_message(sign, for_bounds=for_bounds)

    sign_of_clock = _sign_of_observed_failures(failed, source, off_pace)
    if sign_of_clock is not None:
        _distrust_failure_times(failed)
        return _untimed_message(sign_of_clock, for_bounds=for_bounds)
    if not for_bounds:
        return None
    if all(np.isin(edge.times, edge.travel_times).all() for edge in failed):
        return (
            "the guarantee assumes that each failure has the time that it was meant to take, and not the "
            f"moment at which it happened. These times cannot show that; to confirm it, {_commanded_advice()}"
        )
    # Among scattered times, failures that are logged early look just like a steeper curve.
    _distrust_failure_times(failed)
    return (
        "the times are scattered, so a failure's may be the moment at which it happened. The guarantee is "
        "weaker, as it counts the failures against every speed. If they are the times that the crossings "
        f"were meant to take, name their column with {columns_for('commanded_time')}"
    )


def _distrust_failure_times(edges: Iterable[Evidence]) -> None:
    for edge in edges:
        edge.untimed = ~edge.success


def _check_commanded_times(edges: dict[str, Evidence], resolution: float) -> str | None:
    """A command cannot know the outcome, so times at which robots only ever failed may be misnamed."""
    failed = [edge for edge in edges.values() if not edge.success.all() and not edge.withheld]
    failure_count = _count([~edge.success for edge in failed])
    off_pace = _count([_failures_off_pace(edge, resolution) for edge in failed])
    failures_miss_paces = _successes_keep_to_paces(failed) and off_pace > failure_count / 2
    strays = _count([~edge.in_range for edge in failed])
    only_failures_stray = strays > 0 and all(edge.in_range[edge.success].all() for edge in edges.values())
    if not failures_miss_paces and not only_failures_stray:
        return None
    _distrust_failure_times(failed)
    return (
        "failures have commanded times that no success has, as if those were observed ones. The estimate may "
        "be far off, and a guarantee counts the failures against every speed"
    )


def _check_single_timeout(edges: dict[str, Evidence], *, for_bounds: bool) -> str | None:
    """A few failures, all at one time and none faster, are too few to show that slower fails more."""
    failed = [edge for edge in edges.values() if edge.caveat is None and not edge.success.all()]
    if _count([~edge.success for edge in failed]) < _FEWEST_TIMEOUTS:
        return None
    failure_times = np.concatenate([edge.times[~edge.success] for edge in failed])
    timeout = failure_times[0]
    if (failure_times != timeout).any():
        return None
    # Failures at the fastest time alone are what a steep curve gives.
    faster = _count([edge.times * _RANGE_SLACK < timeout for edge in failed])
    if faster < _count([edge.times == timeout for edge in failed]) / 2:
        return None
    _distrust_failure_times(failed)
    sign = f"all {len(failure_times):,} failures have the time {timeout:g}, and no faster crossing failed"
    return _untimed_message(sign, for_bounds=for_bounds)


def _untimed_message(sign: str, *, for_bounds: bool) -> str:
    effect = "The estimate may be far off"
    if for_bounds:
        effect += ", and the guarantee is weaker, as it counts those failures against every speed"
    return (
        f"{sign}, so the log seems to say when a failure happened or was noticed, and not how fast the robot "
        f"was to go. {effect}; {_commanded_advice()}"
    )


def _paces(edge: Evidence) -> Floats:
    distinct, counts = np.unique(edge.times[edge.success], return_counts=True)
    is_common = counts >= max(2, _LEAST_SHARE_OF_PACE * counts.sum())
    return np.union1d(edge.travel_times, distinct[is_common])


def _successes_keep_to_paces(edges: list[Evidence]) -> bool:
    at_paces = _count([edge.success & np.isin(edge.times, _paces(edge)) for edge in edges])
    return at_paces > _NEARLY_ALL * _count([edge.success for edge in edges])


def _failures_off_pace(edge: Evidence, resolution: float) -> Bools:
    paces = _paces(edge)
    success_times = np.unique(edge.times[edge.success])
    if _chance_of_match(success_times, edge, resolution) < _RARE_MATCHES:
        paces = np.union1d(paces, success_times)
    return ~edge.success & ~np.isin(edge.times, paces)


def _chance_of_match(times: Floats, edge: Evidence, resolution: float) -> float:
    """How often a moment at random, written with the log's decimals, would be one of these times."""
    if len(times) < 2:
        return 0.0
    possible_times = np.ptp(np.append(times, edge.times)) / resolution + 1
    return float(len(times) / possible_times)


def _sign_of_observed_failures(
    edges: list[Evidence], source: TimeSource, off_pace: list[Bools]
) -> str | None:
    """What shows that the failures' times were measured, in a log where paces do not vouch for them."""
    failure_count = _count([~edge.success for edge in edges])
    strays = _count([~edge.success & ~edge.in_range for edge in edges if not edge.withheld])
    if strays:
        return f"{strays:,} of {failure_count:,} failures lie outside their edge's range of times"

    failures_miss_paces = _successes_keep_to_paces(edges) and _count(off_pace) > 0
    if failures_miss_paces or _only_successes_cluster(edges):
        return f"successes keep to a few times, but {_count(off_pace):,} of {failure_count:,} failures do not"
    if source is TimeSource.MEASURED:
        return "the times are measured ones"
    return None


def _only_successes_cluster(edges: list[Evidence]) -> bool:
    """Whether successes lie near the travel times, as if commanded with noise, and failures less so."""
    with_steps = [edge for edge in edges if len(edge.travel_times) > 1]
    if not with_steps:
        return False
    success = np.concatenate([edge.success for edge in with_steps])
    is_far = np.concatenate([_is_between_travel_times(edge) for edge in with_steps])
    if not success.any() or is_far[success].mean() > 0.25:  # Without clusters, half are far.
        return False
    chance = _binomial_tail(is_far[~success].sum(), (~success).sum(), is_far.mean())
    return chance < _FALSE_ALARMS


def _is_between_travel_times(edge: Evidence) -> Bools:
    step = edge.travel_times[1] - edge.travel_times[0]
    return np.asarray(np.abs(edge.times - nearest(edge.travel_times, edge.times)) > step / 4)


# Slower must be no less safe


def _check_slower_is_safer(edges: dict[str, Evidence], source: TimeSource) -> str | None:
    """Every bound assumes it. A watchdog's timeout within the range breaks it, as may the site itself."""
    tested = {name: edge for name, edge in edges.items() if edge.caveat is None}
    if not tested:
        return None
    tallies = {name: _failures_by_speed(edge) for name, edge in tested.items()}
    level = _FALSE_ALARMS / (2 * (_SPEED_CLASSES - 1))
    refuted = [name for name, tally in tallies.items() if _least_tail(tally) < level / len(tested)]
    if not refuted and _least_tail(np.sum(list(tallies.values()), axis=0)) < level:
        # No edge shows it alone, so none is above suspicion.
        refuted = [name for name, edge in tested.items() if not edge.success.all()]
    if not refuted:
        return None

    for name in refuted:
        edges[name].withheld = SLOWER_FAILS_MORE
    message = (
        f"on {_some_edges(refuted)}, slower crossings fail more often than faster ones, so no bound holds"
    )
    if source is TimeSource.COMMANDED:
        return message
    _distrust_failure_times(tested.values())
    return f"{message}. If a failure's time is a watchdog's timeout, {_commanded_advice()}"


def _failures_by_speed(edge: Evidence) -> Floats:
    """For each class of speed: its failures, those in it or faster ones, and its fair share of those."""
    ends = edge.travel_times if len(edge.travel_times) else edge.times
    span = max(np.ptp(ends), 1e-9)
    position = np.clip((edge.times - ends.min()) / span, 0, 1)
    speed_class = (position * (_SPEED_CLASSES - 1)).round().astype(int)
    counts = np.bincount(speed_class, minlength=_SPEED_CLASSES)
    failures = np.bincount(speed_class[~edge.success], minlength=_SPEED_CLASSES)
    expected = failures.cumsum() * counts / np.maximum(counts.cumsum(), 1)
    return np.array([failures, failures.cumsum(), expected], dtype=float)


def _least_tail(tally: Floats) -> float:
    """The least chance, over the classes, of having so many of the failures at that speed or faster."""
    tails = [_binomial_tail(here, so_far, expected / so_far) for here, so_far, expected in tally.T if so_far]
    return min(tails, default=1.0)


def _binomial_tail(least: float, trials: float, chance: float) -> float:
    """The probability of at least so many hits."""
    return float(bdtrc(int(least) - 1, int(trials), min(chance, 1.0)))
