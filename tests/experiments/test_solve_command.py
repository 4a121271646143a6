import os
import subprocess
import sys

import pytest
from PIL import Image

from swarm_gym import load_policy, load_scenario, save_scenario
from swarm_solvers import evaluate
from tests.random_scenarios import sketch


@pytest.mark.parametrize("method", ["auto", "lp", "fast"])
def test_json_has_the_figures(cli, method):
    result = cli("solve", "two-routes", "--json", "--method", method).json()
    expected = {"success_probability": 0.91, "failure_probability": 0.09, "expected_time": 10}
    expected |= {"worst_case_time": 10, "gap": 0, "on_time_probability": 0.175}
    assert {key: result[key] for key in expected} == pytest.approx(expected)


def test_deadline_and_objective(cli):
    assert cli("solve", "two-routes", "--json", "--deadline", 12).json()["success_probability"] == 0.98
    on_time = cli("solve", "two-routes", "--json", "--objective", "on-time").json()
    assert (on_time["success_probability"], on_time["time_price"]) == (0.7, None)


@pytest.mark.filterwarnings("default::swarm_solvers.LateArrivalWarning")
def test_a_warning_stays_out_of_the_json(cli, tmp_path):
    save_scenario(sketch(("s", "g", 100, 1), ("s", "pit", 1, 1), deadline=50), tmp_path / "crash.json")
    result = cli("solve", tmp_path / "crash.json", "--json")
    assert result.json()["success_time_mean"] == 100
    assert "warning: the robots that arrive take 100" in result.err


def test_infeasible_deadline_exits_3(cli):
    result = cli("solve", "two-routes", "--deadline", 3, "--json")
    assert (result.status, result.out) == (3, "")
    assert "smallest feasible deadline is 4" in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ofice"], "did you mean 'office'"),
        (["missing.json"], "missing.json: cannot read the file"),
        (["office", "--target", "N7"], "unknown vertex 'N7'"),
        (["office", "--deadline", "nan"], "deadline must be a finite number"),
        (["office", "--objective", "on-time", "--ticks", 10**12], "over the limit"),
    ],
)
def test_bad_input_exits_2(cli, arguments, message):
    result = cli("solve", *arguments)
    assert result.status == 2
    assert message in result.err


def test_saves_the_policy_and_a_picture(cli, tmp_path):
    files = ["-o", tmp_path / "policy.json", "--plot", tmp_path / "routes.png"]
    printed = cli("solve", "office", "--target", "S5", "--json", *files).json()
    saved = evaluate("office", load_policy(tmp_path / "policy.json"), "S5")
    assert saved.success_probability == printed["success_probability"]
    assert Image.open(tmp_path / "routes.png").width > 500


def test_names_stay_text(cli, tmp_path):
    save_scenario(load_scenario("two-routes").replace(name="[red]$\\x$\x1b[2J"), tmp_path / "odd.json")
    for command in ("solve", "frontier"):
        result = cli(command, tmp_path / "odd.json", "--plot", tmp_path / "odd.png")
        assert "[red]$\\x$\\x1b[2J" in result.out


def test_a_name_that_the_output_cannot_encode_is_escaped(tmp_path):
    save_scenario(load_scenario("two-routes").replace(name="склад"), tmp_path / "odd.json")
    code = "from swarm_experiments.cli.app import main; main()"
    command = [sys.executable, "-c", code, "frontier", tmp_path / "odd.json"]
    assert b"\\u0441\\u043a" in subprocess.check_output(
        command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )


def test_frontier(cli):
    result = cli("frontier", "two-routes", "--success", 0.91, "--json").json()
    assert result["deadlines"] == [4, 12]
    assert result["shortest_deadline"] == pytest.approx(10)
    assert "needs a deadline of 10." in cli("frontier", "two-routes", "--success", 0.91).out
    assert cli("frontier", "two-routes", "--success", 0.99).status == 3


def test_the_text_leads_with_the_answer_and_the_routes(cli):
    # By hand: a quarter take the shortcut (4, 70% safe) and the rest the detour (12, 98% safe).
    lines = [line.strip() for line in cli("solve", "two-routes").out.splitlines() if line.strip()]
    assert "probability 0.91 " in lines[1]
    assert lines[2].endswith("does better.")
    assert lines[4:6] == ["75.0%  start > detour (6) > goal (6)", "25.0%  start > goal (4)"]


def test_the_text_states_a_gap_that_is_not_rounding(cli):
    arguments = "solve", "office", "--objective", "on-time", "--ticks", 20
    gap = cli(*arguments, "--json").json()["gap"]
    assert gap > 0.01
    assert f"by over {gap:.3g}" in cli(*arguments).out
