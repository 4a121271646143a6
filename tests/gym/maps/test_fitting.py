import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from swarm_gym import ScenarioError
from swarm_gym.fitting.logistic import fit_sigmoid
from swarm_gym.maps import fit_safety, with_fitted_safety


@pytest.fixture
def log(tmp_path):
    def write(text):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return tmp_path / "log.csv"

    return write


@pytest.mark.parametrize("unit", [1e-3, 1, 1e6])
def test_two_times_are_fitted_exactly(unit):
    fit = fit_sigmoid(np.repeat([2, 6], 10) * unit, [1] * 2 + [0] * 8 + [1] * 8 + [0] * 2)
    assert fit.flag is None
    assert (fit.safety.midpoint / unit, fit.safety.steepness * unit) == pytest.approx((4, math.log(4) / 2))


def test_many_crossings_recover_the_true_curve():
    rng = np.random.default_rng(0)
    times = rng.uniform(2, 12, 20_000)
    safety = fit_sigmoid(times, rng.random(len(times)) < expit(1.2 * (times - 6))).safety
    assert (safety.midpoint, safety.steepness) == pytest.approx((6, 1.2), abs=0.06)


@pytest.mark.parametrize(
    ("times", "successes", "flag", "low", "high"),
    [
        ([5], [1], "no failures", 0.6, 0.9),
        ([5] * 100, [1] * 100, "no failures", 0.98, 0.999),
        ([4, 5, 6], [0, 0, 0], "no successes", 0.02, 0.3),
        ([4, 5, 6], [1, 0, 1], "few crossings", 0.5, 0.8),
        ([5] * 40, [1, 1, 1, 0] * 10, "one time only", 0.72, 0.76),
        ([4, 6] * 10, [0, 1] * 10, "outcomes do not overlap", 0.49, 0.51),
        ([2] * 50 + [8] * 50, [1] * 90 + [0] * 10, "slower is not safer", 0.85, 0.92),
    ],
)
def test_thin_data_is_flagged_and_sane(times, successes, flag, low, high):
    fit = fit_sigmoid(times, successes)
    assert fit.flag == flag
    assert low < fit.safety(5) < high


@given(st.lists(st.tuples(st.floats(0.01, 1000), st.booleans()), min_size=1, max_size=30))
def test_any_fit_rises_and_predicts_about_as_many_successes_as_were_seen(crossings):
    times, successes = zip(*crossings, strict=True)
    safety = fit_sigmoid(times, successes).safety
    assert safety.steepness > 0
    assert sum(map(safety, times)) == pytest.approx(sum(successes), abs=1)


@pytest.mark.filterwarnings("ignore:.*outside their edge's range")
def test_every_name_of_an_edge_is_pooled_and_other_edges_are_left_alone(load, log):
    scenario = load("u,v,length\nbay-1,hall,5\nhall,dock,5\n")
    path = log("Trials\nEdge;Time (s);Success\nbay-1-hall;2,5;no\nhall->bay-1;7;TRUE\n\n0;8;1\n")
    fits = fit_safety(path, scenario)
    assert fits == {"bay-1->hall": fit_sigmoid([2.5, 7, 8], [0, 1, 1])}
    first, second = with_fitted_safety(scenario, fits).edges
    assert (first.safety, second) == (fits["bay-1->hall"].safety, scenario.edges[1])
    with pytest.raises(ScenarioError, match=r"'bay-1-hall'.*'hall->bay-1'.*one edge"):
        with_fitted_safety(scenario, fit_safety(path))


@pytest.mark.parametrize(
    "text",
    [
        "time,edge,duration,success\n1700000000,a-b,3,1\n1700000060,a-b,2,0\n",
        """,edge,time,success\n0,"('a', 'b')",3.0,True\n1,"(b, a)",2.0,False\n""",
        "Edge;Crossing time (ms);Status\na\u2192b;3000;SUCCEEDED\nb\u2192a;2000;ABORTED\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*outside their edge's range")
def test_logs_as_each_tool_writes_them(load, log, text):
    assert fit_safety(log(text), load("u,v,length\na,b,5\n")) == {"a->b": fit_sigmoid([3, 2], [1, 0])}


def test_a_log_without_a_header_is_read_by_column_numbers(log):
    fits = fit_safety(log("3,a-b,1\n2,a-b,0\n"), columns={"time": 1, "edge": 2, "success": 3})
    assert fits == {"a-b": fit_sigmoid([3, 2], [1, 0])}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("edge,time\nb-c,1\n", "no header.*columns="),
        ("edge,time,success\nb-c,,no\n", "line 2: time .*empty"),
        ("edge,time,success\n", "no crossings"),
        ("u,v,time,success\nb,c,0,1\n", "line 2: time .*above 0"),
        ("u,v,time,success\nb,c,1,0.5\n", "line 2: success .*'0.5'"),
        ("u,v,time,success\nb,d,1,1\n", "line 2: .*no edge 'b->d'"),
        ("u,v,time,success\na,b,1,1\n", r"line 2: 'a->b' .*\[0, 1\]"),
    ],
)
def test_bad_logs_are_named(load, log, text, message):
    scenario = load("u,v,length\na,b,5\na,b,6\nb,c,5\n")
    with pytest.raises(ScenarioError, match=rf"log\.csv: .*{message}"):
        fit_safety(log(text), scenario)
