import pytest

from swarm_gym import Edge, Table, Vertex, save_scenario
from swarm_solvers.swarm import load_plan
from tests.swarms import corridor, fork


@pytest.fixture
def scenario(tmp_path):
    save_scenario(corridor(), tmp_path / "corridor.json")
    return tmp_path / "corridor.json"


@pytest.mark.parametrize("assignment", ["optimal", "branch-and-bound", "relaxed"])
def test_json_gives_the_hand_solution(cli, scenario, assignment):
    result = cli("deploy", scenario, "--robots", 5, "--assignment", assignment, "--json").json()
    assert result["robots"] == {"near": 2, "far": 3}
    assert result["success_probability"] == pytest.approx(0.96 * (1 - 0.525**3))
    assert result["targets"]["near"]["routes"][0]["legs"] == [
        {"to": "near", "edge": 0, "time": 4, "speed": 1}
    ]
    assert result["simulation"]["duration_percentiles"]["100"] == 8


def test_random_assignment_counts_the_draw(cli, scenario):
    result = cli("deploy", scenario, "--robots", 2, "--assignment", "random", "--json").json()
    assert result["success_probability"] == pytest.approx(0.5 * 0.8 * 0.475)


@pytest.mark.filterwarnings("default::swarm_solvers.LateArrivalWarning")
def test_success_finds_the_team_and_the_plan_is_saved(cli, scenario, tmp_path):
    result = cli("deploy", scenario, "--success", 0.8, "-o", tmp_path / "plan.json")
    assert "corridor: a team of 5," in result.out
    assert "start > near (4 at 1)" in result.out
    assert "95% interval" in result.out
    assert "warning: robots that reach 'far'" in result.err
    assert load_plan(tmp_path / "plan.json").team_size == 5


def test_on_time_swarms_are_never_late_under_the_worst_delays(cli):
    arguments = "deploy", "office", "--robots", 8, "--delays", "worst-case", "--json"
    assert cli(*arguments, "--objective", "on-time").json()["simulation"]["late_share"] == 0
    assert cli(*arguments).json()["simulation"]["late_share"] > 0.5


def test_a_billion_robots(cli):
    result = cli("deploy", "office", "--robots", 10**9, "--json").json()
    assert (sum(result["robots"].values()), result["simulation"]["trials"]) == (10**9, 1000)
    result = cli("deploy", "office", "--robots", 10**9, "--delays", "random", "--json")
    assert result.json()["simulation"] is None
    assert "too large to simulate" in result.err


def test_names_stay_text(cli, tmp_path):
    name = "[bold]\x1b[2J"
    edge = Edge("start", name, 1, 1, Table([1], [0.5]))
    save_scenario(
        corridor(vertices=[Vertex("start"), Vertex(name)], edges=[edge], targets=[name]), tmp_path / "s.json"
    )
    shown = cli("deploy", tmp_path / "s.json", "--robots", 1).out
    assert "start > [bold]\\x1b[2J (1)" in shown
    assert "\x1b" not in shown


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ([], 2, "exactly one of --robots K and --success P"),
        (["--robots", 1], 2, "1 cannot cover 2 targets"),
        (["--success", 80], 2, "such as 0.8"),
        (["--success", 1], 3, "no team is certain"),
        (["--robots", 2, "--deadline", 1], 3, "for all targets is 3"),
        (["--robots", 2, "--delays", "random"], 2, "needs a scenario with uncertainty"),
    ],
)
def test_errors(cli, scenario, arguments, status, cause):
    result = cli("deploy", scenario, *arguments, "--json")
    assert (result.status, result.out) == (status, "")
    assert cause in result.err


def test_the_plan_does_not_overwrite_its_scenario(cli, scenario):
    before = scenario.read_bytes()
    assert cli("deploy", scenario, "--robots", 2, "-o", scenario).status == 2
    assert scenario.read_bytes() == before


def test_the_smallest_deadline_can_be_typed_back_in(cli, tmp_path):
    edge = Edge("start", "near", 10 / 3, 10 / 3, Table([1], [0.5]))
    save_scenario(corridor(edges=[edge], targets=["near"], deadline=1), tmp_path / "s.json")
    smallest = cli("deploy", tmp_path / "s.json", "--robots", 1).err.split()[-1]
    assert smallest == "3.333334"
    assert cli("deploy", tmp_path / "s.json", "--robots", 1, "--deadline", smallest).status == 0


def test_a_run_that_ends_in_an_error_writes_no_plan(cli, scenario, tmp_path):
    assert cli("deploy", scenario, "--robots", 2, "--delays", "random", "-o", tmp_path / "p.json").status == 2
    assert "cannot write the file" in cli("deploy", scenario, "--robots", 2, "-o", tmp_path / ("x" * 300)).err
    assert list(tmp_path.iterdir()) == [scenario]


def test_convoys_are_shown_beside_fixed_assignment(cli, tmp_path):
    save_scenario(fork(), tmp_path / "fork.json")
    command = "deploy", tmp_path / "fork.json", "--coordination", "convoy", "--success", 0.5
    assert "needs --objective on-time" in cli(*command).err
    printed = cli(*command, "--objective", "on-time", "--json", "-o", tmp_path / "plan.json").json()
    assert (printed["team_size"], printed["success_probability"]) == (3, 0.5)
    assert (printed["fixed"]["smallest_team"], printed["fixed"]["success_probability"]) == (4, 0.375)
    assert printed["simulation"]["success_interval"][0] < 0.5 < printed["simulation"]["success_interval"][1]
    assert load_plan(tmp_path / "plan.json").success_probability == 0.5
    text = " ".join(cli(*command, "--objective", "on-time").out.split())
    assert "3 for a, b: s > hub (1)" in text
    assert "convoys 0.5 0.5 3 fixed assignment 0.375 0.625 4" in text
    assert "split and never rejoin." in text


def test_with_bounds_on_safety_the_guarantee_stands_beside_the_estimate(cli, tmp_path):
    risky = Edge(
        "s", "hub", 1, 1, Table([1], [0.8]), safety_lower=Table([1], [0.5]), safety_upper=Table([1], [0.9])
    )
    save_scenario(fork(edges=[risky, *fork().edges[1:]]), tmp_path / "fork.json")
    printed = cli("deploy", tmp_path / "fork.json", "--robots", 2, "--json").json()
    assert (printed["success_probability"], printed["estimated_success_probability"]) == pytest.approx(
        (0.25, 0.64)
    )
    keys = "worst_case_time", "estimated_worst_case_time", "gap"
    assert [printed["targets"]["a"][key] for key in keys] == pytest.approx([1.9, 1.8, 0], abs=1e-9)
    assert "guaranteed probability of 0.25" in cli("deploy", tmp_path / "fork.json", "--robots", 2).out
