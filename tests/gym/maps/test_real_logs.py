"""Logs as fleets write them: their forms, and what a guarantee may take from their times."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from swarm_gym import Edge, Scenario, ScenarioError, ScenarioWarning, Sigmoid, Vertex, save_scenario
from swarm_gym.fitting.confidence import monotone_band
from swarm_gym.fitting.logistic import fit_sigmoid
from swarm_gym.maps import fit_safety, with_fitted_safety

pytestmark = pytest.mark.filterwarnings("error::swarm_gym.ScenarioWarning")

TRUTH = Sigmoid(midpoint=-5, steepness=0.1)
PACES = np.linspace(40 / 3, 40, 5)
SITE = Scenario(
    vertices=[Vertex("a"), Vertex("b"), Vertex("c")],
    edges=[Edge("a", "b", 40 / 3, 40, TRUTH, length=20), Edge("b", "c", 40 / 3, 40, TRUTH, length=20)],
    start="a",
    targets=["c"],
    deadline=50,
    levels=5,
)
RNG = np.random.default_rng(0)
TIMES = RNG.choice(PACES, 600)
SUCCESS = RNG.random(600) < [TRUTH(time) for time in TIMES]
PROGRESS = RNG.uniform(0.01, 1, 600)
NOISE = RNG.normal(1, 0.02, 600)
SCATTERED = RNG.uniform(40 / 3, 40, 600)


@pytest.fixture
def log(tmp_path):
    def write(text):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return tmp_path / "log.csv"

    return write


@pytest.fixture
def bounded(log):
    """The fits of a log with these columns, by default of the first edge and with the usual outcomes."""

    def fit(**columns):
        columns = {"edge": ["a-b"] * len(TIMES), "success": SUCCESS, **columns}
        rows = [columns, *zip(*columns.values(), strict=True)]
        path = log("\n".join(",".join(map(str, row)) for row in rows))
        fits = fit_safety(path, SITE, confidence=0.95)
        return fits if len(fits) > 1 else fits["a->b"]

    return fit


def encloses_the_truth(fit):
    return all(fit.lower(pace) < TRUTH(pace) < fit.upper(pace) for pace in PACES)


# What the times are trusted for


def test_rounded_and_noisy_times_keep_a_clean_log_tight(bounded):
    exact = bounded(duration=TIMES)
    assert encloses_the_truth(exact)
    assert exact.lower(40) > 0.94
    for times in (TIMES.round(2), TIMES.round(1), np.where(SUCCESS, TIMES * NOISE, TIMES)):
        fit = bounded(duration=times)
        assert fit.caveat is None
        assert fit.lower.probabilities == pytest.approx(exact.lower.probabilities, abs=0.005)


@pytest.mark.parametrize("noise", [1, NOISE], ids=["exact", "noisy"])
@pytest.mark.parametrize(
    "failure_times",
    [TIMES * PROGRESS, TIMES * PROGRESS + 60, 40 / 3 + (TIMES - 40 / 3) * PROGRESS],
    ids=["moment", "watchdog", "moment in range"],
)
def test_failures_without_their_intended_time_count_against_every_speed(bounded, failure_times, noise):
    with pytest.warns(ScenarioWarning, match=r"log\.csv: .*when a failure happened.*commanded_speed"):
        fit = bounded(duration=np.where(SUCCESS, TIMES * noise, failure_times).round(2))
    assert fit.caveat == "untimed failures"
    assert encloses_the_truth(fit)
    assert 0.85 < fit.lower(40) < SUCCESS.mean()


def test_a_failure_within_the_first_second_is_a_failure_like_any_other(bounded):
    durations = np.where(SUCCESS, TIMES, TIMES * PROGRESS).round()
    durations[np.flatnonzero(~SUCCESS)[0]] = 0
    starts = 1_772_438_400 + 100 * np.arange(600)
    with pytest.warns(ScenarioWarning, match="when a failure happened"):
        fit = bounded(start=starts, end=starts + durations)
    assert (fit.crossings, fit.successes) == (600, SUCCESS.sum())
    assert encloses_the_truth(fit)
    with pytest.raises(ScenarioError, match=r"commanded_time .*above 0"):
        bounded(commanded_time=durations)


def test_moments_among_noisy_successes_are_noticed_under_any_header(bounded):
    moments = 16 + 2 * PROGRESS
    with pytest.warns(ScenarioWarning, match="successes keep to a few times"):
        assert bounded(time=np.where(SUCCESS, TIMES * NOISE, moments)).caveat == "untimed failures"


@settings(max_examples=50)
@given(st.lists(st.tuples(st.sampled_from(PACES), st.booleans(), st.booleans()), min_size=1, max_size=40))
def test_hiding_the_times_of_failures_only_widens_the_bounds(rows):
    times, success, hidden = map(np.array, zip(*rows, strict=True))
    hidden &= ~success
    lower, upper = monotone_band(times, success, PACES, 0.5)
    wider_lower, wider_upper = monotone_band(times[~hidden], success[~hidden], PACES, 0.5, hidden.sum())
    assert (wider_lower <= lower).all()
    assert (wider_upper >= upper).all()


@pytest.mark.parametrize("decimals", [0, 2])
@pytest.mark.parametrize(("header", "cause"), [("time", "scattered"), ("duration", "measured")])
def test_early_failures_among_scattered_times_give_no_false_bound(bounded, header, cause, decimals):
    moments = 14 + 2 * PROGRESS
    with pytest.warns(ScenarioWarning, match=f"{cause}.*commanded_time"):
        fit = bounded(**{header: np.where(SUCCESS, SCATTERED, moments).round(decimals)})
    assert fit.caveat == "untimed failures"
    assert fit.lower(40) < SUCCESS.mean()


def test_scattered_times_are_trusted_once_they_are_named_as_commanded(bounded, tmp_path):
    confirmed = bounded(commanded_time=SCATTERED)
    with pytest.warns(ScenarioWarning, match="scattered"):
        assert bounded(time=SCATTERED).lower(20) < confirmed.lower(20)
    named = fit_safety(tmp_path / "log.csv", SITE, confidence=0.95, columns={"commanded_time": "time"})
    assert named["a->b"] == confirmed


def test_whole_seconds_on_a_grid_of_seconds_vouch_for_nothing(log):
    rows = "".join(f"a-b,{10 + index % 5},{index % 11 > 0}\n" for index in range(200))
    site = SITE.replace(edges=[Edge("a", "b", 10, 14, TRUTH), SITE.edges[1]])
    with pytest.warns(ScenarioWarning, match="assumes that each failure"):
        assert fit_safety(log(f"edge,time,success\n{rows}"), site, confidence=0.95)["a->b"].caveat is None
    with pytest.warns(ScenarioWarning, match="measured"):
        assert fit_safety(log(f"edge,duration,success\n{rows}"), site, confidence=0.95)["a->b"].caveat


def test_a_few_failures_at_one_time_are_a_timeout_unless_it_is_the_fastest(bounded):
    success = np.arange(600) >= 6
    assert bounded(time=np.where(success, TIMES, PACES[0]), success=success).caveat is None
    with pytest.warns(ScenarioWarning, match="all 6 failures have the time 20"):
        assert bounded(time=np.where(success, TIMES, 20), success=success).caveat == "untimed failures"


@pytest.mark.parametrize("moments", [TIMES * PROGRESS, 40 / 3 + (TIMES - 40 / 3) * PROGRESS])
def test_calling_observed_times_commanded_gains_nothing(bounded, moments):
    warnings.filterwarnings("ignore", ".*outside their edge's range")
    with pytest.warns(ScenarioWarning) as caught:
        fit = bounded(commanded_time=np.where(SUCCESS, TIMES, moments))
    assert "as if those were observed" in str(caught[-1].message)
    assert encloses_the_truth(fit)
    assert fit.lower(40) < SUCCESS.mean()


def test_moments_that_were_raised_to_the_least_time_vouch_for_no_speed(bounded):
    success = np.arange(600) % 4 > 0
    moments = np.where(np.arange(600) < 20, 15.5, PACES[0])
    with pytest.warns(ScenarioWarning, match="5 of 150 failures"):
        fit = bounded(time=np.where(success, TIMES, moments), success=success)
    assert fit.lower(40) < 0.75


def test_one_odd_failure_weakens_only_its_own_edge(bounded):
    edges = np.tile(["a-b", "b-c"], 300)
    times = TIMES.copy()
    times[np.flatnonzero(~SUCCESS & (edges == "b-c"))[0]] = 3
    with pytest.warns(ScenarioWarning, match=r"1 of \d+ failures"):
        fits = bounded(edge=edges, time=times)
    assert fits["a->b"] == bounded(edge=edges, time=TIMES)["a->b"]
    assert fits["b->c"].caveat == "untimed failures"


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (TIMES / 60, r"outside.*time \(min\)"),
        (TIMES * 1000, r"outside.*time \(ms\)"),
        (TIMES / 2, "outside.*unit"),
        (TIMES.cumsum(), "outside.*times of day"),
        (TIMES.cumsum() + 1.7e9, "line 2: time .*Unix"),
        (np.where(SUCCESS, TIMES, 40), "slower crossings fail more.*watchdog"),
        (np.where(SUCCESS, TIMES, 20), "slower crossings fail more.*watchdog"),
    ],
)
def test_a_log_that_supports_no_guarantee_is_refused(bounded, times, cause):
    with pytest.raises(ScenarioError, match=rf"log\.csv: .*{cause}"):
        bounded(time=times)


def test_an_edge_in_another_unit_gets_no_guarantee(bounded):
    edges = np.tile(["a-b", "a-b", "b-c"], 200)
    with pytest.warns(ScenarioWarning, match="nothing is guaranteed of 'b->c'"):
        fits = bounded(edge=edges, commanded_time=np.where(edges == "b-c", TIMES / 60, TIMES))
    model = with_fitted_safety(SITE, fits, trust_unlogged=True).model()
    assert (model.at_lower_bound().success[model.edge == 1] == 0).all()
    assert encloses_the_truth(fits["a->b"])


def test_a_commanded_time_or_speed_replaces_the_observed_time(bounded):
    clean = bounded(time=TIMES)
    observed = np.where(SUCCESS, TIMES * NOISE, TIMES * PROGRESS)
    for column in ({"planned_time": TIMES}, {"cmd_vel": 20 / TIMES}, {"Commanded speed (km/h)": 72 / TIMES}):
        fit = bounded(duration=observed, **column)
        assert fit.lower.probabilities == pytest.approx(clean.lower.probabilities, abs=2e-6)
    with pytest.warns(ScenarioWarning, match="30% longer than commanded"):
        bounded(duration=1.3 * TIMES, commanded_time=TIMES)


@pytest.mark.parametrize("header", ["time", "commanded_time"])
def test_cancelled_crossings_count_against_the_guarantee_but_not_the_estimate(bounded, header):
    cancelled = ~SUCCESS & (PROGRESS < 0.7)
    statuses = np.select([SUCCESS, cancelled], ["SUCCEEDED", "CANCELED"], "ABORTED")
    with pytest.warns(ScenarioWarning, match=f"cancelled or unfinished: {cancelled.sum()}"):
        fit = bounded(success=statuses, **{header: TIMES})
    assert fit.safety == fit_sigmoid(TIMES[~cancelled], SUCCESS[~cancelled]).safety
    assert encloses_the_truth(fit)


# Forms


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("duration", "00:01:02.5", "0:00:20"),
        ("duration (hh:mm:ss)", "0 days 00:01:02.500000", "00:20.0"),
        ("start,end", "23:59:00,00:00:02.5", "08:00:00,08:00:20"),
        ("start_time,end_time", "1772438490.25,1772438552.75", "0,20"),
        ("start_ms,end_ms", "1772438490000,1772438552500", "1000,21000"),
        ("start_ns,end_ns", "1772438490000000000,1772438552500000000", "0,20000000000"),
        ("start,end", "2026-03-02 23:59:00,2026-03-03 00:00:02.5", "2026/03/02 08:00:00,2026/03/02 08:00:20"),
        ("start,end", "2026-03-29T01:59:00+01:00,2026-03-29T03:00:02.5+02:00", "8:00:00,8:00:20"),
        ("time,start,end", "1772438490,0,62.5", "1772438590,0,20"),
        ("time,planned_time", "2026-03-02T08:00:00,62.5", "2026-03-02T08:05:00,20"),
        ("started_at,ended_at", "2026-03-02T08:00:00Z,2026-03-02T08:01:02.500000000Z", "5,25"),
    ],
)
def test_times_as_each_tool_writes_them(log, header, first, second):
    path = log(f"edge,{header},status\na,{first},FINISHED\na,{second},FINISHED\n")
    assert fit_safety(path) == {"a": fit_sigmoid([62.5, 20], [1, 1])}


def test_a_workbook_may_store_dates_and_durations(tmp_path):
    start = datetime(2026, 3, 2, 8)
    duration = timedelta(seconds=62.5)
    book = Workbook()
    book.active.append(["edge", "start", "end", "duration", "success"])
    book.active.append(["a", start, start + duration, duration, True])
    book.save(tmp_path / "log.xlsx")
    for columns in ({}, {"start_time": "start"}):
        assert fit_safety(tmp_path / "log.xlsx", columns=columns) == {"a": fit_sigmoid([62.5], [1])}


def outcomes_log(log, *statuses):
    return log("edge,commanded_time,status\n" + "".join(f"a,5,{status}\n" for status in statuses))


@pytest.mark.parametrize(
    ("succeeded", "failed", "statuses"),
    [
        ("FINISHED", "FAILED", None),
        ("GoalStatus.STATUS_SUCCEEDED", "STATUS_ABORTED", None),
        (3, 4, "ros1"),
        ("4.0", "6.0", "ros2"),
    ],
)
def test_statuses_as_each_tool_writes_them(log, succeeded, failed, statuses):
    path = outcomes_log(log, succeeded, succeeded, failed)
    assert fit_safety(path, statuses=statuses) == {"a": fit_sigmoid([5, 5, 5], [1, 1, 0])}


@pytest.mark.parametrize(("numbers", "version"), [((3, 3, 4), 1), ((4, 4, 6), 2)])
def test_an_evident_version_of_ros_is_read_and_named(log, numbers, version):
    with pytest.warns(ScenarioWarning, match=f"ROS {version}.*{numbers[0]} is succeeded"):
        assert fit_safety(outcomes_log(log, *numbers))["a"].successes == 2


@pytest.mark.parametrize("numbers", [(4,), (3,), (4, 5), (2, 4), (1, 3), (3, 4, 6)])
def test_status_numbers_are_never_guessed(log, numbers):
    with pytest.raises(ScenarioError, match=r"status .*ros1.*ros2"):
        fit_safety(outcomes_log(log, *numbers))


def test_goals_that_never_started_are_left_out(log):
    with pytest.warns(ScenarioWarning, match="had not set out: 2"):
        assert fit_safety(outcomes_log(log, 3, 5, 8), statuses="ros1")["a"].crossings == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("edge,time,status\na,01:30,ok\n", "line 2: time .*'01:30'"),
        ("edge,time,status\na,2026-03-02T08:00:00,ok\n", "line 2: time .*duration"),
        ("edge,start,end,status\na,08:00:20,08:00:00,ok\n", "line 2: end .*after the start"),
        ("edge,start,end,status\na,01/02/2026 08:00:00,5,ok\n", "line 2: start .*'01/02/2026"),
        ("edge,start,end,status\na,2026-03-02T08:00:00,2026-03-02T08:00:09Z,ok\n", "line 2: end .*zone"),
        ("edge,start,end,status\na,46083.33438,46083.33461,ok\n", "end .*days"),
        ("edge,time,cmd_time,status\na,5,,ok\n", "line 2: cmd_time .*empty"),
        ("edge,commanded_speed,status\na,1,ok\n", "commanded_speed .*scenario"),
        ("edge,time,status\na,5,RUNNING\n", "unfinished"),
    ],
)
def test_bad_logs_are_named(log, text, message):
    with pytest.raises(ScenarioError, match=rf"log\.csv: .*{message}"):
        fit_safety(log(text))


def test_edge_names_that_only_look_alike_are_pointed_out(log):
    with pytest.warns(ScenarioWarning, match=r"'a-b' and 'a-b\\u200b' look alike"):
        assert len(fit_safety(log("edge,time,success\na-b,5,1\na-b\u200b,5,1\n"))) == 2


def test_the_command_takes_statuses_and_shows_caveats(cli, log, tmp_path):
    save_scenario(SITE, tmp_path / "site.json")
    path = log("edge,duration,status\na-b,20,4\na-b,20,4\na-b,3,6\nb-c,20,4\n")
    fit = "fit", path, "--scenario", tmp_path / "site.json", "--confidence", 0.95, "--statuses", "ros2"
    warnings.simplefilter("always")  # The command prints them.
    assert [row["caveat"] for row in cli(*fit, "--json").json()["fits"]] == ["untimed failures", None]
    result = cli(*fit)
    assert "untimed" in result.out
    assert "--column commanded_time=NAME" in result.err
