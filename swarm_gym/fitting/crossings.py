"""A log of crossings: fitting each edge in it, and putting the fits into a scenario."""

import dataclasses
import warnings
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from swarm_gym.core.argument_names import argument, columns_for
from swarm_gym.core.arrays import Bools, Floats
from swarm_gym.core.compiling import edge_times
from swarm_gym.core.errors import ScenarioError, ScenarioWarning, check_choice, check_number, located
from swarm_gym.core.graph import Edge
from swarm_gym.core.scenario import Scenario
from swarm_gym.fitting.confidence import ASSUMPTIONS, NO_LOWER_BOUND, NO_UPPER_BOUND, confidence_band
from swarm_gym.fitting.edge_names import EdgeNames
from swarm_gym.fitting.logistic import SafetyFit, fit_sigmoid
from swarm_gym.io.files import PathLike
from swarm_gym.maps.parsing.csv_table import read_table
from swarm_gym.maps.parsing.fields import END_ROLES, Roles
from swarm_gym.maps.parsing.workbook import open_table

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


def fit_safety(
    path: PathLike,
    scenario: Scenario | None = None,
    *,
    columns: Mapping[str, str] | None = None,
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
        columns: The header of any column that is not recognised, by its role, as in `{"time": "Elapsed"}`.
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
    crossings = _read_crossings(path, scenario, columns, decimal, encoding)
    fits = {name: fit_sigmoid(*observed) for name, observed in crossings.items()}
    if scenario is None or confidence is None:
        return fits

    # The edges share the risk equally (Bonferroni).
    lookup, risk, misfits = EdgeNames(scenario), (1 - confidence) / len(fits), []
    for name, fit in fits.items():
        travel_times = edge_times(scenario.edges[lookup.position(name)], scenario.time_step, scenario.levels)
        band = confidence_band(*crossings[name], fit, travel_times, risk, assume)
        fits[name] = dataclasses.replace(fit, lower=band.lower, upper=band.upper)
        misfits += [name] * band.refutes_sigmoid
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
    lookup, edges = EdgeNames(scenario), list(scenario.edges)
    if bounded and not trust_unlogged:
        edges = [_doubted(edge) for edge in edges]
    fitted: dict[int, str] = {}
    for name, fit in fits.items():
        position = lookup.position(name)
        if fitted.setdefault(position, name) != name:
            raise ScenarioError(
                f"{fitted[position]!r} and {name!r} are one edge; pass fit_safety the scenario"
            )
        edges[position] = dataclasses.replace(
            edges[position], safety=fit.safety, safety_lower=fit.lower, safety_upper=fit.upper
        )
    return scenario.replace(edges=edges)


def _doubted(edge: Edge) -> Edge:
    if edge.safety_lower is not None or edge.safety_upper is not None:
        return edge
    return dataclasses.replace(edge, safety_lower=NO_LOWER_BOUND, safety_upper=NO_UPPER_BOUND)


def _read_crossings(
    path: PathLike,
    scenario: Scenario | None,
    columns: Mapping[str, str] | None,
    decimal: str | None,
    encoding: str | None,
) -> dict[str, tuple[Floats, Bools]]:
    """The times and the outcomes of each edge's attempts."""
    check_choice("decimal", decimal or ".", [".", ","])
    with located(path):
        table = read_table(
            open_table(path, encoding),
            _ROLES,
            columns or {},
            lambda found: {"time", "success"} <= found and ("edge" in found or {"u", "v"} <= found),
            wanted=f"edge (or u and v), time and success (give {columns_for('edge', 'time', 'success')})",
            decimal=decimal,
        )
        if not table.records:
            raise ScenarioError("there are no crossings under the header")
        if {"u", "v"} <= table.headers.keys() and "edge" not in (columns or {}):
            names = [f"{u}->{v}" for u, v in zip(table.ids("u"), table.ids("v"), strict=True)]
        else:
            names = table.ids("edge")
        lookup, usual_names = None if scenario is None else EdgeNames(scenario), {}
        observed: dict[str, list[tuple[float, bool]]] = defaultdict(list)
        rows = zip(names, table.seconds("time"), table.truths("success", _OUTCOMES), strict=True)
        for index, (name, time, success) in enumerate(rows):
            if time is None:
                raise table.error(index, "time", "is empty; for a failure, give the time intended")
            if time == 0:
                raise table.error(index, "time", "must be above 0; for a failure, give the time intended")
            if success is None:
                raise table.error(index, "success", "is empty")
            if name not in usual_names:
                with located(table.places[index]):
                    usual_names[name] = name if lookup is None else lookup.usual_name(name)
            observed[usual_names[name]].append((time, success))
    return {
        name: (np.array([time for time, _ in attempts]), np.array([success for _, success in attempts]))
        for name, attempts in observed.items()
    }
