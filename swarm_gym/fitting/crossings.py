"""A log of crossings: fitting each edge in it, and putting the fits into a scenario."""

import dataclasses
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.compiling import edge_times
from swarm_gym.core.errors import (
    ScenarioError,
    ScenarioWarning,
    argument,
    check_choice,
    check_number,
    columns_for,
    located,
    suggestion,
)
from swarm_gym.core.graph import Edge
from swarm_gym.core.scenario import Scenario
from swarm_gym.fitting.confidence import ASSUMPTIONS, NO_LOWER_BOUND, NO_UPPER_BOUND, confidence_band
from swarm_gym.fitting.logistic import SafetyFit, fit_sigmoid
from swarm_gym.io.files import PathLike
from swarm_gym.io.headers import END_ROLES, Roles, as_headers
from swarm_gym.io.records import Records
from swarm_gym.io.tables import open_table, read_table

_ROLES: Roles = {
    "edge": ["edge", "edgeid", "link", "linkid"],
    "u": [name for name in END_ROLES["u"] if name != "start"],  # In a log, these two are times of day.
    "v": [name for name in END_ROLES["v"] if name != "end"],
    # Beside any of the others, a column called time is a time of day.
    "time": ["duration", "traveltime", "crossingtime", "traversaltime", "elapsed", "time", "t", "seconds"],
    "success": ["success", "succeeded", "successful", "arrived", "ok", "outcome", "result", "status"],
}
_OUTCOMES = {
    **dict.fromkeys(["success", "succeeded", "ok", "pass", "passed"], True),
    **dict.fromkeys(["failure", "failed", "fail", "aborted"], False),
}
# What may stand between the two ends in an edge's name.
_SEPARATORS = ("->", "-", "--", " -> ", " - ", " ", "_", ",", ", ", ":", "\u2192", "\u2013")
_MOST_SEPARATORS = 20  # In one name.
_WITHOUT_TUPLE_MARKS = str.maketrans("", "", "()[]'")  # pandas saves an edge as (1, 2) or ('a', 'b').
_LONGEST_POSITION = 19  # In digits.


class _Crossings(NamedTuple):
    """The attempts to cross one edge."""

    times: Floats
    success: Bools


def fit_safety(
    path: PathLike,
    scenario: Scenario | None = None,
    *,
    columns: Mapping[str, str | int] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    confidence: float | None = None,
    assume: str = "sigmoid",
) -> dict[str, SafetyFit]:
    """Fit a sigmoid to each edge in a log of crossings, by logistic regression.

    Args:
        path: A CSV or .xlsx file with one row an attempt: edge (or u and v), time and success.
        scenario: The scenario whose edges were crossed. With it, rows that name one edge in different ways,
            such as in its two directions, are pooled.
        columns: The header of any column that is not recognised, by its role, as in `{"time": "Elapsed"}`;
            or its number, from 1.
        decimal: The decimal mark, "." or ",". By default it is detected.
        encoding: The file's encoding, if it is not Unicode.
        confidence: Also find a lower and an upper safety function for each edge. With at least this
            probability they hold for all edges and times together. It needs `scenario`.
        assume: What those bounds assume of the truth: "sigmoid", or "monotone" for only that slower is no
            less safe, which needs several times the crossings.

    Returns:
        The fit of each edge in the log, by the edge's name.

    Raises:
        ScenarioError: If a column is missing, a cell is invalid, or the scenario has no such edge.

    Warns:
        ScenarioWarning: If bounds assume a sigmoid, and an edge's crossings follow none.
    """
    if confidence is not None:
        check_number("confidence", confidence)
        if not 0 < confidence < 1:
            raise ScenarioError(
                f"{argument('confidence')} must be between 0 and 1, such as 0.95, not {confidence:g}"
            )
        if scenario is None:
            raise ScenarioError(f"bounds cover an edge's travel times, so give {argument('scenario')} too")
    check_choice("assume", assume, ASSUMPTIONS)
    crossings = _read_crossings(path, scenario, as_headers(columns), decimal, encoding)
    fits = {name: fit_sigmoid(times, success) for name, (times, success) in crossings.items()}
    if scenario is None or confidence is None:
        return fits

    risk = (1 - confidence) / len(fits)  # The edges share it equally (Bonferroni).
    edge_names = _EdgeNames(scenario)
    misfits = []
    for name, (times, success) in crossings.items():
        edge = scenario.edges[edge_names.position(name)]
        travel_times = edge_times(edge, scenario.time_step, scenario.levels)
        band = confidence_band(times, success, fits[name], travel_times, risk, assume)
        fits[name] = dataclasses.replace(fits[name], lower=band.lower, upper=band.upper)
        if band.refutes_sigmoid:
            misfits.append(name)
    if misfits:
        others = f" and {len(misfits) - 1} more edges" if len(misfits) > 1 else ""
        warnings.warn(
            f"{path}: the crossings of {misfits[0]!r}{others} follow no sigmoid, so their bounds are wider; "
            f"{argument('assume', 'monotone')} assumes no shape for any edge",
            ScenarioWarning,
            stacklevel=2,
        )
    return fits


def with_fitted_safety(
    scenario: Scenario, fits: Mapping[str, SafetyFit], *, trust_unlogged: bool = False
) -> Scenario:
    """Put fitted safety functions into a scenario.

    Args:
        scenario: The scenario whose edges were crossed.
        fits: What `fit_safety` returned.
        trust_unlogged: If the fits have bounds, nothing is assumed of an edge that has neither crossings nor
            bounds of its own: its safety is between 0 and 1. With this, its safety function counts as exact.

    Returns:
        A copy in which the fitted edges have their sigmoids and bounds. Travel times stay as they are. Fits
        without bounds give a scenario without any, since the old ones would promise what the new fits do not.

    Raises:
        ScenarioError: If a name is no edge of the scenario, or two names are one edge.
    """
    bounded = any(fit.lower is not None for fit in fits.values())
    if scenario.has_bounds and fits and not bounded:
        warnings.warn(
            f"{scenario.name}: its bounds on safety were dropped; give {argument('confidence')} for new ones",
            ScenarioWarning,
            stacklevel=2,
        )
        scenario = scenario.without_bounds()
    edges = list(scenario.edges)
    if bounded and not trust_unlogged:
        edges = [_with_widest_bounds(edge) for edge in edges]
    edge_names = _EdgeNames(scenario)
    fitted: dict[int, str] = {}
    for name, fit in fits.items():
        position = edge_names.position(name)
        if position in fitted:
            raise ScenarioError(
                f"{fitted[position]!r} and {name!r} are one edge; pass fit_safety the scenario"
            )
        fitted[position] = name
        edges[position] = dataclasses.replace(
            edges[position], safety=fit.safety, safety_lower=fit.lower, safety_upper=fit.upper
        )
    return scenario.replace(edges=edges)


def _with_widest_bounds(edge: Edge) -> Edge:
    """The edge with the bounds 0 and 1, unless it has a bound of its own."""
    if edge.safety_lower is not None or edge.safety_upper is not None:
        return edge
    return dataclasses.replace(edge, safety_lower=NO_LOWER_BOUND, safety_upper=NO_UPPER_BOUND)


def _read_crossings(
    path: PathLike,
    scenario: Scenario | None,
    columns: Mapping[str, str],
    decimal: str | None,
    encoding: str | None,
) -> dict[str, _Crossings]:
    """The attempts in a log, by the name of their edge."""
    if decimal:
        check_choice("decimal", decimal, [".", ","])
    with located(path):
        log = read_table(
            open_table(path, encoding),
            _ROLES,
            columns,
            _is_header_of_log,
            wanted=f"edge (or u and v), time and success (give {columns_for('edge', 'time', 'success')})",
            decimal=decimal,
        )
        if not log.rows:
            raise ScenarioError("there are no crossings under the header")
        if {"u", "v"} <= log.headers.keys() and "edge" not in columns:
            names = [f"{u}->{v}" for u, v in log.ends()]
        else:
            names = log.ids("edge")
        times, success = _times_and_outcomes(log)
        if scenario is not None:
            names = _canonical_names(names, log.locations, scenario)
    rows_of: dict[str, list[int]] = defaultdict(list)
    for row, name in enumerate(names):
        rows_of[name].append(row)
    return {name: _Crossings(times[rows], success[rows]) for name, rows in rows_of.items()}


def _is_header_of_log(roles: set[str]) -> bool:
    names_edge = "edge" in roles or {"u", "v"} <= roles
    return names_edge and {"time", "success"} <= roles


def _times_and_outcomes(log: Records) -> tuple[Floats, Bools]:
    times = log.seconds("time")
    outcomes = log.booleans("success", _OUTCOMES)
    for index, (time, outcome) in enumerate(zip(times, outcomes, strict=True)):
        if time is None:
            raise log.error(index, "time", "is empty; for a failure, give the time intended")
        if time == 0:
            raise log.error(index, "time", "must be above 0; for a failure, give the time intended")
        if outcome is None:
            raise log.error(index, "success", "is empty")
    return np.array(times), np.array(outcomes)


def _canonical_names(names: list[str], locations: list[str], scenario: Scenario) -> list[str]:
    """One name for each edge, in however many ways the log spells it."""
    edge_names = _EdgeNames(scenario)
    canonical: dict[str, str] = {}
    for name, location in zip(names, locations, strict=True):
        if name not in canonical:
            with located(location):
                canonical[name] = edge_names.canonical(name)
    return [canonical[name] for name in names]


class _EdgeNames:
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
