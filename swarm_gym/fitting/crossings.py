"""A log of crossings: fitting each edge in it, and putting the fits into a scenario."""

import dataclasses
import warnings
from collections.abc import Mapping

import numpy as np

from swarm_gym.core.compiling import edge_times
from swarm_gym.core.errors import (
    ScenarioError,
    ScenarioWarning,
    argument,
    check_choice,
    check_number,
    located,
)
from swarm_gym.core.graph import Edge
from swarm_gym.core.scenario import Scenario
from swarm_gym.fitting.confidence import ASSUMPTIONS, NO_LOWER_BOUND, NO_UPPER_BOUND, Band, confidence_band
from swarm_gym.fitting.log_file import EdgeNames, read_log, warn
from swarm_gym.fitting.logistic import SafetyFit, fit_sigmoid
from swarm_gym.fitting.screening import Evidence, screen
from swarm_gym.io.files import PathLike
from swarm_gym.io.headers import as_headers

_NO_BOUNDS = Band(NO_LOWER_BOUND, NO_UPPER_BOUND, refutes_sigmoid=False)
_INSTANT = 1e-3  # Stands for a measured time of 0, since a fit needs times above that.


def fit_safety(
    path: PathLike,
    scenario: Scenario | None = None,
    *,
    columns: Mapping[str, str | int] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    confidence: float | None = None,
    assume: str = "sigmoid",
    statuses: str | None = None,
) -> dict[str, SafetyFit]:
    """Fit a sigmoid to each edge in a log of crossings, by logistic regression.

    Args:
        path: A CSV or .xlsx file with one row an attempt: edge (or u and v), time and success. The time
            is the one that the crossing was meant to take. If the log has what a clock measured, as a
            duration or as start_time and end_time, add a column commanded_time or commanded_speed.
        scenario: The scenario whose edges were crossed. With it, rows that name one edge in different ways,
            such as in its two directions, are pooled.
        columns: The header of any column that is not recognised, by its role, as in `{"time": "Elapsed"}`;
            or its number, from 1.
        decimal: The decimal mark, "." or ",". By default it is detected.
        encoding: The file's encoding, if it is not Unicode.
        confidence: Also find a lower and an upper safety function for each edge. With at least this
            probability they hold for all edges and times together. It needs `scenario`.
        assume: What those bounds assume of the truth: "sigmoid" for a sigmoid with any floor of risk, or
            "monotone" for only that slower is no less safe, which needs several times the crossings.
        statuses: "ros1" or "ros2", if the outcomes are the numbers of that version's goal statuses. By
            default they are read, with a warning, only if one version alone makes sense of them.

    Returns:
        The fit of each edge in the log, by the edge's name.

    Raises:
        ScenarioError: If a column is missing, a cell is invalid, or the scenario has no such edge. With
            `confidence`, also if the log supports no bounds, as when its times are in another unit.

    Warns:
        ScenarioWarning: If times are out of range, failures lack their intended times, crossings are
            unfinished, or bounds assume a sigmoid and an edge's crossings follow none.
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
    log = read_log(path, scenario, as_headers(columns), decimal=decimal, encoding=encoding, statuses=statuses)
    travel_times = {}
    if scenario is not None:
        edge_names = EdgeNames(scenario)
        for name in log.edges:
            edge = scenario.edges[edge_names.position(name)]
            travel_times[name] = edge_times(edge, scenario.time_step, scenario.levels)
    with located(path):
        evidence, findings = screen(log, travel_times, for_bounds=confidence is not None)
    for finding in findings:
        warn(path, finding)

    fits = {}
    for name, crossings in log.edges.items():
        fit = fit_sigmoid(np.where(crossings.times > 0, crossings.times, _INSTANT), crossings.success)
        fits[name] = dataclasses.replace(fit, caveat=evidence[name].caveat)
    if confidence is None:
        return fits

    risk = (1 - confidence) / len(fits)  # The edges share it equally (Bonferroni).
    misfits = []
    for name, fit in fits.items():
        band = _band(evidence[name], fit, risk, assume)
        fits[name] = dataclasses.replace(fit, lower=band.lower, upper=band.upper)
        if band.refutes_sigmoid:
            misfits.append(name)
    if misfits:
        others = f" and {len(misfits) - 1} more edges" if len(misfits) > 1 else ""
        warn(
            path,
            f"the crossings of {misfits[0]!r}{others} follow no sigmoid, so their bounds are wider; "
            f"{argument('assume', 'monotone')} assumes no shape for any edge",
        )
    return fits


def _band(edge: Evidence, fit: SafetyFit, risk: float, assume: str) -> Band:
    """An edge's bounds. Whatever the log leaves open counts against the robot."""
    if edge.withheld:
        return _NO_BOUNDS
    timed = edge.in_range & ~edge.untimed
    cut_short = edge.cut_short_times
    cut_short_and_timed = cut_short[~np.isnan(cut_short)]
    times = np.append(edge.times[timed], cut_short_and_timed)
    if len(times) == 0:
        return _NO_BOUNDS
    success = np.append(edge.success[timed], np.zeros(len(cut_short_and_timed), dtype=bool))
    untimed_failures = int(edge.untimed.sum() + np.isnan(cut_short).sum())
    band = confidence_band(times, success, fit, edge.travel_times, risk, assume, untimed_failures)

    # To count too few successes is safe for the lower bound only.
    if len(cut_short) or (edge.success & ~timed).any():
        ones = [1.0] * len(band.upper.times)
        return band._replace(upper=dataclasses.replace(band.upper, probabilities=ones))
    return band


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
    edge_names = EdgeNames(scenario)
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
