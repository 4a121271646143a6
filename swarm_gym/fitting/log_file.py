"""Reading a log of crossings: which edge each row names, how long it took, and how it ended."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.errors import (
    ScenarioError,
    ScenarioWarning,
    argument,
    check_choice,
    columns_for,
    located,
    suggestion,
)
from swarm_gym.core.scenario import Scenario
from swarm_gym.io.files import PathLike
from swarm_gym.io.headers import END_ROLES, METRES_PER_SECOND, Roles, normalise, split_unit
from swarm_gym.io.records import BOOLEANS, Records, lookalikes
from swarm_gym.io.tables import open_table, read_table

_COMMANDED = ("commanded", "command", "cmd", "planned", "intended")
# These names say that a clock measured the time, so a failure's is not what was intended.
_MEASURED_TIMES = ["duration", "elapsed", "observedtime", "actualtime", "observedduration", "actualduration"]
_ROLES: Roles = {
    "edge": ["edge", "edgeid", "link", "linkid"],
    "u": [name for name in END_ROLES["u"] if name != "start"],  # In a log, these two are times of day.
    "v": [name for name in END_ROLES["v"] if name != "end"],
    "commanded_time": [stem + noun for stem in _COMMANDED for noun in ("time", "duration", "traveltime")],
    "commanded_speed": [stem + noun for stem in _COMMANDED for noun in ("speed", "velocity", "vel")],
    # Beside any of the others, a column called time is a time of day.
    "time": [
        "duration",
        "traveltime",
        "crossingtime",
        "traversaltime",
        *_MEASURED_TIMES,
        "time",
        "t",
        "seconds",
    ],
    "start_time": ["starttime", "start", "startedat", "started", "starttimestamp", "startstamp", "tstart"],
    "end_time": ["endtime", "end", "endedat", "finishedat", "ended", "endtimestamp", "endstamp", "tend"],
    "success": [
        "success",
        "succeeded",
        "successful",
        "arrived",
        "ok",
        "outcome",
        "result",
        "status",
        "goalstatus",
        "actionstatus",
    ],
}
_EARLIEST_UNIX_TIME = 1e9  # In 2001. As a duration it would be 31 years.
_LONGEST_IN_DAYS = 0.05  # Over an hour in days, but too short for any crossing in seconds.
_DATE_OR_UNIX_TIME = re.compile(r"\d{4}[-/]|\d{10}")
# What may stand between the two ends in an edge's name.
_SEPARATORS = ("->", "-", "--", " -> ", " - ", " ", "_", ",", ", ", ":", "\u2192", "\u2013")
_MOST_SEPARATORS = 20  # In one name.
_WITHOUT_TUPLE_MARKS = str.maketrans("", "", "()[]'")  # pandas saves an edge as (1, 2) or ('a', 'b').
_LONGEST_POSITION = 19  # In digits.


class _Outcome(Enum):
    SUCCESS = auto()
    FAILURE = auto()
    CUT_SHORT = auto()  # The robot set out, but the log does not say whether it would have arrived.
    NOT_STARTED = auto()


# ROS 1's and ROS 2's goal statuses, VDA 5050's action statuses, and plain words.
_WORDS = {
    _Outcome.SUCCESS: "success succeeded ok pass passed finished",
    _Outcome.FAILURE: "failure failed fail aborted retriable",
    _Outcome.CUT_SHORT: "canceled cancelled canceling cancelling preempted preempting "
    "active executing running paused lost unknown",
    _Outcome.NOT_STARTED: "pending accepted rejected recalling recalled waiting initializing",
}
_OUTCOME_OF_WORD = {word: outcome for outcome, words in _WORDS.items() for word in words.split()}
# The statuses of actionlib_msgs/GoalStatus and of action_msgs/GoalStatus, in the order of their numbers.
_ROS_1_STATUSES = "pending active preempted succeeded aborted rejected preempting recalling recalled lost"
_ROS_2_STATUSES = "unknown accepted executing canceling succeeded canceled aborted"
_NUMBERINGS = {
    "ros1": dict(enumerate(_ROS_1_STATUSES.split())),
    "ros2": dict(enumerate(_ROS_2_STATUSES.split())),
}
_FINAL_STATUSES = {"succeeded", "aborted", "preempted", "canceled", "rejected", "recalled", "lost"}
_STATUS_NUMBER = re.compile(r"[0-9](?:[.,]0+)?")
_STATUS_PREFIX = re.compile(r"^(?:[a-z_]+\.)?(?:status_)?")  # As in GoalStatus.STATUS_SUCCEEDED.


class Crossings(NamedTuple):
    """The attempts to cross one edge.

    Attributes:
        times: Of each attempt that succeeded or failed: its commanded time, or else its logged one.
        success: Whether each of those succeeded.
        observed_times: What each of them took, or NaN.
        cut_short_times: Of each attempt that was cancelled or is unfinished: its commanded time, or NaN.
    """

    times: Floats
    success: Bools
    observed_times: Floats
    cut_short_times: Floats


class TimeSource(Enum):
    """What the times of a log are, by its headers."""

    COMMANDED = auto()
    MEASURED = auto()
    UNSTATED = auto()


class Log(NamedTuple):
    """The crossings by the name of their edge, and where their times come from."""

    edges: dict[str, Crossings]
    source: TimeSource


def read_log(
    path: PathLike,
    scenario: Scenario | None,
    columns: Mapping[str, str],
    *,
    decimal: str | None,
    encoding: str | None,
    statuses: str | None,
) -> Log:
    """Read a log. The arguments are those of `fit_safety`."""
    if decimal:
        check_choice("decimal", decimal, [".", ","])
    check_choice("statuses", statuses, [None, *_NUMBERINGS])
    with located(path):
        table = read_table(
            open_table(path, encoding),
            _ROLES,
            columns,
            _is_header_of_log,
            wanted="edge (or u and v), time (or start_time and end_time) and success "
            f"(give {columns_for('edge', 'time', 'success')})",
            decimal=decimal,
        )
        if not table.rows:
            raise ScenarioError("there are no crossings under the header")
        names = _edge_names(table, scenario, columns, path)
        outcomes = np.array(_outcomes(table, statuses, path))
        success = outcomes == _Outcome.SUCCESS
        finished = success | (outcomes == _Outcome.FAILURE)
        cut_short = outcomes == _Outcome.CUT_SHORT
        if not finished.any():
            raise ScenarioError("no crossing succeeded or failed: all are cancelled or unfinished")

        observed_role = _observed_role(table, columns)
        observed = _observed_times(table, observed_role)
        commanded_role = _commanded_role(table, scenario, columns, observed_role)
        commanded = _commanded_times(table, commanded_role, names, scenario)
        role = observed_role if commanded_role is None else commanded_role
        times = observed if commanded_role is None else commanded
        source = _time_source(table, str(role))
        # A clock of whole seconds gives no time at all to a failure in the first of them.
        failed_at_once = ~success & (times == 0) & (source is TimeSource.MEASURED)
        _check_times(table, str(role), times, finished & ~failed_at_once)

    _warn_of_unfinished(path, outcomes)
    rows_of: dict[str, list[int]] = defaultdict(list)
    for row, name in enumerate(names):
        rows_of[name].append(row)
    edges = {}
    for name, rows in rows_of.items():
        ended = [row for row in rows if finished[row]]
        unended = [row for row in rows if cut_short[row]]
        if ended:
            edges[name] = Crossings(times[ended], success[ended], observed[ended], commanded[unended])
    return Log(edges, source)


def warn(path: PathLike, message: str) -> None:
    """Tell the user that the log could be read, but perhaps not as its author meant it."""
    warnings.warn(f"{path}: {message}", ScenarioWarning, stacklevel=2)


def _is_header_of_log(roles: set[str]) -> bool:
    names_edge = "edge" in roles or {"u", "v"} <= roles
    has_duration = not roles.isdisjoint({"time", "commanded_time", "commanded_speed"})
    has_timestamps = {"start_time", "end_time"} <= roles
    return names_edge and (has_duration or has_timestamps) and "success" in roles


# Outcomes


def _outcomes(table: Records, statuses: str | None, path: PathLike) -> list[_Outcome]:
    cells = [cell.lower() for cell in table.texts("success")]
    numbers = {cell: int(cell[0]) for cell in set(cells) if _STATUS_NUMBER.fullmatch(cell)}
    if statuses is None and max(numbers.values(), default=0) > 1:
        statuses = _evident_numbering(set(numbers.values()), table.headers["success"], path)

    outcome_of = {}
    for cell in dict.fromkeys(cells):
        word = _STATUS_PREFIX.sub("", cell)
        if statuses is not None and cell in numbers:
            word = _NUMBERINGS[statuses].get(numbers[cell], "")
        if word in _OUTCOME_OF_WORD:
            outcome_of[cell] = _OUTCOME_OF_WORD[word]
        elif word in BOOLEANS:
            outcome_of[cell] = _Outcome.SUCCESS if BOOLEANS[word] else _Outcome.FAILURE
        elif not cell:
            raise table.error(cells.index(cell), "success", "is empty")
        else:
            known = statuses if statuses else "ROS or VDA 5050"
            cause = f"must be true or false, 1 or 0, or a status of {known}, not {cell!r:.60}"
            raise table.error(cells.index(cell), "success", cause)
    return [outcome_of[cell] for cell in cells]


def _evident_numbering(numbers: set[int], header: str, path: PathLike) -> str:
    """The version of ROS in which these are successes, failures and other final statuses; at most one is."""
    for numbering, words in _NUMBERINGS.items():
        meanings = {words.get(number) for number in numbers}
        if {"succeeded", "aborted"} <= meanings <= _FINAL_STATUSES:
            reading = ", ".join(f"{number} is {words[number]}" for number in sorted(numbers))
            warn(
                path,
                f"{header} is read as the goal status of ROS {numbering[-1]}, where {reading}; "
                f"{argument('statuses', numbering)} confirms that",
            )
            return numbering
    raise ScenarioError(
        f"{header} has the numbers {sorted(numbers)}, and 4 is aborted in ROS 1 but succeeded in ROS 2; "
        f"give {argument('statuses', 'ros1')} or {argument('statuses', 'ros2')}, or write true and false"
    )


def _warn_of_unfinished(path: PathLike, outcomes: np.ndarray) -> None:
    cut_short = np.count_nonzero(outcomes == _Outcome.CUT_SHORT)
    not_started = np.count_nonzero(outcomes == _Outcome.NOT_STARTED)
    if cut_short:
        warn(
            path,
            f"rows that are cancelled or unfinished: {cut_short:,}. The estimate leaves them out, and a "
            "guarantee counts them as failures",
        )
    if not_started:
        warn(path, f"rows in which the robot had not set out: {not_started:,}. They are left out")


# Times


def _observed_role(table: Records, columns: Mapping[str, str]) -> str | None:
    """The column that says how long a crossing took: a duration, or the end of a pair of timestamps."""
    has_timestamps = {"start_time", "end_time"} <= table.headers.keys()
    has_commanded = "commanded_time" in table.headers or "commanded_speed" in table.headers
    is_date = bool(_DATE_OR_UNIX_TIME.match(table.texts("time")[0]))
    if is_date and (has_timestamps or has_commanded):
        table.disregard("time")
    chose_timestamps = "start_time" in columns or "end_time" in columns
    if has_timestamps and (chose_timestamps or "time" not in table.headers):
        return "end_time"
    return "time" if "time" in table.headers else None


def _observed_times(table: Records, role: str | None) -> Floats:
    if role is None:
        return np.full(len(table), np.nan)
    if role == "time":
        return np.array(table.seconds("time"), dtype=float)
    durations = np.array(table.seconds_between("start_time", "end_time"), dtype=float)
    if (durations > 0).any() and np.nanmax(durations) < _LONGEST_IN_DAYS:
        raise ScenarioError(
            f"no crossing lasts {_LONGEST_IN_DAYS} s, so {table.headers['end_time']} seems to count days, as "
            "a spreadsheet does; format both columns as dates with times"
        )
    return durations


def _commanded_role(
    table: Records, scenario: Scenario | None, columns: Mapping[str, str], observed_role: str | None
) -> str | None:
    if "commanded_time" in table.headers and "commanded_speed" not in columns:
        return "commanded_time"
    if "commanded_speed" not in table.headers:
        return None
    can_do_without = observed_role is not None and "commanded_speed" not in columns
    if scenario is None and can_do_without:
        return None
    return "commanded_speed"


def _commanded_times(table: Records, role: str | None, names: list[str], scenario: Scenario | None) -> Floats:
    if role is None:
        return np.full(len(table), np.nan)
    if role == "commanded_time":
        return np.array(table.seconds(role), dtype=float)

    header = table.headers[role]
    if scenario is None:
        raise ScenarioError(f"{header} needs the edges' lengths, so give {argument('scenario')} too")
    unit = table.unit(role) or "m/s"
    if unit not in METRES_PER_SECOND:
        raise ScenarioError(f"{header}: the unit must be one of {', '.join(METRES_PER_SECOND)}")
    speeds = np.array(table.numbers(role, least=0, factor=METRES_PER_SECOND[unit]), dtype=float)
    edge_names = EdgeNames(scenario)
    length_of = {}
    for name in dict.fromkeys(names):
        length_of[name] = scenario.edges[edge_names.position(name)].length
        if not length_of[name]:
            raise ScenarioError(f"{header} needs the length of {name!r}, which the scenario does not give")
    lengths = np.array([length_of[name] for name in names], dtype=float)
    # A speed of 0 gives a time of 0, so that it is refused like one.
    times = np.zeros(len(table))
    np.divide(lengths, speeds, out=times, where=speeds != 0)
    return times


def _check_times(table: Records, role: str, times: Floats, finished: Bools) -> None:
    """Every crossing that succeeded or failed needs a duration."""
    advice = "" if role.startswith("commanded") else "; for a failure, give the time intended"
    as_timestamps = f"; give a duration, or {columns_for('start_time', 'end_time')}"
    faults = {
        f"is empty{advice}": np.isnan(times),
        f"must be {'after the start' if role == 'end_time' else 'above 0'}{advice}": times <= 0,
        f"looks like a Unix timestamp{as_timestamps}": times >= _EARLIEST_UNIX_TIME,
    }
    for cause, is_faulty in faults.items():
        rows = np.flatnonzero(is_faulty & finished)
        if len(rows):
            raise table.error(rows[0], role, cause)


def _time_source(table: Records, role: str) -> TimeSource:
    if role.startswith("commanded"):
        return TimeSource.COMMANDED
    name, _ = split_unit(table.headers[role])
    if role == "end_time" or normalise(name) in _MEASURED_TIMES:
        return TimeSource.MEASURED
    return TimeSource.UNSTATED


# The names of edges


def _edge_names(
    table: Records, scenario: Scenario | None, columns: Mapping[str, str], path: PathLike
) -> list[str]:
    if {"u", "v"} <= table.headers.keys() and "edge" not in columns:
        names = [f"{u}->{v}" for u, v in table.ends()]
    else:
        names = table.ids("edge")
    if scenario is not None:
        return _canonical_names(names, table.locations, scenario)
    alike = lookalikes(names)
    if alike is not None:
        warn(path, f"{alike[0]!r} and {alike[1]!r} look alike, but are taken as different edges")
    return names


def _canonical_names(names: list[str], locations: list[str], scenario: Scenario) -> list[str]:
    """One name for each edge, in however many ways the log spells it."""
    edge_names = EdgeNames(scenario)
    canonical: dict[str, str] = {}
    for name, location in zip(names, locations, strict=True):
        if name not in canonical:
            with located(location):
                canonical[name] = edge_names.canonical(name)
    return [canonical[name] for name in names]


class EdgeNames:
    """An edge is named by its ends, as in a-b or a->b, or by its position in `scenario.edges`, from 0."""

    def __init__(self, scenario: Scenario) -> None:
        self._edges = scenario.edges
        self._between: dict[tuple[str, str], set[int]] = defaultdict(set)
        for position, edge in enumerate(scenario.edges):
            self._between[edge.u, edge.v].add(position)
            if not scenario.directed:
                self._between[edge.v, edge.u].add(position)

    def position(self, name: str) -> int:
        """The position of the one edge with this name, or a `ScenarioError`."""
        matches = self._matches(name)
        if not matches:
            matches = self._matches(name.translate(_WITHOUT_TUPLE_MARKS))
        if len(matches) == 1:
            return matches.pop()
        if matches:
            raise ScenarioError(
                f"{name!r} could be any of the edges {sorted(matches)}; name it by that number"
            )
        if name.isdecimal() and len(name) <= _LONGEST_POSITION and int(name) < len(self._edges):
            return int(name)
        hint = suggestion(name, (f"{edge.u}->{edge.v}" for edge in self._edges))
        raise ScenarioError(f"the scenario has no edge {name!r}{hint}")

    def canonical(self, name: str) -> str:
        """The edge's name as u->v; or its position, if that name would fit several edges."""
        position = self.position(name)
        edge = self._edges[position]
        by_ends = f"{edge.u}->{edge.v}"
        return by_ends if len(self._matches(by_ends)) == 1 else str(position)

    def _matches(self, name: str) -> set[int]:
        matches: set[int] = set()
        for separator in _SEPARATORS:
            # Ids may hold the separator themselves, so the name is cut at each in turn.
            pieces = name.split(separator, _MOST_SEPARATORS)
            for cut in range(1, len(pieces)):
                u = separator.join(pieces[:cut])
                v = separator.join(pieces[cut:])
                matches |= self._between.get((u, v), set())
        return matches
