import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swarm_gym import ScenarioError, ScenarioWarning
from swarm_gym.maps import Robot, import_map
from swarm_solvers import solve

LINE = "u,v,length\ndock,hall,10\nhall,shelf,20\nisland,reef,1\n"
GRID = "type octile\nheight 2\nwidth 4\nmap\n....\n.@@.\n"


def test_the_defaults_on_a_line_by_hand(load):
    scenario = load(LINE, target_count=1)
    assert {scenario.start, *scenario.targets} == {"dock", "shelf"}
    assert scenario.deadline == 34.6  # The geometric mean of 30 / 1.5 and 30 / 0.5.
    assert "Dropped 2 vertices and 1 edge that are unreachable" in scenario.description


def test_the_profile_sets_times_and_risk(load):
    edge = load(LINE, robot=Robot(min_speed=1, max_speed=4, failure_rate=0.01)).edges[0]
    assert (edge.t_min, edge.t_max) == (2.5, 10)
    assert edge.safety(5) == pytest.approx(math.exp(-0.01 * 10 * 2**2))


@given(st.floats(0.01, 0.99), st.floats(0.5, 1.5))
def test_splitting_an_edge_does_not_change_its_safety(load, share, speed):
    whole = load("u,v,length\na,b,12\n").edges
    halves = load(f"u,v,length\na,m,{12 * share}\nm,b,{12 - 12 * share}\n").edges
    chances = [math.prod(edge.safety(edge.length / speed) for edge in edges) for edges in (whole, halves)]
    assert chances[0] == pytest.approx(chances[1], rel=1e-12)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 7), st.integers(1, 7), st.integers(1, 99)), min_size=1, max_size=15),
    st.sampled_from([0.01, 1, 1000]),
    st.booleans(),
)
def test_the_defaults_make_a_trade_off_on_any_graph(load, edges, scale, directed):
    rows = "".join(f"{u},{(u + step) % 8},{length * scale}\n" for u, step, length in edges)
    scenario = load("u,v,length\n" + rows, directed=directed)
    solution = solve(scenario)
    assert 0.7 < solution.success_probability < 0.97
    assert solution.expected_time == pytest.approx(scenario.deadline)
    assert solution.success_time_mean < 1.25 * scenario.deadline


def test_an_edge_of_no_length_can_be_crossed(load):
    scenario = load("u,v,length\na,b,0\nb,c,5\n", start="a", targets=["c"])
    assert "1 edge of zero length" in scenario.description
    assert solve(scenario).success_probability > 0.8


def test_the_given_start_or_target_decides_which_part_is_kept(load):
    assert load(LINE, start="reef").targets == ("island",)
    assert load(LINE, targets=["reef"]).start == "island"


def test_an_id_wins_over_coordinates_and_a_blocked_cell_snaps(load):
    scenario = load(GRID, start="3,1", targets=["0.8, 1", (-0.4, 0)])
    assert (scenario.start, scenario.targets) == ("3,1", ("0,1", "0,0"))
    assert "Start: 3,1.\nTarget: 0,1, 0.80 m from 0.8,1." in scenario.description


@pytest.mark.filterwarnings("ignore:.*nearer to an obstacle")
def test_a_point_snaps_to_its_own_side_of_a_wall(ros_map):
    pixels = np.full((47, 100), 254)
    pixels[40, :90] = 0  # A corridor 0.6 m wide runs under a wide room.
    scenario = import_map(ros_map(pixels), start=(4, 0.8))
    assert scenario.vertices[scenario.index(scenario.start)].y > 0.7


def test_doubtful_requests_are_reported(load):
    with pytest.warns(ScenarioWarning, match="start: 500,0 .*far"):
        load(GRID, start=(500, 0))
    with pytest.warns(ScenarioWarning, match="deadline.* 5 s.* 20 s"):
        assert load(LINE, deadline=5).deadline == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "dokc"}, "start: .*'dokc'.*'dock'"),
        ({"start": (1, 2)}, "no coordinates.*`nodes`"),
        ({"start": "dock", "targets": ["reef"]}, "'reef' .*unreachable.*'dock'"),
        ({"start": "reef", "targets": ["reef"]}, "same .*'reef'"),
        ({"targets": ["dock", "reef"]}, "reach every target"),
        ({"targets": "dock"}, "targets .*list"),
        ({"targets": 7}, r"targets .*\[7\]"),
        ({"targets": [None]}, "target: .*None"),
        ({"target_count": 3}, "2 vertices.* 3 targets"),
        ({"levels": 10**9}, "over the limit"),
        ({"columns": {"lenght": "x"}}, "'lenght'.*'length'"),
        ({"columns": {"length": "Weg"}}, "no column .*'Weg'"),
    ],
)
def test_bad_requests_are_named(load, options, message):
    with pytest.raises(ScenarioError, match=message):
        load(LINE, **options)


@pytest.mark.parametrize(
    "fields", [{"radius": -1}, {"max_speed": 0}, {"min_speed": 2}, {"failure_rate": math.nan}]
)
def test_a_bad_profile_is_named(fields):
    with pytest.raises(ScenarioError, match=next(iter(fields))):
        Robot(**fields)
